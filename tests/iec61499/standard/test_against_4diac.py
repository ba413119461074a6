"""4diac's own type files spell out the logic of many standard blocks. Ours must behave as those do."""

import random

import pytest

from iec61499.datatypes import ArrayType, Kind
from iec61499.elaborate import block_type
from iec61499.library import Library
from iec61499.model import ServiceDecl
from tercet.testing import Bench

NAMES = (
    "E_CTD E_CTU E_CTUD E_DEMUX E_D_FF E_F_TRIG E_MERGE E_PERMIT E_REND E_RS E_R_TRIG E_SELECT E_SPLIT E_SR "
    "E_SWITCH E_TABLE E_TABLE_CTRL E_T_FF"
)


def draw(type, chance):
    if isinstance(type, ArrayType):
        return tuple(draw(type.element, chance) for _ in range(type.length))
    if type.kind is Kind.BOOL:
        return chance.random() < 0.5
    return chance.randint(1, 4) * (10**6 if type.kind is Kind.DURATION else 1)


@pytest.mark.parametrize("name", NAMES.split())
def test_random_events_give_the_trace_of_4diacs_type(shared, name):
    folder = shared / "4diac" / "projects" / "skills" / "events"
    original = Library([folder]).block(name)
    assert original.place.path.startswith(str(folder)) and not isinstance(original, ServiceDecl)
    ours, theirs = Bench(name), Bench(name, libraries=[folder])
    interface, chance = block_type(name, Library()).interface, random.Random(1)
    for _ in range(200):
        event = chance.choice(interface.event_inputs)
        data = {pin: draw(interface.input[pin].type, chance) for pin in event.with_}
        pause_ns = chance.choice([0, 700_001, 3_100_001])
        for bench in (ours, theirs):
            bench.fire(event.name, **data)
            bench.advance(pause_ns)
    assert ours.events == theirs.events != []
