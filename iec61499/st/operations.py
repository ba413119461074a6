"""The typing rules of conversions and operators. What is constant is computed here."""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress

from iec61499.arrays import bounds_differ, converter_by_index, overlay
from iec61499.conversions import INTEGERS, NUMBERS, Fault, cast
from iec61499.datatypes import (
    ANY,
    BOOL,
    LINT,
    ULINT,
    ArrayType,
    DataType,
    Elementary,
    Generic,
    Kind,
    unsized,
)
from iec61499.errors import NOWHERE, Place
from iec61499.functions import Function, Overload, find_function
from iec61499.functions.arithmetic import NUMERICAL, quotient, remainder
from iec61499.literals.scalars import fit, natural_type
from iec61499.st.syntax import Mistake
from iec61499.st.tree import Apply, Assign, Constant, Convert, Expression
from iec61499.values import common_type

COMPARISONS = frozenset({"EQ", "NE", "LT", "GT", "LE", "GE"})
_LOGIC = frozenset({"AND", "OR", "XOR", "NOT"})
_EXACT: dict[str, Callable[..., int]] = {
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": quotient,
    "MOD": remainder,
    "MINUS": operator.neg,
    "PLUS": operator.pos,
}


def unknown() -> Expression:
    """Stands for an expression that cannot be typed, and causes no further messages."""
    return Expression(ANY)


def is_unknown(*expressions: Expression) -> bool:
    return any(is_generic(expression.type) for expression in expressions)


def is_generic(type: DataType) -> bool:
    return is_generic(type.element) if isinstance(type, ArrayType) else isinstance(type, Generic)


def untyped(number: int | float) -> Constant:
    if isinstance(number, int) and not LINT.low <= number <= ULINT.high:
        raise Mistake("the number is outside the range of every integer type")
    return Constant(natural_type(number), number, untyped=True)


def convert(value: Expression, target: DataType, generic: bool = False) -> Expression:
    """`value` as an assignment or an argument takes it.

    Integers and bit strings may narrow, as 4diac has always let them. A real must be converted by name,
    since tools disagree on whether it is rounded or cut, and on whether a DWORD is its value or its bits.
    The author of a `generic` target or operand cannot name the types, so those convert as connections do.
    """
    if is_generic(value.type) or is_generic(target):
        return value
    if isinstance(value, Constant) and isinstance(target, Elementary):
        try:
            value = _fitted(value, target) or value
        except Mistake:
            if not generic:
                raise
    source = value.type
    if source == target:
        return value
    if source == BOOL and target.kind in INTEGERS:
        return _converted(value, target, cast(source, target))
    kinds = {source.kind, target.kind}
    disputed = kinds == {Kind.BITS, Kind.REAL} or (source.kind is Kind.REAL and target.kind in INTEGERS)
    if disputed and not generic and not value.from_generic:
        raise Mistake(
            f"{source} does not convert to {target} by itself; convert it with {source}_TO_{target}"
        )
    try:
        return _converted(value, target, converter_by_index(source, target))
    except TypeError as error:
        raise Mistake(str(error)) from None


def assignment(target: Expression, value: Expression, generic: bool = False) -> Assign:
    """The elements of an array that `value` has no index for keep their values."""
    converted = convert(value, target.type, generic)
    if is_unknown(target, value) or not bounds_differ(value.type, target.type):
        return Assign(target, converted)
    if target.has_effects:
        raise Mistake("this index calls a method; put its result into a variable first")
    overload = Overload((value.type, target.type), target.type, overlay(value.type, target.type))
    return Assign(target, Apply(target.type, "OVERLAY", overload, (value, target), NOWHERE))


def _fitted(constant: Constant, target: Elementary) -> Constant | None:
    """A constant must fit its target; it is never wrapped."""
    kind, value = constant.type.kind, constant.value
    if kind is Kind.STRING and target.kind is Kind.CHAR and len(value) == 1:
        return Constant(target, value)
    if constant.untyped and value == 0 and target.kind is Kind.DURATION:
        return Constant(target, 0)
    if {kind, target.kind} <= INTEGERS or (constant.untyped and target.kind in (*NUMBERS, Kind.BOOL)):
        try:
            return Constant(target, fit(value, target, str(value)))
        except ValueError as error:
            raise Mistake(str(error)) from None
    return None


def _converted(
    value: Expression, target: DataType, conversion: Callable[[object], object] | None
) -> Expression:
    if isinstance(value, Constant):
        return Constant(target, conversion(value.value) if conversion else value.value)
    return Convert(target, value, conversion)


def apply(
    function: Function, arguments: Sequence[Expression], expected: DataType | None, place: Place
) -> Expression:
    """A standard function or an operator. `expected` is what the result is wanted as, if that is known."""
    if is_unknown(*arguments):
        return unknown()
    name = function.name
    if name in NUMERICAL and expected and {expected.kind, *(a.type.kind for a in arguments)} <= INTEGERS:
        real = apply(function, arguments, None, place)
        return operate(f"TRUNC_{expected}", [real], None, place)  # `i := SQRT(n)`, as in 4diac 1 and 2
    literals = [a.value for a in arguments if isinstance(a, Constant) and a.untyped]
    only_literals = len(literals) == len(arguments) > 0
    if name in _EXACT and only_literals and all(isinstance(value, int) for value in literals):
        with suppress(ZeroDivisionError, TypeError):
            return untyped(_EXACT[name](*literals))
    arguments = _typed_literals(function, list(arguments), expected)
    wide = isinstance(expected, Elementary) and expected.bits == 64
    try:
        overload = function.resolve([argument.type for argument in arguments], expected if wide else None)
    except TypeError as error:
        raise Mistake(str(error)) from None
    arguments = [convert(*pair) for pair in zip(arguments, overload.parameters, strict=True)]
    values = [argument.value for argument in arguments if isinstance(argument, Constant)]
    if len(values) == len(arguments) and not overload.clock:
        with suppress(Fault):  # which is then reported when the code runs
            still_untyped = only_literals and name in _EXACT and overload.result.kind is Kind.REAL
            return Constant(overload.result, overload.call(*values), still_untyped)
    return applied(name, overload, arguments, place)


def applied(name: str, overload: Overload, arguments: Sequence[Expression], place: Place) -> Expression:
    """An overload, on arguments of the types of its parameters."""
    if "TO_" in name and arguments[0].type.kind in (*NUMBERS, Kind.BOOL) and not _is_special(name):
        return _converted(arguments[0], overload.result, cast(arguments[0].type, overload.result))
    return Apply(overload.result, name, overload, tuple(arguments), place)


def operate(name: str, operands: Sequence[Expression], expected: DataType | None, place: Place) -> Expression:
    """An operator, by the name of its standard function."""
    function = find_function(name)
    assert function is not None
    return apply(function, operands, expected, place)


def _is_special(name: str) -> bool:
    return "BCD" in name or "ENDIAN" in name


def _typed_literals(
    function: Function, arguments: list[Expression], expected: DataType | None
) -> list[Expression]:
    """Give each untyped literal the type of the operands beside it, or else the expected one, if it fits."""
    alike = range(len(arguments))[slice(*function.alike)]
    literals = {at: a for at in alike if isinstance(a := arguments[at], Constant) and a.untyped}
    others = [arguments[at].type for at in alike if at not in literals]
    type = common_type(map(unsized, others)) if others else expected
    if not literals or not isinstance(type, Elementary):
        return arguments
    real = any(literal.type.kind is Kind.REAL for literal in literals.values())
    if type.kind is Kind.REAL:
        suits = bool(others) or function.name == "EXPT" or (real and function.name not in _EXACT)
    elif type.kind is Kind.DURATION:
        suits = bool(others) and function.name not in ("MUL", "DIV")
    elif type.kind is Kind.BOOL:
        suits = function.name in _LOGIC or (function.name in COMPARISONS) == bool(others)
    else:
        suits = not real
    if suits and (others or function.name not in COMPARISONS):
        for at, literal in literals.items():
            with suppress(Mistake):
                arguments[at] = convert(literal, type)
    return arguments
