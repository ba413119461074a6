"""Structured Text expressions over the state of blocks: guards, and the entries of a transfer's table.

`crane.Load` is a variable. `crane.Idle` is TRUE while the ECC is in that state; where a variable has the same
name, the state is `crane.Idle.X`, as for a step in a sequential function chart.
"""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from iec61499.datatypes import BOOL, DataType, Value
from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.library import Library
from iec61499.model import CodeDecl
from iec61499.network import Instance
from reconfiguration.names import spelling, variables_of

State = Mapping[str, Any]
"""What `Engine.read_state` returns."""

_RESULT = "new_value"
# Strings, comments and typed literals are matched so that they are passed over.
_TOKEN = re.compile(
    r"""'(?:\$.|[^'$])*'|"(?:\$.|[^"$])*"|\(\*.*?\*\)|\w+\#[\w.]*|\.?\d\w*|\.\w+"""
    r"|(?P<path>[^\W\d]\w*(?:\.[^\W\d]\w*)*)",
    re.DOTALL,
)


class ExpressionFault(Exception):
    """An expression has no value in this state: it divides by zero, say."""


@dataclass(frozen=True, slots=True)
class Reading:
    """A variable of a block, or with `is_state` whether its ECC is in the state `name`."""

    block: str
    name: str
    is_state: bool = False

    def value(self, states: Mapping[str, State]) -> Value:
        state = states[self.block]
        return state["ecc"] == self.name if self.is_state else state["variables"][self.name]


@dataclass(frozen=True, slots=True)
class Expression:
    text: str
    readings: tuple[Reading, ...]
    _function: Callable[..., Value]

    @property
    def blocks(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(reading.block for reading in self.readings))

    def evaluate(self, states: Mapping[str, State], now_ns: int) -> Value:
        from iec61499.st import WatchdogError

        def fault(message: str) -> NoReturn:
            raise ExpressionFault(f"`{self.text}`: {message}")

        try:
            return self._function([reading.value(states) for reading in self.readings], fault, now_ns)
        except WatchdogError as error:
            fault(str(error))


def compile_expression(
    text: str, result: DataType | None, blocks: Mapping[str, Instance], library: Library | None, place: Place
) -> Expression:
    """Compile a value of the type `result`, or a guard if that is None. Raises ModelError.

    If there is only one block, a value's variables may be written without the block's name.
    """
    from iec61499.st import BlockScope, Emitter, Environment, Variable

    aliases: dict[Reading, str] = {}
    implied = next(iter(blocks)) if result is not None and len(blocks) == 1 else None

    def substitute(match: re.Match[str]) -> str:
        found = _resolve(match["path"], blocks, implied) if match["path"] else None
        if found is None or text[match.end() :].lstrip().startswith(("(", ":=")):
            return match[0]
        reading, rest = found
        return aliases.setdefault(reading, f"reading{len(aliases)}_") + rest

    try:
        source = _TOKEN.sub(substitute, text)
        variables = [Variable(alias, _type_of(reading, blocks)) for reading, alias in aliases.items()]
        namespace = (library or Library()).resolver.namespace()
        if result is None:
            routine = BlockScope(namespace, variables).guard(source, place)
        else:
            scope = BlockScope(namespace, [*variables, Variable(_RESULT, result)])
            routine = scope.algorithm(CodeDecl(name="transfer", text=f"{_RESULT} := {source};", place=place))
    except ModelError as error:
        messages = [problem.message for problem in error.problems]
        for reading, alias in aliases.items():
            messages = [message.replace(alias, f"{reading.block}.{reading.name}") for message in messages]
        raise ModelError(*(Problem(f"in `{text}`: {message}", place) for message in messages)) from None

    slots = {alias: index for index, alias in enumerate(aliases.values())}

    def storage(name: str) -> ast.expr:
        return _parse(f"values[{slots[name]}]" if name in slots else _RESULT)

    emitter = Emitter()
    environment = Environment(storage, _parse("report"), _parse("now_ns"))
    module = ast.parse(f"def evaluate(values, report, now_ns): return {_RESULT}")
    function = module.body[0]
    assert isinstance(function, ast.FunctionDef)
    if result is None:
        function.body = [ast.Return(emitter.expression(routine, environment))]
    else:
        function.body[:0] = emitter.statements(routine, environment)
    exec(compile(ast.fix_missing_locations(module), "<update>", "exec"), emitter.globals)
    return Expression(text, tuple(aliases), emitter.globals["evaluate"])


def _parse(python: str) -> ast.expr:
    return ast.parse(python, mode="eval").body


def _type_of(reading: Reading, blocks: Mapping[str, Instance]) -> DataType:
    return BOOL if reading.is_state else variables_of(blocks[reading.block].type)[reading.name].type


def _resolve(path: str, blocks: Mapping[str, Instance], implied: str | None) -> tuple[Reading, str] | None:
    """What a dotted path reads, and the rest of it (struct members). None if it is no block's business."""
    parts = path.split(".")
    for length in range(len(parts) - 1, 0, -1):
        if block := spelling(".".join(parts[:length]), blocks):
            if found := _member(blocks[block], parts[length:]):
                return found
            type = blocks[block].type
            hint = suggest(parts[length], [*variables_of(type), *type.states])
            raise ModelError(Problem(f"{block} has no typed variable or ECC state {parts[length]}{hint}"))
    if implied and (found := _member(blocks[implied], parts)):
        return found
    if len(parts) > 1:
        block = ".".join(parts[:-1])
        raise ModelError(Problem(f"{block} is not among the old blocks it may read{suggest(block, blocks)}"))
    return None


def _member(block: Instance, parts: list[str]) -> tuple[Reading, str] | None:
    state = spelling(parts[0], block.type.states)
    if state and [part.upper() for part in parts[1:]] == ["X"]:
        return Reading(block.name, state, is_state=True), ""
    for length in range(len(parts), 0, -1):  # an adapter's pins have dots in their names
        if name := spelling(".".join(parts[:length]), variables_of(block.type)):
            return Reading(block.name, name), "".join(f".{part}" for part in parts[length:])
    return (Reading(block.name, state, is_state=True), "") if state and len(parts) == 1 else None
