"""The decisions that a group has taken, as a chain of eras.

Given its decisions, a group's inputs are fixed, and so is all that it computes. The id of an era is a digest
of every decision up to it, so two replicas in the same era have the same history.
"""

import zlib
from collections import deque
from typing import NamedTuple

from replication import wire
from replication.shapes import reader

ERA_SIZE = 4
ERAS_MAX = 16


class Change(NamedTuple):
    """Close an input after message `last`, or open it there."""

    position: int
    opens: bool
    incarnation: int
    last: int


class Decision(NamedTuple):
    """The first decision starts the group at `time_ns`. Later ones open inputs no earlier than that."""

    time_ns: int
    leader: int
    changes: tuple[Change, ...]


_read_decision = reader(Decision)


def read_decision(value: bytes) -> Decision | None:
    try:
        decision: Decision = _read_decision(wire.unpack(value))
    except (ValueError, TypeError):
        return None
    return decision


def descends(lineage: bytes, era: bytes) -> bool:
    """Whether a lineage passes through an era."""
    return any(lineage[start : start + ERA_SIZE] == era for start in range(0, len(lineage), ERA_SIZE))


class History:
    """`lineage` holds the ids of the latest eras, oldest first. It is empty before the group starts."""

    def __init__(self, lineage: bytes = b"") -> None:
        self.lineage = lineage
        self.era = lineage[-ERA_SIZE:]
        self._lessons: deque[tuple[bytes, bytes]] = deque(maxlen=ERAS_MAX)

    def after(self, decision: bytes) -> bytes:
        """The era that a decision would begin."""
        return zlib.crc32(self.era + decision).to_bytes(ERA_SIZE, "big")

    def add(self, decision: bytes) -> None:
        self._lessons.append((self.era, decision))
        self.era = self.after(decision)
        self.lineage = (self.lineage + self.era)[-ERA_SIZE * ERAS_MAX :]

    def lesson(self, era: bytes) -> bytes | None:
        """The decision that ended an era, if it is still known."""
        return next((decision for ended, decision in self._lessons if ended == era), None)
