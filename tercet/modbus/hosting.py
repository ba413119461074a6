"""What a device offers to the Modbus blocks of one group."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

from iec61499.engine import Engine
from replication.lifecycle import State
from replication.replica import Replica
from sifbs.addresses import parse_address
from sifbs.modbus.links import SERVICE, Links

if TYPE_CHECKING:
    from tercet.application import GroupApplication


class ReplicaLinks(Links):
    """It looks the replica up each time, because an update replaces that."""

    def __init__(self, engine: Engine, servers: Mapping[str, str]) -> None:
        super().__init__({server: parse_address(address) for server, address in servers.items()})
        self._application = cast("GroupApplication", engine.host)
        engine.host.services[SERVICE] = self

    @property
    def replica(self) -> int:
        return self._replica.context.me + 1

    @property
    def is_voting(self) -> bool:
        return self._replica.state is State.ACTIVE

    @property
    def _replica(self) -> Replica:
        return self._application.replica
