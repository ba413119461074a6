"""The sending end of a channel, at one replica.

Guarantee: a promise is never broken, and a message is kept for as long as a live receiver needs it.

A promise is the replica's horizon plus the offset, and chains only ever run beyond the horizon. The log holds
`log_size_max` messages and a quarter more. When receivers lag by that many, the outbox is `full` and the
replica runs no more chains. A silent receiver, or a minority that has stopped, holds nobody up: it falls off
the log, and finds that out from an offer.
"""

from dataclasses import dataclass

from replication.context import LONG_AGO_NS, Context, Halt
from replication.log import MessageLog
from replication.packets import MASK, Ack, Data, Message, Offer, mix, seal
from replication.topology import NEVER_NS, Channel
from replication.wire import BODY_SIZE_MAX


@dataclass(slots=True)
class _Receiver:
    """What one receiving replica last said."""

    heard_at_ns: int = LONG_AGO_NS
    moved_at_ns: int = LONG_AGO_NS
    audience: int = 0
    resume: int = 0
    follows: int = 0
    count: int = 0
    consumed: int = 0
    want_ns: int = 0
    heard: int = 0
    rejected: bool = False


class Outbox:
    def __init__(self, context: Context, channel: Channel) -> None:
        self.channel = channel
        self.incarnation = 0
        self.lineage = b""
        self.log = MessageLog()
        self.link = 0
        self.digest = 0
        """Of everything sent, values included."""
        self.full = False
        self.want_ns = NEVER_NS
        """The horizon at which a receiver wants the next promise."""
        self._context = context
        self._offset_ns = channel.offset_ns
        self._size_max = channel.sender.log_size_max
        self._sent = 0
        self._is_trim_due = False
        self._promised_ns = 0
        self._check_at = self._size_max
        self._receivers = [_Receiver() for _ in channel.receiver.devices]

    def publish(self, chain_ns: int, body: bytes, inputs: int) -> None:
        """Add the message of a chain, which ran with `inputs` as the digest of all consumed so far."""
        if len(body) > BODY_SIZE_MAX:
            raise Halt(
                f"an event to group {self.channel.receiver.name} carries {len(body)} bytes; "
                f"the limit is {BODY_SIZE_MAX}"
            )
        log, time_ns, previous = self.log, chain_ns + self._offset_ns, self.link
        log.count = counter = log.count + 1
        self.link = link = mix(previous, inputs + time_ns)
        sealed = seal(counter, time_ns, body, link)
        self.digest = (self.digest + sealed) & MASK  # A seal depends on its place, so a sum will do.
        log.messages.append((time_ns, body, previous, link, sealed))
        if counter >= self._check_at:
            self._regulate()

    def flush(self, horizon_ns: int, beat: bool = False) -> None:
        """Send what is new, and the promise if it is wanted or a heartbeat is due."""
        log = self.log
        if self._sent == log.count and horizon_ns < self.want_ns and not beat:
            return
        self._promised_ns = promise_ns = horizon_ns + self._offset_ns
        while True:
            first = self._sent + 1
            batch = log.batch(first)
            self._sent += len(batch)
            last = self._sent == log.count
            link, until_ns = (self.link, promise_ns) if last else (batch[-1][3], batch[-1][0] - 1)
            data = Data(
                self.channel.index, self.incarnation, self.lineage, first, batch, self._sent, link, until_ns
            )
            self._context.sends.append((self.channel.receiver.devices, data))
            if last:
                break
        if self._is_trim_due:
            self._regulate()
        if self.want_ns != NEVER_NS or self.channel.pace_ns:
            self._update_want()

    def receive(self, replica: int, ack: Ack) -> None:
        context, receiver = self._context, self._receivers[replica]
        receiver.heard_at_ns = context.awake_ns
        receiver.heard, receiver.follows = ack.heard, ack.incarnation
        if not self.incarnation:
            return
        device = (self.channel.receiver.devices[replica],)
        if ack.audience != receiver.audience and not self._meet(receiver, ack.audience):
            return
        receiver.rejected = ack.rejected
        if ack.incarnation != self.incarnation or 0 < ack.resend <= self.log.oldest:
            log = self.log
            offer = Offer(
                self.channel.index, self.incarnation, ack.audience, log.oldest, receiver.resume, log.count
            )
            context.sends.append((device, offer))
            return
        if ack.last < self.log.oldest <= receiver.count:
            return  # A stale one, which would let the log run past a receiver that follows.
        if ack.consumed != receiver.consumed or ack.consumed >= self.log.count:
            receiver.moved_at_ns = context.awake_ns
        receiver.count, receiver.consumed = ack.last, ack.consumed
        if self.full:
            self._regulate()
        batch = self.log.batch(ack.resend) if 0 < ack.resend <= self._sent else ()
        if self._sent == self.log.count and (batch or 0 < ack.want_ns <= self._promised_ns):
            # The second case is a promise that crossed the request, or was lost.
            context.sends.append((device, self._again(ack.resend, batch)))
        if ack.want_ns != receiver.want_ns:
            receiver.want_ns = ack.want_ns
            self._update_want()

    def tick(self) -> None:
        if self.full:
            self._regulate()

    def witnessed(self) -> int:
        """One bit for each replica of this group that a quorum of the voters still hears."""
        masks = [receiver.heard for receiver in self._live()]
        return sum(
            1 << replica
            for replica in range(self.channel.sender.size)
            if sum(mask >> replica & 1 for mask in masks) >= self.channel.receiver.quorum
        )

    def rejected(self) -> bool:
        """Whether the voters follow a history that is not this replica's."""
        return sum(receiver.rejected for receiver in self._live()) >= self.channel.receiver.quorum

    def remembered(self) -> bool:
        """Whether the voters have known this group to run."""
        return sum(bool(receiver.follows) for receiver in self._live()) >= self.channel.receiver.quorum

    def unacknowledged(self) -> tuple[Message, ...]:
        """The messages that some receiver may still need, for a replica that rejoins."""
        needed = min(receiver.consumed for receiver in self._receivers)
        return tuple(self.log.messages[max(0, needed - self.log.oldest) :])

    def audiences(self) -> tuple[tuple[int, int], ...]:
        return tuple((receiver.audience, receiver.resume) for receiver in self._receivers)

    def restore(
        self, position: tuple[int, int, int], log: tuple[Message, ...], audiences: tuple[tuple[int, int], ...]
    ) -> None:
        self._sent, self.link, self.digest = position
        self.log = MessageLog(self._sent, log)
        for receiver, (audience, resume) in zip(self._receivers, audiences, strict=False):
            receiver.audience, receiver.resume = audience, resume
            # Until it has had time to speak, a receiver may need the whole log.
            receiver.heard_at_ns, receiver.follows = self._context.awake_ns, self.incarnation
            receiver.count = receiver.consumed = self.log.oldest

    def address(self, audience: int) -> None:
        """The receiving group has that incarnation, though it has yet to say so."""
        for receiver in self._receivers:
            receiver.audience = audience

    def _again(self, first: int, batch: tuple[Message, ...]) -> Data:
        index, count = self.channel.index, self.log.count
        return Data(index, self.incarnation, self.lineage, first, batch, count, self.link, self._promised_ns)

    def _meet(self, receiver: _Receiver, audience: int) -> bool:
        """A group that has lost its state begins at the present, so that it repeats no output.

        It may have had messages that only faster replicas have sent yet, so this one first gets to that time.
        """
        others = sum(other.resume > 0 or other.audience not in (0, audience) for other in self._receivers)
        if receiver.audience or others > self.channel.receiver.liars_max:
            if self._promised_ns < audience and not self.full:
                return False
            receiver.resume = max(self.log.count, receiver.count)
            if self.log.count > receiver.consumed:
                self._context.report(
                    "lost",
                    f"group {self.channel.receiver.name} started afresh, and is not sent the "
                    f"{self.log.count - receiver.consumed} events that it had not acknowledged",
                )
        receiver.audience = audience
        return True

    def _live(self) -> list[_Receiver]:
        return [receiver for receiver in self._receivers if self._context.is_recent(receiver.heard_at_ns)]

    def _update_want(self) -> None:
        promised_ns = self._promised_ns
        want_ns = promised_ns + self.channel.pace_ns if self.channel.pace_ns else NEVER_NS
        for receiver in self._receivers:
            if promised_ns < receiver.want_ns < want_ns:
                want_ns = receiver.want_ns
        self.want_ns = want_ns if want_ns == NEVER_NS else want_ns - self._offset_ns

    def _regulate(self) -> None:
        """Set `full`, and forget what is no longer needed."""
        context, log, quorum = self._context, self.log, self.channel.receiver.quorum
        following = [r for r in self._live() if r.follows == self.incarnation]
        needed = log.count
        if len(following) >= quorum:
            needed = min(needed, sorted(receiver.consumed for receiver in following)[-quorum])
            moving_since_ns = context.awake_ns - 4 * context.heartbeat_ns
            needed = min([needed, *(r.consumed for r in following if r.moved_at_ns >= moving_since_ns)])
        # Receivers that have fallen off the log get the time to take up what is left of it.
        needed = max(needed, log.oldest)
        full = log.count - needed >= self._size_max
        if full and not self.full:
            context.report("overload", f"group {self.channel.receiver.name} is slow, and holds this one back")
        self.full = full
        log.forget(min(log.count - self._size_max, needed, self._sent))
        self._is_trim_due = self._sent < log.count - self._size_max
        self._check_at = min(needed + self._size_max, log.count + max(1, self._size_max // 4))
