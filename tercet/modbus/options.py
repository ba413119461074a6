"""Checks a voter's options. The system file, the command and the Python API all give them as one table."""

import ipaddress
import math
from collections.abc import Iterator, Sequence
from typing import Any

from iec61499.datatypes import BOOL, BUILTIN_TYPES, UINT, Elementary, Kind
from sifbs.addresses import Address, parse_address
from sifbs.modbus.addressing import ADDRESS_COUNT, OUTPUT_AREAS, Area, Cells, Range, parse_ranges
from sifbs.modbus.layout import to_cells, width
from sifbs.modbus.rules import make_voter
from sifbs.modbus.settings import Settings
from tercet.classes import Classes, is_reference
from tercet.tables import Table
from voters.strategies import Voter, VoterError

KEYS = (
    *("voter", "tolerance", "expiry", "grace", "no_quorum", "safe", "values", "low_word_first"),
    *("coils", "registers", "sources"),
)
EXPIRY_MIN_NS = 10_000_000

_REAL_MAX = 3.4028234663852886e38


def read_settings(
    table: Table, units: Sequence[str], classes: Classes, expiry_ns: int = Settings.expiry_ns
) -> Settings:
    """`units` names the replicas, as `sources` does. What is wrong is left in `table.problems`."""
    expiry_ns = table.duration_ns("expiry", expiry_ns)
    if expiry_ns < EXPIRY_MIN_NS:
        table.refuse("expiry", "must be at least 10ms")
    sizes = {
        Area.COILS: _size(table, "coils", Settings.coils),
        Area.HOLDING_REGISTERS: _size(table, "registers", Settings.registers),
    }
    tolerance, low_word_first = table.get("tolerance", 0.0), table.get("low_word_first", False)
    values = _read_values(table.table("values"), sizes)
    if not 0 <= tolerance < math.inf or (tolerance and not table.values.get("values")):
        table.refuse("tolerance", "must be 0 or more, and applies only to the outputs that `values` declares")
        tolerance = 0.0
    return Settings(
        len(units),
        _read_voter(table, len(units), classes),
        tolerance,
        expiry_ns,
        grace_ns=table.duration_ns("grace", min(Settings.grace_ns, expiry_ns)),
        hold=table.choice("no_quorum", ("safe", "hold")) == "hold",
        safe=_read_safe(table.table("safe"), sizes, values, low_word_first),
        values=values,
        low_word_first=low_word_first,
        coils=sizes[Area.COILS],
        registers=sizes[Area.HOLDING_REGISTERS],
        sources=_read_sources(table.table("sources"), units),
    )


def read_address(table: Table, key: str) -> Address | None:
    try:
        return parse_address(table.get(key, "")) if key in table.values else None
    except ValueError as error:
        table.refuse(key, str(error))
        return None


def read_unit(table: Table, key: str) -> int:
    if not 0 <= (unit := table.get(key, 1)) <= 255:
        table.refuse(key, "must be from 0 to 255")
    return unit


def _size(table: Table, key: str, default: int) -> int:
    if 0 <= (size := table.get(key, default)) <= ADDRESS_COUNT:
        return size
    table.refuse(key, f"must be from 0 to {ADDRESS_COUNT}")
    return default


def _read_voter(table: Table, replicas: int, classes: Classes) -> str | type[Voter]:
    name = table.get("voter", "majority")
    try:
        voter = classes.find(name) if is_reference(name) else name.lower()
        make_voter(voter).quorum(replicas)
    except (ValueError, VoterError) as error:
        table.refuse("voter", str(error))
        return "majority"
    return voter


def _outputs(table: Table, sizes: dict[Area, int]) -> Iterator[tuple[str, Range]]:
    """Each key of a table, as a range of outputs that no other key names."""
    taken: set[tuple[Area, int]] = set()
    for key in table.values:
        try:
            where, *more = parse_ranges(str(key) or ",")
            if more or where.area not in OUTPUT_AREAS:
                raise ValueError('name one range of coils or holding registers, as in "c4" or "h10..13"')
            if where.end > sizes[where.area]:
                raise ValueError("the voter has no such address; raise `coils` or `registers`")
            if not taken.isdisjoint(named := {(where.area, address) for address in where.addresses}):
                raise ValueError("another entry names the same address")
        except ValueError as error:
            table.refuse(str(key), str(error))
        else:
            taken |= named
            yield key, where


def _read_values(table: Table, sizes: dict[Area, int]) -> dict[Range, Elementary]:
    values: dict[Range, Elementary] = {}
    for key, where in _outputs(table, sizes):
        type = BUILTIN_TYPES.get(table.get(key, "").upper())
        try:
            if not isinstance(type, Elementary):
                raise ValueError('must name a type, such as "BOOL", "INT" or "REAL"')
            count = width(type, where.area)
            if len(where) % count:
                whole = Range(where.area, where.start, where.start + -(-len(where) // count) * count)
                raise ValueError(f'a {type} takes {count} registers; write "{whole}"')
        except ValueError as error:
            table.refuse(key, str(error))
        else:
            values |= {Range(where.area, start, start + count): type for start in where.addresses[::count]}
    return values


def _read_safe(
    table: Table, sizes: dict[Area, int], values: dict[Range, Elementary], low_word_first: bool
) -> dict[Range, Cells]:
    """An entry gives one value for all of its range, or a list with one for each value there."""
    declared = {(where.area, address): where for where in values for address in where.addresses}
    safe = {}
    for key, where in _outputs(table, sizes):
        places = list(
            dict.fromkeys(
                declared.get((where.area, a)) or Range(where.area, a, a + 1) for a in where.addresses
            )
        )
        given = table.values[key]
        given = given if isinstance(given, list | tuple) else [given] * len(places)
        try:
            if len(given) != len(places):
                raise ValueError(f"give one value, or a list of {len(places)}")
            if places[0].start < where.start:
                raise ValueError(f"it begins in the middle of the value {places[0]}")
            for place, value in zip(places, given, strict=True):
                type = values.get(place, BOOL if where.area.holds_bits else UINT)
                safe[place] = to_cells(type, _checked(type, value, place in values), low_word_first)
        except ValueError as error:
            table.refuse(key, str(error))
    return safe


def _checked(type: Elementary, value: Any, is_declared: bool) -> Any:
    if type.kind is Kind.REAL:
        most = _REAL_MAX if type.bits == 32 else 1e308
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= most:
            raise ValueError(f"must be a finite number that fits a {type}")
        return value
    low = type.low if is_declared or type.kind is Kind.BOOL else -(2**15)
    if not isinstance(value, int) or not low <= value <= type.high:
        if type.kind is Kind.BOOL:
            raise ValueError("must be true or false")
        raise ValueError(f"must be a whole number from {low} to {type.high}; `values` declares other types")
    return value if is_declared else value % 2**16


def _read_sources(table: Table, units: Sequence[str]) -> dict[int, str]:
    table.allow(units)
    sources = {}
    for unit, name in enumerate(units, 1):
        try:
            if name in table.values:
                sources[unit] = str(ipaddress.ip_address(table.get(name, "")))
        except ValueError:
            table.refuse(name, 'must be an IP address without a port, such as "192.0.2.11"')
    return sources
