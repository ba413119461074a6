"""Explicit conversions between elementary types: what `X_TO_Y` does, for every X and Y."""

import math
import struct
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from iec61499.datatypes import DAY_NS, DataType, Elementary, Kind, Value
from iec61499.literals import format_literal, parse_literal
from iec61499.numbers import round_real, wrapper

Conversion: TypeAlias = Callable[[Value], Value]

MILLISECOND_NS = 1_000_000  # the one unit of every conversion between a number and a time

INTEGERS = frozenset({Kind.SIGNED, Kind.UNSIGNED, Kind.BITS})
NUMBERS = INTEGERS | {Kind.REAL}
TIMES = frozenset({Kind.DURATION, Kind.DATE, Kind.TIME_OF_DAY, Kind.DATE_AND_TIME})
TEXTS = frozenset({Kind.STRING, Kind.CHAR})


class Fault(Exception):
    """An operation has no proper result. The caller reports it, and goes on with `value`."""

    def __init__(self, message: str, value: Value) -> None:
        super().__init__(message)
        self.value = value


@cache
def cast(source: DataType, target: DataType) -> Conversion | None:
    """The explicit conversion, or None if values need none. Raises TypeError if there is no such thing."""
    if source == target:
        return None
    if isinstance(target, Elementary):
        if target.kind is Kind.STRING:
            return _to_string(source, target)
        if isinstance(source, Elementary):
            return _between_elementary(source, target)
    raise TypeError(f"there is no conversion from {source} to {target}")


def _between_elementary(source: Elementary, target: Elementary) -> Conversion | None:
    if source.kind in TEXTS and target.kind is Kind.CHAR:
        return lambda text: text[:1] or "\0"
    if source.kind is Kind.STRING:
        return _from_string(target)
    if source.kind is Kind.CHAR and target.kind in INTEGERS:
        wrap = wrapper(target)
        return lambda character: wrap(ord(character))
    if source.kind in INTEGERS and target.kind is Kind.CHAR:
        mask = (1 << target.bits) - 1
        return lambda code: "\ufffd" if 0xD800 <= code & mask < 0xE000 else chr(code & mask)
    if source.kind in NUMBERS and target.kind is Kind.BOOL:
        return (lambda bits: bits & 1 == 1) if source.kind is Kind.BITS else bool
    if source.kind is Kind.BOOL and target.kind in NUMBERS:
        return float if target.kind is Kind.REAL else int
    if source.kind in NUMBERS and target.kind in NUMBERS:
        return _between_numbers(source, target)
    if source.kind in TIMES and target.kind in NUMBERS:
        return time_in(MILLISECOND_NS, target)
    if source.kind in NUMBERS and target.kind in TIMES:
        fit = wrapper(target)
        return lambda count: fit(nearest(count * MILLISECOND_NS))
    if source.kind is target.kind or (source.kind, target.kind) == (Kind.DATE, Kind.DATE_AND_TIME):
        return None
    if source.kind is Kind.DATE_AND_TIME and target.kind in (Kind.DATE, Kind.TIME_OF_DAY):
        return wrapper(target)
    if {source.kind, target.kind} == {Kind.DURATION, Kind.TIME_OF_DAY}:
        return lambda time_ns: time_ns % DAY_NS
    raise TypeError(f"there is no conversion from {source} to {target}")


def _between_numbers(source: Elementary, target: Elementary) -> Conversion | None:
    if {source.kind, target.kind} == {Kind.BITS, Kind.REAL} and source.bits == target.bits:
        real, bits = (struct.Struct(code) for code in (("<f", "<I") if source.bits == 32 else ("<d", "<Q")))
        pack, unpack = (real.pack, bits.unpack) if source.kind is Kind.REAL else (bits.pack, real.unpack)
        return lambda value: unpack(pack(value))[0]
    if target.kind is Kind.REAL:
        if source.kind is Kind.REAL and target.bits == 64:
            return None
        return float if target.bits == 64 or source.bits < 32 else round_real
    wrap = wrapper(target)
    if source.kind is Kind.REAL:
        return lambda value: wrap(nearest(value))
    return None if target.low <= source.low and source.high <= target.high else wrap


def nearest(value: float) -> int:
    """The nearest integer, ties to even; 0 for NaN and the infinities."""
    return round(value) if math.isfinite(value) else 0


def time_in(unit_ns: int, target: Elementary) -> Conversion:
    """From a time to a count of units. An integer count is cut towards zero."""
    fit = wrapper(target)
    if target.kind is Kind.REAL:
        return lambda time_ns: fit(time_ns / unit_ns)
    return lambda time_ns: fit(time_ns // unit_ns if time_ns >= 0 else -(-time_ns // unit_ns))


def _to_string(source: DataType, target: Elementary) -> Conversion | None:
    length = target.length
    if source.kind in TEXTS or source.kind is Kind.ENUM:
        fits = isinstance(source, Elementary) and source.length <= length
        return None if fits else lambda text: text[:length]
    if source.kind is Kind.GENERIC:
        raise TypeError(f"there is no conversion from {source} to {target}")
    return lambda value: format_literal(source, value)[:length]


def _from_string(target: Elementary) -> Conversion:
    def parse(text: str) -> Value:
        try:
            return parse_literal(text, target)[1]
        except ValueError:
            raise Fault(f"the string {text[:40]!r} is no {target}", target.default) from None

    return parse
