"""ZeroMQ's CURVE: links that are encrypted, and on which each end is known by its key.

A peer chooses its own routing id, so that id proves nothing. The gate names each connection after the key
that completed its handshake, and ZeroMQ attaches that name to every frame.
"""

import threading
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

import zmq

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"


@dataclass(frozen=True)
class KeyPair:
    """Each key is 40 characters of Z85."""

    public: str
    secret: str = field(repr=False)


def new_key_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())


def key_pair_of(secret: str) -> KeyPair:
    return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)


def is_key(text: str) -> bool:
    from zmq.utils import z85

    try:
        return len(text) == 40 and z85.encode(z85.decode(text)) == text.encode()
    except Exception:  # It raises KeyError, struct.error or ValueError, depending on what is wrong.
        return False


def call_with_keys(socket: zmq.Socket[bytes], own: KeyPair, server_key: str) -> None:
    socket.curve_publickey, socket.curve_secretkey = own.public.encode(), own.secret.encode()
    socket.curve_serverkey = server_key.encode()


class Gate:
    """Lets only the `admitted` keys connect to a socket. Its thread ends with the socket's context."""

    def __init__(self, socket: zmq.Socket[bytes], own: KeyPair, admitted: Collection[str]) -> None:
        self.admitted = admitted
        self.refusals = 0
        self.last_refused = ("", "")
        """The host and the key."""
        handler = socket.context.socket(zmq.REP)
        handler.linger = 0
        handler.bind(_ZAP_ENDPOINT)
        socket.curve_server, socket.curve_secretkey, socket.zap_domain = True, own.secret.encode(), b"tercet"
        threading.Thread(target=self._serve, args=(handler,), name="gate", daemon=True).start()

    def _serve(self, handler: zmq.Socket[bytes]) -> None:
        from zmq.utils import z85

        with handler, suppress(zmq.ContextTerminated):
            while True:
                version, request, _, host, _, _, credentials = handler.recv_multipart()
                key = z85.encode(credentials)
                if key.decode() in self.admitted:
                    handler.send_multipart((version, request, b"200", b"OK", key, b""))
                else:
                    self.last_refused = (host.decode(errors="replace"), key.decode())
                    self.refusals += 1
                    handler.send_multipart((version, request, b"400", b"unknown key", b"", b""))
