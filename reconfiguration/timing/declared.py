"""What a user has said or measured about time. Whatever is missing is None, and never zero."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from iec61499.network import Instance
from reconfiguration.operations import Operation, Service

EVERY = "*"
SOURCE = ""
"""In place of an input event: the timer or outside event with which a block begins a chain."""
OVERHEADS = ("dispatch", "message", "network", "switch")


@dataclass(frozen=True)
class TaskDecl:
    name: str
    period_ns: int | None = None
    deadline_ns: int | None = None
    wcet_ns: int | None = None


@dataclass(frozen=True)
class Timing:
    tasks: Mapping[str, TaskDecl] = field(default_factory=dict)
    """By the name of the source block."""
    blocks: Mapping[str, int] = field(default_factory=dict)
    """By `block`, `block.event` or EVERY, all case-folded."""
    types: Mapping[str, int] = field(default_factory=dict)
    """By `type` or `type.event`, case-folded."""
    measured: Mapping[tuple[str, str, str], int] = field(default_factory=dict)
    """By block, fingerprint of its type, and event."""
    operations: Mapping[Service, int] = field(default_factory=dict)
    overheads: Mapping[str, int] = field(default_factory=dict)

    def execution_ns(self, block: Instance, event: str) -> int | None:
        """How long a block takes for one event. What is declared for it wins over what was measured."""
        type = block.type.name.casefold()
        bare = type.rpartition("::")[2]
        for times, name in ((self.blocks, block.name.casefold()), (self.types, type), (self.types, bare)):
            for key in (f"{name}.{event.casefold()}", name):
                if key in times:
                    return times[key]
        return self.measured.get((block.name, block.type.fingerprint, event), self.blocks.get(EVERY))

    def operation_ns(self, operation: Operation) -> int | None:
        each_ns = self.operations.get(operation.service)
        if each_ns is not None and operation.service in (Service.STOP, Service.START):
            return each_ns * len(operation.blocks)
        return each_ns


def service_key(service: Service) -> str:
    """A service, as files spell it."""
    return service.name.lower()


def listed(names: list[str], most: int = 5) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest} more" if rest > 0 else "")
