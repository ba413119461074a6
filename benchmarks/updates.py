"""What a rejoin and a one-block update cost a replicated group of 1,000 blocks."""

import time
from functools import partial
from statistics import median

import tercet
from benchmarks.harness import Options, Row, duration
from benchmarks.pipeline import Pipeline, is_whole, kill, latencies, pids, wait_until, worst_ns

BLOCKS = 1_000
ON_PATH = 10
"""How many of them each event runs through."""
SWITCH_WINDOW_NS = 50_000_000


def _add_counters(system: tercet.System, version: int) -> list[str]:
    """Each version has one block of another type than the version before."""
    names = [f"counter{number}" for number in range(BLOCKS - 1)]
    for number, name in enumerate(names):
        system.add_block(name, "E_CTUD" if number == ON_PATH // 2 and version % 2 else "E_CTU", PV=1000)
    outputs = [
        f"{name}.{'CO' if n == ON_PATH // 2 and version % 2 else 'CUO'}" for n, name in enumerate(names)
    ]
    for number, name in enumerate(names):
        if number != ON_PATH:
            system.connect_event(outputs[number - 1] if number else "count.CNF", f"{name}.CU")
    return names


def _latest_ns(running: tercet.RunningSystem, kind: str) -> int:
    """When an incident of that kind last happened, on the monotonic clock."""
    time_ns = max(each["time_ns"] for each in running.status()["incidents"] if each["kind"] == kind)
    return int(time_ns) - time.time_ns() + time.monotonic_ns()


def measure(options: Options) -> list[Row]:
    pipeline = Pipeline(extend=partial(_add_counters, version=0))
    calm, rejoins, updates, switches = [], [], [], []
    with pipeline.run() as running:
        for number in range(1 if options.quick else 9):
            victim = pids(running)[pipeline.devices[number % pipeline.replicas]]
            calm.append(time.monotonic_ns())
            time.sleep(2)
            killed_ns = kill(victim)
            time.sleep(1.5)
            wait_until(lambda: is_whole(running))
            rejoins.append((killed_ns, _latest_ns(running, "rejoined")))

            pipeline.extend = partial(_add_counters, version=number + 1)
            new = pipeline.system()
            new.check()
            began_ns = time.monotonic_ns()
            running.apply(new)
            updates.append((began_ns, time.monotonic_ns()))
            switched_ns = _latest_ns(running, "updated")
            switches.append((switched_ns - SWITCH_WINDOW_NS, switched_ns + SWITCH_WINDOW_NS))
            time.sleep(0.5)

    samples = pipeline.samples
    usual_ns = median(latencies([s for s in samples if any(0 < s.sent_ns - t < 2e9 for t in calm)]))

    def row(what: str, windows: list[tuple[int, int]], at_most: float | None = 5) -> Row:
        worst = [worst_ns(samples, *window) for window in windows]
        ours = f"{duration(median(worst))} (worst of all: {duration(max(worst))})"
        peer = f"undisturbed median: {duration(usual_ns)}"
        return Row(
            f"1,000 blocks: longest delay {what}, median", ours, peer, median(worst) / usual_ns, at_most
        )

    return [
        Row(
            "1,000 blocks: from SIGKILL to voting again",
            duration(median(end - start for start, end in rejoins)),
        ),
        row("from a kill to the rejoin", rejoins),
        Row(
            "1,000 blocks: a one-block `apply`, in all",
            duration(median(end - start for start, end in updates)),
        ),
        row("during the whole `apply`", updates),
        row("at the switch itself", switches),
        row("in 1 s with no disturbance", [(t, t + 10**9) for t in calm], None),
    ]
