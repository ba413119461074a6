"""The recent messages of one channel, by counter."""

from itertools import accumulate
from operator import itemgetter

from replication.packets import Message

BATCH_COUNT_MAX = 512
BATCH_SIZE_MAX = 2**20

_body = itemgetter(1)


class MessageLog:
    """Holds the messages with counters above `oldest`, up to `count`."""

    __slots__ = ("count", "messages", "oldest")

    def __init__(self, count: int = 0, messages: tuple[Message, ...] = ()) -> None:
        self.count = count
        self.oldest = count - len(messages)
        self.messages = list(messages)

    def get(self, counter: int) -> Message | None:
        return self.messages[counter - self.oldest - 1] if self.oldest < counter <= self.count else None

    def batch(self, first: int) -> tuple[Message, ...]:
        """As many messages from `first` on as belong in one packet; none if that one is not held."""
        start = first - self.oldest - 1
        if start < 0:
            return ()
        batch = tuple(self.messages[start : start + BATCH_COUNT_MAX])
        if len(batch) > 1 and sum(map(len, map(_body, batch))) > BATCH_SIZE_MAX:
            sizes = accumulate(map(len, map(_body, batch)))
            return batch[: next(count for count, size in enumerate(sizes, 1) if size > BATCH_SIZE_MAX)]
        return batch

    def forget(self, counter: int) -> None:
        """Drop the messages up to that one."""
        if counter > self.oldest:
            del self.messages[: counter - self.oldest]
            self.oldest = counter
