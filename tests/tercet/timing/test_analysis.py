import pytest

from reconfiguration.execution import at_once
from reconfiguration.timing.devices import Verdict
from reconfiguration.timing.optimiser import Status
from reconfiguration.timing.preemptive import laxity_ns, prioritise
from tercet import Block, OutputEvent, ServiceBlock, System, input_event
from tercet.system import deployment_of, load_system
from tercet.timing import profiling
from tercet.timing.analysis import UpdateAnalysis
from tercet.timing.report import decision_report
from tercet.timing.text import findings, unanalysed
from tercet.transition import Transition
from tests.support.timing import EXAMPLES, US, deployed

OLD, NEW = ((EXAMPLES / "press" / version / "system.toml").read_text() for version in ("old", "new"))


def versions(example):
    return [deployment_of(load_system(EXAMPLES / example / version)) for version in ("old", "new")]


def analysed(old=OLD, new=NEW, folder=EXAMPLES):
    return UpdateAnalysis(Transition(deployed(old, folder), deployed(new, folder), ""))


@pytest.mark.parametrize(
    ("example", "block_count", "laxities"),
    [
        ("paper-1", 21, [600.00, 1413.71, 1463.70]),
        ("paper-2", 24, [650.00, 1196.07, 1449.05, 1409.14, 1529.44]),
    ],
)
def test_the_reconstructions_have_the_papers_sizes_and_laxities(example, block_count, laxities):
    analysis = UpdateAnalysis(Transition(*versions(example), ""))
    tasks = prioritise(analysis.old.tasks)
    assert len(frozenset().union(*(task.blocks for task in tasks))) == block_count
    assert [round(laxity_ns(tasks, index) / US, 2) for index in range(len(tasks))] == laxities
    # The paper's scheduler could carry it out, and a device that runs chains to completion cannot.
    assert (analysis.ordering.solution.status, analysis.verdict) == (Status.OPTIMAL, Verdict.MISSES)


def test_exact_analysis_gives_the_limits_when_no_order_passes_the_utilisation_bound():
    folder = EXAMPLES / "paper-1/new"
    old, new = ((EXAMPLES / "paper-1" / version / "system.toml").read_text() for version in ("old", "new"))
    ordering = analysed(old, new.replace('transform = "50us"', 'transform = "130us"'), folder).ordering
    assert (ordering.by_response_time, ordering.solution.status) == (True, Status.OPTIMAL)


@pytest.mark.parametrize(
    ("example", "group", "device"), [("paper-2", "main", "main"), ("press", "logic", "plc_b")]
)
def test_a_device_follows_the_order_of_the_whole_plan_as_far_as_its_inserted_blocks_allow(
    example, group, device
):
    old, new = versions(example)
    whole = Transition(old, new, "").whole
    order = [
        each.key for each in whole.following([each.key for each in reversed(whole.operations)]).operations
    ]
    heuristic, ordered = (Transition(old, new, device, keys).executions[group].plan for keys in ((), order))
    assert list(map(str, at_once(ordered))) != list(map(str, at_once(heuristic)))
    assert group != "main" or [each.key for each in ordered.operations] == order


def test_a_slower_operation_lengthens_every_latency_until_the_update_is_infeasible():
    quick = analysed()
    slow = analysed(new=NEW.replace('{ "*" = "100us" }', '{ "*" = "100us", create_fb = "20100us" }'))
    assert slow.pause.total_ns - quick.pause.total_ns == 20_000 * US
    assert [each.verdict for each in quick.switching] == [Verdict.MEETS, Verdict.MEETS]
    assert [each.verdict for each in slow.switching] == [Verdict.MISSES, Verdict.MEETS]
    assert slow.new.verdict is Verdict.MEETS


def test_a_guard_holds_the_old_version_up_too():
    tight = OLD.replace("T#40ms", "T#10ms")
    assert analysed(tight).verdict is Verdict.MEETS
    guarded = analysed(tight, NEW + '[update]\nguards = ["strokes.CV > 3"]')
    assert "in an attempt that fails" in next(findings(decision_report(guarded)))


def test_one_unknown_task_leaves_those_that_it_may_delay_without_a_bound():
    report = decision_report(
        analysed(new=NEW.replace('"*" = "50us"', 'stroke = "1us", strokes = "1us", parts = "1us"'))
    )
    assert [(task["verdict"], task["latency_ns"]) for task in report["tasks"]] == [("unknown", None)] * 2
    waiting, untimed = unanalysed(report)
    assert waiting == "task stroke: it may wait for oil, whose work is unknown"
    assert untimed.startswith("task oil: no execution time for second, age.CU, left.REQ;")


def test_known_work_alone_can_make_an_update_infeasible():
    report = decision_report(analysed(new=NEW.replace('{ "*" = "100us" }', '{ create_fb = "50ms" }')))
    assert "ms or more, and its deadline is 40.000 ms" in next(findings(report))


def test_an_overloaded_device_is_named():
    report = decision_report(analysed(new=NEW.replace('"*" = "50us"', '"*" = "50us", strokes = "200ms"')))
    assert "more work than time on device plc_a (20" in next(findings(report))


def test_without_timing_data_no_offset_makes_an_update_infeasible():
    def bare(text):
        text = text[: text.index("[timing]")].replace("RT_E_", "E_").replace(', Deadline = "T#40ms"', "")
        return text.replace("[groups.logic]", '[groups.logic]\noffset = "2s"')

    analysis = analysed(bare(OLD), bare(NEW))
    assert (analysis.verdict, analysis.ordering) == (Verdict.UNKNOWN, None)
    assert analysis.new.tasks[0].deadline_ns == 2_100_000 * US


class Chatty(Block):
    CNF = OutputEvent()

    @input_event()
    def ONCE(self):
        self.CNF()

    @input_event()
    def TWICE(self):
        self.CNF()
        self.CNF()

    @input_event(emits=[])
    def UNSAID(self):
        self.CNF()


def test_a_profile_gives_no_time_to_a_block_that_sends_more_than_the_analysis_counts(monkeypatch):
    monkeypatch.setattr(profiling, "measure_overheads", lambda _: {})
    system = System("chatty")
    system.add_block("clock", "E_CYCLE", DT="T#10ms")
    system.add_block("talk", Chatty)
    system.add_block("show", "OUT_ANY_CONSOLE", IN="1")
    system.connect_event("START.COLD", "clock.START")
    for event in ("ONCE", "TWICE", "UNSAID"):
        system.connect_event("clock.EO", f"talk.{event}")
    system.connect_event("talk.CNF", "show.REQ")
    timing, method = profiling.measure(deployment_of(system), 20_000 * US, 1)
    assert [event for block, _, event in timing.measured if block == "talk"] == ["ONCE"]
    assert "talk.TWICE, talk.UNSAID got no time" in method[1]
    assert "show did no I/O" in method[2]


class Polled(ServiceBlock):
    IND = OutputEvent()

    def on_timer(self, name):
        pass


def test_a_profile_makes_up_outside_events_also_for_a_service_that_has_a_timer(monkeypatch):
    monkeypatch.setattr(profiling, "measure_overheads", lambda _: {})
    system = System("polled")
    system.add_block("sensor", Polled)
    system.add_block("count", "E_CTU")
    system.connect_event("sensor.IND", "count.CU")
    _, method = profiling.measure(deployment_of(system), 20_000 * US, 1)
    assert "for 0.02 s" in method[0]
    assert "never reached sensor. " in method[1]  # Its timer is still timed.
