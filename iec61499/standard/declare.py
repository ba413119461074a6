"""A short notation for the declarations of built-in blocks.

An interface is four strings: event inputs, event outputs, data inputs and data outputs.

    pins("CU(PV) R", "CUO(Q,CV)", "PV:UINT=1", "Q:BOOL CV:UINT")

`A,B:INT` declares two variables of one type, and `TIME[4]` is `ARRAY[0..3] OF TIME`.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, NoReturn, TypeAlias

from iec61499.datatypes import BUILTIN_TYPES, ArrayType, DataType
from iec61499.definitions import Configured, Definition
from iec61499.errors import Place
from iec61499.literals import parse_literal
from iec61499.model import (
    ActionDecl,
    AdapterDecl,
    BasicDecl,
    CodeDecl,
    EventDecl,
    FunctionDecl,
    InterfaceDecl,
    StateDecl,
    TransitionDecl,
    VariableDecl,
)
from iec61499.network import Event, Interface, Pin

Table: TypeAlias = "Mapping[str, Callable[..., Definition | AdapterDecl | None]]"
_EVENT_TYPES = {"INIT": "EInit", "INITO": "EInit"}


def numbered(pattern: str, n: int, first: int = 1, between: str = ",") -> str:
    """`numbered("IN{}", 3)` is "IN1,IN2,IN3"."""
    return between.join(pattern.replace("{}", str(number)) for number in range(first, first + n))


def _events(text: str) -> tuple[EventDecl, ...]:
    found = re.findall(r"(\w+)(?:\((.*?)\))?", text)
    return tuple(
        EventDecl(name, tuple(with_.split(",")) if with_ else (), _EVENT_TYPES.get(name, "Event"))
        for name, with_ in found
    )


def _variables(text: str) -> tuple[VariableDecl, ...]:
    return tuple(
        VariableDecl(name, f"ARRAY[0..{int(length) - 1}] OF {type}" if length else type, initial or None)
        for names, type, length, initial in re.findall(r"([\w,]*):(\w+)(?:\[(\d+)\])?(?:=(\S+))?", text)
        for name in names.split(",")
    )


def pins(event_inputs: str, event_outputs: str, inputs: str = "", outputs: str = "") -> InterfaceDecl:
    return InterfaceDecl(
        _events(event_inputs), _events(event_outputs), _variables(inputs), _variables(outputs)
    )


def request(inputs: str, outputs: str) -> InterfaceDecl:
    """The usual interface: REQ with every input, and CNF with every output."""
    taken, given = _variables(inputs), _variables(outputs)
    return InterfaceDecl(
        (EventDecl("REQ", tuple(pin.name for pin in taken)),),
        (EventDecl("CNF", tuple(pin.name for pin in given)),),
        taken,
        given,
    )


def typed(declared: InterfaceDecl, types: Mapping[str, DataType] | None = None) -> Interface:
    """Resolve an interface for a Python block. `types` replaces the types of the pins that it names."""

    def pin(variable: VariableDecl) -> Pin:
        array = re.fullmatch(r"ARRAY\[0\.\.(\d+)\] OF (\w+)", variable.type)
        type = ArrayType(BUILTIN_TYPES[array[2]], 0, int(array[1])) if array else BUILTIN_TYPES[variable.type]
        type = (types or {}).get(variable.name, type)
        return Pin(variable.name, type, variable.initial and parse_literal(variable.initial, type)[1])

    return Interface(
        tuple(Event(event.name, event.with_, event.type) for event in declared.event_inputs),
        tuple(Event(event.name, event.with_, event.type) for event in declared.event_outputs),
        tuple(map(pin, declared.inputs)),
        tuple(map(pin, declared.outputs)),
    )


class Rule(NamedTuple):
    """When `event` comes and the guard `when` holds: run the ST in `do`, then emit the events in `emit`."""

    event: str
    do: str = ""
    emit: str = ""
    when: str | None = None


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def basic(name: str, interface: InterfaceDecl, rules: Iterable[Rule], internals: str = "") -> BasicDecl:
    """A basic block whose ECC applies the first rule that fits an event, and returns to its start."""
    place = Place(f"<{name}>")
    states = [StateDecl("START")]
    transitions: list[TransitionDecl] = []
    algorithms = []
    for number, rule in enumerate(rules, 1):
        state = f"{rule.event.replace('.', '_')}_{number}"
        actions = [ActionDecl(output=event) for event in rule.emit.split()]
        if rule.do:
            algorithms.append(CodeDecl(state, rule.do, place=place))
            actions.insert(0, ActionDecl(algorithm=state))
        states.append(StateDecl(state, tuple(actions)))
        transitions += [TransitionDecl("START", state, rule.event, rule.when), TransitionDecl(state, "START")]
    return BasicDecl(
        name=name,
        place=place,
        digest=digest(name, interface, internals, algorithms, states, transitions),
        interface=interface,
        internals=_variables(internals),
        algorithms=tuple(algorithms),
        states=tuple(states),
        transitions=tuple(transitions),
    )


def computed(name: str, inputs: str, outputs: str, code: str, internals: str = "") -> BasicDecl:
    """A block that runs `code` on REQ, and confirms."""
    return basic(name, request(inputs, outputs), [Rule("REQ", code, "CNF")], internals)


def function(name: str, inputs: str, outputs: str, code: str) -> FunctionDecl:
    """A function, which is also a block. Its result is the output with no name, as in ":REAL"."""
    interface = request(inputs, outputs)
    result = "".join(f" : {pin.type}" for pin in interface.outputs if not pin.name)
    sections = [
        f"{keyword} {' '.join(f'{pin.name} : {pin.type};' for pin in section if pin.name)} END_VAR"
        for keyword, section in (("VAR_INPUT", interface.inputs), ("VAR_OUTPUT", interface.outputs))
        if any(pin.name for pin in section)
    ]
    text = "\n".join((f"FUNCTION {name}{result}", *sections, code, "END_FUNCTION"))
    place = Place(f"<{name}>")
    return FunctionDecl(
        name=name,
        place=place,
        digest=digest(text),
        interface=interface,
        body=CodeDecl(name, text, "ST", place),
    )


def refused(name: str, reason: str) -> Configured:
    """A definition whose every instance is reported, at its own place, with this reason."""

    def refuse(*_: object) -> NoReturn:
        raise ValueError(reason)

    return Configured(name, (), refuse)
