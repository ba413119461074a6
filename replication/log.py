"""The recent messages of one channel, by counter."""

from replication.packets import Message

BATCH_COUNT_MAX = 512
BATCH_SIZE_MAX = 2**20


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
        batch = self.messages[start : start + BATCH_COUNT_MAX]
        size = 0
        for position, message in enumerate(batch, 1):
            size += len(message[1])
            if size > BATCH_SIZE_MAX:
                return tuple(batch[:position])
        return tuple(batch)

    def forget(self, counter: int) -> None:
        """Drop the messages up to that one."""
        if counter > self.oldest:
            del self.messages[: counter - self.oldest]
            self.oldest = counter
