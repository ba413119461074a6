"""Writes a value as the literal that reads back as the same value."""

import math

from iec61499.datatypes import ArrayType, DataType, Elementary, Kind, StructType, Value, unsized
from iec61499.literals.times import format_time
from iec61499.numbers import round_real

_TIME_PREFIXES = {Kind.DURATION: "T", Kind.DATE: "D", Kind.TIME_OF_DAY: "TOD", Kind.DATE_AND_TIME: "DT"}
_ESCAPES = {"$": "$$", "\n": "$N", "\f": "$P", "\r": "$R", "\t": "$T"}


def format_literal(type: DataType, value: Value, typed: bool = False) -> str:
    """`typed` puts the type before a literal that would not tell it otherwise: `INT#5`."""
    if isinstance(type, ArrayType):
        return f"[{', '.join(format_literal(type.element, item, typed) for item in value)}]"
    if isinstance(type, StructType):
        pairs = zip(type.members, value, strict=True)
        text = f"({', '.join(f'{m.name} := {format_literal(m.type, item)}' for m, item in pairs)})"
    elif type.kind in _TIME_PREFIXES:
        return f"{'L' * type.name.startswith('L')}{_TIME_PREFIXES[type.kind]}#{format_time(value, type.kind)}"
    elif type.kind is Kind.BOOL:
        text = "TRUE" if value else "FALSE"
    elif isinstance(type, Elementary) and type.kind is Kind.REAL:
        text = _format_real(value, type.bits)
    elif isinstance(type, Elementary) and type.kind in (Kind.STRING, Kind.CHAR):
        text = _quote(value, type.bits)
    else:
        text = str(value)
    return f"{unsized(type)}#{text}" if typed else text


def _format_real(value: float, bits: int) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    if bits == 32:
        shorter = (float(f"{value:.{digits}g}") for digits in range(1, 10))
        value = next((candidate for candidate in shorter if round_real(candidate) == value), value)
    mantissa, _, exponent = repr(float(value)).partition("e")
    return mantissa + ".0" * ("." not in mantissa) + (f"E{int(exponent)}" if exponent else "")


def _quote(text: str, bits: int) -> str:
    quote = "'" if bits == 8 else '"'
    controls = {chr(code): f"${code:0{bits // 4}X}" for code in (*range(32), 127)}
    return quote + text.translate(str.maketrans({**controls, **_ESCAPES, quote: f"${quote}"})) + quote
