"""Checks the tables of a system, and turns them into an application, groups and devices."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iec61499.block import Block
from iec61499.errors import ModelError, Problem, suggest
from iec61499.library import Library
from iec61499.model import BlockDecl, ConnectionDecl, NetworkDecl
from iec61499.pyfiles import block_name
from replication.topology import REPLICAS_MAX, Group
from sifbs.addresses import Address, parse_address
from tercet.catalog import make_library
from tercet.classes import Classes, is_reference
from tercet.settings import ClockSettings, Security, read_clock, read_security
from tercet.system_file import Locator
from tercet.tables import Table
from voters.strategies import BUILTIN_VOTERS, Majority, Voter, VoterError, find_voter

FORMAT_VERSION = 1
DEFAULT_NAME = "main"
DEVICES_MAX = 128
REST = "*"
"""In a group's list of blocks: every block that no group names."""

_KEYS = (
    "format",
    "name",
    "libraries",
    "application",
    "blocks",
    "connections",
    "groups",
    "devices",
    "update",
    "timing",
    "modbus",
    "clock",
    "security",
)
_GROUP_KEYS = (
    "blocks",
    "on",
    "voter",
    "tolerance",
    "offset",
    "late",
    "patience",
    "heartbeat",
    "on_loss",
    "log_size",
)
_NAME = re.compile(r"\w[\w-]{0,63}")
_HEARTBEAT_MIN_NS = 100_000
_NESTING_MAX = 16
_LOG_SIZES = (8, 1_000_000)


@dataclass(frozen=True)
class GroupDecl:
    group: Group
    blocks: tuple[str, ...]
    voter: str
    """The voter, its tolerance and the version of its code, in words."""
    table: Table


@dataclass(frozen=True)
class Description:
    name: str
    application: NetworkDecl | None
    """None if it could not be read."""
    groups: tuple[GroupDecl, ...]
    addresses: Mapping[str, Address]
    library: Library
    classes: Classes
    application_files: tuple[Path, ...]
    table: Table
    clock: ClockSettings
    security: Security
    missing_folders: tuple[Problem, ...]
    """No error by themselves, since version control drops an empty folder, but they may explain one."""


def describe(
    values: Mapping[str, Any],
    folder: Path,
    libraries: Sequence[Path],
    locator: Locator,
    given: Mapping[str, type],
) -> Description:
    """What is wrong is left in the description's `table.problems`, so that later checks can add to it."""
    top = Table(values, locator, [])
    if (version := top.get("format", FORMAT_VERSION)) != FORMAT_VERSION:
        top.refuse("format", f"this Tercet reads format {FORMAT_VERSION}, not {version}; upgrade Tercet")
        raise ModelError(*top.problems)
    top.allow(_KEYS)
    file, application_name = _split_application(top.get("application", ""))
    files = (folder / file,) if file else ()
    named = {text: folder / text.replace("\\", "/") for text in top.texts("libraries")}
    folders = [*named.values(), *libraries, *(path.parent for path in files)]
    library = make_library([each for each in dict.fromkeys(folders) if each.is_dir()])
    classes = Classes([folder, *library.folders], given)

    application: NetworkDecl | None = None
    if not files:
        application = _read_network(top, library, classes)
    elif "blocks" in values or "connections" in values:
        top.refuse("application", "an application file replaces [blocks] and [connections]; give only one")
    else:
        application = _load_application(top, files[0], application_name)

    groups = [_read_group(name, table, classes) for name, table in top.table("groups").tables()]
    devices = top.table("devices")
    if not groups:
        device = next(iter(devices.values), DEFAULT_NAME)
        groups = [GroupDecl(Group(DEFAULT_NAME, (device,)), (REST,), "", top)]
    name = top.get("name", DEFAULT_NAME)
    return Description(
        name,
        application,
        tuple(groups),
        _read_addresses(devices, groups),
        library,
        classes,
        files,
        top,
        read_clock(top.table("clock")),
        read_security(top.table("security"), folder),
        tuple(_missing_folder(top, text, path) for text, path in named.items() if not path.is_dir()),
    )


def _split_application(text: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.*\.sys):(.+)", text, re.IGNORECASE)
    return (match[1], match[2]) if match else (text, None)


def _missing_folder(top: Table, text: str, path: Path) -> Problem:
    message = f"libraries: there is no folder {path}; paths are relative to the system file"
    return Problem(message, top.place("libraries", text))


def _load_application(top: Table, path: Path, name: str | None) -> NetworkDecl | None:
    from iec61499.application import load_application
    from iec61499.bootfile import load_boot_file

    if not path.is_file():
        top.refuse("application", f"there is no file {path}; paths are relative to the system file")
        return None
    try:
        return load_boot_file(path) if path.suffix.lower() == ".fboot" else load_application(path, name)
    except ModelError as error:
        top.problems += error.problems
        return None


def _read_network(top: Table, library: Library, classes: Classes) -> NetworkDecl | None:
    blocks = [_read_block(name, table, library, classes) for name, table in top.table("blocks").tables()]
    if not top.values.get("blocks"):
        top.refuse("", 'the system has no blocks; give it [blocks], or application = "Plant.sys"')
    table = top.table("connections")
    table.allow(("events", "data", "adapters"))
    events, data, adapters = (_read_connections(table, kind) for kind in ("events", "data", "adapters"))
    if None in blocks or len(blocks) != len(top.table("blocks").values):
        return None
    return NetworkDecl(tuple(filter(None, blocks)), events, data, adapters)


def _read_block(name: str, table: Table, library: Library, classes: Classes) -> BlockDecl | None:
    type_name = table.get("type", "")
    if not type_name:
        table.refuse("", 'a block needs a type, as in { type = "E_CTU" }')
        return None
    if is_reference(type_name):
        try:
            cls = classes.find(type_name)
            if not issubclass(cls, Block):
                raise ValueError(f"{type_name} is not a block; derive it from tercet.Block")
        except ValueError as error:
            table.refuse("type", str(error))
            return None
        library.add(cls)
        type_name = block_name(cls)
    parameters = {}
    for pin, value in table.values.items():
        try:
            if pin != "type":
                parameters[pin] = literal_text(value)
        except ValueError as error:
            table.refuse(pin, str(error))
    return BlockDecl(name, type_name, parameters, table.place())


def literal_text(value: object, depth: int = _NESTING_MAX) -> str:
    """A TOML or Python value as an IEC 61131-3 literal; a string is one already. Raises ValueError."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, float) and math.isfinite(value):
        mantissa, exponent, power = repr(value).partition("e")
        return (mantissa if "." in mantissa else mantissa + ".0") + exponent + power
    if isinstance(value, list | tuple) and depth:
        return f"[{', '.join(literal_text(item, depth - 1) for item in value)}]"
    if isinstance(value, Mapping) and depth:
        return f"({', '.join(f'{key} := {literal_text(item, depth - 1)}' for key, item in value.items())})"
    raise ValueError('write this value as an IEC 61131-3 literal in a string, such as "D#2024-03-01"')


def _read_connections(table: Table, kind: str) -> tuple[ConnectionDecl, ...]:
    connections = []
    for text in table.texts(kind):
        ends = [end.strip() for end in text.split("->")]
        negated = kind == "data" and ends[0][:4].upper() == "NOT "
        if len(ends) == 2 and all("." in end for end in ends):
            source = ends[0][4:].strip() if negated else ends[0]
            connections.append(ConnectionDecl(source, ends[1], table.place(kind, text), negated))
        else:
            table.refuse(kind, f'"{text:.80}" is not a connection; write "block.PIN -> block.PIN"', text)
    return tuple(connections)


def _read_group(name: str, table: Table, classes: Classes) -> GroupDecl:
    table.allow(_GROUP_KEYS)
    devices, blocks = table.texts("on"), table.texts("blocks")
    for key, each in [("", name), *(("on", device) for device in devices)]:
        if not _NAME.fullmatch(each):
            table.refuse(key, f'"{each:.80}" is not a name; use up to 64 letters, digits, "_" and "-"')
    if not blocks:
        table.refuse("blocks", 'name the blocks of the group, as in blocks = ["add"]')
    if not 0 < len(devices) <= REPLICAS_MAX:
        table.refuse(
            "on", f'name 1 to {REPLICAS_MAX} devices to run the group, as in on = ["plc_a", "plc_b"]'
        )
    elif twice := sorted({device for device in devices if devices.count(device) > 1}):
        table.refuse("on", f"device {twice[0]} is named twice; each replica needs a device of its own")

    patience_ns = table.duration_ns(
        "patience", max(Group.patience_ns, 10 * table.duration_ns("heartbeat", 0))
    )
    heartbeat_ns = table.duration_ns("heartbeat", min(Group.heartbeat_ns, patience_ns // 10))
    if heartbeat_ns < _HEARTBEAT_MIN_NS:
        key = "heartbeat" if "heartbeat" in table.values else "patience"
        table.refuse(key, "too short; the heartbeat, by default a tenth of the patience, is at least 100us")
    elif patience_ns < 2 * heartbeat_ns:
        table.refuse("patience", "must be at least two heartbeats, or live senders would be taken for dead")

    log_size = table.get("log_size", Group.log_size_max)
    if not _LOG_SIZES[0] <= log_size <= _LOG_SIZES[1]:
        table.refuse("log_size", f"must be from {_LOG_SIZES[0]} to {_LOG_SIZES[1]} events")

    voter_name, tolerance = table.get("voter", "majority"), table.get("tolerance", 0.0)
    group = Group(
        name,
        tuple(dict.fromkeys(devices)) or (DEFAULT_NAME,),
        _read_voter(table, voter_name, tolerance, max(1, len(devices)), classes),
        table.duration_ns("offset", 0),
        table.choice("late", ("wait", "discard")) == "discard",
        patience_ns,
        heartbeat_ns,
        table.choice("on_loss", ("cold_start", "halt")) == "halt",
        log_size,
    )
    voter = voter_name.rpartition(":")[2].lower() + (f" within {tolerance}" if tolerance else "")
    if is_reference(voter_name) and (digest := classes.source_digest(voter_name)):
        voter += f" (code {digest})"
    return GroupDecl(group, blocks, voter, table)


def _read_voter(table: Table, name: str, tolerance: float, size: int, classes: Classes) -> Voter:
    known = name.lower() if name.lower() in BUILTIN_VOTERS else name
    try:
        voter = find_voter(classes.find(name) if is_reference(name) else known, tolerance)
        voter.quorum(size)
    except (ValueError, VoterError) as error:
        table.refuse("voter", str(error))
        return Majority()
    return voter


def management_address(device: Table) -> Address | None:
    """Where 4diac IDE may watch a device, if its table says so."""
    try:
        return parse_address(device.get("management", "")) if "management" in device.values else None
    except ValueError as error:
        device.refuse("management", str(error))
        return None


def _read_addresses(devices: Table, groups: Sequence[GroupDecl]) -> dict[str, Address]:
    used = dict.fromkeys(device for each in groups for device in each.group.devices)
    if len(used) > DEVICES_MAX:
        devices.problems.append(
            Problem(f"the system has over {DEVICES_MAX} devices", groups[-1].table.place())
        )
    addresses: dict[str, Address] = {}
    for name, table in devices.tables():
        table.allow(("address", "management"))
        management_address(table)
        if name not in used:
            hint = suggest(name, used) or '; add it to the "on" list of a group, or remove it'
            table.refuse("", f"unknown device {name}: no group runs on it{hint}")
        elif "address" in table.values:
            try:
                address = parse_address(table.get("address", ""))
            except ValueError as error:
                table.refuse("address", str(error))
                continue
            if other := next((other for other, known in addresses.items() if known == address), None):
                table.refuse("address", f"device {other} has the same address; give each a port of its own")
            addresses[name] = address
    return addresses
