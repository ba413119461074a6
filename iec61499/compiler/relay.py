"""The block that stands for a composite's boundary.

Each outer pin has an inner twin that faces the members. Twins share a slot, so an event that crosses costs
one queue entry, applies the composite's WITH list, and copies nothing. A VAR_IN_OUT pin is its own twin.
"""

from dataclasses import replace

from iec61499.compiler import ecc
from iec61499.compiler.chart import Chart, State
from iec61499.compiler.skeleton import describe, fingerprint
from iec61499.errors import Place
from iec61499.network import INNER, BlockType, Event, Interface, Pin


def relay_type(name: str, outer: Interface, place: Place) -> BlockType:
    def inner_event(event: Event) -> Event:
        return Event(INNER + event.name, tuple(p if p in outer.in_outs else INNER + p for p in event.with_))

    def inner_pins(pins: tuple[Pin, ...]) -> tuple[Pin, ...]:
        return tuple(replace(pin, name=INNER + pin.name) for pin in pins if pin.name not in outer.in_outs)

    entering = tuple(map(inner_event, outer.event_inputs))
    interface = Interface(
        outer.event_inputs + tuple(map(inner_event, outer.event_outputs)),
        outer.event_outputs + entering,
        outer.inputs + inner_pins(outer.outputs),
        outer.outputs + inner_pins(outer.inputs),
        outer.in_outs,
    )
    slots = {}
    for i, pin in enumerate((*outer.inputs, *outer.outputs)):
        slots[pin.name] = slots[INNER + pin.name] = f"_twin{i}_"
    crossings = list(zip(interface.event_inputs, entering + outer.event_outputs, strict=True))
    chart = Chart(
        [State(arriving.name, [leaving]) for arriving, leaving in crossings],
        {arriving.name: index for index, (arriving, _) in enumerate(crossings)},
    )
    return BlockType(
        name=name,
        fingerprint=fingerprint("relay", describe(outer)),
        interface=interface,
        implementation=ecc.implement(name, interface, (), chart, slots),
        causes={arriving.name: frozenset([leaving.name]) for arriving, leaving in crossings},
        place=place,
    )
