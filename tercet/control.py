"""Requests to running devices, on the port that carries their frames.

    "TQ" | control version (1 byte) | msgpack map

A request's "op" names it. A reply holds the result, or "error" and the cause.
"""

import sys
import time
from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import Any, Self

import msgpack
import zmq

from sifbs.addresses import Address
from sifbs.curve import KeyPair, call_with_keys
from sifbs.zeromq import new_dealer

CONTROL_VERSION = 1
PREFIX = b"TQ"

Message = dict[str, Any]

_SLICE_MS = 50

_OTHER_KEYS = (
    "it broke off the handshake; check that this host and the device have the same public.toml, or none"
)
_REFUSALS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not know this key; use one from the system's public.toml",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _OTHER_KEYS,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _OTHER_KEYS,
}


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
    """Asks devices: with its `own` key and their `keys`, or in a system without keys with their `tokens`."""

    def __init__(
        self,
        addresses: Mapping[str, Address],
        tokens: Mapping[str, str],
        own: KeyPair | None = None,
        keys: Mapping[str, str] | None = None,
    ) -> None:
        self.addresses = dict(addresses)
        self.tokens = dict(tokens)
        self.own = own
        self.keys = dict(keys or {})
        self.refusals: dict[str, str] = {}
        """Why devices that were there did not let this client in."""
        self._monitors: dict[str, zmq.Socket[bytes]] = {}
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sockets: dict[str, zmq.Socket[bytes]] = {}
        self._connected: set[str] = set()
        self._serial = 0

    def ask(
        self, devices: Iterable[str], request: Message, timeout_s: float, busy_timeout_s: float = 0
    ) -> dict[str, Message]:
        """Return the replies that come in time, by device.

        A device that has shaken hands is alive and only busy, and has until `busy_timeout_s`. Time in which
        this process does not get to run is not counted.
        """
        self._serial += 1
        poller, asked = zmq.Poller(), {}
        for device in devices:
            if self.own and device not in self.keys:
                self.refusals[device] = "the public.toml on this host has no key for it"
                continue
            if device not in self._sockets:
                self._connect(device)
            try:
                signed = {**request, "serial": self._serial, "token": self.tokens.get(device, "")}
                self._sockets[device].send(encode(signed), zmq.DONTWAIT)
            except zmq.Again:
                self._disconnect(device)
                continue
            asked[self._sockets[device]] = device
            poller.register(self._sockets[device], zmq.POLLIN)
        replies: dict[str, Message] = {}
        waited_s = 0.0
        while (silent := set(asked.values()) - replies.keys()) and (
            waited_s < timeout_s or (waited_s < busy_timeout_s and any(map(self._is_connected, silent)))
        ):
            before_s = time.monotonic()
            readable = poller.poll(_SLICE_MS)
            waited_s += min(time.monotonic() - before_s, _SLICE_MS / 1000)
            for socket, _ in readable:
                try:
                    reply = decode(socket.recv())
                except ValueError as error:
                    reply = {"error": str(error)}
                if reply.pop("serial", self._serial) == self._serial:
                    replies[asked[socket]] = reply
        # A request must not wait in the queue of a device that is down, and take effect when it returns.
        for device in silent:
            self._disconnect(device)
        return replies

    def close(self) -> None:
        for device in list(self._sockets):
            self._disconnect(device)
        self._context.destroy(linger=0)

    def _connect(self, device: str) -> None:
        self._sockets[device] = dealer = new_dealer(self._context, self.addresses[device].host)
        self._monitors[device] = dealer.get_monitor_socket(
            sum(_REFUSALS) | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED,
            f"inproc://{self._serial}-{device}",
        )
        if self.own:
            call_with_keys(dealer, self.own, self.keys[device])
        dealer.connect(f"tcp://{self.addresses[device]}")

    def _is_connected(self, device: str) -> bool:
        """It also takes note of a refusal."""
        monitor = self._monitors[device]
        while monitor.poll(0):
            event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._connected.add(device)
            else:
                self._connected.discard(device)
            if event in _REFUSALS:
                self.refusals.setdefault(device, _REFUSALS[event])
        return device in self._connected

    def _disconnect(self, device: str) -> None:
        self._is_connected(device)
        self._connected.discard(device)
        with self._sockets.pop(device) as dealer, self._monitors.pop(device):
            dealer.disable_monitor()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()
