"""The blocks, the replicas and the voter together, on virtual time."""

import pytest

from sifbs.modbus.image import Quorum, Standing
from sifbs.modbus.span import Span
from tercet import load_system
from tercet.simulation.world import World
from tercet.system import deployment_of
from tercet.testing import Fault, simulate
from tests.support.modbus import MS, at, write_system

SILENT, AGREES, _ = Standing


def world_of(folder, *faults, update=None, **options):
    new = update and deployment_of(load_system(update))
    world = World(deployment_of(load_system(write_system(folder, **options))), faults, update=new)
    return world, world.field.voter.image


def test_votes_do_not_expire_while_the_application_has_nothing_new_to_say(tmp_path):
    world, image = world_of(tmp_path)
    world.run(10_000 * MS)
    assert image.voted(at("h0..1")) == (0, 10) and image.standings == [AGREES] * 3 and not image.losses


@pytest.mark.parametrize("kind", ["crash", "pause", "partition"])
def test_a_replica_that_stops_loses_its_vote_and_writes_the_present_image_when_it_is_back(tmp_path, kind):
    world, image = world_of(tmp_path, Fault(kind, on="b", at="100ms", lasting="3s"))
    world.run(2000 * MS)
    assert image.standings == [AGREES, SILENT, AGREES]
    world.run(3000 * MS)
    assert image.written(1, at("h0..1")) == (0, 10) and image.standings == [AGREES] * 3 and not image.losses


def test_a_replica_that_has_silenced_itself_loses_its_vote(tmp_path):
    world, image = world_of(tmp_path, patience='500ms"\non_loss = "halt')
    world.run(1000 * MS)
    for device in world.devices.values():
        device.node.replicas["logic"].silence("a block failed")
    world.run(1500 * MS)
    assert image.standings == [SILENT] * 3 and image.voted(at("c0")) == (0,)


def test_with_every_replica_dead_the_outputs_are_safe_within_the_expiry(tmp_path):
    fault = Fault("crash", on=["a", "b", "c"], at="1s")
    world, image = world_of(tmp_path, fault, modbus='expiry = "1200ms"\nsafe = { h1 = 99 }')
    world.run(2000 * MS)
    assert image.voted(at("h0..1")) == (0, 10)
    world.run(201 * MS)
    assert image.voted(at("c0")) + image.voted(at("h0..1")) == (0, 0, 99) and image.quorum is Quorum.LOST


def test_an_update_that_moves_an_output_and_renumbers_the_replicas_keeps_the_vote(tmp_path):
    new = write_system(tmp_path / "new", on='"b", "c", "d"') / "system.toml"
    new.write_text(new.read_text().replace("c0,h0..1", "c0,h4..5"))
    world, image = world_of(tmp_path / "old", Fault("update", at="1s"), update=new)
    world.run(5000 * MS)
    assert image.voted(at("c0")) + image.voted(at("h0..5")) == (1, 0, 0, 0, 0, 0, 10)
    assert image.standings == [AGREES] * 3 and not image.losses


@pytest.mark.parametrize("seed", range(6))
def test_the_invariants_hold_under_random_faults(tmp_path, seed):
    outcome = simulate(write_system(tmp_path), seed=seed)
    assert not outcome.violations, outcome.explain()


def test_the_checker_notices_a_voter_that_mixes(tmp_path, monkeypatch):
    monkeypatch.setattr(Span, "_advance", lambda span, _, result: setattr(span, "output", result[::-1]))
    assert "which no sound replica wrote" in " ".join(simulate(write_system(tmp_path), []).violations)


def test_the_checker_notices_a_voter_whose_votes_never_expire(tmp_path, monkeypatch):
    monkeypatch.setattr("sifbs.modbus.image.VotedImage._expire", lambda *_: None)
    outcome = simulate(write_system(tmp_path), [Fault("crash", on=["a", "b"], at="1s", lasting="3s")])
    assert "not in its safe state" in " ".join(outcome.violations)
