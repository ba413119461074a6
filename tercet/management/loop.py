"""The process of `tercet device`: it loads the boot file, then serves requests and runs chains."""

import gc
import os
import select
import signal
import socket
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from iec61499.bootfile import read_boot_file
from iec61499.collector import collector_paused
from iec61499.engine import EVENTS_MAX
from iec61499.errors import ModelError, Place, Problem
from sifbs.addresses import Address
from sifbs.asn1 import Dates
from tercet.management.device import Device
from tercet.management.protocol import Refusal
from tercet.management.server import Server
from tercet.process.watchdog import Watchdog

DEFAULT_BOOT_FILE = "forte.fboot"
WAIT_MAX_NS = 500_000_000
GRACE_S = 1
"""How long a chain may go on once the device has been told to end."""


@collector_paused()
def _load(device: Device, given: Path | None) -> None:
    """Find the boot file as FORTE does, and carry it out. No chain runs yet, so none does if a line fails."""
    named = given or os.environ.get("FORTE_BOOT_FILE")
    path = Path(named or DEFAULT_BOOT_FILE)
    if not os.path.exists(path):
        if "FORTE_BOOT_FILE_FAIL_MISSING" in os.environ:
            raise ModelError(Problem("there is no such boot file", Place(str(path))))
        if named:
            device.log("device", f"there is no boot file {path}, so the device starts empty")
        return
    for command in read_boot_file(path):
        try:
            device.execute(command.resource, command.request, command.place)
        except Refusal as refusal:
            raise ModelError(Problem(f"{refusal.reason}: {refusal}", command.place)) from None
    device.log("device", f"loaded {path}")


def run_device(
    address: Address, boot_file: Path | None, folders: Sequence[Path], events_max: int, dates: Dates
) -> None:
    """Returns when the device is told to end. Raises ModelError if it cannot start."""
    woken, waker = socket.socketpair()
    waker.setblocking(False)

    def wake() -> None:
        with suppress(OSError):
            waker.send(b"\0")

    def end_soon() -> None:
        if not signal.getitimer(signal.ITIMER_REAL)[0]:
            signal.setitimer(signal.ITIMER_REAL, GRACE_S)
        wake()

    device = Device(folders, events_max=events_max, dates=dates, wake=wake, on_end=end_soon)
    try:
        server = Server(address, device.execute, partial(device.log, "request"), device.step)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ModelError(Problem(f"cannot listen on {address}: {cause}; choose another with -c")) from None
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.set_wakeup_fd(waker.fileno(), warn_on_full_buffer=False)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: device.end())
    with suppress(KeyboardInterrupt):
        with closing(server), closing(device):
            _load(device, boot_file)
            gc.freeze()
            device.log("device", f"listening on {address}")
            _loop(device, server, woken)
        signal.setitimer(signal.ITIMER_REAL, 0)


def _loop(device: Device, server: Server, woken: socket.socket) -> None:
    # Whoever allows longer chains expects them to take time.
    watchdog = Watchdog() if device.events_max <= EVENTS_MAX else None
    polled_ns = 0
    while not device.has_ended:
        if watchdog:
            watchdog.is_fed = True
        wait_ns = min(device.step() - (now_ns := device.now_ns()), WAIT_MAX_NS)
        replicas = [each.replica.fileno() for each in device.resources.values() if each.replica]
        ready = select.select([server.fileno(), woken.fileno(), *replicas], (), (), max(wait_ns, 0) / 1e9)[0]
        if woken.fileno() in ready:
            woken.recv(4096)
        if server.fileno() in ready or now_ns - polled_ns > WAIT_MAX_NS:
            polled_ns = now_ns
            server.poll()
