"""Emits a chart as Python: one function for each input event.

A handler samples, picks the first transition that holds, and runs the states that follow in line, so the
usual event costs one call and no loop. Where eventless transitions form a cycle, or the copies would grow
large, it goes on in `run`: a loop that holds each state once, under the watchdog's count.
"""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from iec61499.block import Block
from iec61499.compiler.chart import Chart, Transition
from iec61499.compiler.skeleton import Skeleton, function
from iec61499.network import Event, Interface, Pin
from iec61499.runtime.faults import Halt
from iec61499.runtime.layout import ECC_STATE
from iec61499.st import Emitter, Environment

_COPIES_SIZE_MAX = 4000  # characters of source that a type may have in line a second time
_INLINE_DEPTH_MAX = 8


def implement(
    name: str,
    interface: Interface,
    internals: Sequence[Pin],
    chart: Chart,
    slots: Mapping[str, str] | None = None,
) -> type[Block]:
    emitter = Emitter()
    skeleton = Skeleton(
        interface, internals, slots=slots, has_ecc=chart.entry is None, namespace=emitter.globals
    )
    return skeleton.build(name, Block, _Writer(chart, skeleton, emitter).functions(), chart=chart)


def environment(attributes: Mapping[str, str]) -> Environment:
    """Where an algorithm finds things, if its block is `self`."""
    return Environment(
        variable=lambda name: ast.Attribute(ast.Name("self", ast.Load()), attributes[name], ast.Load()),
        report=_expression("self.report"),
        now=_expression("self.engine.now_ns"),
    )


def define(name: str, parameters: str, body: list[ast.stmt]) -> ast.stmt:
    definition = _parse(function(name, [], parameters))[0]
    assert isinstance(definition, ast.FunctionDef)
    definition.body = body or definition.body
    return definition


def _parse(*lines: str) -> list[ast.stmt]:
    return ast.parse("\n".join(lines)).body


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _in_state(index: int, body: list[ast.stmt]) -> ast.stmt:
    return ast.If(_expression(f"state == {index:d}"), body, [])


class _Writer:
    def __init__(self, chart: Chart, skeleton: Skeleton, emitter: Emitter) -> None:
        self._chart = chart
        self._skeleton = skeleton
        self._emitter = emitter
        self._environment = environment(skeleton.attributes)
        self._inlined: set[int] = set()
        self._copies_size = 0
        self._looped: set[int] = set()

    def functions(self) -> list[ast.stmt]:
        events = self._skeleton.interface.event_inputs
        found = [define(f"handle{i}", "self", self._handler(event)) for i, event in enumerate(events)]
        return [*found, define("run", "self, state", self._loop())] if self._looped else found

    def _handler(self, event: Event) -> list[ast.stmt]:
        chart = self._chart
        body = _parse(*self._skeleton.sample(event))
        if chart.entry is not None:
            return body + (self._actions(chart.entry[event.name]) if event.name in chart.entry else [])
        resting = chart.resting
        if len(resting) > 1:
            body += _parse(f"state = self.{ECC_STATE}")
        for index in resting:
            if choices := chart.states[index].choices(event.name):
                branch = self._choose(choices, partial(self._enter, index, ()), [ast.Return()])
                body += [_in_state(index, branch)] if len(resting) > 1 else branch
        return body

    def _choose(
        self, choices: Sequence[Transition], follow: Callable[[int], list[ast.stmt]], stay: list[ast.stmt]
    ) -> list[ast.stmt]:
        """Every branch leaves by return or continue, so many transitions need no deep nesting."""
        body: list[ast.stmt] = []
        for transition in choices:
            if transition.guard is None:
                return body + follow(transition.destination)
            test = self._emitter.expression(transition.guard, self._environment)
            body.append(ast.If(test, follow(transition.destination), []))
        return body + stay

    def _enter(self, start: int, path: tuple[int, ...], index: int) -> list[ast.stmt]:
        """Enter a state from one in which the block rested, through those in `path`."""
        state = self._chart.states[index]
        choices = state.choices(None)
        copy_size = (state.size + 40 * len(choices)) * (index in self._inlined)
        if (
            index in path
            or len(path) == _INLINE_DEPTH_MAX
            or self._copies_size + copy_size > _COPIES_SIZE_MAX
        ):
            self._looped.add(index)
            return _parse(f"return run(self, {index:d})")
        self._inlined.add(index)
        self._copies_size += copy_size
        stay = _parse("return") if index == start else _parse(f"self.{ECC_STATE} = {index:d}", "return")
        return self._actions(index) + self._choose(choices, partial(self._enter, start, (*path, index)), stay)

    def _loop(self) -> list[ast.stmt]:
        names = [state.name for state in self._chart.states]

        def endless(block: Block, index: int) -> Halt:
            return Halt(
                f"the watchdog stopped its ECC in state {names[index]}, after "
                f"{block.engine.transitions_max:,} transitions for one event; "
                "give the loop of transitions an event, or a condition that ends it"
            )

        loop, give_up = _parse(
            "for _ in range(self.engine.transitions_max): pass",
            f"raise {self._skeleton.constant(endless)}(self, state)",
        )
        assert isinstance(loop, ast.For)
        loop.body = []
        for index in self._chart.reach(self._looped):
            leave = self._choose(
                self._chart.states[index].choices(None),
                lambda to: _parse(f"state = {to:d}", "continue"),
                _parse(f"self.{ECC_STATE} = {index:d}", "return"),
            )
            loop.body.append(_in_state(index, self._actions(index) + leave))
        return [loop, give_up]

    def _actions(self, index: int) -> list[ast.stmt]:
        body: list[ast.stmt] = []
        for action in self._chart.states[index].actions:
            if isinstance(action, Event):
                body += _parse(*self._skeleton.emit(action))
            else:
                body += self._emitter.statements(action, self._environment)
        return body
