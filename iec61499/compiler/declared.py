"""Interfaces and block types from what model files declare."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from iec61499 import model
from iec61499.compiler import ecc
from iec61499.compiler.chart import Chart, ChartReader, State
from iec61499.compiler.interfaces import generic_pins, interface_problems
from iec61499.compiler.skeleton import describe, fingerprint
from iec61499.datatypes import is_concrete
from iec61499.errors import ModelError, Place, Problem
from iec61499.network import BlockType, Event, Interface, Pin
from iec61499.st import BlockScope, Variable

if TYPE_CHECKING:
    from iec61499.library import Library


@dataclass(frozen=True, slots=True)
class AdapterPin:
    """A plug or a socket. `interface` is the adapter type's, as its plug sees it."""

    name: str
    type_name: str
    interface: Interface
    is_plug: bool


def _pins(
    declared: Iterable[model.VariableDecl], scope: model.Scope, library: Library, problems: list[Problem]
) -> tuple[Pin, ...]:
    namespace = library.resolver.namespace(scope)
    pins = []
    for each in declared:
        try:
            variable = namespace.variable(each)
            pins.append(Pin(variable.name, variable.type, variable.initial))
        except ModelError as error:
            problems += error.problems
    return tuple(pins)


def read_interface(
    decl: model.BlockTypeDecl | model.AdapterDecl, library: Library
) -> tuple[Interface, list[AdapterPin]]:
    """Resolve an interface, and add the pins of its adapters to it as `adapter.pin`."""
    declared = decl.interface
    problems: list[Problem] = []
    read = partial(_pins, scope=decl.scope, library=library, problems=problems)
    in_outs = read(declared.in_outs)
    inputs, outputs = read(declared.inputs) + in_outs, read(declared.outputs) + in_outs
    event_inputs = _events(declared.event_inputs, inputs)
    event_outputs = _events(declared.event_outputs, outputs)
    adapters = []
    for pin in () if isinstance(decl, model.AdapterDecl) else (*declared.plugs, *declared.sockets):
        try:
            adapter = _adapter(pin, pin in declared.plugs, decl.scope, library)
        except ModelError as error:
            problems += error.problems
            continue
        adapters.append(adapter)
        sides = [
            _prefixed(pin.name, adapter.interface.event_inputs, adapter.interface.inputs),
            _prefixed(pin.name, adapter.interface.event_outputs, adapter.interface.outputs),
        ]
        received, sent = sides if adapter.is_plug else reversed(sides)
        event_inputs, inputs = event_inputs + received[0], inputs + received[1]
        event_outputs, outputs = event_outputs + sent[0], outputs + sent[1]
    shared = {pin.name for pin in in_outs} | {f"{a.name}.{n}" for a in adapters for n in a.interface.in_outs}
    interface = Interface(event_inputs, event_outputs, inputs, outputs, frozenset(shared))
    if problems := problems or interface_problems(decl.name, interface, (), decl.place):
        raise ModelError(*problems)
    return interface, adapters


def _events(declared: Iterable[model.EventDecl], pins: Iterable[Pin]) -> tuple[Event, ...]:
    spelt = {pin.name.upper(): pin.name for pin in pins}
    return tuple(
        Event(
            each.name, tuple(dict.fromkeys(spelt.get(name.upper(), name) for name in each.with_)), each.type
        )
        for each in declared
    )


def _adapter(pin: model.AdapterPinDecl, is_plug: bool, scope: model.Scope, library: Library) -> AdapterPin:
    decl = library.adapter(pin.type, scope)
    if decl is None:
        remedy = library.hint("adapter", pin.type) or "; add its .adp file to a library folder"
        raise ModelError(Problem(f"unknown adapter type {pin.type}{remedy}", pin.place))
    return AdapterPin(pin.name, decl.qualified_name, read_interface(decl, library)[0], is_plug)


def _prefixed(
    adapter: str, events: Iterable[Event], pins: Iterable[Pin]
) -> tuple[tuple[Event, ...], tuple[Pin, ...]]:
    return (
        tuple(Event(f"{adapter}.{e.name}", tuple(f"{adapter}.{p}" for p in e.with_), e.type) for e in events),
        tuple(replace(pin, name=f"{adapter}.{pin.name}") for pin in pins),
    )


def unimplemented_type(name: str, interface: Interface, place: Place) -> BlockType:
    """A service block of which only the interface is known."""
    causes = dict.fromkeys(interface.event_input, frozenset(interface.event_output))
    return BlockType(
        name, fingerprint(describe(interface)), interface, None, causes, outside_input=True, place=place
    )


def _variables(interface: Interface, internals: Iterable[Pin] = ()) -> list[Variable]:
    pins = {pin.name: pin for pin in (*interface.inputs, *interface.outputs, *internals)}
    return [Variable(pin.name, pin.type, pin.initial) for pin in pins.values()]


def algorithmic_type(decl: model.AlgorithmicDecl, interface: Interface, library: Library) -> BlockType:
    """Compile a basic or simple block. With generic pins it is only checked."""
    problems: list[Problem] = []
    internals = _pins(decl.internals, decl.scope, library, problems)
    problems += [
        Problem(f"{pin.name} is {pin.type}, but only a pin can be generic", decl.place)
        for pin in internals
        if not is_concrete(pin.type)
    ]
    if problems := problems or interface_problems(decl.name, interface, internals, decl.place):
        raise ModelError(*problems)
    scope = BlockScope(library.resolver.namespace(decl.scope), _variables(interface, internals), decl)
    internals += tuple(Pin(each.name, each.type, each.initial) for each in scope.inner_variables)
    sampled = {pin for event in interface.event_inputs for pin in event.with_} - interface.in_outs
    preset = {pin.name for pin in interface.inputs if pin.initial != pin.type.default}
    from_file = decl.place.line is not None
    compiled = charted_type(
        decl.qualified_name, decl.place, interface, internals, ChartReader(decl, interface, scope).read()
    )
    return replace(compiled, awaiting_inputs=frozenset(sampled & preset if from_file else ()))


def function_type(decl: model.FunctionDecl, interface: Interface, library: Library) -> BlockType:
    """Compile a function as a block, which runs it on any input event and then confirms."""
    routine = library.resolver.function_block(decl, _variables(interface))[1]
    state = State("", [routine, *interface.event_outputs[:1]])
    chart = Chart([state], dict.fromkeys(interface.event_input, 0))
    return charted_type(decl.qualified_name, decl.place, interface, (), chart)


def charted_type(
    name: str, place: Place, interface: Interface, internals: tuple[Pin, ...], chart: Chart
) -> BlockType:
    return BlockType(
        name=name,
        fingerprint=fingerprint(describe(interface), internals, chart.describe()),
        interface=interface,
        implementation=None if generic_pins(interface) else ecc.implement(name, interface, internals, chart),
        causes={event: chart.causes(event) for event in interface.event_input},
        chart=chart,
        variables=internals,
        states=tuple(state.name for state in chart.states) if chart.entry is None else (),
        transient_states=frozenset(state.name for state in chart.states if state.transient),
        place=place,
    )
