"""A node's part in a live update.

Guarantee: each event is handled wholly by the old version or wholly by the new, on every replica.

An attempt names a time just ahead. Every group stops there, and checks that it has run all that its senders
sent, so that no event is in flight. It then tries its plan without changing anything, and the devices agree
whether to switch. Stopping changes nothing but latency, so an attempt that fails leaves no trace, and the
next names a later time. After a switch every channel begins anew, under the label of the new version.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from iec61499.block import BlockError
from iec61499.engine import Engine
from iec61499.network import Network
from reconfiguration.transfer import GuardFalse, TransferError
from replication import wire
from replication.context import Halt
from replication.lifecycle import State
from replication.packets import Ballot, Packet, Vote
from replication.replica import Replica
from replication.switch import Answer, Switch
from replication.topology import NEVER_NS
from tercet.transition import Transition

if TYPE_CHECKING:
    from tercet.node import Node


@dataclass
class Staged:
    """An update that a device has prepared. `ticket` tells one `apply` from another."""

    ticket: bytes
    transition: Transition
    on_commit: Callable[[], None] = lambda: None
    remembered: bool = True
    """False if it was prepared before this device restarted."""


class _NotNow(Exception):
    pass


def in_flight(sender: str, receiver: str) -> str:
    return f"events were still on their way from group {sender} to {receiver}"


class Updater:
    def __init__(self, node: Node) -> None:
        self.staged: Staged | None = None
        self.switch: Switch | None = None
        """The latest attempt."""
        self.is_busy = False
        self.awaited: set[str] = set()
        """The devices that have not been heard on this version since the switch to it."""
        self._node = node
        self._label = b""
        self._former_version = b""
        self._imported: dict[str, dict[str, Any]] = {}
        self._waited_ns = self._stepped_at_ns = self._resend_at_ns = self._stragglers_until_ns = 0
        self._told: Vote | None = None
        self._overdue: Switch | None = None

    def stage(self, staged: Staged | None) -> None:
        """Make ready for the attempts of an update, or with None for none. Not while one is under way."""
        assert not self.is_busy
        self.staged = staged

    def attempt(self, now_ns: int, time_ns: int, absent: Sequence[str] = ()) -> None:
        """Try to switch at a time just ahead, without the absent devices. The others hear of it from this
        one.
        """
        assert self.staged is not None
        self._node.now_ns = now_ns
        self._join(Vote(self.staged.ticket, time_ns, tuple(absent), 0, "", b"", Ballot()))

    def receive(self, device: str, vote: Vote) -> None:
        node, switch = self._node, self.switch
        if switch is None or switch.vote[:2] != vote[:2]:
            if vote.answer >= Answer.NOT_NOW:
                return
            switch = self._join(vote)
        if switch is None:
            # Having been through or past it without switching, this device knows that the attempt failed.
            refusal = vote._replace(answer=int(Answer.NOT_NOW), reason="attempts crossed", states=b"")
            if not self.is_busy or (self.switch and vote.time_ns < self.switch.vote.time_ns):
                node.send(node.label, (device,), refusal)
        elif not switch.is_over:
            switch.receive(device, vote)
        elif vote.answer < Answer.NOT_NOW:
            node.send(self._label, (device,), switch.vote)

    def hears_version(self, version: bytes, device: str, packets: list[Packet]) -> bool:
        """Take a frame of another version. Return whether it is one that this device leaves or goes to."""
        if version == self._former_version:
            for packet in packets:
                if type(packet) is Vote and self.switch and self.switch.vote[:2] == packet[:2]:
                    self.receive(device, packet)
            # Otherwise the sender has been on this version, and a later update has taken it back.
            if device in self.awaited or self._node.now_ns < self._stragglers_until_ns:
                return True
        staged, switch = self.staged, self.switch
        if staged is None or version != staged.transition.new.fingerprint:
            return False
        if not staged.remembered:
            self.is_busy = False
            self._commit(staged, None)
        elif self.is_busy and switch and switch.vote.answer == Answer.YES and device in switch.others:
            switch.answer(Answer.COMMITTED)
            self.step(self._node.now_ns)
        else:
            return (
                False  # No attempt commits without this device, so the sender has the version from elsewhere.
            )
        return True

    def step(self, now_ns: int) -> int:
        """Take the attempt further, after the replicas have run. Return when to be called again."""
        node, switch = self._node, self.switch
        assert switch is not None
        heartbeat_ns = min(group.heartbeat_ns for group in node.deployment.topology.groups)
        self._waited_ns += min(max(0, now_ns - self._stepped_at_ns), 2 * heartbeat_ns)
        self._stepped_at_ns = now_ns
        for replica in node.replicas.values():
            _wait_for_late_events(replica)
        # A sender that knows the attempt to be over has gone on, and its events would hide the true cause.
        if switch.vote.answer == Answer.PENDING and not switch.is_over_elsewhere:
            self._answer(switch)
        if not switch.is_over:
            switch.step(self._waited_ns)
        if (
            switch.vote != self._told and switch.vote.answer != Answer.COMMITTED
        ) or self._waited_ns >= self._resend_at_ns:
            self._told, self._resend_at_ns = switch.vote, self._waited_ns + heartbeat_ns
            node.send(self._label, switch.others, switch.vote)
        if not switch.is_over:
            if switch.is_overdue(self._waited_ns) and self._overdue is not switch:
                self._overdue = switch
                node.report("", "stalled", "stands still in an update: too few devices answer to end it")
            return now_ns + self._resend_at_ns - self._waited_ns
        self.is_busy = False
        if (
            switch.vote.answer == Answer.COMMITTED
            and self.staged
            and self.staged.ticket == switch.vote.ticket
        ):
            self._commit(self.staged, switch.vote.time_ns if self.staged.remembered else None)
        for replica in node.replicas.values():
            replica.hold_ns = NEVER_NS
        return now_ns

    def _join(self, vote: Vote) -> Switch | None:
        """Take part in an attempt, unless another is under way or a later one has been."""
        node, staged = self._node, self.staged
        if self.is_busy or node.device in vote.absent:
            return None
        if (
            self.switch
            and self.switch.vote.ticket == vote.ticket
            and vote.time_ns <= self.switch.vote.time_ns
        ):
            return None
        if staged and staged.ticket != vote.ticket:
            staged = None
        topology = node.deployment.topology
        devices = staged.transition.devices if staged else (*topology.devices, node.device)
        present = [device for device in dict.fromkeys(devices) if device not in vote.absent]
        first = vote._replace(answer=int(Answer.PENDING), reason="", states=b"", ballot=Ballot(), marks=())
        self.switch = Switch(first, present, node.device, max(g.patience_ns for g in topology.groups) // 2)
        self.is_busy, self._label, self._told = True, node.label, None
        self._stepped_at_ns = node.now_ns
        last_cut_ns = vote.time_ns + max(topology.delays_ns().values())
        self._waited_ns = self._resend_at_ns = min(0, node.now_ns - last_cut_ns)
        if staged is None or not staged.remembered:
            self.switch.answer(Answer.FORGOT)
            return self.switch
        for name, replica in node.replicas.items():
            replica.hold_ns = staged.transition.cut_ns(name, vote.time_ns)
            if replica.sequencer.reached_ns > replica.hold_ns:
                self.switch.answer(Answer.NOT_NOW, f"device {node.device} heard of the attempt too late")
        return self.switch

    def _answer(self, switch: Switch) -> None:
        node = self._node
        assert self.staged is not None
        transition = self.staged.transition
        try:
            resting = [self._is_at_rest(replica, switch.vote.time_ns) for replica in node.replicas.values()]
            if not all(resting):
                return
            if not switch.vote.states:
                switch.vote = switch.vote._replace(states=self._export(transition))
            if not self._import(transition, switch):
                return
            for name, imported in self._imported.items():
                if application := node.applications.get(name):
                    application.stage(transition, switch.vote.time_ns, imported)
                else:
                    transition.stage(name, Engine(Network()), switch.vote.time_ns, imported)
        except (_NotNow, GuardFalse) as obstacle:
            switch.answer(Answer.NOT_NOW, str(obstacle))
        except (TransferError, BlockError) as error:
            switch.answer(Answer.FAILED, str(error))
        except Exception as error:  # Nothing has changed yet, so the old version can go on.
            switch.answer(Answer.FAILED, f"{type(error).__name__}: {error}")
        else:
            marks = tuple((name, replica.mark) for name, replica in node.replicas.items())
            switch.vote = switch.vote._replace(marks=marks)
            switch.answer(Answer.YES)

    def _is_at_rest(self, replica: Replica, time_ns: int) -> bool:
        """Whether a replica has reached its cut, and has run all that was sent to it before its senders'
        cuts.
        """
        assert self.staged is not None
        name, device = replica.context.group.name, self._node.device
        if replica.state is not State.ACTIVE or replica.hold_ns == NEVER_NS:
            raise _NotNow(f"the replica of group {name} on {device} is {replica.state}")
        at_cut = at_rest = replica.sequencer.horizon_ns >= replica.hold_ns
        for inbox in replica.inboxes:
            sender = inbox.channel.sender.name
            if not inbox.is_open:
                raise _NotNow(f"group {name} does not hear group {sender}")
            if inbox.ready and (at_cut or inbox.ready[-1][0] > replica.hold_ns):
                raise _NotNow(in_flight(sender, name))
            last_ns = self.staged.transition.cut_ns(sender, time_ns) + inbox.channel.offset_ns
            if inbox.tally.complete_ns < last_ns:
                if at_cut:
                    inbox.want(last_ns)
                at_rest = False
        return at_rest

    def _export(self, transition: Transition) -> bytes:
        applications = self._node.applications
        states = [
            (group, block, applications[group].engine.read_state(block))
            for group, block in sorted(transition.exports)
            if group in applications
        ]
        packed = wire.pack(states)
        if len(packed) > wire.STATE_SIZE_MAX:
            raise TransferError(
                f"the state to move has {len(packed)} bytes; the limit is {wire.STATE_SIZE_MAX}"
            )
        return packed

    def _import(self, transition: Transition, switch: Switch) -> bool:
        """Gather the states that this device needs. Every replica that holds one must send the same."""
        votes = {**switch.votes, self._node.device: switch.vote}
        groups = {group for imports in transition.imports.values() for group, _ in imports.values()}
        states: dict[tuple[str, str], Any] = {}
        for group in transition.old.topology.groups:
            present = [device for device in group.devices if device not in switch.vote.absent]
            if group.name not in groups:
                continue
            if not all(device in votes and votes[device].states for device in present):
                return False
            copies = [
                {
                    (origin, block): state
                    for origin, block, state in _read_states(votes[device].states)
                    if origin == group.name
                }
                for device in present
            ]
            if len(set(map(repr, copies))) > 1:
                raise _NotNow(f"the replicas of group {group.name} differ in the state that is to move")
            states |= copies[0]
        try:
            self._imported = {
                name: {block: states[export] for block, export in imports.items()}
                for name, imports in transition.imports.items()
            }
        except KeyError:
            raise _NotNow("the state that is to move came incomplete") from None
        return True

    def _commit(self, staged: Staged, time_ns: int | None) -> None:
        """Switch to the new version: with the staged state at a time, or with none, to rejoin the others."""
        node, transition = self._node, staged.transition
        self.staged, self._former_version = None, node.deployment.fingerprint
        self.awaited = set(transition.devices) - {node.device}
        self._stragglers_until_ns = node.now_ns + 4 * max(
            g.patience_ns for g in transition.old.topology.groups
        )
        before = node.replicas
        staged.on_commit()
        node.install(transition.new, restarted=True)
        for name in before.keys() - node.replicas.keys():
            if waiting := len(before[name].sequencer.posted):
                node.report(
                    name, "lost", f"{waiting} outside events came after the group had left this device"
                )
        for name, replica in node.replicas.items():
            application, former = node.applications[name], before.get(name)
            if time_ns is None or (former and former.hold_ns == NEVER_NS):
                application.stop()
                continue
            replica.take_over(time_ns, transition.cut_ns(name, time_ns), former)
            try:
                application.switch(transition, time_ns, is_new=not former)
            except Halt as halt:
                replica.silence(str(halt))
        node.report("", "updated", f"switched to version {transition.new.fingerprint.hex()}")


def _wait_for_late_events(replica: Replica) -> None:
    """What a sender holds back for an attempt comes late. An inbox discards again once it has caught up."""
    for inbox in replica.inboxes:
        if inbox.discards:
            inbox.discards = False
            if inbox.channel.waited:
                inbox.bound_ns = inbox.tally.complete_ns


def _read_states(packed: bytes) -> list[tuple[str, str, Any]]:
    try:
        return [(group, block, state) for group, block, state in wire.unpack(packed)]
    except (ValueError, TypeError):
        raise _NotNow("the state that is to move came damaged") from None
