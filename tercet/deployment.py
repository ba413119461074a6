"""A system that has been checked and compiled: all that a device needs in order to run its part."""

import hashlib
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from pathlib import Path

from iec61499.elaborate import elaborate
from iec61499.errors import ModelError
from iec61499.network import Network
from reconfiguration.timing.chains import EventGraph
from reconfiguration.timing.tasks import Task, find_tasks
from reconfiguration.update import NOTHING_DECLARED, Update
from replication.topology import Topology, TopologyError
from replication.wire import ID_SIZE
from tercet.description import Description
from tercet.modbus.table import ModbusDecl, read_modbus
from tercet.partition import Crossing, find_crossings, partition, publisher_name, subscriber_name
from tercet.placement import place_blocks
from tercet.timing.misses import Deadlines, find_deadlines
from tercet.timing.table import NO_TIMING, TimingTable, read_timing


@dataclass(frozen=True, eq=False)
class Deployment:
    description: Description
    application: Network
    placement: Mapping[str, str]
    crossings: Mapping[tuple[str, str], Crossing]
    topology: Topology
    networks: Mapping[str, Network]
    """What each group runs, with its publishers and subscribers."""
    update: Update
    modbus: ModbusDecl | None = None
    timing: TimingTable = NO_TIMING

    @cached_property
    def events(self) -> EventGraph:
        links = {(a, publisher_name(b)): (b, subscriber_name(a)) for a, b in self.crossings}
        offsets_ns = {(c.sender.name, c.receiver.name): c.offset_ns for c in self.topology.channels}
        return EventGraph(self.networks, links, offsets_ns)

    @cached_property
    def tasks(self) -> list[Task]:
        """With the times that the system file declares, and none from a profile."""
        return find_tasks(self.events, self.timing.declared)

    @cached_property
    def deadlines(self) -> Mapping[str, Deadlines]:
        """By group."""
        return find_deadlines(self.tasks, self.networks)

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal exactly if two systems' devices can work together. Paths and addresses do not count."""
        network = self.application
        fan_outs = sorted(network.events, key=lambda c: (c.source, c.source_pin))
        facts = (
            self.description.name,
            [
                (name, block.type.fingerprint, sorted(block.parameters.items()), self.placement.get(name))
                for name, block in sorted(network.blocks.items())
            ],
            [*map(str, fan_outs), *sorted(map(str, network.data))],
            [(astuple(replace(decl.group, voter=None)), decl.voter) for decl in self.description.groups],  # type: ignore[arg-type]
        )
        return hashlib.blake2b(repr(facts).encode(), digest_size=ID_SIZE).digest()

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that the system was made from, apart from the system file."""
        description = self.description
        used = (*description.library.files_used, *description.classes.files.files_used, *self.update.files)
        return tuple(dict.fromkeys((*description.application_files, *used)))


def deploy(description: Description, folder: Path) -> Deployment:
    """Raises ModelError with every problem that can be found in one pass."""
    top = description.table
    application, update = None, NOTHING_DECLARED
    try:
        if description.application is not None:
            application = elaborate(description.application, description.library)
    except ModelError as error:
        top.problems += error.problems
    try:
        if "update" in top.values:
            from tercet.update_file import read_update

            update = read_update(top.values["update"], folder, top.place("update"), description.library)
    except ModelError as error:
        top.problems += error.problems
    if application is None:
        raise ModelError(*top.problems, *description.missing_folders)
    placement = place_blocks(application, description.groups, top.problems)
    modbus = None if top.problems else read_modbus(description, application, placement)
    timing = read_timing(top.table("timing"), folder, application)
    if top.problems:
        raise ModelError(*top.problems, *description.missing_folders)

    crossings = find_crossings(application, placement)
    groups = {decl.group.name: decl for decl in description.groups}
    try:
        topology = Topology([decl.group for decl in description.groups], crossings)
    except TopologyError as error:
        groups[error.group].table.refuse("offset", str(error))
        raise ModelError(*top.problems) from None
    networks = partition(application, list(groups), placement, crossings)
    return Deployment(
        description, application, placement, crossings, topology, networks, update, modbus, timing
    )
