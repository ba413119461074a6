"""The process of the voter, or of the plant's model, under a launcher.

Each is a process of its own, so that it shares the fate of no replica. It takes the system from the same
bundle as the devices, and starts its clock when they start.
"""

import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sifbs.addresses import parse_address
from sifbs.modbus.links import PLANT, PROCESSES, VOTER
from sifbs.modbus.plant import PlantError, PlantUnits
from sifbs.modbus.server import Server
from tercet.bundle import CURRENT, read_bundle
from tercet.logs import log
from tercet.modbus.voter import VoterServer
from tercet.process.boot import ACTIVE, READY, Boot, Exit

PLANT_LINGER_S = 0.2
"""The model outlives the voter by this much, to be left in the safe state."""


def serve(boot: Boot, launcher: socket.socket) -> Exit:
    folder = Path(boot.folder)
    decl = read_bundle((folder / CURRENT).read_bytes()).deploy(folder).modbus
    assert decl is not None
    listener = socket.socket(fileno=boot.listener_fd)
    launcher.sendall(READY)
    with launcher.makefile("rb", buffering=0) as lines:
        if not lines.readline():
            return Exit.STOPPED

    def report(text: str) -> None:
        log(time.time_ns(), f"{boot.device}: {text}")

    try:
        if boot.device == PROCESSES[VOTER]:
            unit = decl.forward_unit
            forward = None if unit is None else (parse_address(boot.modbus[PLANT]), unit)
            _drop_backlog(listener)
            voter = VoterServer(decl.voter_settings, listener, forward, report)
            _run(voter.run, voter.stop, launcher)
        elif decl.model is not None:
            sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
            plant = Server(PlantUnits(decl.model, time.monotonic_ns()), listener)
            _run(plant.run, lambda: threading.Timer(PLANT_LINGER_S, plant.stop).start(), launcher)
    except PlantError as error:
        if isinstance(error.__cause__, BrokenPipeError):
            return Exit.SYSTEM_ENDS
        report(str(error))
        return Exit.PLANT_FAILED
    return Exit.STOPPED


def _drop_backlog(listener: socket.socket) -> None:
    """The port stays open while the voter is down, so outdated writes may be waiting there."""
    listener.setblocking(False)
    with suppress(OSError):
        while True:
            listener.accept()[0].close()


def _run(run: Callable[[], None], stop: Callable[[], None], launcher: socket.socket) -> None:
    """Serve until the launcher says to stop, or is gone."""

    def watch() -> None:
        with suppress(OSError):
            launcher.recv(1)
        stop()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop())
    launcher.sendall(ACTIVE)
    threading.Thread(target=watch, name="launcher", daemon=True).start()
    run()
