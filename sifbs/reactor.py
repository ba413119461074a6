"""One thread that waits on the sockets of every communication block in the process."""

import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache


class Reactor:
    """Callbacks run on its thread, under `lock`. Whoever else touches a watched socket takes that lock."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        # epoll and kqueue notice a socket that is added while they wait.
        self._selector = selectors.DefaultSelector()
        threading.Thread(target=self._run, name="sockets", daemon=True).start()

    def watch(self, watched: socket.socket, events: int, callback: Callable[[int], None]) -> None:
        """Call `callback` with those of the events that have come. With no events, stop watching."""
        with self.lock:
            known = watched in self._selector.get_map()
            if events:
                (self._selector.modify if known else self._selector.register)(watched, events, callback)
            elif known:
                self._selector.unregister(watched)

    def close(self, watched: socket.socket) -> None:
        """Once this returns, the port is free and no callback for the socket runs."""
        with self.lock:
            with suppress(KeyError, ValueError):
                self._selector.unregister(watched)
            watched.close()

    def _run(self) -> None:
        while True:
            for key, events in self._selector.select():
                with self.lock:
                    if self._selector.get_map().get(key.fd) is key:
                        key.data(events)


@cache
def reactor() -> Reactor:
    return Reactor()
