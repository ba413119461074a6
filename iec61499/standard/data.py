"""The data types and constants that 4diac projects use without bringing a file for them."""

from collections.abc import Callable, Iterator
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


def _fieldbus_values() -> Iterator[tuple[str, str, int]]:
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


def _quarter_values() -> Iterator[tuple[str, str, int]]:
    for _, type_, bits in _WIDTHS:
        yield f"{type_}_QUARTER_ZZ", type_, 0
        yield from ((f"{type_}_QUARTER_{k:02}", type_, 3 << 2 * k) for k in range(bits // 2))
    yield from ((f"SHIFT_QUARTER_{k:02}", "SINT", 2 * k) for k in range(32))


def _constants(
    package: str, name: str, values: Callable[[], Iterator[tuple[str, str, int]]]
) -> Callable[[], ConstantsDecl]:
    @cache
    def build() -> ConstantsDecl:
        constants = tuple(VariableDecl(each, type_, str(value)) for each, type_, value in values())
        place = Place(f"<{name}>")
        return ConstantsDecl(
            name=name, scope=Scope(package), place=place, digest=digest(constants), constants=constants
        )

    return build


CONSTANTS = {
    # How SAE J1939 and ISO 11783 mark errors and missing values.
    "fieldbus_signal": _constants("eclipse4diac::signalprocessing", "FIELDBUS_SIGNAL", _fieldbus_values),
    # Masks and shifts for the two-bit parts of a bit string.
    "quarterconst": _constants("eclipse4diac::utils::const", "quarterconst", _quarter_values),
}
"""By the name of their file, in lower case."""
