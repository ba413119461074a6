"""Short ways to write `ast` nodes. An operand that is no node is taken as a constant."""

import ast
import copy
from collections.abc import Sequence

from iec61499.datatypes import Value


def node(operand: Value) -> ast.expr:
    return operand if isinstance(operand, ast.expr) else ast.Constant(operand)


def name(identifier: str) -> ast.Name:
    return ast.Name(identifier, ast.Load())


def binary(left: Value, operator: type[ast.operator], right: Value) -> ast.expr:
    return ast.BinOp(node(left), operator(), node(right))


def plus(value: ast.expr, offset: int) -> ast.expr:
    if isinstance(value, ast.Constant) and isinstance(value.value, int):
        return ast.Constant(value.value + offset)
    return binary(value, ast.Add, offset) if offset else value


def minus(value: ast.expr) -> ast.expr:
    return ast.UnaryOp(ast.USub(), value)


def negated(value: ast.expr) -> ast.expr:
    return ast.UnaryOp(ast.Not(), value)


def compare(left: Value, operator: type[ast.cmpop], right: Value) -> ast.expr:
    return ast.Compare(node(left), [operator()], [node(right)])


def between(low: Value, value: ast.expr, high: Value) -> ast.expr:
    return ast.Compare(node(low), [ast.LtE(), ast.LtE()], [value, node(high)])


def both(left: ast.expr, right: ast.expr) -> ast.expr:
    return ast.BoolOp(ast.And(), [left, right])


def choose(test: ast.expr, then: Value, otherwise: Value) -> ast.expr:
    return ast.IfExp(test, node(then), node(otherwise))


def call(function: ast.expr, *arguments: Value) -> ast.expr:
    return ast.Call(function, [node(argument) for argument in arguments], [])


def item(container: Value, index: Value) -> ast.expr:
    return ast.Subscript(node(container), node(index), ast.Load())


def span(container: ast.expr, start: ast.expr | None, stop: ast.expr | None) -> ast.expr:
    return item(container, ast.Slice(start, stop))


def pack(items: Sequence[ast.expr]) -> ast.expr:
    return ast.Tuple(list(items), ast.Load())


def stored(target: ast.expr) -> ast.expr:
    assert isinstance(target, ast.Name | ast.Attribute | ast.Subscript)
    target = copy.copy(target)
    target.ctx = ast.Store()
    return target


def assign(target: ast.expr, value: Value) -> ast.stmt:
    return ast.Assign([stored(target)], node(value))


def when(test: ast.expr, body: Sequence[ast.stmt], otherwise: Sequence[ast.stmt] = ()) -> ast.stmt:
    return ast.If(test, list(body) or [ast.Pass()], list(otherwise))


def forever(body: Sequence[ast.stmt]) -> ast.stmt:
    return ast.While(ast.Constant(True), list(body), [])
