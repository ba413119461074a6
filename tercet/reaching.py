"""Finds the devices of a running system, and asks them how they are."""

import json
import os
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iec61499.errors import ModelError, Place, Problem
from sifbs.addresses import parse_address
from tercet import runs
from tercet.control import Client, Message
from tercet.keys import Member, Role, find_secret, keys_of, read_keyring
from tercet.system_file import system_path

if TYPE_CHECKING:
    from tercet.system import System

ANSWER_LIMIT_S = 1.0
BUSY_LIMIT_S = 5.0
"""For a device whose process takes the connection, but whose loop is slow to answer."""


@dataclass
class Target:
    """A running system: its launchers on this host, and what is known of its devices."""

    name: str
    launchers: list[runs.RunRecord]
    groups: dict[str, list[str]]
    addresses: dict[str, str]
    key_folders: list[Path] = field(default_factory=list)
    """Empty for a system without keys."""
    usual: Message = field(default_factory=dict)
    """After a survey: the status of a device that runs the system's present version."""

    @property
    def local(self) -> dict[str, runs.DeviceRecord]:
        return {name: device for run in self.launchers for name, device in run.devices.items()}

    def client(self, writes: bool = False) -> Client:
        """To read, it takes the weakest key on this host, and to write an operator's. Raises ModelError."""
        addresses = {**self.addresses, **{name: device.address for name, device in self.local.items()}}
        tokens = {name: run.token for run in self.launchers for name in run.devices}
        parsed = {name: parse_address(address) for name, address in addresses.items()}
        if not self.key_folders:
            return Client(parsed, tokens)
        keyring = read_keyring(self.key_folders[0])
        names = [name for role in ([Role.OPERATOR] if writes else Role) for name in keys_of(keyring, role)]
        own = find_secret(keyring, names, self.key_folders, "an operator" if writes else "a viewer")
        return Client(parsed, {}, own, keys_of(keyring, Role.DEVICE))

    def survey(self, client: Client) -> dict[str, Message]:
        """Ask each device that may answer for its status, and learn the system's present shape from most."""
        local = self.local
        asked = [
            name
            for name in client.addresses
            if name not in local or (local[name].pid and not local[name].booting)
        ]
        replies = client.ask(asked, {"op": "status"}, ANSWER_LIMIT_S, BUSY_LIMIT_S)
        client.refusals |= {name: str(reply["error"]) for name, reply in replies.items() if "error" in reply}
        replies = {name: reply for name, reply in replies.items() if reply.get("name") == name}
        if replies:
            self.usual = usual = max(replies.values(), key=lambda reply: _standing(reply, replies))
            self.name, self.groups, self.addresses = usual["system"], usual["groups"], usual["addresses"]
            keys = keys_of({name: Member(*member) for name, member in usual["keyring"].items()}, Role.DEVICE)
            if added := {
                name: parse_address(address)
                for name, address in self.addresses.items()
                if name not in client.addresses or (name in keys and name not in client.keys)
            }:
                client.addresses |= added
                client.keys = keys | client.keys
                for name in added:
                    client.refusals.pop(name, None)
                replies |= client.ask(added, {"op": "status"}, ANSWER_LIMIT_S, BUSY_LIMIT_S)
        return {
            name: reply for name, reply in replies.items() if "error" not in reply and name in self.addresses
        }

    def unreachable(self, client: Client) -> ModelError:
        """The error for a survey that no device answered."""
        for device, refusal in client.refusals.items():
            return ModelError(
                Problem(f"device {device} at {client.addresses[device]} refuses this command: {refusal}")
            )
        return not_running(self.name)


def _standing(reply: Message, replies: Mapping[str, Message]) -> tuple[bool, int, int]:
    """The system's version is that with a quorum in every group, then with most devices, then the latest."""
    alike = {name for name, other in replies.items() if other["version"] == reply["version"]}
    works = all(len(alike & set(on)) >= reply["quorums"][group] for group, on in reply["groups"].items())
    return works, len(alike), len(reply["history"])


def of_launchers(launchers: Sequence[runs.RunRecord]) -> Target:
    first = launchers[0]
    return Target(
        first.name, list(launchers), first.groups, first.addresses, [Path(first.keys)] if first.keys else []
    )


def find_target(system: "System | Path", *aliases: Path | None) -> Target:
    """Look for a run of the system's file or an alias, then at its fixed addresses. Raises ModelError."""
    path = _file_of(system)
    running = runs.list_runs()
    for candidate in (path, *aliases):
        if launchers := [run for run in running if str(candidate) in run.paths]:
            return of_launchers(launchers)
    # The compiler is imported only here, since `status` is quick without it.
    from tercet.system import deployment_of, load_system

    deployment = deployment_of(load_system(system) if isinstance(system, Path) else system)
    description = deployment.description
    addresses = {name: str(address) for name, address in description.addresses.items()}
    if addresses.keys() != set(deployment.topology.devices):
        raise not_running(description.name, path)
    launchers = [run for run in running if any(addresses.get(n) == d.address for n, d in run.devices.items())]
    groups = {group.name: list(group.devices) for group in deployment.topology.groups}
    keys = description.security.keys
    return Target(description.name, launchers, groups, addresses, [keys] if keys else [])


def _file_of(system: "System | Path") -> Path | None:
    if isinstance(system, Path):
        return system_path(system).resolve()
    from tercet.system import origin_of

    return origin_of(system)[3]


def not_running(name: str, path: Path | None = None) -> ModelError:
    other = ", or name the file that it was started or last updated from" if path else ""
    message = f"system {name} is not running; start it with `tercet run`{other}"
    return ModelError(Problem(message, Place(str(path or ""))))


def ask_launcher(run: runs.RunRecord, request: dict[str, Any]) -> dict[str, Any]:
    """Raises ModelError."""
    try:
        folder = os.open(run.folder, os.O_RDONLY)
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(30)
                connection.connect(runs.socket_path(run, folder))
                connection.sendall(json.dumps(request).encode() + b"\n")
                with connection.makefile("rb") as lines:
                    reply: dict[str, Any] = json.loads(lines.readline())
        finally:
            os.close(folder)
    except (OSError, ValueError):
        raise ModelError(Problem(f"the launcher of system {run.name} does not answer")) from None
    if "error" in reply:
        raise ModelError(Problem(reply["error"]))
    return reply
