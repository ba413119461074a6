"""Device time: nanoseconds since 1970, from a clock that never steps."""

import time


def host_offset_ns() -> int:
    """What to add to the monotonic clock to get the host's present time of day."""
    return time.time_ns() - time.monotonic_ns()


class Clock:
    """Devices that are given the same offset on one host read exactly the same time."""

    def __init__(self, offset_ns: int) -> None:
        self._offset_ns = offset_ns

    def now_ns(self) -> int:
        return time.monotonic_ns() + self._offset_ns
