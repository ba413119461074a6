from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from replication.tally import Tally
from tests.support.channels import channel_of, conform, context_of, data_of, stream_of, value_of


def tally_of(senders, voter, **settings):
    channel = channel_of(senders, voter, **settings)
    tally = Tally(context_of(channel.receiver), channel, conform)
    tally.follow(1, 0)
    tally.room = 100
    return tally


def decided(tally):
    return [value_of(message[1]) for message in tally.log.messages]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_majority_decides_as_soon_as_it_can_and_later_copies_are_still_compared(order):
    tally, heard = tally_of(3, "majority"), set()
    for replica in order:
        tally.receive(replica, data_of(stream_of(666 if replica == 0 else 7)))
        heard.add(replica)
        assert decided(tally) == ([7] if heard >= {1, 2} else [])
    assert [stream.disagreements for stream in tally.streams] == [1, 0, 0]


def test_one_replica_cannot_move_time_or_hold_it_back():
    tally = tally_of(3, "majority")
    tally.receive(0, data_of((), promise_ns=10**18))
    assert tally.complete_ns == 0
    tally.receive(1, data_of((), promise_ns=5))
    tally.receive(0, data_of((), promise_ns=0))
    tally.receive(2, data_of((), promise_ns=8))
    assert tally.complete_ns == 5


def test_a_promise_counts_only_once_the_messages_before_it_are_here():
    tally, messages = tally_of(1, "majority"), stream_of(1, 2)
    tally.receive(0, data_of(messages, promise_ns=50, first=2))
    assert (decided(tally), tally.complete_ns) == ([], 0)
    tally.receive(0, data_of(messages, promise_ns=50))
    assert (decided(tally), tally.complete_ns) == ([1, 2], 50)


@pytest.mark.parametrize(
    ("voter", "tolerance", "values", "result"),
    [
        ("median", 0, (1.0, 9.0, 2.0), [2.0]),
        ("median", 0, (1.0, 9.0), []),
        ("median", 0.5, (1.0, 1.2), [1.0]),
        ("majority", 0, (1, 2, 3), []),
        ("majority", 0.5, (1.0, 9.0, 1.2), [1.0]),
        ("average", 0, (1.0, 2.0, 6.0), [3.0]),
    ],
)
def test_copies_that_differ_go_to_the_voter(voter, tolerance, values, result):
    tally = tally_of(3, voter, tolerance=tolerance)
    for replica in range(len(values)):
        tally.receive(replica, data_of(()))
    for replica, value in enumerate(values):
        tally.receive(replica, data_of(stream_of(value)))
    assert decided(tally) == result


def test_one_of_n_follows_one_history_and_does_not_forget_who_left_it():
    tally, ours, theirs = tally_of(2, "one_of_n"), stream_of(1, 2), stream_of(5, 6, 7, history=9)
    tally.receive(0, data_of(ours[:1]))
    tally.receive(1, data_of(theirs))
    tally.receive(1, data_of(theirs, promise_ns=99, first=4))
    assert decided(tally) == [1] and tally.streams[1].rejected and tally.complete_ns < 20
    tally.receive(1, data_of(ours, first=2))
    assert decided(tally) == [1, 2] and not tally.streams[1].rejected


def test_one_of_n_does_not_follow_a_replica_that_missed_a_decision():
    tally = tally_of(2, "one_of_n")
    tally.receive(0, data_of((), promise_ns=5, lineage=b"era1era2"))
    tally.receive(1, data_of(stream_of(1), promise_ns=50, lineage=b"era1"))
    assert (decided(tally), tally.complete_ns) == ([], 5)


def test_a_relay_is_taken_only_as_far_as_it_is_sealed_and_of_this_history():
    tally, (first, second, third) = tally_of(3, "majority"), stream_of(1, 2, 3)
    tally.relayed(1, [first, (second[0], b"altered", *second[2:]), third])
    tally.relayed(2, stream_of(1, 2, history=9)[1:])
    assert decided(tally) == [1]


def test_copies_beyond_the_room_are_not_kept():
    tally = tally_of(3, "majority")
    tally.receive(0, data_of(stream_of(*range(500))))
    assert tally.undecided == tally.room


@given(
    senders=st.sampled_from([1, 2, 3, 5]),
    wrong=st.sets(st.tuples(st.integers(0, 4), st.integers(0, 11)), max_size=2),
    packets=st.lists(
        st.tuples(st.integers(0, 4), st.sampled_from([0, 0, 0, 0, 0, -2, 1]), st.integers(0, 4))
    ),
)
def test_deciding_whole_runs_gives_what_voting_copy_by_copy_gives(senders, wrong, packets):
    quick, careful = tally_of(senders, "majority"), tally_of(senders, "majority")
    careful._compares_runs = False
    streams = [stream_of(*(-1 if (replica, n) in wrong else n for n in range(12))) for replica in range(5)]
    sent = [0] * senders
    for replica, skipped, count in packets:
        replica %= senders
        first = max(1, sent[replica] + 1 + skipped)
        sent[replica] = min(12, first - 1 + count)
        for tally in (quick, careful):
            tally.receive(replica, data_of(streams[replica][: sent[replica]], first=first))
        views = [
            (tally.log.messages, tally.complete_ns, tally.undecided, [s.disagreements for s in tally.streams])
            for tally in (quick, careful)
        ]
        assert views[0] == views[1]
