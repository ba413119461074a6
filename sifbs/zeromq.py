"""Carries frames between devices over ZeroMQ.

A device listens on one ROUTER socket, and connects a DEALER to each of the others. ZeroMQ's own PUB and SUB
are not used: repair addresses one replica, requests need replies, and a device should need only one port.
Sending never waits. A frame for a device that is down, or that has stopped reading, is dropped, and the
protocol repairs the gap.
"""

import socket
from collections.abc import Iterable, Mapping

import zmq

from replication.wire import FRAME_SIZE_MAX
from sifbs.addresses import Address

QUEUE_SIZE_MAX = 1000
"""Frames that may wait for one device, in each direction."""

# Plain integers, because arithmetic on pyzmq's enumerations costs more than the calls that take them.
_DONTWAIT, _EVENTS, _POLLIN, _RCVMORE = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)


def listen(address: Address) -> socket.socket:
    """Open the socket that a transport takes over. Port 0 is a free one. Raises OSError."""
    family, _, _, _, resolved = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
    listener = socket.create_server(resolved[:2], family=family, backlog=512)
    listener.setblocking(False)
    return listener


def connect(context: zmq.Context[zmq.Socket[bytes]], address: Address, *, queues: bool) -> zmq.Socket[bytes]:
    """A socket to a device. Unless it `queues`, it takes frames only while it is connected."""
    dealer = context.socket(zmq.DEALER)
    dealer.linger, dealer.sndhwm, dealer.maxmsgsize = 0, QUEUE_SIZE_MAX, FRAME_SIZE_MAX
    dealer.immediate, dealer.ipv6 = not queues, ":" in address.host
    dealer.reconnect_ivl, dealer.reconnect_ivl_max = 20, 200
    dealer.connect(f"tcp://{address}")
    return dealer


class Transport:
    def __init__(self, listener_fd: int, address: Address) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._router = router = self._context.socket(zmq.ROUTER)
        router.linger, router.rcvhwm, router.ipv6 = 0, QUEUE_SIZE_MAX, ":" in address.host
        # A frame somewhat over the limit is counted. One far over it costs the sender its connection.
        router.maxmsgsize = 4 * FRAME_SIZE_MAX
        router.setsockopt(zmq.USE_FD, listener_fd)
        router.bind(f"tcp://{address}")
        self._dealers: dict[str, zmq.Socket[bytes]] = {}
        self._addresses: dict[str, Address] = {}

    def fileno(self) -> int:
        """Becomes readable when frames may have come. That holds only after `receive` has left none behind."""
        return int(self._router.getsockopt(zmq.FD))

    def connect(self, addresses: Mapping[str, Address]) -> None:
        """Keep connections to exactly these devices."""
        for device in [device for device, known in self._addresses.items() if addresses.get(device) != known]:
            self._dealers.pop(device).close(linger=200)
        for device in addresses.keys() - self._dealers.keys():
            self._dealers[device] = connect(self._context, addresses[device], queues=False)
        self._addresses = dict(addresses)

    def send(self, frames: Iterable[tuple[str, bytes]]) -> None:
        for device, frame in frames:
            try:
                self._dealers[device].send(frame, _DONTWAIT)
            except (zmq.Again, KeyError):
                continue

    def has_frames(self) -> bool:
        return bool(self._router.get(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def receive(self) -> tuple[bytes, bytes]:
        """The connection and content of the next frame. A message of several parts reads as empty."""
        router = self._router
        connection, frame = router.recv(), router.recv()
        while router.get(_RCVMORE):
            frame = router.recv()[:0]
        return connection, frame

    def reply(self, connection: bytes, frame: bytes) -> None:
        self._router.send_multipart((connection, frame))

    def close(self) -> None:
        self._context.destroy(linger=100)
