"""What the optimiser gains on the two reconstructed systems of examples/timing, and how long it takes.

Run it as `python benchmarks/ordering.py`. The gain is measured against two heuristics. Tercet's cleans up
last, and breaks ties along the connections. The plain one is all that the paper describes: Kahn's algorithm
with a fixed priority for each service. Its ties fall at random, and the median counts.

The exit status is 1 unless every order is proved optimal.
"""

import sys
import time
import tomllib
from pathlib import Path
from random import Random
from statistics import median

from ortools.sat.python import cp_model  # noqa: F401 - its import is not part of the search

from reconfiguration.ordering import PRIORITIES
from reconfiguration.timing.optimiser import Status
from tercet.system import deployment_of, from_table
from tercet.timing.analysis import UpdateAnalysis
from tercet.transition import Transition

EXAMPLES = Path(__file__).resolve().parents[1] / "examples" / "timing"
PAPER_GAINS = {"paper-1": 0.8516, "paper-2": 0.625}
TIES = 101


def load(example, version, crossing=None):
    """With `crossing`, the fastest task of the first system shares that block of the second, and the next."""
    folder = EXAMPLES / example / version
    table = tomllib.loads((folder / "system.toml").read_text())
    if crossing:
        first, second = (
            next(b for b in table["blocks"] if b[1:] == f"2_{n}") for n in (crossing, crossing + 1)
        )
        events = table["connections"]["events"]
        events[2:5] = [
            f"b1_2.CNF -> {first}.REQ2",
            f"{first}.CNF2 -> {second}.REQ2",
            f"{second}.CNF2 -> b1_5.REQ",
        ]
    return deployment_of(from_table(table, folder))


def plain_order(dependencies, random):
    ties = {operation: random.random() for operation in dependencies}
    done = {}
    while len(done) < len(dependencies):
        ready = [
            each for each in dependencies if each not in done and dependencies[each].keys() <= done.keys()
        ]
        done[min(ready, key=lambda each: (PRIORITIES.index(each.service), ties[each]))] = None
    return list(done)


def compare(example, crossing=None):
    """For each task, its blocking in the plain, Tercet's and the optimised order."""
    analysis = UpdateAnalysis(Transition(load(example, "old", crossing), load(example, "new", crossing), ""))
    started_s, started_cpu_s = time.perf_counter(), time.process_time()
    ordering = analysis.ordering
    seconds = time.perf_counter() - started_s, time.process_time() - started_cpu_s
    plan, blocking_ns = analysis.plan, ordering.suspensions.blocking_ns
    plain = [blocking_ns(plain_order(plan.dependencies, Random(seed))) for seed in range(TIES)]
    columns = (
        map(median, zip(*plain, strict=True)),
        blocking_ns(plan.operations),
        blocking_ns(analysis.sequence),
    )
    return ordering, list(zip(*columns, strict=True)), seconds


def show(label, row):
    plain, tercet, best = (each / 1000 for each in row)
    gains = f"{1 - best / plain:7.1%} {1 - best / tercet:7.1%}" if best else ""
    print(f"  {label:10} {plain:7.0f} {tercet:7.0f} {best:9.0f} {gains}")


def main():
    statuses = []
    print("  blocking in us: plain  Tercet optimised   gain on each")
    for example, paper_gain in PAPER_GAINS.items():
        ordering, rows, (wall_s, cpu_s) = compare(example)
        statuses.append(ordering.solution.status)
        print(
            f"{example} (a reconstruction): {len(ordering.solution.sequence)} steps, {statuses[-1]} in "
            f"{wall_s:.2f} s ({cpu_s:.2f} s of CPU); the paper gains {paper_gain:.1%} for tau1"
        )
        for task, row in zip(ordering.tasks, rows, strict=True):
            show(task.name, row)
    print("tau1 of paper-1, wherever it crosses tau2 (the paper's text does not say where)")
    for crossing in (2, 3, 4, 8):
        ordering, rows, _ = compare("paper-1", crossing)
        statuses.append(ordering.solution.status)
        show(f"2.{crossing}, 2.{crossing + 1}", rows[0])
    return int(set(statuses) != {Status.OPTIMAL})


if __name__ == "__main__":
    sys.exit(main())
