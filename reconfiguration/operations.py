"""The steps of a plan: a reconfiguration service of IEC 61499, and its target."""

from dataclasses import dataclass
from enum import StrEnum

from iec61499.network import Connection


class Service(StrEnum):
    CREATE_FB = "CREATE FB"
    CREATE_CON = "CREATE CON"
    DELETE_FB = "DELETE FB"
    DELETE_CON = "DELETE CON"
    START = "START"
    STOP = "STOP"
    READ = "READ"
    TRANSFORM = "TRANSFORM"
    WRITE = "WRITE"


@dataclass(frozen=True, slots=True, eq=False)
class Operation:
    """One step. Chains may run between two steps, never during one."""

    service: Service
    blocks: tuple[str, ...]
    """One block, a connection's two ends, a whole feedback loop, or a transfer's targets."""
    connection: Connection | None = None
    position: int | None = None
    """An event connection's place in its output's fan-out; None for a data connection."""
    follows: Connection | None = None
    """The new connection before this one in the same fan-out."""
    sources: tuple[str, ...] = ()
    """The old blocks whose state a TRANSFORM or a WRITE takes."""
    detail: str = ""

    @property
    def target(self) -> str:
        if self.connection:
            return str(self.connection)
        if self.service is Service.TRANSFORM:
            return f"{', '.join(self.sources)} -> {', '.join(self.blocks)}"
        return ", ".join(self.blocks)

    @property
    def key(self) -> str:
        """Names the step in every plan that has it, on any device."""
        return f"{self.service} {self.target}"

    def __str__(self) -> str:
        return self.key + (f" ({self.detail})" if self.detail else "")
