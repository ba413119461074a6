"""What one input event of one type does, as a tree of decisions whose source can stand in line.

The text holds only slot names and numbers. Whatever else an algorithm mentions, and any long algorithm, is
a global whose name begins with `GLOBAL`.
"""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from iec61499.compiler.chart import Chart, Transition
from iec61499.compiler.ecc import define, environment
from iec61499.network import BlockType, Event
from iec61499.runtime.layout import ECC_STATE, Layout
from iec61499.st import Emitter, Routine
from iec61499.st.tree import Loop

GLOBAL = "_own_"

_INLINE_ITEMS_MAX = 40  # of a typed tree; beside a longer algorithm, a call costs little
_PATHS_MAX = 40
_LINES_MAX = 160
_DEPTH_MAX = 8


@dataclass(slots=True)
class Branch:
    """Run `lines`, then the first of `choices` whose test holds; the last has no test.

    With no choices the event has been handled, and `outcome` numbers the events that were emitted on the way.
    """

    lines: list[str]
    choices: list[tuple[str | None, "Branch"]] = field(default_factory=list)
    outcome: int = 0


@dataclass(frozen=True, slots=True)
class Body:
    root: Branch
    outcomes: Sequence[tuple[str, ...]]
    globals: dict[str, Any]


_bodies: WeakKeyDictionary[type, dict[str, Body | None]] = WeakKeyDictionary()


def body_of(type: BlockType, event: str) -> Body | None:
    """None if the handler has to be called: it is Python, or its ECC loops or has too many paths."""
    implementation = type.implementation
    if implementation is None or (chart := implementation._layout.chart) is None:
        return None
    known = _bodies.setdefault(implementation, {})
    if event not in known:
        try:
            known[event] = _Writer(chart, implementation._layout).body(event)
        except _TooLarge:
            known[event] = None
    return known[event]


def latch_line(layout: Layout, pin: str) -> str:
    return f"self.{layout.latches[pin]}.value = self.{layout.attributes[pin]}"


class _TooLarge(Exception):
    pass


class _Writer(ast.NodeTransformer):
    def __init__(self, chart: Chart, layout: Layout) -> None:
        self._chart = chart
        self._layout = layout
        self._emitter = Emitter()
        self._environment = environment(layout.attributes)
        self._globals: dict[str, Any] = {}
        self._texts: dict[tuple[Routine, Routine | None], list[str]] = {}
        self._outcomes: dict[tuple[str, ...], int] = {}
        self._paths = self._lines = 0

    def body(self, event: str) -> Body:
        chart = self._chart
        if chart.entry is not None:
            lines, emitted = self._actions(chart.entry[event]) if event in chart.entry else ([], ())
            root = self._end(lines, emitted)
        else:
            resting = chart.resting
            choices: list[tuple[str | None, Branch]] = [
                (f"self.{ECC_STATE} == {index:d}", self._choose([], transitions, (index,), ()))
                for index in resting
                if (transitions := chart.states[index].choices(event))
            ]
            last = choices.pop()[1] if len(choices) == len(resting) else self._end([], ())
            root = Branch([], [*choices, (None, last)])
        return Body(root, list(self._outcomes), self._globals)

    def _choose(
        self,
        lines: list[str],
        transitions: Sequence[Transition],
        path: tuple[int, ...],
        emitted: tuple[str, ...],
    ) -> Branch:
        """`path` holds the state in which the block rested, and those entered since."""
        branch = Branch(lines)
        for transition in transitions:
            index = transition.destination
            if index in path[1:] or len(path) > _DEPTH_MAX:
                raise _TooLarge
            test = self._guard(transition.guard) if transition.guard else None
            actions, events = self._actions(index, transition.guard)
            onward = self._chart.states[index].choices(None)
            branch.choices.append((test, self._choose(actions, onward, (*path, index), emitted + events)))
            if test is None:
                return branch
        rest = [f"self.{ECC_STATE} = {path[-1]:d}"] if path[-1] != path[0] else []
        branch.choices.append((None, self._end(rest, emitted)))
        return branch

    def _end(self, lines: list[str], emitted: tuple[str, ...]) -> Branch:
        self._paths += 1
        if self._paths > _PATHS_MAX or self._lines > _LINES_MAX:
            raise _TooLarge
        return Branch(lines, outcome=self._outcomes.setdefault(emitted, len(self._outcomes)))

    def _actions(self, index: int, given: Routine | None = None) -> tuple[list[str], tuple[str, ...]]:
        layout, lines, emitted = self._layout, list[str](), []
        for action in self._chart.states[index].actions:
            if isinstance(action, Event):
                lines += [latch_line(layout, pin) for pin in action.with_]
                emitted.append(action.name)
            else:
                lines += self._algorithm(action, given)
                given = None
        self._lines += len(lines)
        return lines, tuple(emitted)

    def _algorithm(self, routine: Routine, given: Routine | None) -> list[str]:
        if (key := (routine, given)) not in self._texts:
            self._texts[key] = self._text(
                routine, self._emitter.statements(routine, self._environment, given)
            )
        return self._texts[key]

    def _guard(self, routine: Routine) -> str:
        if (key := (routine, None)) not in self._texts:
            test = self._emitter.expression(routine, self._environment)
            self._texts[key] = self._text(routine, [ast.Return(test)])
        return f"({self._texts[key][0].removeprefix('return ')})"

    def _text(self, routine: Routine, statements: list[ast.stmt]) -> list[str]:
        items = routine.items
        if routine.procedures or len(items) > _INLINE_ITEMS_MAX or any(isinstance(i, Loop) for i in items):
            namespace = self._emitter.globals
            module = ast.Module([define("routine", "self", statements)], [])
            exec(compile(ast.fix_missing_locations(module), "<structured text>", "exec"), namespace)
            return [f"{self._global(namespace['routine']).id}(self)"]
        module = self.visit(ast.Module(statements, []))
        return ast.unparse(ast.fix_missing_locations(module)).splitlines()

    def _global(self, value: object) -> ast.Name:
        self._globals[name := f"{GLOBAL}{len(self._globals)}"] = value
        return ast.Name(name, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._global(self._emitter.globals[node.id]) if node.id in self._emitter.globals else node

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        value = node.value
        is_plain = (
            value is None or isinstance(value, int) or (isinstance(value, float) and value - value == 0)
        )
        return node if is_plain else self._global(value)
