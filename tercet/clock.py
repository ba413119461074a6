"""Device time: nanoseconds since 1970, from a clock that never steps."""

import time
from typing import NamedTuple

from replication.clock import Slew

SLEW_PPM = 10_000


class Reference(NamedTuple):
    """The time that a clock is to follow, as an offset from the monotonic clock, and its source."""

    target_ns: int
    slew_ppm: int = SLEW_PPM
    source: str = "host"
    server: str | None = None
    fault: str = ""


def host_offset_ns() -> int:
    """What to add to the monotonic clock to get the host's present time of day."""
    # A reading in which the process was held up would be wrong by that long, so the quickest counts.
    readings = [(time.monotonic_ns(), time.time_ns(), time.monotonic_ns()) for _ in range(3)]
    before_ns, host_ns, after_ns = min(readings, key=lambda reading: reading[2] - reading[0])
    return host_ns - (before_ns + after_ns) // 2


class Clock:
    """Devices that are given the same slew on one host read exactly the same time."""

    def __init__(self, reference: Reference, slew: Slew | None = None) -> None:
        self.reference = reference
        self._take(slew or Slew(reference.target_ns))

    def now_ns(self) -> int:
        now_ns = time.monotonic_ns()
        return now_ns + (self._target_ns if now_ns >= self._until_ns else self.slew.offset_ns(now_ns))

    @property
    def offset_ns(self) -> int:
        return self.slew.offset_ns(time.monotonic_ns())

    def follow(self, reference: Reference) -> None:
        self.reference = reference
        if reference.target_ns != self.slew.target_ns:
            self._take(self.slew.towards(reference.target_ns, time.monotonic_ns(), reference.slew_ppm))

    def _take(self, slew: Slew) -> None:
        self.slew = slew
        self._target_ns, self._until_ns, _ = slew
