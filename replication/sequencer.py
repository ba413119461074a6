"""Runs one replica's chains in the order of their tags.

Guarantee: replicas whose inboxes hold the same messages run the same chains in the same order.

A chain at time T runs only when the clock has reached T and no input can still bring a message at or before
T. Chains of one time run by sender's rank, then counter; timers follow, then outside events. Nothing else
enters the order, so arrival times and clock error change only when a chain runs. The **horizon** is the time
up to which every chain has run, and is what the outboxes promise.
"""

import zlib
from collections import deque
from collections.abc import Callable

from replication import wire
from replication.context import Application, Context, Halt
from replication.inbox import Inbox
from replication.outbox import Outbox
from replication.packets import mix
from replication.topology import NEVER_NS

CHAINS_PER_STEP_MAX = 256
POSTED_COUNT_MAX = 65_536
CHECKPOINTS_MAX = 4

Posted = deque[tuple[int, Callable[[], object]]]


class Sequencer:
    def __init__(
        self, context: Context, application: Application, inboxes: list[Inbox], outboxes: list[Outbox]
    ) -> None:
        self.horizon_ns = 0
        self.chain_ns = 0
        """The time of the latest chain."""
        self.inputs = 0
        """A running digest of every message consumed."""
        self.chains = 0
        self.posted: Posted = deque()
        self.checkpoints: deque[tuple[int, int]] = deque(maxlen=CHECKPOINTS_MAX)
        self.next_checkpoint_ns = self._idle_checkpoint_ns = NEVER_NS
        self._context = context
        self._application = application
        self._inboxes = inboxes
        self._outboxes = outboxes
        self._checkpoint_ns = 2 * context.patience_ns

    @property
    def reached_ns(self) -> int:
        """The latest time that this replica has acted on."""
        return max(self.horizon_ns, self.chain_ns)

    def begin(self, horizon_ns: int) -> None:
        self.horizon_ns = self.chain_ns = horizon_ns
        if self._context.group.size > 1:
            self._plan_checkpoint(horizon_ns)

    def post(self, now_ns: int, event: Callable[[], object]) -> bool:
        """Queue an outside event; return False if there is no room."""
        if len(self.posted) >= POSTED_COUNT_MAX:
            return False
        self.posted.append((max(now_ns, self.reached_ns + 1), event))
        return True

    def run(self, now_ns: int, until_ns: int) -> int:
        """Run the chains that are due, up to `until_ns`. Return when to be called again at the latest."""
        if self.chain_ns >= self.next_checkpoint_ns:
            self._checkpoint()
        application, posted, name = self._application, self.posted, self._context.group.name
        budget, delays_ns = CHAINS_PER_STEP_MAX, self._context.delays_ns
        while True:
            limit_ns = now_ns if now_ns < until_ns else until_ns
            next_ns, source = NEVER_NS, None
            for inbox in self._inboxes:
                if inbox.ready:
                    if inbox.ready[0][0] < next_ns:
                        next_ns, source = inbox.ready[0][0], inbox
                elif inbox.bound_ns < limit_ns:
                    limit_ns = inbox.bound_ns
            timer_ns = application.next_timer_ns
            if timer_ns is not None and timer_ns < next_ns:
                next_ns, source = timer_ns, None
            if posted and posted[0][0] < next_ns:
                next_ns, source = posted[0][0], None
            if next_ns <= self.horizon_ns:
                next_ns = self._run_late(source)
            if next_ns >= self._idle_checkpoint_ns <= limit_ns:
                self._checkpoint_idle(min(next_ns, limit_ns))
            if next_ns > limit_ns:
                break
            for outbox in self._outboxes:
                if outbox.full:
                    self.horizon_ns = next_ns - 1
                    return NEVER_NS
            if not budget or self.chain_ns >= self.next_checkpoint_ns:
                self.horizon_ns = next_ns - 1
                return now_ns
            budget -= 1
            self.chains += 1
            delays_ns.append(now_ns - next_ns)
            if next_ns > self.chain_ns:
                self.chain_ns = next_ns
            if source is not None:
                _, counter, body, link, _ = source.pop()
                self.inputs = mix(self.inputs, link + next_ns)
                channel = source.channel
                application.deliver(channel.index, (next_ns, channel.sender.name, counter), body)
            elif timer_ns is not None and timer_ns <= next_ns:
                application.run_timer((next_ns, name, 0))
            else:
                application.run_posted((next_ns, name, 0), posted.popleft()[1])
        if limit_ns > self.horizon_ns:
            self.horizon_ns = limit_ns
        if self.chain_ns >= self.next_checkpoint_ns:
            return now_ns
        return self._ask(now_ns, next_ns if next_ns < until_ns else until_ns)

    def state(self) -> tuple[bytes, int, tuple[tuple[int, int, int], ...]]:
        """All that follows from the chains run so far."""
        sent = tuple((outbox.log.count, outbox.link, outbox.digest) for outbox in self._outboxes)
        return self._application.snapshot(), self.inputs, sent

    def _ask(self, now_ns: int, need_ns: int) -> int:
        """Ask the inputs for the time that is needed next, and return when the clock reaches it."""
        for outbox in self._outboxes:
            if self.horizon_ns < outbox.want_ns < need_ns:
                need_ns = outbox.want_ns
        if self.horizon_ns < need_ns < NEVER_NS:
            for inbox in self._inboxes:
                if inbox.bound_ns < need_ns and not inbox.ready:
                    inbox.want(need_ns)
        return need_ns if need_ns > now_ns else NEVER_NS

    def _checkpoint(self) -> None:
        """Digest the state after the first chain of each period, once that chain's output is on its way."""
        self.checkpoints.append((self.next_checkpoint_ns, zlib.crc32(wire.pack(self.state()))))
        self._plan_checkpoint(self.chain_ns)

    def _checkpoint_idle(self, time_ns: int) -> None:
        """A period without a chain gets its digest too, so that a damaged state does not lie hidden."""
        if self.chain_ns >= self.next_checkpoint_ns:
            self._checkpoint()
        if time_ns >= self._idle_checkpoint_ns:
            self._plan_checkpoint(time_ns - 2 * self._checkpoint_ns)
            self.checkpoints.append((self.next_checkpoint_ns, zlib.crc32(wire.pack(self.state()))))
            self._plan_checkpoint(self.next_checkpoint_ns)

    def _plan_checkpoint(self, after_ns: int) -> None:
        self.next_checkpoint_ns = (after_ns // self._checkpoint_ns + 1) * self._checkpoint_ns
        self._idle_checkpoint_ns = self.next_checkpoint_ns + self._checkpoint_ns

    def _run_late(self, source: Inbox | None) -> int:
        """The time for a chain that is behind the horizon, as on a channel that is not waited for."""
        if source is not None and self._context.group.size > 1 and not source.discards:
            raise Halt(
                f"group {source.channel.sender.name} sent an event for a time that it had promised to be over"
            )
        return self.horizon_ns + 1
