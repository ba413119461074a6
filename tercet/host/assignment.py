"""Decides what a launcher runs: which version of the system, which of its devices, and with which keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from iec61499.engine import require_runnable
from iec61499.errors import ModelError, Place, Problem, suggest
from sifbs.addresses import Address
from sifbs.curve import KeyPair
from sifbs.modbus.links import PROCESSES
from tercet.bundle import Bundle, make_bundle
from tercet.deployment import Deployment
from tercet.host.state import FRESH, StateFolder
from tercet.keys import PUBLIC_FILE, Keyring, find_secret, read_keyring, require_devices
from tercet.system import System, deployment_of


@dataclass(frozen=True)
class Assignment:
    given: Bundle
    """What the host's files hold."""
    chosen: Bundle
    """What is to run. Only devices with a fixed address have one yet."""
    deployment: Deployment
    devices: Mapping[str, Address | None]
    """Those to start."""
    spares: frozenset[str]


def assign(
    system: System, only: Sequence[str], spares: Mapping[str, Address], state: StateFolder | None
) -> Assignment:
    """Raises ModelError."""
    deployment = files = deployment_of(system)
    description = files.description
    keyring = read_keyring(description.security.keys, files.topology.devices)
    chosen = given = make_bundle(system, description.addresses, keyring=keyring)
    if state is not None and (chosen := state.choose(given)).fingerprint != given.fingerprint:
        try:
            deployment = chosen.deploy(state.path)
        except ModelError as error:
            problem = Problem(f"the stored system cannot be loaded; {FRESH}", Place(str(state.path)))
            raise ModelError(*error.problems, problem) from None
    require_runnable(deployment.application)

    devices = deployment.topology.devices
    # A device that an update has taken away is started too, to end at once and say so.
    known = [*devices, *files.topology.devices]
    names = [
        *known,
        *(PROCESSES[server] for server in (deployment.modbus.servers if deployment.modbus else ())),
    ]
    problems = [Problem(f"unknown device {name}{suggest(name, names)}") for name in only if name not in names]
    problems += [
        Problem(f"device {name} is no spare: a group runs on it; start it with --only")
        for name in spares
        if name in devices and not chosen.history
    ]
    here = [name for name in dict.fromkeys(known) if name in only] if only or spares else list(devices)
    addresses = {**description.addresses, **chosen.addresses}
    if set(devices) <= set(here):
        fixed = {*description.addresses, *deployment.description.addresses}
        addresses = {name: address for name, address in addresses.items() if name in fixed}
    elif unplaced := [name for name in devices if name not in addresses]:
        lacking = ", ".join(unplaced)
        remedy = f'give each one, as in [devices.{unplaced[0]}] address = "127.0.0.1:61600"'
        cause = f"devices that are started apart need fixed addresses, and none is given for {lacking}"
        problems.append(Problem(f"{cause}; {remedy}", description.table.table("devices").place()))
    if problems:
        raise ModelError(*problems)
    if keys := description.security.keys:
        require_devices(chosen.keyring, devices, keys / PUBLIC_FILE)
    return Assignment(
        given,
        replace(chosen, addresses={name: addresses[name] for name in devices if name in addresses}),
        deployment,
        {**{name: addresses.get(name) for name in here}, **spares},
        frozenset({*spares, *(here if given.fingerprint not in chosen.history else ())} - set(devices)),
    )


def key_pair_for(device: str, keyring: Keyring, folder: Path | None) -> KeyPair | None:
    """Raises ModelError."""
    if folder is None:
        return None
    require_devices(keyring, [device], folder / PUBLIC_FILE)
    return find_secret(keyring, [device], [folder], f"device {device}")
