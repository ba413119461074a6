"""Functions that assemble a bit string from parts, and split it. Part 00 is the least significant."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from iec61499.datatypes import BOOL, BYTE, DWORD, LWORD, WORD, Elementary
from iec61499.model import FunctionDecl
from iec61499.standard.declare import Table, function


class _Part(NamedTuple):
    pin: str
    type: Elementary
    bits: int

    def pins(self, whole: Elementary) -> Iterator[tuple[str, int]]:
        """Each pin, and the position of its lowest bit."""
        return ((f"{self.pin}_{k:02}", k * self.bits) for k in range(whole.bits // self.bits))

    def declared(self, whole: Elementary) -> str:
        return " ".join(f"{pin}:{self.type}" for pin, _ in self.pins(whole))


_PARTS = {
    "BOOLS": _Part("BIT", BOOL, 1),
    "QUARTERS": _Part("QUARTER_BYTE", BYTE, 2),
    "BYTES": _Part("BYTE", BYTE, 8),
    "WORDS": _Part("WORD", WORD, 16),
    "DWORDS": _Part("DWORD", DWORD, 32),
}


def _assemble(name: str, whole: Elementary, part: _Part) -> FunctionDecl:
    mask = f"{whole}#{(1 << part.bits) - 1}"
    code = (
        f"{name}.%X{shift} := {pin};"
        if part.type is BOOL
        else f"{name} := {name} OR SHL({pin} AND {mask}, {shift});"
        for pin, shift in part.pins(whole)
    )
    return function(name, part.declared(whole), f":{whole}", "\n".join(code))


def _split(name: str, whole: Elementary, part: _Part) -> FunctionDecl:
    code = (
        f"{pin} := IN.%X{shift};"
        if part.type is BOOL
        else f"{pin} := TO_{part.type}(SHR(IN, {shift}) AND {whole}#{(1 << part.bits) - 1});"
        for pin, shift in part.pins(whole)
    )
    return function(name, f"IN:{whole}", part.declared(whole), "\n".join(code))


BLOCKS: Table = {
    name: partial(build, whole=whole, part=part)
    for whole in (BYTE, WORD, DWORD, LWORD)
    for parts, part in _PARTS.items()
    if part.bits < whole.bits
    for name, build in (
        (f"ASSEMBLE_{whole}_FROM_{parts}", _assemble),
        (f"SPLIT_{whole}_INTO_{parts}", _split),
    )
}
