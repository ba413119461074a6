"""When a device that has ended is started again."""

import signal
from dataclasses import dataclass

FIRST_DELAY_S = 0.1
FAILURES_MAX = 5
QUARANTINE_S = 300.0
STABLE_S = 30.0


@dataclass
class RestartPolicy:
    """The delay doubles while failures follow each other, and after too many the device is quarantined."""

    failures: int = 0

    @property
    def is_quarantined(self) -> bool:
        return self.failures >= FAILURES_MAX

    def delay_s(self, status: int, lived_s: float, was_active: bool) -> float:
        """A device that did its work until it was killed, or for a good while, has not kept failing."""
        was_ended = status in (0, -signal.SIGKILL, -signal.SIGTERM)
        if lived_s >= STABLE_S or (was_active and was_ended):
            self.failures = 0
        self.failures += 1
        return QUARANTINE_S if self.is_quarantined else FIRST_DELAY_S * 2.0 ** (self.failures - 1)
