"""Dates put together and taken apart, and the clock, which is logical time."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

from iec61499.conversions import Fault
from iec61499.datatypes import (
    BUILTIN_TYPES,
    DATE,
    DAY_NS,
    DT,
    INT,
    LINT,
    TIME,
    DataType,
    Elementary,
    Member,
    StructType,
)
from iec61499.functions.function import Function, Overload, Types, fixed, free_integer
from iec61499.numbers import wrapper

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_FIELDS = ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND", "MILLISECOND")
_FIELDS_OF = {"DATE": range(3), "TOD": range(3, 7), "DT": range(7)}


def _join(fields: range, *values: int) -> int:
    parts = [1970, 1, 1, 0, 0, 0, 0]
    parts[fields.start : fields.stop] = values
    year, month, day, hour, minute, second, millisecond = parts
    try:
        moment = datetime(year, month, day, hour, minute, second, millisecond * 1000, UTC)
    except (ValueError, OverflowError):
        raise Fault(f"{values} is no date or time of day", 0) from None
    time_ns = (moment - _EPOCH) // _MILLISECOND * 10**6
    if not DT.low <= time_ns <= DT.high:
        raise Fault(f"the year {year} is outside the range of dates", 0)
    return time_ns


def _split(fields: range, time_ns: int) -> tuple[int, ...]:
    moment = _EPOCH + time_ns // 10**6 * _MILLISECOND
    return (*moment.timetuple()[:6], moment.microsecond // 1000)[fields.start : fields.stop]


def _splitting(type: DataType, fields: range, _types: Types, _hint: DataType | None) -> Overload:
    result = StructType(
        f"parts of {type}", tuple(Member(name, INT, 0) for name in _FIELDS[fields.start : fields.stop])
    )
    return Overload((type,), result, partial(_split, fields))


def _day_of_week(_: Types, hint: DataType | None) -> Overload:
    """0 is Sunday. The first of January 1970 was a Thursday."""
    return Overload((DATE,), free_integer(hint, INT), lambda time_ns: (time_ns // DAY_NS + 4) % 7)


def _clock(result: Elementary, _types: Types, _hint: DataType | None) -> Overload:
    return Overload((), result, wrapper(result), clock=True)


def _functions(long: str) -> Iterator[Function]:
    types = {name: BUILTIN_TYPES[long + name] for name in _FIELDS_OF}
    for name, fields in _FIELDS_OF.items():
        type, names = types[name], _FIELDS[fields.start : fields.stop]
        yield fixed(
            f"CONCAT_{long}{name}", " ".join(names), (LINT,) * len(names), type, partial(_join, fields)
        )
        yield Function(f"SPLIT_{long}{name}", ("IN",), partial(_splitting, type, fields), outputs=names)
    parts, fit = (types["DATE"], types["TOD"]), wrapper(DT)
    for name in {f"CONCAT_DATE_{long}TOD", f"CONCAT_{long}DATE_{long}TOD"}:
        yield fixed(name, "IN1 IN2", parts, types["DT"], lambda day_ns, time_ns: fit(day_ns + time_ns))


FUNCTIONS = (
    *_functions(""),
    *_functions("L"),
    Function("DAY_OF_WEEK", ("IN",), _day_of_week),
    Function("NOW", (), partial(_clock, DT)),
    Function("NOW_MONOTONIC", (), partial(_clock, TIME)),
)
