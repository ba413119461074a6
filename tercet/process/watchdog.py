"""Stops a Python block that never returns.

The engine's own watchdog counts steps, which it cannot do inside a user's Python. This one counts the
processor time of one turn of the loop, so a device that is paused or waits on a full pipe does not trip it.
"""

import signal
from types import FrameType

from iec61499.block import Block

BUSY_MAX_S = 10


class Watchdog:
    def __init__(self) -> None:
        self.is_fed = True
        self._busy_s = 0
        signal.signal(signal.SIGVTALRM, self._look)
        signal.setitimer(signal.ITIMER_VIRTUAL, 1, 1)

    def _look(self, number: int, frame: FrameType | None) -> None:
        self._busy_s = 0 if self.is_fed else self._busy_s + 1
        self.is_fed = False
        while frame is not None and self._busy_s >= BUSY_MAX_S:
            if isinstance(frame.f_locals.get("self"), Block):
                raise TimeoutError(f"the watchdog stopped it after {BUSY_MAX_S} s of computing")
            frame = frame.f_back
