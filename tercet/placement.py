"""Which group each block is in, and the checks that this can work."""

from collections.abc import Iterator, Sequence

from iec61499.errors import Problem, suggest
from iec61499.network import Network
from reconfiguration.startup import is_restart
from sifbs.communication import misplaced
from sifbs.replication import GroupHealth
from tercet.description import REST, GroupDecl


def place_blocks(network: Network, groups: Sequence[GroupDecl], problems: list[Problem]) -> dict[str, str]:
    """Map blocks to groups. An E_RESTART that no group names is left out: every group has its own."""
    members: dict[str, list[str]] = {}
    spellings = set()
    for name in network.blocks:
        parts = name.split(".")
        for length in range(1, len(parts) + 1):
            spellings.add(".".join(parts[:length]))
            members.setdefault(".".join(parts[:length]).casefold(), []).append(name)

    placement: dict[str, str] = {}
    rest = None
    for decl in groups:
        for entry in decl.blocks:
            if entry == REST:
                if rest not in (None, decl.group.name):
                    decl.table.refuse(
                        "blocks", f'group {rest} already takes the remaining blocks with "{REST}"'
                    )
                rest = decl.group.name
                continue
            if entry.casefold() not in members:
                decl.table.refuse("blocks", f"unknown block {entry}{suggest(entry, spellings)}", entry)
            for name in members.get(entry.casefold(), ()):
                if (other := placement.setdefault(name, decl.group.name)) != decl.group.name:
                    message = (
                        f"block {name} is in two groups, {other} and {decl.group.name}; remove it from one"
                    )
                    decl.table.refuse("blocks", message, entry)
                    break

    reported: set[str] = set()
    for name, block in network.blocks.items():
        if name in placement or (
            is_restart(block) and name.rpartition(".")[0] not in placement and _is_start(name)
        ):
            continue
        if rest is not None:
            placement[name] = rest
        elif name.rpartition(".")[0] not in reported:
            problems.append(Problem(f"block {name} is in no group; add it to the blocks of one", block.place))
        reported.add(name)
    if not problems:
        problems += misplaced(network, placement)
        problems += _conflicts(network, groups, placement)
    return placement


def _is_start(name: str) -> bool:
    return name.rpartition(".")[2].upper() == "START"


def _conflicts(network: Network, groups: Sequence[GroupDecl], placement: dict[str, str]) -> Iterator[Problem]:
    sizes = {decl.group.name: decl.group.size for decl in groups}
    senders = {(placement.get(c.source), placement.get(c.target)) for c in (*network.events, *network.data)}
    for name, group in placement.items():
        block = network.blocks[name]
        if block.type.outside_input and sizes[group] > 1:
            yield Problem(
                f"block {name} ({block.type.name}) takes input from outside, so the replicas of "
                f"group {group} would not stay in step; put it in a group of its own, on one device",
                block.place,
            )
        elif block.type.name == GroupHealth.type_name and len(groups) > 1:
            watched = block.parameters.get("GROUP", "")
            if watched == group or (watched, group) not in senders:
                message = f"block {name}: GROUP must name a group that sends to group {group}"
                yield Problem(message + suggest(watched, sizes.keys() - {watched}), block.place)
    for c in network.data:
        shared = c.target_pin in network.blocks[c.target].type.interface.in_outs
        if shared and placement.get(c.source) != placement.get(c.target):
            message = f"{c} shares one VAR_IN_OUT variable between two groups; put both blocks in one group"
            yield Problem(message, c.place)
