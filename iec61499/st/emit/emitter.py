"""Writes routines, and the functions and methods that they call."""

import ast
import copy
from dataclasses import replace
from typing import Any

from iec61499.datatypes import Elementary
from iec61499.st import runtime
from iec61499.st.emit import flow, values
from iec61499.st.emit.arithmetic import WHOLE
from iec61499.st.emit.frame import Environment, Frame, where
from iec61499.st.emit.nodes import assign, compare, item, name, when
from iec61499.st.tree import (
    Apply,
    Assign,
    Constant,
    Evaluate,
    Expression,
    Loop,
    Procedure,
    Routine,
    Symbol,
    walk,
    written,
)

_HIDDEN = ("_st_budget", "_st_depth", "_st_report", "_st_now")  # the first parameters of every procedure


class Emitter:
    """Writes the code of one Python module, which must be run with `globals`. Its names begin with `_st`."""

    def __init__(self) -> None:
        self.globals: dict[str, Any] = {}
        self._references: dict[int, str] = {}
        self._procedures: dict[Procedure, str] = {}

    def statements(
        self, routine: Routine, environment: Environment, given: Routine | None = None
    ) -> list[ast.stmt]:
        """An algorithm, to stand anywhere in a function. It raises nothing but WatchdogError.

        `given` is a guard that has just held. It may spare a first assignment the test for overflow.
        """
        budget = name(_HIDDEN[0])
        passes = item(budget, 0) if routine.procedures else name("_st_passes")
        frame = Frame(self, environment, passes, budget, ast.Constant(0))
        self._define_functions(routine, environment)
        frame.lines += [self._definition(p, environment) for p in routine.procedures if p.is_method]
        if routine.procedures:
            frame.lines.append(assign(budget, _full_budget()))
        elif any(isinstance(part, Loop) for part in routine.items):
            frame.lines.append(assign(passes, runtime.PASSES_MAX))
        body = routine.body
        if given and body and isinstance(body[0], Assign) and not routine.procedures:
            frame.ranges |= _ranges(given, body[0])
            flow.Flow(frame).write(body[:1])
            frame.ranges, body = {}, body[1:]
        flow.Flow(frame).write_whole(body)
        return frame.lines or [ast.Pass()]

    def expression(self, routine: Routine, environment: Environment) -> ast.expr:
        """A guard."""
        (guard,) = routine.body
        assert isinstance(guard, Evaluate)
        self._define_functions(routine, environment)
        frame = Frame(self, environment, ast.Constant(0), _full_budget(), ast.Constant(0))
        return values.emit(guard.value, frame).node

    def reference(self, value: object) -> ast.expr:
        """The name under which generated code finds a Python object."""
        identifier = self._references.setdefault(id(value), f"_st_object{len(self._references)}")
        self.globals[identifier] = value
        return name(identifier)

    def procedure(self, procedure: Procedure) -> ast.Name:
        return name(self._procedures.setdefault(procedure, f"_st_procedure{len(self._procedures)}"))

    def _define_functions(self, routine: Routine, environment: Environment) -> None:
        """Functions see no block, so each is compiled once, into `globals`."""
        new = [p for p in routine.procedures if not p.is_method and self.procedure(p).id not in self.globals]
        if new:
            module = ast.Module([self._definition(procedure, environment) for procedure in new], [])
            exec(compile(ast.fix_missing_locations(module), "<structured text>", "exec"), self.globals)

    def _definition(self, procedure: Procedure, outer: Environment) -> ast.stmt:
        budget, depth, report, now = map(name, _HIDDEN)
        frame = Frame(self, replace(outer, report=report, now=now), item(budget, 0), budget, depth)
        parameters = [frame.temporary() for _ in procedure.parameters]
        frame.storage.update(zip(procedure.parameters, parameters, strict=True))
        items = list(walk(procedure.body))
        homes = [outer.variable(s.name) for s in written(items) if isinstance(s, Symbol) and s.stored]
        if shared := sorted(home.id for home in homes if isinstance(home, ast.Name)):
            frame.lines.append(ast.Nonlocal(shared))
        too_deep = ast.Expr(frame.call(runtime.too_deep, where(procedure.place)))
        frame.lines.append(when(compare(depth, ast.Gt, runtime.CALL_DEPTH_MAX), [too_deep]))
        flow.charge(frame, flow.weight(items, set()), procedure.place)
        flow.Flow(frame).write_whole(procedure.body)
        frame.lines.append(ast.Return(values.emit(procedure.result, frame).node))
        definition = copy.deepcopy(_EMPTY_FUNCTION)
        assert isinstance(definition, ast.FunctionDef)
        definition.name, definition.body = self.procedure(procedure).id, frame.lines
        definition.args.args = [ast.arg(identifier) for identifier in (*_HIDDEN, *(p.id for p in parameters))]
        return definition


_EMPTY_FUNCTION = ast.parse("def _(): pass").body[0]  # its fields differ between versions of Python


def _ranges(guard: Routine, assignment: Assign) -> dict[Expression, tuple[int, int]]:
    """What a guard such as `CV < 100` says of the variables that an assignment reads."""
    match guard.body:
        case [
            Evaluate(
                Apply(
                    name="LT" | "GT" as test,
                    arguments=[Symbol(Elementary() as type) as known, Constant() as limit],
                )
            )
        ] if (
            type.kind in WHOLE and not assignment.value.has_effects and isinstance(assignment.target, Symbol)
        ):
            low, high = (type.low, limit.value - 1) if test == "LT" else (limit.value + 1, type.high)
            uses = (item for item in walk([assignment.value]) if isinstance(item, Symbol) and item.stored)
            span = (max(low, type.low), min(high, type.high))
            return {symbol: span for symbol in uses if symbol.name == known.name and span[0] <= span[1]}
    return {}


def _full_budget() -> ast.expr:
    return ast.List([ast.Constant(runtime.PASSES_MAX)], ast.Load())
