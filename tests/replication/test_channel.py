"""An outbox and an inbox, joined by a network that does what it likes."""

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from replication import wire
from replication.context import Halt
from replication.inbox import Gate, Inbox
from replication.log import BATCH_COUNT_MAX, MessageLog
from replication.outbox import Outbox
from replication.packets import Ack, Data
from tests.support.channels import channel_of, conform, context_of, stream_of, value_of

LOG_SIZE = 8


class Channel(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        channel, self.reports = channel_of(log_size_max=LOG_SIZE), []
        self.up, self.down = context_of(channel.sender, self.reports), context_of(channel.receiver)
        self.outbox, self.inbox = Outbox(self.up, channel), Inbox(self.down, channel, conform)
        self.outbox.incarnation = self.inbox.audience = 1
        self.inbox.restore(Gate(True, 1, 0, 0, 0, ()))
        self.inbox.acknowledge()
        self.flying, self.times, self.ran, self.horizon_ns = [], [], [], 0
        self.exchange()

    def gather(self):
        for context in (self.up, self.down):
            self.flying += [packet for _, packet in context.sends]
            context.sends.clear()

    def arrive(self, packet):
        if type(packet) is Data:
            self.inbox.receive(0, packet)
        elif type(packet) is Ack:
            self.outbox.receive(0, packet)
        self.gather()

    def exchange(self):
        self.gather()
        while self.flying:
            self.arrive(self.flying.pop(0))

    @rule(count=st.integers(0, 6), step_ns=st.integers(1, 3))
    def publish(self, count, step_ns):
        self.horizon_ns += step_ns
        for _ in range(count):
            if not self.outbox.full:
                self.outbox.publish(self.horizon_ns, wire.pack((0, (len(self.times),))), 0)
                self.times.append(self.horizon_ns)
        self.outbox.flush(self.horizon_ns, beat=True)
        self.gather()

    @precondition(lambda self: self.flying)
    @rule(which=st.integers(0, 99), times=st.sampled_from([0, 1, 1, 1, 2]))
    def lose_deliver_or_repeat(self, which, times):
        packet = self.flying.pop(which % len(self.flying))
        self.flying += [packet] * (times > 1)
        if times:
            self.arrive(packet)

    @rule()
    def consume(self):
        while self.inbox.ready:
            self.ran.append(value_of(self.inbox.pop()[2]))
        self.inbox.tick()
        self.gather()

    @invariant()
    def messages_come_once_and_in_order(self):
        assert self.ran == list(range(len(self.ran)))

    @invariant()
    def no_promise_is_broken(self):
        missing = self.times[len(self.ran) + len(self.inbox.ready) :]
        assert not missing or missing[0] > self.inbox.bound_ns

    @invariant()
    def logs_are_bounded(self):
        assert len(self.outbox.log.messages) <= 2 * LOG_SIZE
        assert len(self.inbox.tally.log.messages) <= 3 * LOG_SIZE

    def teardown(self):
        for _ in range(4):
            self.publish(0, 1)
            self.exchange()
            self.consume()
        assert len(self.ran) == len(self.times)


TestChannel = Channel.TestCase


def test_a_stalled_receiver_holds_the_sender_back_and_that_is_reported():
    channel = Channel()
    for _ in range(10):
        channel.publish(5, 1)
        channel.exchange()
    assert len(channel.times) == LOG_SIZE and channel.reports == ["overload"]
    channel.consume()
    channel.exchange()
    assert not channel.outbox.full


def test_a_silent_receiver_holds_nobody_back():
    channel = Channel()
    channel.up.awake_ns += channel.up.patience_ns
    for _ in range(10):
        channel.publish(5, 1)
    assert len(channel.times) == 50 and len(channel.outbox.log.messages) <= 2 * LOG_SIZE


def test_an_event_that_is_too_large_stops_the_replica_and_says_so():
    with pytest.raises(Halt, match="the limit is"):
        Channel().outbox.publish(1, bytes(wire.BODY_SIZE_MAX + 1), 0)


def test_a_log_serves_what_it_holds_in_batches():
    messages = stream_of(*range(BATCH_COUNT_MAX + 20))
    log = MessageLog(len(messages), messages)
    log.forget(10)
    assert (log.get(10), log.get(11), log.batch(10)) == (None, messages[10], ())
    assert log.batch(11) == messages[10 : 10 + BATCH_COUNT_MAX]
