"""The flat, resolved and typed form of an application: what the engine runs and the planner compares.

A network holds only leaf blocks. Members of subapplications and composites have dotted names, a
composite's boundary is a relay block under the composite's own name, and an adapter's pins are pins of its
owner, named `adapter.pin`. Blocks share data only by latching on emit and sampling on dequeue, so a network
can be cut at any connection except one between VAR_IN_OUT pins.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from iec61499.errors import NOWHERE, Place

if TYPE_CHECKING:
    from iec61499.block import Block
    from iec61499.compiler.chart import Chart
    from iec61499.compiler.python import PythonDefinition
    from iec61499.datatypes import DataType

INNER = "$"
"""Prefix of the pins that a composite's relay turns towards its members."""


@dataclass(frozen=True, slots=True)
class Pin:
    """A data input, a data output or an internal variable. `initial` defaults to the type's default."""

    name: str
    type: DataType
    initial: Any = None

    def __post_init__(self) -> None:
        if self.initial is None:
            object.__setattr__(self, "initial", self.type.default)


@dataclass(frozen=True, slots=True)
class Event:
    """An event input or output, and the names of the data pins in its WITH list."""

    name: str
    with_: tuple[str, ...] = ()
    type: str = "Event"


@dataclass(frozen=True)
class Interface:
    """The pins of a block type. A VAR_IN_OUT pin is listed among both the inputs and the outputs."""

    event_inputs: tuple[Event, ...] = ()
    event_outputs: tuple[Event, ...] = ()
    inputs: tuple[Pin, ...] = ()
    outputs: tuple[Pin, ...] = ()
    in_outs: frozenset[str] = frozenset()

    @cached_property
    def event_input(self) -> Mapping[str, Event]:
        return {event.name: event for event in self.event_inputs}

    @cached_property
    def event_output(self) -> Mapping[str, Event]:
        return {event.name: event for event in self.event_outputs}

    @cached_property
    def input(self) -> Mapping[str, Pin]:
        return {pin.name: pin for pin in self.inputs}

    @cached_property
    def output(self) -> Mapping[str, Pin]:
        return {pin.name: pin for pin in self.outputs}


@dataclass(frozen=True)
class BlockType:
    """A compiled block type whose pins all have concrete data types. Equal fingerprints mean equal types."""

    name: str
    fingerprint: str
    interface: Interface = field(compare=False, repr=False)
    implementation: type[Block] | None = field(compare=False, repr=False)
    """The class that the engine instantiates; None for a service block that has only an interface."""
    causes: Mapping[str, frozenset[str]] = field(compare=False, repr=False)
    """The output events that each input event may emit."""
    variables: tuple[Pin, ...] = field(default=(), compare=False, repr=False)
    plain_variables: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """Variables of a Python block that hold lists, dicts and the like, and have no IEC 61131-3 type."""
    states: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The ECC's states, the initial one first."""
    transient_states: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """Those that the ECC always leaves at once. It never rests in one, unless it is the initial state."""
    awaiting_inputs: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """Inputs that keep the initial value from their file until an event samples their parameter."""
    outside_input: bool = field(default=False, compare=False)
    place: Place = field(default=NOWHERE, compare=False, repr=False)
    chart: Chart | None = field(default=None, compare=False, repr=False)
    """The ECC and algorithms of a type that is not written in Python."""
    as_declared: Interface | None = field(default=None, compare=False, repr=False)
    """Of a service block that has only an interface: that interface, with its generic pins left generic."""
    generic: PythonDefinition | None = field(default=None, compare=False, repr=False)
    """Set if `python_type` was given generic pins. Elaboration replaces such a type with a concrete one."""


@dataclass(frozen=True, slots=True)
class Instance:
    """A block. `parameters` holds values of its inputs, already of the pins' types."""

    name: str
    type: BlockType
    parameters: Mapping[str, Any] = field(default_factory=dict)
    place: Place = field(default=NOWHERE, compare=False)


@dataclass(frozen=True, slots=True, order=True)
class Connection:
    """An event or data connection. A data connection may select struct members, and negate a BOOL."""

    source: str
    source_pin: str
    target: str
    target_pin: str
    source_member: tuple[str, ...] = ()
    target_member: tuple[str, ...] = ()
    negated: bool = False
    place: Place = field(default=NOWHERE, compare=False)

    def __str__(self) -> str:
        source = ".".join((self.source, self.source_pin, *self.source_member))
        target = ".".join((self.target, self.target_pin, *self.target_member))
        return f"{'NOT ' if self.negated else ''}{source} -> {target}"


@dataclass(frozen=True)
class Network:
    """Blocks by name, and their connections. An event fans out in the order of `events`."""

    blocks: Mapping[str, Instance] = field(default_factory=dict)
    events: tuple[Connection, ...] = ()
    data: tuple[Connection, ...] = ()
