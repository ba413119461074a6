"""Writes operators inline, with as few checks as their operands' ranges allow.

Sums and products wrap once, at the end of a row, since the wrapped result does not depend on when it is
wrapped. They do not wrap at all where their range fits the type.
"""

import ast
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import NamedTuple

from iec61499.conversions import INTEGERS
from iec61499.datatypes import BOOL, Elementary, Kind
from iec61499.numbers import round_real
from iec61499.st import runtime
from iec61499.st.emit.frame import Frame
from iec61499.st.emit.nodes import binary, both, choose, compare, minus, negated, plus
from iec61499.st.tree import Apply, Constant

MODULAR = frozenset({"ADD", "SUB", "MUL", "MINUS"})
WHOLE = INTEGERS | {Kind.DURATION}

_OPERATORS: dict[str, type[ast.operator]] = {
    "ADD": ast.Add,
    "SUB": ast.Sub,
    "MUL": ast.Mult,
    "AND": ast.BitAnd,
    "OR": ast.BitOr,
    "XOR": ast.BitXor,
}
_COMPARISONS: dict[str, type[ast.cmpop]] = {
    "EQ": ast.Eq,
    "NE": ast.NotEq,
    "LT": ast.Lt,
    "GT": ast.Gt,
    "LE": ast.LtE,
    "GE": ast.GtE,
}
_INLINE_DEPTH_MAX = 16  # deeper than this, the inline rounding would near the nesting that CPython compiles
_QUICK_MAX = 2**30 - 1  # CPython compares integers up to this size without a call


class Code(NamedTuple):
    """An expression, and the range of its value if that is an integer."""

    node: ast.expr
    low: int = 0
    high: int = 0


def of_type(node: ast.expr, type: object) -> Code:
    whole = isinstance(type, Elementary) and type.kind in WHOLE
    return Code(node, type.low, type.high) if whole and isinstance(type, Elementary) else Code(node)


def is_modular(operation: Apply) -> bool:
    types = [operation.type, *(argument.type for argument in operation.arguments)]
    return operation.name in MODULAR and len(types) <= 3 and all(type.kind in WHOLE for type in types)


def modular(name: str, operands: list[Code]) -> Code:
    """The exact result, not yet wrapped."""
    left = operands[0]
    if name == "MINUS":
        return Code(minus(left.node), -left.high, -left.low)
    right = operands[1]
    ends = [
        a + b if name == "ADD" else a - b if name == "SUB" else a * b for a, b in product(left[1:], right[1:])
    ]
    return Code(binary(left.node, _OPERATORS[name], right.node), min(ends), max(ends))


def wrapped(code: Code, type: Elementary, frame: Frame) -> Code:
    low, high, span = type.low, type.high, 1 << type.bits
    if low <= code.low and code.high <= high:
        return code
    if low == 0 and (high > _QUICK_MAX or code.low < 0 or code.high > 2 * high):
        return Code(binary(code.node, ast.BitAnd, high), low, high)
    first, again = frame.twice(code.node)
    # Wrapping is right for any value, so the test may leave it some that would fit.
    quick = (-_QUICK_MAX, _QUICK_MAX) if type.bits == 32 else (low, high)
    if low <= code.low:
        fits = compare(first, ast.LtE, quick[1])
    elif code.high <= high:
        fits = compare(first, ast.GtE, quick[0])
    else:
        fits = both(compare(first, ast.GtE, quick[0]), compare(again, ast.LtE, quick[1]))
    return Code(choose(fits, again, plus(binary(plus(again, -low), ast.BitAnd, span - 1), low)), low, high)


def rounded(node: ast.expr, type: Elementary, depth: int, frame: Frame) -> ast.expr:
    """Veltkamp's splitting rounds to 24 bits in three operations, well inside a REAL's range of exponents."""
    if type.bits == 64:
        return node
    if depth > _INLINE_DEPTH_MAX:
        return frame.call(round_real, node)
    first, again = frame.twice(node)
    scaled_first, scaled = frame.twice(binary(again, ast.Mult, 2.0**29 + 1))
    split = binary(scaled_first, ast.Sub, binary(scaled, ast.Sub, again))
    square_first, square = frame.twice(binary(first, ast.Mult, again))
    inside = both(compare(square_first, ast.GtE, 1e-74), compare(square, ast.LtE, 1e76))
    zero = compare(again, ast.Eq, 0.0)
    return choose(inside, split, choose(zero, again, frame.call(round_real, again)))


def inline(operation: Apply, operands: list[Code], frame: Frame) -> Code | None:
    """The operation without a call, if it has such a form."""
    name, type, values = operation.name, operation.type, [operand.node for operand in operands]
    if not isinstance(type, Elementary) or any(argument.type.depth for argument in operation.arguments):
        return None
    pure = not operation.has_effects
    if name in ("AND", "OR") and type == BOOL and pure:
        return Code(ast.BoolOp(ast.And() if name == "AND" else ast.Or(), values))
    if name in ("AND", "OR") and type == BOOL and len(values) > 2:
        return Code(frame.call(all if name == "AND" else any, ast.Tuple(values, ast.Load())))
    if name == "SEL" and pure:
        return of_type(choose(values[0], values[2], values[1]), type)
    if name in ("MOVE", "PLUS"):
        return operands[0]
    if name == "NOT":
        ones = -1 if type.kind is Kind.SIGNED else type.high
        return of_type(negated(values[0]) if type == BOOL else binary(values[0], ast.BitXor, ones), type)
    if name == "MINUS" and type.kind is Kind.REAL:
        return Code(minus(values[0]))
    if name == "ABS":
        size = Code(frame.call(abs, values[0]), 0, max(-operands[0].low, operands[0].high))
        return size if type.kind is Kind.REAL else wrapped(size, type, frame)
    if name == "LIMIT" or name in ("MIN", "MAX"):
        if operation.depth > _INLINE_DEPTH_MAX or len(values) > 3:
            return of_type(frame.call(operation.overload.call, *values), type)
        if name == "LIMIT":
            return of_type(
                _either(_either(values[0], ast.Gt, values[1], frame, True), ast.Gt, values[2], frame), type
            )
        operator = ast.Lt if name == "MAX" else ast.Gt
        return of_type(reduce(lambda a, b: _either(a, operator, b, frame), values), type)
    rule = _BINARY.get(name) if len(operands) == 2 else None
    return rule(operation, type, operands[0], operands[1], frame) if rule else None


def _either(
    left: ast.expr, operator: type[ast.cmpop], right: ast.expr, frame: Frame, takes_left: bool = False
) -> ast.expr:
    """The right operand if the comparison holds, and else the left; or the other way round."""
    (a_first, a), (b_first, b) = frame.twice(left), frame.twice(right)
    return choose(compare(a_first, operator, b_first), *((a, b) if takes_left else (b, a)))


def _comparison(operation: Apply, _type: Elementary, left: Code, right: Code, _frame: Frame) -> Code | None:
    return Code(compare(left.node, _COMPARISONS[operation.name], right.node))


def _bitwise(operation: Apply, type: Elementary, left: Code, right: Code, _frame: Frame) -> Code | None:
    code = of_type(binary(left.node, _OPERATORS[operation.name], right.node), type)
    masks = [operand.high for operand in (left, right) if operand.low >= 0]
    return Code(code.node, 0, min(masks)) if operation.name == "AND" and masks else code


def _real(operation: Apply, type: Elementary, left: Code, right: Code, frame: Frame) -> Code | None:
    if type.kind is not Kind.REAL:
        return None
    return Code(
        rounded(binary(left.node, _OPERATORS[operation.name], right.node), type, operation.depth, frame)
    )


def _shift(operation: Apply, type: Elementary, left: Code, right: Code, frame: Frame) -> Code | None:
    if type == BOOL or not 0 <= right.low <= right.high <= 255:
        return None
    if operation.name == "SHL":
        shifted = Code(
            binary(left.node, ast.LShift, right.node), min(left.low, 0) << 255, left.high << right.high
        )
        return wrapped(shifted._replace(high=max(shifted.high, 0)), type, frame)
    return (
        Code(binary(left.node, ast.RShift, right.node), 0, left.high >> right.low) if left.low >= 0 else None
    )


def _division(operation: Apply, type: Elementary, left: Code, right: Code, frame: Frame) -> Code | None:
    """Python's division is right where neither operand is negative and the divisor is not zero."""
    divisor = operation.arguments[1]
    real = type.kind is Kind.REAL
    if divisor.type.kind is Kind.REAL and (not real or operation.name == "MOD"):
        return None
    operator = ast.Div if real else ast.FloorDiv if operation.name == "DIV" else ast.Mod
    if real and isinstance(divisor, Constant) and divisor.value:
        return Code(rounded(binary(left.node, operator, right.node), type, operation.depth, frame))
    if not real and right.low > 0 and left.low >= 0:
        high = left.high // right.low if operation.name == "DIV" else right.high - 1
        return Code(binary(left.node, operator, right.node), 0, high)
    if operation.has_effects or operation.depth > _INLINE_DEPTH_MAX:
        return None
    (a_first, a), (b_first, b) = (
        (node, node) if isinstance(node, ast.Attribute) else frame.twice(node)
        for node in (left.node, right.node)
    )
    plain = binary(a, operator, b)
    if not real and isinstance(divisor, Constant) and divisor.value > 0:
        return of_type(
            choose(compare(a_first, ast.GtE, 0), plain, minus(binary(minus(a), operator, b))), type
        )
    general = frame.reporting(
        runtime.guarded, operation.place, frame.emitter.reference(operation.overload.call), a, b
    )
    if real:
        plain = rounded(plain, type, operation.depth, frame)
        tests = [compare(a_first, ast.IsNot, None), compare(b_first, ast.NotEq, 0.0)][a is a_first :]
    else:
        tests = [compare(a_first, ast.GtE, 0), compare(b_first, ast.Gt, 0)]
    if len(tests) == 1:
        test = tests[0]
    else:
        test = (
            ast.BoolOp(ast.And(), tests) if real or b is b_first else binary(tests[0], ast.BitAnd, tests[1])
        )
    return of_type(choose(test, plain, general), type)


_BINARY: dict[str, Callable[[Apply, Elementary, Code, Code, Frame], Code | None]] = {
    **dict.fromkeys(_COMPARISONS, _comparison),
    **dict.fromkeys(("AND", "OR", "XOR"), _bitwise),
    **dict.fromkeys(("ADD", "SUB", "MUL"), _real),
    **dict.fromkeys(("SHL", "SHR"), _shift),
    **dict.fromkeys(("DIV", "MOD"), _division),
}
