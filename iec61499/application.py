"""Turns a 4diac system, with its devices, resources and mappings, into one network.

The application is what runs. A resource adds what only it holds: its START connections, and blocks that
were placed in it directly. Its copies of the application's blocks, which older versions keep, add nothing.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from iec61499.errors import ModelError, Problem, suggest
from iec61499.merging import KINDS, Part, bare_type, connections_of, head, merge
from iec61499.model import ApplicationDecl, ConnectionDecl, NetworkDecl, Scope, SystemDecl
from iec61499.reader import read_file

_RECEIVER = re.compile(r"(SUBSCRIBE|SUBL|SERVER|CLIENT)_\d.*")


def load_application(path: Path | str, name: str | None = None) -> NetworkDecl:
    """Read a .sys file, and return the application of that name, or with no name the whole system."""
    system = read_file(path)
    if not isinstance(system, SystemDecl):
        raise ModelError(Problem("the file declares a type, not a <System>", system.place))
    return system_network(system, name)


def system_network(system: SystemDecl, name: str | None = None) -> NetworkDecl:
    applications = _chosen(system, name)
    names = {application.name.casefold() for application in applications}
    others = {application.name.casefold() for application in system.applications} - names
    mapped = _mapped(system)
    drawn = {
        f"{application.name}.{connection.destination}".casefold()
        for application in applications
        for connection in (*application.network.events, *application.network.data)
    }
    parts = [Part(application.name, application.network, False) for application in applications]
    for device in system.devices:
        for resource in device.resources:
            label = f"{device.name}.{resource.name}"
            network = _without_copies(resource.network, mapped[label.casefold()])
            owners = {head(path) for path in mapped[label.casefold()].values()}
            owners |= {
                head(end) for each in connections_of(network) for end in (each.source, each.destination)
            }
            if name is None or owners & names or not others:
                parts.append(Part(label, _without_stand_ins(_without(network, names, others), drawn), True))
    return merge(parts, system.scope, bare_strings=system.scope == Scope())


def mapping_problems(system: SystemDecl) -> Iterator[Problem]:
    """Mappings that name no application or no resource. They do not keep a system from running."""
    applications = [application.name for application in system.applications]
    resources = {
        device.name: [f"{device.name}.{each.name}" for each in device.resources] for device in system.devices
    }
    for mapping in system.mappings:
        if head(mapping.source) not in map(str.casefold, applications):
            hint = suggest(mapping.source.partition(".")[0], applications)
            yield Problem(
                f"{mapping.source} is mapped, but there is no such application{hint}", mapping.place
            )
        target = ".".join(mapping.destination.split(".")[:2])
        # A target outside the devices is a segment's time window.
        known = resources.get(target.partition(".")[0])
        if known is not None and target.casefold() not in map(str.casefold, known):
            message = f"{mapping.source} is mapped to the unknown resource {target}{suggest(target, known)}"
            yield Problem(message, mapping.place)


def _chosen(system: SystemDecl, name: str | None) -> tuple[ApplicationDecl, ...]:
    by_name: dict[str, ApplicationDecl] = {}
    for application in system.applications:
        if by_name.setdefault(application.name.casefold(), application) is not application:
            raise ModelError(
                Problem(f"there are two applications named {application.name}", application.place)
            )
    if name is None:
        return system.applications
    if name.casefold() not in by_name:
        known = ", ".join(application.name for application in system.applications) or "none"
        raise ModelError(Problem(f"unknown application {name}; the file has {known}", system.place))
    return (by_name[name.casefold()],)


def _mapped(system: SystemDecl) -> defaultdict[str, dict[str, str]]:
    """For each `device.resource`, what is mapped to it: `App.Block` by the name of its copy there, if any."""
    mapped: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for mapping in system.mappings:
        device, resource, copy = [*mapping.destination.casefold().split(".", 2), "", ""][:3]
        mapped[f"{device}.{resource}"][copy or mapping.source] = mapping.source
    return mapped


def _without_copies(network: NetworkDecl, mapped: dict[str, str]) -> NetworkDecl:
    def original(end: str) -> str:
        return f"{mapped[head(end)]}.{end.partition('.')[2]}" if head(end) in mapped else end

    network = replace(
        network, blocks=tuple(block for block in network.blocks if head(block.name) not in mapped)
    )
    return _rewired(
        network, lambda c: replace(c, source=original(c.source), destination=original(c.destination))
    )


def _without(network: NetworkDecl, chosen: set[str], others: set[str]) -> NetworkDecl:
    """Leave out the other applications, and the blocks of the resource that serve only them."""
    own = {head(block.name) for block in network.blocks}
    neighbours = defaultdict(set)
    for connection in connections_of(network):
        source, destination = head(connection.source), head(connection.destination)
        if source != "start":
            neighbours[source].add(destination)
            neighbours[destination].add(source)

    def reached(applications: set[str]) -> set[str]:
        found: set[str] = set()
        pending = list(applications - own)
        while pending:
            new = (neighbours[pending.pop()] & own) - found
            found |= new
            pending += new
        return found

    gone = (others - own) | (reached(others) - reached(chosen))
    network = replace(
        network, blocks=tuple(block for block in network.blocks if head(block.name) not in gone)
    )
    return _rewired(network, lambda c: c if gone.isdisjoint((head(c.source), head(c.destination))) else None)


def _without_stand_ins(network: NetworkDecl, drawn: set[str]) -> NetworkDecl:
    """A subscriber that carries a connection of the application across devices must not deliver it again."""
    receivers = {head(block.name) for block in network.blocks if _RECEIVER.fullmatch(bare_type(block))}

    def stands_in(connection: ConnectionDecl) -> bool:
        received = head(connection.source) in receivers and not connection.source.upper().endswith(".INITO")
        return received and connection.destination.casefold() in drawn

    return _rewired(network, lambda connection: None if stands_in(connection) else connection)


def _rewired(network: NetworkDecl, change: Callable[[ConnectionDecl], ConnectionDecl | None]) -> NetworkDecl:
    events, data, adapters, _ = (tuple(filter(None, map(change, getattr(network, kind)))) for kind in KINDS)
    return replace(network, events=events, data=data, adapters=adapters)
