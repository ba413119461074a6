"""The syntax tree, and the way from text to it. The parser is loaded when it is first needed."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from iec61499.errors import ModelError, Place, Problem
from iec61499.st.lexer import tokenize

TEXT_LENGTH_MAX = 500_000
NESTING_MAX = 100  # levels of the tree: one for a bracket or an operator, three for an IF

_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(("OR", "XOR", "AND &", "= <>", "< > <= >=", "+ -", "* / MOD", "**"))
    for operator in operators.split()
}


class Node(NamedTuple):
    """`kind` is a rule or a terminal of the grammar; only terminals have `text`. Lines count from 0.

    The kind "row" holds operands with operators of one precedence between them.
    """

    kind: str
    children: tuple["Node", ...] = ()
    text: str = ""
    line: int = 0


@dataclass
class Findings:
    """Gathers the problems of one text, which begins at `place`."""

    place: Place
    problems: list[Problem] = field(default_factory=list)

    def at(self, line: int) -> Place:
        return Place(self.place.path, None if self.place.line is None else self.place.line + line)

    def add(self, line: int, message: str) -> None:
        self.problems.append(Problem(message, self.at(line)))

    def raise_any(self) -> None:
        if self.problems:
            raise ModelError(*sorted(self.problems, key=lambda p: (p.place.path, p.place.line or 0)))


class Mistake(Exception):
    """What is wrong with the piece of text being read or checked."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def parse(text: str, start: str, findings: Findings) -> Node | None:
    """The tree, with "error" nodes where statements were wrong; None if too little of it could be read."""
    if len(text) > TEXT_LENGTH_MAX:
        findings.add(0, f"the text has {len(text):,} characters; the limit is {TEXT_LENGTH_MAX:,}")
        return None
    from iec61499.st.grammar import parse_tokens

    tree, errors = parse_tokens(list(tokenize(text)), start)
    for line, message in errors:
        findings.add(line, message)
    try:
        return None if tree is None else _node(tree, 0)
    except Mistake as mistake:
        if mistake.args[0]:
            findings.add(mistake.line or 0, str(mistake))
        return None


def _node(tree: Any, depth: int) -> Node:
    if isinstance(tree, str):
        token: Any = tree
        return Node(token.type, (), str(token), token.line)
    if depth > NESTING_MAX:
        message = f"the text is nested more than {NESTING_MAX} levels deep; split it into steps or methods"
        raise Mistake(message, _line(tree))
    if tree.data == "bad_declaration":
        raise Mistake("")  # every use of its variables would be reported as well
    if tree.data == "expression":
        return _row(tree.children, depth)
    children = tuple([_node(child, depth + 1) for child in tree.children])
    lines = (child.line for child in children if child.text or child.children)
    return Node(str(tree.data), children, "", next(lines, 0))


def _line(tree: Any) -> int:
    while not isinstance(tree, str) and tree.children:
        tree = tree.children[0]
    return getattr(tree, "line", 0)


def _row(items: list[Any], depth: int) -> Node:
    """Split a flat row of operands and operators at those that bind least."""
    if len(items) == 1:
        return _node(items[0], depth)
    levels = [_PRECEDENCE[operator.upper()] for operator in items[1::2]]
    least = min(levels)
    children, start = [], 0
    for position, level in enumerate(levels):
        if level == least:
            at = 2 * position + 1
            children += [_row(items[start:at], depth + 1), _node(items[at], depth)]
            start = at + 1
    children.append(_row(items[start:], depth + 1))
    return Node("row", tuple(children), "", children[0].line)
