"""Literals of the elementary types. The Structured Text lexer finds them with the same pattern."""

import math
import re

from iec61499.datatypes import (
    BOOL,
    BUILTIN_TYPES,
    CHAR,
    DATE,
    DINT,
    DWORD,
    LDATE,
    LINT,
    LREAL,
    LTIME,
    LWORD,
    STRING,
    TIME,
    UDINT,
    ULINT,
    WCHAR,
    WSTRING,
    DataType,
    Elementary,
    Generic,
    Kind,
    Value,
)
from iec61499.errors import suggest
from iec61499.literals.times import parse_time
from iec61499.numbers import wrapper

NUMBER_LENGTH_MAX = 400  # characters of a number, a duration or a date

NAME = r"[^\W\d]\w*+(?:::[^\W\d]\w*+)*+"
QUOTED = r"""'(?:[^'$]|\$.)*+'|"(?:[^"$]|\$.)*+" """.strip()
NUMBER = r"[0-9][0-9_]*+(?:\#\w*+|(?:\.[0-9][0-9_]*+)?(?:[eE][+-]?[0-9]++)?\w*+)"
_TIMES = (
    r"(?:L?T|L?TIME)\#[+-]?(?:\w|\.[0-9])*+",
    r"(?:L?D|L?DATE)\#[0-9]++-[0-9]++-[0-9]++",
    r"(?:(?:L?DT|L?DATE_AND_TIME)\#[0-9]++-[0-9]++-[0-9]++-|(?:L?TOD|L?TIME_OF_DAY)\#)"
    r"[0-9]++(?::[0-9]++){1,2}(?:\.[0-9]++)?",
)
TYPED = rf"(?i:{'|'.join(_TIMES)})|{NAME}\#[ \t]*+(?:{QUOTED}|[+-]?(?:{NUMBER}|\w++))"

PREFIXES: dict[str, DataType] = {**BUILTIN_TYPES, "T": TIME, "LT": LTIME, "D": DATE, "LD": LDATE}

_PREFIXED = re.compile(rf"({NAME})#\s*(.*)", re.DOTALL)
_INTEGER = re.compile(r"([+-]?)(?:(2|8|10|16)#)?(_*[0-9a-fA-F][0-9a-fA-F_]*)")
_REAL = re.compile(r"[+-]?(?:[0-9][0-9_]*(?:\.[0-9][0-9_]*)?(?:e[+-]?[0-9]+)?|inf|nan)", re.IGNORECASE)
_ESCAPES = {"$": "$", "'": "'", '"': '"', "L": "\n", "N": "\n", "P": "\f", "R": "\r", "T": "\t"}
_NUMERIC = (Kind.SIGNED, Kind.UNSIGNED, Kind.BITS, Kind.REAL)
_TEXTS = (Kind.STRING, Kind.CHAR)


def split_prefix(text: str) -> tuple[str, str]:
    """`INT#5` gives ("INT", "5"); `16#FF` gives ("", "16#FF")."""
    match = _PREFIXED.fullmatch(text)
    return (match[1], match[2]) if match else ("", text)


def parse_scalar(text: str, expected: DataType | None = None) -> tuple[Elementary, Value]:
    """One literal. Without a prefix it is read as `expected`, if that is elementary."""
    prefix, body = split_prefix(text)
    type = expected
    if prefix:
        type = PREFIXES.get(prefix.upper())
        if not isinstance(type, Elementary):
            raise ValueError(f"{prefix} is no elementary type{suggest(prefix, PREFIXES)}")
    if body[:1] in ("'", '"'):
        if prefix and type is not None and type.kind not in _TEXTS:
            raise ValueError(f"{brief(body)} is no {type}")
        return _parse_text(body, type)
    if len(body) > NUMBER_LENGTH_MAX:
        raise ValueError(f"{brief(body)} is longer than {NUMBER_LENGTH_MAX} characters")
    if isinstance(type, Elementary) and type.kind not in (Kind.BOOL, *_NUMERIC, *_TEXTS):
        return type, fit(parse_time(body, type), type, text)
    if body.upper() in ("TRUE", "FALSE") and (type == BOOL or not prefix):
        return BOOL, body.upper() == "TRUE"
    if isinstance(type, Elementary) and type.kind is Kind.STRING:
        raise ValueError(f"{brief(body)} is no {type}; put it in quotes of its own, as in 'text'")
    number = parse_number(body)
    if not isinstance(type, Elementary):
        type = natural_type(number, type)
    if type.kind is Kind.CHAR and isinstance(number, int) and 0 <= number < 1 << type.bits:
        return type, _without_surrogates(chr(number))
    return type, fit(number, type, text)


def parse_number(text: str) -> int | float:
    if match := _INTEGER.fullmatch(text):
        sign, base, digits = match.groups()
        try:
            return int(sign + digits.replace("_", ""), int(base or 10))
        except ValueError:
            pass  # 1E3 is a real
    if not _REAL.fullmatch(text):
        raise ValueError(f"{brief(text)} is no literal")
    number = float(text.replace("_", ""))
    if math.isinf(number) and not text.lower().endswith("inf"):
        raise ValueError(f"{brief(text)} is too large for LREAL")
    return number


def natural_type(number: int | float, family: DataType | None = None) -> Elementary:
    """The type of a number that names none: DINT or LREAL, unless its size or `family` asks otherwise."""
    if isinstance(number, float):
        return LREAL
    for type in (DINT, LINT, UDINT, ULINT, DWORD, LWORD):
        if type.low <= number <= type.high and (not isinstance(family, Generic) or family.accepts(type)):
            return type
    if isinstance(family, Generic) and family.kinds == {Kind.REAL}:
        return LREAL
    return ULINT if number > 0 else LINT


def fit(number: int | float, type: Elementary, text: str) -> Value:
    """`number` as a value of `type`. Raises ValueError, quoting `text`, rather than wrap or cut it."""
    if type.kind is Kind.REAL:
        value = wrapper(type)(float(number)) if abs(number) < 2**1024 - 2**970 else math.inf
        if isinstance(number, float) and not math.isfinite(number):
            return number
        if math.isinf(value):
            raise ValueError(f"{brief(text)} is too large for {type}")
        return value
    if type.kind in _TEXTS or (isinstance(number, float) and not number.is_integer()):
        raise ValueError(f"{brief(text)} is no {type}")
    if not type.low <= number <= type.high:
        limits = f" ({type.low}..{type.high})" if type.kind in (Kind.BOOL, *_NUMERIC) else ""
        raise ValueError(f"{brief(text)} is outside the range of {type}{limits}")
    return bool(number) if type.kind is Kind.BOOL else int(number)


def _parse_text(body: str, expected: DataType | None) -> tuple[Elementary, str]:
    if not re.fullmatch(QUOTED, body, re.DOTALL):
        raise ValueError(f"the string {brief(body)} is not closed")
    wide = body[0] == '"'

    def unescape(match: re.Match[str]) -> str:
        if match[1]:
            return chr(int(match[1], 16))
        if match[2].upper() not in _ESCAPES:
            raise ValueError(f"${match[2]} is no escape in a string; write $$ for a dollar sign")
        return _ESCAPES[match[2].upper()]

    escape = rf"\$(?:([0-9a-fA-F]{{{4 if wide else 2}}})|(.))"
    text = _without_surrogates(re.sub(escape, unescape, body[1:-1], flags=re.DOTALL))
    type = WSTRING if wide else STRING
    if isinstance(expected, Elementary) and expected.kind in _TEXTS:
        type = expected
    elif isinstance(expected, Generic) and expected.kinds == {Kind.CHAR}:
        type = WCHAR if wide else CHAR
    if type.kind is Kind.CHAR and len(text) != 1:
        raise ValueError(f"{brief(body)} is no {type}: give exactly one character")
    if type.kind is Kind.STRING and len(text) > type.length:
        raise ValueError(f"the string has {len(text):,} characters, and {type} holds {type.length:,}")
    return type, text


def _without_surrogates(text: str) -> str:
    """Join UTF-16 surrogate pairs. Half a pair cannot be stored or sent."""
    try:
        return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le")
    except UnicodeDecodeError:
        raise ValueError("the string holds half of a UTF-16 surrogate pair") from None


def brief(text: str) -> str:
    """`text`, short enough to be quoted in a message."""
    return text if len(text) <= 40 else f"{text[:37]}..."
