"""Groups, the channels between them, and what follows from the shape of that graph.

Three things follow from it:

- The **rank** of each sender breaks ties between messages of one logical time. Upstream groups rank first,
  so an event never overtakes data that was sent before it along a shorter path. Names decide the rest.
- A cycle that passes through an unreplicated group is opened there: that group does not **wait** for promises
  on the channel, and runs a message that comes late at its own present time. With no replica to agree with,
  it is free to.
- In a cycle of replicated groups each waits for the others, so time moves only by the offsets. Promises go
  round such a cycle at a fixed **pace** that is short enough to keep up with the clock.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from voters.strategies import Majority, Voter

NEVER_NS = 2**63 - 1
REPLICAS_MAX = 15

Edge = tuple[str, str]


class TopologyError(ValueError):
    """The groups cannot work together. `group` names the one whose settings should change."""

    def __init__(self, group: str, message: str) -> None:
        super().__init__(message)
        self.group = group


@dataclass(frozen=True)
class Group:
    """Where a group runs, and its protocol settings."""

    name: str
    devices: tuple[str, ...]
    voter: Voter = field(default_factory=Majority, compare=False)
    offset_ns: int = 0
    discard_late: bool = False
    patience_ns: int = 500_000_000
    heartbeat_ns: int = 50_000_000
    halt_on_loss: bool = False
    log_size_max: int = 8192

    @cached_property
    def size(self) -> int:
        return len(self.devices)

    @cached_property
    def quorum(self) -> int:
        """How many replicas must be in step for the group to have an output."""
        return self.voter.quorum(self.size) if self.size > 1 else 1

    @cached_property
    def liars_max(self) -> int:
        """How many replicas may say anything at all without harm."""
        return min(self.quorum - 1, self.size - self.quorum)


@dataclass(frozen=True)
class Channel:
    """The ordered stream of messages from one group to another."""

    index: int
    sender: Group
    receiver: Group
    offset_ns: int
    rank: int
    waited: bool
    pace_ns: int
    """Within a cycle of replicated groups, the step in which promises advance; otherwise 0."""


class Topology:
    """The groups of one system, and a channel for each ordered pair of them that is connected."""

    def __init__(self, groups: Sequence[Group], edges: Iterable[Edge]) -> None:
        self.groups = tuple(groups)
        self.devices = tuple(dict.fromkeys(device for group in groups for device in group.devices))
        by_name = {group.name: group for group in groups}
        offsets = {edge: _offset_ns(by_name[edge[0]], by_name[edge[1]]) for edge in sorted(set(edges))}
        waited = _open_cycles(self.groups, set(offsets))
        reach = _reach(by_name, waited)
        cyclic = {(sender, receiver) for sender, receiver in waited if sender in reach[receiver]}
        ranks = _ranks(by_name, {edge for edge in waited if edge not in cyclic or not offsets[edge]})
        lead_ns = min((offsets[edge] for edge in cyclic if offsets[edge]), default=0)
        pace_ns = max(1, lead_ns // (2 * max(1, len({sender for sender, _ in cyclic}))))
        self.channels = tuple(
            Channel(
                index,
                by_name[edge[0]],
                by_name[edge[1]],
                offset_ns,
                ranks[edge[0]],
                edge in waited,
                pace_ns if edge in cyclic else 0,
            )
            for index, (edge, offset_ns) in enumerate(offsets.items())
        )
        self._roots = [
            name for name in by_name if all(other in reach[name] for other in reach if name in reach[other])
        ]

    def inputs(self, group: Group) -> list[Channel]:
        """The channels into a group, in the order in which messages of one time run."""
        return sorted((c for c in self.channels if c.receiver is group), key=lambda channel: channel.rank)

    def outputs(self, group: Group) -> list[Channel]:
        return [channel for channel in self.channels if channel.sender is group]

    def heartbeat_ns(self, group: Group) -> int:
        """A group beats as fast as the most demanding of its neighbours."""
        neighbours = [c.sender for c in self.inputs(group)] + [c.receiver for c in self.outputs(group)]
        return min(other.heartbeat_ns for other in (group, *neighbours))

    def delays_ns(self) -> dict[str, int]:
        """For each group, how long after the first it switches in an update.

        No group is later than a sender that it waits for, plus that one's offset. Where it is just that much
        later, no event is ever in flight, and that holds for every channel if the offsets allow it.
        """
        delays = dict.fromkeys(self._roots, 0)
        for _ in self.groups:
            for channel in self.channels:
                if channel.waited and channel.sender.name in delays:
                    through_ns = delays[channel.sender.name] + channel.offset_ns
                    delays[channel.receiver.name] = min(
                        through_ns, delays.get(channel.receiver.name, NEVER_NS)
                    )
        while _take_up_slack(delays, self.channels):
            pass
        first_ns = min(delays.values(), default=0)
        return {name: delay_ns - first_ns for name, delay_ns in delays.items()}

    def gaps_ns(self) -> dict[Edge, int]:
        """The channels on which an update needs a gap between events, and how long a one."""
        slack = _slack_ns(self.delays_ns(), self.channels)
        return {edge: slack_ns for edge, slack_ns in slack.items() if slack_ns > 0}


def _slack_ns(delays: Mapping[str, int], channels: Iterable[Channel]) -> dict[Edge, int]:
    return {
        (c.sender.name, c.receiver.name): delays[c.sender.name] + c.offset_ns - delays[c.receiver.name]
        for c in channels
    }


def _take_up_slack(delays: dict[str, int], channels: Sequence[Channel]) -> bool:
    """Shift some groups together, if that leaves one more channel without slack and gives none more."""
    slack = _slack_ns(delays, channels)
    tight = {edge for edge, slack_ns in slack.items() if slack_ns <= 0}
    for part in _reach(delays, tight | {(receiver, sender) for sender, receiver in tight}).values():
        leaving = [ns for (sender, receiver), ns in slack.items() if sender in part and receiver not in part]
        entering = [ns for (sender, receiver), ns in slack.items() if receiver in part and sender not in part]
        if bool(leaving) != bool(entering):
            for name in part:
                delays[name] += min(entering) if entering else -min(leaving)
            return True
    return False


def _offset_ns(sender: Group, receiver: Group) -> int:
    if sender.offset_ns or not receiver.discard_late:
        return sender.offset_ns
    if not receiver.offset_ns:
        raise TopologyError(
            receiver.name,
            f'group {receiver.name} has late = "discard", but {sender.name} sends with no offset, so every '
            f'message would be late; give {sender.name} an offset above the network delay, such as "5ms"',
        )
    return receiver.offset_ns


def _reach(names: Iterable[str], edges: set[Edge]) -> dict[str, set[str]]:
    reach = {name: {name} for name in names}
    for sender, receiver in edges:
        for found in reach.values():
            if sender in found:
                found |= reach[receiver]
    return reach


def _open_cycles(groups: Sequence[Group], edges: set[Edge]) -> set[Edge]:
    """Return the edges that are waited for: all but those that close a cycle at an unreplicated group."""
    for group in groups:
        if group.size == 1:
            downstream = _reach((each.name for each in groups), edges)[group.name]
            edges = {edge for edge in edges if not (edge[1] == group.name and edge[0] in downstream)}
    return edges


def _ranks(names: Mapping[str, Group], edges: set[Edge]) -> dict[str, int]:
    graph = {name: sorted(sender for sender, receiver in edges if receiver == name) for name in sorted(names)}
    sorter = TopologicalSorter(graph)
    try:
        sorter.prepare()
    except CycleError as error:
        cycle: list[str] = error.args[1]
        raise TopologyError(
            cycle[0],
            f"the replicated groups {' -> '.join(cycle)} form a cycle in which each waits for the other; "
            f'give one of them an offset above the time a message takes round the cycle, such as "10ms"',
        ) from None
    order: list[str] = []
    while sorter.is_active():
        ready = sorted(sorter.get_ready())
        order += ready
        sorter.done(*ready)
    return {name: rank for rank, name in enumerate(order)}
