"""Counts, at a replica, the chains that end after their task's deadline.

A chain's tag, less the offsets on its way, is the time of its task's event, so nothing more is sent for this.
A chain in time costs one look at the clock. The counts depend on that clock, and so stay out of the blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from replication.topology import NEVER_NS

if TYPE_CHECKING:
    from reconfiguration.timing.tasks import Task

Origin = str | tuple[str, int]
"""What begins a chain in a group: one of its blocks, or the sending group and the number of its event."""


class Deadline(NamedTuple):
    task: str
    deadline_ns: int
    offset_ns: int
    """From the task's event to the chain's tag."""


Deadlines = Mapping[Origin, Sequence[Deadline]]


def find_deadlines(tasks: Iterable[Task], groups: Iterable[str]) -> dict[str, dict[Origin, list[Deadline]]]:
    """By group. Where several routes lead to one event, the one with the least offsets counts."""
    found: dict[str, dict[Origin, list[Deadline]]] = {group: {} for group in groups}
    for task in tasks:
        if task.deadline_ns is None:
            continue
        graph, first = task.chain.graph, task.chain.first
        found[first.group][first.block] = [Deadline(task.name, task.deadline_ns, 0)]
        least_ns = {first: 0}
        for delivery in reversed(task.chain.deliveries):
            here_ns, following = least_ns[delivery], graph.after(delivery)
            for each in following:
                through_ns = here_ns + graph.offsets_ns.get((delivery.group, each.group), 0)
                least_ns[each] = min(through_ns, least_ns.get(each, NEVER_NS))
            if following and (sender := graph.senders.get(delivery[:2])):
                port = list(graph.block(delivery).type.interface.event_output).index(delivery.event)
                deadline = Deadline(task.name, task.deadline_ns, here_ns)
                found[delivery.group].setdefault((sender, port), []).append(deadline)
    return found


@dataclass(slots=True)
class _Count:
    deadline_ns: int
    misses: int = 0
    overrun_max_ns: int = 0
    latest_ns: int | None = None
    """The time of the latest event that missed."""


class Misses:
    def __init__(self) -> None:
        self.clock: Callable[[], int] = lambda: 0
        self.limit_ns = NEVER_NS
        """A chain that ends no later than this after its tag is in time, whatever its task."""
        self._counts: dict[str, _Count] = {}
        self._watched: dict[Origin, list[tuple[int, _Count]]] = {}

    def expect(self, deadlines: Deadlines) -> None:
        """Take a version's deadlines. A task that lives on keeps its count."""
        every = [deadline for some in deadlines.values() for deadline in some]
        self.limit_ns = min((each.deadline_ns - each.offset_ns for each in every), default=NEVER_NS)
        self._counts = {each.task: self._counts.get(each.task, _Count(0)) for each in every}
        for each in every:
            self._counts[each.task].deadline_ns = each.deadline_ns
        self._watched = {
            origin: [(each.offset_ns, self._counts[each.task]) for each in some]
            for origin, some in deadlines.items()
        }

    def judge(self, origin: Origin, tag_ns: int, took_ns: int) -> None:
        """Look at a chain that has just ended. One event of a task misses once, in however many chains."""
        for offset_ns, count in self._watched.get(origin, ()):
            if (overrun_ns := took_ns + offset_ns - count.deadline_ns) > 0:
                if (event_ns := tag_ns - offset_ns) != count.latest_ns:
                    count.misses += 1
                    count.latest_ns = event_ns
                if overrun_ns > count.overrun_max_ns:
                    count.overrun_max_ns = overrun_ns

    def status(self) -> dict[str, dict[str, int]]:
        return {
            task: {
                "deadline_ns": count.deadline_ns,
                "misses": count.misses,
                "overrun_max_ns": count.overrun_max_ns,
            }
            for task, count in self._counts.items()
        }


def sum_up(groups: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """For each task, the counts of the group with the most misses. `groups` is that part of the status.

    The voter does not wait for a slow replica, so a group counts as the slowest of its quickest quorum.
    """
    worst: dict[str, dict[str, Any]] = {}
    for group in groups:
        replicas = [replica["tasks"] for replica in group["replicas"] if "tasks" in replica]
        for task in dict.fromkeys(task for tasks in replicas for task in tasks):
            counts = sorted((tasks[task] for tasks in replicas if task in tasks), key=_badness)
            count = counts[: group["quorum"] or 1][-1]
            if task not in worst or _badness(count) > _badness(worst[task]):
                worst[task] = {"name": task, **count, "group": group["name"]}
    return list(worst.values())


def _badness(count: Mapping[str, int]) -> tuple[int, int]:
    return count["misses"], count["overrun_max_ns"]
