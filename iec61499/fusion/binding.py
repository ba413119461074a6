"""Puts a program to work in one engine, and takes out of use whatever a change has outdated.

A region hangs on the port of its entry's first event, and is bound to the live blocks when it is first
needed. So a new engine, and the switch of an update, cost little for each region and nothing for each block.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import FunctionType
from typing import TYPE_CHECKING, Any

from iec61499.fusion.graph import Target
from iec61499.fusion.latches import Lagging
from iec61499.fusion.program import NOTHING, Program, Region, fuse
from iec61499.fusion.schedule import Flag, Waiting
from iec61499.fusion.source import Part
from iec61499.runtime.layout import Latch, Port

if TYPE_CHECKING:
    from iec61499.runtime.wiring import Node, Wiring

_INTERRUPTION = Port(None, id)
"""Queued when a block changes the network from inside a region, which then gives way to the queue."""

_PATIENCE = 10_000  # deliveries after a change before the network is fused again
_PATIENCE_PER_BLOCK = 200


class Bound:
    """A region in one engine. `parts` is None until `bind`, and empty while the region cannot be used."""

    __slots__ = (
        "_cells",
        "_ports",
        "_waiting",
        "entry",
        "fusion",
        "head",
        "parts",
        "region",
        "size",
        "width",
    )

    def __init__(self, fusion: Fusion, region: Region, head: Port) -> None:
        self.fusion, self.region, self.head = fusion, region, head
        self.width, self.size = len(region.entry), len(region.events)
        self.entry: list[Port] = []
        self.parts: Sequence[Callable[[], int]] | None = None

    def bind(self) -> None:
        nodes, region = self.fusion.nodes, self.region
        self.entry, self.parts = [], ()
        if all(self.fusion.can_inline(nodes[name], event) for name, event in region.inlined):
            self._ports = {e.target: nodes[e.target[0]].ports[e.target[1]] for e in region.events}
            self._cells = {flag: Latch(False) for part in region.parts for flag in part.cells.values()}
            self._waiting: dict[int, list[Waiting]] = {}
            self.entry = [self._ports[target] for target in region.entry]
            self.parts = [self._function(part) for part in region.parts]
        else:
            self.fusion.is_outdated = True

    def _function(self, part: Part) -> Callable[[], int]:
        nodes = self.fusion.nodes
        names: dict[str, Any] = {
            "queue": self.fusion.queue,
            "first": part.first,
            "give_way": partial(self._give_way, part.flags),
            **part.constants,
        }
        for name, block in part.blocks.items():
            names[name] = nodes[block].block
        for name, targets in part.ports.items():
            names[name] = [self._ports[target] for target in targets]
        for name, (block, event) in part.fans.items():
            names[name] = getattr(nodes[block].block, nodes[block].layout.targets[event])
        for name, flag in part.cells.items():
            names[name] = self._cells[flag]
        # The interpreter tunes code to its globals, so each function gets a copy.
        return FunctionType(part.code.replace(), names)

    def _give_way(self, flags: Mapping[Flag, str], step: int, variables: Mapping[str, Any]) -> None:
        """Put the events that wait at a step ahead of those that its handler has just queued."""
        if step not in self._waiting:
            waiting = (event for event in self.region.events if event.born < step < event.gone)
            self._waiting[step] = sorted(waiting, key=lambda event: event.order)
        queue = self.fusion.queue
        queue[:] = [
            self._ports[event.target]
            for event in self._waiting[step]
            if (flag := event.flag) is None
            or (variables[flags[flag]] if flag in flags else self._cells[flag].value)
        ] + [port for port in queue if port is not _INTERRUPTION]


class Fusion:
    """The regions of one engine. Unless it is `enabled`, it has none."""

    def __init__(self, wiring: Wiring, nodes: Mapping[str, Node], queue: list[Port]) -> None:
        self.nodes, self.queue = nodes, queue
        self.enabled = False
        self.program = NOTHING
        self.is_running = False
        self.is_outdated = False
        self.lagging = Lagging()
        self._wiring = wiring
        self._bound: dict[Region, Bound] = {}
        self._deliveries = 0

    def install(self, program: Program) -> None:
        """Use a program. It must be that of the network which the engine has now."""
        if not self.enabled:
            return
        self._interrupt()
        for region in self._bound.keys() - program.regions:
            self._drop(region)
        for region in program.regions.difference(self._bound):
            name, event = region.entry[0]
            head = self.nodes[name].ports[event]
            self._bound[region] = bound = Bound(self, region, head)
            head.regions = (*(head.regions or ()), bound)
        self.program, self.is_outdated = program, False

    def rewired(self, name: str) -> None:
        """A block's connections have changed, or it is gone."""
        self._outdate()
        self.unbind(name)
        for region in self.program.by_block.get(name, ()):
            if region in self._bound:
                self._drop(region)

    def review(self, name: str) -> None:
        """A block has been stopped or started, or has gained or lost a probe."""
        self._outdate()
        self.unbind(name)

    def unbind(self, name: str) -> None:
        """A block's state is about to be written."""
        self._interrupt()
        self.lagging.end(name)
        for region in self.program.by_block.get(name, ()):
            if bound := self._bound.get(region):
                bound.parts = None

    def can_inline(self, node: Node, event: str) -> bool:
        """Whether a delivery does what the block's type says, and no more."""
        if node.taps and not node.taps.keys().isdisjoint((event, *node.instance.type.causes[event])):
            return False
        return node.running and not node.forced and self.lagging.admit(node)

    def count(self, deliveries: int) -> None:
        """Fuse an outdated network again, once it has been busy enough to repay that."""
        self._deliveries += deliveries
        if self._deliveries > _PATIENCE + _PATIENCE_PER_BLOCK * len(self.nodes):
            self.refresh()

    def refresh(self) -> None:
        called: set[Target] = {
            (name, event)
            for name, node in self.nodes.items()
            for event in node.ports
            if not self.can_inline(node, event)
        }
        self.install(fuse(self._wiring.network, self.program, called))
        for bound in self._bound.values():
            bound.parts = bound.parts or None

    def _outdate(self) -> None:
        self.is_outdated, self._deliveries = self.enabled, 0

    def _interrupt(self) -> None:
        if self.is_running:
            self.queue.append(_INTERRUPTION)

    def _drop(self, region: Region) -> None:
        bound = self._bound.pop(region)
        bound.head.regions = tuple(each for each in bound.head.regions or () if each is not bound) or None
