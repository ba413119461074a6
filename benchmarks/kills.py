"""Kills each replica of a counter in turn, and compares the delays around each kill with undisturbed ones.

The short window shows the kill itself. The long one also holds the start of the new process, on the same
cores, and its rejoin. The run fails if any output is lost, repeated or wrong.
"""

import time
from statistics import median

from benchmarks import raft
from benchmarks.harness import Options, Row, duration
from benchmarks.pipeline import Pipeline, is_whole, kill, pids, wait_until, worst_ns
from benchmarks.plots import draw_distributions

WINDOWS_NS = (100_000_000, 1_000_000_000)


def measure(options: Options) -> list[Row]:
    count, longest_s = 3 if options.quick else 100, max(WINDOWS_NS) / 1e9
    pipeline, calm, kills = Pipeline(), [], []
    with pipeline.run() as running:
        for number in range(count):
            victim = pids(running)[pipeline.devices[number % pipeline.replicas]]
            time.sleep(0.1)
            calm.append(time.monotonic_ns())
            time.sleep(longest_s + 0.01)
            kills.append(kill(victim))
            time.sleep(longest_s + 0.01)
            wait_until(lambda: is_whole(running))

    rows = [Row(f"Outputs lost, repeated or wrong over {count} kills", f"0 of {len(pipeline.samples):,}")]
    series = {}
    for window_ns, at_most in zip(WINDOWS_NS, (2, None), strict=True):
        before, after = (
            [worst_ns(pipeline.samples, t, t + window_ns) for t in times] for times in (calm, kills)
        )
        span = duration(window_ns)
        series |= {f"{span} after a kill": after, f"{span} with no fault": before}
        ours = f"{duration(median(after))} (worst of all: {duration(max(after))})"
        peer = f"no fault: {duration(median(before))} ({duration(max(before))})"
        rows.append(
            Row(
                f"Worst delay within {span} of a SIGKILL, median",
                ours,
                peer,
                median(after) / median(before),
                at_most,
            )
        )
    if raft.IS_INSTALLED:
        series["PySyncObj, leader killed"] = theirs = [
            raft.run_raft(20)[1] for _ in range(1 if options.quick else 7)
        ]
        mine = median(series[f"{duration(WINDOWS_NS[0])} after a kill"])
        peer = f"PySyncObj, leader killed: {duration(median(theirs))}"
        rows.append(Row("Worst delay at a SIGKILL, median", duration(mine), peer, mine / median(theirs)))
    if options.plots:
        draw_distributions(options.plots / "kills.png", "The worst delay in each window", series)
    return rows
