"""The long campaign: `python -m tests.campaign [SEEDS [FIRST]]` runs every kind of system under random faults.

With one seed, or after a failure, it prints the reduced schedule and the timeline.
"""

import sys
from collections import Counter

from tercet.cli.simulate import follow
from tercet.simulation.campaign import campaign
from tercet.simulation.runs import reduce, run
from tercet.simulation.timeline import explain
from tests.support.plants import case, trial


def main(count=10_000, first=0):
    seeds = range(first, first + count)
    totals = follow(campaign(trial, seeds, keep_going=True), count)
    for seed in totals.failed:
        print(seed, *case(seed), run(trial(seed)).findings.violations[0])
    for seed in totals.failed[:1]:
        print(explain(reduce(run(trial(seed)))))
    print(totals)
    for position, name in enumerate(("systems:  ", "replicas: ", "voters:   ")):
        tried = Counter(case(seed)[position] for seed in seeds)
        print(name, ", ".join(f"{times:,} {what}" for what, times in sorted(tried.items())))
    return bool(totals.failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
