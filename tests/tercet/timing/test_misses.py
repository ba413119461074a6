from types import SimpleNamespace

from tercet import OutputEvent, ServiceBlock, System
from tercet.node import Node
from tercet.system import deployment_of
from tercet.timing.misses import Deadline, Misses, sum_up
from tests.support.timing import EXAMPLES, US, deployed

MS = 1000 * US


def test_each_group_knows_the_task_and_the_offsets_behind_each_event():
    text = (EXAMPLES / "press/old/system.toml").read_text()
    deadlines = deployed(text.replace("[groups.logic]", '[groups.logic]\noffset = "3ms"')).deadlines
    assert deadlines["input"]["second"] == [Deadline("oil", 500 * MS, 0)]
    assert deadlines["output"] == {
        ("logic", 0): [Deadline("oil", 500 * MS, 3 * MS)],
        ("logic", 1): [Deadline("stroke", 40 * MS, 3 * MS)],
    }


def test_an_event_misses_once_and_only_for_its_own_task_and_counts_outlive_an_update():
    misses = Misses()
    misses.expect({"a": [Deadline("fast", 10, 2)], "b": [Deadline("slow", 50, 0)]})
    assert misses.limit_ns == 8
    for origin, tag_ns, now_ns in [
        ("a", 100, 108),
        ("a", 200, 209),
        ("a", 200, 215),
        ("b", 200, 230),
        ("", 0, 999),
    ]:
        misses.judge(origin, tag_ns, now_ns - tag_ns)
    assert misses.status()["slow"]["misses"] == 0
    misses.expect({"a": [Deadline("fast", 20, 0)]})
    assert misses.status() == {"fast": {"deadline_ns": 20, "misses": 1, "overrun_max_ns": 7}}


class Button(ServiceBlock):
    IND = OutputEvent()


def run_late_by(late_ns):
    """A device on which every chain takes that long. Returns its misses, and the state of its blocks."""
    system = System("late")
    system.add_block("clock", "E_CYCLE", DT="T#100ms")
    system.add_block("button", Button)
    system.add_block("count", "E_CTU")
    for source, target in [
        ("START.COLD", "clock.START"),
        ("clock.EO", "count.CU"),
        ("button.IND", "count.CU"),
    ]:
        system.connect_event(source, target)
    system.configure("timing", tasks={"button": {"deadline": "2ms"}})
    environment = SimpleNamespace(live=False, end=None, report=print, attach=lambda *_: None)
    environment.post = lambda group, event: node.post(node.now_ns, group, event)
    node = Node(deployment_of(system), "main", environment, clock=lambda: node.now_ns + late_ns)
    for now_ms in range(1, 350):
        node.step(now_ms * MS)
        if now_ms == 250:
            node.applications["main"].engine.block("button").post("IND")
    tasks = node.status()["replicas"]["main"]["tasks"]
    return {name: task["misses"] for name, task in tasks.items()}, node.applications["main"].snapshot()


def test_timers_and_outside_events_count_for_their_own_tasks_and_leave_the_state_alone():
    counts, states = zip(*map(run_late_by, (0, 5 * MS, 101 * MS)), strict=True)
    assert counts == ({"clock": 0, "button": 0}, {"clock": 0, "button": 1}, {"clock": 3, "button": 1})
    assert len(set(states)) == 1


def test_a_slow_replica_that_the_voter_does_not_wait_for_is_no_miss_of_the_task():
    def group(name, quorum, *counts):
        replicas = [{"tasks": {"t": {"misses": count, "overrun_max_ns": count}}} for count in counts]
        return {"name": name, "quorum": quorum, "replicas": [*replicas, {"state": "down"}]}

    (task,) = sum_up([group("input", 1, 1), group("logic", 2, 90, 0, 2)])
    assert (task["misses"], task["group"]) == (2, "logic")
