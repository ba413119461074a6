"""Checks the code of one block type: algorithms, guards and methods, and the inner blocks that they call."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import NamedTuple

from iec61499.datatypes import BOOL, DINT, DataType, is_concrete
from iec61499.errors import NOWHERE, ModelError, Place, Problem, suggest
from iec61499.model import (
    AlgorithmicDecl,
    BasicDecl,
    BlockDecl,
    CodeDecl,
    InterfaceDecl,
    StateDecl,
    VariableDecl,
)
from iec61499.st.calls import NOTHING
from iec61499.st.context import Context, Members, Variable
from iec61499.st.expressions import check_as
from iec61499.st.operations import operate
from iec61499.st.resolver import Namespace, limited
from iec61499.st.syntax import Findings, parse
from iec61499.st.tree import (
    Arm,
    Assign,
    Body,
    Branch,
    Call,
    Case,
    Constant,
    Evaluate,
    If,
    Jump,
    Procedure,
    Routine,
    Statement,
    Symbol,
    While,
)
from iec61499.st.units import Parameter, Text, TextUnit, Unit, checked, read_code

INNER_DEPTH_MAX = 8
INNER_BLOCKS_MAX = 1000


class _Nesting(NamedTuple):
    """Of an inner block: what its variables' names begin with, and a count of all that its owner has."""

    prefix: str
    blocks: Iterator[int]


class BlockScope:
    """The names that a block's code sees. Raises ModelError if its constants or inner blocks are wrong.

    `variables` are its pins and internals. Its inner blocks keep their state in `inner_variables`, named
    `block.variable`, which the caller stores with the others.
    """

    def __init__(
        self,
        namespace: Namespace,
        variables: Iterable[Variable],
        declaration: AlgorithmicDecl | None = None,
        nesting: "_Nesting | None" = None,
    ) -> None:
        declaration = declaration or AlgorithmicDecl(
            name="", interface=InterfaceDecl(), scope=namespace.scope
        )
        self.inner_variables: tuple[Variable, ...] = ()
        self._declaration = declaration
        self._namespace = namespace
        self._nesting = nesting or _Nesting("", count())
        self._prefix = self._nesting.prefix
        pins = declaration.interface.inputs + declaration.interface.outputs + declaration.interface.in_outs
        self._generic = {pin.name for pin in pins if re.search(r"(?i)\bANY(_\w+)?$", pin.type)}
        self._members = Members()
        for variable in variables:
            self._add(variable)
        self._units = {id(code): self._unit(code) for code in (*declaration.algorithms, *declaration.methods)}
        self._members.units = {unit.name.upper(): unit for unit in self._units.values()}
        problems: list[Problem] = []
        parts: list[VariableDecl | BlockDecl] = [*declaration.constants, *declaration.blocks]
        for part in parts:
            try:
                if isinstance(part, BlockDecl):
                    self._add_block(part)
                else:
                    found = self._namespace.variable(part, self._members)
                    self._add(Variable(found.name, found.type, found.initial, constant=True))
            except ModelError as error:
                problems += error.problems
        Findings(NOWHERE, problems).raise_any()

    def algorithm(self, code: CodeDecl) -> Routine:
        """With or without ALGORITHM and END_ALGORITHM around it. Raises ModelError with all its problems."""
        with limited(code.place):
            unit = self._units.get(id(code)) or self._unit(code)
            if unit.parameters or unit.result:
                raise ModelError(
                    Problem(f"the algorithm {code.name} has parameters; make it a method", code.place)
                )
            return unit.routine()

    def guard(self, text: str, place: Place = NOWHERE) -> Routine:
        """A BOOL expression without effects. Raises ModelError with all its problems."""
        with limited(place):
            context = Context(self._namespace, Findings(place), self._members)
            tree = parse(text, "lone_expression", context.findings)
            if tree is None:
                raise ModelError(*context.findings.problems)
            value = check_as(tree.children[0], context, BOOL)
            if value.has_effects:
                context.findings.add(0, "a condition cannot call a method or set an output; use an algorithm")
            return checked((Evaluate(value),), context.findings.problems)

    def check_methods(self) -> None:
        """Raises ModelError with the problems of all methods, called or not."""
        problems: list[Problem] = []
        for code in self._declaration.methods:
            try:
                with limited(code.place):
                    self._units[id(code)].routine()
            except ModelError as error:
                problems += error.problems
        Findings(NOWHERE, problems).raise_any()

    def _add(self, variable: Variable) -> None:
        name, type = variable.name, variable.type
        initial = type.default if variable.initial is None else variable.initial
        value = (
            Constant(type, initial)
            if variable.constant
            else Symbol(type, self._prefix + name, stored=True, generic=name in self._generic)
        )
        self._members.variables[name.upper()] = value
        self._members.spellings.append(name)

    def _unit(self, code: CodeDecl) -> TextUnit:
        def load() -> tuple[Text, Context]:
            findings = Findings(code.place)
            texts, scope = read_code(code, self._declaration.scope, findings)
            if len(texts) > 1:
                findings.add(0, f"the text of {code.name} also defines {texts[1].name}; give each its own")
            return texts[0], Context(self._namespace.resolver.namespace(scope), findings, self._members)

        return TextUnit(code.name, load, is_method=True)

    def _add_block(self, block: BlockDecl) -> None:
        inner, variables = self._inner_scope(block)
        prefix = f"{block.name}."
        variables = [Variable(self._prefix + prefix + v.name, v.type, v.initial) for v in variables]
        self.inner_variables += (*variables, *inner.inner_variables)
        interface, parameters = inner._declaration.interface, []
        sections = {
            "VAR_INPUT": interface.inputs,
            "VAR_IN_OUT": interface.in_outs,
            "VAR_OUTPUT": interface.outputs,
        }
        for section, name in ((section, pin.name) for section, pins in sections.items() for pin in pins):
            pin = inner._members.variables[name.upper()]
            assert isinstance(pin, Symbol)
            self._members.variables[(prefix + name).upper()] = pin
            self._members.spellings.append(prefix + name)
            parameters.append(Parameter(name, section, Constant(pin.type, None), pin))
        for event in interface.event_inputs:
            unit = _Event(prefix + event.name, block.place, parameters, partial(inner._on_event, event.name))
            self._members.units[unit.name.upper()] = unit
            if len(interface.event_inputs) == 1 or event.name.upper() == "REQ":
                self._members.units[block.name.upper()] = unit

    def _inner_scope(self, block: BlockDecl) -> tuple["BlockScope", list[Variable]]:
        resolver = self._namespace.resolver
        declaration = resolver.library.block(block.type, self._declaration.scope)
        if declaration is None:
            hint = self._namespace.hint("block", block.type)
            raise ModelError(Problem(f"unknown block type {block.type}{hint}", block.place))
        if self._prefix.count(".") >= INNER_DEPTH_MAX:
            message = f"inner blocks contain themselves, or are nested more than {INNER_DEPTH_MAX} deep"
            raise ModelError(Problem(message, block.place))
        if next(self._nesting.blocks) >= INNER_BLOCKS_MAX:
            message = f"the block has more than {INNER_BLOCKS_MAX:,} inner blocks"
            raise ModelError(Problem(message, self._declaration.place))
        refusal = Problem(
            f"{block.type} cannot be called from Structured Text: only basic and simple blocks can, "
            f"without generic pins or adapters. Put {block.name} beside this block in a composite",
            block.place,
        )
        if (
            not isinstance(declaration, AlgorithmicDecl)
            or declaration.interface.plugs
            or declaration.interface.sockets
        ):
            raise ModelError(refusal)
        interface, namespace = declaration.interface, resolver.namespace(declaration.scope)
        declared = (*interface.inputs, *interface.in_outs, *interface.outputs, *declaration.internals)
        variables = {part.name.upper(): namespace.variable(part) for part in declared}
        if not all(is_concrete(variable.type) for variable in variables.values()):
            raise ModelError(refusal)
        for name, text in block.parameters.items():
            if (pin := variables.get(name.upper())) is None:
                raise ModelError(
                    Problem(f"{block.type} has no input {name}{suggest(name, variables)}", block.place)
                )
            variables[name.upper()] = Variable(
                pin.name, *self._namespace.constant(text, pin.type, block.place)
            )
        if isinstance(declaration, BasicDecl):
            variables[_STATE] = Variable(_STATE, DINT, 0)
        nesting = self._nesting._replace(prefix=f"{self._prefix}{block.name}.")
        return BlockScope(namespace, variables.values(), declaration, nesting), list(variables.values())

    def _actions(self, state: StateDecl) -> list[Statement]:
        """An inner block's output events go nowhere, as in FORTE."""
        calls: list[Statement] = []
        for action in state.actions:
            if action.algorithm:
                unit = self._members.units.get(action.algorithm.upper())
                if unit is None or unit.parameters:
                    raise ModelError(Problem(f"unknown algorithm {action.algorithm}", action.place))
                calls.append(Evaluate(Call(NOTHING, unit.procedure(()), ())))
        return calls

    def _on_event(self, event: str) -> Body:
        """What this block, as an inner one, does for an input event."""
        declaration = self._declaration
        numbers = {state.name.upper(): number for number, state in enumerate(declaration.states)}
        if not isinstance(declaration, BasicDecl):
            number = numbers.get(event.upper())
            return () if number is None else tuple(self._actions(declaration.states[number]))
        state, fresh = self._members.variables[_STATE], Symbol(BOOL, "fresh")
        arms: dict[int, list[Arm]] = {}
        for transition in declaration.transitions:
            source, target = (
                numbers.get(transition.source.upper()),
                numbers.get(transition.destination.upper()),
            )
            if source is None or target is None:
                raise ModelError(Problem("the transition names an unknown state", transition.place))
            if (transition.event or event).upper() == event.upper():
                (guard,) = self.guard(transition.guard or "TRUE", transition.place).body
                assert isinstance(guard, Evaluate)
                condition = (
                    operate("AND", [fresh, guard.value], None, NOWHERE) if transition.event else guard.value
                )
                enter = (Assign(state, Constant(DINT, target)), *self._actions(declaration.states[target]))
                arms.setdefault(source, []).append(Arm(condition, enter))
        rest = (Jump("EXIT"),)
        branches = tuple(Branch(((at, at),), (If(tuple(own), rest),)) for at, own in arms.items())
        step = (Case(state, branches, rest), Assign(fresh, Constant(BOOL, False)))
        return Assign(fresh, Constant(BOOL, True)), While(declaration.place, step, Constant(BOOL, True))


_STATE = "$STATE"


class _Event(Unit):
    """An input event of an inner block."""

    is_event = True

    def __init__(
        self, name: str, place: Place, parameters: Sequence[Parameter], body: Callable[[], Body]
    ) -> None:
        self.name = name
        self._parameters = parameters
        self._procedure = Procedure(name, place, True, (), Constant(NOTHING, ()), lambda: (body(), []))

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self._parameters

    def procedure(self, input_types: tuple[DataType, ...]) -> Procedure:
        return self._procedure
