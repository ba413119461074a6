"""What blocks and the voter need of a Modbus client, whether its requests cross a socket or a simulator."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from iec61499.host import Host
from sifbs.addresses import Address, parse_address
from sifbs.modbus.addressing import Cells, Range

SERVICE = "modbus"
VOTER, PLANT = "voter", "plant"
"""The servers of a system's [modbus] table, as blocks name them."""
PROCESSES = {VOTER: f"modbus:{VOTER}", PLANT: f"modbus:{PLANT}"}
"""What `tercet run` calls them. No device can have such a name."""
LEFT_OUT = "the server cannot keep up, so values were left out for newer ones"


class Job(NamedTuple):
    """Requests to carry out in order. One without cells is a read."""

    requests: Sequence[tuple[Range, Cells | None]]
    timeout_ns: int
    done: Callable[[list[Cells], str], None]
    """Called once, from any thread: with what was read and "", or with the cause of the failure."""
    is_obsolete: Callable[[int], bool] = lambda waited_ns: False
    """Asked when its turn comes, from any thread. If so, it fails with LEFT_OUT."""


class Link(Protocol):
    """The way to one unit of one server."""

    def submit(self, job: Job) -> None:
        """Never waits. Jobs are carried out in order, and one that fails is not tried again later."""

    def close(self, wait_s: float = 0.0) -> None:
        """Let go of the link, and wait up to this long for the jobs that remain."""


class Links:
    """What a host offers to Modbus blocks, under `Host.services[SERVICE]`. A replicated group's host tells
    more.
    """

    def __init__(self, servers: Mapping[str, Address] | None = None) -> None:
        self._servers = servers or {}
        self._open: dict[tuple[Address, int], _Shared] = {}

    @property
    def replica(self) -> int:
        """The unit that this device writes as."""
        return 1

    @property
    def is_voting(self) -> bool:
        """False while the replica replays old chains, whose outputs must not reach the plant."""
        return True

    def open(self, server: str, unit: int) -> Link:
        """Blocks that name the same server and unit share a connection. Raises ValueError."""
        from sifbs.modbus.client import TcpLink

        if server in (VOTER, PLANT) and server not in self._servers:
            raise ValueError(
                f"there is no {server} here; give the system a [modbus] table, or write HOST:PORT"
            )
        key = (self._servers.get(server) or parse_address(server), unit)
        if key not in self._open:
            self._open[key] = _Shared(TcpLink(*key), lambda: self._open.pop(key))
        self._open[key].users += 1
        return self._open[key]


class _Shared:
    def __init__(self, link: Link, forget: Callable[[], object]) -> None:
        self.users = 0
        self._link = link
        self._forget = forget

    def submit(self, job: Job) -> None:
        self._link.submit(job)

    def close(self, wait_s: float = 0.0) -> None:
        self.users -= 1
        if not self.users:
            self._forget()
            self._link.close(wait_s)


def links_of(host: Host) -> Links | None:
    """None on virtual time, unless a simulator has supplied links of its own."""
    links = host.services.setdefault(SERVICE, Links()) if host.live else host.services.get(SERVICE)
    return links if isinstance(links, Links) else None
