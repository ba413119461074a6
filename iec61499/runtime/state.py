"""The stored forms of state: by name for one block, and by position for a whole engine.

Whatever is written is checked first, so that a refused state changes nothing.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from iec61499.block import BlockError
from iec61499.datatypes import Value
from iec61499.runtime import plain
from iec61499.runtime.layout import ECC_STATE
from iec61499.runtime.loaders import loader
from iec61499.runtime.timers import Timer, Timers
from iec61499.runtime.wiring import Kept, Node, ServiceError

SNAPSHOT_VERSION = 1
TIMER_EVENT = ""

Snapshot: TypeAlias = tuple[Any, ...]


@dataclass(slots=True)
class Change:
    """Checked state for one block."""

    node: Node
    slots: dict[str, Value] = field(default_factory=dict)
    latched: dict[str, Value] = field(default_factory=dict)
    timers: dict[str, Timer] | None = None
    kept: list[Kept] | None = None

    def apply(self, timers: Timers) -> None:
        block = self.node.block
        for slot, value in self.slots.items():
            setattr(block, slot, value)
        for slot, value in self.latched.items():
            getattr(block, slot).value = value
        if self.timers is not None:
            timers.cancel_all(block.name)
            for name, (due_ns, order, period_ns) in self.timers.items():
                timers.set(block.name, name, due_ns, period_ns, order)
        if self.kept is not None:
            self.node.kept = self.kept


def read(node: Node, timers: Timers) -> dict[str, Any]:
    type, layout = node.instance.type, node.layout
    state, variables, latched = layout.capture(node.block)
    return {
        "ecc": type.states[state] if type.states else None,
        "variables": dict(zip(_variable_names(node), variables + _plain_values(node), strict=True)),
        "latched": dict(zip(layout.latches, latched, strict=True)),
        "timers": dict(sorted(timers.of(node.instance.name).items())),
        "kept": tuple((event, dict(data)) for event, data in node.kept),
    }


def check(node: Node, state: Mapping[str, Any]) -> Change:
    """Check any part of what `read` returns. Raises ServiceError."""
    change = Change(node)
    try:
        for part, content in state.items():
            node.find("state called", _PARTS, part)(change, content)
    except ServiceError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        raise ServiceError("BAD_PARAMS", f"the state of {node.instance.name} is malformed: {error}") from None
    return change


def _check_ecc(change: Change, state: str | None) -> None:
    if state is not None:
        type = change.node.instance.type
        states = {name: index for index, name in enumerate(type.states)}
        change.slots[ECC_STATE] = change.node.find("ECC state", states, state)
        if states[state] and state in type.transient_states:
            raise ValueError(f"the ECC always leaves {state} at once; name a state in which it waits")


def _check_variables(change: Change, variables: Mapping[str, Value]) -> None:
    node = change.node
    for name, value in variables.items():
        if name in node.instance.type.plain_variables:
            change.slots[name] = plain.decode(value)
        else:
            value = node.checked(name, value)
            change.slots[node.layout.attributes[name]] = value


def _check_latched(change: Change, latched: Mapping[str, Value]) -> None:
    node = change.node
    for name, value in latched.items():
        change.latched[node.find("data output", node.layout.latches, name)] = node.checked(name, value)


def _check_timers(change: Change, timers: Mapping[str, Sequence[int]]) -> None:
    change.timers = {}
    for name, timer in timers.items():
        match name, timer:
            case str(), [int(due_ns), int(order), int(period_ns)] if period_ns >= 0:
                change.timers[name] = (due_ns, order, period_ns)
            case _:
                raise ValueError(f"timer {name!r} is not (due_ns, order, period_ns)")


def _check_kept(change: Change, kept: Iterable[Kept]) -> None:
    node = change.node
    change.kept = []
    for event, data in kept:
        if event == TIMER_EVENT:
            if not isinstance(data.get("timer"), str):
                raise ValueError("a kept timer has no name")
            change.kept.append((event, {"timer": data["timer"]}))
        else:
            node.find("event", {**node.layout.handlers, **node.layout.emitters}, event)
            change.kept.append((event, {pin: node.checked(pin, value) for pin, value in data.items()}))


_PARTS: Mapping[str, Callable[[Change, Any], None]] = {
    "ecc": _check_ecc,
    "variables": _check_variables,
    "latched": _check_latched,
    "timers": _check_timers,
    "kept": _check_kept,
}


def _variable_names(node: Node) -> tuple[str, ...]:
    return (*node.layout.attributes, *node.instance.type.plain_variables)


def _plain_values(node: Node) -> tuple[Any, ...]:
    values = []
    for name in node.instance.type.plain_variables:
        try:
            values.append(plain.encode(getattr(node.block, name)))
        except ValueError as error:
            raise BlockError(node.instance.name, f"variable {name}: {error}") from None
    return tuple(values)


class Roster:
    """The blocks of an engine in order of name, which is the order of a snapshot."""

    def __init__(self, nodes: Mapping[str, Node]) -> None:
        self._by_name = nodes
        self._nodes = [nodes[name] for name in sorted(nodes)]
        self._captures = [(node.layout.capture, node.block) for node in self._nodes]
        self._with_plain = [node for node in self._nodes if node.instance.type.plain_variables]
        names = "\0".join(f"{node.instance.name}\0{node.instance.type.name}" for node in self._nodes)
        self._digest = hashlib.sha256(names.encode(errors="replace")).digest()[:16]

    def snapshot(self, timers: Timers) -> Snapshot:
        return (
            SNAPSHOT_VERSION,
            self._digest,
            tuple([capture(block) for capture, block in self._captures]),
            tuple([_plain_values(node) for node in self._with_plain]),
            tuple([(name, tuple(sorted(own.items()))) for name, own in sorted(timers.by_block.items())]),
            tuple([_pause(node) for node in self._nodes if node.kept or not node.running]),
        )

    def restore(self, snapshot: Sequence[Any], timers: Timers) -> dict[str, bool]:
        """Return, for each block that is to be stopped, whether it keeps events."""
        changes: dict[str, Change] = {}

        def change(name: str) -> Change:
            return changes.setdefault(name, Change(self._by_name[name]))

        loaders = {cls: loader(cls) for cls in {type(node.block) for node in self._nodes}}
        try:
            if snapshot[0] != SNAPSHOT_VERSION:
                raise ValueError(f"it has version {snapshot[0]!r}, and this engine reads {SNAPSHOT_VERSION}")
            _, digest, blocks, plain_values, pending, pauses = snapshot
            if digest != self._digest:
                raise ValueError("it is of a network with other blocks")
            checked = [
                loaders[type(node.block)].check(node, *captured)
                for node, captured in zip(self._nodes, blocks, strict=True)
            ]
            for node, values in zip(self._with_plain, plain_values, strict=True):
                named = dict(zip(node.instance.type.plain_variables, values, strict=True))
                _check_variables(change(node.instance.name), named)
            for name, own in pending:
                _check_timers(change(name), dict(own))
            stopped = {}
            for name, running, keeps, kept in pauses:
                _check_kept(change(name), [(event, dict(data)) for event, data in kept])
                if not running:
                    stopped[name] = bool(keeps)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise ServiceError("BAD_PARAMS", f"the snapshot cannot be restored: {error}") from None
        for node, values in zip(self._nodes, checked, strict=True):
            loaders[type(node.block)].store(node.block, values)
            node.kept = []
        for name in list(timers.by_block):
            timers.cancel_all(name)
        for each in changes.values():
            each.apply(timers)
        return stopped


def _pause(node: Node) -> tuple[Any, ...]:
    kept = tuple((event, tuple(sorted(data.items()))) for event, data in node.kept)
    return node.instance.name, node.running, node.keeps, kept
