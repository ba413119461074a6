"""The values of 4diac's and FBDK's communication blocks on the wire.

A message is its values one after another, with no header: each is a tag byte and a big-endian payload. A
BOOL is its tag alone. Members of structs and arrays have no tags, and an array names its elements' tag once.
The receiver knows the types, and takes no others.
"""

import struct
import time
from collections.abc import Sequence
from typing import Literal, TypeAlias

from iec61499.datatypes import (
    BUILTIN_TYPES,
    DAY_NS,
    TIME,
    ArrayType,
    DataType,
    Elementary,
    Kind,
    StructType,
    Value,
    unsized,
)

Dates: TypeAlias = Literal["ns", "ms"]
"""FORTE 3 counts DATE, TOD and DT in nanoseconds and UTC; FORTE 2.0 in milliseconds and local time."""

_NO_DATA, _FALSE, _TRUE, _STRUCT, _ARRAY = 0x05, 0x40, 0x41, 0x61, 0x76
_TAGS = {
    BUILTIN_TYPES[name]: tag
    for first, names in (
        (_FALSE, "BOOL"),
        (0x42, "SINT INT DINT LINT USINT UINT UDINT ULINT REAL LREAL TIME DATE TOD DT STRING"),
        (0x51, "BYTE WORD DWORD LWORD WSTRING"),
        (0x57, "CHAR WCHAR LDATE LTOD LDT LTIME"),
    )
    for tag, name in enumerate(names.split(), first)
}
_NAMES = {tag: type.name for type, tag in _TAGS.items()}
_NAMES |= {_NO_DATA: "no data", _TRUE: "BOOL", _STRUCT: "a struct", _ARRAY: "an array"}
_SHORT_DATES = {BUILTIN_TYPES[name] for name in ("DATE", "TOD", "DT")}
_REALS = {32: struct.Struct(">f"), 64: struct.Struct(">d")}
_COUNT_MAX = 0xFFFF


class Incomplete(ValueError):
    """The message goes on. It is at least `size` bytes long."""

    def __init__(self, size: int) -> None:
        super().__init__("the message ends too early")
        self.size = size


def check_type(type: DataType) -> None:
    """Raise ValueError if values of the type have no form on the wire."""
    if isinstance(type, ArrayType):
        _count(type.length or 0, f"elements of {type}")
        check_type(type.element)
    elif isinstance(type, StructType):
        for member in type.members:
            check_type(member.type)
    elif unsized(type) not in _TAGS:
        raise ValueError(f"4diac has no wire format for {type}; convert it to an integer")


def encode(types: Sequence[DataType], values: Sequence[Value], dates: Dates = "ns") -> bytes:
    """Raises ValueError if a value is too long."""
    out = bytearray()
    for type, value in zip(types, values, strict=True):
        out += _tag_byte(type)
        _write(out, type, value, dates)
    return bytes(out) if types else bytes([_NO_DATA])


def decode(
    types: Sequence[DataType], data: bytes, start: int = 0, dates: Dates = "ns"
) -> tuple[tuple[Value, ...], int]:
    """Return the values of the message at `start`, and where it ends. Raises Incomplete or ValueError."""
    reader = _Reader(data, start, dates)
    if not types and (tag := reader.take(1)[0]) != _NO_DATA:
        raise ValueError(f"no data is expected, but {_name(tag)} arrived")
    values = []
    for number, type in enumerate(types, 1):
        try:
            reader.expect(type)
            values.append(reader.read(type))
        except Incomplete:
            raise
        except ValueError as error:
            raise ValueError(f"RD_{number}: {error}") from None
    return tuple(values), reader.position


def decode_text(data: bytes) -> str:
    """FORTE sends a STRING as UTF-8, and older runtimes as Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _tag_byte(type: DataType) -> bytes:
    """Nothing for a BOOL, whose tag is its value."""
    if type.kind is Kind.BOOL:
        return b""
    return bytes([{Kind.ARRAY: _ARRAY, Kind.STRUCT: _STRUCT}.get(type.kind) or _TAGS[unsized(type)]])


def _name(tag: int) -> str:
    return _NAMES.get(tag, f"the unknown tag 16#{tag:02X}")


def _count(count: int, what: str) -> bytes:
    if count > _COUNT_MAX:
        raise ValueError(f"{count:,} {what} are over the wire format's limit of {_COUNT_MAX:,}")
    return count.to_bytes(2)


def _write(out: bytearray, type: DataType, value: Value, dates: Dates) -> None:
    if isinstance(type, ArrayType):
        out += _count(len(value), "elements") + _tag_byte(type.element)
        for item in value:
            _write(out, type.element, item, dates)
        return
    if isinstance(type, StructType):
        for member, item in zip(type.members, value, strict=True):
            _write(out, member.type, item, dates)
        return
    assert isinstance(type, Elementary)
    width = type.bits // 8
    if type.kind is Kind.BOOL:
        out.append(_TRUE if value else _FALSE)
    elif type.kind is Kind.REAL:
        out += _REALS[type.bits].pack(value)
    elif type.kind is Kind.STRING:
        text = value.encode("utf-8" if width == 1 else "utf-16-be", "replace")
        out += _count(len(text) // width, "bytes of a STRING" if width == 1 else "units of a WSTRING") + text
    elif type.kind is Kind.CHAR:
        if ord(value) >> type.bits:
            raise ValueError(f"the character {value!a} does not fit in the {type.bits} bits of a {type}")
        out += ord(value).to_bytes(width)
    else:
        if type == TIME:
            value = -(-value // 1000) if value < 0 else value // 1000
        elif dates == "ms" and type in _SHORT_DATES:
            value = value // 10**6 if type.kind is Kind.TIME_OF_DAY else _from_local_ms(value // 10**6)
        out += value.to_bytes(width, signed=value < 0)


def _from_local_ms(local_ms: int) -> int:
    seconds, milliseconds = divmod(local_ms, 1000)
    return int(time.mktime((*time.gmtime(seconds)[:8], -1))) * 1000 + milliseconds


class _Reader:
    def __init__(self, data: bytes, position: int, dates: Dates) -> None:
        self.position = position
        self._start = position
        self._data = data
        self._dates = dates

    def take(self, size: int) -> bytes:
        start, self.position = self.position, self.position + size
        if self.position > len(self._data):
            raise Incomplete(self.position - self._start)
        return self._data[start : self.position]

    def expect(self, type: DataType) -> None:
        expected = _tag_byte(type)
        if (tag := self.take(len(expected))) != expected:
            raise ValueError(f"{type} is expected, but {_name(tag[0])} arrived")

    def read(self, type: DataType) -> Value:
        if isinstance(type, ArrayType):
            if (count := int.from_bytes(self.take(2))) != type.length:
                raise ValueError(f"{type} is expected, but {count} elements arrived")
            self.expect(type.element)
            return tuple([self.read(type.element) for _ in range(count)])
        if isinstance(type, StructType):
            return tuple([self.read(member.type) for member in type.members])
        assert isinstance(type, Elementary)
        width = type.bits // 8
        if type.kind is Kind.BOOL:
            if (tag := self.take(1)[0]) not in (_FALSE, _TRUE):
                raise ValueError(f"BOOL is expected, but {_name(tag)} arrived")
            return tag == _TRUE
        if type.kind is Kind.REAL:
            return _REALS[type.bits].unpack(self.take(width))[0]
        if type.kind is Kind.STRING:
            data = self.take(width * int.from_bytes(self.take(2)))
            return (decode_text(data) if width == 1 else data.decode("utf-16-be", "replace"))[: type.length]
        if type.kind is Kind.CHAR:
            return self.take(width).decode("latin-1" if width == 1 else "utf-16-be", "replace")
        return self._number(type, self.take(width))

    def _number(self, type: Elementary, data: bytes) -> int:
        in_ms = self._dates == "ms" and type in _SHORT_DATES
        value = sent = int.from_bytes(data, signed=type.low < 0 or in_ms)
        if type == TIME:
            value *= 1000
        elif in_ms:
            value *= 10**6
            if type.kind is not Kind.TIME_OF_DAY and -DAY_NS < value <= type.high + DAY_NS:
                value += time.localtime(sent // 1000).tm_gmtoff * 10**9
        if not type.low <= value <= type.high:
            raise ValueError(f"{sent} is outside the range of {type}")
        return value - value % DAY_NS if type.kind is Kind.DATE else value
