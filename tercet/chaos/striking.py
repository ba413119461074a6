"""Begins and ends faults on the processes of a launcher, and notes that in the history."""

import signal
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from iec61499.errors import ModelError
from tercet.chaos.journal import BEGIN, END, FLIP, ORDERS, Writer
from tercet.injecting import Injector
from tercet.launcher import Launcher
from tercet.runs import DeviceRecord
from tercet.simulation.faults import Fault
from tercet.simulation.links import LINK_KINDS
from tercet.simulation.records import Injected, Record

KINDS = ("crash", "pause", "flip", *LINK_KINDS)


@dataclass(eq=False)
class Strike:
    """A fault that has begun."""

    fault: Fault
    number: int
    devices: tuple[str, ...]
    began_ns: int
    ended_ns: int | None = None
    whole_ns: int | None = None
    """When the system was first seen whole after its end."""


class Striker:
    def __init__(self, launcher: Launcher, write: Callable[[Record], None]) -> None:
        self.strikes: list[Strike] = []
        self.down: Counter[str] = Counter()
        self.paused: Counter[str] = Counter()
        self._launcher = launcher
        self._injector = Injector(launcher)
        self._write = write
        self._orders = Writer(Path(launcher.record.folder, ORDERS))
        self._kills: Counter[str] = Counter()
        self._stopped: dict[str, int] = {}

    def close(self) -> None:
        self._orders.close()

    def begin(self, fault: Fault) -> Strike:
        now_ns = self._launcher.clock.now_ns
        strike = Strike(fault, len(self.strikes), fault.on or tuple(self._launcher.record.devices), now_ns())
        self.strikes.append(strike)
        if fault.kind == "flip":  # The device notes it, since that must come before its first wrong chain.
            for device in strike.devices:
                if (process := self._processes().get(device)) and process.pid:
                    self._orders.append(FLIP, process.pid)
            strike.ended_ns = now_ns()
        elif fault.kind == "crash":
            self._kill(strike.devices)
            self._note(strike, begins=True)
        elif fault.kind == "pause":
            self._note(strike, begins=True)
            self.paused.update(set(strike.devices))
            self.keep_frozen()
        else:
            self._note(strike, begins=True)
            self._orders.append(BEGIN, strike.number, fault.settings(), strike.devices)
        return strike

    def end(self, strike: Strike) -> None:
        if strike.ended_ns is not None:
            return
        if strike.fault.kind == "crash":
            self.down -= Counter(set(strike.devices))
            self._launcher.hold(self.down)
        elif strike.fault.kind == "pause":
            self.paused -= Counter(set(strike.devices))
            for device in self._stopped.keys() - self.paused.keys():
                del self._stopped[device]
                with suppress(ModelError):
                    self._injector.send(device, signal.SIGCONT)
        else:
            self._orders.append(END, strike.number)
        strike.ended_ns = self._launcher.clock.now_ns()
        self._note(strike, begins=False)

    def keep_frozen(self) -> None:
        """A device that is restarted during its pause has a new process to stop."""
        for device, process in self._processes().items():
            if device in self.paused and process.pid != self._stopped.get(device):
                with suppress(ModelError):
                    self._stopped[device] = self._injector.send(device, signal.SIGSTOP)

    def ended_by_themselves(self) -> list[str]:
        return [name for name, process in self._processes().items() if process.restarts > self._kills[name]]

    def _kill(self, devices: tuple[str, ...]) -> None:
        """Return when they are dead, and so can record no more."""
        self.down.update(set(devices))
        self._launcher.hold(self.down)
        killed: dict[str, int] = {}
        for device in set(devices):
            with suppress(ModelError):
                killed[device] = self._injector.send(device, signal.SIGKILL)
        self._kills.update(killed.keys())
        while not self._launcher.ended.is_set() and any(
            name in killed and process.pid == killed[name] for name, process in self._processes().items()
        ):
            time.sleep(0.001)

    def _processes(self) -> dict[str, DeviceRecord]:
        return self._launcher.record.devices | self._launcher.record.servers

    def _note(self, strike: Strike, begins: bool) -> None:
        fault = strike.fault
        devices = strike.devices if fault.kind == "lie" else (*strike.devices, *fault.to)
        self._write(Injected(self._launcher.clock.now_ns(), fault.kind, devices, begins, str(fault)))
