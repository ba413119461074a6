"""What a replica without state accepts from its peers."""

from replication import wire
from replication.packets import Ballot, Handout, Standing, StateRequest, Status, seal
from replication.peers import Peers
from replication.rejoin import GroupState, Rejoin, digest_of
from tests.support.channels import channel_of, context_of, stream_of

LOG = stream_of(1, 2, 3)


def newcomer(size):
    context = context_of(channel_of(size).sender)
    peers = Peers(context)
    for peer in range(1, size):
        peers.update(peer, Status(0, Standing.RUNNING, b"era1", Ballot(), 100, (), (), StateRequest(), True))
    rejoin = Rejoin(context, peers)
    assert rejoin.ask() and rejoin.request.donor == 1
    return rejoin


def handout(rejoin, snapshot=b"good", log=LOG, resume=0, is_donor=False):
    state = wire.pack(GroupState(1, b"era1", (), snapshot, 0, ((3, LOG[-1][3], 0),)))
    seals = (tuple(message[4] for message in log),)
    digest = digest_of(state)
    return Handout(
        0, rejoin.request.time_ns, digest, state * is_donor, (log,) * is_donor, seals, (((1, resume),),)
    )


def test_a_state_counts_once_a_majority_of_the_peers_vouch_for_it():
    rejoin = newcomer(5)
    assert rejoin.receive(1, handout(rejoin, is_donor=True)) is None
    assert rejoin.receive(2, handout(rejoin, b"corrupt")) is None
    assert rejoin.receive(3, handout(rejoin)) is None
    state, confirmed = rejoin.receive(4, handout(rejoin))
    assert (state.snapshot, confirmed.logs) == (b"good", (LOG,))


def test_a_corrupt_donor_is_not_believed_even_with_the_right_digest():
    rejoin = newcomer(3)
    rejoin.receive(2, good := handout(rejoin))
    assert rejoin.receive(1, handout(rejoin, b"corrupt", is_donor=True)._replace(digest=good.digest)) is None


def test_what_only_the_donor_says_of_its_log_and_its_receivers_is_left_out():
    rejoin, (time_ns, _, previous, link, _) = newcomer(3), LOG[1]
    resealed = (LOG[0], (time_ns, b"false", previous, link, seal(2, time_ns, b"false", link)), LOG[2])
    rejoin.receive(2, handout(rejoin))
    _, confirmed = rejoin.receive(1, handout(rejoin, log=resealed, resume=999, is_donor=True))
    assert (confirmed.logs, confirmed.audiences) == ((LOG[2:],), (((1, 0),),))
