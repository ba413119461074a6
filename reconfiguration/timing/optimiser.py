"""Equation 18 on CP-SAT: the order of operations with the least weighted blocking.

The paper gives each operation a start time. But blocking depends only on the ceiling under which an operation
runs, so here each is put in a slot, and each slot has a fixed ceiling. The slots rise to the highest ceiling
and fall again, once for each peak that any order can have, so every order fits. With a variable for "in this
slot or later", dependencies and suspensions are all implications, which the solver propagates quickly.
No two operations need to be kept from overlapping. Within a slot, any valid order is as good as another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import reduce
from itertools import pairwise, product
from operator import or_

from reconfiguration.drawing import direct_waits
from reconfiguration.flow import Flow
from reconfiguration.operations import Operation
from reconfiguration.ordering import Dependencies
from reconfiguration.timing.suspension import Span, Suspensions

VARIABLES_MAX = 40_000
SPANS_MAX = 2_000
_WEIGHT = 10**9


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    """Within the limits, but a better order may exist."""
    NONE = "none exists"
    UNKNOWN = "unknown"
    """The search ended with neither an order nor a proof that there is none."""


@dataclass(frozen=True)
class Solution:
    status: Status
    sequence: tuple[Operation, ...]
    """The order that the search began with, unless it found one that is within the limits and better."""


def objective(blocking_ns: Sequence[int], limits_ns: Sequence[float]) -> float:
    """The sum of equation 18, or infinity if equation 15 does not hold."""
    if any(each > limit for each, limit in zip(blocking_ns, limits_ns, strict=True)):
        return float("inf")
    return sum(each / limit for each, limit in zip(blocking_ns, limits_ns, strict=True) if each)


def optimise(
    heuristic: Sequence[Operation],
    dependencies: Dependencies,
    suspensions: Suspensions,
    limits_ns: Sequence[float],
    time_limit_ns: int,
) -> Solution:
    """`limits_ns` holds each task's B^R,max."""
    start = tuple(heuristic)
    if min(limits_ns, default=0) < 0:
        return Solution(Status.NONE, start)
    if not suspensions.spans:
        return Solution(Status.OPTIMAL, start)
    status, found = Status.UNKNOWN, start
    if len(suspensions.spans) <= SPANS_MAX:
        precedence = _Precedence(start, dependencies)
        slots, fits_all = _slots(suspensions, _peaks_max(precedence, suspensions.spans), len(start))
        if slots:
            status, found = _solve(start, precedence, suspensions, limits_ns, slots, time_limit_ns)
        if not fits_all:
            status = Status.UNKNOWN
    costs = {each: objective(suspensions.blocking_ns(each), limits_ns) for each in (start, found)}
    best = min(costs, key=costs.__getitem__)
    return Solution(
        Status.FEASIBLE if status is Status.UNKNOWN and costs[best] < float("inf") else status, best
    )


class _Precedence:
    """What every valid order has in common."""

    def __init__(self, sequence: Sequence[Operation], dependencies: Dependencies) -> None:
        self.waits = direct_waits(sequence, dependencies)
        masks: list[int] = []
        for place, direct in enumerate(self.waits):
            masks.append(reduce(or_, (masks[earlier] for earlier in direct), 1 << place))
        self._bits = {operation: 1 << place for place, operation in enumerate(sequence)}
        self._upto = dict(zip(sequence, masks, strict=True))

    def overlap(self, span: Span, first: Operation, last: Operation) -> bool:
        """Whether a span always shares an operation's time with the stretch from `first` to `last`."""
        return bool(self._bits[span.first] & self._upto[last] and self._bits[first] & self._upto[span.last])


def _peaks_max(precedence: _Precedence, spans: Sequence[Span]) -> int:
    """A peak holds whole spans. Two that must overlap share one; one that overlaps a higher is in none."""
    equal, covered = [], set()
    for (a, one), (b, other) in product(enumerate(spans), repeat=2):
        if one.level >= other.level and precedence.overlap(one, other.first, other.last):
            if one.level == other.level:
                equal.append((str(a), str(b)))
            else:
                covered.add(str(a))
    return sum(covered.isdisjoint(cluster) for cluster in Flow(equal).components(map(str, range(len(spans)))))


def _slots(suspensions: Suspensions, peaks: int, operation_count: int) -> tuple[list[int], bool]:
    """The ceiling of each slot, and whether every order fits them. No slots if even one peak is too large."""
    falling = [*sorted({span.level for span in suspensions.spans}), suspensions.level_count]
    mountain = [*falling[-2:0:-1], *falling]
    count = min(peaks, VARIABLES_MAX // (operation_count * len(mountain)))
    return [suspensions.level_count, *mountain * count] if count else [], count == peaks


def _embed(ceilings: Sequence[int], slots: Sequence[int]) -> list[int]:
    """The earliest slot for each operation of an order; `len(slots)` once they have run out."""
    places, slot = [], 0
    for ceiling in ceilings:
        while slot < len(slots) and slots[slot] != ceiling:
            slot += 1
        places.append(slot)
    return places


def _solve(
    start: tuple[Operation, ...],
    precedence: _Precedence,
    suspensions: Suspensions,
    limits_ns: Sequence[float],
    slots: Sequence[int],
    time_limit_ns: int,
) -> tuple[Status, tuple[Operation, ...]]:
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    yes, no = model.new_constant(1), model.new_constant(0)
    # reached[o][t]: operation o is in slot t or a later one.
    reached = {each: [yes, *(model.new_bool_var("") for _ in slots[1:]), no] for each in start}
    rows = list(reached.values())
    used = [model.new_bool_var("") for _ in slots]
    for row, direct in zip(rows, precedence.waits, strict=True):
        for slot, (here, later) in enumerate(pairwise(row)):
            model.add_implication(later, here)
            model.add_bool_or(~here, later, used[slot])
            for earlier in direct:
                model.add_implication(rows[earlier][slot], here)
    for first, last, level in suspensions.spans:
        for slot in (slot for slot, ceiling in enumerate(slots) if ceiling > level):
            # A span passes through a slot of a lower ceiling only if that is empty, and ends in none.
            model.add_bool_or(reached[first][slot + 1], ~reached[last][slot], ~used[slot])
            for end in (first, last):
                model.add_implication(reached[end][slot], reached[end][slot + 1])

    # The ceiling under which an operation runs in any order. It follows from the above, but stating it gives
    # the solver its lower bound at once.
    certain = {}
    for each, row in reached.items():
        levels = (span.level for span in suspensions.spans if precedence.overlap(span, each, each))
        certain[each] = min(levels, default=suspensions.level_count)
        for slot in (slot for slot, ceiling in enumerate(slots) if ceiling > certain[each]):
            model.add_implication(row[slot], row[slot + 1])

    times_ns, terms = suspensions.times_ns, []
    blocks = dict.fromkeys(start, no)
    for level, limit_ns in enumerate(limits_ns):
        blocking = [slot for slot, ceiling in enumerate(slots) if ceiling <= level]
        for each, row in reached.items() if level in slots else ():
            blocks[each] = yes if certain[each] <= level else model.new_bool_var("")
            model.add(blocks[each] == sum(row[slot] - row[slot + 1] for slot in blocking))
        model.add(sum(times_ns[each] * blocks[each] for each in start) <= int(limit_ns))
        terms += [round(_WEIGHT * min(1, times_ns[each] / max(1, limit_ns))) * blocks[each] for each in start]
    model.minimize(sum(terms))
    hints = _embed(suspensions.ceilings(start), slots)
    for row, hint in zip(rows, hints, strict=True):
        for slot in range(1, len(slots)):
            model.add_hint(row[slot], slot <= hint)
    for slot, variable in enumerate(used):
        model.add_hint(variable, slot in hints)

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = time_limit_ns / 1e9
    solver.parameters.num_workers = 1  # so that `plan` and `apply` find the same order
    solver.parameters.cp_model_probing_level = 0  # These two cost more time than they save.
    solver.parameters.symmetry_level = 0
    answer = solver.solve(model)
    if answer not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Status.NONE if answer == cp_model.INFEASIBLE else Status.UNKNOWN, start
    found = sorted(start, key=lambda each: sum(map(solver.value, reached[each])))
    return Status.OPTIMAL if answer == cp_model.OPTIMAL else Status.FEASIBLE, tuple(found)
