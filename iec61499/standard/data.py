"""The data types and constants that 4diac projects use without bringing a file for them."""

from collections.abc import Iterator
from functools import cache

from iec61499.errors import Place
from iec61499.model import ConstantsDecl, Scope, StructDecl, VariableDecl
from iec61499.standard.declare import digest

DATA_TYPES = {
    "localizedtext": StructDecl(
        name="LocalizedText",
        place=Place("<LocalizedText>"),
        digest=digest("LocalizedText"),
        members=(VariableDecl("locale", "STRING"), VariableDecl("text", "STRING")),
    )
}
"""By name in lower case. FORTE's OPC UA layer defines this one."""

_SWITCH_STATES = ("REVERSE DISABLED DISENGAGED", "FORWARD ENABLED ENGAGED")
_WIDTHS = (("B", "BYTE", 8), ("W", "WORD", 16), ("DW", "DWORD", 32), ("LW", "LWORD", 64))


def _values() -> Iterator[tuple[str, str, int]]:
    for value, names in enumerate(_SWITCH_STATES):
        yield from ((name, "BYTE", value) for name in names.split())
    for bits in (2, 3, 4):
        for name, below_top in (("ERROR_INDI", 2), ("NOT_AVAILABLE", 1), ("DONT_CARE", 1)):
            yield f"{name}_{bits}bit", "BYTE", (1 << bits) - below_top
    # In wider signals the highest byte is the mark. A name that ends in M is the top of its range.
    for suffix, type_, bits in _WIDTHS:
        rest = (1 << bits - 8) - 1
        yield f"VALID_SIGNAL_{suffix}", type_, 0xFA << bits - 8 | rest
        yield f"DONT_CARE_{suffix}", type_, (1 << bits) - 1
        for name, mark in (("ERROR_INDI", 0xFE), ("NOT_AVAILABLE", 0xFF)):
            yield f"{name}_{suffix}", type_, mark << bits - 8
            if rest:
                yield f"{name}_{suffix}M", type_, mark << bits - 8 | rest


@cache
def fieldbus_signal() -> ConstantsDecl:
    """How SAE J1939 and ISO 11783 mark errors and missing values."""
    constants = tuple(VariableDecl(name, type_, str(value)) for name, type_, value in _values())
    return ConstantsDecl(
        name="FIELDBUS_SIGNAL",
        scope=Scope("eclipse4diac::signalprocessing"),
        place=Place("<FIELDBUS_SIGNAL>"),
        digest=digest(constants),
        constants=constants,
    )
