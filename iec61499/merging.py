"""Joins the networks of several applications and resources into the one that an engine runs.

Every block keeps its own name, unless another part has a block of that name: then its part's name goes
in front. The START blocks of all resources become one, and so do equal E_TRIG blocks, each of which
would otherwise reach into the others' resources.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from iec61499.model import RESTART_EVENTS, BlockDecl, ConnectionDecl, NetworkDecl, Scope

KINDS = ("events", "data", "adapters", "connections")


@dataclass(frozen=True, slots=True)
class Part:
    """A resource's connections may name the blocks of an application as `App.Block`."""

    name: str
    network: NetworkDecl
    is_resource: bool


def head(end: str) -> str:
    """The first name of a dotted path, in the form in which names are compared."""
    return end.partition(".")[0].casefold()


def is_start_event(end: str) -> bool:
    """Whether it names an event of the resource's own START, and not a pin of a user's block `Start`."""
    block, _, pin = end.partition(".")
    return block == "START" and pin in RESTART_EVENTS


def bare_type(block: BlockDecl) -> str:
    return block.type.partition("#")[0].rpartition("::")[2].upper()


def connections_of(network: NetworkDecl) -> Iterator[ConnectionDecl]:
    for kind in KINDS:
        yield from getattr(network, kind)


def merge(parts: Sequence[Part], scope: Scope, *, bare_strings: bool) -> NetworkDecl:
    parts = [_with_start(part) for part in parts]
    twins = _twins(parts)
    kept = [
        [b for b in part.network.blocks if (index, head(b.name)) not in twins]
        for index, part in enumerate(parts)
    ]
    heads = [{head(block.name) for block in blocks} for blocks in kept]
    everywhere = Counter(name for names in heads for name in names)
    in_applications = Counter(
        name for part, names in zip(parts, heads, strict=True) if not part.is_resource for name in names
    )
    applications = {part.name.casefold(): index for index, part in enumerate(parts) if not part.is_resource}

    def rename(index: int, path: str) -> str:
        part, first = parts[index], head(path)
        if (index, first) in twins:
            index, name = twins[index, first]
            return rename(index, name + path[path.find(".") :])
        if is_start_event(path) and part.is_resource and all(b.name != "START" for b in kept[index]):
            return path
        if first in heads[index]:
            clash = (everywhere if part.is_resource else in_applications)[first] > 1
            return f"{part.name}.{path}" if clash else path
        if part.is_resource and first in applications and path.count(".") > 1:
            return rename(applications[first], path.partition(".")[2])
        # An unknown name stays unknown, even if another part has such a block.
        return f"{part.name}.{path}" if everywhere[first] and first != "start" else path

    def joined(kind: str) -> Iterable[ConnectionDecl]:
        # A resource may repeat a connection of an application. A repeat within one part stays, as an error.
        first_in: dict[tuple[str, str], int] = {}
        for index, part in enumerate(parts):
            for each in getattr(part.network, kind):
                source, destination = rename(index, each.source), rename(index, each.destination)
                if first_in.setdefault((source.casefold(), destination.casefold()), index) == index:
                    same = (source, destination) == (each.source, each.destination)
                    yield each if same else replace(each, source=source, destination=destination)

    return NetworkDecl(
        tuple(
            replace(block, name=rename(index, block.name)) for index, own in enumerate(kept) for block in own
        ),
        tuple(joined("events")),
        tuple(joined("data")),
        tuple(joined("adapters")),
        tuple(joined("connections")),
        scope,
        bare_strings,
    )


def _with_start(part: Part) -> Part:
    """Every resource has a block START. It is declared here if a connection uses it."""
    network = part.network
    if part.is_resource and not any(head(block.name) == "start" for block in network.blocks):
        for connection in connections_of(network):
            if head(connection.source) == "start":
                start = BlockDecl("START", "E_RESTART", place=connection.place)
                return replace(part, network=replace(network, blocks=(start, *network.blocks)))
    return part


def _twins(parts: Sequence[Part]) -> dict[tuple[int, str], tuple[int, str]]:
    """Map each block that another part's block stands in for to that one, as (part, name)."""
    first: dict[object, tuple[int, str]] = {}
    twins = {}
    for index, part in enumerate(parts):
        for block in part.network.blocks:
            type_ = bare_type(block)
            trigger = type_ == "E_TRIG" and part.is_resource and "." not in block.name
            if trigger or (type_, block.name.upper()) == ("E_RESTART", "START"):
                original = first.setdefault((type_, *sorted(block.parameters.items())), (index, block.name))
                if original[0] != index:
                    twins[index, head(block.name)] = original
    return twins
