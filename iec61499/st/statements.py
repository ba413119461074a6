"""Checks statements: from syntax to the typed tree."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise

from iec61499.conversions import INTEGERS
from iec61499.datatypes import BOOL, DINT, DataType, Elementary, Kind, Value
from iec61499.errors import Place
from iec61499.st.context import Context
from iec61499.st.expressions import check, check_as, check_integer, check_target
from iec61499.st.operations import assignment, is_unknown, operate, unknown
from iec61499.st.syntax import Mistake, Node
from iec61499.st.tree import (
    Arm,
    Assign,
    Body,
    Branch,
    Case,
    Constant,
    Evaluate,
    Expression,
    For,
    If,
    Jump,
    Repeat,
    Statement,
    Symbol,
    While,
    root_of,
)

LOOP_NESTING_MAX = 12  # CPython compiles at most 20 nested loops, and the engine needs some

_Span = tuple[Expression, Expression]


def check_body(nodes: Iterable[Node], context: Context) -> Body:
    statements = [
        context.attempt(node, partial(_statement, node, context), None) for node in _unchained(nodes)
    ]
    return tuple(statement for statement in statements if statement is not None)


def _unchained(nodes: Iterable[Node]) -> Iterator[Node]:
    """`a := b := c` is `b := c; a := b`."""
    for node in nodes:
        if node.kind == "assign":
            yield from (node._replace(children=pair) for pair in reversed(list(pairwise(node.children))))
        else:
            yield node


def _statement(node: Node, context: Context) -> Statement | None:
    parts = node.children
    match node.kind:
        case "assign":
            target = check_target(parts[0], context)
            value, generic = check(parts[1], context, target.type), root_of(target).from_generic
            failed = Assign(target, unknown())
            return context.attempt(parts[1], lambda: assignment(target, value, generic), failed)
        case "evaluate" if parts[0].kind == "call":
            return Evaluate(check(parts[0], context))
        case "evaluate":
            compares = parts[0].kind == "row" and any(child.text == "=" for child in parts[0].children)
            raise Mistake(f"this is no statement{'; assign with :=' * compares}")
        case "jump":
            keyword = parts[0].text.upper()
            if keyword != "RETURN" and not context.loops:
                raise Mistake(f"{keyword} stands outside any loop")
            return Jump(keyword)
        case "if":
            arms = [
                Arm(check_as(condition, context, BOOL), check_body(body.children, context))
                for condition, body in (arm.children for arm in parts[:-1])
            ]
            return If(tuple(arms), _otherwise(parts[-1], context))
        case "case":
            return _case(node, context)
        case "for":
            return _for(node, context)
        case "while":
            condition = check_as(parts[0], context, BOOL)
            return While(context.findings.at(node.line), _loop_body(parts[1], context), condition)
        case "repeat":
            body = _loop_body(parts[0], context)
            return Repeat(context.findings.at(parts[1].line), body, check_as(parts[1], context, BOOL))
        case "labels":
            raise Mistake("a label stands outside any CASE; assign with :=")
        case "section":
            raise Mistake("declare variables before the statements, not inside one")
    return None


def _otherwise(node: Node, context: Context) -> Body:
    return check_body(node.children[0].children, context) if node.children else ()


def _loop_body(node: Node, context: Context) -> Body:
    if context.loops >= LOOP_NESTING_MAX:
        raise Mistake(
            f"loops are nested more than {LOOP_NESTING_MAX} deep; move the inner ones into a method"
        )
    context.loops += 1
    body = check_body(node.children, context)
    context.loops -= 1
    return body


def _for(node: Node, context: Context) -> Statement | None:
    head, body = node.children[0], _loop_body(node.children[1], context)
    if head.kind == "error":
        return None
    counter = check_target(head.children[0], context)
    start, end = (check_as(child, context, counter.type) for child in head.children[1:3])
    step = check_integer(head.children[3], context) if len(head.children) > 3 else Constant(DINT, 1)
    if is_unknown(counter, start, end, step):
        return None
    if not isinstance(counter, Symbol) or counter.type.kind not in INTEGERS:
        raise Mistake("the counter of a FOR loop must be a plain integer variable")
    return For(context.findings.at(node.line), body, counter, start, end, step)


def _case(node: Node, context: Context) -> Statement | None:
    head, body, otherwise = node.children
    selector = check(head, context)
    if selector.type.depth:
        raise Mistake(f"CASE cannot select by {selector.type}")
    groups: list[tuple[Node, list[Node]]] = []
    for item in body.children:
        if item.kind == "labels":
            groups.append((item.children[0], []))
        elif groups:
            groups[-1][1].append(item)
        elif item.kind not in ("empty", "error"):
            context.findings.add(item.line, "expected a label, such as 1:, before this statement")
    branches = [
        ([_span(label, selector.type, context) for label in labels.children], check_body(items, context))
        for labels, items in groups
    ]
    rest = _otherwise(otherwise, context)
    ends = [end for spans, _ in branches for span in spans for end in span]
    if is_unknown(selector, *ends):
        return None
    if all(isinstance(end, Constant) for end in ends):
        return Case(
            selector, tuple(Branch(tuple(map(_values, spans)), body) for spans, body in branches), rest
        )
    if any(each.has_effects for each in (selector, *ends)):
        raise Mistake("a CASE with variables as labels cannot call a method; put its result into a variable")
    place = context.findings.at(node.line)
    return If(tuple(Arm(_matches(selector, spans, place), body) for spans, body in branches), rest)


def _span(node: Node, type: DataType, context: Context) -> _Span:
    if type.kind is Kind.GENERIC:
        return unknown(), unknown()
    if node.kind != "range":
        value = check_as(node, context, type)
        return value, value
    low, high = (check_as(child, context, type) for child in node.children)
    if not isinstance(type, Elementary):
        context.findings.add(node.line, f"the values of {type} have no order; list them with commas")
        return unknown(), unknown()
    if isinstance(low, Constant) and isinstance(high, Constant) and low.value > high.value:
        message = f"the range {low.value}..{high.value} is empty; write the lower bound first"
        context.findings.add(node.line, message)
    return low, high


def _values(span: _Span) -> tuple[Value, Value]:
    low, high = span
    assert isinstance(low, Constant) and isinstance(high, Constant)
    return low.value, high.value


def _matches(selector: Expression, spans: Sequence[_Span], place: Place) -> Expression:
    tests = [
        operate("EQ", [selector, low], BOOL, place)
        if low is high
        else operate("LE", [low, selector, high], BOOL, place)
        for low, high in spans
    ]
    return operate("OR", tests, BOOL, place) if tests[1:] else tests[0]
