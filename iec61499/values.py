"""Values at the edges: from Python, to JSON, and from one type to another along a connection."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from numbers import Integral, Real

from iec61499.conversions import INTEGERS, NUMBERS, TEXTS, TIMES, Conversion, cast
from iec61499.datatypes import (
    DINT,
    INT,
    LINT,
    LREAL,
    STRING,
    WSTRING,
    ArrayType,
    DataType,
    Elementary,
    EnumType,
    Generic,
    Kind,
    StructType,
    Value,
    unsized,
)
from iec61499.errors import suggest
from iec61499.literals import format_literal
from iec61499.numbers import wrapper


def to_json(type: DataType, value: Value) -> object:
    """Numbers as numbers, times and dates as literals, arrays as lists and structs as objects.

    A REAL is given in its shortest digits. JSON has no NaN or infinity, so those are strings.
    """
    if isinstance(type, ArrayType):
        return [to_json(type.element, item) for item in value]
    if isinstance(type, StructType):
        return {m.name: to_json(m.type, item) for m, item in zip(type.members, value, strict=True)}
    if type.kind is Kind.REAL:
        text = format_literal(type, value)
        return float(text) if math.isfinite(value) else text
    return format_literal(type, value) if type.kind in TIMES else value


def coerce(type: DataType, value: object) -> Value:
    """Make a value of `type` from a Python value: integers wrap, reals round, long strings are cut.

    An array comes from any sequence, a struct from a sequence or a mapping. Raises ValueError.
    """
    if isinstance(type, Elementary):
        return _coerce_elementary(type, value)
    if isinstance(type, ArrayType):
        return tuple(coerce(type.element, item) for item in _items(type, value, type.length))
    if isinstance(type, StructType):
        return _coerce_struct(type, value)
    if isinstance(type, EnumType):
        member = type.member(value) if isinstance(value, str) else None
        if member is None:
            raise ValueError(f"{_brief(value)} is not one of {type}: {', '.join(type.members)}")
        return member
    return value


def _coerce_elementary(type: Elementary, value: object) -> Value:
    kind = type.kind
    if kind is Kind.BOOL:
        if isinstance(value, int | Integral) and value in (0, 1):
            return bool(value)
    elif kind is Kind.REAL:
        if isinstance(value, float | Real):
            try:
                return wrapper(type)(float(value))
            except OverflowError:
                raise ValueError(f"the number is too large for {type}") from None
    elif kind in TEXTS:
        if isinstance(value, str) and (kind is Kind.STRING or len(value) == 1):
            return value[: type.length or 1].encode(errors="replace").decode()  # no lone surrogates
    elif isinstance(value, int | Integral):
        return wrapper(type)(int(value))
    unit = "; give whole nanoseconds" if kind in TIMES else ""
    raise ValueError(f"{_brief(value)} is no {type}{unit}")


def _coerce_struct(type: StructType, value: object) -> Value:
    if not isinstance(value, Mapping):
        items = _items(type, value, len(type.members))
        return tuple(coerce(member.type, item) for member, item in zip(type.members, items, strict=True))
    members = list(type.default)
    for name, item in value.items():
        position = type.index(str(name))
        if position is None:
            known = (member.name for member in type.members)
            raise ValueError(f"{type} has no member {name}{suggest(str(name), known)}")
        members[position] = coerce(type.members[position].type, item)
    return tuple(members)


def _items(type: DataType, value: object, length: int | None) -> Sequence[object]:
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise ValueError(f"{_brief(value)} is no {type}")
    if length is not None and len(value) != length:
        raise ValueError(f"{type} has {length} values, not {len(value)}")
    return value


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


@cache
def converter(source: DataType, target: DataType) -> Conversion | None:
    """How a value passes to another type, or None if unchanged. Raises TypeError if it is refused.

    As in FORTE, numbers and bit strings convert among themselves even where they lose something.
    """
    if source == target or (isinstance(target, Generic) and target.accepts(source)):
        return None
    if isinstance(source, ArrayType) and isinstance(target, ArrayType):
        return _array_converter(source, target)
    if isinstance(source, Elementary) and isinstance(target, Elementary):
        if source.kind is target.kind or {source.kind, target.kind} <= NUMBERS or widens(source, target):
            return cast(source, target)
        try:
            cast(source, target)
        except TypeError:
            pass
        else:
            remedy = f"convert it with {unsized(source)}_TO_{unsized(target)}"
            raise TypeError(f"{source} does not convert to {target} by itself; {remedy}")
    raise TypeError(f"{source} does not convert to {target}")


def _array_converter(source: ArrayType, target: ArrayType) -> Conversion | None:
    """Elements go by position, whatever their indices."""
    if None not in (source.length, target.length) and source.length != target.length:
        raise TypeError(f"{source} does not convert to {target}: their lengths differ")
    each = converter(source.element, target.element)
    if source.length is None and target.length is not None:
        length, rest = target.length, target.default
        return lambda items: ((items if each is None else tuple(map(each, items))) + rest)[:length]
    return None if each is None else lambda items: tuple(map(each, items))


def widens(source: DataType, target: DataType) -> bool:
    """Whether IEC 61131-3 converts `source` to `target` implicitly, since no value is lost."""
    if source == target:
        return True
    if not isinstance(source, Elementary) or not isinstance(target, Elementary):
        return False
    match source.kind, target.kind:
        case Kind.BOOL, Kind.BITS:
            return True
        case (Kind.UNSIGNED, Kind.SIGNED) | (Kind.SIGNED | Kind.UNSIGNED, Kind.REAL):
            return source.bits < target.bits
        case Kind.CHAR | Kind.STRING, Kind.STRING:
            return source.bits <= target.bits and source.length <= target.length
    return source.kind is target.kind and source.bits <= target.bits


def common_type(types: Iterable[DataType]) -> DataType | None:
    """The least type to which all of `types` widen; for numbers that have none, LINT or LREAL."""
    distinct: list[DataType | None] = list(dict.fromkeys(types))
    return reduce(_common, distinct) if distinct else None


def _common(left: DataType | None, right: DataType | None) -> DataType | None:
    if not isinstance(left, Elementary) or not isinstance(right, Elementary):
        return left if left == right else None
    if left.kind is right.kind and left.kind in TIMES:
        return left if left.name.startswith("L") else right
    for wide, narrow in ((left, right), (right, left)):
        if widens(narrow, wide):
            return wide
    kinds = {left.kind, right.kind}
    if kinds <= TEXTS:
        return WSTRING if 16 in (left.bits, right.bits) else STRING
    if kinds <= INTEGERS:
        low, high = min(left.low, right.low), max(left.high, right.high)
        return next((t for t in (left, right, INT, DINT) if t.low <= low and high <= t.high), LINT)
    return LREAL if kinds <= NUMBERS else None
