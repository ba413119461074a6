"""Modbus's four areas, ranges of addresses as users write them (`c0..3,h10`), and the protocol's limits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import TypeAlias

ADDRESS_COUNT = 2**16

Cells: TypeAlias = tuple[int, ...]
"""The contents of a range: 0 or 1 for each bit, 0 to 65535 for each register."""

_RANGE = re.compile(r"([cdhi]?)([0-9]{1,9})(?:\s*\.\.\s*\1?([0-9]{1,9}))?")


class Area(StrEnum):
    COILS = "c"
    DISCRETE_INPUTS = "d"
    HOLDING_REGISTERS = "h"
    INPUT_REGISTERS = "i"

    @property
    def holds_bits(self) -> bool:
        return self in (Area.COILS, Area.DISCRETE_INPUTS)

    @property
    def read_count_max(self) -> int:
        return 2000 if self.holds_bits else 125

    @property
    def write_count_max(self) -> int:
        return 1968 if self.holds_bits else 123


OUTPUT_AREAS = (Area.COILS, Area.HOLDING_REGISTERS)
READ_FUNCTIONS = {1: Area.COILS, 2: Area.DISCRETE_INPUTS, 3: Area.HOLDING_REGISTERS, 4: Area.INPUT_REGISTERS}
WRITE_FUNCTIONS = {5: Area.COILS, 6: Area.HOLDING_REGISTERS, 15: Area.COILS, 16: Area.HOLDING_REGISTERS}


class Code(IntEnum):
    """The exception codes of the Modbus application protocol."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_DATA_ADDRESS = 2
    ILLEGAL_DATA_VALUE = 3
    SERVER_DEVICE_FAILURE = 4
    ACKNOWLEDGE = 5
    SERVER_DEVICE_BUSY = 6
    MEMORY_PARITY_ERROR = 8
    GATEWAY_PATH_UNAVAILABLE = 10
    GATEWAY_TARGET_FAILED_TO_RESPOND = 11


class Refusal(Exception):
    """A server answers a request with an exception code."""

    def __init__(self, code: int) -> None:
        name = next((each.name.lower().replace("_", " ") for each in Code if each == code), "unknown")
        super().__init__(f"exception {code} ({name})")
        self.code = code


@dataclass(frozen=True, order=True, slots=True)
class Range:
    area: Area
    start: int
    end: int
    """The first address past it."""

    def __len__(self) -> int:
        return self.end - self.start

    def __str__(self) -> str:
        return f"{self.area}{self.start}" + (f"..{self.end - 1}" if len(self) > 1 else "")

    @property
    def addresses(self) -> range:
        return range(self.start, self.end)

    @property
    def slice(self) -> slice:
        return slice(self.start, self.end)


def parse_ranges(text: str, default: Area = Area.HOLDING_REGISTERS) -> list[Range]:
    """Read a list such as "c0..3,h10". Raises ValueError with the remedy."""
    ranges = []
    for part in text.split(",") if text.strip() else ():
        match = _RANGE.fullmatch(part.strip().lower())
        if not match:
            raise ValueError(
                f'"{part:.40}" is not a Modbus address; write c (coil), d (discrete input), h (holding '
                'register) or i (input register) and a number from 0, as in "c4" or "h10..13"'
            )
        first, last = int(match[2]), int(match[3] or match[2])
        if not first <= last < ADDRESS_COUNT:
            raise ValueError(f'"{part:.40}" must run upwards, within 0..{ADDRESS_COUNT - 1}')
        ranges.append(Range(Area(match[1] or default), first, last + 1))
    return ranges


def joined(ranges: Iterable[Range]) -> list[Range]:
    """The same addresses in the same order, with each range that continues the one before made part of it."""
    result: list[Range] = []
    for each in ranges:
        if result and (result[-1].area, result[-1].end) == (each.area, each.start):
            result[-1] = Range(each.area, result[-1].start, each.end)
        else:
            result.append(each)
    return result
