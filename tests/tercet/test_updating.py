"""What an update carries across groups, and what must not make a device switch or fail."""

from random import Random

import pytest

from iec61499.datatypes import UDINT
from replication import wire
from tercet import Block, Input, Output, OutputEvent, System, Var, input_event
from tercet.simulation.applier import Applier
from tercet.simulation.world import World
from tercet.system import deployment_of
from tercet.testing import Fault, simulate
from tests.support import plants

MS = 10**6


class Setpoint(Block):
    OUT: int = Output(UDINT)
    CNF = OutputEvent("OUT")
    notes: list = []  # noqa: RUF012

    @input_event()
    def REQ(self):
        self.OUT = 42
        self.CNF()


class Reader(Block):
    IN: int = Input(UDINT)
    seen: int = Var(UDINT)

    @input_event("IN")
    def REQ(self):
        self.seen = self.IN


def setpoint_and_reader(block="setpoint", group="source", **update):
    """The setpoint is sent once, and another group samples it by its own clock."""
    system = System("plant")
    system.add_block(block, Setpoint)
    system.add_block("reader", Reader)
    system.add_block("clock", "E_CYCLE", DT="T#100ms")
    system.connect_event("START.COLD", "clock.START")
    system.connect_event("START.COLD", f"{block}.REQ")
    system.connect_event("clock.EO", "reader.REQ")
    system.connect_data(f"{block}.OUT", "reader.IN")
    system.add_group(group, blocks=[block], on=["sensor"])
    system.add_group("logic", blocks=["reader", "clock"], on=plants.devices(3))
    system.configure("update", **update)
    return deployment_of(system)


def versions(world):
    return {name: device.current for name, device in world.devices.items()}


@pytest.mark.parametrize(
    ("change", "seen"),
    [
        ({"group": "renamed"}, 42),
        ({"block": "target", "rename": {"setpoint": "target"}}, 42),
        ({"group": "renamed", "drop": ["setpoint.OUT"]}, 0),
        ({"group": "renamed", "transfer": [{"from": "setpoint", "variables": {"OUT": "OUT * 10"}}]}, 420),
    ],
)
def test_a_reader_in_another_group_sees_the_output_that_the_new_block_has_latched(change, seen):
    new = setpoint_and_reader(**change)
    world = World(setpoint_and_reader(), [Fault("update", at="500ms")], update=new)
    world.run(1500 * MS)
    assert set(versions(world).values()) == {new}
    for name in plants.devices(3):
        assert world.devices[name].node.applications["logic"].engine.block("reader").seen == seen


def test_a_state_that_cannot_be_read_ends_the_update_and_not_the_device():
    old = setpoint_and_reader()
    world = World(
        old, [Fault("update", at="500ms")], update=setpoint_and_reader(group="renamed"), records=False
    )
    world.run(400 * MS)
    node = world.devices["sensor"].node
    node.applications["source"].engine.block("setpoint").notes.append(object())
    world.run(1000 * MS)
    assert set(versions(world).values()) == {old} and "notes" in node.updater.switch.vote.reason


def test_a_device_that_was_started_from_the_new_files_does_not_make_prepared_ones_drop_their_state():
    old, new = plants.deployments("add_device", 3, "majority")
    world = World(old, update=new)
    world.run(500 * MS)
    device = world.devices["plc_a"]
    device.stage(b"ticket", new)
    device.node.receive(device.clock_ns(), wire.encode(device.node.system_id + new.fingerprint, "plc_d", ()))
    assert device.current is old and device.node.replicas["logic"].incarnation


def test_a_device_that_misses_the_way_back_to_the_former_version_follows_later():
    old, new = plants.deployments("new_parameter", 3, "majority")
    world = World(
        old, [Fault("update", at="500ms"), Fault("pause", at="2s", lasting="2s", on="plc_c")], update=new
    )
    world.run(2500 * MS)
    assert set(versions(world).values()) == {new}
    world.versions = (new, old)
    Applier(world, new, old, Random(0))
    world.run(1000 * MS)
    assert [name for name, version in versions(world).items() if version is new] == ["plc_c"]
    world.run(3000 * MS)
    assert set(versions(world).values()) == {old}
    assert world.devices["plc_c"].node.replicas["logic"].state == "active"


@pytest.mark.parametrize("voter", ["majority", "one_of_n"])
def test_a_source_whose_offset_is_longer_than_its_period_does_not_hold_an_update_up(voter):
    old, new = (plants.unequal_offsets(3, voter, factor=factor).system for factor in (31, 37))
    outcome = simulate(old, [], update=new)
    assert not outcome.violations and "updated" in dict(outcome.reports)


def test_attempts_that_fail_cost_a_group_that_discards_late_events_nothing():
    old, new = (plants.pipeline(3, "majority", factor=f, offset="60ms", late="discard") for f in (31, 37))
    new.system.configure("update", guards=["sink.events > 1000"])
    outcome = simulate(old.system, [Fault("update", at="400ms", lasting="600ms")], update=new.system)
    assert (outcome.violations, outcome.reports) == ([], [])


def test_every_device_gives_the_cause_that_ended_an_attempt():
    old, new = (plants.Plant().group("source", ["sensor"], every_ms=1, factor=f) for f in (31, 37))
    for plant in (old, new):
        plant.group("sink", ["panel"], "source", offset="0ms")
    new.system.configure("update", guards=["source.events > 100000"])
    world = World(deployment_of(old.system), [Fault("update", at="100ms")], update=deployment_of(new.system))
    world.inject(Fault("delay", on="sensor", to="panel", by="3ms"))
    world.inject(Fault("pause", on="panel", at="150ms", lasting="60ms"))
    reasons = set()
    for _ in range(40):
        world.run(10 * MS)
        switch = world.devices["panel"].node.updater.switch
        reasons.add(switch.vote.reason if switch else "")
    assert reasons == {"", "the guard `source.events > 100000` is false"}
