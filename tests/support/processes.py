"""Runs real systems for tests, and waits on what they do."""

import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TERCET = [sys.executable, "-m", "tercet"]
LIMIT_S = 60

_PORTS_PER_WORKER = 1000
_FIRST_PORT = 12_000 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 20 * _PORTS_PER_WORKER
_port_numbers = itertools.count(os.getpid())


def wait_until(condition, what="the condition", limit_s=LIMIT_S):
    """Return the condition's first true value."""
    deadline = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {limit_s} s in vain for {what}"
        time.sleep(0.02)
    return value


def free_ports(count):
    """Ports below those that the kernel hands out, from a range that no other test process uses."""
    ports = []
    while len(ports) < count:
        port = _FIRST_PORT + next(_port_numbers) % _PORTS_PER_WORKER
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            ports.append(port)
    return ports


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def tercet(*arguments, **options):
    """Run a command to its end."""
    result = subprocess.run(
        [*TERCET, *map(str, arguments)], capture_output=True, text=True, timeout=150, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


class Run:
    """`tercet run` in the background, with its output and log in files under `scratch`."""

    def __init__(self, system, scratch, *flags, prefix=(), env=None):
        self.system = Path(system)
        Path(scratch).mkdir(exist_ok=True)
        self._output, self._log = Path(scratch, "output.txt"), Path(scratch, "log.txt")
        with self._output.open("w") as output, self._log.open("w") as log:
            command = [*prefix, *TERCET, "run", str(system), *map(str, flags)]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=log, env=env
            )

    def __enter__(self):
        try:
            wait_until(
                lambda: " runs on " in self.log or self.process.poll() is not None, "the system to start"
            )
            assert self.process.poll() is None, self.log
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, kind, *_):
        self.stop()
        print(self.log)
        assert kind or "Traceback" not in self.log

    def stop(self):
        self.process.terminate()
        self.process.wait(LIMIT_S)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def lines(self):
        return self._output.read_text().split("\n")[:-1]

    def numbers(self, label=""):
        """The values of the lines `label = value`."""
        return [int(line.rpartition(" = ")[2]) for line in self.lines if line.startswith(label)]

    def wait_for_more(self, count, label=""):
        goal = len(self.numbers(label)) + count
        wait_until(lambda: len(self.numbers(label)) >= goal, f"{count} more lines of output")

    def status(self):
        from tercet.reaching import find_target
        from tercet.status import read_status

        return json.loads(json.dumps(read_status(find_target(self.system))))

    def pids(self):
        return {device["name"]: device["pid"] for device in self.status()["devices"]}

    def states(self, group="logic"):
        replicas = next(each["replicas"] for each in self.status()["groups"] if each["name"] == group)
        return {replica["device"]: replica["state"] for replica in replicas}

    def wait_until_active(self, group="logic"):
        wait_until(
            lambda: set(self.states(group).values()) == {"active"}, f"every replica of {group} to be active"
        )

    def kill(self, device):
        pid = self.pids()[device]
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not is_alive(pid), f"{device} to die")
