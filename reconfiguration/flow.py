"""Which way events and data flow between blocks, and where they flow in a loop."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

Edges = Mapping[str, Iterable[str]]


class Flow:
    """A directed graph of block names. Every result is in an order that depends on the edges alone."""

    def __init__(self, edges: Iterable[tuple[str, str]]) -> None:
        self._after: dict[str, list[str]] = defaultdict(list)
        self._before: dict[str, list[str]] = defaultdict(list)
        for source, target in dict.fromkeys(edges):
            self._after[source].append(target)
            self._before[target].append(source)

    def after(self, blocks: Iterable[str]) -> list[str]:
        """The blocks that `blocks` feed directly."""
        return [target for block in blocks for target in self._after.get(block, ())]

    def before(self, blocks: Iterable[str]) -> list[str]:
        """The blocks that feed `blocks` directly."""
        return [source for block in blocks for source in self._before.get(block, ())]

    def downstream(self, blocks: Iterable[str]) -> set[str]:
        """`blocks` and all that they reach."""
        return _reach(self._after, blocks, set())

    def upstream(self, blocks: Iterable[str]) -> set[str]:
        """`blocks` and all that reach them."""
        return _reach(self._before, blocks, set())

    def components(self, blocks: Iterable[str]) -> list[tuple[str, ...]]:
        """Split `blocks` into feedback loops and single blocks, from source to sink (Kosaraju)."""
        wanted = set(blocks)
        assigned: set[str] = set()
        found = (
            _reach(self._before, [block], assigned) & wanted
            for block in reversed(self._by_finish([*sorted(wanted, reverse=True), *self._after]))
        )
        return [tuple(sorted(members)) for members in found if members]

    def _by_finish(self, roots: Iterable[str]) -> list[str]:
        finished: list[str] = []
        seen: set[str] = set()
        pending = [(root, False) for root in reversed(list(roots))]
        while pending:
            block, expanded = pending.pop()
            if expanded:
                finished.append(block)
            elif block not in seen:
                seen.add(block)
                pending.append((block, True))
                pending.extend((target, False) for target in self._after.get(block, ()))
        return finished


def _reach(edges: Edges, roots: Iterable[str], seen: set[str]) -> set[str]:
    """Return what `roots` reach without passing through `seen`, and add it to `seen`."""
    reached = set()
    pending = list(roots)
    while pending:
        block = pending.pop()
        if block not in seen:
            seen.add(block)
            reached.add(block)
            pending.extend(edges.get(block, ()))
    return reached
