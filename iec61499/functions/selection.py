"""Selection and comparison."""

import operator
from collections.abc import Callable
from functools import partial

from iec61499.conversions import INTEGERS, Fault
from iec61499.datatypes import ANY_ELEMENTARY, BOOL, DataType, Value
from iec61499.functions.function import Function, Overload, Types, elementary, integer, shared_type


def _ordered(types: Types) -> DataType:
    return elementary(shared_type(types), ANY_ELEMENTARY.kinds, "a type whose values have an order")


def _choosing(choose: Callable[..., Value], types: Types, _: DataType | None) -> Overload:
    type = _ordered(types)
    return Overload((type,) * len(types), type, choose)


def _limit(low: Value, value: Value, high: Value) -> Value:
    value = low if low > value else value
    return high if high < value else value


def _select(types: Types, _: DataType | None) -> Overload:
    type = shared_type(types[1:])
    return Overload((BOOL, type, type), type, lambda second, in0, in1: in1 if second else in0)


def _multiplex(types: Types, _: DataType | None) -> Overload:
    type = shared_type(types[1:])

    def call(position: int, *values: Value) -> Value:
        if not 0 <= position < len(values):
            raise Fault(f"the selector {position} of MUX is outside 0..{len(values) - 1}", type.default)
        return values[position]

    return Overload((integer(types[0]), *(type,) * (len(types) - 1)), type, call)


def _compare(holds: Callable[[Value, Value], bool], types: Types, _: DataType | None) -> Overload:
    """Integers compare by value, also where no type holds both, as with LINT and ULINT."""
    if not all(type.kind in INTEGERS for type in types):
        types = (shared_type(types) if holds in (operator.eq, operator.ne) else _ordered(types),) * len(types)
    if types[0].depth:
        equal = holds is operator.eq
        holds = lambda left, right: _same(left, right) is equal  # noqa: E731
    return Overload(types, BOOL, holds if len(types) == 2 else lambda *row: all(map(holds, row, row[1:])))


def _same(left: Value, right: Value) -> bool:
    """Python's tuples take a NaN as equal to itself if it is one object, on which replicas could differ."""
    if isinstance(left, tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    return bool(left == right)


FUNCTIONS = (
    Function("MOVE", ("IN",), lambda types, _: Overload(types, types[0], lambda value: value), alike=(0, 1)),
    Function("SEL", ("G", "IN0", "IN1"), _select, alike=(1, None)),
    Function("MUX", ("K", "IN0"), _multiplex, extensible=True, alike=(1, None)),
    Function("MIN", ("IN1", "IN2"), partial(_choosing, min), extensible=True, alike=(0, None)),
    Function("MAX", ("IN1", "IN2"), partial(_choosing, max), extensible=True, alike=(0, None)),
    Function("LIMIT", ("MN", "IN", "MX"), partial(_choosing, _limit), alike=(0, None)),
    *(
        Function(
            name, ("IN1", "IN2"), partial(_compare, getattr(operator, name.lower())), name != "NE", (0, None)
        )
        for name in ("GT", "GE", "EQ", "LE", "LT", "NE")
    ),
)
