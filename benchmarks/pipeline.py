"""The system that the benchmarks of replication run: a source, a replicated counter, and a voted output."""

import os
import signal
import tempfile
import time
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import tercet

TYPES = Path(__file__).with_name("types")
PERIOD_NS = 5_000_000
WARM_UP = 100
"""Events at the start of a run that are left out of its timing."""
SILENCE_MAX_NS = 1_000_000_000
"""Outputs that stop for longer before a run ends count as lost."""


class Sample(NamedTuple):
    number: int
    sent_ns: int
    arrived_ns: int
    tag_ns: int = 0

    @property
    def latency_ns(self) -> int:
        return self.arrived_ns - self.sent_ns


def latencies(samples: Sequence[Sample]) -> list[int]:
    return [sample.latency_ns for sample in samples[WARM_UP:]]


def worst_ns(samples: Sequence[Sample], start_ns: int, end_ns: int) -> int:
    """The longest delay among the events that were on their way between two moments.

    If the source itself stood still throughout, it is the wait for the next output.
    """
    later = [sample for sample in samples if sample.arrived_ns >= start_ns]
    return max((s.latency_ns for s in later if s.sent_ns <= end_ns), default=later[0].arrived_ns - start_ns)


def wait_until(condition: Callable[[], object], limit_s: float = 120) -> None:
    deadline_s = time.monotonic() + limit_s
    while not condition():
        if time.monotonic() > deadline_s:
            raise TimeoutError("the system under test did not get there")
        time.sleep(0.05)


@dataclass
class Pipeline:
    period_ns: int = PERIOD_NS
    replicas: int = 3
    extend: Callable[[tercet.System], list[str]] = lambda system: []
    """Adds to the system, and names the further blocks that are to be replicated."""
    samples: list[Sample] = field(default_factory=list)
    """Filled when a run ends."""

    @property
    def devices(self) -> list[str]:
        return [f"plc_{number}" for number in range(self.replicas)]

    def system(self) -> tercet.System:
        system = tercet.System("benchmark", libraries=[TYPES])
        system.add_block("clock", "E_CYCLE", DT=f"T#{self.period_ns}ns")
        system.add_block("stamp", "Stamp")
        system.add_block("count", "COUNT")
        system.add_block("record", "Record", FILE=f"'{self._file}'")
        for pair in (
            "START.COLD clock.START",
            "clock.EO stamp.REQ",
            "stamp.CNF count.REQ",
            "count.CNF record.REQ",
        ):
            system.connect_event(*pair.split())
        for pair in ("stamp.SENT count.IN", "count.OUT record.SENT", "count.N record.N"):
            system.connect_data(*pair.split())
        system.add_group("input", blocks=["clock", "stamp"], on=["sensor"])
        system.add_group("logic", blocks=["count", *self.extend(system)], on=self.devices)
        system.add_group("output", blocks=["record"], on=["panel"])
        return system

    @contextmanager
    def run(self) -> Iterator[tercet.RunningSystem]:
        """Raises AssertionError at the end if any output was lost, repeated or wrong."""
        with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
            self._file = Path(folder, "samples")
            started_ns = time.monotonic_ns()
            with tercet.start(self.system(), log=log) as running:
                wait_until(lambda: is_whole(running))
                yield running
                ended_ns = time.monotonic_ns()
            self.samples = read_samples(self._file.read_bytes(), 4)
            numbers = [sample.number for sample in self.samples]
            silence_ns = ended_ns - (self.samples[-1].arrived_ns if self.samples else started_ns)
            if numbers != list(range(1, len(numbers) + 1)) or silence_ns > self.period_ns + SILENCE_MAX_NS:
                raise AssertionError(
                    f"outputs were lost, repeated or wrong\n{Path(folder, 'log').read_text()}"
                )


def read_samples(recorded: bytes, width: int) -> list[Sample]:
    numbers = array("q", recorded)
    return [Sample(*numbers[start : start + width]) for start in range(0, len(numbers), width)]


def is_whole(running: tercet.RunningSystem) -> bool:
    return all(
        each["state"] == "active" for group in running.status()["groups"] for each in group["replicas"]
    )


def pids(running: tercet.RunningSystem) -> dict[str, int]:
    return {device["name"]: device["pid"] for device in running.status()["devices"]}


def kill(pid: int) -> int:
    """Return the moment."""
    os.kill(pid, signal.SIGKILL)
    return time.monotonic_ns()


def memory_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def cpu_ns(pid: int) -> int:
    """Of all its threads."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))
