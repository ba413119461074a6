"""Checks on an interface, and its generic pins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from iec61499.datatypes import DataType, is_concrete
from iec61499.errors import Place, Problem, suggest
from iec61499.network import Interface, Pin


def generic_pins(interface: Interface) -> list[Pin]:
    return [pin for pin in (*interface.inputs, *interface.outputs) if not is_concrete(pin.type)]


def concrete(interface: Interface, types: Mapping[str, DataType]) -> Interface:
    """The interface with these types for its generic pins."""

    def typed(pins: Sequence[Pin]) -> tuple[Pin, ...]:
        return tuple(Pin(pin.name, types[pin.name]) if pin.name in types else pin for pin in pins)

    if not types:
        return interface
    return replace(interface, inputs=typed(interface.inputs), outputs=typed(interface.outputs))


def interface_problems(
    name: str, interface: Interface, variables: Sequence[Pin], place: Place
) -> list[Problem]:
    """Variables that share a name, and WITH lists that name no pin of their side."""
    problems = []
    outputs = [pin for pin in interface.outputs if pin.name not in interface.in_outs]
    seen = set()
    for pin in (*interface.inputs, *outputs, *variables):
        if pin.name in seen:
            problems.append(Problem(f"{name} declares {pin.name} twice; rename one", place))
        seen.add(pin.name)
    for events, pins, side in (
        (interface.event_inputs, interface.input, "input"),
        (interface.event_outputs, interface.output, "output"),
    ):
        problems += [
            Problem(f"{name}.{event.name} is WITH {pin}, which is no data {side}{suggest(pin, pins)}", place)
            for event in events
            for pin in event.with_
            if pin not in pins
        ]
    return problems
