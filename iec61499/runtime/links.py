"""What a data connection does to a value on its way: member selection, negation and conversion."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from iec61499.arrays import converter_by_index
from iec61499.datatypes import BOOL, DataType, StructType, Value
from iec61499.errors import suggest
from iec61499.network import Connection
from iec61499.runtime.layout import Latch

Step = Callable[[Value], Value]


def select(type: DataType, members: Sequence[str]) -> tuple[DataType, tuple[int, ...]]:
    """Follow member names into a struct. Return the member's type and positions, or raise TypeError."""
    positions = []
    for name in members:
        if not isinstance(type, StructType):
            raise TypeError(f"{type} is not a struct, so it has no member {name}")
        position = type.index(name)
        if position is None:
            raise TypeError(f"{type} has no member {name}{suggest(name, (m.name for m in type.members))}")
        positions.append(position)
        type = type.members[position].type
    return type, tuple(positions)


def steps(connection: Connection, source: DataType, target: DataType) -> list[Step]:
    """The functions that a value passes between pins of these types. Raises TypeError if it cannot."""
    if source is target and not (connection.source_member or connection.target_member or connection.negated):
        return []
    source, positions = select(source, connection.source_member)
    result: list[Step] = [operator.itemgetter(position) for position in positions]
    if connection.negated:
        if source != BOOL:
            raise TypeError(f"only a BOOL can be negated, and this is {source}")
        result.append(operator.not_)
    convert = converter_by_index(source, select(target, connection.target_member)[0])
    return result if convert is None else [*result, convert]


class Converted:
    """Stands for a latch whose value passes some steps."""

    __slots__ = ("_latch", "_steps")

    def __init__(self, latch: Latch, steps: Sequence[Step]) -> None:
        self._latch = latch
        self._steps = steps

    @property
    def value(self) -> Value:
        value = self._latch.value
        for step in self._steps:
            value = step(value)
        return value


class Gathered:
    """Stands for the latch of a struct input whose members are connected one by one."""

    __slots__ = ("_attribute", "_block", "_parts")

    def __init__(
        self, block: Any, attribute: str, parts: Sequence[tuple[tuple[int, ...], Latch | Converted]]
    ) -> None:
        self._block = block
        self._attribute = attribute
        self._parts = parts

    @property
    def value(self) -> Value:
        value = getattr(self._block, self._attribute)
        for positions, source in self._parts:
            value = replace_member(value, positions, source.value)
        return value


def replace_member(struct: Value, positions: Sequence[int], member: Value) -> Value:
    if not positions:
        return member
    first = positions[0]
    return (*struct[:first], replace_member(struct[first], positions[1:], member), *struct[first + 1 :])


def overlap(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two paths of members into one input would write the same value."""
    return all(a.upper() == b.upper() for a, b in zip(one, other, strict=False))
