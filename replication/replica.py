"""One group on one device: the parts of the protocol, wired together.

    Data -> Tally -> Inbox -> Sequencer -> Application -> Outbox -> Data
                       ^
            Council ---+   opens and closes the inboxes by agreement with the Peers; Rejoin fetches a state

An unreplicated group is a group of one, whose agreements take no messages. The driver calls `receive` for
each packet and then `step`, sends what has gathered in `context.sends`, and calls `step` again by the time it
returns.
"""

from collections.abc import Callable

from replication import wire
from replication.context import Application, Context, Halt, Send
from replication.council import Council
from replication.health import Health, assess, report_changes
from replication.history import ERA_SIZE, Decision, History
from replication.inbox import Gate, Inbox
from replication.lifecycle import TRANSITIONS, Cause, State
from replication.outbox import Outbox
from replication.packets import (
    Ack,
    Data,
    Fetch,
    Handout,
    Lesson,
    Offer,
    Relay,
    Standing,
    StateRequest,
    Status,
    mix,
)
from replication.peers import Peers, believed
from replication.rejoin import Donor, GroupState, Rejoin
from replication.repair import Repair
from replication.sequencer import POSTED_COUNT_MAX, Sequencer
from replication.topology import NEVER_NS, Group, Topology

BACK_OFF_DOUBLINGS_MAX = 6


class Replica:
    def __init__(
        self,
        topology: Topology,
        group: Group,
        device: str,
        application: Application,
        sends: list[Send],
        report: Callable[[str, str], None],
        *,
        start_ns: int = 0,
        restarted: bool = False,
    ) -> None:
        """The group starts no earlier than `start_ns`; `restarted` says that it has run before."""
        index = topology.groups.index(group)
        self.context = Context(group, index, device, topology.heartbeat_ns(group), sends, report)
        self.state = State.STARTING
        self.reason = ""
        """Why the replica last silenced itself."""
        self.health: dict[str, Health] = {}
        """What the voters see of each sending group."""
        self.peers = Peers(self.context)
        self._topology = topology
        self._application = application
        self._start_ns = start_ns
        self._has_run = restarted
        self._others = tuple(other for other in group.devices if other != device)
        outputs = topology.outputs(group)
        watched = any(other != device for channel in outputs for other in channel.receiver.devices)
        self._may_isolate = group.quorum == 1 and group.size > 1 and watched
        self._tick_at_ns = self._heard_at_ns = self._changed_at_ns = 0
        self._silences = 0
        self._reset()

    def _reset(self) -> None:
        context, topology, conform = self.context, self._topology, self._application.conform
        self.incarnation = 0
        """The time at which the group started; 0 while this replica has no state."""
        self.hold_ns = NEVER_NS
        """No chain later than this runs."""
        self.inboxes = [Inbox(context, channel, conform) for channel in topology.inputs(context.group)]
        self.outboxes = [Outbox(context, channel) for channel in topology.outputs(context.group)]
        self.sequencer = Sequencer(context, self._application, self.inboxes, self.outboxes)
        self._inbox = {inbox.channel.index: inbox for inbox in self.inboxes}
        self._outbox = {outbox.channel.index: outbox for outbox in self.outboxes}
        self._council = Council(context, self.peers, self.sequencer, self.inboxes, self.outboxes, self._apply)
        self._rejoin = Rejoin(context, self.peers)
        self._repair = Repair(context, self.peers, self.inboxes)
        self._donor = Donor(context, self.outboxes)
        self._cold_ns: int | None = None
        self._progress = (0, context.awake_ns)
        self._confers = self._announces = True
        self._isolated = self._stands_still = self._diverged = False

    @property
    def era(self) -> bytes:
        return self._council.history.era

    @property
    def mark(self) -> int:
        """A digest of the decisions and inputs so far."""
        return mix(int.from_bytes(self.era), self.sequencer.inputs)

    def take_over(self, incarnation: int, horizon_ns: int, former: "Replica | None") -> None:
        """Go on from the state that the application already has, as every group does after an update."""
        if former is not None:
            self.sequencer.posted += former.sequencer.posted
            self.sequencer.chains = former.sequencer.chains
        self._council.history.add(wire.pack(incarnation))
        self._begin(incarnation, horizon_ns)
        for inbox in self.inboxes:
            inbox.restore(Gate(True, incarnation, 0, 0, horizon_ns + 1, ()))
            inbox.acknowledge()
        for outbox in self.outboxes:
            outbox.address(incarnation)
        self._move(Cause.GROUP_STARTS)

    def publish(self, channel: int, body: bytes) -> None:
        """Called by the application, within a chain."""
        sequencer = self.sequencer
        self._outbox[channel].publish(sequencer.chain_ns, body, sequencer.inputs)

    def post(self, now_ns: int, event: Callable[[], object]) -> None:
        """Queue an outside event."""
        if self.incarnation and not self.sequencer.post(now_ns, event):
            self.context.report("overload", f"an outside event was dropped: {POSTED_COUNT_MAX} are waiting")

    def receive(self, now_ns: int, device: str, packet: object) -> None:
        """Take a packet from a device that the topology allows to send it."""
        context = self.context
        self._wake(now_ns)
        if device != context.device:
            self._heard_at_ns = context.awake_ns
        try:
            if type(packet) is Data:
                if self.incarnation:
                    inbox = self._inbox[packet.channel]
                    inbox.receive(inbox.channel.sender.devices.index(device), packet)
                    self._confers = self._confers or not inbox.is_open
            elif type(packet) is Ack:
                outbox = self._outbox[packet.channel]
                outbox.receive(outbox.channel.receiver.devices.index(device), packet)
            elif type(packet) is Offer:
                inbox = self._inbox[packet.channel]
                inbox.offered(inbox.channel.sender.devices.index(device), packet)
                self._confers = True
            else:
                self._receive_from_peer(context.group.devices.index(device), packet)
        except Halt as halt:
            self.silence(str(halt))

    def step(self, now_ns: int) -> int:
        """Do all that is due, and return the time by which to be called again."""
        context = self.context
        self._wake(now_ns)
        beat = context.awake_ns >= self._tick_at_ns
        due_ns = NEVER_NS
        try:
            if beat:
                self._tick_at_ns = context.awake_ns + context.heartbeat_ns
                self._tick()
            if self._confers:
                self._confer()
            if self.incarnation and not self._stands_still:
                if not self._council.holds:
                    due_ns = self._run(now_ns)
                horizon_ns = self.sequencer.horizon_ns
                for outbox in self.outboxes:
                    outbox.flush(horizon_ns, beat)
        except Halt as halt:
            self.silence(str(halt))
        if self._announces:
            self._announce()
        tick_ns = now_ns + self._tick_at_ns - context.awake_ns
        return due_ns if due_ns < tick_ns else tick_ns

    def silence(self, reason: str) -> None:
        """Drop the state, and try to rejoin after a pause that doubles while failures follow each other."""
        context = self.context
        if self.incarnation:
            for outbox in self.outboxes:
                outbox.flush(self.sequencer.horizon_ns)
        if self.state is State.ACTIVE and context.awake_ns - self._changed_at_ns > 20 * context.patience_ns:
            self._silences = 0
        self._silences += 1
        self.reason = reason
        context.report("silenced", reason)
        self._application.stop()
        self._reset()
        self._move(Cause.CANNOT_GO_ON)

    def _move(self, cause: Cause) -> None:
        self.state = TRANSITIONS[self.state, cause]
        self._changed_at_ns = self.context.awake_ns
        self._announces = True

    def _wake(self, now_ns: int) -> None:
        context = self.context
        elapsed_ns = now_ns - context.now_ns
        if 0 < elapsed_ns <= 2 * context.heartbeat_ns:
            context.awake_ns += elapsed_ns
        elif elapsed_ns > 0 and context.now_ns:
            context.awake_ns += context.heartbeat_ns // 4
            self._tick_at_ns = context.awake_ns
        context.now_ns = now_ns

    def _run(self, now_ns: int) -> int:
        sequencer = self.sequencer
        if self._cold_ns is not None:
            if now_ns < self._cold_ns:
                return self._cold_ns
            sequencer.chain_ns, self._cold_ns = self._cold_ns, None
            self._application.start(sequencer.chain_ns)
        request_ns = self._donor.next_ns
        due_ns = sequencer.run(now_ns, self.hold_ns if self.hold_ns < request_ns else request_ns)
        if sequencer.horizon_ns < request_ns:
            return due_ns
        self._hand_out(sequencer.horizon_ns)
        return now_ns

    def _hand_out(self, until_ns: int) -> None:
        sequencer = self.sequencer
        gates = tuple(inbox.gate() for inbox in self.inboxes)
        lineage = self._council.history.lineage
        state = GroupState(self.incarnation, lineage, gates, *sequencer.state())
        self._donor.hand_out(state, sequencer.chain_ns, until_ns)

    def _tick(self) -> None:
        context = self.context
        self._confers = self._announces = True
        self._check_isolation()
        if self.state is State.SILENCED:
            back_off_ns = context.heartbeat_ns << min(2 * self._silences - 1, 2 * BACK_OFF_DOUBLINGS_MAX - 3)
            waited = context.awake_ns - self._changed_at_ns >= back_off_ns
            if waited and (self.peers.holders() or not context.group.halt_on_loss):
                self._move(Cause.BACK_OFF_ENDS)
        if not self.incarnation:
            return
        for inbox in self.inboxes:
            inbox.tick()
        for outbox in self.outboxes:
            outbox.tick()
        self._repair.tick()
        self._watch_senders()
        if self._others:
            self._check_health()
            if self._donor.next_ns <= self.sequencer.reached_ns and self._cold_ns is None:
                # It stands still, perhaps for want of the very peer that asks.
                self._hand_out(self.sequencer.reached_ns)

    def _check_isolation(self) -> None:
        """A 1-of-n replica that hears nobody may be the one that is deaf, so it takes no decision.

        It runs what its open inputs allow. Behind a closed one it stands still, since the others may reopen
        it.
        """
        context = self.context
        isolated = self._may_isolate and context.awake_ns - self._heard_at_ns > context.patience_ns // 2
        if isolated and not self._isolated and self.incarnation:
            context.report(
                "isolated", "hears no other device, so it waits for its inputs however long they are silent"
            )
        self._isolated = isolated
        self._stands_still = isolated and not all(inbox.is_open for inbox in self.inboxes)

    def _watch_senders(self) -> None:
        context = self.context
        for inbox in self.inboxes:
            sender, health = inbox.channel.sender, assess(context, inbox)
            if health.missing and context.is_recent(inbox.opened_at_ns) and inbox.is_open:
                continue  # Too early to tell.
            if sender.size > 1:
                report_changes(context, sender.name, self.health.get(sender.name, Health()), health)
            self.health[sender.name] = health
            self._application.observe(sender.name, *health)

    def _confer(self) -> None:
        """Deal with the peers: start, rejoin, or agree on the inputs."""
        self._confers = False
        if self.incarnation:
            if self._council.agreement.ballot.promised:
                self._repair.fetch()
            for inbox in self.inboxes:
                self._announces |= inbox.update_wish()
        elif self.state is State.SILENCED:
            return
        else:
            self._find_state()
        if not self._isolated:
            self._announces |= self._council.step()

    def _find_state(self) -> None:
        context, holders = self.context, self.peers.holders()
        self._has_run |= bool(holders and self.state is State.RECOVERING)
        self._has_run |= not self._council.agreement.ballot.promised and any(
            outbox.remembered() for outbox in self.outboxes
        )
        halts = self._has_run and context.group.halt_on_loss
        self._council.start_ns = None if halts or (holders and not self._council.holds) else self._start_ns
        if holders and not self._council.holds:
            if self.state is State.STARTING:
                self._move(Cause.PEERS_RUN)
            self._announces |= self._rejoin.ask()
        elif halts and not holders and context.awake_ns - self._changed_at_ns > 2 * context.patience_ns:
            raise Halt('no replica holds the state of the group, and on_loss is "halt"; restart the system')

    def _apply(self, decision: Decision) -> None:
        if self.incarnation:
            for change in decision.changes:
                self.inboxes[change.position].apply(change, decision.time_ns)
            for outbox in self.outboxes:
                outbox.lineage = self._lineage()
            self._confers = True
            return
        if self._has_run:
            self.context.report("cold_start", "no replica held the state of the group, so it starts afresh")
        self._cold_ns = decision.time_ns
        self._begin(decision.time_ns, decision.time_ns - 1)
        for inbox in self.inboxes:
            inbox.begin()
        self._move(Cause.GROUP_STARTS)

    def _begin(self, incarnation: int, horizon_ns: int) -> None:
        self.incarnation, self._has_run = incarnation, True
        self._tick_at_ns = self.context.awake_ns
        self.sequencer.begin(horizon_ns)
        self._progress = (horizon_ns, self.context.awake_ns)
        for inbox in self.inboxes:
            inbox.audience = incarnation
        for outbox in self.outboxes:
            outbox.incarnation, outbox.lineage = incarnation, self._lineage()

    def _lineage(self) -> bytes:
        """What the voters need of the history: nothing, where a majority vouches for it."""
        return self._council.history.lineage if self.context.group.quorum == 1 and self._others else b""

    def _announce(self) -> None:
        self._announces = False
        if not self._others:
            return
        if self.incarnation:
            standing = Standing.ISOLATED if self._isolated else Standing.RUNNING
        else:
            willing = self.state is not State.SILENCED and not self._isolated
            halts = self._has_run and self.context.group.halt_on_loss
            standing = Standing.WAITING if willing and not halts else Standing.SILENCED
        status = Status(
            self.context.index,
            int(standing),
            self._council.history.lineage,
            self._council.agreement.ballot,
            self.sequencer.reached_ns,
            tuple(inbox.status() for inbox in self.inboxes),
            tuple(self.sequencer.checkpoints),
            StateRequest() if self.incarnation else self._rejoin.request,
            self._council.is_followed,
        )
        self.context.sends.append((self._others, status))

    def _receive_from_peer(self, peer: int, packet: object) -> None:
        if type(packet) is Status and len(packet.inputs) == len(self.inboxes):
            self.peers.update(peer, packet)
            self._confers = self._confers or self._council.is_concerned(packet)
            if self.incarnation:
                self._help(peer, packet)
            return
        self._confers = True
        if type(packet) is Lesson:
            self._council.teach(peer, packet.decision)
        elif type(packet) is Fetch and self.incarnation:
            self._repair.serve(peer, self._inbox[packet.channel], packet)
        elif type(packet) is Relay and self.incarnation:
            self._repair.take(self._inbox[packet.channel], packet)
        elif type(packet) is Handout and not self.incarnation and self.state is State.RECOVERING:
            confirmed = self._rejoin.receive(peer, packet)
            if confirmed is not None:
                self._install(*confirmed)

    def _help(self, peer: int, status: Status) -> None:
        """Give a peer the decision that it missed, and note the state that it asks for."""
        context, history = self.context, self._council.history
        if status.lineage != history.lineage and (status.lineage or status.ballot.promised):
            lesson = history.lesson(status.lineage[-ERA_SIZE:])
            if lesson is not None:
                context.sends.append(((context.group.devices[peer],), Lesson(context.index, lesson)))
        # A state that the voters have turned down is of no use to anyone.
        self._donor.note(peer, StateRequest() if self._is_rejected() else status.request)

    def _is_rejected(self) -> bool:
        return self.context.group.quorum == 1 and any(outbox.rejected() for outbox in self.outboxes)

    def _install(self, state: GroupState, handout: Handout) -> None:
        self._reset()
        self._council.history = History(state.lineage)
        self._begin(state.incarnation, handout.time_ns)
        self.sequencer.inputs = state.inputs
        self.sequencer.horizon_ns -= 1  # More chains of that very time may follow.
        for inbox, gate in zip(self.inboxes, state.gates, strict=True):
            inbox.restore(gate)
            inbox.acknowledge()
        for position, outbox in enumerate(self.outboxes):
            outbox.restore(state.sent[position], handout.logs[position], handout.audiences[position])
        self._changed_at_ns = self.context.awake_ns
        self._application.restore(state.snapshot, handout.time_ns)

    def _check_health(self) -> None:
        """Raise Halt if this replica is off the group's course, and notice when it has caught up."""
        context, sequencer, era = self.context, self.sequencer, self._council.history.era
        self._council.check_history()
        outvoting, differing = self.peers.compare(era, tuple(sequencer.checkpoints))
        if outvoting > context.group.size // 2:
            raise Halt("its state differs from that of most of its peers")
        if differing and not self._diverged:
            context.report("diverged", f"the state of {differing} of its peers differs from its own")
        self._diverged = bool(differing)
        settled = context.awake_ns - self._changed_at_ns > context.patience_ns
        if settled and self._is_rejected():
            raise Halt("its voters follow another history")

        reached = [status.reached_ns for status in self.peers.holders().values()]
        ahead_ns = believed(reached, self.peers.witnesses_needed())
        behind = min(ahead_ns, context.now_ns) - sequencer.reached_ns > context.patience_ns // 2
        if not behind or sequencer.reached_ns != self._progress[0] or any(o.full for o in self.outboxes):
            self._progress = (sequencer.reached_ns, context.awake_ns)
        elif context.awake_ns - self._progress[1] > 4 * context.patience_ns:
            raise Halt("it cannot get the input that its peers have run")
        if self.state is State.RECOVERING and not behind:
            context.report("rejoined", "votes again, with the state of its peers")
            self._move(Cause.CAUGHT_UP)
