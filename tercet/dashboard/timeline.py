"""The events of a system: the incidents that its devices report, and what shows only between two reports."""

from dataclasses import dataclass
from typing import Any

Report = dict[str, Any]

EVENTS_MAX = 200
REMEMBERED_MAX = 4096
MERGE_S = 2.0
"""Devices that say the same within this time make one event."""

_LEVELS = {
    "fault": {"down", "stopped", "no_quorum", "lost", "silenced", "outvoted", "cold_start", "mismatch"},
    "repair": {"up", "running", "rejoined", "present", "quorum", "resumed"},
    "update": {"updated", "adopted"},
}
"""Every other kind is a warning."""


@dataclass
class Event:
    time_s: float
    kind: str
    level: str
    devices: list[str]
    group: str
    message: str


class Timeline:
    def __init__(self) -> None:
        self.events: list[Event] = []
        """The oldest first."""
        self._seen: dict[tuple[Any, ...], None] = {}
        self._devices: dict[str, dict[str, Any]] = {}
        self._was_running: bool | None = None

    def add(self, report: Report | None, now_s: float) -> None:
        """None says that the system does not run."""
        if self._was_running is not None and self._was_running != (report is not None):
            news = ("running", "the system runs") if report else ("stopped", "the system no longer answers")
            self._note(now_s, "", "", *news)
        self._was_running = report is not None
        before, self._devices = self._devices, {}
        for device in report["devices"] if report else ():
            self._compare(before.get(device["name"]), device, now_s)
        for incident in report["incidents"] if report else ():
            self._take(incident)
        self.events.sort(key=lambda event: event.time_s)
        del self.events[:-EVENTS_MAX]

    def _compare(self, before: dict[str, Any] | None, device: dict[str, Any], now_s: float) -> None:
        """`before` holds the pid that last answered, and whether it answered the last time."""
        name, answers = device["name"], device["answers"]
        if before is None:
            if answers:
                self._devices[name] = device
            return
        self._devices[name] = device if answers else {**before, "answers": False}
        is_replaced = device["pid"] != before["pid"]
        if before["answers"] and (is_replaced or not answers):
            has_ended = is_replaced and (device["pid"] or "quarantined" in device)
            self._note(now_s, name, "", "down", "its process has ended" if has_ended else "does not answer")
        if answers and (is_replaced or not before["answers"]):
            how = f"has restarted, as process {device['pid']}" if is_replaced else "answers again"
            self._note(now_s, name, "", "up", how)

    def _take(self, incident: dict[str, Any]) -> None:
        time_ns, *said = key = tuple(incident[k] for k in ("time_ns", "device", "group", "kind", "message"))
        if key not in self._seen:
            self._seen[key] = None
            self._note(time_ns / 1e9, *said)
            if len(self._seen) > REMEMBERED_MAX:
                del self._seen[next(iter(self._seen))]

    def _note(self, time_s: float, device: str, group: str, kind: str, message: str) -> None:
        for event in reversed(self.events):
            is_same = (event.kind, event.group, event.message) == (kind, group, message)
            if is_same and device and device not in event.devices and abs(time_s - event.time_s) < MERGE_S:
                event.devices.append(device)
                return
        level = next((level for level, kinds in _LEVELS.items() if kind in kinds), "warning")
        self.events.append(Event(time_s, kind, level, [device] if device else [], group, message))
