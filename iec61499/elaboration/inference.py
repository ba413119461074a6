"""Gives generic pins their types, and every part its compiled type.

Types flow along data connections. A block is settled once the sources of its generic inputs are known; a
service block also waits for the pins to which its generic outputs lead, since nothing else tells their
types. When only waiting blocks are left, as in a feedback loop, the one that knows most goes first. A
composite's relay is settled pin by pin, because its outputs may depend on its own inputs.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from iec61499.datatypes import BOOL, DINT, INT, LINT, LREAL, REAL, DataType, is_concrete, unsized
from iec61499.elaboration.parameters import evaluate, explained, is_untyped
from iec61499.elaboration.parts import Part, Parts
from iec61499.elaboration.shapes import Shape, fits, stand_in
from iec61499.elaboration.wires import Feed, Key
from iec61499.errors import ModelError
from iec61499.network import INNER, Pin
from iec61499.runtime import links
from iec61499.values import common_type, widens


@dataclass(eq=False, slots=True)
class _Unit:
    """Generic pins that are settled together."""

    part: Part
    shape: Shape
    inputs: Mapping[str, Pin]
    outputs: Mapping[str, Pin]
    neighbours: list["_Unit"] = field(default_factory=list)
    settled: bool = False


class Inference:
    def __init__(self, parts: Parts, data: Iterable[tuple[Key, Feed]]) -> None:
        self._parts = parts
        self._types: dict[Key, DataType] = {}
        self._sources: dict[Key, Feed] = {}
        self._targets: dict[Key, list[tuple[Key, Feed]]] = {}
        self._refusals: dict[object, str] = {}
        self._units = [unit for part in parts.by_name.values() for unit in _units(part)]
        unit_of = {(unit.part, pin): unit for unit in self._units for pin in (*unit.inputs, *unit.outputs)}
        for target, feed in data:
            source = (feed.part, feed.pin)
            if target in unit_of:
                self._sources[target] = feed
            if source in unit_of:
                self._targets.setdefault(source, []).append((target, feed))
                if target in unit_of:
                    unit_of[source].neighbours.append(unit_of[target])
                    unit_of[target].neighbours.append(unit_of[source])

    def run(self) -> None:
        ready = deque(self._units)
        waiting: list[deque[_Unit]] = [deque() for _ in range(4)]
        while queue := next((queue for queue in (ready, *waiting) if queue), None):
            unit = queue.popleft()
            if unit.settled:
                continue
            if queue is ready and not self._is_ready(unit):
                waiting[self._ignorance(unit)].append(unit)
                continue
            self._settle(unit)
            ready += unit.neighbours
        for part in self._parts.by_name.values():
            shape = part.shape
            if shape is None or shape.build is None:
                continue
            generic = (*shape.generic_inputs, *shape.generic_outputs)
            if not generic or (shape.body is not None and all((part, p) in self._types for p in generic)):
                self._compile(part, shape, {pin: self._types[part, pin] for pin in generic})

    def _type(self, key: Key, members: tuple[str, ...]) -> DataType | None:
        type = self._types.get(key) or key[0].pin(key[1]).type
        with suppress(TypeError):  # reported when the connection is checked
            return links.select(type, members)[0] if is_concrete(type) else None
        return None

    def _arriving(self, part: Part, pin: str) -> DataType | None:
        feed = self._sources.get((part, pin))
        if feed is None or feed.target_member:
            return None
        return self._type((feed.part, feed.pin), feed.source_member)

    def _wanted(self, part: Part, pin: str) -> DataType | None:
        """The type of the first typed input to which an output leads."""
        for target, feed in self._targets.get((part, pin), ()):
            if not feed.source_member and (type := self._type(target, feed.target_member)):
                return BOOL if feed.negated else type
        return None

    def _is_ready(self, unit: _Unit) -> bool:
        part = unit.part
        if any((part, pin) in self._sources and not self._arriving(part, pin) for pin in unit.inputs):
            return False
        if unit.inputs and not unit.shape.is_service and self._ignorance(unit) < 3:
            return True
        return all(self._wanted(part, pin) or (part, pin) not in self._targets for pin in unit.outputs)

    def _ignorance(self, unit: _Unit) -> int:
        part = unit.part
        if unit.shape.is_service:
            return 3
        parameters = [part.parameters[pin] for pin in unit.inputs if pin in part.parameters]
        if any(self._arriving(part, pin) for pin in unit.inputs) or not all(map(is_untyped, parameters)):
            return 0
        return 1 if any(self._wanted(part, pin) for pin in unit.outputs) else 2 if parameters else 3

    def _settle(self, unit: _Unit) -> None:
        unit.settled = True
        part = unit.part
        sources = (self._sources.get((part, pin)) for pin in unit.inputs)
        if part.spoilt or any(f and f.part.spoilt and not self._type((f.part, f.pin), ()) for f in sources):
            part.spoilt = True
            return
        wanted = {pin: type for pin in unit.outputs if (type := self._wanted(part, pin))}
        types = self._input_types(unit, list(wanted.values()))
        if part.spoilt:
            return
        if unit.shape.body is not None:
            for pin in (*unit.inputs, *unit.outputs):
                self._types[part, pin] = next(iter(types.values()))
            return
        self._compile(part, unit.shape, {**wanted, **types})
        if part.type is not None:
            for each in (*part.type.interface.inputs, *part.type.interface.outputs):
                self._types[part, each.name] = each.type

    def _input_types(self, unit: _Unit, wanted: list[DataType]) -> dict[str, DataType]:
        part, library = unit.part, self._parts.library
        firm: dict[str, DataType] = {}
        numbers: dict[str, DataType] = {}
        for name, pin in unit.inputs.items():
            type, parameter = self._arriving(part, name), part.parameters.get(name)
            if type is not None:
                firm[name] = self._accepted(part, pin, type)
            elif parameter is not None:
                try:
                    type = self._accepted(part, pin, evaluate(parameter, pin.type, library)[0])
                    (numbers if is_untyped(parameter) else firm)[name] = type
                except ModelError as error:
                    part.spoilt = True
                    self._parts.problems += explained(error, part, name)
        types = {}
        for name, pin in unit.inputs.items():
            choices = [firm.get(name)]
            if name not in firm and not unit.shape.is_service:
                alike = [other for other, each in unit.inputs.items() if each.type == pin.type]
                choices += [common_type(firm[other] for other in alike if other in firm)]
                if not all(other in numbers and (part, other) not in self._sources for other in alike):
                    choices += wanted
                choices += [common_type(numbers[other] for other in alike if other in numbers)]
            choices += [numbers.get(name)]
            suitable = (t for t in choices if t and (name in firm or self._suits(part, pin, name, t)))
            types[name] = next(suitable, stand_in(pin.type))
        return types

    def _suits(self, part: Part, pin: Pin, name: str, type: DataType) -> bool:
        with suppress(ModelError):
            if name in part.parameters:
                evaluate(part.parameters[name], type, self._parts.library)
            return fits(pin.type, type)
        return False

    def _accepted(self, part: Part, pin: Pin, type: DataType) -> DataType:
        if choice := accepted_type(pin.type, type):
            return choice
        part.spoilt = True
        feed = self._sources.get((part, pin.name))
        message = f"{part.name}.{pin.name} takes {pin.type}, and {type} is not one; convert the value first"
        self._parts.report(message, feed.place if feed else part.place)
        return type

    def _compile(self, part: Part, shape: Shape, types: Mapping[str, DataType]) -> None:
        key = (shape, *types.items())
        if key not in self._refusals:
            try:
                part.type = shape.specialise(types)
                return
            except ModelError as error:
                self._parts.problems += error.problems
                self._refusals[key] = "see the errors in its type" if types else ""
            except (TypeError, ValueError) as error:
                self._refusals[key] = str(error)
        part.spoilt = True
        if reason := self._refusals[key]:
            given = ", ".join(f"{pin}: {type}" for pin, type in types.items() if pin in shape.generic_inputs)
            how = f"with {given}" if given else "here"
            self._parts.report(f"{part.name} ({shape.name}) cannot be used {how}: {reason}", part.place)


def accepted_type(generic: DataType, type: DataType) -> DataType | None:
    """The type that a generic input takes when a value of `type` arrives; None if it refuses that."""
    wider = (each for each in (INT, DINT, LINT, REAL, LREAL) if widens(type, each))
    return next((choice for choice in (unsized(type), *wider) if fits(generic, choice)), None)


def _units(part: Part) -> Iterator[_Unit]:
    shape = part.shape
    if shape is None or shape.build is None:
        return
    if shape.body is None:
        if shape.generic_inputs or shape.generic_outputs:
            yield _Unit(part, shape, shape.generic_inputs, shape.generic_outputs)
        return
    for name, pin in shape.generic_inputs.items():
        yield _Unit(
            part, shape, {name: pin}, {name if name in shape.interface.in_outs else INNER + name: pin}
        )
    for name, pin in shape.generic_outputs.items():
        if name not in shape.interface.in_outs:
            yield _Unit(part, shape, {INNER + name: pin}, {name: pin})
