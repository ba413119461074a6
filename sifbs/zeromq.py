"""Carries frames between devices over ZeroMQ.

A device listens on one ROUTER socket, and connects a DEALER to each of the others. ZeroMQ's own PUB and SUB
are not used: repair addresses one replica, requests need replies, and a device should need only one port.
Sending never waits. A frame for a device that is down, or that has stopped reading, is dropped, and the
protocol repairs the gap.

TCP alone would retry a cut link at ever longer intervals, and notice a mended one late. So a DEALER sends
heartbeats, gives the connection up when they go unacknowledged, and dials again. The ROUTER sends none,
because libzmq 4.3 aborts when a heartbeat times out on a socket whose input queue is full.
"""

import ipaddress
import socket
import threading
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import zmq
import zmq.backend

from replication.wire import FRAME_SIZE_MAX
from sifbs.addresses import Address
from sifbs.curve import Gate, KeyPair, call_with_keys

QUEUE_SIZE_MAX = 1000
"""Frames that may wait for one device, in each direction."""
HEARTBEAT_MS = 1000
"""For a link that carries nothing else. On the others, the protocol's own frames show a cut sooner."""
UNACKNOWLEDGED_MAX_MS = 1000
"""For what the other host's kernel answers: a connection attempt, or anything sent."""
UNANSWERED_MAX_MS = 10_000
"""For the answer to a heartbeat, which may wait behind a large frame."""
TENDS_BEFORE_REDIAL = 20

# Plain integers, because arithmetic on pyzmq's enumerations costs more than the calls that take them.
_DONTWAIT, _EVENTS, _RCVMORE = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.RCVMORE)
_POLLIN, _POLLOUT = int(zmq.POLLIN), int(zmq.POLLOUT)
_send = zmq.backend.Socket.send


def _resolve(address: Address) -> tuple[socket.AddressFamily, Address]:
    """Both ends of a link must pick the same of a name's addresses: IPv4, if it has one."""
    found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    family, _, _, _, resolved = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, Address(str(resolved[0]), address.port)


def listen(address: Address) -> socket.socket:
    """Open the socket that a transport takes over. Port 0 is a free one. Raises OSError."""
    family, resolved = _resolve(address)
    listener = socket.create_server(resolved, family=family, backlog=512)
    listener.setblocking(False)
    return listener


def new_dealer(context: zmq.Context[zmq.Socket[bytes]], host: str) -> zmq.Socket[bytes]:
    dealer = context.socket(zmq.DEALER)
    dealer.linger, dealer.sndhwm, dealer.maxmsgsize = 0, QUEUE_SIZE_MAX, FRAME_SIZE_MAX
    dealer.reconnect_ivl, dealer.reconnect_ivl_max, dealer.ipv6 = 20, 200, ":" in host
    return dealer


class Peer(NamedTuple):
    address: Address
    key: str = ""


class _Link:
    """Names are resolved on a thread of their own. ZeroMQ would do it on the one that serves every link."""

    def __init__(self, peer: Peer) -> None:
        self.peer = peer
        self.tends_down = 0
        self.host = ""
        """The latest numeric address."""
        self.is_due = False
        self._is_resolving = False
        self.look_up()

    def look_up(self) -> None:
        try:
            self.host, self.is_due = str(ipaddress.ip_address(self.peer.address.host)), True
        except ValueError:
            self.is_due = bool(self.host)
            if not self._is_resolving:
                self._is_resolving = True
                threading.Thread(target=self._resolve, name="resolve", daemon=True).start()

    def _resolve(self) -> None:
        with suppress(OSError, UnicodeError):
            if (host := _resolve(self.peer.address)[1].host) != self.host:
                self.host, self.is_due = host, True
        self._is_resolving = False


class Transport:
    def __init__(self, listener_fd: int) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._router = router = self._context.socket(zmq.ROUTER)
        with socket.socket(fileno=socket.dup(listener_fd)) as listener:
            address = Address(*listener.getsockname()[:2])
        router.linger, router.rcvhwm, router.ipv6 = 0, QUEUE_SIZE_MAX, ":" in address.host
        # A frame somewhat over the limit is counted. One far over it costs the sender its connection.
        router.maxmsgsize = 4 * FRAME_SIZE_MAX
        # These clear away the connections that a cut link leaves half open.
        router.tcp_keepalive = router.tcp_keepalive_intvl = 1
        router.tcp_keepalive_idle, router.tcp_maxrt = 5, UNANSWERED_MAX_MS
        self._guard(router)
        router.setsockopt(zmq.USE_FD, listener_fd)
        router.bind(f"tcp://{address}")
        self._dealers: dict[str, zmq.Socket[bytes]] = {}
        self._links: dict[str, _Link] = {}

    def fileno(self) -> int:
        """Becomes readable when frames may have come. That holds only once `has_frames` has said no."""
        return int(self._router.getsockopt(zmq.FD))

    def connect(self, peers: Mapping[str, Peer]) -> None:
        """Keep connections to exactly these devices."""
        for device in [device for device, link in self._links.items() if peers.get(device) != link.peer]:
            del self._links[device]
            if device in self._dealers:
                self._dealers.pop(device).close(linger=200)
        for device in peers.keys() - self._links.keys():
            self._links[device] = _Link(peers[device])
        self._dial()

    def tend(self) -> None:
        """Call ten times a second. It redials links that stay down: ZeroMQ gives up one that was refused."""
        for device, link in self._links.items():
            dealer = self._dealers.get(device)
            is_up = dealer is not None and dealer.get(_EVENTS) & _POLLOUT  # type: ignore[operator]
            link.tends_down = 0 if is_up else link.tends_down + 1
            if link.tends_down >= TENDS_BEFORE_REDIAL:
                link.tends_down = 0
                link.look_up()
        self._dial()

    def send(self, frames: Iterable[tuple[str, bytes]]) -> None:
        for device, frame in frames:
            try:
                _send(self._dealers[device], frame, _DONTWAIT)
            except (zmq.Again, KeyError):
                continue

    def has_frames(self) -> bool:
        """Call this after each frame that `receive` returns, at leisure: it drops any further parts."""
        router = self._router
        while router.get(_RCVMORE):
            router.recv()
        return bool(router.get(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def receive(self) -> tuple[bytes, bytes] | None:
        """The connection and content of the next frame, if there is one."""
        try:
            return self._router.recv(_DONTWAIT), self._router.recv()
        except zmq.Again:
            return None

    def reply(self, connection: bytes, frame: bytes) -> None:
        self._router.send_multipart((connection, frame))

    def close(self) -> None:
        for each in (self._router, *self._dealers.values()):
            each.close(linger=100)
        self._context.term()

    def _dial(self) -> None:
        for device, link in self._links.items():
            if not link.is_due:
                continue
            link.is_due = False
            if device in self._dealers:
                self._dealers[device].close()
            self._dealers[device] = dealer = new_dealer(self._context, link.host)
            dealer.immediate, dealer.heartbeat_ivl = True, HEARTBEAT_MS
            dealer.heartbeat_timeout = UNANSWERED_MAX_MS
            dealer.connect_timeout = dealer.tcp_maxrt = UNACKNOWLEDGED_MAX_MS
            self._introduce(dealer, link.peer)
            dealer.connect(f"tcp://{Address(link.host, link.peer.address.port)}")

    def _guard(self, router: zmq.Socket[bytes]) -> None:
        pass

    def _introduce(self, dealer: zmq.Socket[bytes], peer: Peer) -> None:
        pass


class CurveTransport(Transport):
    """Encrypts every link, and knows the key of whoever sent a frame."""

    def __init__(self, listener_fd: int, own: KeyPair, admitted: Collection[str]) -> None:
        """Only the keys that are in `admitted` at the time may connect."""
        self.sender_key = ""
        """Of the frame that `receive` returned last."""
        self._own, self._admitted = own, admitted
        super().__init__(listener_fd)

    def receive(self) -> tuple[bytes, bytes] | None:
        try:
            connection, part = self._router.recv(_DONTWAIT), self._router.recv(copy=False)
        except zmq.Again:
            return None
        self.sender_key = str(part.get("User-Id"))
        return connection, part.bytes

    def _guard(self, router: zmq.Socket[bytes]) -> None:
        self.gate = Gate(router, self._own, self._admitted)

    def _introduce(self, dealer: zmq.Socket[bytes], peer: Peer) -> None:
        call_with_keys(dealer, self._own, peer.key)
