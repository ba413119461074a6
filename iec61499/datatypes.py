"""The data types of IEC 61131-3, and the Python values that stand for them.

Every value is immutable, so that latching never copies, and survives msgpack:

| type | value |
| --- | --- |
| BOOL | bool |
| integers, bit strings | int, within the type's range |
| REAL, LREAL | float; a REAL is rounded to 32 bits |
| durations, dates, times of day | int nanoseconds (since 1970 in UTC, or since midnight) |
| strings, characters | str |
| enumeration | str, the member's name as declared |
| array, struct | tuple, in index or member order |
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, TypeAlias

Value: TypeAlias = Any

STRING_LENGTH_MAX = 65_535
VALUE_SIZE_MAX = 1_000_000  # elementary values in one array or struct
TYPE_DEPTH_MAX = 32
DAY_NS = 86_400 * 10**9


class Kind(Enum):
    BOOL = "bool"
    SIGNED = "signed"
    UNSIGNED = "unsigned"
    BITS = "bits"
    REAL = "real"
    DURATION = "duration"
    DATE = "date"
    TIME_OF_DAY = "time of day"
    DATE_AND_TIME = "date and time"
    STRING = "string"
    CHAR = "char"
    ARRAY = "array"
    STRUCT = "struct"
    ENUM = "enumeration"
    GENERIC = "generic"


class DataType:
    """What all types have. Types are frozen, hashable, and equal when their definitions are."""

    name: str
    kind: Kind

    @property
    def default(self) -> Value:
        raise NotImplementedError

    @property
    def size(self) -> int:
        """How many elementary values one value holds."""
        return 1

    @property
    def depth(self) -> int:
        """How deeply arrays and structs are nested in it."""
        return 0

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Elementary(DataType):
    """`bits` is the width of a value, or of one character. `length` is a string's capacity."""

    name: str
    kind: Kind
    bits: int
    length: int = 0

    @property
    def default(self) -> Value:
        return _DEFAULTS.get(self.kind, 0)

    @cached_property
    def low(self) -> int:
        """The least value of a type whose values are ints."""
        return -(1 << self.bits - 1) if self.kind in (Kind.SIGNED, Kind.DURATION) else 0

    @cached_property
    def high(self) -> int:
        """The greatest value of a type whose values are ints."""
        return DAY_NS - 1 if self.kind is Kind.TIME_OF_DAY else self.low + (1 << self.bits) - 1

    def __repr__(self) -> str:
        return self.name


_DEFAULTS = {Kind.BOOL: False, Kind.REAL: 0.0, Kind.STRING: "", Kind.CHAR: "\0"}


@dataclass(frozen=True)
class ArrayType(DataType):
    """One dimension; `ARRAY[0..1, 0..2] OF INT` is an array of arrays.

    `high` is None for `ARRAY[*]`, whose values have any length and are indexed from 0.
    """

    element: DataType
    low: int = 0
    high: int | None = None
    name: str = field(init=False, compare=False, repr=False)
    kind = Kind.ARRAY

    def __post_init__(self) -> None:
        bounds = "*" if self.high is None else f"{self.low}..{self.high}"
        if isinstance(self.element, ArrayType):
            name = f"ARRAY[{bounds}, {self.element.name.removeprefix('ARRAY[')}"
        else:
            name = f"ARRAY[{bounds}] OF {self.element}"
        object.__setattr__(self, "name", name)
        if self.high is not None and self.high < self.low:
            raise ValueError(f"the range {bounds} is empty; write the lower bound first")
        _check_limits(self)

    @property
    def length(self) -> int | None:
        return None if self.high is None else self.high - self.low + 1

    @cached_property
    def default(self) -> Value:
        return (self.element.default,) * (self.length or 0)

    @cached_property
    def size(self) -> int:
        return self.element.size * (self.length or 1)

    @cached_property
    def depth(self) -> int:
        return self.element.depth + 1


@dataclass(frozen=True)
class Member:
    name: str
    type: DataType
    initial: Value


@dataclass(frozen=True)
class StructType(DataType):
    name: str
    members: tuple[Member, ...]
    kind = Kind.STRUCT

    def __post_init__(self) -> None:
        _check_limits(self)

    def index(self, name: str) -> int | None:
        """The position of a member, named in any letter case."""
        return self._positions.get(name.upper())

    @cached_property
    def _positions(self) -> Mapping[str, int]:
        return {member.name.upper(): position for position, member in enumerate(self.members)}

    @cached_property
    def default(self) -> Value:
        return tuple(member.initial for member in self.members)

    @cached_property
    def size(self) -> int:
        return sum(member.type.size for member in self.members) or 1

    @cached_property
    def depth(self) -> int:
        return max((member.type.depth for member in self.members), default=0) + 1

    def __hash__(self) -> int:
        return hash(self.name)


@dataclass(frozen=True)
class EnumType(DataType):
    name: str
    members: tuple[str, ...]
    initial: str | None = None
    kind = Kind.ENUM

    def member(self, name: str) -> str | None:
        """The declared spelling of a member named in any letter case."""
        return next((member for member in self.members if member.upper() == name.upper()), None)

    @property
    def default(self) -> Value:
        return self.initial or self.members[0]


@dataclass(frozen=True)
class Generic(DataType):
    """A family such as ANY_NUM. It has no values: such a pin gets a concrete type before it runs."""

    name: str
    kinds: frozenset[Kind] = field(repr=False)
    kind = Kind.GENERIC

    def accepts(self, other: DataType) -> bool:
        return other.kinds <= self.kinds if isinstance(other, Generic) else other.kind in self.kinds

    @property
    def default(self) -> Value:
        return None


def _check_limits(type: DataType) -> None:
    if type.size > VALUE_SIZE_MAX:
        raise ValueError(f"{type} holds {type.size:,} values; the limit is {VALUE_SIZE_MAX:,}")
    if type.depth > TYPE_DEPTH_MAX:
        raise ValueError(f"arrays and structs are nested more than {TYPE_DEPTH_MAX} deep")


BOOL = Elementary("BOOL", Kind.BOOL, 1)
SINT = Elementary("SINT", Kind.SIGNED, 8)
INT = Elementary("INT", Kind.SIGNED, 16)
DINT = Elementary("DINT", Kind.SIGNED, 32)
LINT = Elementary("LINT", Kind.SIGNED, 64)
USINT = Elementary("USINT", Kind.UNSIGNED, 8)
UINT = Elementary("UINT", Kind.UNSIGNED, 16)
UDINT = Elementary("UDINT", Kind.UNSIGNED, 32)
ULINT = Elementary("ULINT", Kind.UNSIGNED, 64)
BYTE = Elementary("BYTE", Kind.BITS, 8)
WORD = Elementary("WORD", Kind.BITS, 16)
DWORD = Elementary("DWORD", Kind.BITS, 32)
LWORD = Elementary("LWORD", Kind.BITS, 64)
REAL = Elementary("REAL", Kind.REAL, 32)
LREAL = Elementary("LREAL", Kind.REAL, 64)
TIME = Elementary("TIME", Kind.DURATION, 64)
LTIME = Elementary("LTIME", Kind.DURATION, 64)
DATE = Elementary("DATE", Kind.DATE, 64)
LDATE = Elementary("LDATE", Kind.DATE, 64)
TOD = Elementary("TIME_OF_DAY", Kind.TIME_OF_DAY, 64)
LTOD = Elementary("LTIME_OF_DAY", Kind.TIME_OF_DAY, 64)
DT = Elementary("DATE_AND_TIME", Kind.DATE_AND_TIME, 64)
LDT = Elementary("LDATE_AND_TIME", Kind.DATE_AND_TIME, 64)
STRING = Elementary("STRING", Kind.STRING, 8, STRING_LENGTH_MAX)
WSTRING = Elementary("WSTRING", Kind.STRING, 16, STRING_LENGTH_MAX)
CHAR = Elementary("CHAR", Kind.CHAR, 8)
WCHAR = Elementary("WCHAR", Kind.CHAR, 16)

ELEMENTARY_TYPES = (
    *(BOOL, SINT, INT, DINT, LINT, USINT, UINT, UDINT, ULINT, BYTE, WORD, DWORD, LWORD, REAL, LREAL),
    *(TIME, LTIME, DATE, LDATE, TOD, LTOD, DT, LDT, STRING, WSTRING, CHAR, WCHAR),
)


def _family(name: str, *parts: Kind | Generic) -> Generic:
    kinds = (part.kinds if isinstance(part, Generic) else {part} for part in parts)
    return Generic(name, frozenset[Kind]().union(*kinds))


ANY_SIGNED = _family("ANY_SIGNED", Kind.SIGNED)
ANY_UNSIGNED = _family("ANY_UNSIGNED", Kind.UNSIGNED)
ANY_INT = _family("ANY_INT", ANY_SIGNED, ANY_UNSIGNED)
ANY_REAL = _family("ANY_REAL", Kind.REAL)
ANY_NUM = _family("ANY_NUM", ANY_INT, ANY_REAL)
ANY_DURATION = _family("ANY_DURATION", Kind.DURATION)
ANY_MAGNITUDE = _family("ANY_MAGNITUDE", ANY_NUM, ANY_DURATION)
ANY_BIT = _family("ANY_BIT", Kind.BOOL, Kind.BITS)
ANY_STRING = _family("ANY_STRING", Kind.STRING)
ANY_CHAR = _family("ANY_CHAR", Kind.CHAR)
ANY_CHARS = _family("ANY_CHARS", ANY_STRING, ANY_CHAR)
ANY_DATE = _family("ANY_DATE", Kind.DATE, Kind.TIME_OF_DAY, Kind.DATE_AND_TIME)
ANY_ELEMENTARY = _family("ANY_ELEMENTARY", ANY_MAGNITUDE, ANY_BIT, ANY_CHARS, ANY_DATE)
ANY_STRUCT = _family("ANY_STRUCT", Kind.STRUCT)
ANY_DERIVED = _family("ANY_DERIVED", Kind.ARRAY, Kind.STRUCT, Kind.ENUM)
ANY = _family("ANY", ANY_ELEMENTARY, ANY_DERIVED)

GENERIC_TYPES = (
    *(ANY, ANY_ELEMENTARY, ANY_DERIVED, ANY_STRUCT, ANY_MAGNITUDE, ANY_NUM, ANY_REAL, ANY_INT, ANY_SIGNED),
    *(ANY_UNSIGNED, ANY_DURATION, ANY_BIT, ANY_CHARS, ANY_STRING, ANY_CHAR, ANY_DATE),
)

BUILTIN_TYPES: Mapping[str, DataType] = {
    **{type.name: type for type in (*ELEMENTARY_TYPES, *GENERIC_TYPES)},
    "TOD": TOD,
    "LTOD": LTOD,
    "DT": DT,
    "LDT": LDT,
}


def sized_string(base: Elementary, length: int) -> Elementary:
    """`STRING[length]` or `WSTRING[length]`."""
    if not 0 < length <= STRING_LENGTH_MAX:
        raise ValueError(f"a string holds 1 to {STRING_LENGTH_MAX:,} characters, not {length}")
    return Elementary(f"{unsized(base)}[{length}]", Kind.STRING, base.bits, length)


def unsized(type: DataType) -> DataType:
    """STRING for `STRING[20]`, WSTRING for `WSTRING[20]`, and any other type as it is."""
    if isinstance(type, Elementary) and type.kind is Kind.STRING:
        return STRING if type.bits == 8 else WSTRING
    return type


def is_concrete(type: DataType) -> bool:
    """False for ANY and its kin, for `ARRAY[*]`, and for arrays of those."""
    if isinstance(type, ArrayType):
        return type.high is not None and is_concrete(type.element)
    return not isinstance(type, Generic)
