"""Block definitions that become a type only once an instance says how it is used."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from iec61499.block import Block
from iec61499.datatypes import DataType
from iec61499.model import BlockTypeDecl
from iec61499.network import BlockType, Interface

if TYPE_CHECKING:
    from iec61499.library import Library


@dataclass(frozen=True, eq=False)
class Template:
    """A type with generic pins. `build` is called once for each combination of pin types.

    It gets the type of every generic input, and of each generic output that leads to a typed input. It
    returns a definition with concrete pins, or raises TypeError to refuse the combination.
    """

    name: str
    interface: Interface
    build: Callable[[Mapping[str, DataType]], Definition]


@dataclass(frozen=True, eq=False)
class Configured:
    """A type that depends on an instance's attributes, as STRUCT_MUX does on `StructuredType`.

    `build` gets those of `attributes` that the instance has, and raises ValueError to refuse them.
    """

    name: str
    attributes: tuple[str, ...]
    build: Callable[[Mapping[str, str], Library], Definition]


Definition: TypeAlias = type[Block] | BlockType | BlockTypeDecl | Template | Configured
"""What a library holds under a block type's name."""
