"""Turns a 4diac system, with its devices, resources and mappings, into one network.

The application is what runs. A resource adds what only it holds: its START connections, and blocks that
were placed in it directly. Its copies of the application's blocks, which older versions keep, add nothing.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from iec61499.collector import collector_paused
from iec61499.errors import ModelError, Problem, suggest
from iec61499.merging import KINDS, Part, bare_type, connections_of, head, is_start_event, merge
from iec61499.model import ApplicationDecl, ConnectionDecl, NetworkDecl, Scope, SystemDecl
from iec61499.reader import read_file

_RECEIVER = re.compile(r"(SUBSCRIBE|SUBL|SERVER|CLIENT)_\d.*")


def load_application(path: Path | str, name: str | None = None) -> NetworkDecl:
    """Read a .sys file, and return the application of that name, or with no name the whole system."""
    system = read_file(path)
    if not isinstance(system, SystemDecl):
        raise ModelError(Problem("the file declares a type, not a <System>", system.place))
    return system_network(system, name)


@collector_paused()
def system_network(system: SystemDecl, name: str | None = None) -> NetworkDecl:
    applications = _chosen(system, name)
    names = {application.name.casefold() for application in applications}
    others = {application.name.casefold() for application in system.applications} - names
    mapped = _mapped(system)
    crossing = _crossing(applications, mapped)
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
                parts.append(
                    Part(label, _without_stand_ins(_without(network, names, others), crossing), True)
                )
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
        is_copy = head(end) in mapped and not is_start_event(end)
        return f"{mapped[head(end)]}.{end.partition('.')[2]}" if is_copy else end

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

    gone = (others - own) | (
        _reached(others - own, neighbours, own) - _reached(chosen - own, neighbours, own)
    )
    network = replace(
        network, blocks=tuple(block for block in network.blocks if head(block.name) not in gone)
    )
    return _rewired(network, lambda c: c if gone.isdisjoint((head(c.source), head(c.destination))) else None)


def _crossing(applications: Sequence[ApplicationDecl], mapped: Mapping[str, dict[str, str]]) -> set[str]:
    """The pins, as `app.block.pin`, that an application feeds from another resource."""
    homes = {path.casefold(): resource for resource, paths in mapped.items() for path in paths.values()}
    pins: set[str] = set()
    for application in applications:
        app, network = application.name.casefold(), application.network
        # An adapter connection feeds both its ends.
        for connections, both_ways in ((network.events + network.data, False), (network.adapters, True)):
            for each in connections:
                if homes.get(f"{app}.{head(each.source)}") != homes.get(f"{app}.{head(each.destination)}"):
                    ends = (each.source, each.destination) if both_ways else (each.destination,)
                    pins.update(f"{app}.{end.casefold()}" for end in ends)
    return pins


def _without_stand_ins(network: NetworkDecl, crossing: set[str]) -> NetworkDecl:
    """Drop the resource's own way of carrying a connection across devices: the application's holds.

    A pin may have several sources of events, so only those that come from a subscriber are dropped.
    """
    own = {head(block.name) for block in network.blocks}
    receivers = {head(block.name) for block in network.blocks if _RECEIVER.fullmatch(bare_type(block))}
    followers = defaultdict(set)
    events = [each for each in network.events if not each.source.upper().endswith(".INITO")]
    for each in events:
        followers[head(each.source)].add(head(each.destination))
    received = receivers | _reached(receivers, followers, own)
    stand_ins = {
        each
        for each in (*(e for e in events if head(e.source) in received), *network.data, *network.adapters)
        if each.destination.casefold() in crossing and head(each.source) in own
    }
    stand_ins |= {
        e for e in network.adapters if e.source.casefold() in crossing and head(e.destination) in own
    }
    return _rewired(network, lambda connection: None if connection in stand_ins else connection)


def _reached(starts: set[str], edges: Mapping[str, set[str]], within: set[str]) -> set[str]:
    found: set[str] = set()
    pending = list(starts)
    while pending:
        new = (edges.get(pending.pop(), set()) & within) - found
        found |= new
        pending += new
    return found


def _rewired(network: NetworkDecl, change: Callable[[ConnectionDecl], ConnectionDecl | None]) -> NetworkDecl:
    events, data, adapters, _ = (tuple(filter(None, map(change, getattr(network, kind)))) for kind in KINDS)
    return replace(network, events=events, data=data, adapters=adapters)
