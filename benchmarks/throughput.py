"""Voted events a second, from a source that is held back only by its receivers."""

from collections.abc import Sequence
from statistics import median

from benchmarks.harness import Options, Row
from benchmarks.pipeline import Pipeline, Sample, memory_bytes, pids
from benchmarks.relay import run_relay


def _rate(samples: Sequence[Sample]) -> float:
    steady = samples[len(samples) // 5 :]
    return (len(steady) - 1) * 1e9 / (steady[-1].arrived_ns - steady[0].arrived_ns)


def measure(options: Options) -> list[Row]:
    rounds, seconds = (1, 1) if options.quick else (3, 4)
    ours, relay = [], []
    for _ in range(rounds):
        relay.append(_rate(run_relay(0, 2 * seconds)))
        pipeline, sizes = Pipeline(period_ns=1_000), []
        with pipeline.run() as running:
            # The output's device is left out, because the probe on it keeps every sample.
            watched = [pid for device, pid in pids(running).items() if device != "panel"]
            for _ in range(2):
                running.wait(f"{seconds}s")
                sizes.append(max(map(memory_bytes, watched)) / 2**20)
        ours.append(_rate(pipeline.samples))
    mine, theirs = median(ours), median(relay)
    return [
        Row(
            "Sustained voted events a second",
            f"{mine:,.0f}",
            f"relay: {theirs:,.0f}",
            mine / theirs,
            at_least=0.5,
        ),
        Row(
            "Largest device, saturated, at the end",
            f"{sizes[1]:.1f} MiB",
            f"half way: {sizes[0]:.1f} MiB",
            sizes[1] / sizes[0],
            1.1,
        ),
    ]
