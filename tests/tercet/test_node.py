"""A sound frame with absurd content, or a fault in a user's code, never ends a device."""

import pytest

from replication import wire
from replication.packets import Data, Status, Vote
from tercet import Block, System, Voter
from tercet.node import Node
from tercet.simulation.world import World
from tercet.system import deployment_of
from tercet.testing import Fault
from tests.support import plants

MS = 10**6


@pytest.fixture
def falsify(monkeypatch):
    def install(kind, change, senders=("plc_a",)):
        receive = Node.receive

        def falsified(node, now_ns, frame):
            label, device, packets = wire.decode(frame)
            packets = [change(each) if type(each) is kind and device in senders else each for each in packets]
            receive(node, now_ns, wire.encode(label, device, packets))

        monkeypatch.setattr(Node, "receive", falsified)

    return install


def replica(world, device, group="logic"):
    return world.devices[device].node.replicas[group]


def test_a_replica_rejoins_although_it_first_hears_a_peer_that_claims_the_end_of_time(falsify):
    falsify(Status, lambda status: status._replace(reached_ns=2**64 - 1))
    faults = [
        Fault("crash", at="500ms", lasting="200ms", on="plc_c"),
        Fault("partition", at="500ms", lasting="600ms", on="plc_b", to="plc_c"),
    ]
    world = World(*plants.deployments("pipeline", 3, "majority"), faults, records=False)
    world.run(4000 * MS)
    assert replica(world, "plc_c").incarnation


def test_a_moved_state_of_the_wrong_shape_leaves_the_old_version_running(falsify):
    def spoil(vote):
        moved = wire.unpack(vote.states) if vote.states else ()
        return vote._replace(states=wire.pack([(group, block, None) for group, block, _ in moved]))

    falsify(Vote, spoil, senders=("sensor",))
    old, new = plants.deployments("move_in", 3, "majority")
    world = World(old, [Fault("update", at="500ms", lasting="250ms")], update=new, records=False)
    world.run(1500 * MS)
    assert all(replica(world, name).state == "active" for name in plants.devices(3))
    assert {world.devices[name].current for name in plants.devices(3)} == {old}


class Near(Voter):
    settled = True

    def choose(self, values, n):
        return max(values, key=values.count)

    def agree(self, a, b):
        return abs(a[0] - b[0]) < 10 if type(a) is tuple else abs(a - b) < 10


class Broken(Near):
    def agree(self, a, b):
        raise ZeroDivisionError


@pytest.mark.parametrize(
    ("voter", "body"), [(Near, b"\xc1"), (Broken, wire.pack((0, (1,))))], ids=["garbage", "fault"]
)
def test_a_users_voter_gets_no_unreadable_copy_and_its_fault_silences_the_replica(falsify, voter, body):
    falsify(Data, lambda data: data._replace(messages=tuple((m[0], body, *m[2:]) for m in data.messages)))
    late = Fault("delay", on="plc_a", to="panel", by="20ms")
    world = World(deployment_of(plants.pipeline(3, voter).system), [late], records=False)
    world.run(600 * MS)
    sink = replica(world, "panel", "sink")
    assert (
        "ZeroDivisionError" in sink.reason
        if voter is Broken
        else sink.health["logic"].disagreed == ("plc_a",)
    )


class FileName(Block):
    text: str = "\udce4"


def test_a_state_that_cannot_be_packed_silences_the_replica():
    system = System("plant")
    system.add_block("name", FileName)
    system.add_group("logic", blocks=["name"], on=plants.devices(2))
    world = World(deployment_of(system), records=False)
    world.run(2500 * MS)
    assert "surrogates" in replica(world, "plc_a").reason
