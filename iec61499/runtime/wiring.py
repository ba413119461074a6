"""The live blocks of an engine and the connections between them. Each change costs only what it touches."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypeVar

from iec61499.block import Block
from iec61499.datatypes import Value
from iec61499.errors import suggest
from iec61499.fusion.binding import Fusion
from iec61499.network import Connection, Instance, Network
from iec61499.runtime import links, probes
from iec61499.runtime.layout import Latch, Port
from iec61499.values import coerce

Reason: TypeAlias = Literal["NO_SUCH_OBJECT", "INVALID_STATE", "INVALID_OPERATION", "BAD_PARAMS"]
Kept: TypeAlias = tuple[str, dict[str, Value]]
"""An event that a stopped block keeps, with its data. A timer is `("", {"timer": name})`."""

_T = TypeVar("_T")


class ServiceError(ValueError):
    """A request to the engine was refused, and changed nothing. `reason` is the IEC 61499 status."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Node:
    """A live block, and what the engine knows about it."""

    __slots__ = (
        *("block", "data_in", "data_out", "events_in", "events_out", "instance"),
        *("keeps", "kept", "layout", "opened", "ports", "running", "taps", "forced"),
    )

    def __init__(self, instance: Instance, block: Block) -> None:
        self.instance = instance
        self.block = block
        self.layout = block._layout
        self.ports: dict[str, Port] = {}
        self.events_out: dict[str, list[Connection]] = {}
        self.events_in: dict[tuple[str, str, str], Connection] = {}
        self.data_in: dict[str, list[Connection]] = {}
        self.data_out: dict[tuple[str, str, tuple[str, ...]], Connection] = {}
        self.running = True
        self.keeps = True
        self.kept: list[Kept] = []
        self.opened = False
        self.taps: dict[str, Callable[[], object]] = {}
        self.forced: dict[str, Value] = {}

    def find(self, kind: str, known: Mapping[str, _T], name: str) -> _T:
        if name not in known:
            raise ServiceError(
                "NO_SUCH_OBJECT", f"{self.instance.name} has no {kind} {name}{suggest(name, known)}"
            )
        return known[name]

    def checked(self, pin: str, value: Value) -> Value:
        """The value as one of the pin's type."""
        type = self.find("pin or variable", self.layout.types, pin)
        try:
            return coerce(type, value)
        except ValueError as error:
            raise ServiceError("BAD_PARAMS", f"{self.instance.name}.{pin}: {error}") from None

    def parameter_latch(self, pin: str) -> Latch | None:
        """A source for an unconnected input that takes its parameter only when it is sampled."""
        instance = self.instance
        if pin in instance.type.awaiting_inputs and pin in instance.parameters and not self.data_in.get(pin):
            return Latch(instance.parameters[pin])
        return None

    def write(self, pin: str, value: Value) -> None:
        """Store a value of the pin's type, where the blocks that sample this pin see it too."""
        layout = self.layout
        setattr(self.block, layout.attributes[pin], value)
        latch = layout.latches.get(layout.mirrors.get(pin, pin))
        if latch is not None:
            getattr(self.block, latch).value = value


class Wiring:
    """The half of the engine that knows the network's structure. `Engine` adds execution."""

    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._network: Network | None = None
        self._queue: list[Port] = []
        self.fusion = Fusion(self, self._nodes, self._queue)

    @property
    def network(self) -> Network:
        """What runs now."""
        if self._network is None:
            nodes = self._nodes.values()
            self._network = Network(
                {name: node.instance for name, node in self._nodes.items()},
                tuple(c for node in nodes for fan in node.events_out.values() for c in fan),
                tuple(c for node in nodes for sources in node.data_in.values() for c in sources),
            )
        return self._network

    def instance(self, name: str) -> Instance:
        return self._node(name).instance

    def block(self, name: str) -> Block:
        return self._node(name).block

    def fan_out(self, block: str, event: str) -> tuple[Connection, ...]:
        """The connections of an output event, in the order of delivery."""
        return tuple(self._node(block).events_out.get(event, ()))

    def read_pin(self, block: str, pin: str) -> Value:
        node = self._node(block)
        return getattr(node.block, node.find("pin or variable", node.layout.attributes, pin))

    def write_pin(self, block: str, pin: str, value: Value) -> None:
        """Set an input, a variable, or an output together with its latch."""
        node = self._node(block)
        if node.parameter_latch(pin) is None:
            node.write(pin, node.checked(pin, value))
        else:
            self.set_parameter(block, pin, value)

    def set_parameter(self, block: str, pin: str, value: Value | None) -> None:
        """Change a parameter, or with None remove it, and give the input the value that follows."""
        node = self._node(block)
        initial = node.find("data input", node.instance.type.interface.input, pin).initial
        parameters = dict(node.instance.parameters)
        if value is None:
            parameters.pop(pin, None)
        else:
            parameters[pin] = node.checked(pin, value)
        node.write(pin, node.forced.get(pin, parameters.get(pin, initial)))
        node.instance = replace(node.instance, parameters=parameters)
        self._network = None
        if pin in node.instance.type.awaiting_inputs:
            self._rewire(node, pin)

    def force(self, block: str, pin: str, value: Value) -> None:
        """Hold a pin at a value: an input is no longer sampled, and an output no longer latched."""
        node = self._node(block)
        node.find("data pin", {**node.layout.sources, **node.layout.latches}, pin)
        node.forced[pin] = value = node.checked(pin, value)
        self.fusion.review(block)
        node.write(pin, value)
        if pin in node.layout.latches:
            probes.hold(
                getattr(node.block, node.layout.latches[pin]), node.block, node.layout.attributes[pin], value
            )
        else:
            self._rewire(node, pin)

    def release(self, block: str, pin: str) -> None:
        """End a force. The pin keeps the value until it is next sampled or written."""
        node = self._node(block)
        if node.forced.pop(pin, None) is None:
            return
        if pin in node.layout.latches:
            probes.let_go(getattr(node.block, node.layout.latches[pin]))
        else:
            self._rewire(node, pin)
        self.fusion.review(block)

    def is_forced(self, block: str, pin: str) -> bool:
        return pin in self._node(block).forced

    def connect_event(self, connection: Connection, index: int | None = None) -> None:
        """Connect two events, at `index` in the source's fan-out or else at its end."""
        source, target = self._node(connection.source), self._node(connection.target)
        targets = getattr(
            source.block, source.find("event output", source.layout.targets, connection.source_pin)
        )
        port = self._port(target, connection.target_pin)
        key = (connection.source, connection.source_pin, connection.target_pin)
        if key in target.events_in:
            raise ServiceError("INVALID_STATE", f"{connection} exists already")
        index = len(targets) if index is None else index
        targets.insert(index, port)
        source.events_out.setdefault(connection.source_pin, []).insert(index, connection)
        target.events_in[key] = connection
        self.fusion.rewired(connection.source)
        self._network = None

    def disconnect_event(self, connection: Connection) -> None:
        source, target = self._node(connection.source), self._node(connection.target)
        key = (connection.source, connection.source_pin, connection.target_pin)
        if target.events_in.pop(key, None) is None:
            raise ServiceError("NO_SUCH_OBJECT", f"there is no connection {connection}")
        targets = getattr(source.block, source.layout.targets[connection.source_pin])
        index = targets.index(target.ports[connection.target_pin])
        del targets[index], source.events_out[connection.source_pin][index]
        self.fusion.rewired(connection.source)
        self._network = None

    def connect_data(self, connection: Connection) -> None:
        source, target = self._node(connection.source), self._node(connection.target)
        source.find("data output", source.layout.latches, connection.source_pin)
        target.find("data input", target.layout.sources, connection.target_pin)
        for other in target.data_in.get(connection.target_pin, ()):
            if links.overlap(other.target_member, connection.target_member):
                raise ServiceError("INVALID_STATE", f"{connection}: the input has a source already, {other}")
        try:
            self._steps(connection)
        except TypeError as error:
            raise ServiceError("INVALID_OPERATION", f"{connection}: {error}") from None
        if parameter := target.parameter_latch(connection.target_pin):
            target.write(connection.target_pin, parameter.value)
        target.data_in.setdefault(connection.target_pin, []).append(connection)
        source.data_out[connection.target, connection.target_pin, connection.target_member] = connection
        self._rewire(target, connection.target_pin)
        self.fusion.rewired(connection.source)
        self.fusion.rewired(connection.target)

    def disconnect_data(self, connection: Connection) -> None:
        """Remove a data connection. The input keeps the value that it last sampled."""
        source, target = self._node(connection.source), self._node(connection.target)
        pin = connection.target_pin
        if connection not in target.data_in.get(pin, ()):
            raise ServiceError("NO_SUCH_OBJECT", f"there is no connection {connection}")
        target.data_in[pin].remove(connection)
        del source.data_out[connection.target, pin, connection.target_member]
        self._rewire(target, pin)
        self.fusion.rewired(connection.source)
        self.fusion.rewired(connection.target)

    def _node(self, name: str) -> Node:
        try:
            return self._nodes[name]
        except KeyError:
            raise ServiceError(
                "NO_SUCH_OBJECT", f"there is no block {name}{suggest(name, self._nodes)}"
            ) from None

    def _port(self, node: Node, event: str) -> Port:
        port = node.ports.get(event)
        if port is None:
            port = Port(node.block, node.find("event input", node.layout.handlers, event))
            node.ports[event] = port
            if not node.running or event in node.taps:
                self._divert(node, event)
        return port

    def _divert(self, node: Node, event: str) -> None:
        """Make the port of a stopped block keep what reaches it."""
        raise NotImplementedError

    def _remove(self, node: Node) -> None:
        while fan := next((fan for fan in node.events_out.values() if fan), None):
            self.disconnect_event(fan[0])
        for connection in list(node.events_in.values()):
            self.disconnect_event(connection)
        for connection in list(node.data_out.values()):
            self.disconnect_data(connection)
        for connection in [c for sources in node.data_in.values() for c in sources]:
            self.disconnect_data(connection)
        del self._nodes[node.instance.name]
        self.fusion.rewired(node.instance.name)
        self._network = None

    def _steps(self, connection: Connection) -> list[links.Step]:
        return links.steps(
            connection,
            self._nodes[connection.source].layout.types[connection.source_pin],
            self._nodes[connection.target].layout.types[connection.target_pin],
        )

    def _source(self, connection: Connection) -> Latch | links.Converted:
        node = self._nodes[connection.source]
        latch: Latch = getattr(node.block, node.layout.latches[connection.source_pin])
        steps = self._steps(connection)
        return links.Converted(latch, steps) if steps else latch

    def _rewire(self, node: Node, pin: str) -> None:
        """Point an input at its sources, and then the inputs that share a VAR_IN_OUT with it."""
        self._network = None
        pending = [(node, pin)]
        while pending:
            node, pin = pending.pop()
            layout, connections = node.layout, node.data_in.get(pin)
            source: Any = node.parameter_latch(pin)
            if connections and connections[0].target_member:
                parts = [
                    (links.select(layout.types[pin], c.target_member)[1], self._source(c))
                    for c in connections
                ]
                source = links.Gathered(node.block, layout.attributes[pin], parts)
            elif connections:
                source = self._source(connections[0])
            if pin in node.instance.type.interface.in_outs:
                before = getattr(node.block, layout.latches[pin])
                if connections and isinstance(source, Latch) and self._is_in_out(connections[0]):
                    latch = source
                elif getattr(node.block, layout.sources[pin]) is before:
                    latch = Latch(before.value)  # `before` may belong to a former source
                else:
                    latch = before
                if latch is not before:
                    setattr(node.block, layout.latches[pin], latch)
                    onward = (c for c in node.data_out.values() if c.source_pin == pin)
                    pending += [(self._nodes[c.target], c.target_pin) for c in onward]
                source = source or latch
            elif pin in node.forced:
                source = Latch(node.forced[pin])
            setattr(node.block, layout.sources[pin], source)

    def _is_in_out(self, connection: Connection) -> bool:
        return connection.source_pin in self._nodes[connection.source].instance.type.interface.in_outs
