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
OBSTACLES_SHOWN = 3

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
    obstacles: Counter[str] = field(default_factory=Counter)
    """Why the update was not made, where it was attempted."""

    @property
    def is_update_broken(self) -> bool:
        """Whether a guard or a transfer raised an error, and the update was made in no seed."""
        return bool(self.counted["update errors"] and not self.counted["updated"])

    @classmethod
    def of(cls, done: Run) -> "Totals":
        findings = done.findings
        counted = Counter(chains=findings.chains, outputs=findings.outputs, excused=findings.excused)
        reported = Counter(report.kind for report in done.reports)
        failed = [done.trial.seed] if findings.violations else []
        totals = cls(1, failed, done.injected, reported, counted, 0 if failed else done.recovery_ns)
        counted["with update"] += done.trial.update is not None
        if reported["updated"]:
            counted["updated"] += 1
        elif done.obstacle:
            totals.obstacles[done.obstacle] += 1
            counted["update errors"] += done.has_update_failed
        return totals

    def add(self, other: "Totals") -> None:
        self.seeds += other.seeds
        self.failed += other.failed
        self.injected.update(other.injected)
        self.reported.update(other.reported)
        self.counted.update(other.counted)
        self.obstacles.update(other.obstacles)
        self.recovery_ns = max(self.recovery_ns, other.recovery_ns)

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        counted = self.counted
        verdict = f"{len(self.failed):,} broke an invariant" if self.failed else "every invariant held"
        yield f"{_seeds(self.seeds)}: {verdict}"
        yield f"injected:  {_listed(self.injected)}"
        yield f"reported:  {_listed(self.reported)}"
        yield f"compared:  {counted['outputs']:,} voted outputs and {counted['chains']:,} chains"
        yield f"lost past the bounds, with a report: {counted['excused']:,} outputs"
        if self.recovery_ns:
            yield f"recovered: within {self.recovery_ns / 1e9:.3g} s of the last fault"
        if counted["with update"]:
            yield f"updated:   in {counted['updated']:,} of {_seeds(counted['with update'])}"
        for obstacle, count in self.obstacles.most_common(OBSTACLES_SHOWN):
            yield f"  not in {count:,}: {obstacle}"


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


def _seeds(count: int) -> str:
    return f"{count:,} seed{'s' * (count != 1)}"
