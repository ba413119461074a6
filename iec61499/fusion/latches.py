"""Lets fused code skip the latches that nobody samples.

Many types emit an output whenever they assign it. If such an output and its latch are equal once, they are
equal between any two deliveries. So while no connection leads from it, the latch may lag, and is brought up
to date when somebody asks for the block's state.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from iec61499.compiler.chart import Chart
from iec61499.network import BlockType, Event
from iec61499.st.tree import Loop

if TYPE_CHECKING:
    from iec61499.runtime.wiring import Node

_known: WeakKeyDictionary[type, frozenset[str]] = WeakKeyDictionary()


def always_emitted(type: BlockType) -> frozenset[str]:
    """The outputs that no delivery leaves different from their latch."""
    cls = type.implementation
    if cls is None or (layout := cls._layout).chart is None:
        return frozenset()
    if cls not in _known:
        _known[cls] = frozenset(layout.latches).difference(layout.mirrors.values(), _held_back(layout.chart))
    return _known[cls]


def _held_back(chart: Chart) -> set[str]:
    found: set[str] = set()
    for state in chart.states:
        written: set[str] = set()
        for action in state.actions:
            if isinstance(action, Event):
                written.difference_update(action.with_)
                continue
            written |= action.writes
            if action.procedures or any(isinstance(item, Loop) for item in action.items):
                found |= written  # the watchdog may end the delivery here
        found.update(written, *(each.guard.writes for each in state.transitions if each.guard))
    return found


class Lagging:
    """The latches of one engine that may be behind their outputs."""

    def __init__(self) -> None:
        self._by_block: dict[str, tuple[Node, list[tuple[str, str]]]] = {}

    def admit(self, node: Node) -> bool:
        """Let the unconnected latches of a block lag, unless one of them has a value of its own."""
        name, layout, block = node.instance.name, node.layout, node.block
        if name not in self._by_block:
            pins = always_emitted(node.instance.type).difference(c.source_pin for c in node.data_out.values())
            slots = [(layout.latches[pin], layout.attributes[pin]) for pin in pins]
            for latch, attribute in slots:
                latched, value = getattr(block, latch).value, getattr(block, attribute)
                if latched is not value and repr(latched) != repr(value):  # -0.0 is not 0.0
                    return False
            if slots:
                self._by_block[name] = (node, slots)
        return True

    def catch_up(self, names: Iterable[str] | None = None) -> None:
        known = self._by_block
        for node, slots in known.values() if names is None else (known[n] for n in names if n in known):
            for latch, attribute in slots:
                getattr(node.block, latch).value = getattr(node.block, attribute)

    def end(self, name: str) -> None:
        if name in self._by_block:
            self.catch_up([name])
            del self._by_block[name]
