"""Starts a process for each device on this host, restarts those that end, and leaves none behind.

The launcher opens every listening socket itself and lends it to the device. So a port in use is reported
before anything runs, and a device that restarts keeps its port. It takes no part in control: if it stalls,
the devices run on, and if it dies, the kernel ends them.
"""

import errno
import json
import os
import secrets
import selectors
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TextIO

from iec61499.engine import require_runnable
from iec61499.errors import ModelError, Place, Problem, suggest
from replication.wire import ID_SIZE
from sifbs.addresses import LOOPBACK, Address, parse_address
from sifbs.modbus.links import PROCESSES
from sifbs.zeromq import listen
from tercet import runs
from tercet.bundle import make_bundle
from tercet.clock import Clock, host_offset_ns
from tercet.logs import log
from tercet.process.boot import ACTIVE, IN_DEVICE, READY, Boot, Exit
from tercet.supervision import RestartPolicy
from tercet.system import System, deployment_of, origin_of

START_LEAD_NS = 250_000_000
"""From when the last device is ready to the start: time to connect, and to agree."""
STOP_LIMIT_S = 3.0


@dataclass
class _Child:
    name: str
    listener: socket.socket
    record: runs.DeviceRecord
    spare: bool = False
    process: subprocess.Popen[bytes] | None = None
    pipe: socket.socket | None = None
    started_s: float = 0.0
    restart_at_s: float | None = None
    was_active: bool = False
    policy: RestartPolicy = field(default_factory=RestartPolicy)


class Launcher:
    """`only` picks this host's devices. `spares` are devices, with their addresses, that an update will add."""

    def __init__(
        self,
        system: System,
        *,
        only: Sequence[str] = (),
        spares: Mapping[str, Address] | None = None,
        restart: bool = True,
        output: TextIO | None = None,
        log: TextIO | None = None,
        inject_faults: bool = False,
    ) -> None:
        if IN_DEVICE in os.environ:
            remedy = 'put that under `if __name__ == "__main__":`'
            raise ModelError(Problem(f"a file with blocks starts a system when it is imported; {remedy}"))
        self.started = threading.Event()
        self.ended = threading.Event()
        self.failure = ""
        """Why the system ended, if it was not asked to."""
        self.start_ns = 0
        self._restart, self._output, self._log = restart, output, log
        self._clock_offset_ns = host_offset_ns()
        self.clock = Clock(self._clock_offset_ns)
        self._children: dict[str, _Child] = {}
        self._stopping = False
        self._inject_faults = inject_faults
        with ExitStack() as cleanup:
            self._selector = cleanup.enter_context(selectors.DefaultSelector())
            cleanup.callback(self._close_listeners)
            self._prepare(system, only, spares or {}, cleanup)
            self._woken, self._wake = map(cleanup.enter_context, socket.socketpair())
            self._cleanup = cleanup.pop_all()
        # The kernel ties a device to the thread that started it, so one thread starts them all.
        self._thread = threading.Thread(target=self._supervise, name="launcher", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """End every device, and wait for that."""
        self._stopping = True
        with suppress(OSError):
            self._wake.send(b"\0")
        self._thread.join()

    def _prepare(
        self, system: System, only: Sequence[str], spares: Mapping[str, Address], cleanup: ExitStack
    ) -> None:
        deployment = deployment_of(system)
        require_runnable(deployment.application)
        description, devices = deployment.description, deployment.topology.devices
        places = description.table.table("devices")
        modbus = deployment.modbus
        known = [*devices, *(PROCESSES[server] for server in (modbus.servers if modbus else ()))]
        problems = [
            Problem(f"unknown device {name}{suggest(name, known)}") for name in only if name not in known
        ]
        problems += [
            Problem(f"device {name} is no spare: a group runs on it") for name in spares if name in devices
        ]
        here = [name for name in devices if name in only or not (only or spares)]
        unplaced = [name for name in devices if name not in description.addresses]
        if len(here) < len(devices) and unplaced:
            remedy = f'give it one, as in [devices.{unplaced[0]}] address = "127.0.0.1:61600"'
            cause = f"devices that are started apart need fixed addresses, and {', '.join(unplaced)} has none"
            problems.append(Problem(f"{cause}; {remedy}", places.place()))
        if problems:
            raise ModelError(*problems)

        path = origin_of(system)[3]
        groups = {group.name: list(group.devices) for group in deployment.topology.groups}
        paths = [str(path)] if path else []
        self.record = runs.RunRecord(
            "", description.name, paths, os.getpid(), secrets.token_hex(16), groups, {}
        )
        servers = modbus.started_with(only, is_whole=not (only or spares)) if modbus else {}
        lock = runs.register(self.record, [*here, *spares], shares=len(here) < len(devices))
        cleanup.callback(runs.unregister, self.record, lock)
        self._system_id = secrets.token_bytes(ID_SIZE) if unplaced else bytes(ID_SIZE)
        for name, address in {**{name: description.addresses.get(name) for name in here}, **spares}.items():
            try:
                self._add(name, address, name in spares, places.table(name).place("address"))
            except ModelError as error:
                problems += error.problems
        if problems:
            raise ModelError(*problems)
        for name, (address, place) in servers.items():
            self._add(name, address, False, place)
            self.record.servers[name] = self.record.devices.pop(name)
        if modbus:
            self.record.modbus = modbus.told()
            for server, name in PROCESSES.items():
                if name in servers:
                    self.record.modbus["addresses"][server] = self.record.servers[name].address
        addresses = {
            **description.addresses,
            **{n: parse_address(self._children[n].record.address) for n in here},
        }
        self.record.addresses = {name: str(addresses[name]) for name in devices}
        Path(self.record.folder, runs.CURRENT).write_bytes(make_bundle(system, addresses).pack())
        self._requests = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        self._requests.bind(runs.socket_path(self.record, lock))
        self._requests.listen()
        self.record.save()

    def _add(self, name: str, address: Address | None, spare: bool, place: Place) -> _Child:
        try:
            listener = listen(address or Address(LOOPBACK, 0))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                cause = "the port is in use; stop what uses it, or choose another"
            else:
                cause = (
                    f"{error.strerror}; if the device belongs on another host, choose this one's with --only"
                )
            raise ModelError(Problem(f"device {name} cannot listen on {address}: {cause}", place)) from None
        record = runs.DeviceRecord(str(address or Address(LOOPBACK, listener.getsockname()[1])))
        self._children[name] = _Child(name, listener, record, spare)
        self.record.devices[name] = record
        return self._children[name]

    def _supervise(self) -> None:
        with self._cleanup:
            try:
                self._selector.register(self._woken, selectors.EVENT_READ)
                self._selector.register(self._requests, selectors.EVENT_READ)
                for child in self._children.values():
                    self._spawn(child)
                while not self._stopping:
                    self._turn()
            except OSError as error:
                self.failure = f"the launcher failed: {error}"
            finally:
                self._end_children()
        self.ended.set()
        self.started.set()

    def _turn(self) -> None:
        self.record.save()
        due = [child.restart_at_s for child in self._children.values() if child.restart_at_s is not None]
        for key, _ in self._selector.select(max(0, min(due) - time.monotonic()) if due else None):
            if key.fileobj is self._requests:
                self._serve()
            elif key.data is not None:
                self._hear(key.data)
        for child in self._children.values():
            if child.restart_at_s is not None and child.restart_at_s <= time.monotonic():
                child.record.restarts += 1
                self._spawn(child)

    def _spawn(self, child: _Child) -> None:
        child.pipe, theirs = socket.socketpair()
        with theirs:
            child.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "tercet.process", child.name, str(theirs.fileno())],
                stdout=self._output,
                stderr=self._log,
                pass_fds=(theirs.fileno(), child.listener.fileno()),
                env={**os.environ, IN_DEVICE: child.name},
                start_new_session=True,
            )
        child.started_s, child.restart_at_s, child.was_active = time.monotonic(), None, False
        child.record.pid, child.record.booting, child.record.quarantined = child.process.pid, True, False
        boot = Boot(
            child.name,
            self.record.folder,
            child.listener.fileno(),
            child.record.address,
            self._system_id.hex(),
            self.record.token,
            self._clock_offset_ns,
            child.record.restarts > 0,
            child.spare,
            [os.path.abspath(entry) for entry in sys.path],
            inject_faults=self._inject_faults,
            modbus=self.record.modbus.get("addresses", {}),
        )
        self._selector.register(child.pipe, selectors.EVENT_READ, child)
        self._tell(child, json.dumps(asdict(boot)))

    def _tell(self, child: _Child, line: str) -> None:
        if child.pipe is not None:
            with suppress(OSError):
                child.pipe.sendall(f"{line}\n".encode())

    def _hear(self, child: _Child) -> None:
        assert child.pipe is not None
        try:
            said = child.pipe.recv(1)
        except OSError:
            said = b""
        if said == ACTIVE:
            child.was_active = True
        elif said != READY:
            self._bury(child)
        else:
            child.record.booting = False
            if self.started.is_set():
                self._tell(child, "0")
        if not self.started.is_set() and not any(each.record.booting for each in self._children.values()):
            self.start_ns = self.clock.now_ns() + START_LEAD_NS
            for each in self._children.values():
                self._tell(each, str(self.start_ns))
            self.record.save()
            self.started.set()

    def _bury(self, child: _Child) -> None:
        assert child.pipe is not None and child.process is not None
        self._selector.unregister(child.pipe)
        child.pipe.close()
        try:
            status = child.process.wait(STOP_LIMIT_S)
        except subprocess.TimeoutExpired:
            child.process.kill()
            status = child.process.wait()
        child.pipe = child.process = child.record.pid = None
        child.record.booting = False
        how = f"was ended by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
        if status == Exit.SYSTEM_ENDS:
            self._stopping = True
        elif status == Exit.PLANT_FAILED:
            self.failure, self._stopping = "the model of the plant has failed", True
        elif status == Exit.RETIRED:
            self._note(f"device {child.name} is no longer part of the system")
            self._children.pop(child.name).listener.close()
            del self.record.devices[child.name]
        elif status > 0 and not self.started.is_set():
            self.failure, self._stopping = f"device {child.name} could not start", True
        elif self._restart:
            delay_s = child.policy.delay_s(status, time.monotonic() - child.started_s, child.was_active)
            child.restart_at_s, child.record.quarantined = (
                time.monotonic() + delay_s,
                child.policy.is_quarantined,
            )
            then = (
                "it keeps failing, and is quarantined for" if child.record.quarantined else "restarting it in"
            )
            self._note(f"device {child.name} {how}; {then} {delay_s:g} s")
        else:
            self._note(f"device {child.name} {how}")
        if not any(each.process or each.restart_at_s for each in self._children.values()):
            self._stopping = True
            self.failure = self.failure or ("" if status >= Exit.RETIRED else "every device has ended")

    def _serve(self) -> None:
        """Answer `apply`: start the devices that an update adds, or take note of one that is done."""
        with suppress(OSError, ValueError), self._requests.accept()[0] as connection:
            connection.settimeout(STOP_LIMIT_S)
            with connection.makefile("rb") as lines:
                request = json.loads(lines.readline())
            reply: dict[str, Any] = {}
            try:
                for name, address in request.get("add", {}).items():
                    if name not in self._children:
                        self._spawn(
                            self._add(name, parse_address(address) if address else None, True, Place())
                        )
            except ModelError as error:
                reply["error"] = str(error)
            if updated := request.get("updated"):
                self.record.paths = list(dict.fromkeys((*self.record.paths, *updated["paths"])))
                self.record.groups, self.record.addresses = updated["groups"], updated["addresses"]
                for child in self._children.values():
                    child.spare = child.spare and child.name not in self.record.addresses
            self.record.save()
            reply["addresses"] = {name: child.record.address for name, child in self._children.items()}
            connection.sendall(json.dumps(reply).encode() + b"\n")

    def _end_children(self) -> None:
        running = [
            (child.process, child.pipe) for child in self._children.values() if child.process and child.pipe
        ]
        for process, _ in running:
            process.terminate()
            process.send_signal(signal.SIGCONT)
        deadline_s = time.monotonic() + STOP_LIMIT_S
        for process, pipe in running:
            try:
                process.wait(max(0, deadline_s - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            pipe.close()

    def _close_listeners(self) -> None:
        for child in self._children.values():
            child.listener.close()

    def _note(self, text: str) -> None:
        log(self.clock.now_ns(), text, self._log)
