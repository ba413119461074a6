"""Many copies in, one stream out: the vote on a channel's messages and promises.

Guarantee: a message is decided, and time is complete, only on the word of a quorum of the sending replicas.

Copies are paired by counter. A quorum of identical copies decides at once if the voter allows it; otherwise
the tally waits for every live replica, and asks the voter about those copies that agree on time, port and
link. A promise counts only while its counter equals the number of messages decided, so a quorum of promises
always holds one from a correct replica that has nothing more to send.

With a quorum of one, any replica can decide. The tally then follows one history: a copy must continue the
link of the message before it, and come from a replica whose decisions include those followed so far.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from replication import wire
from replication.context import LONG_AGO_NS, Context, Halt
from replication.history import ERA_SIZE, descends
from replication.log import MessageLog
from replication.packets import Data, Message, seal
from replication.topology import Channel
from voters.strategies import MISSING, VoterError

Conform = Callable[[int, int, Sequence[Any]], tuple[Any, ...]]


@dataclass(slots=True)
class Stream:
    """What has come from one sending replica."""

    heard_at_ns: int = LONG_AGO_NS
    incarnation: int = 0
    have: int = 0
    """Its copies up to this counter have come, or are no longer needed."""
    run: list[Message] = field(default_factory=list)
    """While the replicas are in step: its copies of the messages that come next."""
    count: int = 0
    link: int = 0
    promise_ns: int = 0
    bound_ns: int = 0
    """By its word, every message up to this time is decided."""
    lineage: bytes = b""
    followed: bool = False
    followed_at_ns: int = 0
    """When it was last followed, or last had an excuse for not being."""
    rejected: bool = False
    """What it last sent contradicts the history that is followed."""
    abreast_at_ns: int = 0
    """When its promise was last within a patience of the voted one."""
    lagging: bool = False
    disagreements: int = 0
    disagreed_at_ns: int = LONG_AGO_NS


class Tally:
    def __init__(self, context: Context, channel: Channel, conform: Conform) -> None:
        self.streams = [Stream() for _ in channel.sender.devices]
        self.incarnation = 0
        self.log = MessageLog()
        self.complete_ns = 0
        self.room = 0
        """The highest counter that may be taken in."""
        self.split_at_ns = LONG_AGO_NS
        """When a message last had no quorum of copies that agree."""
        self._context = context
        self._channel = channel
        self._conform = conform
        self._quorum = channel.sender.quorum
        self._settled = channel.sender.size == 1 or channel.sender.voter.settled
        self._follows_one = self._quorum == 1 and channel.sender.size > 1
        self._compares_runs = self._settled and not self._follows_one
        self._link: int | None = None
        self._era = b""
        self._copies: dict[int, dict[int, Message]] = {}
        self._waiting_since_ns: int | None = None

    @property
    def is_undecided(self) -> bool:
        return bool(self._copies.get(self.log.count + 1)) or any(stream.run for stream in self.streams)

    @property
    def undecided(self) -> int:
        """How many messages have copies here, and no decision."""
        return len(self._copies) + max(len(stream.run) for stream in self.streams)

    def follow(self, incarnation: int, count: int, link: int | None = None) -> None:
        """Take up a stream after message `count`, whose link may be known."""
        if incarnation != self.incarnation:
            self._era = b""
            self.complete_ns = 0
        self.incarnation, self.log, self._link = incarnation, MessageLog(count), link
        self._copies.clear()
        for stream in self.streams:
            stream.have, stream.count, stream.bound_ns, stream.rejected = count, 0, 0, False
            stream.promise_ns, stream.run = 0, []
            stream.followed_at_ns = stream.abreast_at_ns = self._context.awake_ns
            stream.followed = stream.incarnation == incarnation and not self._follows_one

    def receive(self, replica: int, data: Data) -> None:
        _, incarnation, _, counter, messages, count, link, promise_ns = data
        stream, log = self.streams[replica], self.log
        stream.followed = incarnation == self.incarnation
        if self._follows_one:
            self._check_history(stream, data)
        stream.heard_at_ns, stream.incarnation = self._context.awake_ns, incarnation
        if not stream.followed:
            return
        stream.count, stream.link, stream.promise_ns = count, link, promise_ns
        if count >= log.count:
            stream.lagging = False
        if self._compares_runs and not self._copies and self._take_run(stream, counter, messages):
            self.settle()
            return
        self._pair_runs()
        have = stream.have if stream.have > log.count else log.count
        for message in messages:
            if counter <= log.count:
                self._compare(stream, counter, message)
            elif counter <= self.room:
                self._copies.setdefault(counter, {})[replica] = message
                if counter == have + 1:
                    have = counter
            counter += 1
        stream.have = have
        self.settle()

    def relayed(self, counter: int, messages: Sequence[Message]) -> None:
        """Take messages that a peer has decided, as far as they are sealed and continue this history."""
        self._pair_runs()
        for message in messages:
            time_ns, body, previous, link, sealed = message
            if counter == self.log.count + 1 and counter <= self.room:
                follows = time_ns > self.complete_ns and self._link in (None, previous)
                if not follows or sealed != seal(counter, time_ns, body, link):
                    break
                self._decide(message)
            counter += 1
        self.settle()

    def settle(self) -> None:
        """Decide what can be decided, and then how far time is complete."""
        log, pending = self.log, self._copies
        copies = None
        while pending and (copies := pending.get(log.count + 1)) and (message := self._vote(copies)):
            if self._follows_one:
                self._adopt(self.streams[min(copies)])
            self._decide(message)
            copies = None
        bounds: list[int] = []
        for stream in self.streams:
            if not stream.followed:
                pass
            elif stream.count == log.count:
                if stream.link == self._link or self._link is None:
                    stream.bound_ns = stream.promise_ns
            elif stream.run:
                stream.bound_ns = stream.run[0][0] - 1
            elif copies and (copy := copies.get(len(bounds))):
                stream.bound_ns = copy[0] - 1
            bounds.append(stream.bound_ns)
        complete_ns = sorted(bounds)[-self._quorum]
        if complete_ns > self.complete_ns:
            self.complete_ns = complete_ns
            if self._follows_one:
                self._adopt(self.streams[bounds.index(complete_ns)])

    def skip(self) -> int:
        """Give up the messages before the next one that has come; return how many those are."""
        self._pair_runs()
        quorate = [counter for counter, copies in self._copies.items() if len(copies) >= self._quorum]
        skipped = min(quorate, default=self.log.count + 1) - 1 - self.log.count
        if skipped:
            self.log, self._link = MessageLog(self.log.count + skipped), None
            self._copies = {c: copies for c, copies in self._copies.items() if c > self.log.count}
        return skipped

    def is_live(self, stream: Stream) -> bool:
        return stream.followed and not stream.rejected and self._context.is_recent(stream.heard_at_ns)

    def _take_run(self, stream: Stream, counter: int, messages: Sequence[Message]) -> bool:
        """Decide whole runs at once while copies come in order and are identical, as they nearly always do.

        Return False at anything else; the copies are then voted on one by one.
        """
        if not messages:
            return True
        log, run = self.log, stream.run
        last = counter + len(messages) - 1
        if counter <= log.count:
            decided = (
                log.messages[counter - log.oldest - 1 : last - log.oldest] if counter > log.oldest else ()
            )
            if not decided or tuple(decided) != messages[: len(decided)]:
                return False
            if last <= log.count:
                return True
            counter, messages = log.count + 1, messages[len(decided) :]
        if counter != log.count + len(run) + 1 or last > self.room:
            return False
        stream.have = last
        if self._quorum > 1:
            run += messages
            runs = [other.run for other in self.streams if other.run]
            if len(runs) < self._quorum:
                return True
            runs.sort(key=len)
            length = len(runs[-self._quorum])
            messages = runs[-1][:length]
            for other in runs[:-1]:
                if other[:length] != messages[: len(other)]:
                    return False
            for other in runs:
                del other[:length]
        log.messages += messages
        log.count += len(messages)
        time_ns, _, _, self._link, _ = messages[-1]
        if time_ns > self.complete_ns:
            self.complete_ns = time_ns - 1
        return True

    def _pair_runs(self) -> None:
        for replica, stream in enumerate(self.streams):
            for counter, message in enumerate(stream.run, self.log.count + 1):
                self._copies.setdefault(counter, {})[replica] = message
            stream.run.clear()

    def _check_history(self, stream: Stream, data: Data) -> None:
        stream.lineage = data.lineage
        stream.followed = stream.followed and (not self._era or descends(data.lineage, self._era))
        is_new = data.incarnation != stream.incarnation or not self._context.is_recent(stream.heard_at_ns)
        if stream.followed or is_new:
            stream.followed_at_ns = self._context.awake_ns
        last, after = self.log.get(data.last), self.log.get(data.last + 1)
        link = self._link if data.last == self.log.count else last[3] if last else None
        if not stream.followed:
            stream.rejected = False
        elif link is not None:  # Otherwise the packet proves nothing either way.
            stream.rejected = link != data.link or (after is not None and after[0] <= data.promise_ns)

    def _adopt(self, stream: Stream) -> None:
        """A replica's word has been taken, so from now on its decisions are part of the history."""
        if not stream.lineage.endswith(self._era) or not self._era:
            self._era = stream.lineage[-ERA_SIZE:]
            for other in self.streams:
                other.followed = other.followed and descends(other.lineage, self._era)

    def _vote(self, copies: dict[int, Message]) -> Message | None:
        quorum = self._quorum
        if self._follows_one:
            for replica, (time_ns, _, previous, _, _) in list(copies.items()):
                stream = self.streams[replica]
                stream.rejected = time_ns <= self.complete_ns or self._link not in (None, previous)
                if stream.rejected or not stream.followed:
                    stream.have = self.log.count
                    for later in self._copies.values():
                        later.pop(replica, None)
        if len(copies) < quorum:
            return None
        candidates = list(copies.values())
        identical = None
        for candidate in candidates:
            if candidates.count(candidate) >= quorum:
                if self._settled:
                    return candidate
                identical = candidate
        if self._waits(copies, identical is not None):
            return None
        if identical is None:
            self.split_at_ns = self._context.awake_ns
        return self._ask_voter(copies)

    def _waits(self, copies: dict[int, Message], agreed: bool) -> bool:
        """Whether a live replica's copy is outstanding. Where enough agree, it gets one heartbeat."""
        awaited = [
            stream
            for replica, stream in enumerate(self.streams)
            if replica not in copies and self.is_live(stream) and not (agreed and stream.lagging)
        ]
        if not awaited:
            return False
        context = self._context
        if self._waiting_since_ns is None:
            self._waiting_since_ns = context.awake_ns
        if not agreed or context.awake_ns - self._waiting_since_ns < context.heartbeat_ns:
            return True
        for stream in awaited:
            stream.lagging = True
        return False

    def _ask_voter(self, copies: dict[int, Message]) -> Message | None:
        ballots: dict[tuple[int, int, int, int], list[Any]] = {}
        for replica, (time_ns, body, previous, link, _) in sorted(copies.items()):
            if (content := self._read(body)) is not None:
                key = (time_ns, previous, link, content[0])
                ballots.setdefault(key, [MISSING] * len(self.streams))[replica] = content[1]
        if not ballots:
            return None
        (time_ns, previous, link, port), values = min(ballots.items(), key=lambda kv: kv[1].count(MISSING))
        try:
            verdict = self._channel.sender.voter.vote(values)
            if not verdict.quorum:
                return None
            body = wire.pack((port, self._conform(self._channel.index, port, verdict.value)))
        except (VoterError, ValueError) as error:
            raise Halt(f"the vote on group {self._channel.sender.name} failed: {error}") from None
        if self._may_be_led_astray(len(values) - len(verdict.missing), len(verdict.disagreed)):
            return None
        if not verdict.disagreed:
            self.split_at_ns = LONG_AGO_NS
        return (time_ns, body, previous, link, seal(self.log.count + 1, time_ns, body, link))

    def _may_be_led_astray(self, present: int, disagreed: int) -> bool:
        """Whether liars could have made the result, as one does the median of two."""
        liars = self._channel.sender.liars_max
        return present <= 2 * liars and present - disagreed <= liars

    def _read(self, body: bytes) -> tuple[int, tuple[Any, ...]] | None:
        try:
            port, values = wire.unpack(body)
            return port, self._conform(self._channel.index, port, values)
        except (ValueError, TypeError):
            return None

    def _agree(self, body: bytes, other: bytes) -> bool:
        a, b = self._read(body), self._read(other)
        try:
            return (
                a is not None
                and b is not None
                and a[0] == b[0]
                and self._channel.sender.voter.agree(a[1], b[1])
            )
        except VoterError as error:
            raise Halt(f"the vote on group {self._channel.sender.name} failed: {error}") from None

    def _decide(self, message: Message) -> None:
        log = self.log
        log.count += 1
        log.messages.append(message)
        self._link, self._waiting_since_ns = message[3], None
        if message[0] > self.complete_ns:
            self.complete_ns = message[0] - 1
        for replica, copy in self._copies.pop(log.count, {}).items():
            if copy != message:
                self._compare(self.streams[replica], log.count, copy)

    def _compare(self, stream: Stream, counter: int, copy: Message) -> None:
        decided = self.log.get(counter)
        if decided is None or decided == copy:
            return
        if (copy[0], copy[3]) == (decided[0], decided[3]):
            if self._agree(copy[1], decided[1]):
                return
        elif self._follows_one:
            stream.rejected = True
        stream.disagreements += 1
        stream.disagreed_at_ns = self._context.awake_ns
