"""Which events start the blocks that an update adds, in place of the cold start that they missed."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Set

from iec61499.network import INNER, BlockType, Instance, Network


def is_restart(block: Instance) -> bool:
    return block.type.name.upper() == "E_RESTART"


def find_starts(network: Network, fresh: Set[str], groups: Mapping[str, str]) -> list[tuple[str, str]]:
    """The event inputs, as (block, event), at which a cold start would enter the `fresh` blocks.

    The cold start is followed without running anything, through the blocks that surely pass it on. From one
    fresh block to another in the same group it travels as a real event, so that is no entry.
    """
    fans = defaultdict(list)
    for connection in network.events:
        fans[connection.source, connection.source_pin].append(connection)
    pending = deque((name, "COLD") for name, block in network.blocks.items() if is_restart(block))
    seen = set(pending)
    entries: dict[tuple[str, str], None] = {}
    while pending:
        for c in fans[pending.popleft()]:
            if c.target in fresh and (c.source not in fresh or groups.get(c.source) != groups.get(c.target)):
                entries[c.target, c.target_pin] = None
            for event in _passed_on(network.blocks[c.target].type, c.target_pin):
                if (c.target, event) not in seen:
                    seen.add((c.target, event))
                    pending.append((c.target, event))
    return list(entries)


def _passed_on(type: BlockType, event: str) -> Iterable[str]:
    interface = type.interface
    relay = any(pin.name.startswith(INNER) for pin in interface.event_inputs + interface.event_outputs)
    if relay or type.name.upper().startswith(("E_SPLIT", "E_MERGE")):
        return [output.name for output in interface.event_outputs if output.name in type.causes[event]]
    return ["INITO"] if event == "INIT" and "INITO" in interface.event_output else []
