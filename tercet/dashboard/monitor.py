"""Asks a system for its status at a fixed rate, and keeps ready what viewers are sent."""

import json
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from iec61499.errors import ModelError
from tercet.dashboard import metrics
from tercet.dashboard.history import WINDOW_S, History
from tercet.dashboard.tally import Tally
from tercet.dashboard.timeline import Report, Timeline
from tercet.dashboard.view import describe
from tercet.logs import log

FORMAT_VERSION = 1
PERIOD_S = 0.5


class Monitor:
    """`read` gives a status report, or raises ModelError. Other threads use only the three attributes."""

    def __init__(self, read: Callable[[], Report]) -> None:
        self.report: Report | None = None
        self.view_json = b""
        self.metrics_text = b""
        self._read = read
        self._history, self._timeline, self._tally = History(), Timeline(), Tally()
        self._last: Report | None = None
        self._problem = ""
        # The plots must not fold over when the host's clock is set.
        self._epoch_s = time.time() - time.monotonic()

    def run(self, stopping: threading.Event) -> None:
        due_s = time.monotonic() + PERIOD_S
        while not stopping.wait(max(0, due_s - time.monotonic())):
            due_s = time.monotonic() + PERIOD_S
            self.poll()

    def poll(self) -> None:
        now_s = self._epoch_s + time.monotonic()
        try:
            report, problem = self._read(), ""
        except ModelError as error:
            report, problem = None, "; ".join(each.message for each in error.problems)
        except OSError as error:
            report, problem = None, f"cannot ask the devices: {error}"
        if problem and problem != self._problem:
            log(time.time_ns(), problem)
        self._problem, self._last = problem, report or self._last
        self._history.add(report, now_s)
        self._timeline.add(report, now_s)
        self.report = report
        if report:
            self._tally.add(report)
        self.metrics_text = metrics.render(report, now_s, self._tally.misses)
        self.view_json = json.dumps(self._view(now_s), separators=(",", ":")).encode()

    def _view(self, now_s: float) -> dict[str, Any]:
        view = describe(self._last, self._history) if self._last else {"groups": [], "clocks": []}
        if self._problem:
            view |= {"level": "fault", "headline": "The system does not answer", "detail": self._problem}
        return {
            **view,
            "format": FORMAT_VERSION,
            "time_s": now_s,
            "window_s": WINDOW_S,
            "is_running": not self._problem,
            "events": [asdict(event) for event in self._timeline.events],
        }
