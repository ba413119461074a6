"""A communication block is a stack of small layers, which its ID names from the top down:
`fbdk[].ip[127.0.0.1:61500]`, `msgpack[].one_to_many[logic]`.

What the block sends goes down through each layer's `send`, and what arrives comes up through `receive`. The
top layer takes and gives a tuple of values, one for each data pin. Layers run on the engine's thread: one
that has a thread of its own comes back through `Endpoint.post`.

A new layer is a subclass of `Layer` and an entry point in the group "tercet.layers".
"""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from iec61499.datatypes import DataType
from iec61499.errors import suggest
from iec61499.host import Host

ENTRY_POINTS = "tercet.layers"
BUILTIN_LAYERS = {
    "fbdk": "sifbs.fbdk:Fbdk",
    "raw": "sifbs.fbdk:Raw",
    "ip": "sifbs.ip:Ip",
    "loc": "sifbs.local:Local",
    "modbus": "sifbs.modbus.layer:Modbus",
    "msgpack": "sifbs.replication:Msgpack",
    "one_to_many": "sifbs.replication:OneToMany",
    "many_to_one": "sifbs.replication:ManyToOne",
}

Role = Literal["PUBLISH", "SUBSCRIBE", "CLIENT", "SERVER"]

_LAYER = re.compile(r"(\w{1,64})\[([^\]]*)\]")
_STACK = re.compile(rf"{_LAYER.pattern}(\.{_LAYER.pattern}){{0,15}}")


class LayerError(Exception):
    """A failure that the block shows with QO = FALSE and this STATUS, such as DATA_TYPE_ERROR.

    The data outputs take `values` if those are given, and otherwise stay as they are.
    """

    def __init__(self, status: str, detail: str, values: tuple[Any, ...] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.values = values


@dataclass(eq=False)
class Endpoint:
    """The block at the top of a stack, as its layers see it."""

    host: Host
    block: str
    role: Role
    deliver: Callable[[Any], None]
    """Emits IND, or a client's CNF, with QO = TRUE and these values on RD_1, RD_2..."""
    fail: Callable[[LayerError], None] = lambda error: None
    """Emits that event with QO = FALSE. TERMINATED and INVALID_ID close the stack, and emit INITO instead."""
    sends: tuple[DataType, ...] = ()
    receives: tuple[DataType, ...] = ()
    ready: Callable[[], None] = lambda: None
    """Emits INITO for a layer that set `opening`. If it cannot open, it fails with INVALID_ID instead."""
    opening: bool = False
    """A layer's `open` sets this if the outcome is known only later."""
    inserted: bool = False
    """Whether Tercet inserted the block between two groups."""
    closed: bool = False

    def post(self, callback: Callable[[], object]) -> None:
        """From any thread: run `callback` as a new chain, unless the stack is closed by then.

        A LayerError that it raises goes to `fail`.
        """

        def run() -> None:
            self.host.origin = self.block
            try:
                if not self.closed:
                    callback()
            except LayerError as error:
                self.fail(error)

        self.host.post(run)

    def health(self, ok: bool, detail: str = "") -> None:
        """Tell the device's status how the link is."""
        self.host.health(self.block, ok, detail)


class Layer:
    """`argument` is the text between the layer's brackets.

    The constructor checks it against the endpoint, raises ValueError if it is wrong, and acquires nothing.
    """

    takes: ClassVar[Literal["values", "bytes"]] = "values"
    gives: ClassVar[Literal["values", "bytes"] | None] = None
    """What it sends to the layer below; None for the bottom layer."""
    outside = False
    """Whether it does I/O. On virtual time such a layer is checked, but neither opened nor sent to."""

    below: "Layer"

    def __init__(self, argument: str, end: Endpoint, deliver: Callable[[Any], None]) -> None:
        self.argument = argument
        self.end = end
        self.deliver = deliver
        """Hands something to the layer above, or to the block."""

    def open(self) -> None:
        """Acquire sockets and threads. Raise OSError, having released them, if that fails."""

    def send(self, data: Any) -> None:
        """Raise LayerError if it cannot be sent. It must not block."""
        self.below.send(data)

    def receive(self, data: Any) -> None:
        self.deliver(data)

    def close(self) -> None:
        """Release what `open` acquired."""


class _Nowhere(Layer):
    def send(self, data: Any) -> None:
        """On virtual time nothing leaves the process."""


class Stack:
    """The layers that an ID names. Raises ValueError if it is wrong."""

    def __init__(self, id: str, end: Endpoint) -> None:
        if not _STACK.fullmatch(id):
            raise ValueError(f'"{id:.80}" is not a layer ID; write layer[argument].layer[argument]')
        self.end = end
        self._opened: list[Layer] = []
        layers: list[Layer] = []
        given: str | None = "values"
        for name, argument in _LAYER.findall(id):
            kind = find_layer(name)
            if kind.takes != given:
                raise ValueError(f"layer {name} takes {kind.takes}, and gets {given or 'nothing'} there")
            deliver = layers[-1].receive if layers else end.deliver
            layer, given = kind(argument, end, deliver), kind.gives
            if layer.outside and not end.host.live:
                layer = _Nowhere(argument, end, deliver)
            if layers:
                layers[-1].below = layer
            layers.append(layer)
        if given is not None:
            raise ValueError(f"layer {name} needs a layer below it, such as .ip[HOST:PORT]")
        self._layers, self.top = layers, layers[0]

    def send(self, data: Any) -> None:
        """Raises LayerError. If the layers could not be opened, this tries again."""
        if not self._opened:
            try:
                self.open()
            except OSError as error:
                raise LayerError("SEND_FAILED", str(error)) from None
        self.top.send(data)

    def open(self) -> None:
        """Open the layers from the bottom up. Raises OSError or ValueError, with none of them open."""
        try:
            for layer in reversed(self._layers):
                layer.open()
                self._opened.append(layer)
        except BaseException:
            self._release()
            raise

    def close(self) -> None:
        self.end.closed = True
        self._release()

    def _release(self) -> None:
        while self._opened:
            self._opened.pop().close()


def find_layer(name: str) -> type[Layer]:
    target = BUILTIN_LAYERS.get(name.lower())
    if target is None:
        from importlib.metadata import entry_points

        installed = {point.name.lower(): point.value for point in entry_points(group=ENTRY_POINTS)}
        if name.lower() not in installed:
            raise ValueError(f"unknown layer {name}{suggest(name, [*BUILTIN_LAYERS, *installed])}")
        target = installed[name.lower()]
    try:
        kind = pkgutil.resolve_name(target)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"layer {name} cannot be loaded from {target}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Layer)):
        raise ValueError(f"layer {name} names {target}, which is not a subclass of Layer")
    return kind
