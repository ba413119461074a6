"""Finds the devices of a running system, and asks them how they are."""

import json
import os
import socket
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iec61499.errors import ModelError, Place, Problem
from sifbs.addresses import parse_address
from tercet import runs
from tercet.control import Client, Message
from tercet.system import System, deployment_of, load_system, origin_of
from tercet.system_file import system_path

ANSWER_LIMIT_S = 1.0


@dataclass
class Target:
    """A running system: its launchers on this host, and what is known of its devices."""

    name: str
    launchers: list[runs.RunRecord]
    groups: dict[str, list[str]]
    addresses: dict[str, str]

    @property
    def local(self) -> dict[str, runs.DeviceRecord]:
        return {name: device for run in self.launchers for name, device in run.devices.items()}

    def client(self) -> Client:
        addresses = {**self.addresses, **{name: device.address for name, device in self.local.items()}}
        tokens = {name: run.token for run in self.launchers for name in run.devices}
        return Client({name: parse_address(address) for name, address in addresses.items()}, tokens)

    def survey(self, client: Client) -> dict[str, Message]:
        """Ask each device that may answer for its status, and learn the system's present shape from most."""
        local = self.local
        asked = [
            name
            for name in client.addresses
            if name not in local or (local[name].pid and not local[name].booting)
        ]
        replies = client.ask(asked, {"op": "status"}, ANSWER_LIMIT_S)
        replies = {name: reply for name, reply in replies.items() if reply.get("name") == name}
        if replies:
            version = Counter(reply["version"] for reply in replies.values()).most_common(1)[0][0]
            usual = next(reply for reply in replies.values() if reply["version"] == version)
            self.name, self.groups, self.addresses = usual["system"], usual["groups"], usual["addresses"]
            if added := {
                name: parse_address(a) for name, a in self.addresses.items() if name not in client.addresses
            }:
                client.addresses |= added
                replies |= client.ask(added, {"op": "status"}, ANSWER_LIMIT_S)
        return {name: reply for name, reply in replies.items() if "error" not in reply}


def of_launchers(launchers: Sequence[runs.RunRecord]) -> Target:
    return Target(launchers[0].name, list(launchers), launchers[0].groups, launchers[0].addresses)


def find_target(system: System | Path, *aliases: Path | None) -> Target:
    """Look for a run of the system's file or of an alias, and then at its fixed addresses. Raises ModelError."""
    path = system_path(system).resolve() if isinstance(system, Path) else origin_of(system)[3]
    running = runs.list_runs()
    for candidate in (path, *aliases):
        if launchers := [run for run in running if str(candidate) in run.paths]:
            return of_launchers(launchers)
    deployment = deployment_of(load_system(system) if isinstance(system, Path) else system)
    description = deployment.description
    addresses = {name: str(address) for name, address in description.addresses.items()}
    if addresses.keys() != set(deployment.topology.devices):
        raise not_running(description.name, path)
    launchers = [run for run in running if any(addresses.get(n) == d.address for n, d in run.devices.items())]
    groups = {group.name: list(group.devices) for group in deployment.topology.groups}
    return Target(description.name, launchers, groups, addresses)


def not_running(name: str, path: Path | None = None) -> ModelError:
    return ModelError(
        Problem(f"system {name} is not running; start it with `tercet run`", Place(str(path or "")))
    )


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
