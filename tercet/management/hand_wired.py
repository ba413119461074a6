"""A resource whose replication is wired by hand. It runs as one node of the protocol that systems use."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

from iec61499.engine import Engine
from iec61499.errors import ModelError, Problem
from iec61499.network import Network
from iec61499.standard.services import END_SERVICE
from iec61499.values import coerce
from replication import wire
from replication.context import Tag
from replication.topology import Group
from sifbs.addresses import parse_address
from sifbs.fbdk import DATES_SERVICE
from sifbs.layers import LayerError
from sifbs.replication import HAND_WIRED_SERVICE, ChannelPort, parse_channel_port
from sifbs.zeromq import Peer, Transport, listen
from tercet.application import GroupApplication
from tercet.deployment import Deployment
from tercet.incidents import Incident
from tercet.management.groups import HandWiredSystem, read_system
from tercet.management.host import ResourceHost
from tercet.modbus.hosting import ReplicaLinks
from tercet.node import Node
from tercet.process.loop import CHORES_PERIOD_NS, FRAMES_PER_STEP_MAX


class _Application(GroupApplication):
    """A message is the number in its publisher's ID, and that publisher's values."""

    def bind(self, deployment: Deployment, group: Group) -> None:
        super().bind(deployment, group)
        self.services[HAND_WIRED_SERVICE] = self
        self._received = cast(HandWiredSystem, deployment).received

    def publish(self, receiver: str, body: bytes) -> None:
        port = parse_channel_port(receiver)
        if port.group not in self._outputs:
            raise LayerError("DATA_TYPE_ERROR", f"group {port.group} is not in SENDS_TO")
        super().publish(port.group, wire.pack((port.number, wire.unpack(body))))

    def deliver(self, channel: int, tag: Tag, body: bytes) -> None:
        sender = self._senders[channel]
        self.subscribers[sender] = partial(self._dispatch, sender)
        super().deliver(channel, tag, body)

    def _dispatch(self, sender: str, body: bytes) -> None:
        number, values = wire.unpack(body)
        port = str(ChannelPort(sender, number))
        if port in self.subscribers:
            self.subscribers[port](wire.pack(values))
        else:
            self._report("block", f"a message came from {port:.80}, and no open subscriber has that ID")

    def conform(self, channel: int, port: int, values: Sequence[Any]) -> tuple[Any, ...]:
        types = self._received.get(ChannelPort(self._senders[channel], port))
        if types is None or len(types) != len(values):
            return tuple(values)
        return tuple(map(coerce, types, values))


class HandWiredReplica:
    """Also the node's `Environment`. Raises ModelError."""

    live = True

    def __init__(self, network: Network, host: ResourceHost) -> None:
        system = read_system(network)
        address = parse_address(system.device)
        try:
            listener = listen(address)
        except OSError as error:
            raise ModelError(Problem(f"cannot listen on {address}: {error.strerror}")) from None
        self.prefix = system.prefix
        self._host = host
        (self._group,) = system.networks
        self._transport = Transport(listener.detach())
        self._tend_at_ns = 0
        peers = (device for device in system.topology.devices if device != system.device)
        self._transport.connect({device: Peer(parse_address(device)) for device in peers})
        self._node = Node(system, system.device, self, make_application=_Application)
        self._node.applications[self._group].services[DATES_SERVICE] = host.services[DATES_SERVICE]

    @property
    def engine(self) -> Engine:
        """Every repair brings a new one."""
        return self._node.applications[self._group].engine

    def fileno(self) -> int:
        return self._transport.fileno()

    def take(self, event: Callable[[], object]) -> None:
        """An outside event has reached the device's thread."""
        self._node.post(self._host.now_ns(), self._group, event)

    def step(self) -> int:
        """Return the time by which to be called again."""
        node, transport, now_ns = self._node, self._transport, self._host.now_ns()
        for _ in range(FRAMES_PER_STEP_MAX):
            if not (transport.has_frames() and (received := transport.receive())):
                break
            node.receive(now_ns, received[1])
        due_ns = node.step(self._host.now_ns())
        transport.send(node.outgoing)
        node.outgoing.clear()
        if now_ns >= self._tend_at_ns:
            self._tend_at_ns = now_ns + CHORES_PERIOD_NS
            transport.tend()
        return 0 if transport.has_frames() else due_ns

    def close(self) -> None:
        self._node.close()
        self._transport.close()

    # For the node.

    def print(self, group: str, text: str) -> None:
        self._host.print(text)

    def post(self, group: str, event: Callable[[], object]) -> None:
        self._host.post(event)

    def report(self, incident: Incident) -> None:
        self._host.log(incident.kind, f"group {self._group}: {incident.message}")

    def end(self) -> None:
        cast(Callable[[], None], self._host.services[END_SERVICE])()

    def attach(self, group: str, engine: Engine) -> None:
        engine.events_max = self._host.events_max
        ReplicaLinks(engine, {})
