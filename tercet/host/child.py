"""One process under a launcher: its listening socket, which outlives it, and the pipe between the two."""

import errno
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict
from typing import TextIO

from iec61499.errors import ModelError, Place, Problem
from sifbs.addresses import LOOPBACK, Address
from sifbs.zeromq import listen
from tercet.clock import Reference
from tercet.host import systemd
from tercet.process.boot import ACTIVE, ALIVE, IN_DEVICE, Boot
from tercet.runs import DeviceRecord
from tercet.supervision import RestartPolicy

STOP_LIMIT_S = 3.0
UNREAD_LINES_MAX = 8
"""A device that has stopped reading must not fill the pipe, and so stall the launcher."""


class Child:
    def __init__(self, name: str, address: Address | None, place: Place) -> None:
        """Listens at once, on a free port of loopback if there is no address. Raises ModelError."""
        try:
            self.listener = listen(address or Address(LOOPBACK, 0))
        except (OSError, UnicodeError) as error:
            if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
                cause = "the port is in use; stop what uses it, or choose another"
            else:
                remedy = "if the device belongs on another host, choose this one's with --only"
                cause = f"{getattr(error, 'strerror', 'that is no host name')}; {remedy}"
            raise ModelError(Problem(f"device {name} cannot listen on {address}: {cause}", place)) from None
        self.name = name
        self.record = DeviceRecord(str(address or Address(LOOPBACK, self.listener.getsockname()[1])))
        self.secret_key = ""
        self.spare = self.on_trial = False
        self.process: subprocess.Popen[bytes] | None = None
        self.pipe: socket.socket | None = None
        self.restart_at_s: float | None = None
        self.unanswered = 0
        """Reminders since it last answered one."""
        self._reference: Reference | None = None
        self._started_s = 0.0
        self._was_active = False
        self._policy = RestartPolicy()

    def start(self, boot: Boot, output: TextIO | None, log: TextIO | None) -> socket.socket:
        """Return the pipe."""
        environment = {name: value for name, value in os.environ.items() if name not in systemd.VARIABLES}
        self.pipe, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "tercet.process", self.name, str(theirs.fileno())],
                stdout=output,
                stderr=log,
                pass_fds=(theirs.fileno(), self.listener.fileno()),
                env={**environment, IN_DEVICE: self.name},
                start_new_session=True,
            )
        self._started_s, self.restart_at_s, self._was_active = time.monotonic(), None, False
        self.record.pid, self.record.booting, self.record.quarantined = self.process.pid, True, False
        self._reference, self.unanswered = Reference(*boot.reference), 0
        self.tell(json.dumps(asdict(boot)))
        return self.pipe

    def tell(self, line: str) -> None:
        if self.pipe is not None:
            with suppress(OSError):
                self.pipe.sendall(f"{line}\n".encode())

    def remind(self, reference: Reference, always: bool) -> None:
        """Tell a device the time to follow: `always`, or if it has changed."""
        if always or reference != self._reference:
            self.unanswered += 1
            if self.unanswered <= UNREAD_LINES_MAX:
                self._reference = reference
                self.tell(json.dumps(reference))

    def hear(self) -> bytes:
        """What it has said; nothing if it has ended."""
        assert self.pipe is not None
        try:
            said = self.pipe.recv(1)
        except OSError:
            return b""
        self._was_active |= said == ACTIVE
        if said == ALIVE:
            self.unanswered = 0
        return said

    def reap(self, limit_s: float = STOP_LIMIT_S) -> int:
        """Wait for it to end, kill it if it does not, and return its status."""
        assert self.pipe is not None and self.process is not None
        try:
            status = self.process.wait(limit_s)
        except subprocess.TimeoutExpired:
            self.process.kill()
            status = self.process.wait()
        self.pipe.close()
        self.pipe = self.process = self.record.pid = None
        self.record.booting = False
        return status

    def schedule_restart(self, status: int) -> float:
        """Return the delay."""
        delay_s = self._policy.delay_s(status, time.monotonic() - self._started_s, self._was_active)
        self.restart_at_s, self.record.quarantined = time.monotonic() + delay_s, self._policy.is_quarantined
        return delay_s


def end_all(children: Collection[Child]) -> None:
    running = [child for child in children if child.process]
    for process in filter(None, (child.process for child in running)):
        process.terminate()
        process.send_signal(signal.SIGCONT)
    deadline_s = time.monotonic() + STOP_LIMIT_S
    for child in running:
        child.reap(max(0, deadline_s - time.monotonic()))
