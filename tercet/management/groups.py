"""Reads a hand-wired system from one resource's blocks, and checks it.

Every resource of the system holds a REPLICATION_GROUP block for each group. They differ only in MEMBER, which
says which device of which group the resource is.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Any, cast

from iec61499.datatypes import DataType
from iec61499.errors import ModelError, Problem, suggest
from iec61499.network import Connection, Instance, Network
from reconfiguration.update import NOTHING_DECLARED
from replication.topology import REPLICAS_MAX, Group, Topology, TopologyError
from replication.wire import ID_SIZE
from sifbs.addresses import parse_address
from sifbs.communication import ReplicationGroup, channel_end
from sifbs.replication import ChannelPort, parse_channel_port
from tercet.deployment import Deployment
from tercet.description import Description
from voters.strategies import VoterError, find_voter

PATIENCE_MIN_NS = 1_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class HandWiredSystem(Deployment):
    """A deployment that has no system file, and only one group's network. A device's name is its address."""

    digest: bytes
    """Of the groups, which is all that the resources know of each other."""
    device: str
    prefix: str
    """The subapplication that holds all the blocks. It is left out of their names, so replicas may differ in
    it.
    """
    received: Mapping[ChannelPort, tuple[DataType, ...]]

    @cached_property
    def fingerprint(self) -> bytes:
        return self.digest


def read_system(network: Network) -> HandWiredSystem:
    """Raises ModelError."""
    declaring = [block for block in network.blocks.values() if block.type.name == ReplicationGroup.type_name]
    groups: dict[str, Group] = {}
    voters, edges, memberships = [], set(), []
    for block in sorted(declaring, key=lambda block: _pins(block)["NAME"]):
        pins = _pins(block)
        try:
            group = _read_group(pins)
            if groups.setdefault(group.name, group) is not group:
                raise ValueError(f"group {group.name} is declared twice")
            if pins["MEMBER"] > group.size:
                raise ValueError(f"MEMBER is {pins['MEMBER']}, but DEVICES names only {group.size}")
        except (ValueError, VoterError) as error:
            raise _problem(block, str(error)) from None
        voters.append((pins["VOTER"], pins["TOLERANCE"]))
        edges |= {(group.name, receiver) for receiver in _items(pins["SENDS_TO"])}
        memberships += [(group, group.devices[pins["MEMBER"] - 1])] * bool(pins["MEMBER"])
    if len(memberships) != 1:
        remedy = (
            "set MEMBER, in one REPLICATION_GROUP, to this resource's position in DEVICES, counted from 1"
        )
        raise _problem(declaring[0], f"a resource is in one group, not {len(memberships)}; {remedy}")
    for sender, receiver in edges:
        if receiver not in groups or receiver == sender:
            near = suggest(receiver, groups.keys() - {sender})
            raise _problem(declaring[0], f"SENDS_TO of group {sender}: {receiver} is no other group{near}")
    devices = [device for group in groups.values() for device in group.devices]
    if twice := next((device for device in devices if devices.count(device) > 1), None):
        raise _problem(declaring[0], f"{twice} is named twice; each resource needs a port of its own")
    try:
        topology = Topology(list(groups.values()), edges)
    except TopologyError as error:
        raise _problem(declaring[0], str(error)) from None
    facts = ([astuple(replace(group, voter=None)) for group in groups.values()], voters, sorted(edges))  # type: ignore[arg-type]
    own, device = memberships[0]
    prefix, running = _without_prefix(network, {block.name for block in declaring})
    return HandWiredSystem(
        description=cast(Description, None),
        application=running,
        placement=dict.fromkeys(running.blocks, own.name),
        crossings={},
        topology=topology,
        networks={own.name: running},
        update=NOTHING_DECLARED,
        digest=hashlib.blake2b(repr(facts).encode(), digest_size=ID_SIZE).digest(),
        device=device,
        prefix=prefix,
        received=dict(_subscriptions(network, own, edges)),
    )


def _problem(block: Instance, message: str) -> ModelError:
    return ModelError(Problem(f"block {block.name}: {message}", block.place))


def _pins(block: Instance) -> dict[str, Any]:
    return {pin.name: block.parameters.get(pin.name, pin.initial) for pin in block.type.interface.inputs}


def _items(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def _read_group(pins: Mapping[str, Any]) -> Group:
    if parse_channel_port(pins["NAME"]).group != pins["NAME"]:
        raise ValueError('NAME takes up to 64 letters, digits, "_" and "-"')
    devices = tuple(str(parse_address(text)) for text in _items(pins["DEVICES"]))
    if not 0 < len(devices) <= REPLICAS_MAX:
        raise ValueError(f"DEVICES takes 1 to {REPLICAS_MAX} addresses HOST:PORT, with commas between them")
    if pins["OFFSET"] < 0 or pins["PATIENCE"] < PATIENCE_MIN_NS:
        raise ValueError("OFFSET cannot be negative, and PATIENCE is at least T#1ms")
    voter = find_voter(pins["VOTER"], pins["TOLERANCE"])
    voter.quorum(len(devices))
    heartbeat_ns = min(Group.heartbeat_ns, pins["PATIENCE"] // 10)
    return Group(
        pins["NAME"], devices, voter, pins["OFFSET"], pins["DISCARD_LATE"], pins["PATIENCE"], heartbeat_ns
    )


def _subscriptions(
    network: Network, own: Group, edges: set[tuple[str, str]]
) -> Iterator[tuple[ChannelPort, tuple[DataType, ...]]]:
    """Check the blocks against their group, and give the types that each subscriber takes."""
    taken: dict[ChannelPort, str] = {}
    for block in network.blocks.values():
        try:
            port = channel_end(block)
        except ValueError as error:
            raise _problem(block, str(error)) from None
        if port is None:
            if block.type.outside_input and own.size > 1:
                remedy = "put it in a group of its own, on one device"
                raise _problem(
                    block, f"it takes input from outside, so the replicas would not stay in step; {remedy}"
                )
            continue
        subscribes = "IND" in block.type.interface.event_output
        sender, receiver = (port.group, own.name) if subscribes else (own.name, port.group)
        if (sender, receiver) not in edges:
            raise _problem(block, f"it needs a group {sender} that has {receiver} in its SENDS_TO")
        if subscribes:
            if taken.setdefault(port, block.name) != block.name:
                raise _problem(block, f"{taken[port]} subscribes to {port} already; use another number")
            yield port, tuple(pin.type for pin in block.type.interface.outputs[2:])


def _without_prefix(network: Network, left_out: set[str]) -> tuple[str, Network]:
    names = [name for name in network.blocks if name not in left_out]
    paths = [name.split(".")[:-1] for name in names if name != "START"]
    shared = takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))
    prefix = "".join(f"{parts[0]}." for parts in shared)
    if f"{prefix}START" in names:
        prefix = ""

    def renamed(connections: tuple[Connection, ...]) -> tuple[Connection, ...]:
        return tuple(
            replace(c, source=c.source.removeprefix(prefix), target=c.target.removeprefix(prefix))
            for c in connections
            if c.target not in left_out
        )

    blocks = [replace(network.blocks[name], name=name.removeprefix(prefix)) for name in names]
    return prefix, Network(
        {block.name: block for block in blocks}, renamed(network.events), renamed(network.data)
    )
