"""The paper's model: one processor, rate-monotonic priorities, and the priority ceiling protocol.

Tasks stand in a sequence, highest priority first. The paper has deadlines equal to periods; a shorter
deadline takes the place of the period in the priority and in the utilisation bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from reconfiguration.timing.tasks import Task


@dataclass(frozen=True)
class Periodic:
    name: str
    period_ns: int
    deadline_ns: int
    """No later than the period."""
    wcet_ns: int
    shared_ns: int = 0
    """B^FB of equation 6: all the time that lower tasks spend in this one's blocks."""
    section_ns: int = 0
    """The longest execution of a lower task in a block of this or a higher one. Equation 6 leaves out the
    blocks of higher tasks, though their ceiling holds this one up too."""
    blocks: frozenset[str] = frozenset()


def prioritise(*versions: Sequence[Task]) -> list[Periodic]:
    """The tasks, none with gaps, of one or more versions. One that is in several has the worst of each."""
    namesakes: dict[str, list[Task]] = {}
    for version in versions:
        for task in version:
            namesakes.setdefault(task.name, []).append(task)
    periods = {name: min(_known(task.period_ns) for task in tasks) for name, tasks in namesakes.items()}
    deadlines = {
        name: min(periods[name], *(_known(task.deadline_ns) for task in tasks))
        for name, tasks in namesakes.items()
    }
    names = sorted(namesakes, key=lambda name: (deadlines[name], periods[name], name))
    found = []
    above: frozenset[str] = frozenset()
    for index, name in enumerate(names):
        blocks = frozenset[str]().union(*(task.blocks for task in namesakes[name]))
        above |= blocks
        lower = [namesakes[other] for other in names[index + 1 :]]
        shared_ns = sum(
            max((task.time_in(blocks) for task in tasks if task.blocks & blocks), default=0)
            for tasks in lower
        )
        section_ns = max((_section_ns(task, above) for tasks in lower for task in tasks), default=0)
        wcet_ns = max(_known(task.wcet_ns) for task in namesakes[name])
        found.append(Periodic(name, periods[name], deadlines[name], wcet_ns, shared_ns, section_ns, blocks))
    return found


def _known(time_ns: int | None) -> int:
    assert time_ns is not None, "a task with gaps cannot be analysed"
    return time_ns


def _section_ns(task: Task, blocks: frozenset[str]) -> int:
    if task.blocks.isdisjoint(blocks):
        return 0
    times = (time_ns for each, time_ns in task.times_ns.items() if each.block in blocks)
    return max(_known(task.stated_ns if time_ns is None else time_ns) for time_ns in times)


def laxity_ns(tasks: Sequence[Periodic], index: int, blocking_ns: int = 0) -> float:
    """Equation 12, with `blocking_ns` as B^R. Without it, this is B^R,max of equation 14.

    Equations 3, 13 and 15 each say that it is not negative.
    """
    task, count = tasks[index], index + 1
    utilisation = sum(each.wcet_ns / each.deadline_ns for each in tasks[:count])
    bound: float = count * (2 ** (1 / count) - 1)
    return round(task.deadline_ns * (bound - utilisation) - task.shared_ns - blocking_ns, 3)


def response_ns(tasks: Sequence[Periodic], index: int, blocking_ns: int = 0) -> int | None:
    """The worst response time by exact analysis, or None if it is past the deadline.

    Under the ceiling protocol a job is blocked once: by one lower task, or by the reconfiguration.
    """
    task, higher = tasks[index], tasks[:index]
    if sum(each.wcet_ns / each.period_ns for each in higher) >= 1:
        return None
    response = own_ns = task.wcet_ns + max(task.section_ns, blocking_ns)
    while response <= task.deadline_ns:
        demand_ns = own_ns + sum(max(1, -(-response // each.period_ns)) * each.wcet_ns for each in higher)
        if demand_ns == response:
            return response
        response = demand_ns
    return None


def tolerance_ns(tasks: Sequence[Periodic], index: int) -> int:
    """The longest B^R that exact analysis accepts; -1 if the task misses its deadline anyway."""
    accepted_ns, refused_ns = -1, tasks[index].deadline_ns + 1
    while refused_ns - accepted_ns > 1:
        middle_ns = (accepted_ns + refused_ns) // 2
        if response_ns(tasks, index, middle_ns) is None:
            refused_ns = middle_ns
        else:
            accepted_ns = middle_ns
    return accepted_ns
