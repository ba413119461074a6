"""Serves the management protocol on one address, from its driver's loop. It never waits for a client."""

import selectors
import socket
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from iec61499.request import Request, RequestError, parse_request
from sifbs.addresses import LOOPBACK, Address
from sifbs.ip import keep_alive
from tercet.management import protocol
from tercet.management.protocol import Refusal

CLIENTS_MAX = 16
"""With one more, the client that has been quiet for longest is closed."""
FRAME_PATIENCE_S = 10.0
"""How long a client may pause in the middle of a frame."""
REQUESTS_PER_POLL_MAX = 16


@dataclass(eq=False)
class _Client:
    socket: socket.socket
    heard_s: float
    received: bytearray = field(default_factory=bytearray)
    unsent: bytearray = field(default_factory=bytearray)
    has_more: bool = False
    """Whether `received` may hold another whole request."""


class Server:
    """`execute` returns a response's body, or None for no response at all, or raises Refusal.

    `answered` is called once each response is on its way. Raises OSError if it cannot listen.
    """

    def __init__(
        self,
        address: Address,
        execute: Callable[[str, Request], str | None],
        report: Callable[[str], None],
        answered: Callable[[], object] = lambda: None,
    ) -> None:
        self._execute, self._report, self._answered = execute, report, answered
        host = LOOPBACK if address.host.lower() == "localhost" else address.host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.create_server((host, address.port), family=family)
        self._listener.setblocking(False)
        self._clients: list[_Client] = []
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def fileno(self) -> int:
        """Becomes readable when `poll` has work to do."""
        return self._selector.fileno()  # type: ignore[attr-defined, no-any-return, unused-ignore]

    def poll(self) -> None:
        """Call it at least every second, so that it notices a frame that is never finished."""
        for key, _ in self._selector.select(0):
            if key.data is None:
                self._accept()
            elif key.data in self._clients:
                self._serve(key.data)
        for client in list(self._clients):
            if client.received and time.monotonic() - client.heard_s > FRAME_PATIENCE_S:
                self._drop(client, "it stalled in the middle of a request")

    def close(self) -> None:
        for client in list(self._clients):
            self._drop(client)
        self._selector.close()
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            connection = self._listener.accept()[0]
            keep_alive(connection)
            if len(self._clients) == CLIENTS_MAX:
                quietest = min(self._clients, key=lambda client: client.heard_s)
                self._drop(quietest, f"{CLIENTS_MAX} clients are connected, and it was quiet for longest")
            self._clients.append(client := _Client(connection, time.monotonic()))
            self._selector.register(connection, selectors.EVENT_READ, client)

    def _drop(self, client: _Client, cause: str = "") -> None:
        if cause:
            self._report(f"closed a management connection: {cause}")
        self._clients.remove(client)
        self._selector.unregister(client.socket)
        client.socket.close()

    def _serve(self, client: _Client) -> None:
        """Nothing more is read from a client until it has taken the responses that it has asked for."""
        try:
            if not (client.unsent or client.has_more):
                if not (data := client.socket.recv(protocol.TEXT_SIZE_MAX)):
                    return self._drop(client, "it ended in the middle of a request" * bool(client.received))
                client.received += data
                client.has_more = True
            self._answer_some(client)
        except BlockingIOError:
            pass
        except OSError:
            return self._drop(client)
        except Refusal as refusal:
            with suppress(OSError):
                client.socket.send(protocol.failure("", refusal))
            return self._drop(client, str(refusal))
        client.heard_s = time.monotonic()
        is_busy = client.unsent or client.has_more
        self._selector.modify(
            client.socket, selectors.EVENT_WRITE if is_busy else selectors.EVENT_READ, client
        )
        return None

    def _answer_some(self, client: _Client) -> None:
        for _ in range(REQUESTS_PER_POLL_MAX):
            if not client.unsent:
                if (frame := protocol.take_request(client.received)) is None:
                    client.has_more = False
                    return
                client.unsent += self._answer(*frame)
            del client.unsent[: client.socket.send(client.unsent)]
            self._answered()

    def _answer(self, resource: str, text: str) -> bytes:
        try:
            request = parse_request(text)
        except RequestError as error:
            self._report(f"refused a request: {error}")
            return protocol.failure(error.id, Refusal("INVALID_OBJECT", str(error)))
        try:
            body = self._execute(resource, request)
            return b"" if body is None else protocol.success(request.id, body)
        except Refusal as error:
            refusal = error
        except Exception:  # The application goes on, whatever a client asks.
            refusal = Refusal("INVALID_OPERATION", f"a fault in Tercet:\n{traceback.format_exc()}")
        where = f" in {resource:.80}" if resource else ""
        self._report(f"refused {request.action:.20}{where} with {refusal.reason}: {refusal}")
        return protocol.failure(request.id, refusal)
