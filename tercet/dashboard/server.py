"""The dashboard's addresses: the page, its data, the metrics and, in the demo alone, the faults."""

import errno
import hmac
import ipaddress
import secrets
import socket
import threading
from collections.abc import Callable, Sequence
from email.message import Message
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from pathlib import PurePath
from typing import TYPE_CHECKING, Self
from urllib.parse import parse_qsl

from iec61499.errors import ModelError, Problem
from sifbs.addresses import Address
from tercet.dashboard import metrics
from tercet.dashboard.monitor import Monitor
from tercet.dashboard.timeline import Report
from tercet.dashboard.web import Reply, Server, refusal

if TYPE_CHECKING:
    from tercet.injecting import Injector

FREEZE_S = 3.0
TOKEN_HEADER = "X-Tercet-Token"

_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Dashboard:
    """Serves while it is entered. Without `faults` it has no way to change the system."""

    def __init__(
        self,
        read: Callable[[], Report],
        address: Address,
        *,
        host_names: Sequence[str] = (),
        faults: "Injector | None" = None,
    ) -> None:
        """Raises ModelError if it cannot listen."""
        self.ended = threading.Event()
        self._monitor, self._faults, self._token = Monitor(read), faults, secrets.token_urlsafe(16)
        self._files = {
            f"/{file.name}": Reply(HTTPStatus.OK, file.read_bytes(), f"{kind}; charset=utf-8")
            for file in (files(__package__) / "page").iterdir()
            if (kind := _CONTENT_TYPES.get(PurePath(file.name).suffix))
        }
        self._files["/"] = self._files["/index.html"]
        names = ("localhost", socket.gethostname(), address.host, *host_names)
        try:
            self._server = Server(address, names, self._answer)
        except OSError as error:
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            message = f"the dashboard cannot listen on {address}: {cause}; choose another with --listen"
            raise ModelError(Problem(message)) from None
        self.is_exposed = not ipaddress.ip_address(self._server.socket.getsockname()[0]).is_loopback
        # A browser sends no fragment to a server, and so the token is never in a reply for others to read.
        fragment = f"#{self._token}" if faults else ""
        self.url = f"http://{Address(address.host, self._server.server_address[1])}/{fragment}"
        self._threads = [
            threading.Thread(target=self._watch, name="monitor", daemon=True),
            threading.Thread(target=partial(self._server.serve_forever, 0.1), name="server", daemon=True),
        ]

    def __enter__(self) -> Self:
        self._monitor.poll()
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        self._server.shutdown()
        self._server.server_close()
        for thread in self._threads:
            thread.join()

    def _watch(self) -> None:
        try:
            self._monitor.run(self.ended)
        finally:
            self.ended.set()

    def _answer(self, method: str, target: str, headers: Message) -> Reply:
        path, _, query = target.partition("?")
        if method == "POST":
            if self._faults is None or path != "/fault":
                return refusal(HTTPStatus.METHOD_NOT_ALLOWED, "the dashboard is read-only")
            return self._inject(self._faults, dict(parse_qsl(query)), headers)
        if path == "/view.json":
            return Reply(HTTPStatus.OK, self._monitor.view_json, "application/json")
        if path == "/metrics":
            return Reply(HTTPStatus.OK, self._monitor.metrics_text, metrics.CONTENT_TYPE)
        if path == "/faults" and self._faults:
            return Reply(HTTPStatus.OK, b"kill freeze corrupt")
        return self._files.get(path) or refusal(HTTPStatus.NOT_FOUND, "there is no such page")

    def _inject(self, faults: "Injector", order: dict[str, str], headers: Message) -> Reply:
        has_token = hmac.compare_digest(str(headers.get(TOKEN_HEADER)).encode(), self._token.encode())
        if not has_token or headers.get("Origin") != f"http://{headers['Host']}":
            return refusal(HTTPStatus.FORBIDDEN, "open the page by the address that the demo printed")
        device, group = order.get("device", ""), order.get("group", "")
        try:
            match order.get("kind"):
                case "kill":
                    faults.kill(device)
                case "freeze":
                    faults.freeze(device, FREEZE_S)
                case "corrupt":
                    faults.corrupt(device, group)
                case _:
                    return refusal(HTTPStatus.BAD_REQUEST, "the kind of fault is kill, freeze or corrupt")
        except ModelError as error:
            return refusal(HTTPStatus.CONFLICT, str(error))
        return Reply(HTTPStatus.OK, b"")
