"""Equation 18 on CP-SAT: the order of operations with the least weighted blocking.

The paper gives each operation a start time. But blocking depends only on the ceiling under which an operation
runs, so here each is put in a slot, and each slot has a fixed ceiling. The slots rise to the highest ceiling
and fall again, once for each peak that any order can have, so every order fits. With a variable for "in this
slot or later", dependencies and suspensions are all implications, whose linear relaxation is nearly exact.
That is why the solver proves its answer in seconds. Within a slot, any valid order is as good as another.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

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
        waits = direct_waits(start, dependencies)
        slots, fits_all = _slots(suspensions, _peaks_max(start, waits, suspensions.spans), len(start))
        if slots:
            status, found = _solve(start, waits, suspensions, limits_ns, slots, time_limit_ns)
        if not fits_all:
            status = Status.UNKNOWN
    costs = {each: objective(suspensions.blocking_ns(each), limits_ns) for each in (start, found)}
    best = min(costs, key=costs.__getitem__)
    return Solution(
        Status.FEASIBLE if status is Status.UNKNOWN and costs[best] < float("inf") else status, best
    )


def _peaks_max(sequence: Sequence[Operation], waits: Sequence[Sequence[int]], spans: Sequence[Span]) -> int:
    """A peak holds whole spans. Two that must overlap share one, and one that overlaps a higher is in none."""
    masks: list[int] = []
    for place, direct in enumerate(waits):
        masks.append(1 << place)
        for earlier in direct:
            masks[place] |= masks[earlier]
    bits = {operation: 1 << place for place, operation in enumerate(sequence)}
    upto = dict(zip(sequence, masks, strict=True))
    ends = [(bits[span.first], upto[span.last]) for span in spans]
    equal, covered = [], set()
    for a, (first, before) in enumerate(ends):
        for b, (other_first, other_before) in enumerate(ends):
            if first & other_before and other_first & before:
                if spans[a].level == spans[b].level:
                    equal.append((str(a), str(b)))
                elif spans[a].level > spans[b].level:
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
    waits: Sequence[Sequence[int]],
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
    for row, direct in zip(rows, waits, strict=True):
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

    times_ns: Mapping[Operation, int] = suspensions.times_ns
    inside = {each: [here - later for here, later in pairwise(row)] for each, row in reached.items()}
    terms = []
    for level, limit_ns in enumerate(limits_ns):
        blocking = [slot for slot, ceiling in enumerate(slots) if ceiling <= level]
        blocks = {each: sum(inside[each][slot] for slot in blocking) for each in start}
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
    solver.parameters.linearization_level = 2
    answer = solver.solve(model)
    if answer not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Status.NONE if answer == cp_model.INFEASIBLE else Status.UNKNOWN, start
    found = sorted(start, key=lambda each: sum(map(solver.value, reached[each])))
    return Status.OPTIMAL if answer == cp_model.OPTIMAL else Status.FEASIBLE, tuple(found)
