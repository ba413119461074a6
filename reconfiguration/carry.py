"""What a new block takes over, by name, from the old block whose place it takes."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any

from iec61499.block import Block
from iec61499.datatypes import Value
from iec61499.literals import format_literal
from iec61499.network import BlockType, Instance, Network
from iec61499.values import converter, widens
from reconfiguration.expressions import State
from reconfiguration.names import spelling, variables_of

ECC = "$ecc"
"""The name of the ECC state where it stands among variables."""

Inputs = Set[tuple[str, str]]
"""Data inputs, as (block, pin)."""


def connected_inputs(network: Network) -> Inputs:
    return {(connection.target, connection.target_pin) for connection in network.data}


def has_timers(type: BlockType) -> bool:
    return type.implementation is not None and type.implementation.on_timer is not Block.on_timer


@dataclass(frozen=True, slots=True)
class Copy:
    """An old variable that carries over, widened if `convert` is given."""

    source: str
    convert: Callable[[Value], Value] | None = None

    def of(self, values: Mapping[str, Value]) -> Value:
        return self.convert(values[self.source]) if self.convert else values[self.source]


@dataclass(frozen=True, slots=True)
class Carry:
    """The state that `target` has before a transfer's own table and function act on it."""

    target: Instance
    origin: Instance | None = None
    copies: Mapping[str, Copy] = field(default_factory=dict)
    resets: Mapping[str, Value] = field(default_factory=dict)
    """Unconnected inputs to which the new application gives another value."""
    states: Mapping[str, str] = field(default_factory=dict)
    """The new ECC state for each old one. In an old state that is missing here, the update waits."""
    keeps_timers: bool = False

    @property
    def unmatched_states(self) -> list[str]:
        """The old ECC states that have no new one."""
        old = self.origin.type.states if self.origin and self.target.type.states else ()
        return [state for state in old if state not in self.states]

    def summary(self) -> str:
        inputs = self.target.type.interface.input
        parts = [f"{pin} := {format_literal(inputs[pin].type, value)}" for pin, value in self.resets.items()]
        if self.origin and self.origin.name != self.target.name:
            parts.insert(0, f"from {self.origin.name}")
        return ", ".join(parts)

    def apply(self, initial: State, states: Mapping[str, State]) -> dict[str, Any]:
        """Return the target's state, given its `initial` one. "ecc" is None where the update must wait."""
        variables, latched = dict(initial["variables"]), dict(initial["latched"])
        state = {"ecc": initial["ecc"], "variables": variables, "latched": latched, "timers": {}}
        if self.origin is None:
            return state
        old = states[self.origin.name]
        for name, copy in self.copies.items():
            variables[name] = copy.of(old["variables"])
            if name in latched:
                latched[name] = copy.of(old["latched" if copy.source in old["latched"] else "variables"])
        if self.origin.type.states and self.target.type.states:
            state["ecc"] = self.states.get(old["ecc"])
        if self.keeps_timers:
            state["timers"] = old["timers"]
        return state


def carry_by_name(
    origin: Instance,
    target: Instance,
    was_connected: Inputs,
    is_connected: Inputs,
    dropped: Set[str] = frozenset(),
) -> Carry:
    """Match variables and ECC states by name. `dropped` names those of `origin` that must not carry."""
    old_pins, old_inputs = variables_of(origin.type), origin.type.interface.input
    copies, resets = {}, {}
    for name, pin in variables_of(target.type).items():
        source = name if name in old_pins else spelling(name, old_pins)
        if source is None or source in dropped:
            continue
        old_pin = old_pins[source]
        if name in target.type.interface.input and (target.name, name) not in is_connected:
            before = origin.parameters.get(source, old_pin.initial)
            value = target.parameters.get(name, pin.initial)
            changed = before != value and repr(before) != repr(value)  # NaN is no change
            if changed or source not in old_inputs or (origin.name, source) in was_connected:
                resets[name] = value
                continue
        if old_pin.type == pin.type:
            copies[name] = Copy(source)
        elif widens(old_pin.type, pin.type):
            copies[name] = Copy(source, converter(old_pin.type, pin.type))
    for name in target.type.plain_variables:
        if name in origin.type.plain_variables and name not in dropped:
            copies[name] = Copy(name)

    new_version = origin.type.name.casefold() == target.type.name.casefold()
    states = {}
    for state in origin.type.states if target.type.states else ():
        match = None if ECC in dropped else spelling(state, target.type.states)
        if match or ECC in dropped or not new_version:
            states[state] = match or target.type.states[0]
    return Carry(target, origin, copies, resets, states, new_version and has_timers(target.type))
