"""The [modbus] table of a system file, and the checks of Modbus blocks against it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.network import Instance, Network
from replication.topology import Group
from sifbs.addresses import Address
from sifbs.modbus.addressing import Area, Range
from sifbs.modbus.blocks import Setup, read_setups
from sifbs.modbus.links import PLANT, PROCESSES, VOTER
from sifbs.modbus.settings import Settings
from tercet.classes import is_reference
from tercet.description import Description
from tercet.modbus.options import KEYS, read_address, read_settings, read_unit
from tercet.tables import Table


@dataclass(frozen=True)
class ModbusDecl:
    group: Group | None
    """Whose replicas the voter takes. None if there is only a plant."""
    settings: Settings
    addresses: Mapping[str, Address]
    """Of the voter and the plant, where they are fixed."""
    model: type | None
    forward_unit: int | None
    """The plant's unit that gets the voted outputs."""
    outputs: tuple[Range, ...]
    """What the application's blocks write to the voter."""
    table: Table

    @property
    def servers(self) -> list[str]:
        """Those that Tercet runs."""
        return [name for name, runs in ((VOTER, self.group), (PLANT, self.model)) if runs]

    def told(self) -> dict[str, Any]:
        """What `tercet status` needs to know: the fixed addresses, and the group."""
        addresses = {server: str(address) for server, address in self.addresses.items()}
        return {"addresses": addresses, "group": self.group and self.group.name}

    def started_with(self, only: Sequence[str], is_whole: bool) -> dict[str, tuple[Address | None, Place]]:
        """The processes that a launcher starts, with their fixed addresses. Raises ModelError."""
        keys = {server: "listen" if server == VOTER else "plant_listen" for server in self.servers}
        for server, key in keys.items():
            if not is_whole and server not in self.addresses:
                cause = f"devices that are started apart need a fixed address for the Modbus {server}"
                raise ModelError(Problem(f'{cause}; set {key} = "HOST:PORT" in [modbus]', self.table.place()))
        return {
            PROCESSES[server]: (self.addresses.get(server), self.table.place(key))
            for server, key in keys.items()
            if is_whole or PROCESSES[server] in only
        }

    @property
    def voter_settings(self) -> Settings:
        """With a safe state for every output, so that a voter that never hears a replica still sets them."""
        named = {(where.area, address) for where in self.settings.safe for address in where.addresses}
        cells = ((where.area, address) for where in self.outputs for address in where.addresses)
        zeros = {Range(area, a, a + 1): (0,) for area, a in cells if (area, a) not in named}
        return replace(self.settings, safe={**zeros, **self.settings.safe})

    @property
    def facts(self) -> str:
        """All that the running servers depend on."""
        settings, voter = self.settings, self.settings.voter
        plain = replace(settings, voter=getattr(voter, "__qualname__", str(voter)), safe={}, values={})
        tables = [sorted(each.items()) for each in (settings.safe, settings.values, self.addresses)]
        model = self.model and self.model.__qualname__
        return repr((plain, tables, model, self.forward_unit, self.servers))


def read_modbus(
    description: Description, application: Network, placement: Mapping[str, str]
) -> ModbusDecl | None:
    """What is wrong is left in the description's problems."""
    top = description.table
    setups, faults = read_setups(application)
    top.problems += (_problem(application.blocks[name], cause) for name, cause in faults.items())
    blocks, groups = application.blocks, {decl.group.name: decl.group for decl in description.groups}
    voted = {name: setup for name, setup in setups.items() if setup.server == VOTER and setup.unit is None}
    table = top.table("modbus")
    decl = None
    if "modbus" in top.values or voted:
        decl = _read_table(table, description, groups, [placement[name] for name in voted])
        decl = replace(decl, outputs=tuple(w for each in voted.values() for w in each.layout.requests))
        top.problems += _check_outputs(decl, voted, blocks, placement)
    for name, setup in setups.items():
        if setup.server == PLANT and PLANT not in table.values:
            cause = "SERVER: the system names no plant; write 'HOST:PORT' here, or set `plant` in [modbus]"
            top.problems.append(_problem(blocks[name], cause))
        elif setup.server == VOTER and not (decl and decl.group):
            top.problems.append(
                _problem(blocks[name], "SERVER: the system has no voter; see `group` in [modbus]")
            )
    return decl


def check_update(old: ModbusDecl | None, new: ModbusDecl | None) -> None:
    """Raises ModelError if the servers that run for one version cannot serve the next."""
    if (old and old.facts) != (new and new.facts):
        message = (
            "the Modbus voter keeps running through an update, so [modbus], its expiry and the number of "
            "replicas that write to it must stay as they are; to change them, stop the system and run NEW"
        )
        raise ModelError(Problem(message, new.table.place() if new else Place()))


def _problem(block: Instance, cause: str) -> Problem:
    return Problem(f"block {block.name}: {cause}", block.place)


def _read_table(
    table: Table, description: Description, groups: Mapping[str, Group], writing: list[str]
) -> ModbusDecl:
    table.allow(("group", "listen", "plant", "plant_listen", "plant_unit", *KEYS))
    name = table.get("group", next(iter(writing), ""))
    group = groups.get(name)
    if name and not group:
        table.refuse("group", f"unknown group {name}{suggest(name, groups)}")
    elif not group and (key := next((key for key in table.values if key in ("listen", *KEYS)), None)):
        table.refuse(key, "nothing writes to the voter; add a MODBUS_OUTPUT_n block, or name its `group`")

    patience_ns = group.patience_ns if group else Group.patience_ns
    settings = read_settings(table, group.devices if group else ("",), description.classes, 3 * patience_ns)
    if group and settings.expiry_ns < 2 * patience_ns:
        table.refuse(
            "expiry",
            f"must be at least twice the patience of group {name} ({patience_ns / 1e6:g}ms), for which its "
            "replicas stand still when a sender dies; raise it, or lower the patience",
        )

    model = _read_model(table, description)
    addresses = {
        VOTER: read_address(table, "listen"),
        PLANT: read_address(table, "plant_listen" if _names_model(table) else "plant"),
    }
    if "plant_listen" in table.values and not _names_model(table):
        table.refuse("plant_listen", 'is where a model listens; give one as plant = "file.py:Class"')
    if addresses[VOTER] and addresses[VOTER] in (addresses[PLANT], *description.addresses.values()):
        table.refuse("listen", "the plant or a device has the same address; give each a port of its own")
    unit = read_unit(table, "plant_unit")
    return ModbusDecl(
        group,
        replace(settings, writes_expire=True),
        {server: address for server, address in addresses.items() if address},
        model,
        unit if "plant" in table.values else None,
        (),
        table,
    )


def _names_model(table: Table) -> bool:
    text = table.values.get("plant")
    return isinstance(text, str) and is_reference(text) and not text.rpartition(":")[2][0].isdigit()


def _read_model(table: Table, description: Description) -> type | None:
    try:
        model = description.classes.find(table.values["plant"]) if _names_model(table) else None
        if model and not callable(getattr(model, "step", None)):
            raise ValueError(f"{model.__name__} is no model of a plant; give it a method step(self, seconds)")
    except ValueError as error:
        table.refuse("plant", str(error))
        return None
    return model


def _check_outputs(
    decl: ModbusDecl, voted: Mapping[str, Setup], blocks: Mapping[str, Instance], placement: Mapping[str, str]
) -> Iterator[Problem]:
    settings = decl.settings
    owners: dict[tuple[Area, int], str] = {}
    declared = {(where.area, address): where for where in settings.values for address in where.addresses}
    for name, setup in voted.items():
        causes = []
        if decl.group and placement[name] != decl.group.name:
            causes.append(f"the voter takes the replicas of group {decl.group.name}; move the block there")
        if 3 * setup.period_ns > settings.expiry_ns:
            causes.append(
                "REFRESH: must be at most a third of the voter's expiry, or live votes could expire"
            )
        for where in setup.layout.requests:
            if where.end > (settings.coils if where.area.holds_bits else settings.registers):
                causes.append(f"ADDRESS: the voter has no {where}; raise `coils` or `registers` in [modbus]")
            for value in filter(None, (declared.get((where.area, a)) for a in (where.start, where.end - 1))):
                if value.start < where.start or value.end > where.end:
                    causes.append(f"ADDRESS: {where} covers only a part of the value {value} in [modbus]")
            if others := {owners.setdefault((where.area, a), name) for a in where.addresses} - {name}:
                causes.append(
                    f"ADDRESS: block {min(others)} writes to {where} too; give each output one block"
                )
        yield from (_problem(blocks[name], cause) for cause in causes[:1])
