"""How a replica without state gets it from its peers, which keep running.

Guarantee: a state is taken only if a majority of the replicas that may hold one give the same digest for it.

The newcomer names a time just ahead, and a donor. Every peer digests its state as it passes that time, and
the donor sends the state too. If the answers do not come or do not match, the next attempt names another
donor. The newcomer then asks its senders for the messages after that time, like any replica with a gap.
"""

import hashlib
from collections import Counter
from itertools import accumulate
from typing import NamedTuple

from replication import wire
from replication.context import Context
from replication.inbox import Gate
from replication.outbox import Outbox
from replication.packets import Handout, Message, StateRequest, seal
from replication.peers import Peers
from replication.shapes import reader
from replication.topology import NEVER_NS

_LOGS_SIZE_MAX = 4 * 2**20
_MESSAGE_OVERHEAD = 32
_SEALS_MAX = _LOGS_SIZE_MAX // _MESSAGE_OVERHEAD


class GroupState(NamedTuple):
    """All that is the same on every correct replica at one time."""

    incarnation: int
    lineage: bytes
    gates: tuple[Gate, ...]
    snapshot: bytes
    inputs: int
    sent: tuple[tuple[int, int, int], ...]


_read_state = reader(GroupState)


def digest_of(state: bytes) -> bytes:
    return hashlib.blake2b(state, digest_size=16).digest()


def _newest(log: tuple[Message, ...], logs: int) -> tuple[Message, ...]:
    """As much of a log as its share of a handout holds."""
    sizes = accumulate(len(message[1]) + _MESSAGE_OVERHEAD for message in reversed(log))
    return log[len(log) - sum(size <= _LOGS_SIZE_MAX // logs for size in sizes) :]


class Donor:
    """A running replica's side: the requests of its peers, and the answers."""

    def __init__(self, context: Context, outboxes: list[Outbox]) -> None:
        self.next_ns = NEVER_NS
        """The earliest time at which a peer wants the state."""
        self._context = context
        self._outboxes = outboxes
        self._requests: dict[int, StateRequest] = {}
        self._served: dict[int, StateRequest] = {}

    def note(self, peer: int, request: StateRequest) -> None:
        if request.time_ns and request != self._served.get(peer):
            self._requests[peer] = request
        elif self._requests.pop(peer, None) is None:
            return
        self.next_ns = min((request.time_ns for request in self._requests.values()), default=NEVER_NS)

    def hand_out(self, state: GroupState, since_ns: int, until_ns: int) -> None:
        """Answer the requests that are due with a state that held between those two times."""
        context, packed = self._context, wire.pack(state)
        for peer, request in list(self._requests.items()):
            if request.time_ns > until_ns:
                continue
            self._served[peer] = request
            self.note(peer, request)
            if request.time_ns < since_ns:
                continue
            if len(packed) > wire.STATE_SIZE_MAX:
                size = f"the state has {len(packed)} bytes; the limit is {wire.STATE_SIZE_MAX}"
                context.report("overload", f"a peer cannot rejoin: {size}")
                continue
            seals = tuple(
                tuple([message[4] for message in outbox.log.messages[-_SEALS_MAX // len(self._outboxes) :]])
                for outbox in self._outboxes
            )
            audiences = tuple(outbox.audiences() for outbox in self._outboxes)
            handout = Handout(context.index, request.time_ns, digest_of(packed), b"", (), seals, audiences)
            if request.donor == context.me:
                logs = tuple(_newest(each.unacknowledged(), len(self._outboxes)) for each in self._outboxes)
                handout = handout._replace(state=packed, logs=logs)
            context.sends.append(((context.group.devices[peer],), handout))


class Rejoin:
    """The newcomer's side."""

    def __init__(self, context: Context, peers: Peers) -> None:
        self.request = StateRequest()
        self._context = context
        self._peers = peers
        self._attempts = 0
        self._asked_at_ns = 0
        self._handouts: dict[int, Handout] = {}

    def ask(self) -> bool:
        """Begin an attempt if one is due; return whether the peers should hear of it."""
        context, holders = self._context, self._peers.holders()
        if not holders or (self._attempts and context.awake_ns - self._asked_at_ns < context.patience_ns):
            return False
        reached = sorted(status.reached_ns for status in holders.values())
        time_ns = reached[max(-len(reached), -self._needed())]
        # Peers that are waiting for something never get to a time ahead, so some attempts ask for the
        # present.
        if self._attempts % 3 < 2:
            time_ns = min(reached[-1], time_ns + context.patience_ns) + 3 * context.heartbeat_ns
        donors = sorted(holders)
        self.request = StateRequest(
            min(time_ns, NEVER_NS), donors[self._attempts % len(donors)], self._attempts
        )
        self._attempts += 1
        self._asked_at_ns = context.awake_ns
        self._handouts.clear()
        return True

    def receive(self, peer: int, handout: Handout) -> tuple[GroupState, Handout] | None:
        """Return the donor's state and handout once they are confirmed."""
        if handout.time_ns != self.request.time_ns:
            return None
        self._handouts[peer] = handout
        donated = self._handouts.get(self.request.donor)
        support = Counter(each.digest for each in self._handouts.values())
        if donated is None or support[digest_of(donated.state)] < self._needed():
            return None
        try:
            state: GroupState = _read_state(wire.unpack(donated.state))
        except (ValueError, TypeError):
            return None
        witnesses = [
            each
            for each in self._handouts.values()
            if each.digest == digest_of(donated.state)
            and len(each.seals) == len(each.audiences) == len(state.sent)
        ]
        if len(witnesses) < self._needed() or len(donated.logs) != len(state.sent):
            return None
        if not all(map(_leads_to, donated.logs, state.sent)):
            return None
        if len(witnesses) == 1 and self._context.group.liars_max:
            self._context.report(
                "unconfirmed", "only one replica still held the state, so no other vouches for it"
            )
        return state, self._vouched(donated, witnesses)

    def _vouched(self, donated: Handout, witnesses: list[Handout]) -> Handout:
        """Logs and audiences differ between correct replicas. Keep of them what no liar can have made up."""
        needed = min(len(witnesses), self._context.group.liars_max + 1)
        logs, audiences = [], []
        for position, log in enumerate(donated.logs):
            seals, kept = [each.seals[position] for each in witnesses], 0
            for age, message in enumerate(reversed(log), 1):
                if sum(len(each) >= age and each[-age] == message[4] for each in seals) < needed:
                    break
                kept = age
            logs.append(log[len(log) - kept :])
            claims = zip(*(each.audiences[position] for each in witnesses), strict=False)
            audiences.append(tuple(sorted(claim)[-needed] for claim in claims))
        return donated._replace(logs=tuple(logs), audiences=tuple(audiences))

    def _needed(self) -> int:
        group, holders = self._context.group, len(self._peers.holders())
        silent = group.size - 1 - len(self._peers.live())
        return (holders + (silent if group.liars_max else 0)) // 2 + 1


def _leads_to(log: tuple[Message, ...], sent: tuple[int, int, int]) -> bool:
    """Whether a donor's log is sealed, and ends where the confirmed state says."""
    counter, link, _ = sent
    for time_ns, body, previous, own, sealed in reversed(log):
        if counter < 1 or own != link or sealed != seal(counter, time_ns, body, own):
            return False
        counter, link = counter - 1, previous
    return True
