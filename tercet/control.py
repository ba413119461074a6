"""Requests to running devices, on the port that carries their frames.

    "TQ" | control version (1 byte) | msgpack map

A request's "op" names it. A reply holds the result, or "error" and the cause.
"""

import time
from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import Any, Self

import msgpack
import zmq

from sifbs.addresses import Address
from sifbs.zeromq import connect

CONTROL_VERSION = 1
PREFIX = b"TQ"

Message = dict[str, Any]


def encode(message: Message) -> bytes:
    packed: bytes = msgpack.packb(message)
    return PREFIX + bytes([CONTROL_VERSION]) + packed


def decode(frame: bytes) -> Message:
    """Raises ValueError."""
    if frame[:3] != PREFIX + bytes([CONTROL_VERSION]):
        raise ValueError(f"not a request of control version {CONTROL_VERSION}; use the same Tercet release")
    try:
        message = msgpack.unpackb(frame[3:])
    except (ValueError, TypeError):
        message = None
    if not isinstance(message, dict):
        raise ValueError("a request must be a msgpack map")
    return message


class Client:
    """Asks devices. `tokens` holds the secret of each device that has one."""

    def __init__(self, addresses: Mapping[str, Address], tokens: Mapping[str, str]) -> None:
        self.addresses = dict(addresses)
        self.tokens = dict(tokens)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sockets: dict[str, zmq.Socket[bytes]] = {}
        self._serial = 0

    def ask(self, devices: Iterable[str], request: Message, timeout_s: float) -> dict[str, Message]:
        """Return the replies that come in time, by device."""
        self._serial += 1
        poller, asked = zmq.Poller(), {}
        for device in devices:
            if device not in self._sockets:
                self._sockets[device] = connect(self._context, self.addresses[device], queues=True)
            try:
                signed = {**request, "serial": self._serial, "token": self.tokens.get(device, "")}
                self._sockets[device].send(encode(signed), zmq.DONTWAIT)
            except zmq.Again:
                continue
            asked[self._sockets[device]] = device
            poller.register(self._sockets[device], zmq.POLLIN)
        replies: dict[str, Message] = {}
        deadline = time.monotonic() + timeout_s
        while len(replies) < len(asked) and (left_s := deadline - time.monotonic()) > 0:
            for socket, _ in poller.poll(max(1, int(left_s * 1000))):
                try:
                    reply = decode(socket.recv())
                except ValueError as error:
                    reply = {"error": str(error)}
                if reply.pop("serial", self._serial) == self._serial:
                    replies[asked[socket]] = reply
        # A request must not wait in the queue of a device that is down, and take effect when it returns.
        for device in set(asked.values()) - replies.keys():
            self._sockets.pop(device).close()
        return replies

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()
