"""Fits Python's unbounded integers and double-precision floats into the width of a type."""

import math
import struct
from collections.abc import Callable
from functools import cache

from iec61499.datatypes import DAY_NS, Elementary, Kind, Value

_SINGLE = struct.Struct("<f")
_pack, _unpack = _SINGLE.pack, _SINGLE.unpack


def round_real(value: float) -> float:
    """The nearest 32-bit float, which is infinite if the value is too large."""
    try:
        rounded: float = _unpack(_pack(value))[0]
    except OverflowError:
        return math.copysign(math.inf, value)
    return rounded


@cache
def wrapper(type: Elementary) -> Callable[[Value], Value]:
    """What fits any number into `type`: integers and times wrap, reals round."""
    if type.kind is Kind.REAL:
        return round_real if type.bits == 32 else float
    low, span = type.low, type.high - type.low + 1
    if type.kind is Kind.DATE:
        return lambda value: value % span // DAY_NS * DAY_NS
    return lambda value: (value - low) % span + low
