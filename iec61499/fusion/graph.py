"""A network as fusion sees it: which deliveries may follow which."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from typing import TypeAlias

from iec61499.block import Block, ServiceBlock
from iec61499.fusion.bodies import Body, body_of
from iec61499.fusion.latches import always_emitted
from iec61499.network import BlockType, Network

Target: TypeAlias = tuple[str, str]
"""A block and one of its input events."""
Entry: TypeAlias = tuple[Target, ...]
"""A content of the queue."""


@dataclass(slots=True)
class Wired:
    """All that fused code assumes of a block. `called` names input events that go through their ports."""

    type: BlockType
    fans: dict[str, list[Target]]
    connected: set[str]
    called: set[str]
    unlatched: frozenset[str]
    """Outputs whose latches may lag."""


@dataclass(frozen=True, slots=True)
class Handling:
    """What a delivery may do. Each of `outputs` is a place in the queue, filled on the outcomes given.

    With no `body`, the handler is called, and each outcome is one output event.
    """

    body: Body | None
    outcome_count: int
    outputs: Sequence[tuple[str, frozenset[int]]]


class Graph:
    def __init__(self, network: Network, called: Set[Target]) -> None:
        self.blocks = {
            name: Wired(b.type, {}, set(), set(), always_emitted(b.type))
            for name, b in network.blocks.items()
        }
        for c in network.events:
            self.blocks[c.source].fans.setdefault(c.source_pin, []).append((c.target, c.target_pin))
        for c in network.data:
            self.blocks[c.target].connected.add(c.target_pin)
            self.blocks[c.source].unlatched -= {c.source_pin}
        for name, event in called:
            self.blocks[name].called.add(event)
        self._handlings: dict[tuple[int, str, bool], Handling] = {}
        self.sources: list[Entry] = []
        """The fan-outs at which timers and outside events start chains."""
        others: list[Entry] = []
        for block in self.blocks.values():
            (self.sources if _starts_chains(block.type) else others).extend(map(tuple, block.fans.values()))
        reached = {c.target for c in network.events}
        unreached = [fan for name, b in self.blocks.items() if name not in reached for fan in b.fans.values()]
        self.rank = self._ranks([*self.sources, *unreached, *others])
        """A delivery ranks above the one that causes it, unless that connection closes a loop."""
        self.others = sorted(others, key=lambda fan: self.rank[fan[0]])

    def handling(self, target: Target) -> Handling:
        block, event = self.blocks[target[0]], target[1]
        key = (id(block.type), event, event in block.called)
        if key not in self._handlings:
            self._handlings[key] = _handling(block.type, event, key[2])
        return self._handlings[key]

    def _followers(self, target: Target) -> Iterator[Target]:
        block = self.blocks[target[0]]
        causes = block.type.causes.get(target[1], ())
        return iter([each for event, fan in block.fans.items() if event in causes for each in fan])

    def _ranks(self, starts: Sequence[Sequence[Target]]) -> dict[Target, int]:
        """The reverse of the order in which a depth-first search finishes."""
        rank: dict[Target, int] = {}
        path: list[Target] = []
        pending: list[Iterator[Target]] = [(target for fan in starts for target in fan)]
        finished = 0
        while pending:
            for target in pending[-1]:
                if target not in rank:
                    rank[target] = 0
                    path.append(target)
                    pending.append(self._followers(target))
                    break
            else:
                pending.pop()
                if path:
                    finished -= 1
                    rank[path.pop()] = finished
        return rank


def _starts_chains(type: BlockType) -> bool:
    cls = type.implementation
    return cls is not None and (cls.on_timer is not Block.on_timer or issubclass(cls, ServiceBlock))


def _handling(type: BlockType, event: str, is_called: bool) -> Handling:
    body = None if is_called else body_of(type, event)
    if body is None:
        events = sorted(type.causes.get(event, ()))
        return Handling(None, len(events) + 1, [(name, frozenset([i])) for i, name in enumerate(events)])
    outputs: list[tuple[str, frozenset[int]]] = []
    for outcome, emitted in enumerate(body.outcomes):
        at = 0  # each outcome's events take places in rising order
        for name in emitted:
            at = next((i for i in range(at, len(outputs)) if outputs[i][0] == name), len(outputs))
            earlier = outputs[at][1] if at < len(outputs) else frozenset()
            outputs[at : at + 1] = [(name, earlier | {outcome})]
            at += 1
    return Handling(body, len(body.outcomes), outputs)
