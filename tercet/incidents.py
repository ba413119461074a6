"""What a device reports: faults, repairs and updates."""

from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

INCIDENTS_MAX = 200
BURST_MAX = 10
"""Incidents of one kind and group that are passed on in a second; the rest are only counted."""


class Incident(NamedTuple):
    time_ns: int
    device: str
    group: str
    kind: str
    message: str

    def __str__(self) -> str:
        return f"{self.device}: " + (f"group {self.group}: " if self.group else "") + self.message


class Incidents:
    """Counts every incident and keeps the latest, without letting a flood of one kind hide the others."""

    def __init__(self, forward: Callable[[Incident], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.latest: deque[Incident] = deque(maxlen=INCIDENTS_MAX)
        self._forward = forward
        self._second = 0
        self._burst: Counter[tuple[str, str]] = Counter()

    def add(self, incident: Incident) -> None:
        self.counts[incident.kind] += 1
        if (second := incident.time_ns // 10**9) != self._second:
            self._second = second
            self._burst.clear()
        self._burst[incident.group, incident.kind] += 1
        if self._burst[incident.group, incident.kind] <= BURST_MAX:
            self.latest.append(incident)
            self._forward(incident)
