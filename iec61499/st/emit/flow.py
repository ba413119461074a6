"""Writes statements: branches, loops and jumps, and the watchdog's count."""

import ast
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeGuard

from iec61499.conversions import INTEGERS
from iec61499.datatypes import ArrayType, Elementary, Kind
from iec61499.errors import Place
from iec61499.st import runtime, tree
from iec61499.st.emit import values
from iec61499.st.emit.arithmetic import Code, wrapped
from iec61499.st.emit.frame import Frame, where
from iec61499.st.emit.nodes import (
    assign,
    between,
    binary,
    choose,
    compare,
    forever,
    negated,
    plus,
    stored,
    when,
)

_ARMS_NESTED_MAX = 6  # Python nests each `elif` in the one before, and compiles only so deep
_THAW_LENGTH_MIN = 16

_Arm = tuple[Callable[[], ast.expr], tree.Body]


def weight(items: Sequence[tree.Item], thawed: set[tree.Expression]) -> int:
    """How many passes one run through `items` counts as: more if they are many, or copy large values."""
    copied = 0
    for item in items:
        if isinstance(item, tree.Assign):
            target = item.target
            while isinstance(target, tree.Element | tree.Field):
                target = target.base
                copied += 0 if target in thawed else _length(target)
        elif isinstance(item, tree.Apply | tree.Convert):
            copied += sum(200 * part.type.size for part in item.parts if _is_composite(part))
            copied += 2000 * (item.type.kind is Kind.STRING)
    return 1 + len(items) // 50 + copied // 200


def _is_composite(item: tree.Item) -> TypeGuard[tree.Expression]:
    return isinstance(item, tree.Expression) and item.type.depth > 0


def _length(value: tree.Expression) -> int:
    return (value.type.length or 0) if isinstance(value.type, ArrayType) else 0


def charge(frame: Frame, passes: int | ast.expr, place: Place) -> None:
    frame.lines.append(assign(frame.passes, binary(frame.passes, ast.Sub, passes)))
    frame.lines.append(
        when(compare(frame.passes, ast.Lt, 0), [ast.Expr(frame.call(runtime.overrun, where(place)))])
    )


def _jumps(items: Sequence[tree.Item], *keywords: str) -> bool:
    return any(isinstance(item, tree.Jump) and item.keyword in keywords for item in items)


def _calls_method(items: Sequence[tree.Item]) -> bool:
    return any(isinstance(item, tree.Call) and item.procedure.is_method for item in items)


class Flow:
    """RETURN becomes `break` out of a loop that runs once, so that the code can stand inside any function."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._returning: ast.expr | None = None
        self._endings: list[Callable[[], None]] = []  # for each open loop, what ends a pass

    def write_whole(self, body: tree.Body) -> None:
        frame, items = self._frame, list(tree.walk(body))
        if not _jumps(items, "RETURN"):
            self.write(body)
            return
        if any(isinstance(item, tree.Loop) for item in items):
            self._returning = frame.temporary()
            frame.lines.append(assign(self._returning, False))
        once = forever([*self._block(body), ast.Break()])
        frame.lines.append(once)

    def write(self, body: tree.Body) -> None:
        frame = self._frame
        for statement in body:
            match statement:
                case tree.Assign():
                    values.emit_assignment(statement.target, statement.value, frame)
                case tree.Evaluate():
                    value = self._value(statement.value)
                    frame.lines += [] if isinstance(value, ast.Constant) else [ast.Expr(value)]
                case tree.If():
                    arms = [(partial(self._value, arm.condition), arm.body) for arm in statement.arms]
                    self._arms(arms, statement.otherwise)
                case tree.Case():
                    self._case(statement)
                case tree.Loop():
                    self._loop(statement)
                case tree.Jump(keyword="CONTINUE"):
                    self._endings[-1]()
                    frame.lines.append(ast.Continue())
                case tree.Jump(keyword=keyword):
                    if keyword == "RETURN" and self._endings and self._returning:
                        frame.lines.append(assign(self._returning, True))
                    frame.lines.append(ast.Break())

    def _value(self, expression: tree.Expression) -> ast.expr:
        return values.emit(expression, self._frame).node

    def _block(self, body: tree.Body) -> list[ast.stmt]:
        with self._frame.block() as lines:
            self.write(body)
        return lines

    def _arms(self, arms: Sequence[_Arm], otherwise: tree.Body) -> None:
        """A long row of arms is cut into short ones, each of which runs only if none before it was taken."""
        frame, outer = self._frame, self._frame.lines
        undecided = frame.temporary() if len(arms) > _ARMS_NESTED_MAX else None
        for at, (condition, body) in enumerate(arms):
            if undecided and at % _ARMS_NESTED_MAX == 0:
                if at:
                    frame.lines.append(assign(undecided, True))
                    outer.append(rest := ast.If(undecided, [], []))
                    frame.lines = rest.body
                frame.lines.append(assign(undecided, False))
            test = condition()
            branch = ast.If(test, self._block(body) or [ast.Pass()], [])
            frame.lines.append(branch)
            frame.lines = branch.orelse
        self.write(otherwise)
        frame.lines = outer

    def _case(self, case: tree.Case) -> None:
        frame = self._frame
        selector = frame.hold(self._value(case.selector))
        spans = [span for branch in case.branches for span in branch.spans]
        whole = case.selector.type.kind in INTEGERS
        listable = all(low == high or (whole and high - low < 64) for low, high in spans)
        if len(case.branches) <= _ARMS_NESTED_MAX or not listable or case.selector.type.kind is Kind.REAL:
            self._arms([(partial(_matches, selector, b), b.body) for b in case.branches], case.otherwise)
            return
        table: dict[object, int] = {}
        for number, branch in enumerate(case.branches):
            for low, high in branch.spans:
                for label in range(low, high + 1) if whole else (low,):
                    table.setdefault(label, number)
        bodies = [*(branch.body for branch in case.branches), case.otherwise]
        self._search(frame.keep(frame.call(table.get, selector, len(bodies) - 1)), bodies, 0)

    def _search(self, number: ast.expr, bodies: Sequence[tree.Body], first: int) -> None:
        if len(bodies) == 1:
            self.write(bodies[0])
            return
        half = len(bodies) // 2
        with self._frame.block() as lower:
            self._search(number, bodies[:half], first)
        with self._frame.block() as upper:
            self._search(number, bodies[half:], first + half)
        self._frame.lines.append(when(compare(number, ast.Lt, first + half), lower, upper))

    def _loop(self, loop: tree.Loop) -> None:
        frame, items = self._frame, list(tree.walk([loop]))
        with self._thawed(items):
            passes = weight(items, frame.thawed)
            if isinstance(loop, tree.For):
                self._for(loop, passes)
            elif isinstance(loop, tree.While):
                with self._passes(loop, passes, lambda: None) as lines:
                    self._leave_if(negated(self._value(loop.condition)))
                frame.lines.append(forever(lines))
            elif isinstance(loop, tree.Repeat):
                with self._passes(loop, passes, lambda: self._leave_if(self._value(loop.until))) as lines:
                    pass
                frame.lines.append(forever(lines))
        if self._returning and _jumps(items, "RETURN"):
            self._leave_if(self._returning)

    def _leave_if(self, test: ast.expr) -> None:
        self._frame.lines.append(when(test, [ast.Break()]))

    @contextmanager
    def _passes(self, loop: tree.Loop, passes: int, ending: Callable[[], None]) -> Iterator[list[ast.stmt]]:
        """The statements of one pass. Those that the caller writes come first."""
        with self._frame.block() as lines:
            yield lines
            if passes:
                charge(self._frame, passes, loop.place)
            self._endings.append(ending)
            self.write(loop.body)
            self._endings.pop()()

    @contextmanager
    def _thawed(self, items: Sequence[tree.Item]) -> Iterator[None]:
        """An array that a loop only uses by index is a list meanwhile, so that no assignment copies it."""
        frame, arrays = self._frame, list[tree.Symbol]()
        if not self._endings and not _calls_method(items):
            uses, written = Counter(items), tree.written(items)
            uses.subtract(item.base for item in items if isinstance(item, tree.Element))
            symbols = (item for item in uses if isinstance(item, tree.Symbol) and item in written)
            arrays = [
                symbol for symbol in symbols if not uses[symbol] and _length(symbol) >= _THAW_LENGTH_MIN
            ]
        homes = [frame.load(array) for array in arrays]
        for array, home in zip(arrays, homes, strict=True):
            frame.storage[array] = frame.keep(frame.call(list, home))
        frame.thawed.update(arrays)
        yield
        frame.thawed.difference_update(arrays)
        for array, home in zip(arrays, homes, strict=True):
            frame.lines.append(assign(home, frame.call(tuple, frame.storage[array])))
            frame.storage[array] = home

    def _for(self, loop: tree.For, passes: int) -> None:
        """The bounds are evaluated once. The loop ends also where the counter's next value would wrap."""
        frame, items = self._frame, list(tree.walk(loop.body))
        start, end, step = (self._kept(part) for part in (loop.start, loop.end, loop.step))
        type, counter = loop.counter.type, frame.load(loop.counter)
        assert isinstance(type, Elementary)
        if (
            step.low == step.high != 0
            and loop.counter not in tree.written(items)
            and not _calls_method(items)
        ):
            self._counted(loop, start, end, step.low, passes, _jumps(items, "EXIT", "RETURN"))
            return
        frame.lines.append(assign(position := frame.temporary(), start.node))
        upwards, downwards = compare(position, ast.LtE, end.node), compare(position, ast.GtE, end.node)

        def advance() -> None:
            frame.lines.append(assign(position, binary(counter, ast.Add, step.node)))

        with self._passes(loop, passes, advance) as lines:
            lines.append(assign(counter, position))
        test = choose(compare(step.node, ast.GtE, 0), upwards, downwards)
        last = wrapped(
            Code(position, type.low + min(step.low, 0), type.high + max(step.high, 0)), type, frame
        )
        frame.lines.append(ast.While(test, lines, [assign(counter, last.node)]))

    def _kept(self, expression: tree.Expression) -> Code:
        code = values.emit(expression, self._frame)
        return code._replace(node=self._frame.keep(code.node))

    def _counted(
        self, loop: tree.For, start: Code, end: Code, step: int, passes: int, may_leave: bool
    ) -> None:
        """A loop whose passes are known when it begins. The watchdog counts them all at once, if all run."""
        frame, type, counter = self._frame, loop.counter.type, self._frame.load(loop.counter)
        assert isinstance(type, Elementary)
        if start.low == start.high and end.low == end.high:
            count: ast.expr = ast.Constant(max((end.low - start.low) // step + 1, 0))
        else:
            steps = plus(binary(binary(end.node, ast.Sub, start.node), ast.FloorDiv, step), 1)
            count = frame.keep(frame.call(max, steps, 0))
        if not may_leave:
            charge(frame, binary(count, ast.Mult, passes), loop.place)
        stop = binary(start.node, ast.Add, binary(count, ast.Mult, step))
        frame.storage[loop.counter] = position = frame.temporary()
        frame.ranges[loop.counter] = (start.low, end.high) if step > 0 else (end.low, start.high)
        with self._passes(loop, passes if may_leave else 0, lambda: None) as lines:
            lines += [assign(counter, position)] if may_leave else []
        frame.storage[loop.counter] = counter
        del frame.ranges[loop.counter]
        reach = (min(start.low, end.low + step), max(start.high, end.high + step))
        last = assign(counter, wrapped(Code(stop, *reach), type, frame).node)
        frame.lines.append(
            ast.For(
                stored(position), frame.call(range, start.node, stop, step), lines or [ast.Pass()], [last]
            )
        )


def _matches(selector: ast.expr, branch: tree.Branch) -> ast.expr:
    tests = [
        compare(selector, ast.Eq, low) if low == high else between(low, selector, high)
        for low, high in branch.spans
    ]
    return tests[0] if len(tests) == 1 else ast.BoolOp(ast.Or(), tests)
