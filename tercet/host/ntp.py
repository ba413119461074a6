"""Asks NTP servers for the time, with the checks that RFC 5905 expects of a client.

ntplib reads and writes the packets. Its own client is not used: that one reads the host's clock, which may
step, and takes whatever comes back.
"""

import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ntplib

from replication.clock import SAMPLES_MAX, Estimate, Sample
from sifbs.addresses import Address

ANSWER_LIMIT_S = 1.0
RETRY_S = 2.0
FIRST_SAMPLES = 4
"""Taken at short intervals, so that the first estimate is soon a good one."""
POLL_MAX_S = 1024.0
DISTANCE_MAX_S = 1.5
"""A server that knows the time no better than this is not used."""

_CLIENT, _SERVER, _UNSYNCHRONISED, _STRATUM_MAX = 3, 4, 3, 15
_ERA_NS = 2**32 * 10**9


class Rejected(Exception):
    """A server gave no usable time. `kiss` is the code of its kiss-of-death packet, if it sent one."""

    def __init__(self, cause: str, kiss: str = "") -> None:
        super().__init__(cause)
        self.kiss = kiss


def query(server: Address, limit_s: float = ANSWER_LIMIT_S) -> Sample:
    """Measure a server against the monotonic clock. Raises Rejected."""
    try:
        *others, last = socket.getaddrinfo(*server, type=socket.SOCK_DGRAM)
        for family, _, _, _, resolved in others:
            with suppress(OSError):  # A name may have an address of each family, and the server only one.
                return _query_at(family, resolved, limit_s)
        return _query_at(last[0], last[4], limit_s)
    except (OSError, UnicodeError) as error:
        raise Rejected(f"it cannot be reached: {getattr(error, 'strerror', error)}") from None


def _query_at(family: int, resolved: tuple[Any, ...], limit_s: float) -> Sample:
    with socket.socket(family, socket.SOCK_DGRAM) as link:
        link.connect(resolved)  # The kernel now drops what comes from anywhere else.
        return _exchange(link, limit_s)


def _exchange(link: socket.socket, limit_s: float) -> Sample:
    # The server only echoes this field, so a random one makes the reply hard to forge. A float holds it
    # exactly.
    nonce = (secrets.randbits(52) | 1) / 2**20
    request = ntplib.NTPPacket(version=4, mode=_CLIENT, tx_timestamp=nonce).to_data()
    cause, deadline_s = "it does not answer", time.monotonic() + limit_s
    sent_ns = time.monotonic_ns()
    link.send(request)
    while (left_s := deadline_s - time.monotonic()) > 0:
        link.settimeout(left_s)
        reply = ntplib.NTPPacket()
        try:
            data = link.recv(1024)
            returned_ns = time.monotonic_ns()
            reply.from_data(data)
        except TimeoutError:
            break
        except ntplib.NTPException:
            cause = "its reply is not NTP"
            continue
        if reply.mode == _SERVER and reply.version in (3, 4) and reply.orig_timestamp == nonce:
            _check(reply, returned_ns - sent_ns)
            times_ns = _since_1970_ns(reply.recv_timestamp), _since_1970_ns(reply.tx_timestamp)
            return Sample.of_exchange(sent_ns, *times_ns, returned_ns)
        cause = "its reply does not match the request"
    raise Rejected(cause)


def _check(reply: ntplib.NTPPacket, took_ns: int) -> None:
    code = reply.ref_id.to_bytes(4, "big")
    if reply.stratum == 0 and code in (b"DENY", b"RSTR", b"RATE"):
        raise Rejected(f"it sent the kiss-of-death {code.decode()}", code.decode())
    if reply.leap == _UNSYNCHRONISED or not 0 < reply.stratum <= _STRATUM_MAX:
        raise Rejected("it is not synchronised")
    if reply.root_delay / 2 + reply.root_dispersion > DISTANCE_MAX_S:
        raise Rejected(f"it does not know the time to within {DISTANCE_MAX_S:g} s")
    held_ns = _since_1970_ns(reply.tx_timestamp) - _since_1970_ns(reply.recv_timestamp)
    if not reply.recv_timestamp or not reply.tx_timestamp or not -(10**6) <= held_ns <= took_ns + 10**6:
        raise Rejected("the times in its reply are impossible")


def _since_1970_ns(timestamp: float) -> int:
    """NTP's seconds wrap round in 2036. This reads them as a time from 1970 to 2106."""
    return round(float(ntplib.ntp_to_system_time(timestamp)) * 10**6) * 1000 % _ERA_NS


class Server:
    """Polls one server on a thread of its own, so that neither it nor a slow name holds anything up."""

    def __init__(self, address: Address, poll_ns: int, ask: Callable[[Address], Sample] = query) -> None:
        self.address = address
        self.estimate = Estimate(SAMPLES_MAX * poll_ns)
        self.fault = "it has not answered yet"
        self.was_asked = threading.Event()
        self._ask = ask
        self._interval_s = poll_ns / 1e9
        self._samples = 0
        self._retry_s = RETRY_S

    def run(self, stopped: threading.Event) -> None:
        while True:
            wait_s = self.poll()
            self.was_asked.set()
            if wait_s is None or stopped.wait(wait_s):
                return

    def poll(self) -> float | None:
        """Ask once. Return how long to wait before asking again, or None for never."""
        soon_s = self._retry_s
        try:
            self.estimate.add(self._ask(self.address))
        except Rejected as rejection:
            self.fault, self._retry_s = str(rejection), min(2 * soon_s, self._interval_s)
            if rejection.kiss == "RATE":
                self._slow_down()
            elif rejection.kiss:
                self.estimate = Estimate(0)
                return None
        else:
            self.fault, self._samples = "its last answer is too old", self._samples + 1
            soon_s = RETRY_S
        return min(self._interval_s, soon_s) if self._samples < FIRST_SAMPLES else self._interval_s

    def _slow_down(self) -> None:
        """Samples must now last longer, or the server would seem lost between two of them."""
        self._interval_s = max(self._interval_s, min(2 * self._interval_s, POLL_MAX_S))
        self._samples = FIRST_SAMPLES
        estimate = Estimate(round(SAMPLES_MAX * self._interval_s * 1e9))
        if best := self.estimate.best(time.monotonic_ns()):
            estimate.add(best)
        self.estimate = estimate
