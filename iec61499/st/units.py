"""Algorithms, methods and functions: their parameters, their temporaries, and their checked bodies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from iec61499.datatypes import DataType, Member, StructType, is_concrete
from iec61499.errors import ModelError, Place, Problem
from iec61499.literals.scalars import brief
from iec61499.model import CodeDecl, Scope
from iec61499.st.calls import NOTHING
from iec61499.st.context import Context
from iec61499.st.declarations import check_type
from iec61499.st.expressions import check_as, check_constant
from iec61499.st.operations import convert, is_generic
from iec61499.st.statements import check_body
from iec61499.st.syntax import Findings, Node, parse
from iec61499.st.tree import (
    Aggregate,
    Assign,
    Body,
    Call,
    Constant,
    Evaluate,
    Expression,
    Field,
    Procedure,
    Routine,
    Statement,
    Symbol,
)
from iec61499.values import common_type

SPECIALISATIONS_MAX = 100
_PARAMETER_SECTIONS = ("VAR_INPUT", "VAR_OUTPUT", "VAR_IN_OUT")


@dataclass(frozen=True, eq=False)
class Parameter:
    """`pin` is the variable that holds it between calls, for an inner block."""

    name: str
    section: str
    initial: Constant
    pin: Symbol | None = None

    @property
    def type(self) -> DataType:
        return self.initial.type


class Unit:
    """Something that can be called."""

    name: str
    is_event = False

    @property
    def parameters(self) -> Sequence[Parameter]:
        raise NotImplementedError

    @property
    def result(self) -> Constant | None:
        return None

    def procedure(self, input_types: tuple[DataType, ...]) -> Procedure:
        """The code for these types of the inputs and in-outs."""
        raise NotImplementedError


@dataclass
class Text:
    """One ALGORITHM, METHOD or FUNCTION as it was parsed, or a bare row of statements."""

    name: str
    items: Sequence[Node]
    result: Node | None = None


def read_code(code: CodeDecl, scope: Scope, findings: Findings) -> tuple[list[Text], Scope]:
    """What `code` defines, the one it is named for first, and `scope` with the imports that it adds."""
    if code.language != "ST":
        findings.add(0, f"{code.name} is written in {code.language}; only Structured Text can be run")
        findings.raise_any()
    tree = parse(code.text, "source", findings)
    if tree is None:
        raise ModelError(*findings.problems)
    texts, loose = [], []
    for node in tree.children:
        if node.kind == "header":
            word, name = (child.text for child in node.children)
            imports = (*scope.imports, name)
            scope = (
                replace(scope, package=name) if word.upper() == "PACKAGE" else replace(scope, imports=imports)
            )
        elif node.kind == "unit":
            begin, name_node, result, body, end = node.children
            if end.text.upper() != f"END_{begin.text.upper()}":
                findings.add(end.line, f"expected END_{begin.text.upper()}, not {end.text}")
            texts.append(Text(name_node.text, body.children, next(iter(result.children), None)))
        elif node.kind != "empty":
            loose.append(node)
    if texts and loose and not findings.problems:
        findings.add(loose[0].line, f"this stands outside {texts[0].name}")
    texts.sort(key=lambda text: text.name.upper() != code.name.upper())
    return texts or [Text(code.name, loose)], scope


class TextUnit(Unit):
    """A unit written in Structured Text. `load` gives its text, the names around it and its syntax errors."""

    def __init__(self, name: str, load: Callable[[], tuple[Text, Context]], is_method: bool) -> None:
        self.name = name
        self._load = load
        self._is_method = is_method
        self._procedures: dict[tuple[DataType, ...], Procedure] = {}

    @cached_property
    def _source(self) -> tuple[Text, Context]:
        return self._load()

    def _context(self) -> Context:
        outer = self._source[1]
        return replace(
            outer, findings=Findings(outer.findings.place, list(outer.findings.problems)), locals={}
        )

    @cached_property
    def _signature(self) -> tuple[list[Parameter], Constant | None]:
        text, context = self._source[0], self._context()
        known = len(context.findings.problems)
        parameters = []
        for section, name, declaration in _declared(text):
            if section == "CONSTANT" or section in _PARAMETER_SECTIONS:
                initial = _constant(declaration, context)
                if section == "CONSTANT":
                    context.locals[name.text.upper()] = initial
                else:
                    parameters.append(Parameter(name.text, section, initial))
        result = check_type(text.result, context) if text.result else None
        if len(context.findings.problems) > known:
            context.findings.raise_any()
        return parameters, result

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self._signature[0]

    @property
    def result(self) -> Constant | None:
        return self._signature[1]

    def procedure(self, input_types: tuple[DataType, ...]) -> Procedure:
        if input_types not in self._procedures:
            if len(self._procedures) >= SPECIALISATIONS_MAX:
                raise ValueError(f"{self.name} is called with more than {SPECIALISATIONS_MAX} sets of types")
            self._procedures[input_types] = self._specialise(input_types)
        return self._procedures[input_types]

    def _specialise(self, input_types: tuple[DataType, ...]) -> Procedure:
        """A generic output or result takes the common type of the generic inputs."""
        inputs = [p for p in self.parameters if p.section != "VAR_OUTPUT"]
        types = dict(zip(inputs, input_types, strict=True))
        shared = common_type(type for p, type in types.items() if not is_concrete(p.type))
        results = [Parameter(self._source[0].name, "VAR_OUTPUT", self.result)] if self.result else []
        symbols, start = {}, list[Statement]()
        for p in (*results, *self.parameters):
            open_type = shared is not None and not is_concrete(p.type) and shared.depth == p.type.depth
            symbols[p] = symbol = Symbol(
                types.get(p) or (shared if shared and open_type else p.type),
                p.name,
                generic=is_generic(p.type),
            )
            if p.section == "VAR_OUTPUT":
                start.append(
                    Assign(symbol, Constant(symbol.type, symbol.type.default) if open_type else p.initial)
                )
        given = tuple(symbols[p] for p in (*results, *self.parameters) if p.section != "VAR_INPUT")
        result: Expression
        if len(given) > len(results):
            members = tuple(Member(symbol.name, symbol.type, None) for symbol in given)
            result = Aggregate(StructType(f"the outputs of {self.name}", members), given)
        else:
            result = given[0] if given else Constant(NOTHING, ())
        complete = partial(self._complete, list(symbols.values()), start)
        place = self._source[1].findings.place
        return Procedure(
            self.name, place, self._is_method, tuple(symbols[p] for p in inputs), result, complete
        )

    def _complete(self, symbols: Sequence[Symbol], start: Sequence[Statement]) -> tuple[Body, list[Problem]]:
        text, context = self._source[0], self._context()
        context.locals = {symbol.name.upper(): symbol for symbol in symbols}
        body, seen = list(start), {text.name.upper()} if text.result else set()
        for section, name, declaration in _declared(text):
            key = name.text.upper()
            if key in seen:
                context.findings.add(name.line, f"{brief(name.text)} is declared twice")
            seen.add(key)
            if section == "CONSTANT":
                context.locals[key] = _constant(declaration, context)
            elif section not in _PARAMETER_SECTIONS:
                initial = _initial(declaration, context)
                context.locals[key] = symbol = Symbol(initial.type, name.text)
                body.append(Assign(symbol, initial))
        body += check_body([item for item in text.items if item.kind != "section"], context)
        return tuple(body), context.findings.problems

    def routine(self, pins: Sequence[Symbol] = ()) -> Routine:
        """The unit's own body, checked for the types that it declares. Raises ModelError.

        With `pins`, which are the parameters and last the result, it works on those instead.
        """
        if not pins:
            procedure = self.procedure(tuple(p.type for p in self.parameters if p.section != "VAR_OUTPUT"))
            return checked(procedure.body, procedure.problems)
        by_name = dict(zip(self.parameters, pins, strict=False))
        inputs = tuple(pin for p, pin in by_name.items() if p.section != "VAR_OUTPUT")
        procedure = self.procedure(tuple(pin.type for pin in inputs))
        call = Call(procedure.result.type, procedure, inputs)
        outputs = [*pins[len(by_name) :], *(pin for p, pin in by_name.items() if p.section != "VAR_INPUT")]
        return checked(_spread(call, outputs, isinstance(procedure.result, Aggregate)), [])


def _spread(call: Call, outputs: Sequence[Symbol], is_struct: bool) -> Body:
    """Statements that make `call`, and leave what it gives in `outputs`."""
    if not is_struct:
        return (Assign(outputs[0], convert(call, outputs[0].type)) if outputs else Evaluate(call),)
    assert isinstance(call.type, StructType)
    whole = Symbol(call.type, "outputs")
    fields = [Field(member.type, whole, at) for at, member in enumerate(call.type.members)]
    return Assign(whole, call), *(Assign(o, convert(f, o.type)) for o, f in zip(outputs, fields, strict=True))


def checked(body: Body, problems: Sequence[Problem]) -> Routine:
    """The routine, if neither it nor anything that it calls has a problem. Raises ModelError."""
    routine = Routine(body)
    Findings(Place(), [*problems, *(p for called in routine.procedures for p in called.problems)]).raise_any()
    return routine


def _declared(text: Text) -> list[tuple[str, Node, Node]]:
    """Each declared name, with its section and its declaration."""
    found = []
    for section in (item.children for item in text.items if item.kind == "section"):
        word = section[0].text.upper()
        if word not in _PARAMETER_SECTIONS and any(
            child.text.upper() == "CONSTANT" for child in section[1:2]
        ):
            word = "CONSTANT"
        found += [
            (word, name, d) for d in section if d.kind == "declaration" for name in d.children[0].children
        ]
    return found


def _constant(declaration: Node, context: Context) -> Constant:
    declared = check_type(declaration.children[1], context)
    if len(declaration.children) < 3 or is_generic(declared.type):
        return declared
    value = check_constant(declaration.children[2], context, declared.type)
    return declared if value is None else Constant(declared.type, value)


def _initial(declaration: Node, context: Context) -> Expression:
    """A temporary may start from any expression."""
    known = len(context.findings.problems)
    declared = check_type(declaration.children[1], context)
    if is_generic(declared.type) and len(context.findings.problems) == known:
        context.findings.add(declaration.line, f"a temporary needs a concrete type, not {declared.type}")
    if len(declaration.children) < 3:
        return declared
    value = check_as(declaration.children[2], context, declared.type)
    return declared if is_generic(value.type) else value
