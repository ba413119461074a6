"""Many seeds, on every core, summed up."""

import gc
import multiprocessing
import os
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from tercet.simulation.runs import Run, Trial, run

SEEDS_PER_TASK = 10
PARALLEL_SEEDS_MIN = 40

MakeTrial = Callable[[int], Trial]


@dataclass
class Totals:
    seeds: int = 0
    failed: list[int] = field(default_factory=list)
    injected: Counter[str] = field(default_factory=Counter)
    reported: Counter[str] = field(default_factory=Counter)
    counted: Counter[str] = field(default_factory=Counter)
    recovery_ns: int = 0
    """The longest."""

    @classmethod
    def of(cls, done: Run) -> "Totals":
        findings = done.findings
        counted = Counter(chains=findings.chains, outputs=findings.outputs, excused=findings.excused)
        reported = Counter(report.kind for report in done.reports)
        failed = [done.trial.seed] if findings.violations else []
        return cls(1, failed, done.injected, reported, counted, 0 if failed else done.recovery_ns)

    def add(self, other: "Totals") -> None:
        self.seeds += other.seeds
        self.failed += other.failed
        self.injected.update(other.injected)
        self.reported.update(other.reported)
        self.counted.update(other.counted)
        self.recovery_ns = max(self.recovery_ns, other.recovery_ns)

    def __str__(self) -> str:
        seeds = f"{self.seeds:,} seed{'s' * (self.seeds != 1)}"
        verdict = f"{len(self.failed):,} broke an invariant" if self.failed else "every invariant held"
        return "\n".join(
            (
                f"{seeds}: {verdict}",
                f"injected:  {_listed(self.injected)}",
                f"reported:  {_listed(self.reported)}",
                f"compared:  {self.counted['outputs']:,} voted outputs and {self.counted['chains']:,} chains",
                f"lost past the bounds, with a report: {self.counted['excused']:,} outputs",
                f"recovered: within {self.recovery_ns / 1e9:.3g} s of the last fault",
            )
        )


def campaign(
    make_trial: MakeTrial, seeds: range, jobs: int = 0, *, keep_going: bool = False
) -> Iterator[Totals]:
    """Yield the totals as they grow, in the order of the seeds. `jobs` is 0 for one on each core."""
    totals = Totals()
    for part in _parts(make_trial, seeds, jobs or _cores()):
        totals.add(part)
        yield totals
        if totals.failed and not keep_going:
            return


def _parts(make_trial: MakeTrial, seeds: range, jobs: int) -> Iterator[Totals]:
    if jobs == 1 or len(seeds) < PARALLEL_SEEDS_MIN or "fork" not in multiprocessing.get_all_start_methods():
        yield from (Totals.of(run(make_trial(seed))) for seed in seeds)
        return
    # Forked workers inherit the compiled system, which could not be sent to them.
    with multiprocessing.get_context("fork").Pool(jobs, _adopt, (make_trial,)) as pool:
        yield from pool.imap(_work, seeds, SEEDS_PER_TASK)


_adopted: list[MakeTrial] = []


def _adopt(make_trial: MakeTrial) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()
    gc.set_threshold(50_000)  # A run's records live to its end, so looking at them often gains nothing.
    _adopted.append(make_trial)


def _work(seed: int) -> Totals:
    return Totals.of(run(_adopted[0](seed)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.most_common() if count) or "nothing"
