"""Runs the queue on paper: the order of every delivery that may follow from an entry.

An event that may or may not be emitted waits under a flag. Two waiting events whose flags cannot both be set
may change places, since at most one of them exists. That lets the branches of a decision meet again, and
lets a loop go round without passing the code behind its exit. No other event ever overtakes.
"""

from collections import deque
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

from iec61499.fusion.graph import Entry, Graph, Handling, Target

_SIZE = 128  # deliveries after which a region ends, as soon as few events wait
_SIZE_MAX = 4096
_UNROLLED_SIZE = 24  # a shorter loop is written out again
_FEW = 8


@dataclass(eq=False, slots=True)
class Flag:
    """Can only be set if the delivery of each step in `needs` had one of those outcomes."""

    needs: Mapping[int, frozenset[int]]


@dataclass(eq=False, slots=True)
class Waiting:
    """An event in the queue between the steps `born` and `gone`, if its flag is set or it has none."""

    target: Target
    flag: Flag | None
    order: int
    born: int
    closes_loop: bool = False
    gone: int = 1 << 30


@dataclass(slots=True)
class Deliver:
    """Deliver an event. `sets` gives the output event, and the outcomes, for which each new flag is set.

    The region returns at once on the outcomes in `stops`.
    """

    event: Waiting
    handling: Handling
    sets: list[tuple[Flag, str, frozenset[int]]] = field(default_factory=list)
    stops: Container[int] = ()


@dataclass(slots=True)
class Join:
    """Set a flag if any of the others is set."""

    flag: Flag
    others: Sequence[Flag]


@dataclass(slots=True)
class Require:
    """Return unless the flag is set."""

    flag: Flag


@dataclass(slots=True)
class Leave:
    """Put events in the engine's queue. If one of them exists, nothing else waits."""

    events: Sequence[Waiting]


Step: TypeAlias = Deliver | Join | Require | Leave


def _excludes(one: Waiting, other: Waiting) -> bool:
    if one.flag is None or other.flag is None:
        return False
    needs = other.flag.needs
    return any(step in needs and needs[step].isdisjoint(own) for step, own in one.flag.needs.items())


class Schedule:
    """The steps of one region. It ends early where the queue would hold one of the `known` entries."""

    def __init__(self, graph: Graph, entry: Entry, known: Container[Entry]) -> None:
        self.steps: list[Step] = []
        self.events: list[Waiting] = []
        self.exits: list[Entry] = []
        """What the region is likely to leave in the queue."""
        self._graph, self._entry, self._known = graph, entry, known
        self._size = 0
        self._queue = deque(self._wait(target, None, order) for order, target in enumerate(entry))
        while self._queue and self._advance():
            pass
        if self._queue:
            self._leave(list(self._queue))

    def _advance(self) -> bool:
        """Take one step, unless the region should end here."""
        queue = self._queue
        if self._size >= _SIZE_MAX or len(self.events) > len(self._entry) + 4 * _SIZE_MAX:
            return False
        if len(queue) <= _FEW:
            if (flag := queue[0].flag) and all(event.flag is flag for event in queue):
                self.steps.append(Require(flag))
                self._queue = queue = deque(self._certain(event) for event in queue)
            if self._size >= _SIZE:
                return False
            if self._size and not any(event.flag for event in queue):
                content = tuple(event.target for event in queue)
                if content == self._entry and self._size < _UNROLLED_SIZE:
                    for event in queue:
                        event.closes_loop = False
                elif content in self._known:
                    return False
        ready = [queue[0]]
        if queue[0].flag:
            front = list(islice(queue, _FEW))
            ready = [e for at, e in enumerate(front) if all(_excludes(e, ahead) for ahead in front[:at])]
            if self._part_with_loop(ready):
                return True
        ready = [event for event in ready if not event.closes_loop]
        if not ready:
            return False
        first = min(ready, key=lambda event: self._graph.rank[event.target])
        same = [event for event in ready if event.target == first.target]
        if same[1:]:
            self._join(same)
        else:
            self._deliver(first)
        return True

    def _part_with_loop(self, ready: Sequence[Waiting]) -> bool:
        """If a loop either goes round or goes on, follow one way and leave the other to the engine."""
        for event in ready if len(self._queue) <= _FEW else ():
            others = [other for other in self._queue if other is not event]
            if event.closes_loop and all(_excludes(event, other) for other in others):
                goes_round = (event.target,) == self._entry and self._size < _UNROLLED_SIZE
                self._leave(others if goes_round else [event])
                return True
        return False

    def _deliver(self, event: Waiting) -> None:
        graph, queue, now = self._graph, self._queue, len(self.steps)
        queue.remove(event)
        event.gone = now
        self._size += 1
        handling, fans = graph.handling(event.target), graph.blocks[event.target[0]].fans
        step = Deliver(event, handling)
        self.steps.append(step)
        outputs = [(name, outcomes) for name, outcomes in handling.outputs if name in fans]
        going_on = frozenset(range(handling.outcome_count))
        if outputs and handling.body and not queue and event.flag is None:
            step.stops = going_on.difference(*(outcomes for _, outcomes in outputs))
            going_on -= step.stops
        flags = {going_on: event.flag}
        rank = graph.rank
        for name, outcomes in outputs:
            if outcomes not in flags:
                flags[outcomes] = flag = Flag({**(event.flag.needs if event.flag else {}), now: outcomes})
                step.sets.append((flag, name, outcomes))
            for target in fans[name]:
                queue.append(self._wait(target, flags[outcomes], len(self.events)))
                queue[-1].closes_loop = rank[target] <= rank[event.target]

    def _join(self, events: Sequence[Waiting]) -> None:
        """Make one event of several to the same input, which could all go first."""
        flags = [event.flag for event in events if event.flag]
        needs = {
            step: frozenset[int]().union(*(flag.needs[step] for flag in flags))
            for step in flags[0].needs
            if all(step in flag.needs for flag in flags)
        }
        self.steps.append(Join(joined := Flag(needs), flags))
        for event in events:
            self._queue.remove(event)
            event.gone = len(self.steps) - 1
        self._queue.appendleft(self._wait(events[0].target, joined, -len(self.steps)))

    def _leave(self, events: Sequence[Waiting]) -> None:
        self.steps.append(Leave(events))
        for event in events:
            self._queue.remove(event)
            event.gone = len(self.steps) - 1
        if len(events) <= _FEW:
            self.exits += [tuple(e.target for e in events if not _excludes(e, each)) for each in events]

    def _wait(self, target: Target, flag: Flag | None, order: int) -> Waiting:
        self.events.append(event := Waiting(target, flag, order, len(self.steps) - 1))
        return event

    def _certain(self, event: Waiting) -> Waiting:
        event.gone = len(self.steps) - 1
        successor = self._wait(event.target, None, event.order)
        successor.closes_loop = event.closes_loop
        return successor
