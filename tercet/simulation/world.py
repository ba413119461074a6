"""A whole system on one virtual clock: the production nodes, with simulated links, clocks and faults.

Everything that varies comes from the seed, so a run can be repeated exactly.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from random import Random
from typing import Any

from iec61499.engine import Engine
from replication import wire
from replication.lifecycle import State
from replication.packets import Data
from replication.topology import NEVER_NS
from tercet.deployment import Deployment
from tercet.node import Node
from tercet.simulation.applier import Applier
from tercet.simulation.courses import CRASHES
from tercet.simulation.devices import BACKLOG_MAX, Device
from tercet.simulation.faults import Fault
from tercet.simulation.links import LINK_KINDS, Active, Links
from tercet.simulation.modbus import Field
from tercet.simulation.records import History, Injected, Record
from tercet.simulation.stimuli import stimulus

EPOCH_NS = 1_700_000_000 * 10**9
LATENCY_NS = 100_000
MOMENT_PATIENCES_MAX = 4
"""How long a fault waits for its moment before it is given up."""

OnEngine = Callable[[str, str, Engine], object]


class World:
    def __init__(
        self,
        deployment: Deployment,
        faults: Sequence[Fault] = (),
        seed: int = 0,
        *,
        update: Deployment | None = None,
        on_engine: OnEngine = lambda device, group, engine: None,
        records: bool = True,
    ) -> None:
        """`on_engine` sees each engine before it runs. Without `records`, nothing can be checked."""
        self.versions = (deployment, update) if update else (deployment,)
        self.on_engine = on_engine
        self.records: list[Record] = []
        self.write = self.records.append
        self.is_recorded = records
        self.printed: list[tuple[str, str]] = []
        """Each line of output, after its device."""
        self.injected: Counter[str] = Counter()
        self.pending = 0
        """The faults that have yet to begin or to end."""
        self.appliers: list[Applier] = []
        groups = [group for version in self.versions for group in version.topology.groups]
        self.patience_ns = max(group.patience_ns for group in groups)
        self.heartbeat_ns = min(group.heartbeat_ns for group in groups)
        self._seed = seed
        self._random = Random(f"{seed}")
        self.now_ns = self.start_ns = EPOCH_NS + self._random.randrange(10**6) * 10**6
        leads_ns = [
            c.offset_ns for version in self.versions for c in version.topology.channels if c.offset_ns
        ]
        self._latency_ns = max(
            1, min(LATENCY_NS, self.heartbeat_ns // 20, *(each // 40 for each in leads_ns))
        )
        self.links = Links(Random(f"{seed} links"), self._latency_ns)
        self._agenda: list[tuple[int, int, Device | None, Any]] = []
        self._order = count()
        self._armed: list[Active] = []
        self.devices: dict[str, Device] = {}
        self.field = Field(self, seed)
        for name in deployment.topology.devices:
            self.add_device(name)
        for fault in faults:
            self.inject(fault)
        self.after(self.heartbeat_ns, self._chores)

    def history(self) -> History:
        """The records so far, and how the replicas stand now."""
        standings = [
            stands
            for device in self.devices.values()
            if device.node
            for stands in device.recorder.standings(device.node)
        ]
        return History(self.versions, [*self.records, *standings], self.start_ns)

    def after(self, delay_ns: int, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (self.now_ns + delay_ns, next(self._order), None, action))

    def inject(self, fault: Fault) -> None:
        """Schedule a fault. Its time counts from the start."""
        active = Active(fault, Random(f"{self._seed} {fault.kind} {fault.at_ns} {fault.on}"))
        self.pending += 1
        waits = fault.when or fault.kind == "crash_sending"
        delay_ns = max(0, self.start_ns + fault.at_ns - self.now_ns)
        self.after(delay_ns, partial(self._arm if waits else self._begin, active))

    def add_device(self, name: str) -> Device:
        if name not in self.devices:
            offset_ns = self._random.randrange(-self._latency_ns, self._latency_ns)
            self.devices[name] = Device(self, name, self.versions[0], offset_ns)
            self._boot(self.devices[name])
        return self.devices[name]

    def wake(self, device: Device, delay_ns: int = 0) -> None:
        """Have a device take a step. That takes a moment, in which more frames may come."""
        at_ns = self.now_ns + (delay_ns if delay_ns > 0 else self._latency_ns)
        if at_ns < device.wake_ns:
            device.wake_ns = at_ns
            heapq.heappush(self._agenda, (at_ns, next(self._order), device, None))

    def run(self, duration_ns: int) -> None:
        agenda, until_ns = self._agenda, self.now_ns + duration_ns
        while agenda[0][0] <= until_ns:
            self.now_ns, _, device, item = heapq.heappop(agenda)
            if device is None:
                item()
            elif item is None:
                if device.wake_ns == self.now_ns:
                    self._step(device)
            elif device.node and not device.pauses:
                device.node.receive(device.clock_ns(), item)
                self.wake(device)
            elif (device.node or device.keeps_backlog) and len(device.backlog) < BACKLOG_MAX:
                device.backlog.append(item)
        self.now_ns = until_ns

    def _step(self, device: Device) -> None:
        node, device.wake_ns = device.node, NEVER_NS
        if node is None or device.pauses:
            return
        clock_ns = device.clock_ns()
        while device.posted:
            node.post(clock_ns, *device.posted.pop(0))
        self.wake(device, min(node.step(clock_ns) - clock_ns, self.patience_ns))
        struck = [active for active in self._armed if _is_moment(active, device, node)] if self._armed else ()
        if any(active.fault.kind == "crash_sending" for active in struck):
            self._random.shuffle(node.outgoing)
            del node.outgoing[self._random.randrange(1, max(2, len(node.outgoing))) :]
        for name, frame in node.outgoing:
            if target := self.devices.get(name):
                for at_ns, arrival in self.links.carry(self.now_ns, device.name, name, frame):
                    heapq.heappush(self._agenda, (at_ns, next(self._order), target, arrival))
        node.outgoing.clear()
        for active in struck:
            self._armed.remove(active)
            self._begin(active)

    def _chores(self) -> None:
        """What comes from outside the protocol: events, measurements, and restarts of outdated devices."""
        self.after(self._random.randrange(1, 2 * self.heartbeat_ns), self._chores)
        for device in self.devices.values():
            if device.node is None or device.pauses:
                continue
            device.recorder.measure(device.node)
            for name, replica in device.node.replicas.items():
                if replica.context.group.size == 1 and replica.incarnation:
                    engine = device.node.applications[name].engine
                    if event := stimulus(engine, not replica.inboxes, self._random):
                        device.node.applications[name].post(event)
            if device.node.mismatched and self._is_left_behind(device):
                device.node.close()
                self._boot(device)

    def _is_left_behind(self, device: Device) -> bool:
        """Whether an update went through without a device, which then finds the new version on disk."""
        newest = self.versions[-1]
        has_come = any(other.current is newest for other in self.devices.values())
        return has_come and device.current is not newest and not device.prepared

    def _boot(self, device: Device) -> None:
        if self._is_left_behind(device):
            device.current = self.versions[-1]
        device.boot()
        self._resume(device)

    def _resume(self, device: Device) -> None:
        if device.node and not device.pauses:
            while device.backlog:
                device.node.receive(device.clock_ns(), device.backlog.popleft())
            self.wake(device)

    def _arm(self, active: Active) -> None:
        def give_up() -> None:
            if active in self._armed:
                self._armed.remove(active)
                self.pending -= 1

        self._armed.append(active)
        self.after(MOMENT_PATIENCES_MAX * self.patience_ns, give_up)

    def _begin(self, active: Active) -> None:
        fault, kind = active.fault, active.fault.kind
        active.began_ns, active.devices = self.now_ns, fault.on or tuple(self.devices)
        devices = [self.devices[name] for name in active.devices if name in self.devices]
        undo: list[Callable[[], object]] = []
        if kind == "flip":
            self._flip(active, devices)
            self.pending -= 1
            return
        self._note(active, begins=True)
        if kind == "update":
            self.appliers.append(Applier(self, self.versions[0], self.versions[-1], active.random))
            undo.append(self.appliers[-1].die)
        elif kind in LINK_KINDS:
            self.links.begin(active)
            undo.append(partial(self.links.end, active))
        for device in devices:
            if kind in CRASHES:
                device.node, device.keeps_backlog = None, active.random.random() < 0.5
                device.crashes += 1
                device.backlog.clear()
                undo.append(partial(self._restart, device))
            elif kind == "pause":
                device.pauses += 1
                undo.append(partial(self._unpause, device))
            elif kind.startswith("clock"):
                device.clock_faults.append(active)
        if fault.lasting_ns is None:
            self.pending -= 1
        else:
            self.after(fault.lasting_ns, partial(self._end, active, undo))

    def _end(self, active: Active, undo: list[Callable[[], object]]) -> None:
        active.ended_ns = self.now_ns
        self.pending -= 1
        self._note(active, begins=False)
        for action in undo:
            action()

    def _note(self, active: Active, begins: bool) -> None:
        fault = active.fault
        everyone = fault.kind in LINK_KINDS and fault.kind != "lie" and not fault.to
        devices = (
            tuple(self.devices)
            if everyone and not fault.on
            else (*active.devices, *fault.to * (fault.kind != "lie"))
        )
        self.write(Injected(self.now_ns, fault.kind, devices, begins, str(fault)))
        self.injected[fault.kind] += begins
        if begins and fault.when:
            self.injected[f"during a {fault.when}"] += 1

    def _flip(self, active: Active, devices: list[Device]) -> None:
        for device in devices:
            if flipped := device.flip(active.random):
                group, variable = flipped
                self.write(
                    Injected(self.now_ns, "flip", (device.name,), True, f"{variable} is changed", group)
                )
                self.injected["flip"] += 1

    def _restart(self, device: Device) -> None:
        device.crashes -= 1
        if not device.crashes:
            self.injected["restart"] += 1
            self._boot(device)

    def _unpause(self, device: Device) -> None:
        device.pauses -= 1
        self._resume(device)


def _is_moment(active: Active, device: Device, node: Node) -> bool:
    """Whether a fault that waits for its moment strikes after this step."""
    fault = active.fault
    if fault.kind == "crash_sending" and (device.name not in fault.on or len(node.outgoing) < 2):
        return False
    if fault.when == "switch":
        return node.updater.is_busy and active.random.random() < 0.1
    if fault.when == "rejoin":
        rejoins = any(replica.state is State.RECOVERING for replica in node.replicas.values())
        return rejoins and active.random.random() < 0.15
    packets = (packet for _, frame in node.outgoing for packet in wire.decode(frame)[2])
    return any(type(packet) is Data and packet.messages for packet in packets)
