"""Logic, shifts and byte order. Integers pass as the bit strings of their two's complement."""

import operator
import struct
from collections.abc import Callable
from functools import partial, reduce

from iec61499.conversions import INTEGERS, NUMBERS, Fault
from iec61499.datatypes import BOOL, DataType, Elementary, Kind, Value
from iec61499.functions.function import Function, Overload, Types, elementary, integer, shared_type
from iec61499.numbers import wrapper


def _bit_string(type: DataType) -> Elementary:
    return elementary(type, INTEGERS | {Kind.BOOL}, "a BOOL or a bit string")


def _logic(step: Callable[[int, int], int], types: Types, _: DataType | None) -> Overload:
    type = _bit_string(shared_type(types))
    return Overload((type,) * len(types), type, step if len(types) == 2 else lambda *bits: reduce(step, bits))


def _not(types: Types, _: DataType | None) -> Overload:
    type = _bit_string(types[0])
    ones = -1 if type.kind is Kind.SIGNED else type.high
    return Overload(types, type, operator.not_ if type == BOOL else lambda value: value ^ ones)


_SHIFTS: dict[str, Callable[[int, int, int], int]] = {
    "SHL": lambda value, count, width: value << min(count, width),
    "SHR": lambda value, count, width: value >> min(count, width),
    "ROL": lambda value, count, width: value << count % width | value >> -count % width,
    "ROR": lambda value, count, width: value >> count % width | value << -count % width,
}


def _shift(name: str, types: Types, _: DataType | None) -> Overload:
    type, step = _bit_string(types[0]), _SHIFTS[name]
    width, mask = type.bits, (1 << type.bits) - 1
    fit = bool if type == BOOL else wrapper(type)

    def call(value: int, count: int) -> Value:
        if count < 0:
            raise Fault(f"{name} by the negative count {count}", value)
        return fit(step(value & mask, count, width) & mask)

    return Overload((type, integer(types[1])), type, call)


def _swap_bytes(types: Types, _: DataType | None) -> Overload:
    type = elementary(types[0], NUMBERS, "a number or a bit string")
    code = {8: "B", 16: "H", 32: "I", 64: "Q"}[type.bits]
    if type.kind is Kind.REAL:
        code = "f" if type.bits == 32 else "d"
    elif type.kind is Kind.SIGNED:
        code = code.lower()
    return Overload(types, type, lambda value: struct.unpack(f">{code}", struct.pack(f"<{code}", value))[0])


def _keep_bytes(types: Types, hint: DataType | None) -> Overload:
    """Values count as little-endian on every machine, so that replicas agree."""
    return Overload(types, _swap_bytes(types, hint).result, lambda value: value)


FUNCTIONS = (
    *(
        Function(name, ("IN1", "IN2"), partial(_logic, step), extensible=True, alike=(0, None))
        for name, step in (("AND", operator.and_), ("OR", operator.or_), ("XOR", operator.xor))
    ),
    Function("NOT", ("IN",), _not, alike=(0, 1)),
    *(Function(name, ("IN", "N"), partial(_shift, name), alike=(0, 1)) for name in _SHIFTS),
    *(Function(f"{way}_BIG_ENDIAN", ("IN",), _swap_bytes, alike=(0, 1)) for way in ("TO", "FROM")),
    *(Function(f"{way}_LITTLE_ENDIAN", ("IN",), _keep_bytes, alike=(0, 1)) for way in ("TO", "FROM")),
)
