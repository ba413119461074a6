"""What the benchmarks share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

# Each has `measure(options) -> list[Row]`.
MODULES = (
    "latency",
    "kills",
    "stalls",
    "throughput",
    "updates",
    "chains",
    "cycle",
    "pid",
    "growth",
    "loading",
)


@dataclass(frozen=True)
class Options:
    forte: dict[str, Path] = field(default_factory=dict)
    """FORTE binaries by version: "2.0.1" and "develop". Either may be missing."""
    quick: bool = False
    """A short run, which shows that the benchmark works, and whose figures mean little."""
    plots: Path | None = None
    """The folder for plots, if they are wanted."""


@dataclass(frozen=True)
class Row:
    work: str
    tercet: str
    peer: str = ""
    ratio: float | None = None
    at_most: float | None = None
    at_least: float | None = None

    @property
    def is_met(self) -> bool | None:
        if self.ratio is None or (self.at_most is None and self.at_least is None):
            return None
        return (self.at_least or 0) <= self.ratio <= (float("inf") if self.at_most is None else self.at_most)


def quantile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def duration(time_ns: float) -> str:
    for unit, size_ns in (("s", 1e9), ("ms", 1e6), ("µs", 1e3)):
        if time_ns >= 0.9995 * size_ns:
            return f"{time_ns / size_ns:.3g} {unit}"
    return f"{time_ns:.3g} ns"
