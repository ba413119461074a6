"""Kills, freezes and corrupts the devices of a launcher in this process."""

import os
import signal
import threading
from contextlib import suppress

from iec61499.errors import ModelError, Problem
from tercet.launcher import Launcher
from tercet.reaching import ANSWER_LIMIT_S, of_launchers


class Injector:
    """Each method raises ModelError if the device is in no state to take the fault."""

    def __init__(self, launcher: Launcher) -> None:
        self._launcher = launcher

    def kill(self, device: str) -> None:
        self.send(device, signal.SIGKILL)

    def freeze(self, device: str, duration_s: float) -> None:
        """Stop the device's process, and return at once. It goes on after the duration."""
        pid = self.send(device, signal.SIGSTOP)
        timer = threading.Timer(duration_s, self._thaw, (device, pid))
        timer.daemon = True
        timer.start()

    def corrupt(self, device: str, group: str) -> None:
        """Flip a replica's state and its next output. The launcher must have been given `inject_faults`."""
        self._pid(device)
        with of_launchers([self._launcher.record]).client(writes=True) as client:
            replies = client.ask([device], {"op": "corrupt", "group": group}, ANSWER_LIMIT_S)
        if cause := replies.get(device, {"error": "it does not answer"}).get("error"):
            raise ModelError(Problem(f"cannot corrupt device {device}: {cause}"))

    def _pid(self, device: str) -> int:
        record = (self._launcher.record.devices | self._launcher.record.servers).get(device)
        if record is None or (pid := record.pid) is None or self._launcher.ended.is_set():
            raise ModelError(Problem(f"device {device:.64} is not running"))
        return pid

    def send(self, device: str, number: signal.Signals) -> int:
        """Return the pid that got the signal."""
        pid = self._pid(device)
        with suppress(ProcessLookupError):
            os.kill(pid, number)
        return pid

    def _thaw(self, device: str, pid: int) -> None:
        with suppress(ModelError):
            if self._pid(device) == pid:
                self.send(device, signal.SIGCONT)
