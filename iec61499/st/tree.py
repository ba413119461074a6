"""The typed tree: what the checker makes and a back end reads.

Names are resolved, conversions are explicit, constants are folded, and operators have become the standard
functions they stand for. Nothing here knows of Python's `ast`.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from iec61499.datatypes import DataType, Value
from iec61499.errors import Place, Problem
from iec61499.functions import Overload


class Item:
    """An expression or a statement."""

    @property
    def parts(self) -> list["Item"]:
        """The items directly inside this one."""
        found: list[Item] = []
        for value in vars(self).values() if not isinstance(self, Constant) else ():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, Item):
                    found.append(part)
        return found


@dataclass(eq=False)
class Expression(Item):
    """One of a generic type is a placeholder: for a pin that has no concrete type yet, or for a mistake."""

    type: DataType

    def __post_init__(self) -> None:
        parts = [part for part in self.parts if isinstance(part, Expression)]
        self.depth: int = 1 + max((part.depth for part in parts), default=0)
        own = isinstance(self, Steps) or (isinstance(self, Call) and self.procedure.is_method)
        self.from_generic: bool = getattr(self, "generic", False) or any(p.from_generic for p in parts)
        self.has_effects: bool = own or any(part.has_effects for part in parts)


@dataclass(eq=False)
class Constant(Expression):
    """An `untyped` one is a literal without a prefix, which takes the type that its place asks for."""

    value: Value
    untyped: bool = False


@dataclass(eq=False)
class Symbol(Expression):
    """A variable. Every use of it is this same object. A `stored` one belongs to the block.

    A `generic` one was declared as ANY or the like, and has been given its type since.
    """

    name: str
    stored: bool = False
    generic: bool = False


@dataclass(eq=False)
class Element(Expression):
    """Of an array or a string."""

    base: Expression
    index: Expression
    place: Place


@dataclass(eq=False)
class Field(Expression):
    base: Expression
    position: int


@dataclass(eq=False)
class Part(Expression):
    """A bit, byte, word or double word of an integer, counted from its least significant end."""

    base: Expression
    index: Expression
    place: Place


@dataclass(eq=False)
class Aggregate(Expression):
    """An array or a struct, from all of its values."""

    items: tuple[Expression, ...]


@dataclass(eq=False)
class Convert(Expression):
    """A conversion that cannot fail."""

    operand: Expression
    conversion: Callable[[Value], Value] | None


@dataclass(eq=False)
class Apply(Expression):
    """A standard function or an operator."""

    name: str
    overload: Overload
    arguments: tuple[Expression, ...]
    place: Place


@dataclass(eq=False)
class Call(Expression):
    procedure: "Procedure"
    arguments: tuple[Expression, ...]


@dataclass(eq=False)
class Steps(Expression):
    """Statements, then a value: a call that also assigns to outputs."""

    body: "Body"
    value: Expression


class Statement(Item):
    pass


Body = tuple[Statement, ...]


@dataclass(eq=False)
class Assign(Statement):
    target: Expression
    value: Expression


@dataclass(eq=False)
class Evaluate(Statement):
    value: Expression


@dataclass(eq=False)
class Arm(Item):
    condition: Expression
    body: Body


@dataclass(eq=False)
class If(Statement):
    arms: tuple[Arm, ...]
    otherwise: Body


@dataclass(eq=False)
class Branch(Item):
    """`spans` are the lowest and highest value of each label."""

    spans: tuple[tuple[Value, Value], ...]
    body: Body


@dataclass(eq=False)
class Case(Statement):
    selector: Expression
    branches: tuple[Branch, ...]
    otherwise: Body


@dataclass(eq=False)
class Loop(Statement):
    place: Place
    body: Body


@dataclass(eq=False)
class For(Loop):
    counter: Symbol
    start: Expression
    end: Expression
    step: Expression


@dataclass(eq=False)
class While(Loop):
    condition: Expression


@dataclass(eq=False)
class Repeat(Loop):
    until: Expression


@dataclass(eq=False)
class Jump(Statement):
    """EXIT, CONTINUE or RETURN."""

    keyword: str


@dataclass(eq=False)
class Procedure:
    """A function, a method, or an algorithm that another one calls, for concrete parameter types.

    Its body is checked by `complete` when it is first needed, so that calls may form any graph.
    """

    name: str
    place: Place
    is_method: bool
    parameters: tuple[Symbol, ...]
    result: Expression
    complete: Callable[[], tuple[Body, list[Problem]]] = field(repr=False)

    @cached_property
    def _completed(self) -> tuple[Body, list[Problem]]:
        return self.complete()

    @property
    def body(self) -> Body:
        return self._completed[0]

    @property
    def problems(self) -> list[Problem]:
        return self._completed[1]


def walk(items: Iterable[Item]) -> Iterator[Item]:
    """Every item inside `items`, in the order of the text. Calls are not followed."""
    stack = list(items)[::-1]
    while stack:
        yield (item := stack.pop())
        stack += item.parts[::-1]


def root_of(target: Expression) -> Expression:
    """The variable of which `target` is a part."""
    while isinstance(target, Element | Field | Part):
        target = target.base
    return target


def written(items: Iterable[Item]) -> set[Expression]:
    """The variables that these very items assign to."""
    return {
        item.counter if isinstance(item, For) else root_of(item.target)
        for item in items
        if isinstance(item, Assign | For)
    }


class Routine:
    """A checked algorithm, or a guard, whose `body` is one Evaluate."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self.items = list(walk(body))
        called: dict[Procedure, None] = {}
        for item in self.items:  # grows as it is read
            if isinstance(item, Call) and item.procedure not in called:
                called[item.procedure] = None
                self.items += walk(item.procedure.body)
        self.procedures = tuple(called)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The block's variables whose value the routine may use."""
        uses: dict[Item, int] = {}
        for item in self.items:
            if isinstance(item, Symbol):
                uses[item] = uses.get(item, 0) + 1
            elif isinstance(item, Assign):
                uses[item.target] = uses.get(item.target, 0) - 1
        return _stored(item for item, count in uses.items() if count > 0)

    @cached_property
    def writes(self) -> frozenset[str]:
        return _stored(written(self.items))

    @cached_property
    def digest(self) -> str:
        """Changes with the meaning, also that of the functions, constants and types used; not with layout."""
        digest, types = hashlib.sha256(), dict[object, int]()
        for item in (*self.items, *(p for procedure in self.procedures for p in procedure.parameters)):
            facts = [
                len(value) if key in ("body", "otherwise") else value
                for key, value in vars(item).items()
                if key in ("name", "position", "keyword", "spans", "body", "otherwise")
            ]
            if isinstance(item, Expression):
                facts.append(types.setdefault(item.type, len(types)))
            detail = (
                item.value if isinstance(item, Constant) else isinstance(item, Call) and item.procedure.name
            )
            digest.update(ascii((type(item).__name__, len(item.parts), facts, detail)).encode())
        digest.update(ascii(list(types)).encode())
        return digest.hexdigest()


def _stored(items: Iterable[Item]) -> frozenset[str]:
    return frozenset(item.name for item in items if isinstance(item, Symbol) and item.stored)
