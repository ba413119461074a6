"""From what files declare to the flat network that runs. Every problem is reported in one pass."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from iec61499 import model
from iec61499.collector import collector_paused
from iec61499.compiler import declared
from iec61499.datatypes import Value
from iec61499.definitions import Definition
from iec61499.elaboration.inference import Inference
from iec61499.elaboration.parameters import evaluate, explained, pass_inwards
from iec61499.elaboration.parts import Part, Parts
from iec61499.elaboration.shapes import Shapes
from iec61499.elaboration.wires import Feed, Key, Wires, is_subapplication
from iec61499.errors import ModelError, Problem
from iec61499.network import INNER, BlockType, Connection, Instance, Network
from iec61499.runtime import links

if TYPE_CHECKING:
    from iec61499.library import Library


@collector_paused()
def elaborate(
    decl: model.NetworkDecl, library: Library, known: Mapping[str, Definition] | None = None
) -> Network:
    """Resolve, flatten, type and compile a network. Types in `known` win over the library's.

    A connection may use START, an E_RESTART block, without declaring it. Raises ModelError.
    """
    parts = Parts(library, known or {})
    parts.add_network(decl)
    wires = Wires(parts)
    feeds = _between_blocks(wires, parts)
    Inference(parts, feeds).run()
    blocks = {}
    for name, part in parts.by_name.items():
        parameters = dict(_parameters(part, parts))
        if part.type is not None:
            blocks[name] = Instance(name, part.type, parameters, part.place)
    data = tuple(_data_connection(target, feed, parts) for target, feed in feeds)
    if parts.problems:
        raise ModelError(*parts.problems)
    return Network(blocks, tuple(wires.events()), data)


def check_type(definition: Definition | model.AdapterDecl, library: Library) -> None:
    """Check one type on its own, with whatever it contains. Raises ModelError."""
    if isinstance(definition, model.AdapterDecl):
        declared.read_interface(definition, library)
        return
    shape = Shapes.of(library).shape(definition)
    if shape.body is not None or not (shape.generic_inputs or shape.generic_outputs):
        block = model.BlockDecl(shape.name.rpartition("::")[2], "", place=shape.place)
        elaborate(model.NetworkDecl((block,)), library, {"": definition})
    elif isinstance(definition, model.AlgorithmicDecl):
        declared.algorithmic_type(definition, shape.interface, library)
    elif isinstance(definition, model.FunctionDecl) and definition.body is not None:
        declared.function_type(definition, shape.interface, library)


def block_type(definition: str | Definition, library: Library) -> BlockType:
    """Compile a type that has no inner network. Generic pins get the types of unconnected ones."""
    name, known = (definition, {}) if isinstance(definition, str) else ("", {"": definition})
    blocks = elaborate(model.NetworkDecl((model.BlockDecl("block", name),)), library, known).blocks
    if list(blocks) != ["block"]:
        raise ModelError(Problem(f"{name or 'this type'} has an inner network, so it is more than one block"))
    return blocks["block"].type


def _between_blocks(wires: Wires, parts: Parts) -> list[tuple[Key, Feed]]:
    """The data connections that start at a block. The others become parameters."""
    feeds = []
    for (part, pin), feed in wires.data():
        if not is_subapplication(feed.part):
            feeds.append(((part, pin), feed))
            continue
        part.spoilt |= feed.part.spoilt
        try:
            pass_inwards(feed, part, pin, parts.library)
        except ModelError as error:
            part.spoilt = True
            parts.problems += explained(error, feed.part, feed.pin)
    return feeds


def _parameters(part: Part, parts: Parts) -> Iterator[tuple[str, Value]]:
    for pin, parameter in part.parameters.items():
        type = part.pin(pin).type
        if part.type is not None:
            type = part.type.interface.input[pin].type
        try:
            value = evaluate(parameter, type, parts.library)[1]
        except ModelError as error:
            parts.problems += explained(error, part, pin)
        else:
            if value is not None:
                yield pin, value


def _data_connection(target: Key, feed: Feed, parts: Parts) -> Connection:
    part, pin = target
    connection = Connection(
        feed.part.name,
        feed.pin,
        part.name,
        pin,
        feed.source_member,
        feed.target_member,
        feed.negated,
        feed.place,
    )
    if feed.part.type is not None and part.type is not None:
        source, destination = feed.part.type.interface, part.type.interface
        try:
            steps = links.steps(connection, source.output[feed.pin].type, destination.input[pin].type)
            if steps and feed.pin in source.in_outs and pin in destination.in_outs:
                raise TypeError("VAR_IN_OUT pins share one variable, so both ends need the very same type")
        except TypeError as error:
            parts.report(f"{str(connection).replace(INNER, '')}: {error}", feed.place)
    return connection
