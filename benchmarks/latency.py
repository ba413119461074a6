"""From a source to its voted output, at 200 events a second. Tercet and the relay take turns."""

from benchmarks import raft
from benchmarks.harness import Options, Row, duration, quantile
from benchmarks.pipeline import PERIOD_NS, Pipeline, latencies
from benchmarks.plots import draw_distributions
from benchmarks.relay import run_relay


def measure(options: Options) -> list[Row]:
    rounds, seconds = (1, 2) if options.quick else (12, 3)
    ours: list[int] = []
    relay: list[int] = []
    for _ in range(rounds):
        relay += latencies(run_relay(PERIOD_NS, seconds))
        pipeline = Pipeline()
        with pipeline.run() as running:
            running.wait(f"{seconds}s")
        ours += latencies(pipeline.samples)
    series = {"Tercet": ours, "bare pyzmq relay": relay}
    if raft.IS_INSTALLED:
        series["PySyncObj"] = raft.run_raft(1000)[0]
    if options.plots:
        draw_distributions(options.plots / "latency.png", "Source to voted output", series)

    def row(name: str, share: float, peer: str, at_most: float | None) -> Row:
        mine, theirs = quantile(ours, share), quantile(series[peer], share)
        work = f"Source to voted output, 3 replicas, {name}"
        return Row(work, duration(mine), f"{peer}: {duration(theirs)}", mine / theirs, at_most)

    rows = [row("median", 0.5, "bare pyzmq relay", 1.5), row("p99", 0.99, "bare pyzmq relay", 2)]
    return [*rows, row("median", 0.5, "PySyncObj", None)] if raft.IS_INSTALLED else rows
