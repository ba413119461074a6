"""All that an event may cause, followed through ECCs, connections and channels.

The result is the paper's graph of executions. A block that is reached on two ways runs twice, and of the ways
through one ECC only the worst counts. Guards are not evaluated, so every transition is taken as possible. A
Python block is taken to send each event that it `emits` once.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeVar

from iec61499.network import BlockType, Event, Instance, Network
from iec61499.standard.timers import E_TRIG
from reconfiguration.flow import Flow
from reconfiguration.timing.declared import SOURCE

WAYS_MAX = 64
"""More ways than this through one ECC are merged into one that emits what any of them does."""
ROUTES_MAX = 1024
WEIGHT_MAX = 2**62
"""Sums stop here, since events that fan out and merge again double at every step."""

Route = tuple[str, ...]
"""The groups that an event has passed through, the present one last."""
Links = Mapping[tuple[str, str], tuple[str, str]]
"""From a publisher to its subscriber, each as group and block."""
_Label = TypeVar("_Label", bound=Hashable)


class Delivery(NamedTuple):
    """One event at one block. At a subscriber, `event` is the event that it passes on."""

    group: str
    block: str
    event: str

    def __str__(self) -> str:
        return f"{self.block}.{self.event}" if self.event else self.block


class Reaction(NamedTuple):
    """The output events of each way through a block, and those that a loop in its ECC may repeat."""

    ways: list[Counter[str]]
    repeated: frozenset[str] = frozenset()


class TooManyRoutes(Exception):
    pass


def react(type: BlockType, event: str) -> Reaction:
    if event == SOURCE:
        return Reaction([Counter(each.name for each in type.interface.event_outputs if each.name != "INITO")])
    chart = type.chart
    if chart is None:
        return Reaction([Counter(sorted(type.causes[event]))])
    if chart.entry is None:
        starts = {t.destination for index in chart.resting for t in chart.states[index].choices(event)}
    else:
        starts = {chart.entry[event]} if event in chart.entry else set()
    states = {str(index): chart.states[index] for index in chart.reach(starts)}
    flow = Flow((key, str(t.destination)) for key, state in states.items() for t in state.choices(None))
    ways: dict[str, list[Counter[str]]] = {}
    repeated: set[str] = set()
    for members in reversed(flow.components(states)):
        own = Counter(a.name for key in members for a in states[key].actions if isinstance(a, Event))
        after = set(flow.after(members))
        if after & set(members):
            repeated.update(own)
        later = [way for key in sorted(after.difference(members)) for way in ways[key]]
        ways |= dict.fromkeys(members, _distinct(own + way for way in later or [Counter()]))
    return Reaction(
        _distinct(way for start in sorted(starts) for way in ways[str(start)]), frozenset(repeated)
    )


def _distinct(ways: Iterable[Counter[str]]) -> list[Counter[str]]:
    found = list({frozenset(way.items()): way for way in ways}.values())
    return found if len(found) <= WAYS_MAX else [reduce(or_, found)]


class EventGraph:
    """The networks of all groups, joined at their publishers and subscribers."""

    def __init__(
        self, networks: Mapping[str, Network], links: Links, offsets_ns: Mapping[tuple[str, str], int]
    ) -> None:
        self.offsets_ns = offsets_ns
        """By sending and receiving group."""
        self.networks = networks
        self.links = links
        self.senders = {subscriber: group for (group, _), subscriber in links.items()}
        """For each subscriber, the group that it hears."""
        self._fans: dict[tuple[str, str, str], list[Delivery]] = defaultdict(list)
        for group, network in networks.items():
            for c in network.events:
                self._fans[group, c.source, c.source_pin].append(Delivery(group, c.target, c.target_pin))
        self._reactions: dict[tuple[BlockType, str], Reaction] = {}
        self._ways: dict[Delivery, list[Counter[Delivery]]] = {}

    def block(self, delivery: Delivery) -> Instance:
        return self.networks[delivery.group].blocks[delivery.block]

    def is_inserted(self, delivery: Delivery) -> bool:
        return delivery[:2] in self.links or delivery[:2] in self.senders

    def fan(self, delivery: Delivery, output: str) -> list[Delivery]:
        return self._fans.get((delivery.group, delivery.block, output), [])

    def reaction(self, delivery: Delivery) -> Reaction:
        if delivery[:2] in self.senders:
            return Reaction([Counter([delivery.event])])
        key = (self.block(delivery).type, delivery.event)
        if key not in self._reactions:
            self._reactions[key] = react(*key)
        return self._reactions[key]

    def ways(self, delivery: Delivery) -> list[Counter[Delivery]]:
        """For each way through the block, the deliveries that follow."""
        if delivery not in self._ways:
            if subscriber := self.links.get(delivery[:2]):
                self._ways[delivery] = [Counter([Delivery(*subscriber, delivery.event)])]
            else:
                triggered = Counter(self._triggered(delivery))
                self._ways[delivery] = [
                    Counter(each for output in way.elements() for each in self.fan(delivery, output))
                    + triggered
                    for way in self.reaction(delivery).ways
                ]
        return self._ways[delivery]

    def after(self, delivery: Delivery) -> list[Delivery]:
        return list(dict.fromkeys(each for way in self.ways(delivery) for each in way))

    def _triggered(self, delivery: Delivery) -> list[Delivery]:
        """The unconnected input events that an E_TRIG sends: of any type, if a connection names the type."""
        block, network = self.block(delivery), self.networks[delivery.group]
        if not issubclass(block.type.implementation or object, E_TRIG):
            return []
        is_any = any((c.target, c.target_pin) == (block.name, "EVENTTYPE") for c in network.data)
        wanted = block.parameters.get("EVENTTYPE", block.type.interface.input["EVENTTYPE"].initial).upper()
        connected = {(c.target, c.target_pin) for c in network.events}
        return [
            Delivery(delivery.group, name, event.name)
            for name, other in network.blocks.items()
            if not self.is_inserted(Delivery(delivery.group, name, SOURCE))
            for event in other.type.interface.event_inputs
            if (is_any or event.type.upper() == wanted) and (name, event.name) not in connected
        ]


class Chain:
    """The deliveries that one may lead to. Going round a loop is left out, and `loop` says where that is."""

    def __init__(
        self, graph: EventGraph, first: Delivery, follows: Callable[[Delivery], bool] = lambda _: True
    ) -> None:
        self.graph, self.first = graph, first
        self.deliveries: list[Delivery] = []
        """Each stands after all that it leads to."""
        self.loop: Delivery | None = None
        is_open = {first: True}
        path = [(first, iter(graph.after(first)))]
        while path:
            delivery, rest = path[-1]
            following = next(rest, None)
            if following is None:
                path.pop()
                is_open[delivery] = False
                self.deliveries.append(delivery)
                if any(graph.fan(delivery, output) for output in graph.reaction(delivery).repeated):
                    self.loop = delivery
            elif is_open.get(following):
                self.loop = following
            elif following not in is_open and follows(following):
                is_open[following] = True
                path.append((following, iter(graph.after(following))))

    @property
    def loops_between_groups(self) -> bool:
        edges = [(a, b) for a in self.deliveries for b in self.graph.after(a)] if self.loop else []
        flow = Flow((repr(a), repr(b)) for a, b in edges)
        return any(a.group != b.group and repr(a) in flow.downstream([repr(b)]) for a, b in edges)

    def worst(self, weigh: Callable[[Delivery], int]) -> int:
        """The greatest sum of weights that one run of the chain can have."""
        totals: dict[Delivery, int] = {}
        for delivery in self.deliveries:
            sums = (
                sum(n * totals.get(each, 0) for each, n in way.items()) for way in self.graph.ways(delivery)
            )
            totals[delivery] = min(WEIGHT_MAX, weigh(delivery) + max(sums, default=0))
        return totals[self.first]

    def by_route(self, weigh: Callable[[Delivery], Mapping[_Label, int]]) -> dict[tuple[Route, _Label], int]:
        """As `worst`, for each route and each label on its own. Raises TooManyRoutes."""
        totals: dict[Delivery, dict[tuple[Route, _Label], int]] = {}
        for delivery in self.deliveries:
            here = (delivery.group,)
            prefix = here if delivery[:2] in self.graph.links else ()
            total: dict[tuple[Route, _Label], int] = {}
            for way in self.graph.ways(delivery):
                sums: dict[tuple[Route, _Label], int] = defaultdict(int)
                for each, n in way.items():
                    for (route, label), weight in totals.get(each, {}).items():
                        sums[prefix + route, label] += n * weight
                total |= {
                    key: min(WEIGHT_MAX, max(weight, total.get(key, 0))) for key, weight in sums.items()
                }
            for label, weight in weigh(delivery).items():
                total[here, label] = min(WEIGHT_MAX, total.get((here, label), 0) + weight)
            if len(total) > ROUTES_MAX:
                raise TooManyRoutes
            totals[delivery] = total
        return totals[self.first]
