from dataclasses import replace

import pytest

from iec61499.elaborate import elaborate
from iec61499.library import Library
from iec61499.model import BlockDecl, NetworkDecl, TransitionDecl
from iec61499.standard.declare import Rule, basic, pins
from reconfiguration.timing import tasks as tasks_module
from reconfiguration.timing.chains import WEIGHT_MAX, react
from reconfiguration.timing.declared import TaskDecl
from tests.support.timing import tasks_of
from tests.support.updates import MS, network

CLOCK = "c:E_CYCLE,DT=T#10ms"


def only_task(blocks, events, data="", **times):
    (task,) = tasks_of(network(blocks, events, data), blocks=times)
    return task


@pytest.mark.parametrize(
    ("fork", "outputs", "wcet"),
    [("E_SPLIT", "EO1 EO2", 1 + 1 + 10 + 20 + 2 * 100), ("E_SWITCH", "EO0 EO1", 122)],
)
def test_branches_add_up_unless_the_ecc_takes_only_one(fork, outputs, wcet):
    left, right = outputs.split()
    events = f"c.EO>f.EI f.{left}>a.REQ f.{right}>b.REQ a.CNF>z.REQ b.CNF>z.REQ"
    assert (
        only_task(f"{CLOCK} f:{fork} a:Hop b:Hop z:Hop", events, c=1, f=1, a=10, b=20, z=100).wcet_ns == wcet
    )


def test_a_chain_follows_only_the_events_that_an_input_can_cause():
    task = only_task(
        f"{CLOCK} n:E_CTU a:Hop b:Hop", "c.EO>n.CU n.CUO>a.REQ n.RO>b.REQ", **{"*": 1, "n.cu": 5}
    )
    assert (task.blocks, task.wcet_ns) == ({"c", "n", "a"}, 7)


def test_an_ecc_may_emit_an_event_twice_or_in_a_loop():
    twice = basic("T", pins("REQ", "CNF", "GO:BOOL"), [Rule("REQ", emit="CNF CNF")])
    looping = replace(twice, transitions=(TransitionDecl("REQ_1", "REQ_1", None, "GO"), *twice.transitions))
    for declared, repeated in ((twice, set()), (looping, {"CNF"})):
        block = elaborate(NetworkDecl((BlockDecl("t", "T"),)), Library(), known={"T": declared}).blocks["t"]
        reaction = react(block.type, "REQ")
        assert (max(way["CNF"] for way in reaction.ways), reaction.repeated) == (2, repeated)


def test_a_timer_ends_one_task_and_begins_another():
    application = network(f"{CLOCK} d:E_DELAY,DT=T#3ms a:Hop", "c.EO>d.START d.EO>a.REQ")
    found = [(task.name, task.period_ns, task.deadline_ns, task.blocks) for task in tasks_of(application)]
    assert found == [("d", 3 * MS, 3 * MS, {"d", "a"}), ("c", 10 * MS, 10 * MS, {"c", "d"})]


@pytest.mark.parametrize(
    ("blocks", "events"),
    [
        ("s:RT_E_CYCLE,DT=T#10ms,Deadline=T#4ms,WCET=T#1ms", "s.EO>a.REQ"),
        ("s:Link r:RT_E_EC_COUPLER,Tmin=T#10ms,Deadline=T#4ms,WCET=T#1ms", "s.IND>r.EI r.EO>a.REQ"),
    ],
)
def test_real_time_blocks_give_period_deadline_and_execution_time(blocks, events):
    task = only_task(f"{blocks} a:Hop", events)
    assert (task.period_ns, task.deadline_ns, task.wcet_ns, task.gaps) == (10 * MS, 4 * MS, MS, [])


@pytest.mark.parametrize(
    ("blocks", "events", "data", "gap"),
    [
        ("c:Link a:Hop", "c.IND>a.REQ", "", "its period is unknown"),
        (f"{CLOCK} a:E_STOPWATCH", "c.EO>a.ET", "a.TD>c.DT", "its period is unknown"),
        (f"{CLOCK} a:Hop b:Hop", "c.EO>a.REQ a.CNF>b.REQ", "", "no execution time for b.REQ;"),
        (f"{CLOCK} a:Hop", "c.EO>a.REQ a.CNF>a.REQ", "", "may go round through a.REQ"),
    ],
)
def test_what_is_unknown_is_named_and_is_not_zero(blocks, events, data, gap):
    task = only_task(blocks, events, data, c=1, a=1)
    assert gap in "".join(task.gaps)
    assert None in (task.period_ns, task.wcet_ns)


def test_tasks_past_the_limit_are_named(monkeypatch):
    monkeypatch.setattr(tasks_module, "DELIVERIES_MAX", 2)
    application = network(f"{CLOCK} d:E_CYCLE,DT=T#20ms a:Hop", "c.EO>a.REQ d.EO>a.REQ")
    first, second = tasks_of(application, blocks={"*": 1})
    assert (first.gaps, second.wcet_ns) == ([], None)
    assert "which is the limit" in second.gaps[0]


@pytest.mark.parametrize(
    ("times", "stated", "wcet"), [({"*": 2}, 50, 50), ({"*": 2}, 3, 4), ({"a": 9}, 3, 9), ({"a": 9}, 50, 50)]
)
def test_neither_a_stated_time_nor_those_of_the_blocks_hide_the_other(times, stated, wcet):
    application = network(f"{CLOCK} a:Hop", "c.EO>a.REQ")
    (task,) = tasks_of(application, blocks=times, tasks={"c": TaskDecl("c", wcet_ns=stated)})
    assert (task.wcet_ns, task.stages[0].work_ns) == (wcet, wcet)


@pytest.mark.parametrize(
    ("events", "declared", "period"), [("", 50, 10), ("", 5, 5), ("a.CNF>c.STOP", 50, 50)]
)
def test_a_declared_period_does_not_slow_a_cycle_that_nothing_stops(events, declared, period):
    application = network(f"{CLOCK} a:Hop", f"c.EO>a.REQ {events}")
    (task,) = tasks_of(application, tasks={"c": TaskDecl("c", period_ns=declared * MS)})
    assert task.period_ns == period * MS


@pytest.mark.parametrize(("trigger", "wcet"), [("E_TRIG,EVENTTYPE='event'", 1 + 1 + 1 + 10), ("E_TRIG", 2)])
def test_what_e_trig_triggers_is_part_of_the_task(trigger, wcet):
    events = "c.EO>t.REQ a.CNF>b.REQ r.COLD>c.START r.STOP>c.STOP"
    assert (
        only_task(f"{CLOCK} r:E_RESTART t:{trigger} a:Hop b:Hop", events, **{"*": 1, "b": 10}).wcet_ns == wcet
    )


def test_work_that_doubles_at_every_block_stays_a_number_that_can_be_divided():
    blocks = " ".join(f"s{n}:E_SPLIT" for n in range(70))
    events = " ".join(f"s{n}.EO{k}>s{n + 1}.EI" for n in range(69) for k in (1, 2))
    task = only_task(f"{CLOCK} {blocks}", f"c.EO>s0.EI {events}", **{"*": 1})
    assert task.wcet_ns == task.stages[0].work_ns == WEIGHT_MAX
