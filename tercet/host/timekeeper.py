"""Finds the time that the devices of a host follow: the host's own clock, or that of NTP servers.

This runs in the launcher, so no device ever waits for a server. The devices are told only the offset to slew
towards, and run on at the last one if the launcher stalls or the servers fall silent.
"""

import threading
import time
from typing import TYPE_CHECKING

from replication.clock import choose
from tercet.clock import Clock, Reference, host_offset_ns
from tercet.settings import ClockSettings

if TYPE_CHECKING:
    from tercet.host.ntp import Server

FIRST_ANSWER_LIMIT_S = 2.0
HOST_NOISE_NS = 50_000
"""A change of the host's clock below this is taken for an error in reading it."""


class Timekeeper:
    def __init__(self, settings: ClockSettings) -> None:
        """Waits briefly for the servers: device time does not exist yet, so it can begin at their time."""
        self._settings = settings
        self._stopped = threading.Event()
        self._servers: list[Server] = []
        self._has_synchronised = False
        self.reference = Reference(host_offset_ns(), settings.slew_ppm)
        if settings.servers:
            self._start_servers()
            self.reference = self._read()
        self.clock = Clock(self.reference)

    def update(self) -> None:
        self.reference = self._read()
        self.clock.follow(self.reference)

    def close(self) -> None:
        self._stopped.set()

    def _start_servers(self) -> None:
        from tercet.host.ntp import Server

        self._servers = [Server(address, self._settings.poll_ns) for address in self._settings.servers]
        for server in self._servers:
            threading.Thread(target=server.run, args=(self._stopped,), name="ntp", daemon=True).start()
        deadline_s = time.monotonic() + FIRST_ANSWER_LIMIT_S
        for server in self._servers:
            server.was_asked.wait(max(0, deadline_s - time.monotonic()))

    def _read(self) -> Reference:
        now_ns, reference = time.monotonic_ns(), self.reference
        if not self._has_synchronised and abs(host_offset_ns() - reference.target_ns) > HOST_NOISE_NS:
            reference = reference._replace(target_ns=host_offset_ns())
        if not self._servers:
            return reference
        usable = {best: server for server in self._servers if (best := server.estimate.best(now_ns))}
        if chosen := choose(list(usable), now_ns, self._settings.skew_max_ns):
            self._has_synchronised = True
            return Reference(chosen.offset_ns, reference.slew_ppm, "ntp", str(usable[chosen].address))
        faults = "; ".join(f"NTP server {server.address}: {server.fault}" for server in self._servers)
        fault = "the NTP servers disagree, and none has a majority" if usable else faults
        return Reference(reference.target_ns, reference.slew_ppm, "ntp", None, fault)
