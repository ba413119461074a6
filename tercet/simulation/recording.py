"""Takes down what the replicas of one device do, without changing it."""

import zlib
from collections.abc import Callable, Iterator

from replication.context import Tag
from replication.replica import Replica
from replication.sequencer import POSTED_COUNT_MAX
from replication.topology import Group
from tercet.application import Environment, GroupApplication, States
from tercet.deployment import Deployment
from tercet.node import Node
from tercet.simulation.records import (
    COLD,
    OUTSIDE,
    RESTORED,
    TIMER,
    UPDATED,
    Began,
    Input,
    Outputs,
    Overfull,
    Ran,
    Record,
    Reported,
    Rested,
    Stands,
    Stopped,
)
from tercet.transition import Transition


def state_digest(snapshot: bytes) -> int:
    return zlib.crc32(snapshot) + 1


class Recorder:
    """Give it to a node as `make_application`. A chain's record is written before its output leaves."""

    def __init__(
        self, device: str, clock: Callable[[], int], write: Callable[[Record], None], *, digests: bool = True
    ) -> None:
        """Without `digests`, the state is not read after each chain, and only outputs can be compared."""
        self.device = device
        self.clock = clock
        self.write = write
        self.digests = digests

    def __call__(
        self, name: str, environment: Environment, report: Callable[[str, str], None]
    ) -> GroupApplication:
        return _Recorded(name, environment, report, self)

    def reported(self, group: str, kind: str, message: str) -> None:
        self.write(Reported(self.clock(), self.device, group, kind, message))

    def measure(self, node: Node) -> None:
        """Record every table that is past its limit."""
        for name, replica in node.replicas.items():
            for what, size, limit in _sizes(replica):
                if size > limit:
                    self.write(Overfull(self.clock(), self.device, name, what, size, limit))

    def standings(self, node: Node) -> list[Stands]:
        """The records that end a history."""
        return [
            Stands(
                self.clock(),
                self.device,
                name,
                node.deployment.fingerprint,
                str(replica.state),
                replica.sequencer.horizon_ns,
                tuple(_troubles(replica)),
            )
            for name, replica in node.replicas.items()
        ]


def _sizes(replica: Replica) -> Iterator[tuple[str, int, int]]:
    yield "the queue of outside events", len(replica.sequencer.posted), POSTED_COUNT_MAX
    for outbox in replica.outboxes:
        channel = outbox.channel
        yield (
            f"the log for {channel.receiver.name}",
            len(outbox.log.messages),
            2 * channel.sender.log_size_max,
        )
    for inbox in replica.inboxes:
        name, limit = inbox.channel.sender.name, inbox.channel.sender.log_size_max
        yield f"the log of {name}", len(inbox.tally.log.messages), 3 * limit
        yield f"the undecided copies of {name}", inbox.tally.undecided, 2 * limit
        yield f"the waiting events of {name}", len(inbox.ready), 2 * limit


def _troubles(replica: Replica) -> Iterator[str]:
    for inbox in replica.inboxes:
        sender = inbox.channel.sender
        if not inbox.is_open or not inbox.tally.incarnation:
            yield f"closed:{sender.name}"
        for device, stream in zip(sender.devices, inbox.tally.streams, strict=True):
            if not inbox.tally.is_live(stream):
                yield f"unheard:{sender.name}:{device}"


class _Recorded(GroupApplication):
    def __init__(
        self, name: str, environment: Environment, report: Callable[[str, str], None], recorder: Recorder
    ) -> None:
        super().__init__(name, environment, report)
        self._recorder = recorder
        self._sent: list[tuple[str, bytes]] = []

    def bind(self, deployment: Deployment, group: Group) -> None:
        super().bind(deployment, group)
        self._version = deployment.fingerprint
        self._positions = {channel.index: at for at, channel in enumerate(deployment.topology.inputs(group))}

    def print(self, text: str) -> None:
        self._sent.append(("", text.encode(errors="replace")))
        super().print(text)

    def publish(self, receiver: str, body: bytes) -> None:
        self._sent.append((receiver, body))
        super().publish(receiver, body)

    def start(self, time_ns: int) -> None:
        super().start(time_ns)
        self._began(COLD, time_ns)

    def restore(self, snapshot: bytes, time_ns: int) -> None:
        super().restore(snapshot, time_ns)
        self._began(RESTORED, time_ns)

    def stage(self, transition: Transition, time_ns: int, imported: States) -> None:
        super().stage(transition, time_ns, imported)
        self._recorder.write(Rested(*self._where(), time_ns, self.snapshot()))

    def switch(self, transition: Transition, time_ns: int, is_new: bool) -> None:
        super().switch(transition, time_ns, is_new)
        self._began(UPDATED, transition.cut_ns(self._name, time_ns))

    def stop(self) -> None:
        super().stop()
        self._sent.clear()
        self._recorder.write(Stopped(*self._where()))

    def deliver(self, channel: int, tag: Tag, body: bytes) -> None:
        super().deliver(channel, tag, body)
        incarnation, opened_ns = self.replica.inboxes[self._positions[channel]].running
        self._ran(Input(tag[0], tag[1], incarnation, tag[2], body), opened_ns)

    def run_timer(self, tag: Tag) -> None:
        super().run_timer(tag)
        self._ran(Input(tag[0], TIMER), 0)

    def run_posted(self, tag: Tag, event: Callable[[], object]) -> None:
        super().run_posted(tag, event)
        self._ran(Input(tag[0], OUTSIDE), 0)

    def _where(self) -> tuple[int, str, str]:
        return self._recorder.clock(), self._recorder.device, self._name

    def _result(self) -> tuple[int, int, Outputs]:
        outputs = tuple(self._sent)
        self._sent.clear()
        state = state_digest(self.snapshot()) if self._recorder.digests else 0
        return self.replica.sequencer.inputs, state, outputs

    def _began(self, how: str, time_ns: int) -> None:
        head = (*self._where(), how, self._version, self.replica.incarnation, time_ns)
        self._recorder.write(Began(*head, *self._result()))

    def _ran(self, cause: Input, opened_ns: int) -> None:
        self._recorder.write(Ran(*self._where(), cause, opened_ns, self.replica.era, *self._result()))
