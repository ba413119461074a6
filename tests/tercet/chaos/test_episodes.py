from itertools import islice

import pytest

from replication.topology import Group, Topology
from tercet.chaos.episodes import random_episodes
from tests.support.plants import VOTERS, deployments


def episodes(topology, seed=0, count=200):
    return list(islice(random_episodes(topology, seed), count))


def pipeline(n=3, voter="majority"):
    return deployments("pipeline", n, voter)[0].topology


def test_the_seed_decides_the_faults():
    assert episodes(pipeline(), 1) == episodes(pipeline(), 1) != episodes(pipeline(), 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_first_seven_episodes_hold_every_kind(seed):
    kinds = {episode[0].kind for episode in episodes(pipeline(), seed, 7)}
    assert kinds == {"crash", "pause", "flip", "partition", "one_way", "loss", "delay"}


@pytest.mark.parametrize("voter", VOTERS)
@pytest.mark.parametrize(("shape", "n"), [("pipeline", 2), ("pipeline", 5), ("many_to_many", 5)])
def test_no_episode_takes_more_replicas_than_a_group_tolerates(shape, n, voter):
    topology = deployments(shape, n, voter)[0].topology
    for episode in episodes(topology):
        assert all(fault.lasting_ns or fault.kind == "flip" for fault in episode)
        for group in topology.groups:
            crashed, flipped = (
                {device for fault in episode if fault.kind == kind for device in fault.on}
                & set(group.devices)
                for kind in ("crash", "flip")
            )
            masks_values = voter in ("majority", "median")
            assert len(crashed | flipped) <= ((group.size - 1) // 2 if masks_values else group.size - 1)
            assert masks_values or not flipped


def test_faults_reach_the_bounds_and_freeze_whole_groups():
    struck = {(fault.kind, len(fault.on)) for episode in episodes(pipeline(5)) for fault in episode}
    assert {("crash", 2), ("flip", 2), ("pause", 5), ("pause", 1)} <= struck


def test_a_single_device_can_only_be_paused():
    alone = Topology([Group("all", ("box",))], [])
    assert {fault.kind for episode in episodes(alone) for fault in episode} == {"pause"}
