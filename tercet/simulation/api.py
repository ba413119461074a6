"""The simulator as users call it, from `tercet.testing` and from the command line."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from iec61499.engine import require_runnable
from tercet.simulation.faults import Fault, read_faults, require_devices
from tercet.simulation.oracle import shared_transition
from tercet.simulation.runs import Run, Trial, reduce, run
from tercet.simulation.timeline import explain
from tercet.system import Duration, System, deployment_of, duration_text, load_system
from tercet.tables import parse_duration

SystemLike = System | str | os.PathLike[str]
Faults = Iterable[Fault] | str | os.PathLike[str] | None


@dataclass(frozen=True)
class Outcome:
    """What came of one simulated run."""

    violations: Sequence[str]
    """Each begins with the name of the invariant."""
    printed: Sequence[str]
    """The application's output. A replicated block prints once for each replica."""
    reports: Sequence[tuple[str, str]]
    """What the devices told their operator, each after its kind, such as "no_quorum"."""
    injected: Mapping[str, int]
    outputs: int
    """How many voted outputs were compared with those of a fault-free copy."""
    _run: Run = field(repr=False, compare=False)

    def explain(self) -> str:
        """The seed, the faults that matter, and a timeline; or "" if every invariant held."""
        return explain(reduce(self._run)) if self.violations else ""


def simulate(
    system: SystemLike,
    faults: Faults = None,
    *,
    seed: int = 0,
    update: SystemLike | None = None,
    duration: Duration | None = None,
) -> Outcome:
    """Run a system on virtual time until its faults have ended and it has recovered, and check the
    invariants.

    `faults` is a list or a file; with None, the seed chooses them. `update` is a version to switch to, and
    `duration` the least time to run for. Raises ModelError for a bad file, and ValueError for a bad fault.
    """
    duration_ns = None if duration is None else parse_duration(duration_text(duration))
    done = run(make_trial(system, faults, seed, update, duration_ns))
    return Outcome(
        [str(violation) for violation in done.findings.violations],
        [text for _, text in done.printed],
        [(report.kind, f"{report.device}: {report.message}") for report in done.reports],
        dict(+done.injected),
        done.findings.outputs,
        done,
    )


def as_system(system: SystemLike) -> System:
    return system if isinstance(system, System) else load_system(Path(system))


def make_trial(
    system: SystemLike, faults: Faults, seed: int, update: SystemLike | None, duration_ns: int | None
) -> Trial:
    old = deployment_of(as_system(system))
    new = None if update is None else deployment_of(as_system(update))
    require_runnable(old.application)
    if new and new.fingerprint == old.fingerprint:
        raise ValueError("the update changes nothing")
    devices = shared_transition(old, new, "").devices if new else old.topology.devices
    if faults is None:
        return Trial(old, seed, None, new, duration_ns)
    script = read_faults(Path(faults), devices) if isinstance(faults, str | os.PathLike) else list(faults)
    for fault in script:
        require_devices(fault, devices)
    applies = any(fault.kind == "update" for fault in script)
    if applies and not new:
        raise ValueError("the faults hold an update, but no new version was given")
    if new and not applies:
        script.append(Fault("update", at=max(group.patience_ns for group in old.topology.groups)))
    return Trial(old, seed, script, new, duration_ns)
