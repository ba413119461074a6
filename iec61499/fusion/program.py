"""Covers a network with regions. Nothing here touches an engine, so a thread may do it."""

import weakref
from collections import deque
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field

from iec61499.collector import collector_paused
from iec61499.fusion.graph import Entry, Graph, Target, Wired
from iec61499.fusion.schedule import Deliver, Schedule, Waiting
from iec61499.fusion.source import Part, write
from iec61499.network import Network

_INLINED_MIN = 2  # fewer would not repay the cost of entering a region
_EVENTS_PER_CONNECTION_MAX = 4  # regions may overlap; this keeps their total size linear
_EVENTS_SPARE = 400


@dataclass(frozen=True, eq=False, slots=True)
class Region:
    """The code for one entry. It has no parts if the queue does as well."""

    entry: Entry
    parts: Sequence[Part]
    events: Sequence[Waiting]
    inlined: Set[Target]
    called: Set[Target]
    blocks: Set[str]
    exits: Sequence[Entry]


@dataclass(frozen=True, slots=True)
class Program:
    """`by_block` lists the regions that depend on a block."""

    blocks: Mapping[str, Wired] = field(default_factory=dict)
    by_entry: Mapping[Entry, Region] = field(default_factory=dict)
    regions: frozenset[Region] = frozenset()
    by_block: Mapping[str, Sequence[Region]] = field(default_factory=dict)


NOTHING = Program()

_programs: dict[int, Program] = {}  # by the identity of a live network


def program_of(network: Network, earlier: Network | None = None) -> Program:
    """Fuse a network, once. Regions of an `earlier` version that the differences do not touch are kept."""
    if not network.events:
        return NOTHING
    if id(network) not in _programs:
        _programs[id(network)] = fuse(network, _programs.get(id(earlier), NOTHING))
        weakref.finalize(network, _programs.pop, id(network), None)
    return _programs[id(network)]


@collector_paused()
def fuse(network: Network, earlier: Program = NOTHING, called: Set[Target] = frozenset()) -> Program:
    """The events in `called` go through their ports, whatever the type of their block."""
    graph = Graph(network, called)
    changed = {name for name, block in earlier.blocks.items() if graph.blocks.get(name) != block}
    known = {*graph.sources, *earlier.by_entry}
    by_entry: dict[Entry, Region] = {}
    covered: set[Target] = set()
    budget = _EVENTS_PER_CONNECTION_MAX * len(network.events) + _EVENTS_SPARE
    exits: deque[Entry] = deque()

    def entries() -> Iterator[Entry]:
        for fans in (graph.sources, graph.others):
            for fan in fans:
                if fans is graph.sources or not covered.issuperset(fan):
                    exits.append(fan)
                while exits:
                    yield exits.popleft()

    for entry in entries():
        if budget < 0:
            break
        if entry not in by_entry:
            known.add(entry)
            region = earlier.by_entry.get(entry)
            if region is None or not changed.isdisjoint(region.blocks):
                region = _region(graph, entry, known)
            by_entry[entry] = region
            covered.update(region.inlined, region.called)
            exits += region.exits
            budget -= len(region.events)
    regions = [region for region in by_entry.values() if region.parts]
    by_block: dict[str, list[Region]] = {}
    for region in regions:
        for name in region.blocks:
            by_block.setdefault(name, []).append(region)
    return Program(graph.blocks, by_entry, frozenset(regions), by_block)


def _region(graph: Graph, entry: Entry, known: Set[Entry]) -> Region:
    schedule = Schedule(graph, entry, known)
    deliveries = [step for step in schedule.steps if isinstance(step, Deliver)]
    inlined = [step.event.target for step in deliveries if step.handling.body]
    return Region(
        entry,
        write(graph, schedule) if len(inlined) >= _INLINED_MIN else (),
        schedule.events,
        set(inlined),
        {step.event.target for step in deliveries if not step.handling.body},
        {event.target[0] for event in schedule.events},
        list(dict.fromkeys(schedule.exits)),
    )
