"""The decisions of a group: when it starts, and where each input closes and opens.

Guarantee: a replica applies a decision only if nothing that it has run contradicts it, and a group that needs
a majority takes one sequence of decisions.

Each era ends with one agreement. A replica stands still from when it promises a ballot, so the position that
it reports stays true. The leader waits for every live peer, fetches the messages that any of them has run,
and closes after those, or opens beyond the time that any of them has reached.

With a quorum of one there is no majority to ask. The replicas that are alive decide, and a replica counts as
alive for as long as its voters hear it. If a partition splits the voters' view too, the halves go on apart,
and the voters keep one of them.
"""

from collections import Counter
from collections.abc import Callable

from replication import wire
from replication.agreement import Agreement
from replication.context import Context, Halt
from replication.history import ERA_SIZE, Change, Decision, History, descends, read_decision
from replication.inbox import Inbox
from replication.outbox import Outbox
from replication.packets import Ballot, InputStatus, Lesson, Standing, Status, Wish
from replication.peers import Peers
from replication.sequencer import Sequencer


class Council:
    def __init__(
        self,
        context: Context,
        peers: Peers,
        sequencer: Sequencer,
        inboxes: list[Inbox],
        outboxes: list[Outbox],
        apply: Callable[[Decision], None],
    ) -> None:
        self.history = History()
        self.agreement = Agreement(context.me, context.group.size)
        self.start_ns: int | None = None
        """Before the start: the earliest time at which this replica would start the group, if it would."""
        self._context = context
        self._peers = peers
        self._sequencer = sequencer
        self._inboxes = inboxes
        self._outboxes = outboxes
        self._apply = apply
        self._alone = context.group.quorum == 1
        self._quorum = 1 if self._alone else max(context.group.quorum, context.group.size // 2 + 1)
        self._promised_at_ns = self._founded_at_ns = self._united_at_ns = context.awake_ns
        self._needed_since_ns: int | None = None
        self._lessons: dict[int, bytes] = {}
        self._forked: set[bytes] = set()

    @property
    def holds(self) -> bool:
        """Whether the replica must stand still. A fruitless promise lapses; an acceptance does not."""
        ballot, context = self.agreement.ballot, self._context
        return ballot.promised > 0 and (
            ballot.accepted > 0 or context.awake_ns - self._promised_at_ns < context.patience_ns
        )

    @property
    def is_followed(self) -> bool:
        return self._alone and self._context.me in self._witnessed()

    def is_concerned(self, status: Status) -> bool:
        """Whether a peer's status is more than a sign of life, and should not wait for the next heartbeat."""
        return bool(
            status.ballot.promised
            or self.agreement.ballot.promised
            or not self.history.era
            or status.lineage != self.history.lineage
            or any(each.wish for each in status.inputs)
        )

    def teach(self, peer: int, decision: bytes) -> None:
        self._lessons[peer] = decision

    def step(self) -> bool:
        """Take the agreement as far as it goes; return whether the peers should hear of it."""
        if self._has_nothing_to_decide():
            self._needed_since_ns = None
            return False
        before = (self.history.era, self.agreement.ballot)
        while self._learn() or self._agree():
            pass
        return before != (self.history.era, self.agreement.ballot)

    def check_history(self) -> None:
        """Raise Halt if the group has gone another way."""
        holders = self._peers.holders().values()
        context, lineage, era = self._context, self.history.lineage, self.history.era
        if all(status.lineage == lineage for status in holders):
            self._united_at_ns = context.awake_ns
            return
        foreign = Counter(
            status.lineage[-ERA_SIZE:]
            for status in holders
            if not descends(lineage, status.lineage[-ERA_SIZE:])
            and (not descends(status.lineage, era) or any(descends(status.lineage, e) for e in self._forked))
        )
        # A peer that keeps running in an earlier era could not take the decision that ended it.
        unmoved = [
            status.lineage[-ERA_SIZE:]
            for status in holders
            if descends(lineage[:-ERA_SIZE], status.lineage[-ERA_SIZE:])
            and status.reached_ns > self._sequencer.reached_ns - context.patience_ns
        ]
        if not foreign and not unmoved:
            self._united_at_ns = context.awake_ns
        has_lasted = context.awake_ns - self._united_at_ns >= 4 * context.patience_ns
        if has_lasted and self._alone:
            foreign.update(unmoved)
        if not foreign:
            return
        if not self._alone:
            lost = max(foreign.values()) >= self._quorum
        elif self._outboxes and not has_lasted:
            return  # The voters choose, if they are there.
        else:
            followed = {status.lineage[-ERA_SIZE:] for status in holders if status.followed}
            ours = (self.is_followed or era in followed, 1 + len(self._peers.in_era(era)), era)
            lost = max((other in followed, count, other) for other, count in foreign.items()) > ours
        if lost:
            raise Halt("its peers have gone on with another history")

    def _has_nothing_to_decide(self) -> bool:
        if self._lessons or self.agreement.ballot.promised or not self.history.era:
            return False
        return not any(inbox.wish[0] for inbox in self._inboxes) and not any(
            map(self.is_concerned, self._peers.live().values())
        )

    def _learn(self) -> bool:
        """Apply a decision that a peer has applied. Its era is a digest of the decision, which vouches for
        it.
        """
        if not self._lessons or not (self.history.era or self.agreement.ballot.promised):
            return False  # A replica that had no part in the start takes its state from the others.
        holders = self._peers.holders().values()
        for value in sorted(set(self._lessons.values())):
            era, decision = self.history.after(value), read_decision(value)
            if decision is None or not any(descends(status.lineage, era) for status in holders):
                continue
            if not self._fits(decision):
                if not self._alone:
                    raise Halt("it ran on while its peers agreed to close or open an input")
                self._forked = {era}
            elif self._has_messages(decision):
                self._decide(value, decision)
                return True
        return False

    def _agree(self) -> bool:
        context, agreement = self._context, self.agreement
        if not self.history.era and self.start_ns is None:
            return False
        members = self._peers.in_era(self.history.era)
        ballots = {peer: status.ballot for peer, status in members.items()}
        promised = agreement.ballot.promised
        agreement.follow(ballots.values(), self._acceptable)
        if self._should_lead(members):
            agreement.lead()
        if agreement.ballot.promised != promised:
            self._promised_at_ns = context.awake_ns
        if agreement.may_propose:
            self._propose(members, ballots)
        acceptors = agreement.acceptors(ballots)
        if len(acceptors) < self._quorum or (self._alone and not acceptors >= self._expected()):
            return False
        decision = read_decision(agreement.ballot.value)
        assert decision is not None
        if peers := tuple(context.group.devices[peer] for peer in members):
            context.sends.append((peers, Lesson(context.index, agreement.ballot.value)))
        self._decide(agreement.ballot.value, decision)
        return True

    def _should_lead(self, members: dict[int, Status]) -> bool:
        """The first live replica leads at once. The others follow one by one if nothing comes of it."""
        context, ballot = self._context, self.agreement.ballot
        needed = self._changes(members) if self.history.era else self._may_start(members)
        if not (needed or ballot.accepted) or len(members) + 1 < self._quorum:
            self._needed_since_ns = None
            return False
        if self._needed_since_ns is None:
            self._needed_since_ns = context.awake_ns
        since_ns = self._promised_at_ns + context.patience_ns if ballot.promised else self._needed_since_ns
        # The turn passes on from the last leader, so that one which cannot finish does not block the rest.
        size = context.group.size
        first = ballot.promised + 1 if ballot.promised else 0
        turn = sum((peer - first) % size < (context.me - first) % size for peer in members)
        return context.awake_ns >= since_ns + turn * context.patience_ns // 2

    def _may_start(self, members: dict[int, Status]) -> bool:
        context = self._context
        if self._peers.holders() or self._witnessed() - set(self._peers.live()) - {context.me}:
            return False
        everyone = len(self._peers.live()) + 1 == context.group.size
        waited = context.awake_ns - self._founded_at_ns >= 4 * context.patience_ns
        return (everyone and len(members) + 1 == context.group.size) or waited

    def _propose(self, members: dict[int, Status], ballots: dict[int, Ballot]) -> None:
        context, agreement = self._context, self.agreement
        promisers = agreement.promisers(ballots)
        waited = context.awake_ns - self._promised_at_ns >= context.patience_ns // 2
        if len(promisers) < self._quorum or not (
            promisers >= self._expected() or (waited and not self._alone)
        ):
            return
        # A peer that has not answered may hold any value, unless all such peers have lost their state.
        unknown = set(range(context.group.size)) - promisers
        stateless = {
            peer for peer, status in self._peers.live().items() if status.standing < Standing.ISOLATED
        }
        needed = (
            len(promisers) if self._alone else self._quorum - (0 if unknown <= stateless else len(unknown))
        )
        value = agreement.forced(ballots, needed)
        if value is None:
            reports = {peer: members[peer] for peer in sorted(promisers - {context.me})}
            if not waited and self._lacks_messages(reports):
                return
            value = wire.pack(self._draft(reports))
        if self._acceptable(value):
            agreement.accept(agreement.ballot.promised, value)

    def _draft(self, reports: dict[int, Status]) -> Decision:
        context = self._context
        if not self.history.era:
            return Decision(max(context.now_ns, self.start_ns or 0), context.me, ())
        reached_ns = self._sequencer.reached_ns
        plausible_ns = max(context.now_ns, reached_ns) + 4 * context.patience_ns
        reached = [status.reached_ns for status in reports.values() if status.reached_ns <= plausible_ns]
        return Decision(max([reached_ns, *reached]) + 1, context.me, self._changes(reports))

    def _changes(self, members: dict[int, Status]) -> tuple[Change, ...]:
        """What enough replicas wish for."""
        changes = []
        for position, inbox in enumerate(self._inboxes):
            inputs: list[InputStatus] = [
                inbox.status(),
                *(status.inputs[position] for status in members.values()),
            ]
            closing = sum(each.wish == Wish.CLOSE for each in inputs)
            opening = Counter(each.wished_incarnation for each in inputs if each.wish == Wish.OPEN)
            incarnation, support = max(opening.items(), key=lambda pair: pair[::-1], default=(0, 0))
            if support >= self._quorum and not (inbox.is_open and inbox.tally.incarnation):
                counts = sorted(
                    each.wished_last
                    for each in inputs
                    if each.wish == Wish.OPEN and each.wished_incarnation == incarnation
                )
                count = counts[max(-len(counts), -self._context.group.liars_max - 1)]
                if incarnation == inbox.tally.incarnation:
                    count = max(count, inbox.consumed)
                changes.append(Change(position, True, incarnation, max(0, count)))
            elif inbox.is_open and closing >= (len(inputs) if self._alone else self._quorum):
                changes.append(Change(position, False, inbox.tally.incarnation, inbox.tally.log.count))
        return tuple(changes)

    def _lacks_messages(self, reports: dict[int, Status]) -> bool:
        return any(
            not change.opens and status.inputs[change.position].last > change.last
            for change in self._changes(reports)
            for status in reports.values()
        )

    def _expected(self) -> set[int]:
        """The peers without which no decision should be taken."""
        if not self.history.era:
            return set(self._peers.in_era(b""))
        lineage = self.history.lineage
        running = {
            peer
            for peer, status in self._peers.holders().items()
            if status.standing == Standing.RUNNING and descends(lineage, status.lineage[-ERA_SIZE:])
        }
        excused = {peer for peer, status in self._peers.live().items() if status.standing != Standing.RUNNING}
        return running | (self._witnessed() - excused if self._alone else set())

    def _witnessed(self) -> set[int]:
        masks = [outbox.witnessed() for outbox in self._outboxes]
        return {peer for peer in range(self._context.group.size) if any(mask >> peer & 1 for mask in masks)}

    def _acceptable(self, value: bytes) -> bool:
        decision = read_decision(value)
        return decision is not None and self._fits(decision) and self._has_messages(decision)

    def _fits(self, decision: Decision) -> bool:
        """Whether what this replica has run is consistent with a decision."""
        if not self.history.era:
            return decision.time_ns > 0 and not decision.changes
        for change in decision.changes:
            if not 0 <= change.position < len(self._inboxes):
                return False
            inbox = self._inboxes[change.position]
            if (
                decision.time_ns <= self._sequencer.reached_ns
                if change.opens
                else change.last < inbox.consumed
            ):
                return False
        return True

    def _has_messages(self, decision: Decision) -> bool:
        return all(self._inboxes[change.position].can_apply(change) for change in decision.changes)

    def _decide(self, value: bytes, decision: Decision) -> None:
        self.history.add(value)
        self.agreement = Agreement(self._context.me, self._context.group.size)
        self._needed_since_ns = None
        self._lessons.clear()
        self._apply(decision)
