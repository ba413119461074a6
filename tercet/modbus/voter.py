"""The Modbus voter as an object: `tercet modbus-voter` and `tercet.ModbusVoter`."""

import socket
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self

from iec61499.errors import ModelError, Problem
from sifbs.addresses import LOOPBACK, Address, is_loopback, parse_address
from sifbs.modbus.addressing import Cells, Range, parse_ranges
from sifbs.modbus.client import TcpLink
from sifbs.modbus.settings import REPLICAS_MAX, VOTED_UNIT, Settings
from sifbs.modbus.units import HEALTH, VoterUnits, read_health
from sifbs.zeromq import listen as open_listener
from tercet.classes import Classes, reference
from tercet.logs import log
from tercet.modbus.options import read_address, read_settings, read_unit
from tercet.modbus.status import read_once
from tercet.system import Duration, duration_text
from tercet.system_file import Locator
from tercet.tables import Table
from voters.strategies import Voter

CLOSE_LIMIT_S = 2.0


class OptionError(ModelError):
    """An option is wrong, whatever the state of the host."""


class VoterServer:
    """A voter on a listening socket. `forward` is the address and unit of the remote I/O module."""

    def __init__(
        self,
        settings: Settings,
        listener: socket.socket,
        forward: tuple[Address, int] | None,
        report: Callable[[str], None],
    ) -> None:
        from sifbs.modbus.server import Server

        if len(settings.sources) < settings.replicas and not is_loopback(listener.getsockname()[0]):
            report(
                "anyone who can reach the voter can vote as a replica; tie each unit to its source address"
            )
        self._units = VoterUnits(settings, time.monotonic_ns(), report, forward and TcpLink(*forward))
        self._server = Server(self._units, listener)
        self.stop = self._server.stop

    def run(self) -> None:
        """Serve until stopped, and then leave the module in the safe state."""
        try:
            self._server.run()
        finally:
            self._units.close(CLOSE_LIMIT_S)


def _reaches(target: Address, listener: Address) -> bool:
    """Whether the target is plainly the listener's own socket."""
    hosts = [LOOPBACK if each.host.lower() == "localhost" else each.host for each in (target, listener)]
    is_own = hosts[0] == hosts[1] or (hosts[1] in ("0.0.0.0", "::") and is_loopback(hosts[0]))
    return is_own and target.port == listener.port


def _log(text: str) -> None:
    log(time.time_ns(), text)


class ModbusVoter:
    """A Modbus TCP server, on a thread. Replica k writes as unit k, and unit 100 serves the voted outputs.

    The options are those of the [modbus] table, and `forward` is the remote I/O module. Without `listen` it
    takes a free port on loopback. `report` gets each line of the log, on the server's thread. Raises
    ModelError. As a context manager, it stops on leaving.
    """

    def __init__(
        self,
        replicas: int,
        *,
        listen: str | None = None,
        voter: str | type[Voter] = "majority",
        tolerance: float = 0.0,
        expiry: Duration | None = None,
        grace: Duration | None = None,
        no_quorum: Literal["safe", "hold"] = "safe",
        safe: Mapping[str, float | Sequence[float]] | None = None,
        values: Mapping[str, str] | None = None,
        low_word_first: bool = False,
        coils: int = Settings.coils,
        registers: int = Settings.registers,
        sources: Mapping[int, str] | None = None,
        forward: str | None = None,
        forward_unit: int = 1,
        report: Callable[[str], None] = _log,
    ) -> None:
        if type(replicas) is not int or not 1 <= replicas <= REPLICAS_MAX:
            raise OptionError(Problem(f"replicas: must be from 1 to {REPLICAS_MAX}"))
        given = {reference(voter): voter} if isinstance(voter, type) else {}
        options = {
            "listen": listen,
            "voter": next(iter(given), voter),
            "tolerance": tolerance,
            "expiry": None if expiry is None else duration_text(expiry),
            "grace": None if grace is None else duration_text(grace),
            "no_quorum": no_quorum,
            "safe": safe,
            "values": values,
            "low_word_first": low_word_first,
            "coils": coils,
            "registers": registers,
            "sources": {str(unit): source for unit, source in (sources or {}).items()},
            "forward": forward,
            "forward_unit": forward_unit,
        }
        table = Table({key: value for key, value in options.items() if value is not None}, Locator(), [])
        units = [str(unit) for unit in range(1, replicas + 1)]
        settings = read_settings(table, units, Classes([Path.cwd()], given))
        address, module = read_address(table, "listen"), read_address(table, "forward")
        unit = read_unit(table, "forward_unit")
        if module and address and _reaches(module, address):
            table.refuse("forward", "is the voter's own address; give that of the remote I/O module")
        if table.problems:
            raise OptionError(*table.problems)
        try:
            listener = open_listener(address or Address(LOOPBACK, 0))
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0].lower()
            raise ModelError(
                Problem(f"the voter cannot listen on {address}: {cause}; choose another")
            ) from None
        self.address = str(Address(*listener.getsockname()[:2]))
        """Where it listens, as HOST:PORT."""
        self._server = VoterServer(settings, listener, module and (module, unit), report)
        self._thread = threading.Thread(target=self._server.run, name="modbus voter", daemon=True)
        self._thread.start()

    def read(self, outputs: str) -> list[int]:
        """The voted coils or registers, such as "c0..3" or "h10,h12". Raises ValueError or OSError."""
        return [cell for where in parse_ranges(outputs) for cell in self._read(where)]

    def status(self) -> dict[str, Any]:
        """The quorum, and how each replica stands, as under "modbus" in `tercet status --json`."""
        return read_health(self._read(HEALTH))

    def wait(self) -> None:
        """Return when it has stopped."""
        self._thread.join()

    def stop(self) -> None:
        self._server.stop()
        self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.stop()

    def _read(self, where: Range) -> Cells:
        return read_once(parse_address(self.address), VOTED_UNIT, where, timeout_s=10)
