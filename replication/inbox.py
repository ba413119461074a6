"""The receiving end of a channel, at one replica.

Guarantee: replicas in the same era find the same messages in `ready`, with the same times, in the same order.

The tally decides messages whenever they come. The inbox is the gate behind it, and only a decision of the
whole group opens or closes that gate. A message that waited behind a closed gate is not lost: it runs at the
time of the reopening. Only what the sender no longer holds is lost, and that is counted.
"""

from collections import deque
from typing import NamedTuple

from replication.context import Context, Halt
from replication.history import Change
from replication.packets import Ack, Data, InputStatus, Offer, Wish
from replication.tally import Conform, Stream, Tally
from replication.topology import NEVER_NS, Channel

_NO_LINK = -1


class Span(NamedTuple):
    """What passes the gate between one opening and the next closing."""

    incarnation: int
    floor_ns: int
    """The time of the opening. A message that is stamped earlier runs then."""


Ready = tuple[int, int, bytes, int, Span]
"""Time to run at, counter, body, link and span."""


class Gate(NamedTuple):
    """The part of an inbox that a rejoining replica needs."""

    is_open: bool
    incarnation: int
    consumed: int
    link: int
    floor_ns: int
    earlier: tuple[Ready, ...]


class Inbox:
    def __init__(self, context: Context, channel: Channel, conform: Conform) -> None:
        self.channel = channel
        self.tally = Tally(context, channel, conform)
        self.ready: deque[Ready] = deque()
        self.is_open = True
        self.audience = 0
        self.consumed = 0
        self._link = _NO_LINK
        self.bound_ns = 0 if channel.waited else NEVER_NS
        """No message will join `ready` with this time or an earlier one."""
        self.wish = (Wish.NONE, 0, 0)
        self.late = self.lost = 0
        self._context = context
        self._size_max = channel.sender.log_size_max
        self._span = Span(0, 0)
        self.running = self._span
        """The span of the message that ran last."""
        self._admitted = 0
        self._floor_ns = 0
        self.discards = False
        self._want_ns = 0
        self._acknowledge_at = 0
        self._asked = [-1] * channel.sender.size
        self._offers: dict[int, Offer] = {}
        self._offered_at_ns = self._resume = 0
        self._retired: deque[int] = deque(maxlen=8)
        self._position = (0, 0)
        self._moved_at_ns = self.opened_at_ns = context.awake_ns
        self._closed_at_ns = 0

    @property
    def is_stuck(self) -> bool:
        """Whether copies have come, but for a long while too few alike to decide on."""
        return self.tally.is_undecided and not self._context.is_recent(self._moved_at_ns)

    def begin(self) -> None:
        """The group has started: look for the senders."""
        self._moved_at_ns = self.opened_at_ns = self._context.awake_ns
        self.acknowledge()

    def receive(self, replica: int, data: Data) -> None:
        tally = self.tally
        stream = tally.streams[replica]
        has_started = data.incarnation != stream.incarnation
        if self.discards:
            self._receive_on_time(replica, data)
        else:
            tally.receive(replica, data)
        self.admit()
        if has_started or (stream.have < stream.count and self._asked[replica] != stream.have):
            self._acknowledge(replica)

    def offered(self, replica: int, offer: Offer) -> None:
        if offer.audience == self.audience and offer.incarnation not in self._retired:
            if not self._offers:
                self._offered_at_ns = self._context.awake_ns
            self._offers[replica] = offer

    def admit(self) -> None:
        """Pass what the tally has decided through the gate."""
        if not self.is_open:
            return
        log = self.tally.log
        if self._admitted < log.count:
            counter, floor_ns, ready, span = self._admitted, self._floor_ns, self.ready, self._span
            messages = log.messages[counter - log.oldest :]
            for time_ns, body, _, link, _ in messages:
                counter += 1
                if time_ns > floor_ns:
                    floor_ns = time_ns
                ready.append((floor_ns, counter, body, link, span))
            self._admitted, self._floor_ns = counter, floor_ns
            if self.channel.offset_ns:
                self.late += sum(message[0] < self._context.now_ns for message in messages)
        complete_ns = self.tally.complete_ns
        if self.channel.receiver.discard_late and complete_ns >= self._context.now_ns:
            self.discards = True  # From here on the channel is judged by the clock, as in the paper.
        self.bound_ns = complete_ns if self.channel.waited and not self.discards else NEVER_NS

    def pop(self) -> Ready:
        entry = self.ready.popleft()
        _, counter, _, link, span = entry
        self.running = span
        if span is self._span:
            self.consumed, self._link = counter, link
            if counter > self._acknowledge_at:
                self.acknowledge()
        return entry

    def want(self, time_ns: int) -> None:
        """Ask the senders to promise that time as soon as they can."""
        if time_ns != self._want_ns and not self.channel.pace_ns:
            self._want_ns = time_ns
            self.acknowledge()

    def acknowledge(self) -> None:
        self._acknowledge_at = self.consumed + self._size_max // 4
        earlier = max(0, len(self.ready) - (self._admitted - self.consumed))
        self.tally.room = self.consumed + 2 * self._size_max - earlier
        log = self.tally.log
        log.forget(min(log.count - self._size_max, self.consumed))
        for replica in range(len(self._asked)):
            self._acknowledge(replica)

    def tick(self) -> None:
        tally = self.tally
        tally.settle()
        self.admit()
        position = (tally.log.count, tally.complete_ns)
        for stream in tally.streams:
            if stream.promise_ns >= tally.complete_ns - self._context.patience_ns or not tally.is_live(
                stream
            ):
                stream.abreast_at_ns = self._context.awake_ns
            if position[0] == self._position[0]:
                stream.have = position[0]  # Stuck: ask again even for copies that are here.
        if position != self._position or tally.complete_ns >= self._context.now_ns:
            self._position, self._moved_at_ns = position, self._context.awake_ns
        self.acknowledge()

    def update_wish(self) -> bool:
        """Work out what this replica would have the group decide; return whether that has changed."""
        before, start = self.wish, self._start()
        tally, context = self.tally, self._context
        heard = sum(map(tally.is_live, tally.streams)) >= self.channel.sender.quorum
        self.wish = (Wish.NONE, 0, 0)
        if self.is_open and tally.incarnation:
            silent = not heard and (start is not None or not context.is_recent(self._last_heard_at_ns()))
            stalled = context.awake_ns - self._moved_at_ns > 3 * context.patience_ns
            if silent or stalled or (start is not None and not context.is_recent(self._moved_at_ns)):
                self.wish = (Wish.CLOSE, 0, 0)
        elif tally.log.count > self.consumed:
            self.wish = (Wish.OPEN, tally.incarnation, self.consumed)
        elif start is not None:
            self.wish = (Wish.OPEN, *start)
        elif heard and tally.complete_ns > self._closed_at_ns:
            self.wish = (Wish.OPEN, tally.incarnation, self.consumed)
        elif self.is_open and not context.is_recent(self.opened_at_ns):
            self.wish = (Wish.CLOSE, 0, 0)
        return self.wish != before

    def status(self) -> InputStatus:
        tally = self.tally
        wish, incarnation, count = self.wish
        return InputStatus(
            tally.incarnation,
            tally.log.count,
            tally.complete_ns,
            self.consumed,
            int(wish),
            incarnation,
            count,
        )

    def can_apply(self, change: Change) -> bool:
        """Whether every message that the change keeps is here."""
        return change.opens or self.tally.log.count >= change.last

    def apply(self, change: Change, floor_ns: int) -> None:
        self.discards = False
        if change.opens:
            self._open(change.incarnation, change.last, floor_ns)
        else:
            self._close(change.last)
        self.wish = (Wish.NONE, 0, 0)
        self._offers.clear()
        self.acknowledge()

    def gate(self) -> Gate:
        earlier = tuple(entry for entry in self.ready if entry[4] is not self._span)
        return Gate(
            self.is_open, self.tally.incarnation, self.consumed, self._link, self._span.floor_ns, earlier
        )

    def restore(self, gate: Gate) -> None:
        self.is_open, self.consumed, self._admitted = gate.is_open, gate.consumed, gate.consumed
        self._floor_ns, self._span = gate.floor_ns, Span(gate.incarnation, gate.floor_ns)
        self.ready.extend(gate.earlier)
        self._link = gate.link
        self.tally.follow(gate.incarnation, gate.consumed, None if gate.link == _NO_LINK else gate.link)
        self._moved_at_ns = self.opened_at_ns = self._context.awake_ns
        if not gate.is_open:
            self.bound_ns = NEVER_NS

    def _close(self, count: int) -> None:
        if self.consumed > count:
            raise Halt(
                f"it ran events of group {self.channel.sender.name} that its peers agreed to go on without"
            )
        self.admit()
        while self.ready and self.ready[-1][4] is self._span and self.ready[-1][1] > count:
            self.ready.pop()
        if self.ready and self.ready[-1][4] is self._span:
            self._link = self.ready[-1][3]
        self._span = Span(*self._span)
        self.is_open, self.bound_ns = False, NEVER_NS
        self.consumed = self._admitted = count
        self._closed_at_ns = self.tally.complete_ns
        self._context.report(
            "silent", f"going on without group {self.channel.sender.name} after its event {count}"
        )

    def _open(self, incarnation: int, count: int, floor_ns: int) -> None:
        tally, name = self.tally, self.channel.sender.name
        lost = 0
        if incarnation == tally.incarnation:
            lost = count - self.consumed
        elif tally.incarnation:
            self._retired.append(tally.incarnation)
            claims = sorted(stream.count for stream in tally.streams)
            lost = count + max(0, claims[-self.channel.sender.quorum] - self.consumed)
        else:
            lost = count - self._resume
        if not self.is_open:
            again = "has started afresh" if tally.incarnation not in (0, incarnation) else "is back"
            self._context.report("resumed", f"group {name} {again}")
        if lost > 0:
            self.lost += lost
            self._context.report("lost", f"{lost} events of group {name} were lost while it was out of reach")
        if incarnation != tally.incarnation or not tally.log.oldest <= count <= tally.log.count:
            tally.follow(incarnation, count)
        if (incarnation, count) != (self._span.incarnation, self.consumed):
            self._link = _NO_LINK
        self._span = Span(incarnation, floor_ns)
        self.is_open = True
        self.consumed = self._admitted = count
        self._floor_ns = floor_ns
        self._moved_at_ns = self.opened_at_ns = self._context.awake_ns
        self.admit()

    def _receive_on_time(self, replica: int, data: Data) -> None:
        """The paper's rule: a late message is discarded, and a gap in the counter stops the replica."""
        late = sum(message[0] < self._context.now_ns for message in data.messages)
        self.late += late
        self.tally.receive(replica, data._replace(first=data.first + late, messages=data.messages[late:]))
        self.admit()
        if skipped := self.tally.skip():
            self.lost += skipped
            cause = f"{skipped} events of group {self.channel.sender.name} came late or never"
            if self.channel.receiver.size > 1:
                raise Halt(cause)
            self._context.report("lost", cause)
            self._admitted = self.tally.log.count
            self.tally.settle()

    def _last_heard_at_ns(self) -> int:
        """When a quorum of the senders was last heard."""
        heard = sorted(
            stream.heard_at_ns if stream.followed and not stream.rejected else self.opened_at_ns
            for stream in self.tally.streams
        )
        return max(self.opened_at_ns, heard[-self.channel.sender.quorum])

    def _start(self) -> tuple[int, int] | None:
        """The incarnation and counter at which the senders offer a stream that this one does not lead to."""
        tally, sender, context = self.tally, self.channel.sender, self._context
        offers = [
            offer
            for replica, offer in self._offers.items()
            if tally.streams[replica].incarnation == offer.incarnation
            and context.is_recent(tally.streams[replica].heard_at_ns)
            and (offer.incarnation != tally.incarnation or offer.oldest > tally.log.count)
        ]
        if not offers:
            self._offers.clear()
            return None
        if len(offers) < sender.size and context.awake_ns - self._offered_at_ns < context.heartbeat_ns:
            return None
        for incarnation in sorted({offer.incarnation for offer in offers}, reverse=True):
            same = [offer for offer in offers if offer.incarnation == incarnation]
            live = [stream for stream in tally.streams if tally.is_live(stream)]
            if incarnation != tally.incarnation:
                if len(same) >= sender.quorum > len(live):
                    oldest = self._oldest([offer.oldest for offer in same], [offer.last for offer in same])
                    self._resume = sorted(offer.resume for offer in same)[-sender.liars_max - 1]
                    return incarnation, max(oldest, self._resume)
            elif len(live) >= sender.quorum > len(live) - len(same):
                serving = [tally.log.count] * (len(live) - len(same))
                oldest = self._oldest([*serving, *(o.oldest for o in same)], [each.count for each in live])
                if oldest > tally.log.count:
                    return incarnation, oldest
        return None

    def _oldest(self, oldest: list[int], counts: list[int]) -> int:
        """After which message a quorum can serve. A liar can cause no loss while the logs have room."""
        sender = self.channel.sender
        sure, believed = (sorted(claims)[-sender.liars_max - 1] for claims in (oldest, counts))
        return min(sorted(oldest)[sender.quorum - 1], believed if believed - sure >= self._size_max else sure)

    def _acknowledge(self, replica: int) -> None:
        tally = self.tally
        stream = tally.streams[replica]
        self._asked[replica] = stream.have
        have = max(stream.have, tally.log.count)
        lacks = stream.followed and have < min(stream.count, tally.room) and not self.discards
        ack = Ack(
            self.channel.index,
            tally.incarnation,
            self.audience,
            tally.log.count,
            self.consumed if self.is_open else tally.log.count,
            have + 1 if lacks else 0,
            self._want_ns if self._want_ns > tally.complete_ns else 0,
            sum(1 << position for position, other in enumerate(tally.streams) if tally.is_live(other)),
            self._rejects(stream),
        )
        self._context.sends.append(((self.channel.sender.devices[replica],), ack))

    def _rejects(self, stream: Stream) -> bool:
        """Whether to tell a replica that its history will never be followed."""
        tally, context = self.tally, self._context
        if self.channel.sender.quorum > 1 or not context.is_recent(stream.heard_at_ns):
            return False
        if stream.rejected or stream.incarnation in self._retired:
            return True
        # One that is merely behind catches up within moments.
        astray = not stream.followed and context.awake_ns - stream.followed_at_ns > 2 * context.patience_ns
        return astray and (stream.incarnation == tally.incarnation or any(map(tally.is_live, tally.streams)))
