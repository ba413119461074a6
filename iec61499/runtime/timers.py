"""Timers on logical time.

Timers due at the same time run in the order in which they were set. That order is stored as a number that
counts only among the timers then pending for that time, so it follows from the state alone: a restored
replica numbers its timers just as one that never stopped.
"""

import heapq
from collections import OrderedDict
from collections.abc import Mapping
from typing import TypeAlias

Timer: TypeAlias = tuple[int, int, int]
"""When it is due, its order among those due then, and its period (0 if it does not repeat)."""

_NONE: Mapping[str, Timer] = {}


class Timers:
    def __init__(self) -> None:
        self.next_ns: int | None = None
        """When the earliest timer is due."""
        self.by_block: dict[str, dict[str, Timer]] = {}
        self._by_time: dict[int, OrderedDict[tuple[str, str], int]] = {}
        self._times: list[int] = []  # a heap; times whose timers were cancelled stay until they surface
        self._unsorted: set[int] = set()

    def of(self, block: str) -> Mapping[str, Timer]:
        return self.by_block.get(block, _NONE)

    def set(self, block: str, name: str, due_ns: int, period_ns: int, order: int | None = None) -> None:
        """Start or replace a timer. It goes last among those of its time, unless `order` is given."""
        self.cancel(block, name)
        if due_ns not in self._by_time:
            if len(self._times) > 2 * len(self._by_time) + 64:
                self._times = sorted(self._by_time)
            heapq.heappush(self._times, due_ns)
            self._by_time[due_ns] = OrderedDict()
            self.next_ns = self._times[0]
        if order is None:
            order = next(reversed(self._in_order(due_ns).values()), -1) + 1
        else:
            self._unsorted.add(due_ns)
        self._by_time[due_ns][block, name] = order
        self.by_block.setdefault(block, {})[name] = (due_ns, order, period_ns)

    def cancel(self, block: str, name: str) -> None:
        timers = self.by_block.get(block)
        if timers is None or name not in timers:
            return
        due_ns = timers.pop(name)[0]
        if not timers:
            del self.by_block[block]
        del self._by_time[due_ns][block, name]
        if not self._by_time[due_ns]:
            del self._by_time[due_ns]
            self._unsorted.discard(due_ns)
            self._find_next()

    def cancel_all(self, block: str) -> None:
        for name in list(self.of(block)):
            self.cancel(block, name)

    def expire(self, due_ns: int) -> tuple[str, str]:
        """Take the first timer due at that time, set it again if it repeats, and return block and name."""
        by_time = self._by_time
        due = self._in_order(due_ns) if self._unsorted else by_time[due_ns]
        block, name = key = next(iter(due))
        timers = self.by_block[block]
        period_ns = timers[name][2]
        again_ns = due_ns + period_ns
        if not period_ns:
            self.cancel(block, name)
        elif len(due) > 1 or again_ns in by_time:
            self.set(block, name, again_ns, period_ns)
        else:  # A cycle that is alone at both times, as most are, takes its entry along.
            due[key], timers[name], by_time[again_ns] = 0, (again_ns, 0, period_ns), by_time.pop(due_ns)
            heapq.heapreplace(self._times, again_ns)
            self._find_next()
        return key

    def _find_next(self) -> None:
        times = self._times
        while times and times[0] not in self._by_time:
            heapq.heappop(times)
        self.next_ns = times[0] if times else None

    def _in_order(self, due_ns: int) -> OrderedDict[tuple[str, str], int]:
        if due_ns in self._unsorted:
            self._unsorted.remove(due_ns)
            timers = sorted(self._by_time[due_ns].items(), key=lambda item: (item[1], item[0]))
            self._by_time[due_ns] = OrderedDict(timers)
        return self._by_time[due_ns]
