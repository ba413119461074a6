"""Brings a running engine to another network, through the engine's services, touching only what differs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from iec61499.block import BlockError
from iec61499.engine import Engine, ServiceError
from iec61499.network import Connection, Instance, Network


def patch(engine: Engine, new: Network) -> list[str]:
    """Return the blocks that it created, which are stopped. Raises BlockError before it changes anything.

    A block whose generic pins have other types now is created anew, with the state that still fits.
    """
    old = engine.network
    fresh = {
        name: block
        for name, block in new.blocks.items()
        if name not in old.blocks or old.blocks[name].type != block.type
    }
    Engine(Network({name: block for name, block in fresh.items() if _has_constructor(block)}))
    states = {name: engine.read_state(name) for name in fresh if name in old.blocks}
    remove_blocks(engine, [name for name in old.blocks if name in fresh or name not in new.blocks])
    for name, block in new.blocks.items():
        if name in fresh:
            engine.create_block(block, keep=False)
            # As in FORTE, a parameter counts from the moment it is written.
            for pin in block.type.awaiting_inputs & block.parameters.keys():
                engine.set_parameter(name, pin, block.parameters[pin])
            if name in states:
                _carry(engine, old.blocks[name], block, states[name])
        elif (before := old.blocks[name].parameters) != block.parameters:
            for pin in {**before, **block.parameters}:
                if before.get(pin) != block.parameters.get(pin):
                    engine.set_parameter(name, pin, block.parameters.get(pin))
    _rewire(engine, new)
    return list(fresh)


def remove_blocks(engine: Engine, names: Iterable[str]) -> None:
    for name in names:
        if engine.is_running(name):
            engine.stop_block(name, keep=False)
        try:
            engine.delete_block(name)
        except BlockError as fault:
            engine.host.report(name, f"it was deleted, but failed to close: {fault.message}")


def _has_constructor(block: Instance) -> bool:
    return any("__init__" in vars(base) for base in getattr(block.type.implementation, "__mro__", ())[:-1])


def _carry(engine: Engine, old: Instance, new: Instance, state: Mapping[str, Any]) -> None:
    before, after = ({*t.interface.inputs, *t.interface.outputs, *t.variables} for t in (old.type, new.type))
    stale = {pin.name for pin in before - after}
    stale |= {pin for pin, value in new.parameters.items() if old.parameters.get(pin) != value}
    for part, content in state.items():
        if part in ("variables", "latched"):
            content = {name: value for name, value in content.items() if name not in stale}
        with suppress(ServiceError):
            engine.write_state(new.name, {part: content})


def _rewire(engine: Engine, new: Network) -> None:
    present = engine.network
    had, wanted = set(present.data), set(new.data)
    for connection in had - wanted:
        engine.disconnect_data(connection)
    for connection in new.data:
        if connection not in had:
            engine.connect_data(connection)
    fans: dict[tuple[str, str], list[Connection]] = defaultdict(list)
    for connection in new.events:
        fans[connection.source, connection.source_pin].append(connection)
    for output in {**fans, **{(c.source, c.source_pin): None for c in present.events}}:
        if list(fan := engine.fan_out(*output)) != fans[output]:
            for connection in fan:
                engine.disconnect_event(connection)
            for connection in fans[output]:
                engine.connect_event(connection)
