"""Started by a launcher, with the device's name (for `ps`) and the descriptor of their socket."""

import ctypes
import json
import os
import signal
import socket
import sys
import time

from tercet.process.boot import Boot, Exit

_PR_SET_PDEATHSIG, _PR_SET_TIMERSLACK = 1, 29


def main() -> Exit:
    if sys.platform == "linux":
        # Elsewhere the end of the socket does this, but only for a process that is still running.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1)  # By default, every timer may be 50 µs late.
    launcher = socket.socket(fileno=int(sys.argv[2]))
    launcher.set_inheritable(False)
    with launcher.makefile("rb", buffering=0) as lines:
        line = lines.readline()
    if not line:
        return Exit.STOPPED
    boot = Boot(**json.loads(line))
    os.set_inheritable(boot.listener_fd, False)
    sys.path += [entry for entry in boot.import_path if entry not in sys.path]

    from iec61499.errors import ModelError
    from sifbs.modbus.links import PROCESSES
    from tercet.logs import log
    from tercet.process.loop import Device

    try:
        if boot.device in PROCESSES.values():
            from tercet.modbus.process import serve

            if sys.platform == "linux":  # The voter has to leave the outputs safe.
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
            return serve(boot, launcher)
        return Device(boot, launcher).run()
    except ModelError as error:
        for problem in error.problems:
            log(
                time.time_ns(),
                f"{boot.device}: {problem}",
                device=boot.device,
                kind="failed",
                message=str(problem),
            )
        return Exit.FAILED
    except ConnectionError:
        return Exit.STOPPED


if __name__ == "__main__":
    status = main()
    sys.stderr.flush()
    os._exit(status)  # A block's thread must not keep the process alive.
