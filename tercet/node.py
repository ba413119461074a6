"""One device without its I/O: frames and time go in, frames come out. The process and the simulator both
drive it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from replication import wire
from replication.context import Send
from replication.health import Health
from replication.packets import Ack, Data, Fetch, Offer, Packet, Relay, Vote
from replication.replica import Replica
from replication.topology import NEVER_NS, Group
from tercet.application import Environment, GroupApplication
from tercet.deployment import Deployment
from tercet.incidents import Incident, Incidents
from tercet.updating import Updater

PACKETS_PER_FRAME_MAX = 7
"""No packet but a state is over 2 MiB, so this many fit in a frame."""
LOCAL_ROUNDS_MAX = 16

MakeApplication = Callable[[str, Environment, Callable[[str, str], None]], GroupApplication]


class Node:
    def __init__(
        self,
        deployment: Deployment,
        device: str,
        environment: Environment,
        *,
        system_id: bytes = bytes(wire.ID_SIZE),
        start_ns: int = 0,
        restarted: bool = False,
        make_application: MakeApplication = GroupApplication,
        clock: Callable[[], int] | None = None,
    ) -> None:
        """`system_id` keeps runs apart. Groups start no earlier than `start_ns`; `restarted` says they have
        run. `clock` tells when a chain ends; without it, chains take no time.
        """
        self.device = device
        self.system_id = system_id
        self.outgoing: list[tuple[str, bytes]] = []
        """Frames, each with the device that it is for. The driver sends them, and clears the list."""
        self.incidents = Incidents(environment.report)
        self.dropped: Counter[str] = Counter()
        self.mismatched: dict[str, bytes] = {}
        """The devices that were last heard running another version, and its fingerprint."""
        self.applications: dict[str, GroupApplication] = {}
        self.replicas: dict[str, Replica] = {}
        self.updater = Updater(self)
        self.now_ns = 0
        self._environment = environment
        self._make_application = make_application
        self._clock = clock or (lambda: self.now_ns)
        self._sends: list[Send] = []
        self.install(deployment, start_ns=start_ns, restarted=restarted)

    def install(self, deployment: Deployment, *, start_ns: int = 0, restarted: bool = False) -> None:
        """Replace the replicas with those of a version. An application lives on if its group stays here."""
        self.deployment = deployment
        self.label = self.system_id + deployment.fingerprint
        self._sends.clear()
        groups = [group for group in deployment.topology.groups if self.device in group.devices]
        for name in self.applications.keys() - {group.name for group in groups}:
            self.applications.pop(name).stop()
        self.replicas = {group.name: self._make_replica(group, start_ns, restarted) for group in groups}
        self._routes: dict[tuple[type, int, str], Replica] = {}
        for channel in deployment.topology.channels:
            sender, receiver = channel.sender, channel.receiver
            self._route((Data, Offer), channel.index, sender.devices, receiver)
            self._route((Ack,), channel.index, receiver.devices, sender)
            self._route((Fetch, Relay), channel.index, receiver.devices, receiver)
        for index, group in enumerate(deployment.topology.groups):
            self._route(wire.GROUP_KINDS, index, group.devices, group)

    def receive(self, now_ns: int, frame: bytes, authenticated: str | None = None) -> None:
        """Take a frame. `authenticated` is the device that it is known to come from, if the link can tell."""
        self.now_ns = now_ns
        try:
            label, device, packets = wire.decode(frame)
        except wire.FrameError as error:
            return self.drop(error.kind, str(error))
        if authenticated is not None and device != authenticated:
            return self.drop("foreign", f"{authenticated} sent it in the name of {device:.64}")
        if label != self.label and not self._is_for_this_version(label, device, packets):
            return None
        if self.mismatched:
            self.mismatched.pop(device, None)
        if self.updater.awaited:
            self.updater.awaited.discard(device)
        for packet in packets:
            self._dispatch(device, packet)
        return None

    def post(self, now_ns: int, group: str, event: Callable[[], object]) -> None:
        """Take an outside event that a block gave to `Environment.post`."""
        if group in self.replicas:
            self.replicas[group].post(now_ns, event)

    def step(self, now_ns: int) -> int:
        """Do all that is due, fill `outgoing`, and return the time by which to be called again."""
        self.now_ns = now_ns
        for _ in range(LOCAL_ROUNDS_MAX):
            due_ns = NEVER_NS
            for replica in self.replicas.values():
                wake_ns = replica.step(now_ns)
                if wake_ns < due_ns:
                    due_ns = wake_ns
            if self.updater.is_busy:
                due_ns = min(due_ns, self.updater.step(now_ns))
            if not self._sends or not self._flush():
                return due_ns
        return now_ns

    def send(self, label: bytes, devices: Sequence[str], packet: Packet) -> None:
        frame = wire.encode(label, self.device, (packet,))
        for device in devices:
            self.outgoing.append((device, frame))

    def report(self, group: str, kind: str, message: str) -> None:
        self.incidents.add(Incident(self.now_ns, self.device, group, kind, message))

    def drop(self, kind: str, cause: str) -> None:
        """Count a frame that is refused; report the first, the tenth, the hundredth and so on."""
        self.dropped[kind] += 1
        if str(self.dropped[kind]).rstrip("0") == "1":
            self.report("", "dropped", f"dropped {kind} frame number {self.dropped[kind]}: {cause}")

    def close(self) -> None:
        for application in self.applications.values():
            application.stop()

    def status(self) -> dict[str, Any]:
        return {
            "name": self.device,
            "version": self.deployment.fingerprint.hex(),
            "time_ns": self.now_ns,
            "dropped_frames": {kind: self.dropped[kind] for kind in ("malformed", "oversized", "foreign")},
            "mismatched": {device: version.hex() for device, version in self.mismatched.items()},
            "incident_counts": dict(self.incidents.counts),
            "incidents": [incident._asdict() for incident in self.incidents.latest],
            "replicas": {name: self._replica_status(name) for name in self.replicas},
        }

    def _replica_status(self, name: str) -> dict[str, Any]:
        replica, links = self.replicas[name], self.applications[name].links
        return {
            "state": str(replica.state),
            "reason": replica.reason,
            "chains": replica.sequencer.chains,
            "lag_ns": max(0, self.now_ns - replica.sequencer.reached_ns) if replica.incarnation else None,
            "links": {block: {"ok": ok, "detail": detail} for block, (ok, detail) in links.items()},
            "tasks": self.applications[name].misses.status(),
            "inputs": [
                {
                    "group": inbox.channel.sender.name,
                    "open": inbox.is_open,
                    "events": inbox.consumed,
                    "late": inbox.late,
                    "lost": inbox.lost,
                    **replica.health.get(inbox.channel.sender.name, Health())._asdict(),
                    "disagreements": {
                        device: stream.disagreements
                        for device, stream in zip(
                            inbox.channel.sender.devices, inbox.tally.streams, strict=True
                        )
                    },
                }
                for inbox in replica.inboxes
            ],
        }

    def _make_replica(self, group: Group, start_ns: int, restarted: bool) -> Replica:
        report = partial(self.report, group.name)
        if group.name not in self.applications:
            self.applications[group.name] = self._make_application(group.name, self._environment, report)
        application, topology = self.applications[group.name], self.deployment.topology
        application.misses.clock = self._clock
        application.bind(self.deployment, group)
        application.replica = Replica(
            topology,
            group,
            self.device,
            application,
            self._sends,
            report,
            start_ns=start_ns,
            restarted=restarted,
        )
        return application.replica

    def _route(self, kinds: Sequence[type], index: int, senders: Sequence[str], group: Group) -> None:
        if group.name in self.replicas:
            for kind in kinds:
                self._routes |= {(kind, index, sender): self.replicas[group.name] for sender in senders}

    def _dispatch(self, device: str, packet: Packet) -> None:
        if type(packet) is Vote:
            self.updater.receive(device, packet)
        elif replica := self._routes.get((type(packet), packet[0], device)):  # type: ignore[arg-type]
            replica.receive(self.now_ns, device, packet)
        else:
            self.drop("foreign", f"device {device:.64} has no business sending it here")

    def _is_for_this_version(self, label: bytes, device: str, packets: list[Packet]) -> bool:
        """Deal with a frame under another label. It may turn out to be the first of a new version."""
        if not label.startswith(self.system_id):
            self.drop("foreign", "it is from another system, or another run of this one")
            return False
        version = label[wire.ID_SIZE :]
        is_known = self.updater.hears_version(version, device, packets)
        if label != self.label and packets:
            # An empty frame shows this version to a device that has missed the switch, even one it retires.
            self.outgoing.append((device, wire.encode(self.label, self.device, ())))
        if is_known:
            return label == self.label
        if device in self.deployment.topology.devices and self.mismatched.get(device) != version:
            self.mismatched[device] = version
            self.report(
                "",
                "mismatch",
                f"device {device} runs version {version.hex()} of the system, and this one "
                f"{self.deployment.fingerprint.hex()}: their blocks, types, connections or groups differ, "
                "so they do not vote together",
            )
        self.dropped["foreign"] += 1
        return False

    def _flush(self) -> bool:
        """Frame what the replicas have to send. Return whether any of it was for this device."""
        sends, me, label = self._sends, self.device, self.label
        if len(sends) == 1 and me not in sends[0][0]:
            self.send(label, *sends.pop())
            return False
        by_device: dict[str, list[Packet]] = {}
        for devices, packet in sends:
            for device in devices:
                by_device.setdefault(device, []).append(packet)
        sends.clear()
        local = by_device.pop(me, ())
        for device, packets in by_device.items():
            for start in range(0, len(packets), PACKETS_PER_FRAME_MAX):
                self.outgoing.append(
                    (device, wire.encode(label, me, packets[start : start + PACKETS_PER_FRAME_MAX]))
                )
        for packet in local:
            self._dispatch(me, packet)
        return bool(local)
