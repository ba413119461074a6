"""Estimates of another clock, and the way to a new offset without a step.

One exchange of timestamps puts the other clock's offset within half the round trip, however the delay is
split between the two directions. So each sample is an interval that holds the truth, and that widens as it
ages. The narrowest is the estimate. A sample that a newer one contradicts is from before a change, and is
forgotten.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Self

MILLION = 10**6
DRIFT_PPM = 100
"""How fast two clocks that run freely are taken to part."""
SAMPLES_MAX = 8
SLEW_NS = 10**9
"""How long a correction takes, unless that would be too fast."""


class Sample(NamedTuple):
    time_ns: int
    offset_ns: int
    """The other clock minus this one."""
    round_trip_ns: int

    @classmethod
    def of_exchange(cls, sent_ns: int, arrived_ns: int, answered_ns: int, returned_ns: int) -> Self:
        """The first and the last time are by this clock, and the other two by the other."""
        offset_ns = (arrived_ns - sent_ns + answered_ns - returned_ns) // 2
        return cls(returned_ns, offset_ns, max(0, returned_ns - sent_ns - (answered_ns - arrived_ns)))

    def error_ns(self, now_ns: int) -> int:
        return self.round_trip_ns // 2 + 1 + (now_ns - self.time_ns) * DRIFT_PPM // MILLION

    def agrees_with(self, other: "Sample", now_ns: int) -> bool:
        return abs(self.offset_ns - other.offset_ns) <= self.error_ns(now_ns) + other.error_ns(now_ns)

    def exceeds(self, bound_ns: int, now_ns: int) -> bool:
        """Whether the offset is beyond a bound for certain. A slow link alone never makes it so."""
        return abs(self.offset_ns) - self.error_ns(now_ns) > bound_ns


class Estimate:
    """The latest samples of one clock."""

    def __init__(self, age_max_ns: int) -> None:
        self._age_max_ns = age_max_ns
        self._samples: deque[Sample] = deque()

    def add(self, sample: Sample) -> None:
        kept = [each for each in self._samples if each.agrees_with(sample, sample.time_ns)]
        self._samples = deque([*kept, sample], SAMPLES_MAX)

    def best(self, now_ns: int) -> Sample | None:
        fresh = [each for each in self._samples if now_ns - each.time_ns <= self._age_max_ns]
        return min(fresh, key=lambda each: each.error_ns(now_ns), default=None)


def choose(samples: Sequence[Sample], now_ns: int, tolerance_ns: int) -> Sample | None:
    """Of one sample from each server, the most precise that most of them agree with, within a tolerance."""

    def support(sample: Sample) -> int:
        widened = sample._replace(round_trip_ns=sample.round_trip_ns + 2 * tolerance_ns)
        return sum(widened.agrees_with(other, now_ns) for other in samples)

    agreed = [sample for sample in samples if support(sample) > len(samples) // 2]
    return min(agreed, key=lambda each: each.error_ns(now_ns), default=None)


class Slew(NamedTuple):
    """An offset that moves at a steady rate, reaches its target at a time, and stays there."""

    target_ns: int
    until_ns: int = 0
    rate_ppm: int = 0

    def offset_ns(self, monotonic_ns: int) -> int:
        return self.target_ns - max(0, self.until_ns - monotonic_ns) * self.rate_ppm // MILLION

    def towards(self, target_ns: int, monotonic_ns: int, rate_max_ppm: int) -> "Slew":
        """The slew that takes over from this one, with the same offset at that moment."""
        gap_ns = target_ns - self.offset_ns(monotonic_ns)
        rate_ppm = min(rate_max_ppm, max(1, abs(gap_ns) * MILLION // SLEW_NS))
        if gap_ns < 0:
            return Slew(target_ns, monotonic_ns + -gap_ns * MILLION // rate_ppm, -rate_ppm)
        return Slew(target_ns, monotonic_ns - -gap_ns * MILLION // rate_ppm, rate_ppm)
