"""What Tercet's devices really do: they run chains to completion, with no priorities.

A group runs its chains in the order of their tags, and what they send leaves when the device has done all
that is due. So a chain that is ready is done, and its messages are sent, within the device's longest **busy
period**. A chain is ready once the clock has reached its tag and its group's inputs are complete up to it,
which takes at most the group's **wait**. Wait and busy period add up to the group's **lag**, and that, less
the offset, is part of the next group's wait. Waiting also bunches chains, which lengthens busy periods, so
all three are raised in turn until nothing changes.

The bound holds for every replica, and so whichever of them the voter needs. It assumes no faults, and a
processor for each device. Work that is unknown is left out of the sums, and whatever it could delay gets no
bound. The sums then still show a deadline that the known work alone puts at risk.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from types import MappingProxyType

from reconfiguration.flow import Flow
from reconfiguration.timing.chains import Route
from reconfiguration.timing.declared import Timing, listed
from reconfiguration.timing.tasks import Stage, Task
from replication.topology import Channel, Group, Topology

UNBOUNDED_NS = 2**62
_ROUNDS_MAX = 300
_STEPS_MAX = 1000

Load = tuple[int, int, int]
"""Work, the period with which it comes, and how late it may come."""


class Verdict(StrEnum):
    MEETS = "meets"
    MISSES = "may miss"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Latency:
    task: Task
    done_ns: Mapping[Route, int]
    """From the task's event until its blocks on each route have run."""
    gaps: Sequence[str]
    """What is unknown. If anything is, `done_ns` counts only the rest."""

    @property
    def end_ns(self) -> int:
        return max(self.done_ns.values(), default=0)

    @property
    def verdict(self) -> Verdict:
        task = self.task
        is_timed = task.stated_deadline_ns is not None or task.wcet_ns is not None
        if is_timed and task.deadline_ns is not None and self.end_ns > task.deadline_ns:
            return Verdict.MISSES
        return Verdict.UNKNOWN if self.gaps else Verdict.MEETS


def busy_period_ns(loads: Sequence[Load]) -> int:
    """The longest time for which a processor is never idle."""
    loads = [load for load in loads if load[0]]
    utilisation = sum(work / period for work, period, _ in loads)
    if utilisation >= 1:
        return UNBOUNDED_NS
    length_ns = sum(work for work, _, _ in loads)
    for _ in range(_STEPS_MAX):
        demand_ns = sum(-(-(length_ns + late) // period) * work for work, period, late in loads)
        if demand_ns == length_ns or demand_ns >= UNBOUNDED_NS:
            return min(demand_ns, UNBOUNDED_NS)
        length_ns = demand_ns
    burst_ns = sum(work * (1 + late / period) for work, period, late in loads)
    return min(UNBOUNDED_NS, 1 + int(burst_ns / (1 - utilisation)))


class Bounds:
    """The analysis of one version. `pauses_ns` says how long an update holds each group still."""

    def __init__(
        self,
        topology: Topology,
        tasks: Sequence[Task],
        timing: Timing,
        pauses_ns: Mapping[str, int] = MappingProxyType({}),
    ) -> None:
        self.topology, self.tasks, self.timing = topology, tasks, timing
        self.utilisation = dict.fromkeys(topology.devices, 0.0)
        self.busy_ns = dict.fromkeys(topology.devices, 0)
        self._groups = {group.name: group for group in topology.groups}
        self._inputs = {group.name: topology.inputs(group) for group in topology.groups}
        self._channels = {(c.sender.name, c.receiver.name): c for c in topology.channels}
        self._pauses_ns = pauses_ns
        sources = {task.chain.first.group for task in tasks}
        # With a single input or only its own sources, a group needs no promise to run a chain.
        self._asks = {name for name, inputs in self._inputs.items() if len(inputs) + (name in sources) > 1}
        self._requests = {name: self._count_requests(name) for name in self._groups}
        self.wait_ns = dict.fromkeys(self._groups, 0)
        self.asking_ns = dict.fromkeys(self._groups, 0)
        """How long a group takes to ask its senders for a promise, and to get it."""
        for count in range(2 * _ROUNDS_MAX):
            if not self._raise_bounds(gives_up=count >= _ROUNDS_MAX):
                break
        self.gaps = self._find_gaps()
        """For each group, what is unknown and may delay it."""

    def lag_ns(self, group: str) -> int:
        """The longest time from a tag until the group has run it, and has sent what follows from it."""
        return min(UNBOUNDED_NS, self.wait_ns[group] + self._busy_ns(self._groups[group]))

    def hop_ns(self, channel: Channel) -> int:
        return self._overhead_ns("network") if _is_remote(channel) else 0

    def offset_needed_ns(self, group: str) -> int | None:
        """The least offset with which no message of the group comes late. None if it sends none."""
        hops = [self.hop_ns(channel) for channel in self.topology.outputs(self._groups[group])]
        return self.lag_ns(group) + max(hops) if hops else None

    def discarding(self) -> list[Channel]:
        """The channels whose receivers may get messages late, and would discard them."""
        return [
            channel
            for channel in self.topology.channels
            if channel.receiver.discard_late
            and self.lag_ns(channel.sender.name) + self.hop_ns(channel) > channel.offset_ns
        ]

    def latency(self, task: Task) -> Latency:
        done = {stage.route: done_ns for stage, _, done_ns in self._follow(task) if stage.runs_blocks}
        others = dict.fromkeys(gap for stage in task.stages for gap in self.gaps[stage.route[-1]])
        return Latency(task, done, task.gaps or list(others))

    def _overhead_ns(self, key: str) -> int:
        return self.timing.overheads.get(key, 0)  # `gaps` names it

    def _busy_ns(self, group: Group) -> int:
        return max(self.busy_ns[device] for device in group.devices)

    def _follow(self, task: Task) -> list[tuple[Stage, int, int]]:
        """Each stage, with how late it may be ready and when it is done."""
        found = []
        times: dict[Route, tuple[int, int, int]] = {}
        for stage in task.stages:
            group = self._groups[stage.route[-1]]
            earliest_ns = tag_ns = 0
            if stage.route[:-1] in times:
                channel = self._channels[stage.route[-2], group.name]
                earliest_ns, tag_ns, sent_ns = times[stage.route[:-1]]
                earliest_ns, tag_ns = earliest_ns + channel.offset_ns, tag_ns + channel.offset_ns
                if not channel.waited:  # A message that comes late gets the group's present time as its tag.
                    tag_ns = max(tag_ns, sent_ns + self.hop_ns(channel) + self._busy_ns(group))
            done_ns = min(UNBOUNDED_NS, tag_ns + self.lag_ns(group.name))
            times[stage.route] = (earliest_ns, tag_ns, done_ns)
            found.append((stage, tag_ns - earliest_ns + self.wait_ns[group.name], done_ns))
        return found

    def _work_ns(self, stage: Stage) -> int:
        heard = self._groups[stage.route[-2]].size * stage.chains if stage.route[:-1] else 0
        frames = heard + sum(count * self._groups[name].size for name, count in stage.sends.items())
        return (
            stage.work_ns
            + stage.chains * self._overhead_ns("dispatch")
            + frames * self._overhead_ns("message")
        )

    def _count_requests(self, name: str) -> Counter[str]:
        """The frames that each group handles when this one asks for promises, and its senders ask theirs."""
        waited = [channel for channel in self.topology.channels if channel.waited]
        flow = Flow((c.sender.name, c.receiver.name) for c in waited)
        asked = flow.upstream([name]) if name in self._asks else set()
        frames: Counter[str] = Counter()
        for channel in (channel for channel in waited if channel.receiver.name in asked):
            frames[channel.sender.name] += 2 * channel.receiver.size
            frames[channel.receiver.name] += 2 * channel.sender.size
        return frames

    def _heartbeats(self, group: Group) -> Load:
        """In each beat a replica sends a frame to each peer and neighbour, and gets one from each."""
        ends = [c.sender for c in self._inputs[group.name]] + [
            c.receiver for c in self.topology.outputs(group)
        ]
        frames = 2 * (group.size - 1 + sum(end.size for end in ends))
        period_ns = min(self.topology.heartbeat_ns(each) for each in (group, *ends))
        return frames * self._overhead_ns("message"), period_ns, 0

    def _raise_bounds(self, gives_up: bool) -> bool:
        """Work every bound out from the others. Return whether any rose."""
        loads = {name: [self._heartbeats(group)] for name, group in self._groups.items()}
        for task in self.tasks:
            for stage, late_ns, _ in self._follow(task) if task.period_ns else ():
                name, period_ns = stage.route[-1], task.period_ns or 0
                loads[name].append((self._work_ns(stage), period_ns, late_ns))
                for other, frames in self._requests[name].items():
                    work_ns = stage.chains * frames * self._overhead_ns("message")
                    loads[other].append((work_ns, period_ns, late_ns))
        raised = []
        for device in self.topology.devices:
            here = [load for name in loads if device in self._groups[name].devices for load in loads[name]]
            self.utilisation[device] = sum(work / period for work, period, _ in here)
            raised.append(_raise(self.busy_ns, device, busy_period_ns(here), gives_up))
        for name, inputs in self._inputs.items():
            waited = [channel for channel in inputs if channel.waited]
            trips = (self._trip_ns(channel) for channel in waited if not channel.pace_ns)
            raised.append(_raise(self.asking_ns, name, max(trips, default=0), gives_up))
            promises = (self.lag_ns(c.sender.name) + self.hop_ns(c) + c.pace_ns - c.offset_ns for c in waited)
            wait_ns = max([0, self._pauses_ns.get(name, 0), *promises])
            if name in self._asks:
                wait_ns += 2 * self.asking_ns[name]  # A request may have to wait for an earlier one.
            raised.append(_raise(self.wait_ns, name, wait_ns, gives_up))
        return any(raised)

    def _trip_ns(self, channel: Channel) -> int:
        there_ns = 2 * self.hop_ns(channel) + self._busy_ns(channel.sender) if _is_remote(channel) else 0
        return there_ns + self.asking_ns[channel.sender.name]

    def _find_gaps(self) -> dict[str, list[str]]:
        groups = self.topology.groups
        delays = Flow(
            [
                *self._channels,
                *((a.name, b.name) for a in groups for b in groups if {*a.devices} & {*b.devices}),
            ]
        )
        culprits: dict[str, list[str]] = {name: [] for name in self._groups}
        for task in self.tasks:
            if task.gaps:
                for name in delays.downstream([task.chain.first.group]):
                    culprits[name].append(task.name)
        needed = {"dispatch": True, "message": bool(self._channels) or len(self.topology.devices) > 1}
        needed["network"] = any(map(_is_remote, self.topology.channels))
        common = lacking(
            "device", [key for key in needed if needed[key] and key not in self.timing.overheads]
        )
        return {
            name: [*common, *([f"it may wait for {listed(names)}, whose work is unknown"] if names else [])]
            for name, names in culprits.items()
        }


def lacking(table: str, keys: Sequence[str]) -> list[str]:
    """The gap that these missing keys of a table make, if there are any."""
    return [f"[timing.{table}] lacks {', '.join(keys)}"] if keys else []


def _is_remote(channel: Channel) -> bool:
    return len({*channel.sender.devices, *channel.receiver.devices}) > 1


def _raise(bounds: dict[str, int], key: str, value_ns: int, gives_up: bool) -> bool:
    value_ns = UNBOUNDED_NS if value_ns > UNBOUNDED_NS // 2**10 else value_ns
    if value_ns <= bounds[key]:
        return False
    bounds[key] = UNBOUNDED_NS if gives_up else value_ns
    return True
