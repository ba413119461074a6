"""Turns a library's declarations of data types, global constants and functions into resolved things."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol, TypeVar

from iec61499.conversions import NUMBERS
from iec61499.datatypes import (
    BUILTIN_TYPES,
    ArrayType,
    DataType,
    EnumType,
    Generic,
    Kind,
    Member,
    StructType,
    Value,
    is_concrete,
)
from iec61499.errors import NOWHERE, ModelError, Place, Problem
from iec61499.functions import find_function
from iec61499.literals import parse_literal
from iec61499.literals.scalars import NAME, brief
from iec61499.model import (
    GLOBAL,
    AliasDecl,
    ConstantsDecl,
    DataTypeDecl,
    EnumDecl,
    FunctionDecl,
    Scope,
    StructDecl,
    VariableDecl,
)
from iec61499.st.context import Context, Members, Variable
from iec61499.st.declarations import check_type
from iec61499.st.expressions import check, check_as
from iec61499.st.operations import convert
from iec61499.st.syntax import Findings, Mistake, Node, parse
from iec61499.st.tree import Constant, Routine, Symbol
from iec61499.st.units import Text, TextUnit, read_code
from iec61499.values import coerce

REFERENCE_DEPTH_MAX = 32  # declarations that need one another, in a row

T = TypeVar("T")


class Declarations(Protocol):
    """Where names are looked up. Each method gives the same object for the same thing, or None."""

    def block(self, name: str, scope: Scope, /) -> object: ...
    def data_type(self, name: str, scope: Scope, /) -> DataTypeDecl | None: ...
    def function(self, name: str, scope: Scope, /) -> FunctionDecl | None: ...
    def constant(self, name: str, scope: Scope, /) -> tuple[ConstantsDecl, VariableDecl] | None: ...
    def hint(self, kind: Any, name: str, others: Iterable[str], /) -> str: ...


@contextmanager
def limited(place: Place) -> Iterator[None]:
    """Each kind of nesting has its limit, but several kinds near their limits can still fill the stack."""
    try:
        yield
    except RecursionError:
        raise ModelError(Problem("this is nested too deeply; split it into steps", place)) from None
    except (Mistake, ValueError) as mistake:
        raise ModelError(Problem(str(mistake), place)) from None


class Resolver:
    """Resolves each declaration of a library once. Its methods raise ModelError."""

    def __init__(self, library: Declarations) -> None:
        self.library = library
        self._resolved: dict[int, tuple[object, Any]] = {}
        self._failed: dict[int, ModelError] = {}
        self._open: list[object] = []

    def namespace(self, scope: Scope = GLOBAL) -> "Namespace":
        return Namespace(self, scope)

    def check(self, declaration: DataTypeDecl | FunctionDecl | ConstantsDecl) -> None:
        """Find all problems of one file."""
        with limited(declaration.place):
            if isinstance(declaration, ConstantsDecl):
                _gather([partial(self.constant, declaration, part) for part in declaration.constants])
            elif not isinstance(declaration, FunctionDecl):
                self.data_type(declaration)
            elif declaration.body is None:
                self._pins(declaration)
            else:
                _gather([lambda: self.function_block(declaration)[1], self.function(declaration).routine])

    def data_type(self, declaration: DataTypeDecl) -> Constant:
        """The type, as the value that its variables start with."""
        return self._once(declaration, lambda: self._data_type(declaration))

    def constant(self, owner: ConstantsDecl, declaration: VariableDecl) -> Constant:
        def resolve() -> Constant:
            scope = Scope(owner.scope.package, (f"{owner.qualified_name}::*", *owner.scope.imports))
            variable = self.namespace(scope).variable(declaration)
            return Constant(variable.type, variable.initial)

        return self._once(declaration, resolve)

    def function(self, declaration: FunctionDecl) -> TextUnit:
        return self._once(declaration, lambda: self._function(declaration))

    def function_block(
        self, declaration: FunctionDecl, variables: Sequence[Variable] = ()
    ) -> tuple[tuple[Variable, ...], Routine]:
        """A function as a block: its pins, of which the result is named "", and what it does on REQ.

        `variables` replace the declared pins, to give the generic ones their types.
        """
        with limited(declaration.place):
            variables = tuple(variables or self._pins(declaration))
            unit = self.function(declaration)
            pins = {v.name.upper(): Symbol(v.type, v.name, stored=True) for v in variables}
            names = [parameter.name.upper() for parameter in unit.parameters] + [""] * (
                unit.result is not None
            )
            if missing := [name or "its result" for name in names if name not in pins]:
                raise Mistake(f"the interface of {declaration.name} lacks a pin for {', '.join(missing)}")
            return variables, unit.routine([pins[name] for name in names])

    def _pins(self, declaration: FunctionDecl) -> list[Variable]:
        interface, namespace = declaration.interface, self.namespace(declaration.scope)
        return _gather(
            [
                partial(namespace.variable, p)
                for p in (*interface.inputs, *interface.outputs, *interface.in_outs)
            ]
        )

    def _once(self, declaration: DataTypeDecl | FunctionDecl | VariableDecl, resolve: Callable[[], T]) -> T:
        if id(declaration) not in self._resolved:
            if any(declaration is other for other in self._open):
                raise ModelError(Problem(f"{declaration.name} is defined by itself", declaration.place))
            if len(self._open) >= REFERENCE_DEPTH_MAX:
                message = f"declarations refer to one another more than {REFERENCE_DEPTH_MAX} deep"
                raise ModelError(Problem(message, declaration.place))
            if not self._open:
                self._failed.clear()  # a missing file may have been added since
            if error := self._failed.get(id(declaration)):
                raise ModelError(*error.problems)
            self._open.append(declaration)
            try:
                with limited(declaration.place):
                    self._resolved[id(declaration)] = declaration, resolve()
            except ModelError as failure:
                self._failed[id(declaration)] = failure
                raise
            finally:
                self._open.pop()
        resolved: T = self._resolved[id(declaration)][1]
        return resolved

    def _data_type(self, declaration: DataTypeDecl) -> Constant:
        name, namespace = declaration.qualified_name, self.namespace(declaration.scope)
        type: DataType
        if isinstance(declaration, AliasDecl):
            base = namespace.variable(
                VariableDecl(name, declaration.base, declaration.initial, declaration.place)
            )
            return Constant(base.type, base.initial)
        if isinstance(declaration, StructDecl):
            members = _gather([partial(namespace.variable, member) for member in declaration.members])
            _check_distinct([member.name for member in members])
            if open_members := [member for member in members if not is_concrete(member.type)]:
                raise Mistake(
                    f"the member {open_members[0].name} needs a concrete type, not {open_members[0].type}"
                )
            type = StructType(
                name, tuple(Member(member.name, member.type, member.initial) for member in members)
            )
        else:
            type = _enumeration(declaration)
        return Constant(type, type.default)

    def _function(self, declaration: FunctionDecl) -> TextUnit:
        if declaration.body is None:
            raise Mistake(f"the function {declaration.name} has no Structured Text, so it cannot be called")
        findings, members = Findings(declaration.body.place), Members()
        texts, scope = read_code(declaration.body, declaration.scope, findings)
        context = Context(self.namespace(scope), findings, members)

        def load(text: Text) -> tuple[Text, Context]:
            return text, context

        texts.sort(key=lambda text: text.name.upper() != declaration.name.upper())
        units = [TextUnit(text.name, partial(load, text), is_method=False) for text in texts]
        members.units = {unit.name.upper(): unit for unit in units}
        return units[0]


class Namespace:
    """The library as one file sees it, through its package and imports. Its methods raise ModelError."""

    def __init__(self, resolver: Resolver, scope: Scope) -> None:
        self.resolver = resolver
        self.scope = scope

    def data_type(self, text: str, place: Place = NOWHERE) -> DataType:
        """`INT`, `STRING[20]`, `ARRAY[0..N - 1] OF pkg::T`."""
        return self._declared(text, place, Members()).type

    def constant(
        self,
        text: str,
        expected: DataType | None = None,
        place: Place = NOWHERE,
        members: Members | None = None,
    ) -> tuple[DataType, Value]:
        """A parameter or an initial value: a literal, a global constant or an expression of those."""
        if expected is not None and not text.strip():
            return expected, expected.default
        try:
            return parse_literal(text, expected)
        except ValueError as error:
            not_literal = Problem(str(error), place)
        with limited(place):
            context = Context(self, Findings(place), members or Members())
            node = _parse(text, "lone_expression", context.findings)
            if node is None or (node.kind == "LITERAL" and not isinstance(expected, Generic | None)):
                raise ModelError(not_literal)
            concrete = expected is not None and is_concrete(expected)
            value = (
                check_as(node, context, expected) if expected and concrete else check(node, context, expected)
            )
            context.findings.raise_any()
            if not isinstance(value, Constant):
                raise Mistake(f"{brief(text)} has no constant value")
            if isinstance(expected, Generic) and not expected.accepts(value.type):
                raise Mistake(f"{value.type} is not one of {expected}")
            if expected is not None and not concrete and not isinstance(expected, Generic):
                convert(value, expected)
            return value.type, value.value

    def variable(self, declaration: VariableDecl, members: Members | None = None) -> Variable:
        """`members` are the constants of its block that the declaration may use."""
        declared = self._declared(declaration.type, declaration.place, members or Members())
        initial = declared.value
        if text := declaration.initial:
            try:
                initial = self.constant(text, declared.type, declaration.place, members)[1]
            except ModelError:
                if self.scope == GLOBAL and text.strip() == "0" and _is_zeros(declared.type):
                    return Variable(declaration.name, declared.type, declared.type.default)
                if declared.type.kind is not Kind.STRING or self.scope != GLOBAL or text[0] in "'\"":
                    raise
                initial = coerce(
                    declared.type, re.sub("^W?STRING#", "", text)
                )  # 4diac 1 and 2 need no quotes
        return Variable(declaration.name, declared.type, initial)

    def named_type(self, name: str) -> Constant:
        if found := self.find_type(name):
            return found
        hint = self.hint("data_type", name, BUILTIN_TYPES)
        raise Mistake(f"unknown data type {brief(name)}{hint}")

    def find_type(self, name: str) -> Constant | None:
        if builtin := BUILTIN_TYPES.get(name.upper()):
            return Constant(builtin, builtin.default)
        declaration = self.resolver.library.data_type(name, self.scope)
        return self.resolver.data_type(declaration) if declaration else None

    def global_constant(self, name: str) -> Constant | None:
        found = self.resolver.library.constant(name, self.scope)
        return found and self.resolver.constant(*found)

    def function(self, name: str) -> TextUnit | None:
        """None also for a file that only declares the interface of a standard function."""
        declaration = self.resolver.library.function(name, self.scope)
        if declaration is None or (declaration.body is None and find_function(declaration.name)):
            return None
        return self.resolver.function(declaration)

    def hint(self, kind: str, name: str, others: Iterable[str] = ()) -> str:
        """For an unknown name. `others` are names that may be meant, beside the library's."""
        return self.resolver.library.hint(kind, brief(name.rpartition("::")[2]), others)

    def _declared(self, text: str, place: Place, members: Members) -> Constant:
        if builtin := BUILTIN_TYPES.get(text):
            return Constant(builtin, builtin.default)
        with limited(place):
            context = Context(self, Findings(place), members)
            node = _parse(text, "lone_type", context.findings)
            if node is None:
                raise Mistake(
                    f"{brief(text) or 'nothing'} is no data type: {context.findings.problems[0].message}"
                )
            declared = check_type(Node("named", (node,)) if node.kind == "NAME" else node, context)
            context.findings.raise_any()
            return declared


def _is_zeros(type: DataType) -> bool:
    """Whether it is an array that starts as zeros. 4diac 1 lets a lone 0 be the initial value of one."""
    return isinstance(type, ArrayType) and type.element.kind in (*NUMBERS, Kind.BOOL)


def _parse(text: str, start: str, findings: Findings) -> Node | None:
    """A lone name needs no parser, which saves loading it."""
    if re.fullmatch(NAME, text.strip()):
        return Node("NAME", text=text.strip())
    tree = parse(text, start, findings)
    return tree.children[0] if tree and not findings.problems else None


def _gather(steps: Sequence[Callable[[], T]]) -> list[T]:
    """The results of all steps, or one ModelError with the problems of all that fail."""
    results, problems = [], list[Problem]()
    for step in steps:
        try:
            results.append(step())
        except ModelError as error:
            problems += error.problems
    Findings(NOWHERE, problems).raise_any()
    return results


def _check_distinct(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if name.upper() in seen:
            raise Mistake(f"{name} is declared twice")
        seen.add(name.upper())


def _enumeration(declaration: EnumDecl) -> EnumType:
    if not declaration.values:
        raise Mistake(f"the enumeration {declaration.name} has no values")
    _check_distinct(declaration.values)
    type = EnumType(declaration.qualified_name, declaration.values)
    if not declaration.initial:
        return type
    return EnumType(type.name, type.members, parse_literal(declaration.initial, type)[1])
