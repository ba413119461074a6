"""The last minutes of each replica's state and of each group's latency."""

from collections import deque
from typing import Any

from tercet.dashboard.timeline import Report

WINDOW_S = 300.0


class History:
    def __init__(self) -> None:
        self.spans: dict[tuple[str, str], deque[tuple[float, str | None]]] = {}
        """By group and device: when each state began. None stands for a system that does not run."""
        self.latency: dict[str, deque[tuple[float, int | None, int | None]]] = {}
        """By group: a time, and the mean and the maximum in the second before it."""

    def add(self, report: Report | None, now_s: float) -> None:
        if report is None:
            states: dict[tuple[str, str], str | None] = dict.fromkeys(self.spans)
            latency: dict[str, tuple[int | None, int | None]] = dict.fromkeys(self.latency, (None, None))
        else:
            groups = report["groups"]
            states = {(g["name"], each["device"]): each["state"] for g in groups for each in g["replicas"]}
            latency = {g["name"]: (_of_quorum(g, "mean_ns"), _of_quorum(g, "max_ns")) for g in groups}
        self.spans = {key: self.spans.get(key, deque()) for key in states}
        self.latency = {name: self.latency.get(name, deque()) for name in latency}
        for key, spans in self.spans.items():
            if not spans or spans[-1][1] != states[key]:
                spans.append((round(now_s, 2), states[key]))
            while len(spans) > 1 and spans[1][0] < now_s - WINDOW_S:
                spans.popleft()
        for name, points in self.latency.items():
            points.append((round(now_s, 2), *latency[name]))
            while points[0][0] < now_s - WINDOW_S:
                points.popleft()


def _of_quorum(group: dict[str, Any], key: str) -> int | None:
    """A voter goes on when it has a quorum, so a group is as fast as the replica that completes one."""
    measured = (replica.get("latency", {}).get(key) for replica in group["replicas"])
    values: list[int] = sorted(value for value in measured if value is not None)
    quorum: int = group["quorum"] or 1
    return values[quorum - 1] if len(values) >= quorum else None
