"""Counts deadline misses from poll to poll, so that the total never jumps or falls.

A status report gives the count of the replica that completes a quorum now. When a quick replica is lost, that
is a slow one, with all that it missed while nobody waited for it.
"""

from collections import Counter
from typing import Any

from tercet.dashboard.timeline import Report
from tercet.timing.misses import sum_up


class Tally:
    def __init__(self) -> None:
        self.misses: Counter[str] = Counter()
        """By task: the total of the group in which it is highest."""
        self._totals: Counter[tuple[str, str]] = Counter()
        self._counts: dict[tuple[str, str, str], tuple[object, int]] = {}
        """By group, device and task: the process that last answered, and its count."""

    def add(self, report: Report) -> None:
        pids = {device["name"]: device["pid"] for device in report["devices"]}
        groups = [
            {**group, "replicas": [self._since(group["name"], each, pids) for each in group["replicas"]]}
            for group in report["groups"]
        ]
        for task in (task for group in groups for task in sum_up([group])):
            name, key = task["name"], (task["group"], task["name"])
            self._totals[key] += task["misses"]
            self.misses[name] = max(self.misses[name], self._totals[key])
        placed = {(group["name"], each["device"]) for group in groups for each in group["replicas"]}
        self._counts = {key: count for key, count in self._counts.items() if key[:2] in placed}

    def _since(self, group: str, replica: dict[str, Any], pids: dict[str, object]) -> dict[str, Any]:
        """A replica's counts since it last answered."""
        device, tasks = replica["device"], {}
        for task, count in replica.get("tasks", {}).items():
            pid, before = self._counts.get((group, device, task), (None, 0))
            has_run_on = pid == pids[device] and before <= count["misses"]
            tasks[task] = {**count, "misses": count["misses"] - (before if has_run_on else 0)}
            self._counts[group, device, task] = (pids[device], count["misses"])
        return {"device": device, "tasks": tasks}
