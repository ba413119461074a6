"""What devices say to each other. docs/protocol.md gives the encoding.

Every packet but `Data` and `Relay` states the sender's present condition and is repeated until it has had its
effect, so loss, duplication and reordering need no handling of their own.
"""

import zlib
from enum import IntEnum
from typing import NamedTuple

MASK = 0xFFFFFFFF

Message = tuple[int, bytes, int, int, int]
"""Time, body, the link of the message before it, its own link, and its seal.

The link is a running digest of every input that the sender had consumed when it sent the message. The seal is
a checksum that the sender makes, and that lets a message be checked when it comes by way of a peer.
"""


def mix(digest: int, value: int) -> int:
    """Add a number to a running 32-bit digest."""
    return (digest * 1_000_003 + value) & MASK


def seal(counter: int, time_ns: int, body: bytes, link: int) -> int:
    return zlib.crc32(body, (link + time_ns + counter * 2_654_435_761) & MASK)


class Data(NamedTuple):
    """Messages from `first` on, and a promise: after message `last` none has a time <= `promise_ns`."""

    channel: int
    incarnation: int
    lineage: bytes
    first: int
    messages: tuple[Message, ...]
    last: int
    link: int
    promise_ns: int


class Ack(NamedTuple):
    """From a receiving replica to a sending one."""

    channel: int
    incarnation: int
    audience: int
    """The incarnation of the receiving group."""
    last: int
    consumed: int
    resend: int
    """The first message to send again, or 0."""
    want_ns: int
    """The promise that the receiver waits for, or 0."""
    heard: int
    """One bit for each sending replica that this voter hears and follows."""
    rejected: bool
    """The addressee's history is not the one that this voter follows."""


class Offer(NamedTuple):
    """Where a receiver that has no place in the stream may begin: after `oldest`, and after `resume`."""

    channel: int
    incarnation: int
    audience: int
    oldest: int
    resume: int
    last: int


class Fetch(NamedTuple):
    """Asks a peer replica for the messages after `last`."""

    channel: int
    incarnation: int
    last: int


class Relay(NamedTuple):
    channel: int
    incarnation: int
    first: int
    messages: tuple[Message, ...]


class Ballot(NamedTuple):
    """What one member has promised and accepted in an agreement."""

    promised: int = 0
    accepted: int = 0
    value: bytes = b""


class Standing(IntEnum):
    WAITING = 0
    """Has no state, and would start afresh with the others."""
    SILENCED = 1
    """Has no state, and would not."""
    ISOLATED = 2
    """Has state, but hears nobody and stands still."""
    RUNNING = 3


class Wish(IntEnum):
    NONE = 0
    CLOSE = 1
    OPEN = 2


class InputStatus(NamedTuple):
    incarnation: int
    last: int
    complete_ns: int
    consumed: int
    wish: int
    wished_incarnation: int
    wished_last: int


class StateRequest(NamedTuple):
    time_ns: int = 0
    donor: int = 0
    attempt: int = 0


class Status(NamedTuple):
    """From a replica to its peers, at each heartbeat and whenever an agreement needs it."""

    group: int
    standing: int
    lineage: bytes
    ballot: Ballot
    reached_ns: int
    inputs: tuple[InputStatus, ...]
    checkpoints: tuple[tuple[int, int], ...]
    request: StateRequest
    followed: bool
    """Whether its voters count its votes."""


class Lesson(NamedTuple):
    """A decision of the group, for a peer that missed it."""

    group: int
    decision: bytes


class Handout(NamedTuple):
    """A replica's digest and seals at the time a peer asked for; from the donor, the state and logs too."""

    group: int
    time_ns: int
    digest: bytes
    state: bytes
    logs: tuple[tuple[Message, ...], ...]
    seals: tuple[tuple[int, ...], ...]
    audiences: tuple[tuple[tuple[int, int], ...], ...]


class Vote(NamedTuple):
    """A device's part in one attempt to switch to a new version of the application."""

    ticket: bytes
    time_ns: int
    absent: tuple[str, ...]
    answer: int
    reason: str
    states: bytes
    ballot: Ballot
    marks: tuple[tuple[str, int], ...] = ()
    """For each group on the device, a digest of the history that it has come to rest after."""


Packet = Data | Ack | Offer | Fetch | Relay | Status | Lesson | Handout | Vote
KINDS: tuple[type[Packet], ...] = (Data, Ack, Offer, Fetch, Relay, Status, Lesson, Handout, Vote)
"""On the wire a packet's kind is its position here, so new kinds go last."""
