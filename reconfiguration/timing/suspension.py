"""Equations 7 to 10: which operations of a sequence block which tasks.

A block is suspended from its STOP to its START, both included. The paper also calls a new block suspended,
and yet has RINIT and RDINIT disturb nothing. Both hold if a block counts only while an event can reach it:
a new one from the START of a block that feeds it, and a deleted one for as long as those that fed it are
stopped.

A level is a task's place in the order of priorities, so 0 is the highest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from reconfiguration.flow import Flow
from reconfiguration.operations import Operation, Service
from reconfiguration.plan import Plan
from reconfiguration.timing.preemptive import Periodic


class Span(NamedTuple):
    """From one operation to a later one, a block with this ceiling is suspended."""

    first: Operation
    last: Operation
    level: int


@dataclass(frozen=True)
class Suspensions:
    spans: Sequence[Span]
    times_ns: Mapping[Operation, int]
    level_count: int

    def ceilings(self, sequence: Sequence[Operation]) -> list[int]:
        """Equation 8, for each operation. One that blocks no task has `level_count`."""
        places = {operation: place for place, operation in enumerate(sequence)}
        ceilings = [self.level_count] * len(sequence)
        for first, last, level in sorted(self.spans, key=lambda span: -span.level):
            ceilings[places[first] : places[last] + 1] = [level] * (places[last] + 1 - places[first])
        return ceilings

    def blocking_ns(self, sequence: Sequence[Operation]) -> list[int]:
        """Equations 9 and 10: B^R of each task."""
        by_ceiling = [0] * (self.level_count + 1)
        for operation, ceiling in zip(sequence, self.ceilings(sequence), strict=True):
            by_ceiling[ceiling] += self.times_ns[operation]
        return list(accumulate(by_ceiling[:-1]))


def find_suspensions(plan: Plan, tasks: Sequence[Periodic], times_ns: Mapping[Operation, int]) -> Suspensions:
    ceilings = {block: level for level in reversed(range(len(tasks))) for block in tasks[level].blocks}  # (7)
    stops, starts = (
        {block: each for each in plan.operations if each.service is service for block in each.blocks}
        for service in (Service.STOP, Service.START)
    )
    events = Flow((c.source, c.target) for c in plan.new.events)
    spans = []
    for block, start in starts.items():
        if block in ceilings:
            feeders = [starts[name] for name in events.before([block]) if name in starts]
            ordered = [each for each in feeders if each in plan.dependencies[start]]
            firsts = [stops[block]] if block in stops else ordered or [start]
            spans += [Span(first, start, ceilings[block]) for first in firsts]
    return Suspensions(list(dict.fromkeys(spans)), times_ns, len(tasks))
