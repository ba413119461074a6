"""One group's blocks on one device: the engine, as its replica needs it, and the host that the blocks see."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

from iec61499.block import BlockError
from iec61499.engine import Engine
from iec61499.host import Host
from iec61499.network import Network
from iec61499.standard.services import END_SERVICE
from iec61499.values import coerce
from reconfiguration.plan import Plan
from reconfiguration.reintegration import reintegrate, reintegration_plan
from replication import wire
from replication.context import Halt, Tag
from replication.lifecycle import State
from replication.replica import Replica
from replication.topology import Group
from sifbs.replication import SERVICE, GroupHealth
from tercet.deployment import Deployment
from tercet.incidents import Incident
from tercet.partition import subscriber_name
from tercet.timing.misses import Misses
from tercet.transition import Transition

States = Mapping[str, Mapping[str, Any]]

_ACTIVE = State.ACTIVE
"""Only such a replica misses deadlines: one that catches up replays what its peers ran in time."""


class Environment(Protocol):
    """What a driver, the device process or the simulator, does for a node."""

    @property
    def live(self) -> bool:
        """Whether blocks may open sockets."""

    def print(self, group: str, text: str) -> None:
        """Show a line of the application's output."""

    def post(self, group: str, event: Callable[[], object]) -> None:
        """From any thread: have the driver pass an outside event to `Node.post`."""

    def report(self, incident: Incident) -> None:
        """Take note of something that an operator should know."""

    def end(self) -> None:
        """The application asks for the system to end."""

    def attach(self, group: str, engine: Engine) -> None:
        """A group has a new engine, which has not run yet."""


class GroupApplication(Host):
    """It outlives an update, and the engine does too; the replica is replaced."""

    replica: Replica

    def __init__(self, name: str, environment: Environment, report: Callable[[str, str], None]) -> None:
        super().__init__()
        self.live = environment.live
        self.services |= {SERVICE: self, END_SERVICE: environment.end}
        self.subscribers: dict[str, Callable[[bytes], None]] = {}
        self.watchers: set[GroupHealth] = set()
        self.links: dict[str, tuple[bool, str]] = {}
        """The health of each service block's link."""
        self.misses = Misses()
        self.engine = Engine(Network(), self)
        self._name = name
        self._environment = environment
        self._report = report

    def bind(self, deployment: Deployment, group: Group) -> None:
        """Take the group's network and channels from this version of the system."""
        topology = deployment.topology
        self._network = deployment.networks[group.name]
        self.misses.expect(deployment.deadlines[group.name])
        self._reintegration: Plan | None = None
        self._senders = {channel.index: channel.sender.name for channel in topology.inputs(group)}
        self._outputs = {channel.receiver.name: channel.index for channel in topology.outputs(group)}

    # For the blocks.

    def print(self, text: str) -> None:
        self._environment.print(self._name, text)

    def report(self, block: str, message: str) -> None:
        self._report("block", f"block {block}: {message}")

    def health(self, block: str, ok: bool, detail: str = "") -> None:
        if ok != self.links.get(block, (True, ""))[0]:
            self._report("link", f"block {block}: {detail or ('link is up' if ok else 'link is down')}")
        self.links[block] = (ok, detail)

    def post(self, callback: Callable[[], object]) -> None:
        self._environment.post(self._name, partial(self._unless_stale, self.engine, callback))

    def publish(self, receiver: str, body: bytes) -> None:
        self.replica.publish(self._outputs[receiver], body)

    # For the replica.

    @property
    def next_timer_ns(self) -> int | None:
        return self.engine.timers.next_ns

    def start(self, time_ns: int) -> None:
        self.run((time_ns, self._name, 0), lambda: self.renew(self._network).start(time_ns))

    def restore(self, snapshot: bytes, time_ns: int) -> None:
        plan = self._reintegration = self._reintegration or reintegration_plan(self._network)
        try:
            reintegrate(plan, self.renew(self._network), wire.unpack(snapshot), time_ns)
        except (ValueError, BlockError) as error:
            raise Halt(f"it cannot take the state of its peers: {error}") from None

    def stop(self) -> None:
        engine, self.engine = self.engine, Engine(Network(), self)
        self.links.clear()
        try:
            engine.close()
        except BlockError as error:
            self._report("block", str(error))

    def snapshot(self) -> bytes:
        try:
            return wire.pack(self.engine.snapshot())
        except BlockError as error:
            raise Halt(str(error)) from None
        except UnicodeEncodeError as error:
            raise Halt(f"its state holds a text that cannot be stored: {error}") from None

    def deliver(self, channel: int, tag: Tag, body: bytes) -> None:
        engine = self.engine
        engine.tag = tag
        engine.now_ns = time_ns = tag[0]
        try:
            self.subscribers[self._senders[channel]](body)
        except BlockError as error:
            raise Halt(str(error)) from None
        except (ValueError, TypeError, IndexError):
            raise Halt(f"group {self._senders[channel]} sent an event that fits none of its pins") from None
        misses = self.misses
        if (took_ns := misses.clock() - time_ns) > misses.limit_ns and self.replica.state is _ACTIVE:
            misses.judge(self.origin, time_ns, took_ns)

    def run_timer(self, tag: Tag) -> None:
        self._run_own(tag, self.engine.run_timer)

    def run_posted(self, tag: Tag, event: Callable[[], object]) -> None:
        self._run_own(tag, partial(self.engine.run_posted, event, tag[0]))

    def observe(self, sender: str, quorum: bool, disagreed: Sequence[str], missing: Sequence[str]) -> None:
        for watcher in sorted(self.watchers, key=lambda block: block.name):
            if sender == watcher.GROUP:
                watcher.observe(quorum, disagreed, missing)

    def conform(self, channel: int, port: int, values: Sequence[Any]) -> tuple[Any, ...]:
        interface = self._network.blocks[subscriber_name(self._senders[channel])].type.interface
        if type(port) is not int or not 0 <= port < len(interface.event_outputs):
            raise ValueError(f"there is no event number {port!r}")
        pins = interface.event_outputs[port].with_
        return tuple(
            coerce(interface.output[pin].type, value) for pin, value in zip(pins, values, strict=True)
        )

    # For the updater.

    def stage(self, transition: Transition, time_ns: int, imported: States) -> None:
        """Try an update without changing anything. Raises GuardFalse or TransferError."""
        transition.stage(self._name, self.engine, time_ns, imported)

    def switch(self, transition: Transition, time_ns: int, is_new: bool) -> None:
        """Carry the staged update out. `is_new` says that the group did not run here before."""
        engine = self.renew(Network()) if is_new else self.engine
        tag = (transition.cut_ns(self._name, time_ns), self._name, 0)
        self.run(tag, partial(transition.commit, self._name, engine, time_ns, is_new))

    def renew(self, network: Network) -> Engine:
        self.engine = Engine(network, self)
        self._environment.attach(self._name, self.engine)
        return self.engine

    def run(self, tag: Tag, chain: Callable[[], object]) -> None:
        self.engine.tag = tag
        try:
            chain()
        except BlockError as error:
            raise Halt(str(error)) from None

    def _run_own(self, tag: Tag, chain: Callable[[], object]) -> None:
        self.origin = ""
        self.run(tag, chain)
        misses, time_ns = self.misses, tag[0]
        if (took_ns := misses.clock() - time_ns) > misses.limit_ns and self.replica.state is _ACTIVE:
            misses.judge(self.origin, time_ns, took_ns)

    def _unless_stale(self, engine: Engine, callback: Callable[[], object]) -> None:
        if engine is self.engine:
            callback()
