"""The conversion functions. There are over a thousand, so each is made from its name when it is asked for."""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product

from iec61499.conversions import NUMBERS, Conversion, Fault, cast, time_in
from iec61499.datatypes import (
    BOOL,
    BUILTIN_TYPES,
    BYTE,
    DINT,
    DWORD,
    LREAL,
    LWORD,
    REAL,
    STRING,
    TIME,
    UDINT,
    UINT,
    ULINT,
    USINT,
    WORD,
    WSTRING,
    DataType,
    Elementary,
    Kind,
    Value,
)
from iec61499.functions.function import Function, Overload, Types, elementary, free_integer, integer
from iec61499.literals import format_literal
from iec61499.literals.times import UNITS_NS
from iec61499.numbers import wrapper

_TYPES = {name: type for name, type in BUILTIN_TYPES.items() if isinstance(type, Elementary)}
_UNSIGNED = {type.bits: type for type in (USINT, UINT, UDINT, ULINT)}
_BITS = {type.bits: type for type in (BYTE, WORD, DWORD, LWORD)}
_UNITS = ("S", "MS", "US", "NS")

# From the source, the target if the name gives one, and the hint, to the result type and the conversion.
_Maker = Callable[[DataType, Elementary | None, DataType | None], tuple[DataType, Conversion | None]]


def _to(
    source: DataType, target: Elementary | None, _: DataType | None
) -> tuple[DataType, Conversion | None]:
    if target is None:
        raise TypeError("the name gives no type to convert to")
    return target, cast(source, target)


def _as(
    source: DataType, target: Elementary | None, hint: DataType | None
) -> tuple[DataType, Conversion | None]:
    """`X_AS_STRING` writes the literal, so a string keeps its quotes. `STRING_AS_X` reads one."""
    if source.kind in (Kind.STRING, Kind.CHAR) and target in (STRING, WSTRING):
        return target, lambda text: format_literal(source, text)[: STRING.length]
    return _to(source, target, hint)


def _truncate(
    source: DataType, target: Elementary | None, hint: DataType | None
) -> tuple[DataType, Conversion]:
    elementary(source, NUMBERS, "a number")
    result = integer(target or free_integer(hint, DINT))
    wrap = wrapper(result)
    return result, lambda value: wrap(int(value)) if math.isfinite(value) else 0


def _to_bcd(source: DataType, target: Elementary | None, _: DataType | None) -> tuple[DataType, Conversion]:
    result = integer(target or _BITS[integer(source).bits])
    integer(source)

    def encode(value: int) -> int:
        if not 0 <= value < 10 ** (result.bits // 4) or int(str(value), 16) > result.high:
            raise Fault(f"{value} does not fit into a {result} as BCD", 0)
        return int(str(value), 16)

    return result, encode


def _from_bcd(source: DataType, target: Elementary | None, _: DataType | None) -> tuple[DataType, Conversion]:
    result = integer(target or _UNSIGNED[integer(source).bits])
    integer(source)
    wrap = wrapper(result)

    def decode(value: int) -> Value:
        if not _is_bcd(value):
            raise Fault(f"16#{value:X} is not BCD", 0)
        return wrap(int(f"{value:x}"))

    return result, decode


def _is_bcd(value: int) -> bool:
    return f"{value:x}".isdigit()


_MAKERS: dict[str, _Maker] = {
    "TO": _to,
    "AS": _as,
    "TRUNC": _truncate,
    "TO_BCD": _to_bcd,
    "BCD_TO": _from_bcd,
}
_TYPE = "|".join(_TYPES)
_NAME = re.compile(rf"(?:({_TYPE}|ANY)_)?(TO_BCD|BCD_TO|TRUNC|TO|AS)(?:_({_TYPE}))?")
_TIME_IN = re.compile(rf"L?TIME_IN_({'|'.join(_UNITS)})_TO_({_TYPE})")


@lru_cache(maxsize=4096)
def find_conversion(name: str) -> Function | None:
    """`X_TO_Y`, `X_AS_Y`, `X_TRUNC_Y`, `X_TO_BCD_Y`, `X_BCD_TO_Y`, each also without X; `TIME_IN_MS_TO_Y`."""
    if name == "IS_VALID_BCD":
        return Function(name, ("IN",), lambda types, _: Overload((integer(types[0]),), BOOL, _is_bcd))
    if (match := _TIME_IN.fullmatch(name)) and (count := _TYPES[match[2]]).kind in NUMBERS:
        overload = Overload((TIME,), count, time_in(UNITS_NS[match[1].lower()], count))
        return Function(name, ("IN",), lambda *_: overload)
    if not (match := _NAME.fullmatch(name)):
        return None
    source, make, target = _TYPES.get(match[1]), _MAKERS[match[2]], _TYPES.get(match[3])

    def rule(types: Types, hint: DataType | None) -> Overload:
        result, conversion = make(source or types[0], target, hint)
        return Overload((source or types[0],), result, conversion or _unchanged)

    try:
        make(source or target or BYTE, target, None)
    except TypeError:
        return None
    if make is _as and STRING.kind not in (source and source.kind, target and target.kind):
        return None
    return Function(name, ("IN",), rule)


def _unchanged(value: Value) -> Value:
    return value


def conversion_names() -> Iterator[str]:
    """The usual names. `find_conversion` also knows the less usual ones, such as BCD of signed integers."""
    integers = [type for type in _TYPES.values() if type.kind in (Kind.SIGNED, Kind.UNSIGNED)]
    names = [
        *("TRUNC", "TO_BCD", "BCD_TO", "IS_VALID_BCD", "ANY_AS_STRING"),
        *(f"TO_{target}" for target in _TYPES),
        *(f"{a}_{way}_{b}" for a, way, b in product(_TYPES, ("TO", "AS"), _TYPES) if a != b),
        *(f"{real}TRUNC_{target}" for real, target in product(("", f"{REAL}_", f"{LREAL}_"), integers)),
        *(f"{a}_TO_BCD_{b}" for a, b in product(_UNSIGNED.values(), _BITS.values())),
        *(f"{a}_BCD_TO_{b}" for a, b in product(_BITS.values(), _UNSIGNED.values())),
        *(f"TIME_IN_{unit}_TO_{target}" for unit, target in product(_UNITS, (*integers, REAL, LREAL))),
    ]
    return filter(find_conversion, names)
