"""What a resource has been told to hold: blocks, parameters and connections, still as text.

Requests come one by one, but a generic pin has its type only once its neighbours are wired. So each request
is checked against the declared types alone, at a cost that does not grow with the resource, and the whole is
elaborated when it has to run.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

from iec61499.datatypes import DataType, Value, is_concrete
from iec61499.elaborate import check_type, elaborate
from iec61499.elaboration.inference import accepted_type
from iec61499.elaboration.parameters import evaluate, is_untyped
from iec61499.elaboration.parts import Part, Parts, Written
from iec61499.elaboration.shapes import PinKind, Shape
from iec61499.elaboration.wires import Wires
from iec61499.engine import require_runnable
from iec61499.errors import NOWHERE, ModelError, Place, suggest
from iec61499.library import Library
from iec61499.literals import format_literal
from iec61499.model import BlockDecl, ConnectionDecl, NetworkDecl, ServiceDecl
from iec61499.network import Connection, Network
from iec61499.runtime import links
from tercet.management.names import NEGATION, check_name, library_name, split_path
from tercet.management.protocol import Reason, Refusal

BLOCKS_MAX = 100_000

_LITERALS = NetworkDecl(bare_strings=True)


@dataclass(frozen=True, slots=True)
class Drafted:
    """A block as it was created. `parts` holds it, and whatever is inside it."""

    decl: BlockDecl
    parts: dict[str, Part]


class End(NamedTuple):
    """A pin. `owner` is the block that a request created, and `block` that or one inside it."""

    owner: str
    block: str
    shape: Shape
    kind: PinKind
    pin: str
    members: tuple[str, ...]

    def __str__(self) -> str:
        return ".".join((self.block, self.pin, *self.members))

    @property
    def whole(self) -> "End":
        return self._replace(members=())

    @property
    def is_input(self) -> bool:
        return self.pin in self.shape.interface.input

    @property
    def type(self) -> DataType:
        interface = self.shape.interface
        return (interface.input.get(self.pin) or interface.output[self.pin]).type


@contextmanager
def refusing(reason: Reason, subject: str = "") -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise Refusal(reason, f"{subject}: {error}" if subject else str(error)) from None


def read_literal(text: str, type: DataType, pin: str, library: Library) -> Value:
    """A value as a client writes it. Raises Refusal."""
    return _evaluate(text, type, pin, library)[1]


def _evaluate(text: str, type: DataType, pin: str, library: Library) -> tuple[DataType, Value]:
    if not text:
        raise Refusal("BAD_PARAMS", f"{pin}: the value is empty")
    with refusing("BAD_PARAMS", pin):
        return evaluate(Written(library.fill_in(text, NOWHERE), _LITERALS, NOWHERE), type, library)


class Draft:
    """Every method that raises Refusal has changed nothing. Names match in any letter case."""

    def __init__(self, library: Library) -> None:
        self.library = library
        self.blocks: dict[str, Drafted] = {}
        self.connections: dict[tuple[End, End], ConnectionDecl] = {}
        self._spellings: dict[str, str] = {}
        self._sources: dict[tuple[str, str], tuple[tuple[End, End], ...]] = {}
        self._checked: set[str] = set()

    def copy(self) -> "Draft":
        other = copy(self)
        vars(other).update({name: copy(table) for name, table in vars(self).items() if name != "library"})
        return other

    def elaborate(self) -> Network:
        blocks = tuple(block.decl for block in self.blocks.values())
        decl = NetworkDecl(blocks, connections=tuple(self.connections.values()), bare_strings=True)
        with refusing("INVALID_OPERATION"):
            network = elaborate(decl, self.library)
            require_runnable(network)
        return network

    def block(self, name: str) -> str:
        """The name as it was created."""
        found = self._spellings.get(name.upper())
        if found not in self.blocks:
            raise self._no_block(name)
        return found

    def create(self, name: str, type: str, place: Place) -> None:
        check_name(name)
        if len(self._spellings) >= BLOCKS_MAX:
            raise Refusal("OVERFLOW", f"a resource holds at most {BLOCKS_MAX:,} blocks")
        decl = BlockDecl(name, type := library_name(type, self.library))
        with refusing("UNSUPPORTED_TYPE"):
            parts = self._expand(decl)
            if type not in self._checked and (definition := self.library.block(type)):
                check_type(definition, self.library)
                if isinstance(definition, ServiceDecl):
                    require_runnable(elaborate(NetworkDecl((decl,)), self.library))
                self._checked.add(type)
        if taken := next((each for each in parts.by_name if each.upper() in self._spellings), None):
            raise Refusal("INVALID_STATE", f"there is a block {taken} already")
        self._spellings |= {each.upper(): each for each in parts.by_name}
        self.blocks[name] = Drafted(replace(decl, place=place), parts.by_name)

    def delete(self, name: str) -> list[tuple[End, End]]:
        """Remove a block, and return the connections that went with it."""
        removed = [ends for ends in self.connections if name in (ends[0].owner, ends[1].owner)]
        for ends in removed:
            self.disconnect(*ends)
        for each in self.blocks.pop(name).parts:
            self._spellings.pop(each.upper(), None)
        return removed

    def end(self, text: str) -> End:
        """The longest start of the text that names a block with such a pin wins."""
        names = split_path(text)
        nearest = None
        for cut in range(len(names) - 1, 0, -1):
            if (block := self._spellings.get(".".join(names[:cut]).upper())) is None:
                continue
            owner = block
            while owner not in self.blocks:
                owner = owner.rpartition(".")[0]
            shape = self.blocks[owner].parts[block].shape
            assert shape is not None
            for stop in (cut + 2, cut + 1):
                found = shape.pin(".".join(names[cut:stop]))
                if found is not None and (found[0] == "data" or stop >= len(names)):
                    return End(owner, block, shape, *found, tuple(name.upper() for name in names[stop:]))
            pin = ".".join(names[cut:])
            nearest = nearest or f"{block} ({shape.name}) has no pin {pin}{suggest(pin, shape.pins)}"
        raise Refusal("NO_SUCH_OBJECT", nearest) if nearest else self._no_block(".".join(names[:-1]) or text)

    def parameter(self, end: End) -> str | None:
        return self.blocks[end.owner].decl.parameters.get(_parameter_name(end))

    def parameter_type(self, end: End, text: str | None) -> DataType | None:
        """The type that a parameter gives to a generic pin, whatever its neighbours are."""
        if text is None or is_untyped(Written(text, _LITERALS, NOWHERE)):
            return None
        return _evaluate(text, end.type, str(end), self.library)[0]

    def with_member(self, end: End, text: str) -> str:
        """The parameter of a struct input, with `text` for the member that `end` names."""
        pin = end.shape.interface.input[end.pin]
        type, whole = pin.type, pin.initial
        if before := self.parameter(end):
            type, whole = _evaluate(before, pin.type, str(end), self.library)
        elif inherited := self.blocks[end.owner].parts[end.block].parameters.get(end.pin):
            with refusing("BAD_PARAMS", str(end)):
                type, whole = evaluate(inherited, pin.type, self.library)
        try:
            member, positions = links.select(type, end.members)
        except TypeError as error:
            raise Refusal("NO_SUCH_OBJECT", f"{end.whole}: {error}") from None
        whole = links.replace_member(whole, positions, read_literal(text, member, str(end), self.library))
        return format_literal(type, whole, typed=not is_concrete(pin.type))

    def set_parameter(self, end: End, text: str) -> Value:
        value = read_literal(text, end.type, str(end), self.library)
        block = self.blocks[end.owner]
        parameters = {**block.decl.parameters, _parameter_name(end): text}
        self.blocks[end.owner] = replace(block, decl=replace(block.decl, parameters=parameters))
        return value

    def connect(self, source: End, target: End, place: Place) -> None:
        negated = source.members[-1:] == (NEGATION,)
        plain = source._replace(members=source.members[:-1]) if negated else source
        decl = ConnectionDecl(str(plain), str(target), place, negated)
        subject = f"{source} -> {target}"
        if source.kind != target.kind:
            raise Refusal("NO_SUCH_OBJECT", f"{subject}: the two pins are of different kinds")
        if (source, target) in self.connections:
            raise Refusal("INVALID_STATE", f"{subject} exists already")
        if source.kind == "adapter":
            self._check_adapters(source, target, decl)
        else:
            _check_directions(source, target)
        if source.kind == "data":
            _check_types(plain, target, negated)
        for end in _exclusive(source, target):
            for other in self._sources.get((end.block, end.pin), ()):
                if links.overlap(other[1].members, target.members):
                    raise Refusal("INVALID_STATE", f"{subject}: {other[0]} -> {other[1]} is there already")
        for end in _exclusive(source, target):
            self._sources[end.block, end.pin] = (
                *self._sources.get((end.block, end.pin), ()),
                (source, target),
            )
        self.connections[source, target] = decl

    def disconnect(self, source: End, target: End) -> None:
        if self.connections.pop((source, target), None) is None:
            raise Refusal("NO_SUCH_OBJECT", f"there is no connection {source} -> {target}")
        for end in _exclusive(source, target):
            if others := tuple(
                each for each in self._sources.pop((end.block, end.pin)) if each != (source, target)
            ):
                self._sources[end.block, end.pin] = others

    def _expand(self, *blocks: BlockDecl, connections: tuple[ConnectionDecl, ...] = ()) -> Parts:
        parts = Parts(self.library, {})
        parts.add_network(NetworkDecl(blocks, connections=connections, bare_strings=True))
        if connections:
            Wires(parts)
        if parts.problems:
            raise ModelError(*parts.problems)
        return parts

    def _check_adapters(self, source: End, target: End, decl: ConnectionDecl) -> None:
        blocks = (self.blocks[owner].decl for owner in dict.fromkeys((source.owner, target.owner)))
        with refusing("INVALID_OPERATION"):
            self._expand(*blocks, connections=(replace(decl, place=NOWHERE),))

    def _no_block(self, name: str) -> Refusal:
        near = suggest(name, self.blocks) if len(self.blocks) < 1000 else ""
        return Refusal("NO_SUCH_OBJECT", f"there is no block {name}{near}")


def _parameter_name(end: End) -> str:
    return f"{end.block}.{end.pin}"[len(end.owner) + 1 :]


def _exclusive(source: End, target: End) -> tuple[End, ...]:
    """The ends of a connection that can have no second one."""
    return {"event": (), "data": (target,), "adapter": (source, target)}[source.kind]


def _check_directions(source: End, target: End) -> None:
    giving, taking = source.shape.interface, target.shape.interface
    if source.pin not in giving.event_output and source.pin not in giving.output:
        raise Refusal("NO_SUCH_OBJECT", f"{source} is an input, so it cannot be the source")
    if target.pin not in taking.event_input and target.pin not in taking.input:
        raise Refusal("NO_SUCH_OBJECT", f"{target} is an output, so it cannot be the destination")


def _check_types(source: End, target: End, negated: bool) -> None:
    try:
        if not is_concrete(source.type):
            return
        if is_concrete(target.type):
            connection = Connection("", "", "", "", source.members, target.members, negated)
            links.steps(connection, source.type, target.type)
        elif accepted_type(target.type, given := links.select(source.type, source.members)[0]) is None:
            raise TypeError(f"{target.pin} takes {target.type}, and {given} is not one")
    except TypeError as error:
        raise Refusal("INVALID_OPERATION", f"{source} -> {target}: {error}") from None
