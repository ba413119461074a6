"""The checks pass where the product keeps its promises, and fail where a system breaks them."""

from dataclasses import replace

import pytest

from tercet import ModelError
from tercet.chaos import conductor
from tercet.chaos.api import make_trial
from tercet.chaos.outcome import outcome_of
from tercet.simulation.findings import Invariant, Violation
from tercet.simulation.records import Injected
from tercet.system import deployment_of, load_system
from tercet.testing import Fault, chaos
from tests.support.plants import two_sources
from tests.support.systems import PYTHON_COUNTER, assert_unbroken, inject, write_counter

REPLICAS = ["plc_a", "plc_b", "plc_c"]
ALONE = """
libraries = ["."]
[blocks]
clock = { type = "E_CYCLE", DT = "T#5ms" }
count = { type = "Counter" }
[connections]
events = ["START.COLD -> clock.START", "clock.EO -> count.CU"]
"""


def numbers(outcome):
    return [int(line.rpartition(" = ")[2]) for line in outcome.printed]


def kinds(outcome):
    return {kind for kind, _ in outcome.reports}


def write_alone(folder):
    (folder / "system.toml").write_text(ALONE)
    (folder / "counter.py").write_text(PYTHON_COUNTER)
    return folder


def test_nothing_is_lost_when_every_replica_freezes_for_a_second_and_then_one_is_flipped(
    tercet_chaos, tmp_path
):
    faults = [Fault("pause", on=REPLICAS, at="100ms", lasting="1s"), Fault("flip", on="plc_b", at="1300ms")]
    outcome = tercet_chaos(write_counter(tmp_path), faults)
    assert_unbroken(numbers(outcome))
    assert (outcome.lost, outcome.wrong, outcome.repeated) == (0, 0, 0)
    assert outcome.outputs >= 4 * 200
    assert outcome.injected == {"pause": 1, "flip": 1}
    assert outcome.impacts[0].latency_ns > 900_000_000, "the freeze must show in the latency"
    assert all(impact.recovery_ns is not None for impact in outcome.impacts)
    assert any(kind == "rejoined" and text.startswith("plc_b") for kind, text in outcome.reports)


def test_the_other_inputs_go_on_without_a_dead_source():
    trial = make_trial(two_sources(3, "majority").system, [Fault("crash", on="sensor", at="400ms")], 0, None)
    run = conductor.conduct(trial)
    assert not outcome_of(run).violations
    (death,) = [record for record in run.history.records if type(record) is Injected]
    later = {(each.sender, each.receiver) for each in run.findings.deliveries if each.due_ns > death.at_ns}
    assert later == {("right", "logic"), ("logic", "sink")}
    assert "silent" in kinds(outcome_of(run))


def test_crashes_past_the_bounds_are_reported_as_a_loss_of_quorum(tercet_chaos, tmp_path):
    system = write_counter(tmp_path, settings='patience = "300ms"')
    outcome = tercet_chaos(system, [Fault("crash", on=["plc_a", "plc_b"], at="100ms")])
    assert "no_quorum" in kinds(outcome)
    assert outcome.wrong == 0
    assert outcome.impacts[0].recovery_ns is None


def test_a_flip_that_no_voter_can_mask_is_found_as_a_wrong_output(tmp_path):
    outcome = chaos(write_counter(tmp_path, on=["plc_a"]), [Fault("flip", on="plc_a", at="100ms")])
    assert outcome.wrong > 0
    assert any(violation.startswith("Transparency") for violation in outcome.violations)
    assert "flip strikes plc_a" in outcome.explain()


def test_a_block_that_is_not_deterministic_fails_the_test(tercet_chaos, tmp_path):
    system = write_alone(tmp_path)
    (system / "counter.py").write_text(PYTHON_COUNTER.replace("+= 1", "= os.getpid()"))
    with pytest.raises(pytest.fail.Exception, match=r"Agreement: .* deterministic"):
        tercet_chaos(system, [])


def test_a_device_that_dies_by_itself_is_a_failure_with_its_last_words(tmp_path):
    system = write_alone(tmp_path)
    (device,) = deployment_of(load_system(system)).topology.devices
    inject(system, device, "os.write(2, b'out of luck\\n'); os._exit(3)")
    outcome = chaos(system, [])
    assert outcome.violations[-1].startswith(f"Failure: device {device} ended, although no fault killed it")
    assert "out of luck" in outcome.explain()


def test_a_full_history_ends_the_faults_and_a_witness_has_its_say(tmp_path, monkeypatch):
    class Witness:
        looks = 0

        def look(self, launcher):
            self.looks += 1

        def judge(self, history):
            return [Violation(Invariant.TRANSPARENCY, history.start_ns, "seen from outside")]

    monkeypatch.setattr(conductor, "HISTORY_SIZE_MAX", 1000)
    witness = Witness()
    run = conductor.conduct(replace(make_trial(write_alone(tmp_path), None, 0, 10**15), witnesses=[witness]))
    assert "limit" in run.cut_short
    assert witness.looks
    assert outcome_of(run).violations == ["Transparency: seen from outside"]


def test_a_system_that_never_becomes_whole_does_not_pass_unharmed(tmp_path, monkeypatch):
    monkeypatch.setattr(conductor._Conductor, "_recover", lambda self: False)
    outcome = chaos(write_alone(tmp_path))
    assert not outcome.injected
    assert "did not become whole" in outcome.violations[0]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Fault("clock_step", by="1s"), "cannot be injected into real processes"),
        (Fault("crash", on="plc_a", when="rejoin"), "takes no `when`"),
        (Fault("crash", on="plc_d"), "unknown device plc_d"),
    ],
)
def test_a_fault_that_cannot_strike_is_refused_before_anything_runs(tmp_path, fault, cause):
    system = write_counter(tmp_path)
    with pytest.raises(ValueError, match=cause):
        chaos(system, [fault])
    (tmp_path / "faults.toml").write_text(f"faults = [\n{Fault('pause')},\n{fault},\n]")
    with pytest.raises(ModelError, match=rf"faults.toml:3: fault 2: .*{cause}"):
        chaos(system, tmp_path / "faults.toml")
