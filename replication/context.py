"""What the parts of one replica share, and what a replica needs of the application that it runs."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from replication.packets import Packet
from replication.topology import Group

Send = tuple[Sequence[str], Packet]
"""A packet, and the devices that it is for."""

Tag = tuple[int, str, int]
"""Logical time, sending group and counter. A timer or outside event bears its own group's name, and 0."""

LONG_AGO_NS = -(2**62)
DELAYS_MAX = 8192


class Halt(Exception):
    """This replica cannot go on correctly. It silences itself, and reports the reason."""


class Application(Protocol):
    """The blocks of one group. Any method may raise Halt."""

    @property
    def next_timer_ns(self) -> int | None: ...

    def start(self, time_ns: int) -> None:
        """Begin from the initial state."""

    def restore(self, snapshot: bytes, time_ns: int) -> None:
        """Begin from another replica's state."""

    def stop(self) -> None:
        """Drop the state."""

    def snapshot(self) -> bytes:
        """The whole state: the same bytes on replicas that have run the same chains."""

    def deliver(self, channel: int, tag: Tag, body: bytes) -> None:
        """Run the chain of one message."""

    def run_timer(self, tag: Tag) -> None:
        """Run the chain of the next timer."""

    def run_posted(self, tag: Tag, event: Callable[[], object]) -> None:
        """Run the chain of one outside event."""

    def observe(self, sender: str, quorum: bool, disagreed: Sequence[str], missing: Sequence[str]) -> None:
        """Learn, at each heartbeat, what the voter sees of a sending group."""

    def conform(self, channel: int, port: int, values: Sequence[Any]) -> tuple[Any, ...]:
        """Fit values to the types of a port, or raise ValueError."""


class Context:
    """One replica's identity, its sense of elapsed time, and its way out.

    Every time-out runs on `awake_ns`, which moves with the clock but all but skips a gap of over two
    heartbeats. So a replica that was paused, or whose clock jumped, does not take everyone else for dead when
    it wakes.
    """

    def __init__(
        self,
        group: Group,
        index: int,
        device: str,
        heartbeat_ns: int,
        sends: list[Send],
        report: Callable[[str, str], None],
    ) -> None:
        self.group = group
        self.index = index
        self.device = device
        self.me = group.devices.index(device)
        self.heartbeat_ns = heartbeat_ns
        self.patience_ns = group.patience_ns
        # Silence is noticed at a heartbeat, and agreeing takes a moment; both fit within the patience.
        self.silence_ns = max(
            self.patience_ns - 2 * heartbeat_ns, self.patience_ns // 2, 3 * heartbeat_ns // 2
        )
        self.sends = sends
        self.report = report
        self.now_ns = 0
        self.awake_ns = 0
        self.delays_ns: deque[int] = deque(maxlen=DELAYS_MAX)
        """How long after its tag each of the latest chains ran. The driver may take them."""

    def is_recent(self, awake_ns: int) -> bool:
        """Whether someone last heard at that moment still counts as alive."""
        return self.awake_ns - awake_ns < self.silence_ns
