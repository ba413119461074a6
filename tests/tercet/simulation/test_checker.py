"""The checker is shown to fail: each test breaks one part of the protocol, and the break is caught."""

import itertools
from dataclasses import replace
from typing import ClassVar

import pytest

from replication.context import Halt
from replication.inbox import Inbox
from replication.outbox import Outbox
from replication.rejoin import Rejoin
from replication.repair import Repair
from replication.replica import Replica
from replication.sequencer import Sequencer
from replication.tally import Tally
from replication.topology import NEVER_NS
from tercet import Block, OutputEvent, input_event
from tercet.simulation.checker import check
from tercet.simulation.records import Ran
from tercet.simulation.runs import Trial, run
from tercet.testing import Fault, simulate
from tercet.updating import Updater
from tests.support import plants

SLOW_LINK = Fault("delay", at="300ms", lasting="1s", on="sensor", to="plc_a", by="90ms")
LOSSY_LINKS = Fault("loss", at="300ms", lasting="1s", on="sensor", rate=0.4)


def broken(system, *faults, **options):
    return {violation.partition(":")[0] for violation in simulate(system, faults, **options).violations}


@pytest.fixture(autouse=True)
def short_wait_for_recovery(monkeypatch):
    monkeypatch.setattr("tercet.simulation.runs.RECOVERY_PATIENCES", 8)


def test_without_promises_replicas_run_inputs_in_different_orders(monkeypatch):
    system = plants.two_sources(3, "majority").system
    assert not broken(system, SLOW_LINK)
    admit = Inbox.admit

    def admit_and_never_wait(inbox):
        admit(inbox)
        inbox.bound_ns = NEVER_NS

    monkeypatch.setattr(Inbox, "admit", admit_and_never_wait)
    monkeypatch.setattr(Sequencer, "_run_late", lambda sequencer, _: sequencer.horizon_ns + 1)
    assert "Agreement" in broken(system, SLOW_LINK)


def test_without_repair_outputs_are_lost(monkeypatch):
    system = plants.pipeline(3, "majority").system
    assert not broken(system, LOSSY_LINKS)
    receive = Outbox.receive
    monkeypatch.setattr(
        Outbox, "receive", lambda outbox, replica, ack: receive(outbox, replica, ack._replace(resend=0))
    )
    monkeypatch.setattr(Repair, "fetch", lambda repair: None)
    assert broken(system, LOSSY_LINKS) & {"Exactly once", "Recovery"}


def test_without_the_tie_break_events_of_one_time_run_in_any_order(monkeypatch):
    system = plants.diamond(2, "one_of_n").system
    assert not broken(system)
    make = Sequencer.__init__

    def each_in_its_own_order(sequencer, context, application, inboxes, outboxes):
        make(sequencer, context, application, inboxes[:: -1 if context.me else 1], outboxes)

    monkeypatch.setattr(Sequencer, "__init__", each_in_its_own_order)
    assert "Agreement" in broken(system)


def test_the_papers_protocol_lets_a_wrong_output_through_a_one_of_n_voter():
    """A replica misses a message of one source, and runs the other's before it sees the gap."""

    def outcomes(late):
        plant = plants.Plant(offset="20ms")
        plant.group("left", ["sensor"], every_ms=170).group("right", ["gauge"], every_ms=30)
        plant.group("logic", plants.devices(2), "left", "right", voter="one_of_n", late=late)
        plant.group("sink", ["panel"], "logic")
        one_frame_lost = Fault("one_way", at="505ms", lasting="10ms", on="sensor", to="plc_a")
        return [simulate(plant.system, [one_frame_lost], seed=seed) for seed in range(6)]

    wrong = [each for outcome in outcomes("discard") for each in outcome.violations if "Transparency" in each]
    assert (
        wrong and "group sink on panel ran event" in wrong[0] and "where a fault-free copy sends" in wrong[0]
    )
    assert not any(outcome.violations for outcome in outcomes("wait"))


def test_a_voter_that_takes_the_first_copy_is_caught(monkeypatch):
    system, liar = (
        plants.pipeline(3, "majority").system,
        Fault("lie", lasting="2s", on="plc_a", about="values"),
    )
    assert not broken(system, liar)
    monkeypatch.setattr(Tally, "_vote", lambda tally, copies: next(iter(copies.values())))
    monkeypatch.setattr("tercet.simulation.lies._false_body", lambda body, _: b"\x92\x00\x91\x07")
    assert "Transparency" in broken(system, liar)


def test_a_replica_that_never_rejoins_is_caught(monkeypatch):
    monkeypatch.setattr(Rejoin, "ask", lambda rejoin: False)
    crash = Fault("crash", at="500ms", lasting="100ms", on="plc_b")
    assert broken(plants.pipeline(3, "majority").system, crash) == {"Recovery"}


def test_a_group_that_loses_its_state_to_one_crash_is_caught(monkeypatch):
    check_health = Replica._check_health

    def panic_without_a_peer(replica):
        if replica.context.awake_ns > 5 * 10**8 and len(replica.peers.live()) < 2:
            raise Halt("a peer is gone")
        check_health(replica)

    monkeypatch.setattr(Replica, "_check_health", panic_without_a_peer)
    crash = Fault("crash", at="600ms", lasting="500ms", on="plc_b")
    violations = simulate(plants.pipeline(3, "majority").system, [crash]).violations
    assert "Exactly once: group logic lost its state to faults that it should tolerate" in violations


class Failing(Block):
    @input_event()
    def REQ(self):
        raise ValueError("no recipe")


def test_an_error_that_stops_every_replica_is_named_as_the_cause():
    plant = plants.Plant()
    plant.system.add_block("failing", Failing)
    plant.group("logic", plants.devices(3), every_ms=130, extra=["failing"])
    plant.system.connect_event("logic.CNF", "failing.REQ")
    violations = simulate(plant.system, []).violations
    assert "every replica stopped: block failing: ValueError: no recipe" in violations[0]


def test_a_corrupt_state_that_spreads_is_caught(monkeypatch):
    system = plants.pipeline(5, "majority").system
    faults = [
        *(Fault("flip", at=f"{ms}ms", on="plc_a") for ms in range(500, 510)),
        Fault("crash", at="500ms", lasting="10ms", on="plc_e"),
    ]
    assert not broken(system, *faults)
    monkeypatch.setattr("replication.rejoin.digest_of", lambda state: b"")
    assert "took a state that no correct replica had" in " ".join(simulate(system, faults).violations)


@pytest.mark.parametrize("victims", [["plc_a", "plc_b"], ["sensor"]])
def test_an_unreported_loss_of_quorum_or_state_is_caught(monkeypatch, victims):
    system, crash = (
        plants.pipeline(3, "majority").system,
        Fault("crash", at="500ms", lasting="2s", on=victims),
    )
    assert not broken(system, crash)
    monkeypatch.setattr("tercet.node.Node.report", lambda *_: None)
    assert "Honest failure" in broken(system, crash)


def test_a_switch_with_events_in_flight_is_caught(monkeypatch):
    old, new = (plant.system for plant in plants.UPDATES["new_parameter"](3, "majority", offset="140ms"))
    faults = [Fault("update", at="600ms")]
    assert not broken(old, *faults, update=new)
    monkeypatch.setattr(Updater, "_is_at_rest", lambda *_: True)
    monkeypatch.setattr("replication.switch.Switch._split_group", lambda _: "")
    assert "Exactly once" in broken(old, *faults, update=new)


def test_a_log_that_grows_without_limit_is_caught(monkeypatch):
    monkeypatch.setattr("replication.log.MessageLog.forget", lambda log, counter: None)
    assert broken(plants.pipeline(2, "one_of_n", log_size=8).system, duration="5s") == {"Bounded"}


class Dice(Block):
    throws: ClassVar = itertools.count()
    seen: int = 0
    CNF = OutputEvent()

    @input_event()
    def REQ(self):
        self.seen = next(self.throws)


def test_a_block_that_is_not_deterministic_is_named_as_the_likely_cause():
    plant = plants.Plant().group("logic", plants.devices(3), every_ms=100, extra=["dice"])
    plant.system.add_block("dice", Dice)
    plant.system.connect_event("logic.CNF", "dice.REQ")
    assert "are its blocks deterministic?" in simulate(plant.system, []).violations[0]


@pytest.mark.parametrize(
    ("forge", "count"),
    [
        (lambda ran: [], "lost"),
        (lambda ran: [ran, ran], "repeated"),
        (lambda ran: [ran._replace(input=ran.input._replace(body=b"\x92\x00\x91\x07"))], "wrong"),
        (lambda ran: [ran._replace(input=ran.input._replace(time_ns=ran.input.time_ns + 1))], "wrong"),
    ],
)
def test_a_recorded_history_with_one_bad_output_fails(forge, count):
    history = run(Trial(*plants.deployments("pipeline", 3, "majority"), faults=[])).history
    victim = [each for each in history.records if type(each) is Ran and each.group == "sink"][2]
    records = [new for each in history.records for new in (forge(each) if each is victim else [each])]
    findings = check(replace(history, records=records))
    assert getattr(findings, count) == 1 and findings.violations
    assert not check(history).violations
