"""String functions. Positions count from 1; what lies outside the string is left out."""

from collections.abc import Callable
from functools import partial

from iec61499.conversions import TEXTS
from iec61499.datatypes import DINT, STRING, STRING_LENGTH_MAX, WSTRING, DataType
from iec61499.functions.function import Function, Overload, Types, elementary, free_integer, integer
from iec61499.numbers import wrapper


def _string(types: Types) -> DataType:
    widths = [elementary(type, TEXTS, "a string").bits for type in types]
    return WSTRING if 16 in widths else STRING


def _editing(texts: int, edit: Callable[..., str], types: Types, _: DataType | None) -> Overload:
    """The first `texts` arguments are strings, and the others integers."""
    type = _string(types[:texts])
    return Overload((*(type,) * texts, *map(integer, types[texts:])), type, edit)


def _concat(types: Types, hint: DataType | None) -> Overload:
    return _editing(len(types), lambda *texts: "".join(texts)[:STRING_LENGTH_MAX], types, hint)


def _counting(count: Callable[..., int], types: Types, hint: DataType | None) -> Overload:
    result = free_integer(hint, DINT)
    wrap = wrapper(result)
    return Overload((_string(types),) * len(types), result, lambda *texts: wrap(count(*texts)))


def _casing(change: Callable[[bytes], bytes], types: Types, _: DataType | None) -> Overload:
    """Only ASCII letters change, as in FORTE, so the length stays and no Unicode table matters."""
    type = elementary(types[0], TEXTS, "a string")
    return Overload(types, type, lambda text: change(text.encode()).decode())


def _middle(text: str, length: int, position: int) -> str:
    return text[max(position - 1, 0) : max(position - 1 + length, 0)]


def _replace(text: str, new: str, length: int, position: int) -> str:
    start, end = max(position - 1, 0), max(position - 1 + max(length, 0), 0)
    return (text[:start] + new + text[end:])[:STRING_LENGTH_MAX]


_EDITS: tuple[tuple[str, str, int, Callable[..., str]], ...] = (
    ("LEFT", "IN L", 1, lambda text, length: _middle(text, length, 1)),
    ("RIGHT", "IN L", 1, lambda text, length: _middle(text, length, len(text) - length + 1)),
    ("MID", "IN L P", 1, _middle),
    ("INSERT", "IN1 IN2 P", 2, lambda text, new, position: _replace(text, new, 0, position + 1)),
    ("DELETE", "IN L P", 1, lambda text, length, position: _replace(text, "", length, position)),
    ("REPLACE", "IN1 IN2 L P", 2, _replace),
)

FUNCTIONS = (
    *(
        Function(name, tuple(pins.split()), partial(_editing, texts, edit))
        for name, pins, texts, edit in _EDITS
    ),
    Function("CONCAT", ("IN1", "IN2"), _concat, extensible=True),
    Function("LEN", ("IN",), partial(_counting, len)),
    Function(
        "FIND", ("IN1", "IN2"), partial(_counting, lambda text, part: text.find(part) + 1 if part else 0)
    ),
    Function("TOUPPER", ("IN",), partial(_casing, bytes.upper)),
    Function("TOLOWER", ("IN",), partial(_casing, bytes.lower)),
)
