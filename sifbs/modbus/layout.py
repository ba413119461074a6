"""How typed values lie in bits and registers, and the requests that carry them."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from iec61499.datatypes import ArrayType, DataType, Elementary, Kind, StructType, Value
from sifbs.modbus.addressing import ADDRESS_COUNT, OUTPUT_AREAS, Area, Cells, Range, joined

_KINDS = (Kind.BOOL, Kind.SIGNED, Kind.UNSIGNED, Kind.BITS, Kind.REAL)
_REALS = {32: struct.Struct(">f"), 64: struct.Struct(">d")}


def width(type: DataType, area: Area, writes: bool = True) -> int:
    """How many addresses one elementary value takes. Raises ValueError if it has no place in the area."""
    if not isinstance(type, Elementary) or type.kind not in _KINDS:
        raise ValueError(f"Modbus carries BOOL, integers, bit strings and reals; convert the {type} first")
    if area.holds_bits and type.kind is not Kind.BOOL and (writes or type.kind is Kind.REAL):
        raise ValueError(f"a coil or discrete input holds a BOOL; put the {type} in registers")
    return 1 if area.holds_bits else max(1, type.bits // 16)


def to_cells(type: Elementary, value: Value, low_word_first: bool) -> Cells:
    count = max(1, type.bits // 16)
    if type.kind is Kind.REAL:
        data = _REALS[type.bits].pack(value)
    else:
        data = int(value).to_bytes(2 * count, signed=type.kind is Kind.SIGNED)
    return struct.unpack(f">{count}H", data)[:: -1 if low_word_first else 1]


def from_cells(type: Elementary, cells: Cells, low_word_first: bool) -> Value:
    """An 8-bit value is the low byte of its register, and a bit read as an integer is 0 or 1."""
    if type.kind is Kind.BOOL:
        return bool(cells[0])
    data = struct.pack(f">{len(cells)}H", *cells[:: -1 if low_word_first else 1])
    if type.kind is Kind.REAL:
        return _REALS[type.bits].unpack(data)[0]
    return int.from_bytes(data[-type.bits // 8 :], signed=type.kind is Kind.SIGNED)


class Layout:
    """Values laid over ranges, in order. Arrays and structs take the addresses of their members.

    `requests` covers them within the protocol's limits, and never parts the registers of one value. Addresses
    after the last value are left out. Raises ValueError with the remedy if the values do not fit.
    """

    def __init__(
        self,
        ranges: Sequence[Range],
        types: Sequence[DataType],
        *,
        writes: bool,
        low_word_first: bool = False,
    ) -> None:
        if sum(type.size for type in types) > ADDRESS_COUNT:
            raise ValueError(f"one block carries at most {ADDRESS_COUNT} values")
        if writes and (wrong := next((each for each in ranges if each.area not in OUTPUT_AREAS), None)):
            raise ValueError(f"{wrong} is an input; only coils (c) and holding registers (h) can be written")
        self.requests: list[Range] = []
        self._types = types
        self._low_word_first = low_word_first
        self._leaves: list[tuple[Elementary, int]] = []
        free = joined(ranges)[::-1]
        for number, type in enumerate(types, 1):
            for leaf in _leaf_types(type):
                if not free:
                    raise ValueError(f"no address is left for value {number} ({type}); name more of them")
                room = free.pop()
                taken = Range(room.area, room.start, room.start + width(leaf, room.area, writes))
                if taken.end > room.end:
                    raise ValueError(f"value {number} ({leaf}) takes {len(taken)} registers, but has {room}")
                if taken.end < room.end:
                    free.append(Range(room.area, taken.end, room.end))
                self._leaves.append((leaf, len(taken)))
                self._request(taken, room.area.write_count_max if writes else room.area.read_count_max)

    def encode(self, values: Sequence[Value]) -> list[tuple[Range, Cells]]:
        """Each request, with what it writes."""
        cells: list[int] = []
        for (type, _), value in zip(self._leaves, _leaf_values(tuple(values)), strict=True):
            cells += to_cells(type, value, self._low_word_first)
        rest = iter(cells)
        return [(request, tuple([next(rest) for _ in request.addresses])) for request in self.requests]

    def decode(self, answers: Sequence[Cells]) -> tuple[Value, ...]:
        """The values, given the answer to each request."""
        cells = (cell for answer in answers for cell in answer)
        leaves = (
            from_cells(type, tuple([next(cells) for _ in range(count)]), self._low_word_first)
            for type, count in self._leaves
        )
        return tuple([_shaped(type.default, leaves) for type in self._types])

    def _request(self, taken: Range, count_max: int) -> None:
        longer = joined([*self.requests[-1:], taken])
        if self.requests and len(longer) == 1 and len(longer[0]) <= count_max:
            self.requests[-1] = longer[0]
        else:
            self.requests.append(taken)


def _leaf_types(type: DataType) -> Iterator[Any]:
    if isinstance(type, ArrayType) and type.high is not None:
        for _ in type.default:
            yield from _leaf_types(type.element)
    elif isinstance(type, StructType):
        for member in type.members:
            yield from _leaf_types(member.type)
    else:
        yield type


def _leaf_values(value: Value) -> Iterator[Value]:
    if isinstance(value, tuple):
        for member in value:
            yield from _leaf_values(member)
    else:
        yield value


def _shaped(like: Value, leaves: Iterator[Value]) -> Value:
    return tuple([_shaped(member, leaves) for member in like]) if isinstance(like, tuple) else next(leaves)
