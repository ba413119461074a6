"""The values of parameters."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING

from iec61499.datatypes import STRING, DataType, Kind, Value, is_concrete
from iec61499.elaboration.parts import Given, Part, Written
from iec61499.elaboration.shapes import fits
from iec61499.elaboration.wires import Feed
from iec61499.errors import ModelError, Problem
from iec61499.network import Connection
from iec61499.runtime import links
from iec61499.values import coerce

if TYPE_CHECKING:
    from iec61499.library import Library

_UNTYPED_NUMBER = re.compile(r"\s*[-+]?[0-9][0-9_.]*(#[0-9A-F_]+|E[-+]?[0-9]+)?\s*", re.IGNORECASE)
_STRING_PREFIX = re.compile(r"W?STRING#", re.IGNORECASE)


def is_untyped(parameter: Written | Given) -> bool:
    """Whether it is a number that may take the type of the block's other inputs."""
    return isinstance(parameter, Written) and _UNTYPED_NUMBER.fullmatch(parameter.text) is not None


def evaluate(parameter: Written | Given, type: DataType, library: Library) -> tuple[DataType, Value | None]:
    """The parameter for a pin of this type; for a generic pin it keeps its own. Raises ModelError."""
    if isinstance(parameter, Given):
        if parameter.value is None or not is_concrete(type):
            return parameter.type, parameter.value
        return type, _passed(
            parameter.value, Connection("", "", "", "", place=parameter.place), parameter.type, type
        )
    network = parameter.network
    try:
        return library.resolver.namespace(network.scope).constant(parameter.text, type, parameter.place)
    except ModelError:
        prefix = _STRING_PREFIX.match(parameter.text)
        text = parameter.text[prefix.end() if prefix else 0 :]
        string = STRING if prefix and not is_concrete(type) and fits(type, STRING) else type
        if not network.bare_strings or string.kind is not Kind.STRING:
            raise
        if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
            text = text[1:-1]
        return string, coerce(string, text)


def _passed(value: Value, connection: Connection, source: DataType, target: DataType) -> Value:
    try:
        for step in links.steps(connection, source, target):
            value = step(value)
    except TypeError as error:
        raise ModelError(Problem(str(error), connection.place)) from None
    return value


def pass_inwards(feed: Feed, part: Part, name: str, library: Library) -> None:
    """Make what an unconnected pin of a subapplication holds the parameter of the input that it feeds."""
    source, pin = feed.part.pin(feed.pin), part.pin(name)
    parameter = feed.part.parameters.get(feed.pin)
    if not is_concrete(source.type) and not (feed.negated or feed.source_member or feed.target_member):
        if parameter is not None:
            part.parameters[name] = parameter
        return
    type, value = source.type, source.initial
    if parameter is not None:
        type, value = evaluate(parameter, type, library)
    with suppress(TypeError):  # reported where the connection was resolved
        selected = links.select(type, feed.source_member)[0]
        if parameter is None and value == type.default and not feed.negated:
            if not feed.target_member and is_concrete(selected):
                part.parameters.setdefault(name, Given(selected, None, feed.place))
            return
        connection = Connection(
            "", "", "", "", feed.source_member, feed.target_member, feed.negated, feed.place
        )
        if not feed.target_member:
            part.parameters[name] = Given(selected, _passed(value, connection, type, selected), feed.place)
            return
        before = part.parameters.get(name)
        whole = pin.initial if before is None else evaluate(before, pin.type, library)[1]
        positions = links.select(pin.type, feed.target_member)[1]
        whole = links.replace_member(whole, positions, _passed(value, connection, type, pin.type))
        part.parameters[name] = Given(pin.type, whole, feed.place)


def explained(error: ModelError, part: Part, pin: str) -> list[Problem]:
    """The problems of a parameter, each with the name of its pin."""
    return [Problem(f"{part.name}.{pin}: {problem.message}", problem.place) for problem in error.problems]
