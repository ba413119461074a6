"""State transfer: from the states of some old blocks to those of some new ones."""

import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from iec61499.datatypes import ArrayType, DataType, Kind, StructType
from iec61499.errors import NOWHERE, Place, suggest
from iec61499.network import Instance
from iec61499.runtime.plain import decode, encode
from iec61499.values import coerce
from reconfiguration.carry import ECC, Carry
from reconfiguration.expressions import Expression, ExpressionFault, Reading, State
from reconfiguration.names import spelling, state_names, variables_of
from reconfiguration.update import TransferFunction


class TransferError(Exception):
    """The update cannot be made from this state, and should be given up."""


class GuardFalse(Exception):
    """The update cannot be made yet, and may be tried again at a later tag."""


@dataclass(frozen=True, slots=True)
class StateRule:
    """While `when` holds, `target` starts in the ECC state `state`."""

    when: Reading
    target: str
    state: str


@dataclass(frozen=True, slots=True)
class Formula:
    target: str
    variable: str
    expression: Expression


@dataclass(frozen=True, slots=True)
class Transfer:
    """First what carries by name, then the table, then the function: each may overrule the one before."""

    sources: Mapping[str, Instance]
    carries: Mapping[str, Carry]
    """One for each target, by the target's name."""
    state_rules: tuple[StateRule, ...] = ()
    formulas: tuple[Formula, ...] = ()
    function: TransferFunction | None = None
    place: Place = NOWHERE

    @classmethod
    def by_name(cls, carry: Carry) -> "Transfer":
        assert carry.origin is not None
        return cls({carry.origin.name: carry.origin}, {carry.target.name: carry})

    @property
    def transforms(self) -> bool:
        """Whether the state is changed on its way, rather than just copied."""
        retyped = any(c.origin and c.origin.type != c.target.type for c in self.carries.values())
        return bool(retyped or self.state_rules or self.formulas or self.function)

    @property
    def may_refuse(self) -> bool:
        """Whether there may be old states in which `run` raises."""
        return bool(self.formulas or self.function or any(c.unmatched_states for c in self.carries.values()))

    def __str__(self) -> str:
        where = f"{self.place}: " if str(self.place) else ""
        return f"{where}the transfer from {', '.join(self.sources)} to {', '.join(self.carries)}"

    def run(self, old: Mapping[str, State], initial: Mapping[str, State], now_ns: int) -> dict[str, State]:
        """Return the targets' states, and change nothing. Raises TransferError or GuardFalse."""
        new = {name: carry.apply(initial[name], old) for name, carry in self.carries.items()}
        for rule in reversed(self.state_rules):
            if rule.when.value(old):
                new[rule.target]["ecc"] = rule.state
        for formula in self.formulas:
            try:
                _assign(new[formula.target], formula.variable, formula.expression.evaluate(old, now_ns))
            except ExpressionFault as fault:
                raise TransferError(f"{self} failed in {fault}") from None
        if self.function:
            self._call(self.function, old, new)
        for name, carry in self.carries.items():
            if carry.origin and carry.target.type.states and new[name]["ecc"] is None:
                raise GuardFalse(
                    f"{carry.origin.name} is in the ECC state {old[carry.origin.name]['ecc']}, which its new "
                    "version lacks; map it with `states` in an [[update.transfer]]"
                )
        return dict(new)

    def _call(
        self, function: TransferFunction, old: Mapping[str, State], new: Mapping[str, dict[str, Any]]
    ) -> None:
        given = {name: _unpack(block, old[name]) for name, block in self.sources.items()}
        filled = {name: _unpack(carry.target, new[name]) for name, carry in self.carries.items()}
        try:
            result = function(given, filled)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames[1:] if frame.filename == frames[1].filename]
            where = f" at {own[-1].filename}:{own[-1].lineno}" if own else ""
            raise TransferError(f"{self} raised {type(error).__name__}: {error}{where}") from None
        if result is not None and result is not filled:
            raise TransferError(f"{self} returned a value; its function must fill in its second argument")
        if filled.keys() != new.keys() or not all(isinstance(values, dict) for values in filled.values()):
            raise TransferError(f"{self} must leave one dict for each of its targets, and no other")
        for name, values in filled.items():
            for variable, value in values.items():
                try:
                    _take(self.carries[name].target, new[name], str(variable), value)
                except (TypeError, ValueError) as error:
                    raise TransferError(f"{self} cannot set {name}.{variable}: {error}") from None


def _unpack(block: Instance, state: State) -> dict[str, Any]:
    """A block's state as a transfer's function sees it. It shares nothing mutable with `state`."""
    values = dict(state["variables"])
    values.update((name, decode(values[name])) for name in block.type.plain_variables)
    return {**values, ECC: state["ecc"]} if block.type.states else values


def _take(block: Instance, state: dict[str, Any], variable: str, value: Any) -> None:
    """Check a value that a function left, and put it into `state`."""
    type = block.type
    if variable == ECC:
        state["ecc"] = None if value is None else spelling(str(value), type.states)
        if value is not None and state["ecc"] is None:
            raise ValueError(f"{type.name} has no ECC state {value}{suggest(str(value), type.states)}")
    elif variable in type.plain_variables:
        state["variables"][variable] = encode(value)
    elif pin := variables_of(type).get(variable):
        if value is not state["variables"][variable]:
            checked = coerce(pin.type, value)
            if _cut(pin.type, value, checked):
                raise ValueError(f"{value!r} does not fit {pin.type}")
            _assign(state, variable, checked)
    else:
        raise ValueError(f"{type.name} has no such variable{suggest(variable, state_names(type))}")


def _cut(type: DataType, value: Any, checked: Any) -> bool:
    """Whether coercion wrapped an integer or shortened a string."""
    if isinstance(type, ArrayType):
        return any(_cut(type.element, *pair) for pair in zip(value, checked, strict=True))
    if isinstance(type, StructType):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        members = ((type.index(key) or 0 if isinstance(key, str) else key, item) for key, item in items)
        return any(_cut(type.members[index].type, item, checked[index]) for index, item in members)
    return type.kind not in (Kind.REAL, Kind.ENUM) and bool(value != checked)


def _assign(state: dict[str, Any], variable: str, value: Any) -> None:
    state["variables"][variable] = value
    if variable in state["latched"]:
        state["latched"][variable] = value
