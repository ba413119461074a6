"""How late the ticks of a 1 ms E_CYCLE run, beside a loop that only sleeps."""

import tempfile
import time
from pathlib import Path

import tercet
from benchmarks.harness import Options, Row, duration, quantile
from benchmarks.pipeline import TYPES, WARM_UP, read_samples

PERIOD_NS = 1_000_000


def _sleep_loop(ticks: int) -> list[int]:
    lateness, start_ns = [], time.monotonic_ns()
    for due_ns in range(start_ns + PERIOD_NS, start_ns + ticks * PERIOD_NS, PERIOD_NS):
        time.sleep(max(0, due_ns - time.monotonic_ns()) / 1e9)
        lateness.append(time.monotonic_ns() - due_ns)
    return lateness


def _device(seconds: int) -> tuple[list[int], int]:
    """The lateness of each tick, and how far the last tag is from start + n * DT."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "samples")
        system = tercet.System("cycle", libraries=[TYPES])
        system.add_block("clock", "E_CYCLE", DT="T#1ms")
        system.add_block("record", "Record", FILE=f"'{file}'")
        system.connect_event("START.COLD", "clock.START")
        system.connect_event("clock.EO", "record.REQ")
        with tercet.start(system) as running:
            offset_ns = -min(time.monotonic_ns() - time.time_ns() for _ in range(100))
            running.wait(f"{seconds}s")
        samples = read_samples(file.read_bytes(), 4)[WARM_UP:]
    drift_ns = samples[-1].tag_ns - samples[0].tag_ns - (len(samples) - 1) * PERIOD_NS
    return [sample.arrived_ns + offset_ns - sample.tag_ns for sample in samples], drift_ns


def measure(options: Options) -> list[Row]:
    rounds, seconds = (1, 1) if options.quick else (5, 3)
    ours, loop, drift_ns = [], [], 0
    for _ in range(rounds):
        loop += _sleep_loop(1000 * seconds)
        lateness, drifted_ns = _device(seconds)
        ours += lateness
        drift_ns += abs(drifted_ns)
    rows = []
    for name, share in (("median", 0.5), ("p99", 0.99)):
        mine, theirs = quantile(ours, share), quantile(loop, share)
        rows.append(
            Row(
                f"1 ms E_CYCLE, lateness, {name}",
                duration(mine),
                f"sleep loop: {duration(theirs)}",
                mine / theirs,
                1,
            )
        )
    return [*rows, Row(f"1 ms E_CYCLE, drift over {len(ours):,} ticks", duration(drift_ns))]
