"""Chaos as users call it, from `tercet.testing` and from the command line."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from iec61499.errors import ModelError, Problem
from sifbs.modbus.links import PROCESSES
from tercet.chaos.outcome import ChaosOutcome, outcome_of
from tercet.simulation.api import Faults, SystemLike, as_system
from tercet.simulation.faults import Fault, place_of, read_faults, require_devices
from tercet.system import Duration, deployment_of, duration_text, without_tables
from tercet.tables import parse_duration

if TYPE_CHECKING:
    from tercet.chaos.conductor import Trial

DURATION_NS = 60 * 10**9
SITE_TABLES = ("devices", "security", "clock")
"""Without them all devices run on this host, on free ports and one clock, and reach no device in service."""


def chaos(
    system: SystemLike, faults: Faults = None, *, seed: int = 0, duration: Duration | None = None
) -> ChaosOutcome:
    """Run a system on real processes until its faults have ended and it has recovered, and check the
    invariants. Service blocks drive their real outputs.

    `faults` is a list or a file; with None, the seed chooses them for the `duration`, by default a minute.
    Raises ModelError for a bad file or a system that cannot start, and ValueError for a bad fault.
    """
    from tercet.chaos.conductor import conduct

    duration_ns = None if duration is None else parse_duration(duration_text(duration))
    return outcome_of(conduct(make_trial(system, faults, seed, duration_ns)))


def make_trial(system: SystemLike, faults: Faults, seed: int, duration_ns: int | None) -> "Trial":
    from tercet.chaos.conductor import Trial
    from tercet.modbus.witness import OutputWitness

    local = without_tables(as_system(system), SITE_TABLES)
    deployment = deployment_of(local)
    witnesses = [OutputWitness(deployment.modbus)] if deployment.modbus and deployment.modbus.group else []
    if faults is None:
        return Trial(local, seed, None, DURATION_NS if duration_ns is None else duration_ns, witnesses)
    servers = [PROCESSES[server] for server in deployment.modbus.servers] if deployment.modbus else []
    names = [*deployment.topology.devices, *servers]
    path = Path(faults) if isinstance(faults, str | os.PathLike) else None
    script = read_faults(Path(faults), names) if isinstance(faults, str | os.PathLike) else list(faults)
    problems = []
    for position, fault in enumerate(script):
        try:
            require_devices(fault, names)
            _require_real(fault, servers)
        except ValueError as error:
            if path is None:
                raise
            problems.append(Problem(f"fault {position + 1}: {error}", place_of(path, position)))
    if problems:
        raise ModelError(*problems)
    return Trial(local, seed, script, duration_ns or 0, witnesses)


def _require_real(fault: Fault, servers: list[str]) -> None:
    from tercet.chaos.striking import KINDS

    remedy = "leave it out, or use `tercet simulate`"
    if fault.kind not in KINDS:
        raise ValueError(f"`{fault.kind}` cannot be injected into real processes; {remedy}")
    if fault.when:
        raise ValueError(f"on real processes, a fault takes no `when`; {remedy}")
    for server in servers:
        if server in (*fault.on, *fault.to) and fault.kind not in ("crash", "pause"):
            raise ValueError(f"{server} is no device, so only a crash or a pause can strike it")
