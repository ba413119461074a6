"""One run from start to verdict: inject the faults, let the system recover, check, and explain a failure."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tercet.deployment import Deployment
from tercet.simulation.checker import check
from tercet.simulation.faults import Fault
from tercet.simulation.findings import Findings
from tercet.simulation.records import History, Reported
from tercet.simulation.schedules import random_faults
from tercet.simulation.world import OnEngine, World

RECOVERY_PATIENCES = 60
"""The bound on recovery, in the longest patience of the system, from the end of the last fault."""
REDUCTION_RUNS_MAX = 200
_UNEASY_PATIENCES = 5
"""After this long the checker is asked anyway, since a group may be past repair."""


@dataclass(frozen=True)
class Trial:
    """All that decides a run."""

    deployment: Deployment
    seed: int = 0
    faults: Sequence[Fault] | None = None
    """None for the seed's own."""
    update: Deployment | None = None
    duration_ns: int | None = None
    on_engine: OnEngine = lambda device, group, engine: None


@dataclass(frozen=True)
class Run:
    trial: Trial
    faults: Sequence[Fault]
    history: History
    findings: Findings
    printed: Sequence[tuple[str, str]]
    injected: Counter[str]
    recovery_ns: int
    """From the end of the last fault until the system was found whole; 0 if it is past repair."""
    obstacle: str = ""
    """Why the last attempt at the update did not commit."""
    has_update_failed: bool = False

    @property
    def reports(self) -> list[Reported]:
        return [record for record in self.history.records if type(record) is Reported]


def run(trial: Trial) -> Run:
    versions = (trial.deployment, trial.update) if trial.update else (trial.deployment,)
    faults = trial.faults
    if faults is None:
        faults = random_faults(versions, trial.seed, trial.duration_ns)
    world = World(trial.deployment, faults, trial.seed, update=trial.update, on_engine=trial.on_engine)
    world.run(trial.duration_ns or world.patience_ns)
    history, findings, recovery_ns = settle(world)
    done = Run(trial, faults, history, findings, world.printed, world.injected, recovery_ns)
    for applier in world.appliers:
        if applier.obstacle:
            done = replace(done, obstacle=applier.obstacle, has_update_failed=applier.has_failed)
    return done


def settle(world: World) -> tuple[History, Findings, int]:
    """Run until the faults have ended and the verdict is final. Also return how long recovery took."""
    while world.pending:
        world.run(world.heartbeat_ns)
    calm_ns, pause_ns = world.now_ns, world.patience_ns
    while True:
        world.run(pause_ns)
        waited_ns = world.now_ns - calm_ns
        pause_ns = max(world.patience_ns // 2, waited_ns // 4)
        is_last = waited_ns >= RECOVERY_PATIENCES * world.patience_ns
        if is_last or waited_ns >= _UNEASY_PATIENCES * world.patience_ns or _is_at_ease(world):
            history = world.history()
            findings = check(history)
            world.field.judge(history, findings)
            final = [violation for violation in findings.violations if not violation.may_pass]
            if final or is_last or not findings.violations:
                findings.violations = final or findings.violations
                return history, findings, waited_ns if _is_at_ease(world) else 0


def reduce(failed: Run) -> Run:
    """Leave out every fault without which the same invariant still breaks."""
    invariant, budget = failed.findings.violations[0].invariant, REDUCTION_RUNS_MAX
    size = max(1, len(failed.faults) // 4)
    start = 0
    while budget and (start < len(failed.faults) or size > 1):
        if start >= len(failed.faults):
            start, size = 0, size // 2
        budget -= 1
        attempt = run(replace(failed.trial, faults=[*failed.faults[:start], *failed.faults[start + size :]]))
        if any(violation.invariant is invariant for violation in attempt.findings.violations):
            failed, start = attempt, 0 if size == 1 else start
        else:
            start += size
    return failed


def _is_at_ease(world: World) -> bool:
    """Whether it is worth asking the checker yet."""
    nodes = [device.node for device in world.devices.values() if device.node]
    return all(
        not node.updater.is_busy and all(replica.incarnation for replica in node.replicas.values())
        for node in nodes
    ) and all(
        applier.is_over or world.versions[-1] in (n.deployment for n in nodes) for applier in world.appliers
    )
