"""The long campaign: `python -m tests.campaign [SEEDS [FIRST]]` runs every kind of system under faults.

It names each seed that fails, sums up every thousand seeds, and ends with the timeline of the first failure.
"""

import sys
from collections import Counter

from tercet.simulation.campaign import campaign
from tercet.simulation.runs import reduce, run
from tercet.simulation.timeline import explain
from tests.support.plants import case, trial


def main(count=10_000, first=0):
    for totals in campaign(trial, range(first, first + count), keep_going=True):
        seed = first + totals.seeds - 1
        if seed in totals.failed[-1:]:
            print("seed", seed, *case(seed), run(trial(seed)).findings.violations[0], flush=True)
        if totals.seeds % 1000 == 0 or totals.seeds == count:
            print(totals)
            cases = zip(*map(case, range(first, seed + 1)), strict=True)
            for name, tried in zip(("systems:  ", "replicas: ", "voters:   "), cases, strict=False):
                print(name, ", ".join(f"{times:,} {what}" for what, times in sorted(Counter(tried).items())))
            print(flush=True)
    for seed in totals.failed[:1]:
        print(explain(reduce(run(trial(seed)))))
    return bool(totals.failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
