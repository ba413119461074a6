"""Block types from Python classes."""

from __future__ import annotations

import dis
import inspect
import keyword
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any

from iec61499.block import Block, Declared, InputEvent, OutputEvent, ServiceBlock
from iec61499.compiler.interfaces import concrete, generic_pins, interface_problems
from iec61499.compiler.skeleton import Skeleton, describe, fingerprint, function
from iec61499.datatypes import BUILTIN_TYPES, DataType, is_concrete
from iec61499.errors import ModelError, Problem, suggest
from iec61499.network import BlockType, Event, Interface, Pin
from iec61499.runtime import plain
from iec61499.values import coerce

TypeFinder = Callable[[str], DataType]

_RESERVED = frozenset({*dir(ServiceBlock), "interface"})


@dataclass(frozen=True, eq=False)
class PythonDefinition:
    """What a class declares, or was given at run time. Its pins may still be generic."""

    cls: type[Block]
    name: str
    interface: Interface
    variables: tuple[Pin, ...]
    plain_variables: Mapping[str, Any]
    causes: Mapping[str, frozenset[str]]
    constants: Mapping[str, object] = field(default_factory=dict)

    def with_pins(self, more: Interface) -> PythonDefinition:
        """With further pins, whose output events any input event may emit."""
        own = self.interface
        interface = Interface(
            own.event_inputs + more.event_inputs,
            own.event_outputs + more.event_outputs,
            own.inputs + more.inputs,
            own.outputs + more.outputs,
            own.in_outs | more.in_outs,
        )
        causes = {event: outputs.union(more.event_output) for event, outputs in self.causes.items()}
        causes |= dict.fromkeys(more.event_input, frozenset(interface.event_output))
        return replace(self, interface=interface, causes=causes)

    def compile(self, types: Mapping[str, DataType]) -> BlockType:
        """Give generic pins these types. A class with generic pins left gets no implementation yet."""
        interface = concrete(self.interface, types)
        cls = self.cls
        source = [(base.__qualname__, vars(base).get("_source_digest")) for base in cls.__mro__]
        details = (self.variables, self.plain_variables, _stable(self.constants))
        return BlockType(
            name=self.name,
            fingerprint=fingerprint(source, cls._helpers_digest, describe(interface), details),
            interface=interface,
            implementation=None if generic_pins(interface) else self._implement(interface),
            causes=self.causes,
            variables=self.variables,
            plain_variables=tuple(self.plain_variables),
            outside_input=bool(self.constants.get("outside_input", cls.outside_input)),
            place=cls._place,
            generic=self if generic_pins(interface) else None,
        )

    def _implement(self, interface: Interface) -> type[Block]:
        cls = self.cls
        pins = [pin.name for pin in (*interface.inputs, *interface.outputs, *self.variables)]
        skeleton = Skeleton(
            interface,
            self.variables,
            slots={name: name for name in pins if self._is_free(name)},
            plain_variables=self.plain_variables,
            checked=True,
        )
        assigned = {name for name, _ in _assignments(cls)}
        settled = [
            p for p in skeleton.pins if p in assigned or p in interface.output or p not in interface.input
        ]
        code = ""
        for i, event in enumerate(interface.event_inputs):
            method = getattr(cls, event.name, None) if event.name not in _RESERVED else None
            if inspect.isfunction(method):
                call = f"{skeleton.constant(method)}(self)"
            else:
                call = f"self.on_event({skeleton.constant(event.name)})"
            code += function(f"handle{i}", [*skeleton.sample(event), call, *skeleton.settle(settled)])
        made = skeleton.build(self.name, cls, code, settled)
        for name, emit in made._layout.emitters.items():
            if self._is_free(name) and name not in skeleton.pins:
                setattr(made, name, emit)
        for name, value in self.constants.items():
            setattr(made, name, staticmethod(value) if inspect.isfunction(value) else value)
        made.prepare()
        return made

    def _is_free(self, name: str) -> bool:
        """Whether a pin can be an attribute of its own name. Others are reached as `self[name]`."""
        if not _is_public(name) or name in self.constants or name in self.plain_variables:
            return False
        return not hasattr(self.cls, name) or isinstance(getattr(self.cls, name), Declared | OutputEvent)


def python_type(
    cls: type[Block],
    name: str | None = None,
    interface: Interface | None = None,
    *,
    variables: Sequence[Pin] = (),
    constants: Mapping[str, object] | None = None,
    causes: Mapping[str, frozenset[str]] | None = None,
) -> BlockType:
    """Compile a class, with `interface` in place of the pins it declares and `constants` as attributes."""
    found = read_class(cls, also_declared=interface is not None or bool(variables))
    if interface is not None:
        every_output = frozenset(interface.event_output)
        found = replace(found, interface=interface, causes=dict.fromkeys(interface.event_input, every_output))
    found = replace(
        found,
        name=name or found.name,
        variables=(*found.variables, *variables),
        constants=constants or {},
        causes={**found.causes, **(causes or {})},
    )
    if problems := interface_problems(found.name, found.interface, found.variables, cls._place):
        raise ModelError(*problems)
    return found.compile({})


def read_class(
    cls: type[Block], find_type: TypeFinder | None = None, *, also_declared: bool = False
) -> PythonDefinition:
    """Read and check a class's declarations. With `also_declared`, it gets more of them from elsewhere."""
    name = vars(cls).get("type_name") or cls.__name__
    problems: list[Problem] = []
    pins: dict[str, list[Pin]] = {"input": [], "output": [], "variable": []}
    in_outs, event_inputs, event_outputs = set(), [], []
    plain_variables: dict[str, Any] = {}
    emits: dict[str, tuple[str, ...] | None] = {}
    members = _members(cls)
    for member, value in members.items():
        try:
            if member in _RESERVED or not _is_public(member):
                raise ValueError("that name cannot be declared; choose another")
            if isinstance(value, Declared):
                pin = _pin(member, value, find_type)
                for role in ("input", "output") if value.role == "in_out" else (value.role,):
                    pins[role].append(pin)
                if value.role == "in_out":
                    in_outs.add(member)
            elif isinstance(value, OutputEvent):
                event_outputs.append(Event(member, value.with_, value.type))
            elif isinstance(value, InputEvent):
                event_inputs.append(Event(member, value.with_, value.type))
                emits[member] = value.emits
            else:
                plain_variables[member] = plain.encode(value)
        except ValueError as error:
            problems.append(Problem(f"{name}.{member}: {error}", cls._place))
        except ModelError as error:
            problems += error.problems
    interface = Interface(
        tuple(event_inputs),
        tuple(event_outputs),
        tuple(pins["input"]),
        tuple(pins["output"]),
        frozenset(in_outs),
    )
    if not also_declared and not problems:
        problems += interface_problems(name, interface, pins["variable"], cls._place)
        problems += [
            Problem(f"{name}.{event} emits {output}, which is not one of its output events", cls._place)
            for event, outputs in emits.items()
            for output in outputs or ()
            if output not in interface.event_output
        ]
        if not issubclass(cls, ServiceBlock):
            problems += _undeclared(cls, name, members)
    if problems:
        raise ModelError(*problems)
    causes = {e: frozenset(interface.event_output if out is None else out) for e, out in emits.items()}
    return PythonDefinition(cls, name, interface, tuple(pins["variable"]), plain_variables, causes)


def _is_public(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name) and name[0] != "_"


def _members(cls: type[Block]) -> dict[str, Any]:
    """Declarations by name, in order, those of base classes first."""
    members: dict[str, Any] = {}
    constants = {"type_name", "outside_input"}
    for base in reversed(cls.__mro__):
        if base in ServiceBlock.__mro__:
            continue
        annotations = inspect.get_annotations(base)
        constants |= {name for name, annotation in annotations.items() if "ClassVar" in str(annotation)}
        for name, value in vars(base).items():
            if isinstance(value, Declared | OutputEvent):
                members[name] = value
            elif inspect.isfunction(value):
                if "input_event" in vars(value):
                    members[name] = vars(value)["input_event"]
            elif name.startswith("_") or name in constants:
                continue
            elif isinstance(inherited := members.get(name), Declared):
                members[name] = replace(inherited, initial=value)
            elif name in annotations or name in members or isinstance(value, list | dict | set | deque):
                members[name] = value
    return members


def _pin(name: str, declared: Declared, find_type: TypeFinder | None) -> Pin:
    type = declared.type
    if isinstance(type, str):
        type = BUILTIN_TYPES.get(type.upper()) or (find_type or _find_builtin_type)(type)
    if not isinstance(type, DataType):
        raise ValueError(f'{type!r} is not an IEC 61131-3 data type; write one such as "INT" or "LREAL"')
    if not is_concrete(type):
        if declared.role == "variable" or declared.initial is not None:
            raise ValueError(f"{type} is generic, which suits only a pin with no initial value")
        return Pin(name, type)
    return Pin(name, type, None if declared.initial is None else coerce(type, declared.initial))


def _find_builtin_type(text: str) -> DataType:
    from iec61499.library import Library

    return Library().resolver.namespace().data_type(text)


def _assignments(cls: type[Block]) -> Iterator[tuple[str, int | None]]:
    """Each `self.name = ...` in the methods of a class, with its line."""
    pending: list[CodeType] = [
        method.__code__
        for base in cls.__mro__
        if base not in ServiceBlock.__mro__
        for method in vars(base).values()
        if inspect.isfunction(method)
    ]
    while pending:
        code = pending.pop()
        pending += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        loaded = None
        for step in dis.get_instructions(code):
            if step.opname == "STORE_ATTR" and loaded in ("self", "SWAP"):
                yield step.argval, step.positions.lineno if step.positions and loaded == "self" else None
            loaded = step.argval[-1] if isinstance(step.argval, tuple) and step.argval else step.argval
            loaded = "SWAP" if step.opname == "SWAP" else loaded


def _undeclared(cls: type[Block], type_name: str, members: Mapping[str, Any]) -> Iterator[Problem]:
    """State that is not declared would be missing from a repaired replica, so it is refused."""
    for name, line in _assignments(cls):
        is_property = isinstance(getattr(cls, name, None), property)
        if line is not None and name not in members and not name.startswith("_") and not is_property:
            remedy = suggest(name, members) or (
                f"; declare it in the class, as in `{name}: int = 0`, or call it _{name} if it is not state"
            )
            place = replace(cls._place, line=line)
            yield Problem(f"{type_name} assigns self.{name}, which it does not declare{remedy}", place)


def _stable(value: object, depth: int = 0) -> object:
    """Something whose `repr` stands for the value in every process."""
    if value is None or isinstance(value, int | float | str | bytes | DataType):
        return value
    if inspect.isroutine(value) or isinstance(value, type):
        return getattr(value, "__qualname__", "")
    if depth > 8:
        return type(value).__qualname__
    if isinstance(value, Mapping):
        return sorted((repr(key), _stable(item, depth + 1)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return [_stable(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_stable(item, depth + 1)) for item in value)
    slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
    return type(value).__qualname__, _stable(getattr(value, "__dict__", slots), depth + 1)
