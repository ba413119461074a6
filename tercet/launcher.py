"""Starts a process for each device on this host, restarts those that end, and leaves none behind.

The launcher opens every listening socket itself and lends it to the device. So a port in use is reported
before anything runs, and a device that restarts keeps its port. It takes no part in control: if it stalls,
the devices run on, and if it dies, the kernel ends them.
"""

import json
import os
import secrets
import selectors
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TextIO

from iec61499.errors import ModelError, Place, Problem
from replication.wire import ID_SIZE
from sifbs.addresses import Address, is_loopback, parse_address
from sifbs.curve import KeyPair
from sifbs.modbus.links import PROCESSES
from tercet import runs
from tercet.bundle import CURRENT
from tercet.host import systemd
from tercet.host.assignment import assign, key_pair_for
from tercet.host.child import STOP_LIMIT_S, Child, end_all
from tercet.host.state import StateFolder
from tercet.host.timekeeper import Timekeeper
from tercet.keys import read_keyring
from tercet.logs import log
from tercet.process.boot import IN_DEVICE, READY, Boot, Exit
from tercet.system import System, deployment_of, origin_of

START_LEAD_NS = 250_000_000
"""From when the last device is ready to the start: time to connect, and to agree."""
TICK_S = 0.5
"""How often the time source is read, and a watchdog fed."""


class Launcher:
    """`only` picks this host's devices. `spares` are devices, with their addresses, that an update will add.

    `state` is a folder in which updates outlast the launcher, and `fresh` forgets them. With `watchdog_s`,
    the launcher feeds systemd's watchdog, and restarts a device that has hung for that long.
    """

    def __init__(
        self,
        system: System,
        *,
        only: Sequence[str] = (),
        spares: Mapping[str, Address] | None = None,
        restart: bool = True,
        state: Path | None = None,
        fresh: bool = False,
        watchdog_s: float | None = None,
        output: TextIO | None = None,
        log: TextIO | None = None,
        inject_faults: bool = False,
        chaos: bool = False,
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
        self._watchdog_s = watchdog_s
        self._tick_s = min(TICK_S, (watchdog_s or 4 * TICK_S) / 4)
        self._tick_at_s = 0.0
        self._children: dict[str, Child] = {}
        self._stopping = False
        self._inject_faults, self._chaos = inject_faults, chaos
        self._held: frozenset[str] = frozenset()
        with ExitStack() as cleanup:
            self._selector = cleanup.enter_context(selectors.DefaultSelector())
            cleanup.callback(self._close_listeners)
            self._timekeeper = Timekeeper(deployment_of(system).description.clock)
            cleanup.callback(self._timekeeper.close)
            self.clock = self._timekeeper.clock
            folder = cleanup.enter_context(closing(StateFolder(state))) if state else None
            self._prepare(system, only, spares or {}, folder, fresh, cleanup)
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

    def hold(self, devices: Iterable[str]) -> None:
        """Leave these devices down if they end, until a later call no longer names them."""
        self._held = frozenset(devices)
        with suppress(OSError):
            self._wake.send(b"\0")

    def _prepare(
        self,
        system: System,
        only: Sequence[str],
        spares: Mapping[str, Address],
        state: StateFolder | None,
        fresh: bool,
        cleanup: ExitStack,
    ) -> None:
        assignment = assign(system, only, spares, None if fresh else state)
        chosen, topology = assignment.chosen, assignment.deployment.topology
        description = deployment_of(system).description
        self._security = description.security
        modbus = assignment.deployment.modbus

        path = origin_of(system)[3]
        groups = {group.name: list(group.devices) for group in topology.groups}
        paths = [str(path)] if path else []
        self.record = runs.RunRecord(
            "", description.name, paths, os.getpid(), secrets.token_hex(16), groups, {}
        )
        servers = modbus.started_with(only, is_whole=not (only or spares)) if modbus else {}
        self.record.keys = str(self._security.keys or "")
        self.record.is_whole = set(topology.devices) <= assignment.devices.keys()
        shares = not self.record.is_whole or bool(modbus and len(servers) < len(modbus.servers))
        lock = runs.register(self.record, list(assignment.devices), shares)
        cleanup.callback(runs.unregister, self.record, lock)
        is_placed = len(chosen.addresses) == len(topology.devices)
        self._system_id = bytes(ID_SIZE) if is_placed else secrets.token_bytes(ID_SIZE)
        problems: list[Problem] = []
        for name, address in assignment.devices.items():
            try:
                key_pair = key_pair_for(
                    name, {**assignment.given.keyring, **chosen.keyring}, self._security.keys
                )
                place = description.table.table("devices").table(name).place("address")
                self._add_device(name, address, key_pair, place).spare = name in assignment.spares
            except ModelError as error:
                problems += error.problems
        if problems:
            raise ModelError(*problems)
        for name, (address, place) in servers.items():
            self._children[name] = Child(name, address, place)
            self.record.servers[name] = self._children[name].record
        if modbus:
            self.record.modbus = modbus.told()
            for server, name in PROCESSES.items():
                if name in servers:
                    self.record.modbus["addresses"][server] = self.record.servers[name].address
        addresses = {
            name: chosen.addresses.get(name) or parse_address(self._children[name].record.address)
            for name in topology.devices
        }
        self.record.addresses = {name: str(address) for name, address in addresses.items()}
        self._folder = state.path if state else Path(self.record.folder)
        if state:
            state.store(assignment.given, replace(chosen, addresses=addresses), fresh)
        else:
            (self._folder / CURRENT).write_bytes(replace(chosen, addresses=addresses).pack())
        if chosen.fingerprint != assignment.given.fingerprint:
            self._note(
                f"an update has replaced these files: resuming version {chosen.fingerprint.hex()} "
                f"from {self._folder}; --fresh would run the files instead"
            )
        self._requests = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        self._requests.bind(runs.socket_path(self.record, lock))
        self._requests.listen()
        self.record.save()

    def _add_device(
        self, name: str, address: Address | None, key_pair: KeyPair | None, place: Place
    ) -> Child:
        with suppress(
            OSError, UnicodeError
        ):  # A name that cannot be resolved is reported when listening fails.
            if address and not (key_pair or self._security.insecure or is_loopback(address.host)):
                remedy = "make keys with `tercet keys`, or accept that with [security] insecure = true"
                message = f"anyone who can reach {address} could vote in the name of any device; {remedy}"
                raise ModelError(
                    Problem(f"device {name} needs keys to listen beyond loopback: {message}", place)
                )
        self._children[name] = child = Child(name, address, place)
        self.record.devices[name], child.secret_key = child.record, key_pair.secret if key_pair else ""
        return child

    def _supervise(self) -> None:
        with self._cleanup:
            try:
                self._selector.register(self._woken, selectors.EVENT_READ)
                self._selector.register(self._requests, selectors.EVENT_READ)
                for child in self._children.values():
                    self._spawn(child)
                self.record.save()
                while not self._stopping:
                    self._turn()
            except OSError as error:
                self.failure = f"the launcher failed: {error}"
            finally:
                end_all(self._children.values())
        self.ended.set()
        self.started.set()

    def _turn(self) -> None:
        free = [child for child in self._children.values() if child.name not in self._held]
        due = [child.restart_at_s for child in free if child.restart_at_s is not None]
        before = asdict(self.record)
        for key, _ in self._selector.select(max(0, min([*due, self._tick_at_s]) - time.monotonic())):
            if key.fileobj is self._requests:
                self._serve()
            elif key.fileobj is self._woken:
                self._woken.recv(4096)
            elif key.data is not None:
                self._hear(key.data)
        for child in self._children.values():
            is_due = child.restart_at_s is not None and child.restart_at_s <= time.monotonic()
            if is_due and child.name not in self._held:
                child.record.restarts += 1
                self._spawn(child)
        if self._tick_at_s <= time.monotonic():
            self._tick_at_s = time.monotonic() + self._tick_s
            self._tick()
        if asdict(self.record) != before:
            self.record.save()

    def _tick(self) -> None:
        """Give the devices the time to follow. Their answers show that their loops turn."""
        self._timekeeper.update()
        if self._watchdog_s:
            systemd.notify("WATCHDOG=1")
        for child in self._children.values() if self.started.is_set() else ():
            if child.process is None or child.record.booting or child.name in self.record.servers:
                continue
            if self._watchdog_s and child.unanswered * self._tick_s >= self._watchdog_s:
                self._note(f"device {child.name} has hung for {self._watchdog_s:g} s; ending it", child.name)
                child.process.kill()
                child.unanswered = 0
            else:
                child.remind(self.clock.reference, always=bool(self._watchdog_s))

    def _spawn(self, child: Child) -> None:
        boot = Boot(
            child.name,
            str(self._folder),
            child.listener.fileno(),
            self._system_id.hex(),
            self.record.token,
            child.secret_key,
            list(self.clock.reference),
            list(self.clock.slew),
            child.record.restarts,
            child.spare,
            child.on_trial,
            [os.path.abspath(entry) for entry in sys.path],
            inject_faults=self._inject_faults,
            chaos=self._chaos,
            modbus=self.record.modbus.get("addresses", {}),
        )
        self._selector.register(child.start(boot, self._output, self._log), selectors.EVENT_READ, child)

    def _hear(self, child: Child) -> None:
        if not (said := child.hear()):
            self._bury(child)
        elif said == READY:
            child.record.booting = False
            if self.started.is_set():
                child.tell("0")
        if not self.started.is_set() and not any(each.record.booting for each in self._children.values()):
            self.start_ns = self.clock.now_ns() + START_LEAD_NS
            for each in self._children.values():
                each.tell(str(self.start_ns))
            self.record.save()
            self.started.set()

    def _bury(self, child: Child) -> None:
        assert child.pipe is not None
        self._selector.unregister(child.pipe)
        status = child.reap()
        how = f"was ended by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
        if status == Exit.SYSTEM_ENDS:
            self._stopping = True
        elif status == Exit.PLANT_FAILED:
            self.failure, self._stopping = "the model of the plant has failed", True
        elif status == Exit.RELOAD:
            # If that version does not have the device, it waits for the update that adds it.
            child.restart_at_s, child.spare = time.monotonic(), True
        elif status == Exit.RETIRED:
            self._note(f"device {child.name} is no longer part of the system", child.name)
            self._children.pop(child.name).listener.close()
            del self.record.devices[child.name]
        elif status > 0 and not self.started.is_set():
            self.failure, self._stopping = f"device {child.name} could not start", True
        elif self._restart:
            delay_s = child.schedule_restart(status)
            then = (
                "it keeps failing, and is quarantined for" if child.record.quarantined else "restarting it in"
            )
            self._note(f"device {child.name} {how}; {then} {delay_s:g} s", child.name)
        else:
            self._note(f"device {child.name} {how}", child.name)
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
                keys = Path(request["keys"]) if request.get("keys") and self._security.keys else None
                for name, address in request.get("add", {}).items():
                    if name not in self._children:
                        key_pair = key_pair_for(name, read_keyring(keys), keys)
                        self._add_device(name, parse_address(address) if address else None, key_pair, Place())
                    # It may also have been down when an earlier update removed it.
                    if (child := self._children[name]).process is None:
                        child.spare = child.on_trial = True
                        self._spawn(child)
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

    def _close_listeners(self) -> None:
        for child in self._children.values():
            child.listener.close()

    def _note(self, text: str, device: str = "") -> None:
        log(self.clock.now_ns(), text, self._log, device=device)
