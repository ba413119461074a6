"""Outside events for a system whose sockets are shut.

A service block with outside input emits each event that none of its own inputs causes, with made-up data. A
source group with neither such a block nor a timer gets its unconnected input events fired.
"""

from collections.abc import Callable
from functools import partial
from random import Random

from iec61499.datatypes import Value
from iec61499.engine import Engine
from iec61499.network import Instance, Pin
from iec61499.values import coerce

_ANSWERS = ("INITO", "CNF")


def stimulus(engine: Engine, is_source: bool, random: Random) -> Callable[[], object] | None:
    """Choose an outside event for an unreplicated group, if it has any."""
    network = engine.network
    connected = {(c.source, c.source_pin) for c in network.events} | {(c.source, "") for c in network.data}
    choices = [
        (block, event.name, [block.type.interface.output[pin] for pin in event.with_])
        for name, block in network.blocks.items()
        if block.type.outside_input
        for event in block.type.interface.event_outputs
        if _is_indication(block, event.name) and {(name, event.name), (name, "")} & connected
    ]
    if not choices and is_source and engine.next_timer_ns is None:
        driven = {c.target for c in network.events}
        choices = [
            (block, event.name, [])
            for name, block in network.blocks.items()
            if name not in driven and ":" not in name
            for event in block.type.interface.event_inputs
        ]
    if not choices:
        return None
    block, event_name, pins = random.choice(choices)
    data = {pin.name: _invent(pin, random) for pin in pins}
    return partial(_fire, engine, block, event_name, data)


def _is_indication(block: Instance, event: str) -> bool:
    return event.upper() not in _ANSWERS and block.type.name != "GROUP_HEALTH"


def _fire(engine: Engine, block: Instance, event: str, data: dict[str, Value]) -> None:
    if engine.network.blocks.get(block.name) == block:  # An update may have come between.
        engine.fire(block.name, event, engine.now_ns, data)


def _invent(pin: Pin, random: Random) -> Value:
    initial = pin.type.default if pin.initial is None else pin.initial
    if isinstance(initial, bool):
        return pin.name.upper() == "QO" or random.random() < 0.5
    if isinstance(initial, int | float):
        return coerce(pin.type, type(initial)(random.randrange(100)))
    return initial
