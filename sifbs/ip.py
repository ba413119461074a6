"""The layer `ip[ADDRESS:PORT]`: UDP for PUBLISH and SUBSCRIBE, TCP for CLIENT and SERVER.

Nothing here waits, so a dead peer never holds up a chain. A socket is bound only to the address in the ID.
"""

import errno
import os
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Address
from selectors import EVENT_READ, EVENT_WRITE
from typing import Any

from sifbs.addresses import LOOPBACK, Address, parse_address
from sifbs.layers import Endpoint, Layer, LayerError
from sifbs.reactor import reactor

BACKLOG_SIZE_MAX = 4 * 2**20
"""Bytes that may wait for one block, or for its peer. Past that, reading pauses and sending fails."""
DATAGRAM_SIZE_MAX = 65_507
SILENCE_MAX_S = 10
"""How long a TCP peer may leave a connection attempt, data or a probe unanswered."""

_ANY = "0.0.0.0"
_BATCH_MAX = 64
_OVERHEAD_SIZE = 256  # what a piece counts for beyond its bytes, so that small ones are bounded too
_SO_RXQ_OVFL = 40  # Linux then tells how many datagrams it has dropped


class Ip(Layer):
    """`@ADDRESS` after a multicast address chooses the interface."""

    takes = "bytes"
    outside = True

    def __init__(self, argument: str, end: Endpoint, deliver: Callable[[Any], None]) -> None:
        super().__init__(argument, end, deliver)
        text, has_interface, interface = argument.partition("@")
        host, port = parse_address(text)
        self.address = Address(_numeric(host), port)
        self.interface = _numeric(interface.strip()) if has_interface else _ANY
        self.is_multicast = IPv4Address(self.address.host).is_multicast
        if self.is_multicast and end.role in ("CLIENT", "SERVER"):
            raise ValueError(f"{host} is a multicast address, which only PUBLISH and SUBSCRIBE can use")

    def open(self) -> None:
        link = _LINKS[self.end.role](self)
        try:
            with reactor().lock:
                link.open()
        except OSError as error:
            link.close()
            remedy = f"; name an address of this host, or {_ANY}" * (error.errno == errno.EADDRNOTAVAIL)
            raise OSError(f"{self.address}: {error.strerror}{remedy}") from None
        self._link = link

    def send(self, data: bytes) -> None:
        self._link.send(data)

    def close(self) -> None:
        self._link.close()


def _numeric(host: str) -> str:
    """A name is not looked up, since that could hold the device up for seconds."""
    try:
        return LOOPBACK if host.lower() == "localhost" else str(IPv4Address(host))
    except ValueError:
        raise ValueError(f'"{host:.80}" is not an IPv4 address; write one such as {LOOPBACK}') from None


def keep_alive(connection: socket.socket) -> None:
    """Send at once, and notice a peer that has vanished."""
    connection.setblocking(False)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if sys.platform == "linux":
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, SILENCE_MAX_S // 2)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, SILENCE_MAX_S * 1000)


class _Link:
    """A socket, and the way of its bytes from the reactor's thread to the engine's."""

    def __init__(self, layer: Ip) -> None:
        self._layer = layer
        self._end = layer.end
        self._socket: socket.socket | None = None
        self._read_size = self._taken_size = 0

    def open(self) -> None:
        raise NotImplementedError

    def send(self, data: bytes) -> None:
        raise NotImplementedError

    def close(self) -> None:
        with reactor().lock:
            if self._socket is not None:
                reactor().close(self._socket)
                self._socket = None

    def _on_ready(self, events: int) -> None:
        raise NotImplementedError

    def _events(self) -> int:
        return EVENT_READ if self._read_size - self._taken_size < BACKLOG_SIZE_MAX else 0

    def _watch(self) -> None:
        with reactor().lock:
            if self._socket is not None:
                reactor().watch(self._socket, self._events(), self._on_ready)

    def _hand_over(self, data: bytes) -> None:
        self._read_size += len(data) + _OVERHEAD_SIZE
        self._end.post(partial(self._take, data, self._read_size))

    def _take(self, data: bytes, read_size: int) -> None:
        with reactor().lock:
            paused = not self._events() & EVENT_READ
            self._taken_size = read_size
            if paused:
                self._watch()
        self._layer.deliver(data)


class _Publisher(_Link):
    def open(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        if self._layer.is_multicast:
            self._use_interface(self._socket, self._layer.interface)

    def send(self, data: bytes) -> None:
        sender, layer = self._socket, self._layer
        assert sender is not None
        if len(data) > DATAGRAM_SIZE_MAX:
            detail = f"{len(data):,} bytes do not fit in a datagram; the limit is {DATAGRAM_SIZE_MAX:,}"
            raise LayerError("DATA_TYPE_ERROR", detail)
        try:
            sender.sendto(data, layer.address)
        except OSError as error:
            if error.errno == errno.ENETUNREACH and layer.is_multicast and layer.interface == _ANY:
                # The host has no route for it, but its own subscribers can still be served.
                with suppress(OSError):
                    self._use_interface(sender, LOOPBACK)
                    sender.sendto(data, layer.address)
                self._use_interface(sender, _ANY)
            raise LayerError("SEND_FAILED", f"{layer.address}: {error.strerror}") from None

    @staticmethod
    def _use_interface(sender: socket.socket, interface: str) -> None:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))


class _Subscriber(_Link):
    _dropped = 0

    def open(self) -> None:
        layer = self._layer
        self._socket = receiver = socket.socket(type=socket.SOCK_DGRAM)
        receiver.setblocking(False)
        with suppress(OSError):
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BACKLOG_SIZE_MAX)
        if sys.platform == "linux":
            receiver.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        # Two subscribers on one unicast port would leave one of them deaf, so only a group is shared.
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, layer.is_multicast)
        receiver.bind(layer.address)
        if layer.is_multicast:
            try:
                self._join(receiver, layer.interface)
            except OSError as error:
                if error.errno != errno.ENODEV or layer.interface != _ANY:
                    raise
                self._join(receiver, LOOPBACK)
                self._report(
                    f"the host has no route for {layer.address.host}, so only its own publishers are heard"
                )
        self._watch()

    def _join(self, receiver: socket.socket, interface: str) -> None:
        membership = socket.inet_aton(self._layer.address.host) + socket.inet_aton(interface)
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

    def _report(self, message: str) -> None:
        self._end.host.report(self._end.block, message)

    def _on_ready(self, events: int) -> None:
        assert self._socket is not None
        with suppress(OSError):
            for _ in range(_BATCH_MAX):
                data, notes, _, _ = self._socket.recvmsg(DATAGRAM_SIZE_MAX, socket.CMSG_SPACE(4))
                if notes and (dropped := int.from_bytes(notes[0][2], sys.byteorder)) != self._dropped:
                    message = f"{dropped - self._dropped} datagrams were lost: they came faster than they ran"
                    self._dropped = dropped
                    self._end.post(partial(self._report, message))
                self._hand_over(data)
        if not self._events():
            self._watch()


class _Stream(_Link):
    def __init__(self, layer: Ip) -> None:
        super().__init__(layer)
        self._unsent = bytearray()
        self._is_connected = False

    def send(self, data: bytes) -> None:
        with reactor().lock:
            if self._socket is None:
                raise LayerError("NO_SOCKET", "nobody is connected")
            if len(self._unsent) > BACKLOG_SIZE_MAX:
                raise LayerError("SEND_FAILED", f"the peer has left {len(self._unsent):,} bytes unread")
            self._unsent += data
            if self._is_connected:
                self._on_ready(EVENT_WRITE)

    def _events(self) -> int:
        return super()._events() | EVENT_WRITE * bool(self._unsent or not self._is_connected)

    def _on_ready(self, events: int) -> None:
        assert self._socket is not None
        try:
            if events & EVENT_WRITE and self._unsent:
                del self._unsent[: self._socket.send(self._unsent)]
            if events & EVENT_READ:
                if not (data := self._socket.recv(DATAGRAM_SIZE_MAX)):
                    return self._lose("the peer closed the connection")
                self._hand_over(data)
        except BlockingIOError:
            pass
        except OSError as error:
            return self._lose(str(error.strerror))
        return self._watch()

    def _lose(self, cause: str) -> None:
        _Link.close(self)
        self._unsent.clear()


class _Client(_Stream):
    def open(self) -> None:
        self._socket = socket.socket()
        keep_alive(self._socket)
        with suppress(BlockingIOError):
            self._socket.connect(self._layer.address)
        self._end.opening = True
        self._watch()

    def _on_ready(self, events: int) -> None:
        assert self._socket is not None
        if not self._is_connected:
            if number := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                return self._lose(os.strerror(number))
            self._is_connected = True
            self._end.post(self._end.ready)
        return super()._on_ready(events)

    def _lose(self, cause: str) -> None:
        super()._lose(cause)
        error = LayerError(
            "TERMINATED" if self._is_connected else "INVALID_ID", f"{self._layer.address}: {cause}"
        )
        self._end.post(partial(self._end.fail, error))


class _Server(_Stream):
    """It serves one client at a time, and turns others away."""

    _listener: socket.socket | None = None

    def open(self) -> None:
        self._listener = listener = socket.socket()
        listener.setblocking(False)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(self._layer.address)
        listener.listen()
        reactor().watch(listener, EVENT_READ, partial(self._accept, listener))

    def close(self) -> None:
        if self._listener is not None:
            reactor().close(self._listener)
        super().close()

    def _accept(self, listener: socket.socket, events: int) -> None:
        # A client that has just left may have its last bytes, and its end, still unread.
        for _ in range(_BATCH_MAX):
            if self._socket is not None and self._events() & EVENT_READ:
                self._on_ready(EVENT_READ)
        with suppress(OSError):
            connection = listener.accept()[0]
            if self._socket is not None:
                connection.close()
                return
            keep_alive(connection)
            self._socket, self._is_connected = connection, True
            self._hand_over(b"")
            self._watch()


_LINKS: dict[str, type[_Link]] = {
    "PUBLISH": _Publisher,
    "SUBSCRIBE": _Subscriber,
    "CLIENT": _Client,
    "SERVER": _Server,
}
