"""The names and the statements of the Python function being written."""

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from iec61499.datatypes import Value
from iec61499.errors import Place
from iec61499.st.emit import nodes
from iec61499.st.tree import Expression, Symbol

if TYPE_CHECKING:
    from iec61499.st.emit.emitter import Emitter


@dataclass(frozen=True, slots=True)
class Environment:
    """What the caller decides. `variable` gives the name, attribute or item that stores a block's variable.

    `report` evaluates to a function that takes the message of a fault, and `now` to the logical time.
    """

    variable: Callable[[str], ast.expr]
    report: ast.expr
    now: ast.expr


class Frame:
    """`passes` is the watchdog's count, `budget` the list that holds it for calls, `depth` the call's."""

    def __init__(
        self,
        emitter: "Emitter",
        environment: Environment,
        passes: ast.expr,
        budget: ast.expr,
        depth: ast.expr,
    ) -> None:
        self.emitter = emitter
        self.environment = environment
        self.passes, self.budget, self.depth = passes, budget, depth
        self.lines: list[ast.stmt] = []
        self.storage: dict[Expression, ast.expr] = {}
        self.ranges: dict[Expression, tuple[int, int]] = {}  # of loop counters
        self.thawed: set[Expression] = set()  # arrays that are lists for now
        self._numbers = count()

    def temporary(self) -> ast.Name:
        return nodes.name(f"_st{next(self._numbers)}")

    def load(self, symbol: Symbol) -> ast.expr:
        if symbol not in self.storage:
            if symbol.stored:
                return self.environment.variable(symbol.name)
            self.storage[symbol] = self.temporary()
        return self.storage[symbol]

    def keep(self, value: ast.expr) -> ast.expr:
        """Evaluate `value` now, in a statement, for use later."""
        if isinstance(value, ast.Constant):
            return value
        self.lines.append(nodes.assign(kept := self.temporary(), value))
        return kept

    def hold(self, value: ast.expr) -> ast.expr:
        """Like `keep`, where nothing changes a variable before the use."""
        return value if isinstance(value, ast.Name) else self.keep(value)

    def twice(self, value: ast.expr) -> tuple[ast.expr, ast.expr]:
        """`value` for its first evaluation inside an expression, and for the later ones."""
        if isinstance(value, ast.Constant | ast.Name):
            return value, value
        again = self.temporary()
        return ast.NamedExpr(ast.Name(again.id, ast.Store()), value), again

    def call(self, function: Callable[..., Value], *arguments: Value) -> ast.expr:
        return nodes.call(self.emitter.reference(function), *arguments)

    def reporting(self, function: Callable[..., Value], place: Place, *arguments: Value) -> ast.expr:
        return self.call(function, self.environment.report, where(place), *arguments)

    @contextmanager
    def block(self) -> Iterator[list[ast.stmt]]:
        """Gather what is written meanwhile in a list of its own."""
        outer, self.lines = self.lines, []
        yield self.lines
        self.lines = outer


def where(place: Place) -> str:
    return f"{place}: " if str(place) else ""
