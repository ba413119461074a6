"""Cuts Structured Text into tokens. Comments and pragmas end here, so nothing in them can become code."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from iec61499.literals.scalars import NAME, NUMBER, QUOTED, TYPED


class Token(NamedTuple):
    """`kind` is a terminal of the grammar, or BAD, whose text is then the cause. Lines count from 0."""

    kind: str
    text: str
    line: int


_PATTERN = re.compile(
    rf"""(?P<SPACE>[\s\ufeff]++|//[^\r\n]*+|\(\*.*?\*\)|/\*.*?\*/|\{{[^}}]*+\}})
    |(?P<UNCLOSED>(?:\(\*|/\*|\{{).*)
    |(?P<LITERAL>{TYPED}|{QUOTED}|{NUMBER})
    |(?P<PREFIX>{NAME}\#(?=\s*+\())
    |(?P<NAME>{NAME}(?:::\*)?)
    |(?P<ESCAPED>\^{NAME})
    |(?P<PART>\.(?:%[XBWDLxbwdl])?[0-9]++|\.%[XBWDLxbwdl](?=\s*+\())
    |(?P<SIGN>:=|=>|<=|>=|<>|\*\*|\.\.|[-+*/<>=&:;,.()\[\]])
    |(?P<BAD>['"].*|.)""",
    re.DOTALL | re.VERBOSE,
)

SIGNS = {
    ":=": "_ASSIGN",
    "=>": "_ARROW",
    "..": "_RANGE",
    ":": "_COLON",
    ";": "_SEMICOLON",
    ",": "_COMMA",
    ".": "_DOT",
    "(": "_OPEN",
    ")": "_CLOSE",
    "[": "_LEFT",
    "]": "_RIGHT",
    "+": "SIGN",
    "-": "SIGN",
    "*": "STAR",
}
_WORDS = {
    "OPERATOR": "AND OR XOR MOD",
    "NOT": "NOT",
    "LITERAL": "TRUE FALSE",
    "JUMP": "EXIT CONTINUE RETURN",
    "UNIT": "ALGORITHM METHOD FUNCTION",
    "END_UNIT": "END_ALGORITHM END_METHOD END_FUNCTION",
    "HEADER": "PACKAGE IMPORT",
    "SECTION": "VAR VAR_TEMP VAR_INPUT VAR_OUTPUT VAR_IN_OUT",
    "QUALIFIER": "CONSTANT RETAIN NON_RETAIN",
}
_MARKS = (
    "IF THEN ELSIF ELSE END_IF CASE OF END_CASE FOR TO BY DO END_FOR "
    "WHILE END_WHILE REPEAT UNTIL END_REPEAT END_VAR ARRAY"
)
KEYWORDS = {
    **{word: kind for kind, words in _WORDS.items() for word in words.split()},
    **{word: f"_{word}" for word in _MARKS.split()},
}


def tokenize(text: str) -> Iterator[Token]:
    line, previous, before = 0, "", ""
    for match in _PATTERN.finditer(text):
        kind, word = str(match.lastgroup), match[0]
        names_unit = previous == "UNIT" and before in ("", "_SEMICOLON", "END_UNIT")  # ALGORITHM AND
        if kind == "NAME" and previous != "_DOT" and not names_unit:
            kind = KEYWORDS.get(word.upper(), kind)
        elif kind == "ESCAPED":  # how 4diac 3 writes a name that is a keyword
            kind, word = "NAME", word[1:]
        elif kind == "SIGN":
            kind = SIGNS.get(word, "OPERATOR")
        elif kind == "UNCLOSED":
            kind, word = "BAD", "this comment is not closed"
        elif kind == "BAD":
            word = "this string is not closed" if word[0] in "'\"" else f"unexpected character {word!r}"
        if kind != "SPACE":
            previous, before = kind, previous
            yield Token(kind, word, line)
        line += match[0].count("\n")
