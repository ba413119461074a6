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
        misses.clock = lambda now_ns=now_ns: now_ns
        misses.judge(origin, tag_ns)
    assert misses.status()["slow"]["misses"] == 0
    misses.expect({"a": [Deadline("fast", 20, 0)]})
    assert misses.status() == {"fast": {"deadline_ns": 20, "misses": 1, "overrun_max_ns": 7}}


def test_a_slow_replica_that_the_voter_does_not_wait_for_is_no_miss_of_the_task():
    def group(name, quorum, *counts):
        replicas = [{"tasks": {"t": {"misses": count, "overrun_max_ns": count}}} for count in counts]
        return {"name": name, "quorum": quorum, "replicas": [*replicas, {"state": "down"}]}

    (task,) = sum_up([group("input", 1, 1), group("logic", 2, 90, 0, 2)])
    assert (task["misses"], task["group"]) == (2, "logic")
