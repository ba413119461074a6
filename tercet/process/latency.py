"""How long after their tags the chains of each group ran on this device.

A chain costs one subtraction and one append, in the sequencer. The adding up is among the loop's chores.
"""

from collections import deque
from collections.abc import Mapping

from replication.lifecycle import State
from replication.replica import Replica

WINDOW_NS = 1_000_000_000


class Latency:
    """Of one replica. What it replays in order to rejoin is not counted."""

    def __init__(self) -> None:
        self._count = self._sum_ns = 0
        self._was_active = False
        self._recent: deque[tuple[int, int, int, int]] = deque()
        """For each collection within the window: its time, and the count, sum and maximum of its delays."""

    def collect(self, now_ns: int, delays_ns: deque[int], is_active: bool) -> None:
        if delays_ns and is_active and self._was_active:
            count, sum_ns = len(delays_ns), sum(delays_ns)
            self._count += count
            self._sum_ns += sum_ns
            self._recent.append((now_ns, count, sum_ns, max(delays_ns)))
        delays_ns.clear()
        self._was_active = is_active
        while self._recent and self._recent[0][0] <= now_ns - WINDOW_NS:
            self._recent.popleft()

    def status(self) -> dict[str, int | None]:
        """`count` and `sum_ns` are since the start; the others of the last second, if a chain ran in it."""
        count = sum(each[1] for each in self._recent)
        return {
            "count": self._count,
            "sum_ns": self._sum_ns,
            "mean_ns": sum(each[2] for each in self._recent) // count if count else None,
            "max_ns": max((each[3] for each in self._recent), default=None),
        }


class Latencies:
    def __init__(self) -> None:
        self._groups: dict[str, Latency] = {}

    def collect(self, now_ns: int, replicas: Mapping[str, Replica]) -> None:
        self._groups = {name: self._groups.get(name) or Latency() for name in replicas}
        for name, replica in replicas.items():
            self._groups[name].collect(now_ns, replica.context.delays_ns, replica.state is State.ACTIVE)

    def status(self, group: str) -> dict[str, int | None]:
        return (self._groups.get(group) or Latency()).status()
