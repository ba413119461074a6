"""The blocks and layers that join groups: a publisher and a subscriber for each channel.

The layers are thin. Stamping, repair and voting are the device's replica, which they reach as a host service.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, cast

from iec61499.block import Input, Output, OutputEvent, ServiceBlock
from iec61499.compiler.python import python_type
from iec61499.datatypes import BOOL, STRING
from iec61499.host import Host
from iec61499.network import BlockType, Event, Interface, Pin
from replication import wire
from sifbs.layers import Endpoint, Layer, Role, Stack

SERVICE = "replication"
HAND_WIRED_SERVICE = "hand-wired replication"
HAND_WIRED_NEEDS = (
    "a hand-wired replication block runs in `tercet device`, beside REPLICATION_GROUP blocks; "
    "in a system file, connect the blocks of two groups directly"
)


class ChannelPort(NamedTuple):
    """What a hand-wired block's layer names: the group at the other end, and which of its blocks."""

    group: str
    number: int

    def __str__(self) -> str:
        return f"{self.group}:{self.number}"


def parse_channel_port(text: str) -> ChannelPort:
    match = re.fullmatch(r"(\w[\w-]{0,63})(?::([0-9]{1,4}))?", text.strip())
    if match is None:
        raise ValueError(f'"{text:.80}" names no group; write GROUP or GROUP:NUMBER, such as logic:2')
    return ChannelPort(match[1], int(match[2] or 1))


class Channels(Protocol):
    """What a device offers to the blocks of one group, under `Host.services[SERVICE]`."""

    subscribers: dict[str, Callable[[bytes], None]]
    """By sending group: who gets the body of each voted message."""
    watchers: set["GroupHealth"]

    def publish(self, receiver: str, body: bytes) -> None:
        """Send a message to a group, with the tag of the running chain."""


def _channels(host: Host) -> Channels:
    return cast(Channels, host.services[SERVICE])


class Msgpack(Layer):
    gives = "bytes"

    def send(self, data: Any) -> None:
        self.below.send(wire.pack(data))

    def receive(self, data: Any) -> None:
        self.deliver(wire.unpack(data))


class _ChannelLayer(Layer):
    takes = "bytes"

    def __init__(self, argument: str, end: Endpoint, deliver: Callable[[Any], None]) -> None:
        super().__init__(argument, end, deliver)
        self.outside = not end.inserted
        if not end.inserted:
            self.argument = str(parse_channel_port(argument))
        if end.role != ("PUBLISH" if isinstance(self, OneToMany) else "SUBSCRIBE"):
            raise ValueError("a publisher takes the layer one_to_many, and a subscriber many_to_one")

    def open(self) -> None:
        channels = self.end.host.services.get(SERVICE if self.end.inserted else HAND_WIRED_SERVICE)
        if channels is None:
            raise ValueError(HAND_WIRED_NEEDS)
        self._channels = cast(Channels, channels)


class OneToMany(_ChannelLayer):
    """Sends timed, counted messages to every replica of the group that it names."""

    def send(self, data: Any) -> None:
        self._channels.publish(self.argument, data)


class ManyToOne(_ChannelLayer):
    """Receives from every replica of the group that it names: each message once, voted on, at its tag."""

    def open(self) -> None:
        super().open()
        self._channels.subscribers[self.argument] = self.deliver

    def close(self) -> None:
        self._channels.subscribers.pop(self.argument, None)


class _ChannelEnd(ServiceBlock):
    """A message is the number of one of the block's events, and that event's WITH values."""

    outside_input = False
    role: ClassVar[Role]
    layer_id: ClassVar[str]

    def open(self) -> None:
        self._stack = Stack(
            self.layer_id, Endpoint(self.host, self.name, self.role, self._receive, inserted=True)
        )
        self._stack.open()

    def close(self) -> None:
        self._stack.close()

    def _receive(self, message: tuple[int, Sequence[Any]]) -> None:
        raise TypeError("a publisher receives nothing")


class Publisher(_ChannelEnd):
    role = "PUBLISH"
    ports: ClassVar[dict[str, int]]

    @classmethod
    def prepare(cls) -> None:
        cls.ports = {event.name: port for port, event in enumerate(cls.interface.event_inputs)}

    def open(self) -> None:
        super().open()
        self._send = self._stack.top.send

    def on_event(self, event: str) -> None:
        self._send((self.ports[event], self.sampled(event)))


class Subscriber(_ChannelEnd):
    role = "SUBSCRIBE"
    sender: ClassVar[str]

    def open(self) -> None:
        super().open()
        self._ports = [
            ((self.sender, port), self.engine.injector(self.name, event.name))
            for port, event in enumerate(self.interface.event_outputs)
        ]

    def _receive(self, message: tuple[int, Sequence[Any]]) -> None:
        port, values = message
        engine = self.engine
        engine.host.origin, inject = self._ports[port]
        inject(engine.now_ns, values)


def channel_types(
    sender: str, receiver: str, events: tuple[Event, ...], pins: tuple[Pin, ...]
) -> tuple[BlockType, BlockType]:
    """The publisher and the subscriber that carry these events and pins from one group to another."""
    inputs, outputs = (
        Interface(event_inputs=events, inputs=pins),
        Interface(event_outputs=events, outputs=pins),
    )
    sends, receives = f"msgpack[].one_to_many[{receiver}]", f"msgpack[].many_to_one[{sender}]"
    return (
        python_type(Publisher, "PUBLISH_TO_GROUP", inputs, constants={"layer_id": sends}),
        python_type(
            Subscriber, "SUBSCRIBE_TO_GROUP", outputs, constants={"layer_id": receives, "sender": sender}
        ),
    )


class GroupHealth(ServiceBlock):
    """Tells the application what the voter sees of a group that sends to this one, whenever that changes.

    DISAGREED and MISSING name devices, separated by commas.
    """

    type_name = "GROUP_HEALTH"

    GROUP: str = Input(STRING)
    QUORUM: bool = Output(BOOL)
    DISAGREED: str = Output(STRING)
    MISSING: str = Output(STRING)
    IND = OutputEvent("QUORUM", "DISAGREED", "MISSING")

    def open(self) -> None:
        self._told: tuple[bool, str, str] | None = None
        if SERVICE in self.host.services:
            _channels(self.host).watchers.add(self)

    def close(self) -> None:
        if SERVICE in self.host.services:
            _channels(self.host).watchers.discard(self)

    def observe(self, quorum: bool, disagreed: Sequence[str], missing: Sequence[str]) -> None:
        seen = (quorum, ",".join(disagreed), ",".join(missing))
        if seen != self._told:
            self._told = seen
            self.post("IND", *seen)


def find_replication_block(name: str) -> type[GroupHealth] | None:
    return GroupHealth if name.upper() == GroupHealth.type_name else None
