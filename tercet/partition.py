"""Cuts an application into one network for each group, and inserts the publishers and subscribers.

A channel's subscriber stands in for all the sender's blocks: it has a pin `block.PIN` for each of their pins
that is connected across. Two rules make data behave as on one device, whether or not its event crosses with
it:

- An event that latches a crossing output is sent, even if the event itself is connected to nothing there.
- A crossing event carries the crossing data that its targets sample, as it is when they would have sampled
  it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from iec61499.network import Connection, Event, Instance, Network, Pin
from sifbs.replication import channel_types

End = tuple[str, str]
"""A block, and one of its pins."""


@dataclass
class Crossing:
    """All that goes from one group to another."""

    pins: dict[End, None] = field(default_factory=dict)
    events: dict[End, dict[End, None]] = field(default_factory=dict)
    """The events that are sent, each with the pins that it carries."""


def publisher_name(receiver: str) -> str:
    return f"publish:{receiver}"


def subscriber_name(sender: str) -> str:
    return f"subscribe:{sender}"


def pin_name(end: End) -> str:
    return ".".join(end)


def find_crossings(network: Network, placement: Mapping[str, str]) -> dict[tuple[str, str], Crossing]:
    """By sending and receiving group."""
    crossings: dict[tuple[str, str], Crossing] = defaultdict(Crossing)
    feeds: dict[tuple[str, End], list[End]] = defaultdict(list)
    for c in network.data:
        if edge := _edge(c, placement):
            crossing = crossings[edge]
            crossing.pins[c.source, c.source_pin] = None
            feeds[edge[0], (c.target, c.target_pin)].append((c.source, c.source_pin))
            for event in network.blocks[c.source].type.interface.event_outputs:
                if c.source_pin in event.with_:
                    crossing.events.setdefault((c.source, event.name), {})[c.source, c.source_pin] = None
    for c in network.events:
        if edge := _edge(c, placement):
            carried = crossings[edge].events.setdefault((c.source, c.source_pin), {})
            for pin in network.blocks[c.target].type.interface.event_input[c.target_pin].with_:
                carried.update(dict.fromkeys(feeds.get((edge[0], (c.target, pin)), ())))
    return dict(crossings)


def partition(
    network: Network,
    groups: Sequence[str],
    placement: Mapping[str, str],
    crossings: Mapping[tuple[str, str], Crossing],
) -> dict[str, Network]:
    blocks: dict[str, dict[str, Instance]] = {group: {} for group in groups}
    events: dict[str, list[Connection]] = {group: [] for group in groups}
    data: dict[str, list[Connection]] = {group: [] for group in groups}
    for name, block in network.blocks.items():
        for group in (placement[name],) if name in placement else groups:
            blocks[group][name] = block

    # A publisher takes the place of its event's first crossing target in the order of the fan-out.
    tapped = set()
    for connections, local in ((network.events, events), (network.data, data)):
        for c in connections:
            if edge := _edge(c, placement):
                end = (c.source, c.source_pin)
                local[edge[1]].append(replace(c, source=subscriber_name(edge[0]), source_pin=pin_name(end)))
                if local is events and (edge, end) not in tapped:
                    tapped.add((edge, end))
                    events[edge[0]].append(_tap(end, edge[1]))
            else:
                local[placement[c.target]].append(c)

    for (sender, receiver), crossing in crossings.items():
        ports = tuple(
            Event(pin_name(end), tuple(map(pin_name, sorted(pins))))
            for end, pins in sorted(crossing.events.items())
        )
        pins = tuple(_pin(network, end) for end in sorted(crossing.pins))
        publisher, subscriber = channel_types(sender, receiver, ports, pins)
        blocks[sender][publisher_name(receiver)] = Instance(publisher_name(receiver), publisher)
        blocks[receiver][subscriber_name(sender)] = Instance(subscriber_name(sender), subscriber)
        data[sender] += [_tap(end, receiver) for end in crossing.pins]
        # Data that crosses alone goes first, so that no event of the same fan-out overtakes it.
        alone = [_tap(end, receiver) for end in crossing.events if ((sender, receiver), end) not in tapped]
        events[sender][:0] = alone
    return {group: Network(blocks[group], tuple(events[group]), tuple(data[group])) for group in groups}


def _edge(c: Connection, placement: Mapping[str, str]) -> tuple[str, str] | None:
    receiver = placement[c.target]
    sender = placement.get(c.source, receiver)
    return None if sender == receiver else (sender, receiver)


def _tap(end: End, receiver: str) -> Connection:
    return Connection(*end, publisher_name(receiver), pin_name(end))


def _pin(network: Network, end: End) -> Pin:
    pin = network.blocks[end[0]].type.interface.output[end[1]]
    return Pin(pin_name(end), pin.type, pin.initial)
