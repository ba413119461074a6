"""What one replica knows of the others in its group, and how far it may believe them."""

from collections import Counter
from collections.abc import Sequence

from replication.context import LONG_AGO_NS, Context
from replication.history import ERA_SIZE
from replication.packets import Standing, Status


def believed(claims: Sequence[int], witnesses: int) -> int:
    """The highest number that so many claim at least, or 0."""
    return sorted(claims)[-witnesses] if len(claims) >= witnesses else 0


class Peers:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._statuses: dict[int, Status] = {}
        self._heard_at_ns = [LONG_AGO_NS] * context.group.size

    def update(self, replica: int, status: Status) -> None:
        self._statuses[replica] = status
        self._heard_at_ns[replica] = self._context.awake_ns

    def live(self) -> dict[int, Status]:
        is_recent = self._context.is_recent
        return {peer: status for peer, status in self._statuses.items() if is_recent(self._heard_at_ns[peer])}

    def holders(self) -> dict[int, Status]:
        """The live peers that have the group's state."""
        return {peer: status for peer, status in self.live().items() if status.standing >= Standing.ISOLATED}

    def in_era(self, era: bytes) -> dict[int, Status]:
        """The live peers that can take part in an era's decision. The empty era is before the start."""
        standing = Standing.RUNNING if era else Standing.WAITING
        return {
            peer: status
            for peer, status in self.live().items()
            if status.standing == standing and status.lineage[-ERA_SIZE:] == era
        }

    def witnesses_needed(self) -> int:
        """How many peers must say a thing for it to be true.

        That is one more than may lie. A peer that is silent or has lost its state has used up one of the
        faults that the group tolerates, so the others need one witness fewer.
        """
        group = self._context.group
        return max(1, group.liars_max + 1 - (group.size - 1 - len(self.holders())))

    def compare(self, era: bytes, checkpoints: Sequence[tuple[int, int]]) -> tuple[int, int]:
        """Of the peers whose state differs from this one's: the most that agree on another, and how many
        differ.
        """
        if all(status.checkpoints == checkpoints for status in self._statuses.values()):
            return 0, 0
        others: Counter[tuple[int, int]] = Counter()
        differing = 0
        own = dict(checkpoints)
        for status in self.in_era(era).values():
            different = {pair for pair in status.checkpoints if own.get(pair[0], pair[1]) != pair[1]}
            others.update(different)
            differing += bool(different)
        return max(others.values(), default=0), differing
