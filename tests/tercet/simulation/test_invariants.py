"""The invariants hold: under a fixed set of the campaign's seeds, at the paper's bounds, and in scripted
cases.
"""

from collections import Counter

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tercet.simulation.campaign import campaign
from tercet.simulation.checker import check
from tercet.simulation.faults import KINDS, SUBJECTS
from tercet.simulation.records import Ran
from tercet.simulation.runs import Trial, run, settle
from tercet.simulation.world import World
from tercet.testing import Fault
from tests.support import plants

MS = 10**6


def scripted(shape, n, voter, *faults, log_size=None, **options):
    old, *new = plants.deployments(shape, n, voter, log_size)
    done = run(Trial(old, faults=faults, update=next(iter(new), None), **options))
    assert not done.findings.violations
    return done


def chains(done, group, device=None):
    records = done.history.records
    return [r for r in records if type(r) is Ran and r.group == group and device in (None, r.device)]


def kinds(done):
    return Counter(report.kind for report in done.reports)


def is_output_unbroken(done):
    """The sink has had one event for each tick of the source, up to the end."""
    counters = [ran.input.counter for ran in chains(done, "sink")]
    return counters == list(range(1, len(counters) + 1)) and len(counters) >= len(chains(done, "source")) - 1


def test_a_fixed_set_of_seeds_holds_every_invariant():
    *_, totals = campaign(plants.trial, range(160), jobs=1, keep_going=True)
    assert totals.failed == []
    assert {*KINDS, "restart", "during a rejoin", "during a switch"} <= totals.injected.keys()
    assert {"rejoined", "outvoted", "silenced", "silent", "updated"} <= totals.reported.keys()
    assert totals.counted["outputs"] > 5000


def test_a_seed_gives_the_same_history_every_time():
    first, again, other = (run(plants.trial(seed)).history.records for seed in (16, 16, 17))
    assert first == again != other


@pytest.mark.parametrize("voter", ["one_of_n", "average"])
@pytest.mark.parametrize("n", [2, 3, 5])
def test_one_of_n_masks_all_crashes_but_one_and_reports_the_last(n, voter):
    crashes = [Fault("crash", at=(300 + 70 * k) * MS, on=name) for k, name in enumerate(plants.devices(n))]
    done = scripted("pipeline", n, voter, *crashes[:-1], duration_ns=2000 * MS)
    assert is_output_unbroken(done) and not kinds(done)["no_quorum"]
    assert kinds(scripted("pipeline", n, voter, *crashes, duration_ns=2000 * MS))["no_quorum"]


@pytest.mark.parametrize("voter", ["majority", "median"])
@pytest.mark.parametrize(("n", "about"), [*((3, about) for about in SUBJECTS), (5, "")])
def test_a_majority_masks_a_minority_of_liars(n, about, voter):
    liars = Fault("lie", on=plants.devices(n)[: (n - 1) // 2], about=about)
    done = scripted("pipeline", n, voter, liars, duration_ns=1500 * MS)
    assert is_output_unbroken(done) and not kinds(done)["no_quorum"]
    assert kinds(done)["outvoted"] or about not in ("values", "tags")


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("fault", [{"kind": "crash"}, {"kind": "lie", "about": "tags"}])
def test_one_fault_more_than_a_majority_masks_is_a_reported_loss_of_quorum(n, fault):
    too_many = Fault(**fault, at="600ms", on=plants.devices(n)[: (n - 1) // 2 + 1])
    done = scripted("pipeline", n, "majority", too_many, duration_ns=2500 * MS)
    assert kinds(done)["no_quorum"]
    assert len(chains(done, "sink")) == 4


def test_a_liar_cannot_make_the_median_of_two():
    faults = Fault("crash", at="300ms", on="plc_c"), Fault("lie", at="900ms", on="plc_a", about="values")
    assert kinds(scripted("pipeline", 3, "median", *faults, duration_ns=2500 * MS))["no_quorum"]


def test_two_sources_that_arrive_in_opposite_orders_leave_equal_states():
    faults = [
        Fault("delay", lasting="2s", on=source, to=replica, by="90ms")
        for source, replica in (("sensor", "plc_a"), ("gauge", "plc_b"))
    ]
    done = scripted("two_sources", 2, "one_of_n", *faults)
    a, b = ([(ran.input, ran.state) for ran in chains(done, "logic", name)] for name in plants.devices(2))
    assert len(a) > 20 and a == b
    assert {cause.sender for cause, _ in a} == {"left", "right"}


def test_a_cycle_in_a_replicated_group_stays_in_step_whatever_the_clocks_do():
    faults = (
        Fault("clock_drift", lasting="2s", on="plc_a", rate=0.05),
        Fault("clock_step", at="500ms", lasting="700ms", on="plc_b", by="-150ms"),
        Fault("pause", at="1s", lasting="300ms", on="plc_c"),
    )
    done = scripted("many_to_one", 3, "majority", *faults)
    ticks = [
        [(ran.input.time_ns, ran.state) for ran in chains(done, "logic", d)][:16] for d in plants.devices(3)
    ]
    assert ticks[0] == ticks[1] == ticks[2]
    assert [time_ns - ticks[0][0][0] for time_ns, _ in ticks[0]] == [k * 130 * MS for k in range(16)]


def test_a_pause_of_every_device_loses_nothing_and_alarms_nobody():
    done = scripted("pipeline", 3, "majority", Fault("pause", at="500ms", lasting="3s"))
    assert is_output_unbroken(done) and not kinds(done)


def test_a_dead_source_holds_the_other_up_for_no_longer_than_the_patience():
    done = scripted(
        "two_sources", 3, "majority", Fault("crash", at="610ms", on="sensor"), duration_ns=2000 * MS
    )
    delays_ns = [ran.at_ns - ran.input.time_ns for ran in chains(done, "sink")]
    assert kinds(done)["silent"] == 3
    assert 10 * MS < max(delays_ns) <= plants.PATIENCE_MS * MS


def test_events_of_a_source_that_was_cut_off_run_when_it_is_back():
    done = scripted("pipeline", 3, "majority", Fault("partition", at="500ms", lasting="2s", on="sensor"))
    assert is_output_unbroken(done) and kinds(done)["resumed"] == 3


def test_events_that_have_left_the_log_are_counted_as_lost():
    done = scripted(
        "pipeline", 3, "majority", Fault("partition", at="500ms", lasting="4s", on="panel"), log_size=8
    )
    [report] = [report for report in done.reports if report.kind == "lost"]
    assert report.message.startswith(f"{done.findings.excused} events of group logic were lost")


def test_a_replica_that_rejoins_keeps_the_log_that_a_waiting_voter_needs():
    faults = (
        Fault("partition", at="173ms", lasting="954ms", on=["plc_a", "plc_d"]),
        Fault("crash", at="1750ms", lasting="287ms", on="plc_e"),
    )
    done = scripted("pipeline", 5, "median", *faults, log_size=8)
    assert kinds(done)["no_quorum"] and len(voted := chains(done, "sink")) > 30
    assert [ran.input.counter for ran in voted] == list(range(1, len(voted) + 1))


def test_a_replica_that_is_cut_off_from_the_source_is_fed_by_its_peers():
    done = scripted(
        "pipeline",
        3,
        "majority",
        Fault("partition", at="300ms", on="sensor", to="plc_a"),
        duration_ns=3000 * MS,
    )
    assert len(chains(done, "logic", "plc_a")) >= len(chains(done, "logic", "plc_b")) - 3
    assert not kinds(done)["silenced"]


def test_a_replica_that_sends_but_cannot_hear_does_not_mislead_a_one_of_n_voter():
    done = scripted("timers", 2, "one_of_n", Fault("deaf", at="600ms", lasting="3s", on="plc_a"))
    assert kinds(done)["isolated"] and not kinds(done)["silent"]


def test_a_deaf_replica_is_reported_missing_although_it_beats():
    done = scripted("pipeline", 3, "majority", Fault("deaf", at="600ms", lasting="2s", on="plc_b"))
    assert "replica plc_b of group logic is missing" in [report.message for report in done.reports]


def test_the_last_replica_keeps_its_timers_going_when_its_voter_is_dead_too():
    done = scripted(
        "many_to_one", 2, "one_of_n", Fault("crash", at="500ms", on=["plc_a", "panel"]), duration_ns=3000 * MS
    )
    assert chains(done, "logic", "plc_b")[-1].at_ns - done.history.start_ns > 2800 * MS


@pytest.mark.parametrize("voter_dies", [[], [Fault("crash", at="1500ms", on="panel")]])
def test_the_halves_of_a_split_one_of_n_group_come_together_again(voter_dies):
    split = Fault("partition", at="600ms", lasting="1500ms", on=["sensor", "plc_a"])
    done = scripted("two_sources", 2, "one_of_n", split, *voter_dies)
    assert kinds(done)["silenced"] == 1 and not kinds(done)["cold_start"]


def test_a_one_of_n_replica_that_decided_alone_rejoins_peers_that_never_did():
    late = Fault("delay", at="580ms", lasting="994ms", on="plc_a", by="714ms")
    done = scripted("one_to_many", 3, "one_of_n", late)
    assert [report.device for report in done.reports if report.kind == "silenced"] == ["plc_a"]


def test_a_flipped_state_is_found_even_while_no_event_comes():
    faults = Fault("crash", at="500ms", on="sensor"), Fault("flip", at="1500ms", on="plc_b")
    done = scripted("pipeline", 3, "majority", *faults, duration_ns=5000 * MS)
    assert [report.device for report in done.reports if report.kind == "rejoined"] == ["plc_b"]


def test_a_state_that_no_majority_vouches_for_is_not_copied():
    faults = Fault("crash", at="300ms", lasting="1s", on="plc_b"), Fault("flip", at="400ms", on="plc_a")
    done = scripted("pipeline", 3, "majority", Fault("crash", at="300ms", on="sensor"), *faults)
    assert kinds(done)["diverged"] and not kinds(done)["rejoined"]


def test_each_replica_is_killed_in_turn_and_nothing_is_lost():
    kills = [
        Fault("crash", at=(400 + 1000 * k) * MS, lasting="100ms", on=plants.devices(3)[k % 3])
        for k in range(6)
    ]
    done = scripted("pipeline", 3, "majority", *kills)
    assert is_output_unbroken(done) and kinds(done)["rejoined"] == 6


@pytest.mark.parametrize(
    ("on_loss", "report"), [("cold_start", "starts afresh"), ("halt", 'on_loss is "halt"')]
)
def test_a_group_that_loses_every_replica_does_what_it_is_set_to_and_says_so(
    tercet_simulate, on_loss, report
):
    blackout = Fault("crash", at="600ms", lasting="200ms", on=plants.devices(3))
    outcome = tercet_simulate(plants.pipeline(3, "majority", on_loss=on_loss).system, [blackout])
    assert sum(report in text for _, text in outcome.reports) == 3


@pytest.mark.parametrize("name", plants.UPDATES)
def test_an_update_goes_through_while_a_replica_is_down_and_it_comes_back_updated(name):
    done = scripted(
        name, 3, "majority", Fault("crash", at="300ms", lasting="2s", on="plc_b"), Fault("update", at="1s")
    )
    assert {stands.version for stands in done.history.records[-4:]} == {done.trial.update.fingerprint}


def test_whenever_apply_dies_the_system_ends_on_one_version():
    updated = {
        bool(
            kinds(scripted("move_in", 3, "majority", Fault("update", at="500ms", lasting=ms * MS)))["updated"]
        )
        for ms in range(10, 200, 30)
    }
    assert updated == {False, True}


class Operator(RuleBasedStateMachine):
    """Strikes a running system with one fault after another, and looks at it in between."""

    @initialize(
        shape=st.sampled_from(["two_sources", "open_cycle", "move_in"]),
        voter=st.sampled_from(plants.VOTERS),
        seed=st.integers(0, 99),
    )
    def start(self, shape, voter, seed):
        old, *new = plants.deployments(shape, 3, voter, None)
        self.world = World(old, seed=seed, update=next(iter(new), None))

    def strike(self, kind, **settings):
        self.world.inject(Fault(kind, at=self.world.now_ns - self.world.start_ns, **settings))

    @rule(
        kind=st.sampled_from(["crash", "crash_sending", "pause", "partition", "one_way", "deaf"]),
        ms=st.integers(1, 900),
        data=st.data(),
    )
    def hit_a_device(self, kind, ms, data):
        self.strike(kind, lasting=ms * MS, on=data.draw(st.sampled_from(list(self.world.devices))))

    @rule(
        kind=st.sampled_from(["loss", "duplicate", "corrupt"]), rate=st.floats(0, 1), ms=st.integers(1, 900)
    )
    def spoil_the_network(self, kind, rate, ms):
        self.strike(kind, lasting=ms * MS, rate=rate)

    @rule()
    def update(self):
        if len(self.world.versions) > 1:
            self.strike("update")

    @rule(ms=st.integers(1, 600))
    def wait(self, ms):
        self.world.run(ms * MS)
        assert [each for each in check(self.world.history()).violations if not each.may_pass] == []

    def teardown(self):
        if hasattr(self, "world"):
            assert settle(self.world)[1].violations == []


TestOperator = Operator.TestCase
TestOperator.settings = settings(max_examples=settings.default.max_examples // 2, stateful_step_count=10)
