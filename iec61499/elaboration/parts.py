"""Expands declared blocks, with everything inside them, into one table of parts with dotted names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from iec61499 import model
from iec61499.datatypes import DataType, Value
from iec61499.definitions import Definition
from iec61499.elaboration.shapes import Shape, Shapes
from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.network import INNER, BlockType, Pin

if TYPE_CHECKING:
    from iec61499.library import Library

BLOCKS_MAX = 200_000
NESTING_MAX = 64
SUGGESTIONS_MAX = 50  # looking for a near name takes time in proportion to the application

START = "START"


@dataclass(frozen=True, slots=True)
class Written:
    """A parameter as text, and the network in which it stands."""

    text: str
    network: model.NetworkDecl
    place: Place


@dataclass(frozen=True, slots=True)
class Given:
    """What an unconnected pin of a subapplication passes on: its type, and its value if it has one."""

    type: DataType
    value: Value | None
    place: Place


@dataclass(eq=False, slots=True)
class Part:
    """A block, a composite or a subapplication. `shape` is None, or `spoilt` set, after a problem."""

    name: str
    shape: Shape | None
    place: Place
    parameters: dict[str, Written | Given] = field(default_factory=dict)
    type: BlockType | None = None
    spoilt: bool = False

    def pin(self, name: str) -> Pin:
        """A data pin as it was declared, by its own name or its inner twin's."""
        assert self.shape is not None
        interface, name = self.shape.interface, name.removeprefix(INNER)
        return interface.input.get(name) or interface.output[name]


@dataclass(frozen=True, slots=True)
class Level:
    """A declared network, and the composite or subapplication that it fills, if any."""

    network: model.NetworkDecl
    owner: Part | None

    @property
    def prefix(self) -> str:
        return "" if self.owner is None else f"{self.owner.name}."


class Parts:
    def __init__(self, library: Library, known: Mapping[str, Definition]) -> None:
        self.library = library
        self.problems: list[Problem] = []
        self.by_name: dict[str, Part] = {}
        self.levels: list[Level] = []
        self._known = known
        self._shapes = Shapes.of(library)
        self._folded: dict[str, Part] = {}
        self._found: dict[object, Shape | str | None] = {}
        self._sizes: dict[Shape, int] = {}

    def report(self, message: str, place: Place) -> None:
        self.problems.append(Problem(message, place))

    def suggest(self, name: str, known: Iterable[str]) -> str:
        return suggest(name, known) if len(self.problems) < SUGGESTIONS_MAX else ""

    def find(self, name: str) -> Part | None:
        return self.by_name.get(name) or self._folded.get(name.upper())

    def add_network(self, network: model.NetworkDecl) -> None:
        self._measure(network, ())
        self._expand(Level(network, None))

    def add_start(self, place: Place) -> Part:
        """The block that every resource has without declaring it."""
        decl = model.BlockDecl(START, "E_RESTART", place=place)
        return self._add(START, self._shape(decl, model.GLOBAL), place)

    def _measure(self, network: model.NetworkDecl, within: tuple[Shape, ...]) -> int:
        """Count blocks type by type, so that a model that would explode is refused before it does."""
        total = 0
        for decl in network.blocks:
            shape = self._shape(decl, network.scope)
            total += 1
            if shape is not None and shape.body is not None:
                if shape in within:
                    cycle = " > ".join(each.name for each in (*within[within.index(shape) :], shape))
                    raise self._fatal(f"{shape.name} contains itself ({cycle}); remove {decl.name}", decl)
                if shape not in self._sizes:
                    self._check_depth(len(within), decl)
                    self._sizes[shape] = self._measure(shape.body, (*within, shape))
                total += self._sizes[shape]
            if total > BLOCKS_MAX:
                raise self._fatal(
                    f"with {decl.name} there are more than {BLOCKS_MAX:,} blocks, the limit", decl
                )
        return total

    def _check_depth(self, depth: int, decl: model.BlockDecl) -> None:
        if depth == NESTING_MAX:
            raise self._fatal(f"{decl.name} is nested more than {NESTING_MAX} deep, the limit", decl)

    def _fatal(self, message: str, decl: model.BlockDecl) -> ModelError:
        return ModelError(*self.problems, Problem(message, decl.place))

    def _expand(self, level: Level, depth: int = 0) -> None:
        self.levels.append(level)
        prefix = level.prefix
        for decl in level.network.blocks:
            if prefix + decl.name in self.by_name:
                self.report(f"there is a block {decl.name} already; rename one", decl.place)
                continue
            part = self._add(prefix + decl.name, self._shape(decl, level.network.scope), decl.place)
            if part.shape is not None and part.shape.body is not None:
                self._check_depth(depth, decl)
                self._expand(Level(part.shape.body, part), depth + 1)
            for name, text in decl.parameters.items():
                try:
                    text = self.library.fill_in(text, decl.place)
                except ModelError as error:
                    self.problems += error.problems
                    part.spoilt = True
                else:
                    self._set_parameter(part, decl, name, Written(text, level.network, decl.place))

    def _add(self, name: str, shape: Shape | None, place: Place) -> Part:
        part = self.by_name[name] = Part(name, shape, place)
        self._folded.setdefault(name.upper(), part)
        return part

    def _set_parameter(self, part: Part, decl: model.BlockDecl, name: str, value: Written) -> None:
        """A dotted name sets a pin of an adapter, or overrides a parameter of a member."""
        member, _, pin = name.rpartition(".")
        if (
            member
            and part.shape
            and not part.shape.pin(name)
            and (inner := self.find(f"{part.name}.{member}"))
        ):
            part = inner
        else:
            pin = name
        if part.shape is None:
            return
        inputs = part.shape.interface.input
        found = part.shape.pin(pin)
        if found is not None and found[1] in inputs:
            part.parameters[found[1]] = value
        else:
            near = self.suggest(pin, inputs) or f"; it has {', '.join(inputs) or 'none'}"
            self.report(f"{decl.name} ({part.shape.name}) has no data input {name}{near}", decl.place)

    def _shape(self, decl: model.BlockDecl, scope: model.Scope) -> Shape | None:
        key = id(decl.inline) if decl.inline else (decl.type, scope, *decl.attributes.items())
        if key not in self._found:
            try:
                self._found[key] = self._look_up(decl, scope)
            except ModelError as error:
                self._found[key] = None
                self.problems += error.problems
            except (TypeError, ValueError) as error:
                self._found[key] = f"{decl.type} cannot be used: {error}"
        found = self._found[key]
        if isinstance(found, str):
            self.report(f"{decl.name}: {found}", decl.place)
            return None
        return found

    def _look_up(self, decl: model.BlockDecl, scope: model.Scope) -> Shape | str:
        if decl.inline is not None:
            return self._shapes.uncached(decl.inline)
        definition = self._known.get(decl.type) or self.library.block(decl.type, scope)
        if definition is not None:
            return self._shapes.shape(definition, decl.attributes)
        near = self.library.hint("block", decl.type) if len(self.problems) < SUGGESTIONS_MAX else ""
        return f"unknown block type {decl.type}{near or '; add its file to a library folder'}"
