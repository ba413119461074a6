"""Reads the `[timing]` part of a system file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from iec61499.errors import NOWHERE, Place, suggest
from iec61499.network import BlockType, Network
from reconfiguration.operations import Service
from reconfiguration.timing.declared import EVERY, OVERHEADS, TaskDecl, Timing, service_key
from reconfiguration.timing.tasks import begins_chains
from tercet.tables import Table

SEARCH_LIMIT_NS = 10 * 10**9
SERVICES = {service_key(service): service for service in Service}

_KEYS = ("tasks", "blocks", "types", "operations", "device", "profile", "search_limit")
_TASK_TIMES = ("period", "deadline", "wcet")


@dataclass(frozen=True)
class TimingTable:
    declared: Timing = field(default_factory=Timing)
    profile: Path | None = None
    """Only the analysis reads it, so devices need not have it."""
    search_limit_ns: int = SEARCH_LIMIT_NS
    place: Place = field(default=NOWHERE, compare=False)


NO_TIMING = TimingTable()


def read_timing(table: Table, folder: Path, application: Network) -> TimingTable:
    """What is wrong is added to the table's problems."""
    if not table.values:
        return NO_TIMING
    table.allow(_KEYS)
    operations, device = table.table("operations"), table.table("device")
    operations.allow([*SERVICES, EVERY])
    device.allow(OVERHEADS)
    times = {key: operations.duration_ns(key, 0) for key in operations.values}
    blocks = {name: block.type for name, block in application.blocks.items()}
    types = [(name, type) for type in blocks.values() for name in (type.name, type.name.rpartition("::")[2])]
    declared = Timing(
        tasks=_tasks(table.table("tasks"), application),
        blocks=_times(table.table("blocks"), "block", [EVERY, *_keys(blocks.items())]),
        types=_times(table.table("types"), "type in this system", _keys(types)),
        operations={
            service: times[key if key in times else EVERY]
            for key, service in SERVICES.items()
            if key in times or EVERY in times
        },
        overheads={key: device.duration_ns(key, 0) for key in device.values},
    )
    profile = table.get("profile", "").replace("\\", "/")
    limit_ns = table.duration_ns("search_limit", SEARCH_LIMIT_NS)
    return TimingTable(declared, folder / profile if profile else None, limit_ns, table.place("profile"))


def _keys(types: Iterable[tuple[str, BlockType]]) -> list[str]:
    """Each name, alone and with each of its input events."""
    return [
        key
        for name, type in dict(types).items()
        for key in (name, *(f"{name}.{event}" for event in type.interface.event_input))
    ]


def _times(table: Table, kind: str, keys: list[str]) -> dict[str, int]:
    known = {key.casefold() for key in keys}
    times = {}
    for name, holder, key in _leaves(table):
        if name.casefold() not in known:
            holder.refuse(key, f"there is no such {kind}, or it has no such input event{suggest(name, keys)}")
        elif name.casefold() in times:
            holder.refuse(key, "it is given twice; remove one")
        times[name.casefold()] = holder.duration_ns(key, 0)
    return times


def _leaves(table: Table) -> Iterator[tuple[str, Table, str]]:
    """TOML reads a dotted name without quotes as tables within tables."""
    pending = [("", table)]
    while pending:
        prefix, holder = pending.pop()
        for key, value in holder.values.items():
            if isinstance(value, Mapping):
                pending.append((f"{prefix}{key}.", holder.table(key)))
            else:
                yield prefix + key, holder, key


def _tasks(tasks: Table, application: Network) -> dict[str, TaskDecl]:
    sources = [name for name, block in application.blocks.items() if begins_chains(block.type)]
    spellings = {name.casefold(): name for name in sources}
    found: dict[str, TaskDecl] = {}
    for name, table in tasks.tables():
        table.allow(("source", *_TASK_TIMES))
        times = [table.duration_ns(key, 1) if key in table.values else None for key in _TASK_TIMES]
        for key in (key for key, time_ns in zip(_TASK_TIMES, times, strict=True) if time_ns == 0):
            table.refuse(key, "must be above zero; leave it out if it is unknown")
        written = table.get("source", name)
        source = spellings.get(written.casefold())
        if source is None:
            hint = suggest(written, sources) or "; name a timer, or a block that takes outside events"
            key = "source" if "source" in table.values else ""
            table.refuse(key, f"there is no block {written} that begins chains{hint}")
        elif source in found:
            table.refuse("source", f"task {found[source].name} has the same source; a block begins one task")
        elif spellings.get(name.casefold(), source) != source:
            table.refuse("", "that is the name of another block's task; choose another")
        else:
            found[source] = TaskDecl(name, *times)
    return found
