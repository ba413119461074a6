"""A small HTTP server that slow or idle clients cannot fill, and that other sites' pages cannot use."""

import ipaddress
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple

from sifbs.addresses import Address

CONNECTIONS_MAX = 64
IDLE_LIMIT_S = 10.0

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")


class Reply(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


def refusal(status: HTTPStatus, cause: str) -> Reply:
    return Reply(status, f"{cause}\n".encode())


class Server(socketserver.ThreadingTCPServer):
    """`answer` takes a request's method, target and headers. `names` are those that the server may go by."""

    allow_reuse_address = True
    request_queue_size = CONNECTIONS_MAX

    def __init__(
        self, address: Address, names: Collection[str], answer: Callable[[str, str, Message], Reply]
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.answer = answer
        self._names = {name.lower().rstrip(".") for name in names}
        self._connections: list[socket.socket] = []
        self._lock = threading.Lock()
        super().__init__(address, _Handler)

    def is_own_host(self, header: str) -> bool:
        """A site that points its own name at this server (DNS rebinding) still sends that name."""
        if not (match := _HOST.fullmatch(header.lower())):
            return False
        host = match[1] or match[2]
        with suppress(ValueError):
            return ipaddress.ip_address(host) is not None
        return host.rstrip(".") in self._names

    def process_request(self, request: Any, client_address: Any) -> None:
        """When all places are taken, the oldest connection gives way: a healthy one lasts milliseconds."""
        with self._lock:
            self._connections.append(request)
            self._hang_up(len(self._connections) - CONNECTIONS_MAX)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock, suppress(ValueError):
            self._connections.remove(request)
        super().shutdown_request(request)

    def server_close(self) -> None:
        with self._lock:
            self._hang_up(len(self._connections))
        super().server_close()

    def _hang_up(self, count: int) -> None:
        for _ in range(count):
            with suppress(OSError):
                self._connections.pop(0).shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = IDLE_LIMIT_S
    error_content_type = "text/plain; charset=utf-8"
    error_message_format = "%(code)d %(explain)s\n"

    def handle(self) -> None:
        with suppress(OSError):
            super().handle()

    def do_GET(self) -> None:
        if self.server.is_own_host(self.headers.get("Host", "")):
            reply = self.server.answer(self.command, self.path, self.headers)
        else:
            remedy = "use its IP address, or start it with --host-name NAME"
            reply = refusal(
                HTTPStatus.MISDIRECTED_REQUEST, f"the dashboard does not go by that name; {remedy}"
            )
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)

    do_HEAD = do_POST = do_GET

    def end_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        super().end_headers()

    def version_string(self) -> str:
        return "Tercet"

    def log_message(self, format: str, *args: Any) -> None:
        pass
