"""What blocks may ask of the process that runs them."""

from collections import deque
from collections.abc import Callable


class Host:
    """The inert host of virtual time. A device overrides what it really provides."""

    live = False
    """Whether service blocks may open sockets and start threads."""

    origin: str | tuple[str, int] = ""
    """What began the latest chain: a block's timer or outside event, or a group's event of that number."""

    def __init__(self) -> None:
        self.services: dict[str, object] = {}
        self.posted: deque[Callable[[], object]] = deque()

    def print(self, text: str) -> None:
        """Show a line of the application's output."""

    def report(self, block: str, message: str) -> None:
        """Note a fault that the block survives, such as a division by zero."""

    def health(self, block: str, ok: bool, detail: str = "") -> None:
        """Note the state of a service block's link."""

    def post(self, callback: Callable[[], object]) -> None:
        """From any thread: have the driver pass `callback` to `Engine.run_posted`, as a new chain."""
        self.posted.append(callback)
