"""Where a running block keeps its state, and the generated functions that work on it.

A block is one object with a slot for each variable. Each output has a `Latch`, each input points to the
latch of its source, and each output event holds the list of `Port`s that it fans out to. Generated code
belongs to a type and never to an instance, so rewiring only stores into slots. Whatever should happen in
place of a normal delivery, as for a stopped block, replaces the handler of a port.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from iec61499.datatypes import DataType, Elementary, Kind, Value

if TYPE_CHECKING:
    from iec61499.compiler.chart import Chart
    from iec61499.fusion.binding import Bound

Handler: TypeAlias = Callable[[Any], object]

ECC_STATE = "_state"
"""The slot that holds the index of the ECC's state."""


class Latch:
    """The one-value buffer of a data output."""

    __slots__ = ("value",)

    def __init__(self, value: Value) -> None:
        self.value = value


class Port:
    """An entry of the event queue: `handler(block)` delivers the event. `regions` begin with it."""

    __slots__ = ("block", "handler", "regions")

    def __init__(self, block: Any, handler: Handler) -> None:
        self.block = block
        self.handler = handler
        self.regions: tuple[Bound, ...] | None = None


@dataclass(frozen=True, slots=True)
class Layout:
    """The slots and functions of one block type, by the names of its pins."""

    attributes: Mapping[str, str]
    """The slot of each input, output and typed variable. Two pins of a relay may share one."""
    types: Mapping[str, DataType]
    checks: Mapping[str, Callable[[Any], Value]]
    """Each returns a Python value as one of the variable's type, or raises an error that names it."""
    latches: Mapping[str, str]
    sources: Mapping[str, str]
    targets: Mapping[str, str]
    mirrors: Mapping[str, str]
    """For an input that shares its slot with an output: that output."""
    initialise: Handler
    capture: Callable[[Any], tuple[Any, ...]]
    """Returns the ECC state, the variables in the order of `attributes`, and the latched values."""
    settle: Handler
    """Brings what Python code assigned back to the declared types."""
    handlers: Mapping[str, Handler]
    readers: Mapping[str, Callable[[Any], tuple[Value, ...]]]
    emitters: Mapping[str, Handler]
    senders: Mapping[str, Callable[[Any, Sequence[Value]], None]]
    chart: Chart | None
    """What the handlers do after they have sampled, unless they are written in Python."""


def quick_test(type: DataType, name: str) -> str | None:
    """Source that tests cheaply whether a variable holds a value of the type, where there is such a test."""
    if not isinstance(type, Elementary) or type.kind in (Kind.STRING, Kind.CHAR):
        return None
    if type.kind is Kind.BOOL:
        return f"{name} is True or {name} is False"
    if type.kind is Kind.REAL:
        return f"type({name}) is float" if type.bits == 64 else None
    return f"type({name}) is int and {type.low:d} <= {name} <= {type.high:d}"
