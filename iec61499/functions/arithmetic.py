"""Arithmetic on numbers and times, and the numerical functions."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce

from iec61499.conversions import NUMBERS, TIMES, Fault, nearest
from iec61499.datatypes import (
    BOOL,
    BUILTIN_TYPES,
    LINT,
    LREAL,
    LTIME,
    REAL,
    TIME,
    DataType,
    Elementary,
    Kind,
    Value,
)
from iec61499.functions.function import Function, Overload, Rule, Types, elementary, shared_type
from iec61499.numbers import wrapper
from iec61499.values import widens

_MAGNITUDES = NUMBERS | {Kind.DURATION}
_ALL = (0, None)


def _number(types: Types) -> Elementary:
    return elementary(shared_type([elementary(t, NUMBERS, "a number") for t in types]), NUMBERS, "a number")


def _real(types: Types) -> Elementary:
    return REAL if widens(_number(types), REAL) else LREAL


def _folding(step: Callable[[Value, Value], Value], parameters: Types, result: Elementary) -> Overload:
    fit = wrapper(result)

    def pair(left: Value, right: Value) -> Value:
        return fit(step(left, right))

    return Overload(
        parameters, result, pair if len(parameters) == 2 else lambda *values: reduce(pair, values)
    )


def _sum(step: Callable[[Value, Value], Value], types: Types, _: DataType | None) -> Overload:
    first = types[0]
    if isinstance(first, Elementary) and first.kind in TIMES:
        if all(type.kind is Kind.DURATION for type in types[1:]):
            result = shared_type(types) if first.kind is Kind.DURATION else first
            return _folding(step, types, elementary(result, TIMES, "a time"))
        if step is operator.sub and types[1].kind is first.kind:
            return _folding(step, types, LTIME if first.name.startswith("L") else TIME)
        raise TypeError("only a duration, such as T#1s, can be added to a time or taken from it")
    type = _number(types)
    return _folding(step, (type,) * len(types), type)


def _multiply(types: Types, _: DataType | None) -> Overload:
    durations = [type for type in types if isinstance(type, Elementary) and type.kind is Kind.DURATION]
    if len(durations) == 1:
        factor = _number(tuple(type for type in types if type.kind is not Kind.DURATION))
        fit, whole = wrapper(durations[0]), nearest if factor.kind is Kind.REAL else int
        return Overload(types, durations[0], lambda *values: fit(whole(math.prod(values))))
    type = _number(types)
    return _folding(operator.mul, (type,) * len(types), type)


def quotient(dividend: int, divisor: int) -> int:
    """Integer division, cut towards zero."""
    return dividend // divisor if (dividend < 0) == (divisor < 0) else -(-dividend // divisor)


def remainder(dividend: int, divisor: int) -> int:
    """What `quotient` leaves, which has the sign of the dividend."""
    return dividend - quotient(dividend, divisor) * divisor


def _dividing(step: Callable[[Value, Value], Value], parameters: Types, result: Elementary) -> Overload:
    fit, zero = wrapper(result), result.default

    def divide(dividend: Value, divisor: Value) -> Value:
        if not divisor:
            raise Fault("division by zero", zero)
        return fit(step(dividend, divisor))

    return Overload(parameters, result, divide)


def _divide(types: Types, _: DataType | None) -> Overload:
    first, second = types
    if isinstance(first, Elementary) and first.kind is Kind.DURATION:
        if second.kind is Kind.DURATION:
            return _dividing(quotient, types, LINT)
        if _number((second,)).kind is Kind.REAL:
            return _dividing(lambda time_ns, divisor: nearest(time_ns / divisor), types, first)
        return _dividing(quotient, types, first)
    type = _number(types)
    return _dividing(operator.truediv if type.kind is Kind.REAL else quotient, (type, type), type)


def _modulo(types: Types, _: DataType | None) -> Overload:
    type = shared_type(types)
    result = elementary(type, _MAGNITUDES, "a number or a duration")
    return _dividing(_real_remainder if type.kind is Kind.REAL else remainder, (result, result), result)


def _real_remainder(dividend: float, divisor: float) -> float:
    return math.fmod(dividend, divisor) if math.isfinite(dividend) else math.nan


def _power(types: Types, _: DataType | None) -> Overload:
    base, exponent = _number(types[:1]), _number(types[1:])
    if Kind.REAL not in (base.kind, exponent.kind):
        wrap, modulus = wrapper(base), 1 << base.bits

        def whole_power(value: int, times: int) -> Value:
            if times < 0 and value == 0:
                raise Fault("division by zero", 0)
            return wrap(pow(value, abs(times), modulus)) if times >= 0 or abs(value) == 1 else 0

        return Overload(types, base, whole_power)
    result = base if base.kind is Kind.REAL else _real(types)
    return _folding(_real_power, (result, exponent), result)


def _real_power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        if base < 0 and exponent % 1:
            return math.nan
        return math.copysign(math.inf, base) if exponent % 2 == 1 else math.inf


def _signed(step: Callable[[Value], Value], types: Types, _: DataType | None) -> Overload:
    type = elementary(types[0], _MAGNITUDES, "a number or a duration")
    fit = wrapper(type)
    return Overload(types, type, lambda value: fit(step(value)))


def _numerical(function: Callable[..., float], types: Types, _: DataType | None) -> Overload:
    """Outside its domain a function gives what IEEE 754 says: NaN, or an infinity."""
    type = _real(types)
    fit = wrapper(type)

    def call(*values: float) -> Value:
        try:
            return fit(function(*values))
        except OverflowError:
            return math.inf
        except ValueError:
            return -math.inf if values[0] == 0 else math.nan

    return Overload((type,) * len(types), type, call)


def _typed(name: str, rule: Rule, *type_names: str) -> Function:
    """`ADD_TOD_TIME` and its kin. An argument whose type is not named keeps its own."""
    named = tuple(BUILTIN_TYPES[type_name] for type_name in type_names)
    return Function(name, ("IN1", "IN2"), lambda types, hint: rule(named + types[len(named) :], hint))


_add, _subtract = partial(_sum, operator.add), partial(_sum, operator.sub)
NUMERICAL: dict[str, Callable[[float], float]] = {
    "SQRT": math.sqrt,
    "LN": math.log,
    "LOG": math.log10,
    "EXP": math.exp,
    "SIN": math.sin,
    "COS": math.cos,
    "TAN": math.tan,
    "ASIN": math.asin,
    "ACOS": math.acos,
    "ATAN": math.atan,
}
_SHIFTED = ("TOD_TIME", "DT_TIME", "LTOD_LTIME", "LDT_LTIME")
_POINTS = ("DATE", "TOD", "DT", "LDATE", "LTOD", "LDT")

FUNCTIONS = (
    Function("ADD", ("IN1", "IN2"), _add, extensible=True, alike=_ALL),
    Function("SUB", ("IN1", "IN2"), _subtract, alike=_ALL),
    Function("MUL", ("IN1", "IN2"), _multiply, extensible=True, alike=_ALL),
    Function("DIV", ("IN1", "IN2"), _divide, alike=_ALL),
    Function("MOD", ("IN1", "IN2"), _modulo, alike=_ALL),
    Function("EXPT", ("IN1", "IN2"), _power, alike=(0, 1)),
    Function("ABS", ("IN",), partial(_signed, abs), alike=_ALL),
    Function("MINUS", ("IN",), partial(_signed, operator.neg), alike=_ALL),
    Function("PLUS", ("IN",), partial(_signed, operator.pos), alike=_ALL),
    Function("ATAN2", ("Y", "X"), partial(_numerical, math.atan2), alike=_ALL),
    Function("IS_VALID", ("IN",), lambda types, _: Overload((_real(types),), BOOL, math.isfinite)),
    *(Function(name, ("IN",), partial(_numerical, call), alike=_ALL) for name, call in NUMERICAL.items()),
    *(_typed(f"ADD_{time}", _add, time, time) for time in ("TIME", "LTIME")),
    *(_typed(f"SUB_{time}", _subtract, time, time) for time in ("TIME", "LTIME")),
    *(_typed(f"ADD_{pair}", _add, *pair.split("_")) for pair in _SHIFTED),
    *(_typed(f"SUB_{pair}", _subtract, *pair.split("_")) for pair in _SHIFTED),
    *(_typed(f"SUB_{point}_{point}", _subtract, point, point) for point in _POINTS),
    *(_typed(f"MUL{tail}", _multiply, tail.lstrip("_")) for tail in ("TIME", "_TIME", "_LTIME")),
    *(_typed(f"DIV{tail}", _divide, tail.lstrip("_")) for tail in ("TIME", "_TIME", "_LTIME")),
)
