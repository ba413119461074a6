"""Reads the argument of 4diac's `modbus[...]` layer, in the field order of FORTE 2.0 or of later versions.

    2.0     [tcp:]host:port:pollMs:function[:unit]:reads:writes[:responseMs[:byteMs]]
    later   [tcp:]host:port:unit:pollMs:reads:writes[:responseMs[:byteMs]]

Some IDs fit both. The second field after the port then tells: 1 to 4 is a function, since nobody polls so
fast.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sifbs.addresses import Address, parse_address
from sifbs.modbus.addressing import READ_FUNCTIONS, Area, Range, parse_ranges

NO_UNIT = 255
TIMEOUT_MS = 1000
_DAY_MS = 86_400_000


class ModbusId(NamedTuple):
    address: Address
    unit: int
    poll_ms: int
    """0 to read on request."""
    reads: list[Range]
    writes: list[Range]
    timeout_ms: int


def parse_id(text: str) -> ModbusId:
    """Raises ValueError, naming the field."""
    fields = [field.strip() for field in text.split(":")]
    if fields[0].lower() == "rtu":
        raise ValueError("Modbus RTU is not supported; reach the serial line through a Modbus TCP gateway")
    fields = fields[fields[0].lower() == "tcp" :]
    if len(fields) < 6:
        raise ValueError("too few fields; write modbus[tcp:host:port:unit:pollMs:reads:writes]")
    try:
        address = parse_address(":".join(fields[:2]))
    except ValueError as error:
        raise ValueError(f"fields host and port: {error}") from None
    fields = fields[2:]
    if not fields[0] or re.search("[A-Za-z]", "".join(fields)):
        return _in_later_order(address, fields)
    if fields[1] not in map(str, READ_FUNCTIONS):
        # An ID of 2.0 that only writes may name any function. Its poll time gives it away, being no unit.
        only_writes = len(fields) > 4 and not fields[3] and _number("unit", fields[0], _DAY_MS) > NO_UNIT
        return (_in_order_of_2_0 if only_writes else _in_later_order)(address, fields)
    if fields[0] in map(str, READ_FUNCTIONS):
        raise ValueError(
            f'field pollMs is "{fields[0]}" in the order of FORTE 2.0 and "{fields[1]}" in the later one; '
            "write unit:pollMs, and put c, d, h or i before each address"
        )
    return _in_order_of_2_0(address, fields)


def _in_order_of_2_0(address: Address, fields: Sequence[str]) -> ModbusId:
    poll, function, *rest = fields
    unit, reads, writes, *times = rest if len(rest) > 2 else ("", *rest)
    poll_ms, code = _number("pollMs", poll, _DAY_MS), _number("function", function, 127)
    area = READ_FUNCTIONS.get(code, Area.HOLDING_REGISTERS)
    return _assemble(address, unit, poll_ms, _ranges("reads", reads, area), writes, times)


def _in_later_order(address: Address, fields: Sequence[str]) -> ModbusId:
    unit, poll, reads, writes, *times = fields
    _number("unit", unit or "0", NO_UNIT)
    return _assemble(
        address, unit, _number("pollMs", poll or "0", _DAY_MS), _ranges("reads", reads), writes, times
    )


def _assemble(
    address: Address, unit: str, poll_ms: int, reads: list[Range], writes: str, times: Sequence[str]
) -> ModbusId:
    if len(times) > 2:
        raise ValueError("too many fields; the last two are responseMs and byteMs")
    number, written = _number("unit", unit, NO_UNIT) if unit else NO_UNIT, _ranges("writes", writes)
    times_ms = [
        _number(name, t or "0", _DAY_MS) for name, t in zip(("responseMs", "byteMs"), times, strict=False)
    ]
    if not reads and not written:
        raise ValueError("fields reads and writes are both empty")
    return ModbusId(address, number, poll_ms, reads, written, next(iter(times_ms), 0) or TIMEOUT_MS)


def _number(name: str, text: str, most: int) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) > most:
        raise ValueError(f'field {name} is "{text:.40}", and must be a number from 0 to {most}')
    return int(text)


def _ranges(name: str, text: str, area: Area = Area.HOLDING_REGISTERS) -> list[Range]:
    try:
        return parse_ranges(text, area)
    except ValueError as error:
        raise ValueError(f"field {name}: {error}") from None
