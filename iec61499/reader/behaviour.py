"""The bodies of basic and simple blocks: ECC, algorithms and methods, in one form for all dialects."""

import re
from collections.abc import Iterable
from typing import TypedDict

from iec61499.errors import Place, suggest
from iec61499.model import (
    ActionDecl,
    BlockDecl,
    CodeDecl,
    InterfaceDecl,
    StateDecl,
    TransitionDecl,
    VariableDecl,
)
from iec61499.reader.parts import Reader
from iec61499.xmltree import Element

_CONDITION = re.compile(
    r"(?P<name>\w+(?:\.\w+)?)\s*(?:\[(?P<guard>.*)\]|(?:&|\bAND\b)(?P<rest>.+))?", re.I | re.S
)
_WRAPPED = re.compile(
    r"(?:\s|//[^\r\n]*+|(?>\(\*.*?\*\))|(?>/\*.*?\*/))*+(?:METHOD|ALGORITHM)\b", re.I | re.S
)
_PARAMETER_SECTIONS = {"InputVars": "VAR_INPUT", "OutputVars": "VAR_OUTPUT", "InOutVars": "VAR_IN_OUT"}


class Body(TypedDict):
    internals: tuple[VariableDecl, ...]
    constants: tuple[VariableDecl, ...]
    blocks: tuple[BlockDecl, ...]
    algorithms: tuple[CodeDecl, ...]
    methods: tuple[CodeDecl, ...]


def read_body(reader: Reader, element: Element) -> Body:
    reader.expect(element, "InternalVars", "InternalConstVars", "ECC", "ECState", "Algorithm", "Method")
    internals = list(reader.items(element, ("InternalVars",), "VarDeclaration", "FB"))
    return Body(
        internals=tuple(reader.variable(each) for each in internals if each.tag != "FB"),
        constants=reader.variables(element, "InternalConstVars"),
        blocks=tuple(reader.block(each) for each in internals if each.tag == "FB"),
        algorithms=tuple(_routine(reader, each) for each in element.all("Algorithm")),
        methods=tuple(_routine(reader, each) for each in element.all("Method")),
    )


def read_code(reader: Reader, owner: Element, name: str) -> CodeDecl | None:
    """The text in an algorithm, a method or a function body."""
    element = owner.first("ST", "Other", "FBD", "LD")
    if element is None:
        return None
    language = element.get("Language") or element.tag
    if element.text.strip():
        return CodeDecl(name, element.text, language, Place(reader.path, element.text_line))
    # In an attribute the whole text stands on one line of the file. CR ends a line of ST but is not counted.
    text = re.sub(r"\r?\n", "\r", element.attributes.get("Text", ""))
    return CodeDecl(name, text, language, reader.place(element))


def _routine(reader: Reader, element: Element) -> CodeDecl:
    """Where the text has no heading of its own, what the XML declares is written in front of it."""
    name = reader.name(element)
    code = read_code(reader, element, name) or CodeDecl(name, "", place=reader.place(element))
    if code.language != "ST" or _WRAPPED.match(code.text):
        return code
    loose = [reader.variable(each) for each in element.all("VarDeclaration")]
    if element.tag == "Algorithm":
        return CodeDecl(name, _section("VAR_TEMP", loose) + code.text, place=code.place)
    heading = f"METHOD {name} " + (f": {element.get('Type')} " if element.get("Type") else "")
    if not re.search(r"\bVAR_(INPUT|OUTPUT|IN_OUT)\b", code.text, re.I):
        heading += _section("VAR_INPUT", loose)
        for list_, keyword in _PARAMETER_SECTIONS.items():
            heading += _section(keyword, reader.variables(element, list_))
    return CodeDecl(name, f"{heading}{code.text}\rEND_METHOD", place=code.place)


def _section(keyword: str, variables: Iterable[VariableDecl]) -> str:
    lines = [f"{v.name} : {v.type}{f' := {v.initial}' if v.initial else ''}; " for v in variables]
    return f"{keyword} {''.join(lines)}END_VAR " if lines else ""


def read_states(reader: Reader, parent: Element) -> tuple[StateDecl, ...]:
    states = []
    for element in parent.all("ECState"):
        reader.expect(element, "ECAction")
        actions = tuple(
            ActionDecl(each.get("Algorithm") or None, each.get("Output") or None, reader.place(each))
            for each in element.all("ECAction")
        )
        states.append(StateDecl(reader.required(element, "Name"), actions, reader.place(element)))
    return tuple(states)


def read_simple_states(
    reader: Reader, element: Element, interface: InterfaceDecl, algorithms: tuple[CodeDecl, ...]
) -> tuple[StateDecl, ...]:
    """One state for each input event. Before 4diac 3, an event runs its namesake and sends every output."""
    events = [event.name.casefold() for event in interface.event_inputs]
    written = {}
    for state, source in zip(read_states(reader, element), element.all("ECState"), strict=True):
        written[state.name.casefold()] = state.actions
        if state.name.casefold() not in events:
            hint = suggest(state.name, (event.name for event in interface.event_inputs))
            reader.report(source, f"state {state.name} of a simple block names no input event{hint}")
    named = {algorithm.name.casefold(): algorithm.name for algorithm in algorithms}
    # In 4diac 2 a simple block has one algorithm, of any name.
    only = algorithms[0].name if len(named) == 1 and not named.keys() & events else None
    states = []
    for event in interface.event_inputs:
        actions = written.get(event.name.casefold())
        if actions is None:
            algorithm = named.get(event.name.casefold(), only)
            actions = (ActionDecl(algorithm, None, event.place),) if algorithm else ()
            actions += tuple(ActionDecl(None, output.name, event.place) for output in interface.event_outputs)
        states.append(StateDecl(event.name, actions, event.place))
    return tuple(states)


def read_transitions(
    reader: Reader, ecc: Element, interface: InterfaceDecl, body: Body
) -> tuple[TransitionDecl, ...]:
    variables = (
        *interface.inputs,
        *interface.outputs,
        *interface.in_outs,
        *body["internals"],
        *body["constants"],
    )
    events = {event.name.casefold() for event in interface.event_inputs}
    not_events = ({variable.name.casefold() for variable in variables} | {"true", "false", "0"}) - events
    transitions = []
    for element in ecc.all("ECTransition"):
        event, guard = _split_condition(reader.required(element, "Condition"), not_events)
        source, destination = reader.required(element, "Source"), reader.required(element, "Destination")
        transitions.append(TransitionDecl(source, destination, event, guard, reader.place(element)))
    return tuple(transitions)


def _split_condition(condition: str, not_events: set[str]) -> tuple[str | None, str | None]:
    """Split `1`, `EV`, `EV[guard]`, `[guard]`, `EV&guard`, `EV AND guard` or a bare guard."""
    condition = re.sub(r"\r?\n", "\r", condition)
    event, guard = None, condition
    if condition.startswith("[") and condition.endswith("]"):
        guard = condition[1:-1]
    elif (match := _CONDITION.fullmatch(condition)) and match["name"].partition(".")[
        0
    ].casefold() not in not_events:
        event = None if match["name"] == "1" else match["name"]
        guard = match["guard"] or match["rest"] or ""
    guard = guard.strip()
    return event, None if guard in ("", "1") else guard
