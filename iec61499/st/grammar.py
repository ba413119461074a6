"""The LALR grammar of Structured Text, and the loop that drives lark through it and recovers from errors.

The tables are built at each start, so the grammar is kept small: an expression is a flat row of operators,
and a body a flat row of declarations, statements and CASE labels. `syntax` and the checker give them shape.

After an error the parser drops back to the nearest place where ERROR may stand, and skips to the end of
that statement or condition. One pass thus finds all mistakes that do not hide each other.
"""

import re
from functools import cache
from typing import Any

from lark import Lark, Token, Tree, UnexpectedToken
from lark.lexer import Lexer

from iec61499.literals.scalars import brief
from iec61499.st import lexer

_GRAMMAR = """
source: (item | unit | header)*
lone_expression: expression
lone_type: type

header: HEADER NAME _SEMICOLON
unit: UNIT NAME result body END_UNIT
result: (_COLON type)?
body: item*
?item: expression (_ASSIGN expression)+ _SEMICOLON -> assign
     | expression _SEMICOLON -> evaluate
     | JUMP _SEMICOLON -> jump
     | _SEMICOLON -> empty
     | spans _COLON -> labels
     | _IF arm (_ELSIF arm)* otherwise _END_IF -> if
     | _CASE head _OF body otherwise _END_CASE -> case
     | _FOR count _DO body _END_FOR -> for
     | _WHILE head _DO body _END_WHILE -> while
     | _REPEAT body _UNTIL head _SEMICOLON? _END_REPEAT -> repeat
     | SECTION QUALIFIER? declaration* _END_VAR -> section
     | ERROR -> error
arm: head _THEN body
otherwise: (_ELSE body)?
?head: expression | ERROR -> error
count: expression _ASSIGN expression _TO expression (_BY expression)? | ERROR -> error

declaration: names _COLON type (_ASSIGN expression)? _SEMICOLON | ERROR -> bad_declaration
names: NAME (_COMMA NAME)*
type: NAME -> named
    | NAME _LEFT expression _RIGHT -> sized
    | NAME _OPEN span _CLOSE -> sized
    | _ARRAY _LEFT spans _RIGHT _OF type -> array_type
spans: span (_COMMA span)*
?span: expression | expression _RANGE expression -> range | STAR

?expression: unary ((OPERATOR | SIGN | STAR) unary)*
?unary: postfix | (SIGN | NOT) unary
?postfix: NAME | LITERAL
        | PREFIX? arguments -> group
        | _LEFT spans? _RIGHT -> array
        | postfix _DOT NAME -> member
        | postfix PART -> part
        | postfix _DOT arguments -> bit
        | postfix _LEFT spans _RIGHT -> index
        | postfix arguments -> call
arguments: _OPEN (argument (_COMMA argument)*)? _CLOSE
?argument: expression | expression _ASSIGN expression -> input | expression _ARROW expression -> output
"""

_OPENERS = frozenset({"_IF", "_CASE", "_FOR", "_WHILE", "_REPEAT", "SECTION"})
# Words that older tools let users take as names, and operators that are also functions.
_SOFT = frozenset({"UNIT", "HEADER", "QUALIFIER", "_ARRAY", "_OF", "_TO", "_BY", "_DO"})
_SPELLINGS = {kind: word for word, kind in (*lexer.KEYWORDS.items(), *lexer.SIGNS.items()) if kind[0] == "_"}
_LIKELY = ("_THEN", "_DO", "_OF", "_TO", "_CLOSE", "_RIGHT", "_SEMICOLON", "_COLON", "_ASSIGN")
_CLOSERS = ("_END_IF", "_END_CASE", "_END_FOR", "_END_WHILE", "_UNTIL", "_END_REPEAT", "_END_VAR", "END_UNIT")
_ENDS = frozenset({*_CLOSERS, "_THEN", "_OF", "_DO", "_ELSIF", "_ELSE", "$END"})
ERRORS_MAX = 50


class _NoLexer(Lexer):
    """Tokens are fed one by one, so lark need not build a lexer."""

    def __init__(self, _configuration: object) -> None:
        pass

    def lex(self, *_: Any) -> Any:
        return iter(())


@cache
def _lark() -> Lark:
    terminals = " ".join(sorted(set(re.findall(r"\b_?[A-Z][A-Z_]+\b", _GRAMMAR))))
    starts = ["source", "lone_expression", "lone_type"]
    return Lark(f"{_GRAMMAR}\n%declare {terminals}", parser="lalr", lexer=_NoLexer, start=starts)


def parse_tokens(tokens: list[lexer.Token], start: str) -> tuple[Tree[Token] | None, list[tuple[int, str]]]:
    """The tree, unless the errors left none, and the line and cause of each error."""
    run = _Run(tokens, start)
    return run.parse(), run.errors


class _Run:
    def __init__(self, tokens: list[lexer.Token], start: str) -> None:
        self.errors: list[tuple[int, str]] = []
        self._tokens = [*tokens, lexer.Token("$END", "", tokens[-1].line if tokens else 0)]
        self._state = _lark().parse_interactive("", start).parser_state
        self._at = 0

    def parse(self) -> Tree[Token] | None:
        quiet_until = -1  # an error just after another one is most likely its echo
        while True:
            token = self._tokens[self._at]
            try:
                tree: Tree[Token] | None = self._state.feed_token(self._next(), token.kind == "$END")
            except UnexpectedToken:
                if self._at > quiet_until or token.kind == "BAD":
                    self.errors.append(self._describe())
                if self._at <= quiet_until and token.kind != "$END":
                    self._at += 1
                if token.kind == "$END" or len(self.errors) >= ERRORS_MAX or not self._recover():
                    return None
                quiet_until = self._at
                continue
            if token.kind == "$END":
                return tree
            self._at += 1

    def _actions(self, state: object = None) -> Any:
        return self._state.parse_conf.states[self._state.position if state is None else state]

    def _next(self) -> Token:
        kind, text, line = self._tokens[self._at]
        if kind in _SOFT or (kind == "OPERATOR" and text.isalpha()):
            following = self._tokens[self._at + 1].kind
            misplaced = kind not in self._actions() and "NAME" in self._actions()
            if kind == "OPERATOR":
                kind = "NAME" if misplaced and following == "_OPEN" else kind
            elif misplaced or following in ("_ASSIGN", "_DOT", "_COLON"):
                kind = "NAME"
        return Token(kind, text, line=line)

    def _describe(self) -> tuple[int, str]:
        kind, text, line = self._tokens[self._at]
        if kind == "BAD":
            return line, text
        found = f"unexpected {brief(text)!r}" if text else "unexpected end of the text"
        wanted = self._wanted()
        if wanted == ";" and self._at:
            before = self._tokens[self._at - 1]
            return before.line, f"expected ; after {brief(before.text)}"
        return line, f"{found}; expected {wanted}" if wanted else found

    def _wanted(self) -> str:
        """The one token that would most likely have continued the text."""
        if self._accepts("LITERAL") and not self._accepts("_IF"):
            return "a value"
        wanted = next(filter(self._accepts, _CLOSERS if self._accepts("_IF") else _LIKELY + _CLOSERS), "")
        return (
            "END_ALGORITHM, END_METHOD or END_FUNCTION"
            if wanted == "END_UNIT"
            else _SPELLINGS.get(wanted, "")
        )

    def _accepts(self, kind: str) -> bool:
        """Whether `kind` could be shifted now. The tables alone say so too often: LALR merges states."""
        stack = list(self._state.state_stack)
        while kind in self._actions(stack[-1]):
            target = self._actions(stack[-1])[kind][1]
            if not hasattr(target, "expansion"):
                return True
            del stack[len(stack) - len(target.expansion) :]
            stack.append(self._actions(stack[-1])[target.origin.name][1])
        return False

    def _recover(self) -> bool:
        state = self._state
        while "ERROR" not in self._actions() or not self._accepts("ERROR"):
            if not state.value_stack:
                return False
            state.state_stack.pop()
            state.value_stack.pop()
        state.feed_token(Token("ERROR", "", line=self._tokens[self._at].line))
        in_head = not self._accepts("_IF") and not self._accepts("_END_VAR")
        while (kind := self._tokens[self._at].kind) not in _ENDS and (in_head or kind not in _OPENERS):
            self._at += 1
            if kind == "_SEMICOLON" and not in_head:
                break
        return True
