"""The event loop of a device: it gives the node frames and time, and sends what the node puts out."""

import gc
import json
import os
import select
import signal
import socket
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from iec61499.collector import collector_paused
from iec61499.engine import Engine
from replication.clock import Slew
from replication.lifecycle import State
from replication.sequencer import POSTED_COUNT_MAX
from tercet import control
from tercet.clock import Clock, Reference
from tercet.description import management_address
from tercet.incidents import Incident
from tercet.logs import log
from tercet.modbus.hosting import ReplicaLinks
from tercet.node import Node
from tercet.process.access import Access, KeyedAccess
from tercet.process.boot import ACTIVE, ALIVE, READY, Boot, Exit
from tercet.process.peers import Peers
from tercet.process.requests import Requests
from tercet.process.staging import Staging
from tercet.process.watchdog import Watchdog

if TYPE_CHECKING:
    from tercet.management.server import Server

FRAMES_PER_STEP_MAX = 64
CHORES_PERIOD_NS = 100_000_000
WAKE_EARLY_NS = 50_000
"""Waking takes about this long, so the loop sleeps that much less, and turns until the time has come."""


def _serve_ide(node: Node) -> "Server | None":
    address = management_address(node.deployment.description.table.table("devices").table(node.device))
    if address is None:
        return None
    from tercet.management.replicas import serve_watches

    return serve_watches(node, address)


class Device:
    """Also the node's `Environment`."""

    live = True

    def __init__(self, boot: Boot, launcher: socket.socket) -> None:
        self._boot = boot
        self._launcher = launcher
        self._clock = Clock(Reference(*boot.reference), Slew(*boot.slew))
        self._heard = b""
        self._exit: Exit | None = None
        self._posted: deque[tuple[str, Callable[[], object]]] = deque()
        self._overflows = 0
        self._woken, self._wake = socket.socketpair()
        self._woken.setblocking(False)
        self._wake.setblocking(False)
        self._is_active = False

    def run(self) -> Exit:
        boot = self._boot
        staging = Staging(Path(boot.folder), boot.device)
        with collector_paused():
            deployment = staging.load()
            gc.freeze()  # before the collector has scanned it all
        if boot.device not in deployment.topology.devices and not boot.spare:
            return Exit.RETIRED
        access = (KeyedAccess if boot.secret_key else Access)(boot, staging.current.keyring)
        staging.connect(access)
        make_node = self._node_maker()
        gc.freeze()
        self._launcher.sendall(READY)
        with self._launcher.makefile("rb", buffering=0) as lines:
            start_ns = int(lines.readline() or -1)
        if start_ns < 0:
            return Exit.STOPPED
        system_id = bytes.fromhex(boot.system_id)
        node = make_node(
            deployment,
            boot.device,
            self,
            system_id=system_id,
            start_ns=start_ns,
            restarted=boot.restarts > 0,
            clock=self._clock.now_ns,
        )
        access.attach(node)
        staging.attach(node)
        signal.set_wakeup_fd(self._wake.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._stop(Exit.STOPPED))
        try:
            return self._loop(node, access, staging)
        finally:
            node.close()
            access.transport.close()

    def _node_maker(self) -> Callable[..., Node]:
        if not self._boot.chaos:
            return Node
        from tercet.chaos.rigging import RiggedNode

        return partial(RiggedNode, Path(self._boot.folder))

    def _loop(self, node: Node, access: Access, staging: Staging) -> Exit:
        transport, receive = access.transport, access.receive
        peers = Peers(node, staging, transport, self._clock)
        requests = Requests(node, staging, access, peers, self._boot.restarts)
        now, watchdog, outgoing = self._clock.now_ns, Watchdog(), node.outgoing
        frames_fd, woken_fd, launcher_fd = transport.fileno(), self._woken.fileno(), self._launcher.fileno()
        watched = [frames_fd, woken_fd, launcher_fd]
        ide = _serve_ide(node)
        watched += [ide.fileno()] if ide else []
        chores_ns = budget = 0
        if self._boot.inject_faults:
            requests.allow_faults()
        while self._exit is None:
            now_ns = now()
            while budget and (received := transport.receive()):
                connection, frame = received
                if frame[:2] != control.PREFIX:
                    receive(now_ns, frame)
                elif reply := requests.answer(now_ns, frame):
                    transport.reply(connection, reply)
                budget = budget - 1 if budget > 1 and transport.has_frames() else 0
            while self._posted:
                node.post(now_ns, *self._posted.popleft())
            watchdog.is_fed = True
            due_ns = node.step(now())
            if outgoing:
                transport.send(outgoing)
                outgoing.clear()
            if now_ns >= chores_ns:
                chores_ns = now_ns + CHORES_PERIOD_NS
                requests.latencies.collect(now_ns, node.replicas)
                self._do_chores(node, staging)
                if ide:
                    ide.poll()
                access.tend()
                peers.tick()
                self._hear_launcher()
            # A backlog is taken in batches. A frame that ends a sleep is acted on at once.
            budget = FRAMES_PER_STEP_MAX if transport.has_frames() else 0
            wait_ns = min(due_ns, chores_ns + CHORES_PERIOD_NS) - WAKE_EARLY_NS - now()
            if wait_ns > 0 and not budget:
                for descriptor in select.select(watched, (), (), wait_ns / 1e9)[0]:
                    if descriptor == frames_fd:
                        budget = 1
                    elif descriptor == woken_fd:
                        self._woken.recv(4096)
                    elif descriptor == launcher_fd:
                        self._hear_launcher()
                    elif ide and descriptor == ide.fileno():
                        ide.poll()
        return self._exit

    def _hear_launcher(self) -> None:
        with suppress(BlockingIOError):
            if not (heard := self._launcher.recv(2**16, socket.MSG_DONTWAIT)):
                self._stop(Exit.STOPPED)
            *lines, self._heard = (self._heard + heard).split(b"\n")
            if lines:
                self._clock.follow(Reference(*json.loads(lines[-1])))
                self._launcher.send(ALIVE, socket.MSG_DONTWAIT)

    def _do_chores(self, node: Node, staging: Staging) -> None:
        staging.poll(node.now_ns)
        boot = self._boot
        if staging.must_reload:
            self._stop(Exit.RELOAD)
        if not node.replicas and (
            not boot.spare or staging.has_switched or (boot.on_trial and staging.has_ended)
        ):
            self._stop(Exit.RETIRED)
        if not self._is_active and all(replica.state is State.ACTIVE for replica in node.replicas.values()):
            self._is_active = True
            self._launcher.sendall(ACTIVE)
        if overflows := self._overflows:
            self._overflows -= overflows
            node.report(
                "", "overload", f"{overflows} outside events were dropped: {POSTED_COUNT_MAX} were waiting"
            )

    def _stop(self, status: Exit) -> None:
        self._exit = status if self._exit is None else self._exit

    def print(self, group: str, text: str) -> None:
        # One write for each line, so that the lines of several devices do not mix.
        line = memoryview(f"{text}\n".encode(sys.stdout.encoding, "backslashreplace"))
        try:
            while line:
                line = line[os.write(sys.stdout.fileno(), line) :]
        except BrokenPipeError:
            self.end()

    def post(self, group: str, event: Callable[[], object]) -> None:
        if len(self._posted) < POSTED_COUNT_MAX:
            self._posted.append((group, event))
        else:
            self._overflows += 1
        with suppress(BlockingIOError):
            self._wake.send(b"\0")

    def report(self, incident: Incident) -> None:
        time_ns, device, group, kind, message = incident
        log(time_ns, str(incident), device=device, group=group, kind=kind, message=message)

    def end(self) -> None:
        self._stop(Exit.SYSTEM_ENDS)

    def attach(self, group: str, engine: Engine) -> None:
        ReplicaLinks(engine, self._boot.modbus)
