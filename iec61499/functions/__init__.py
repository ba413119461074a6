"""The standard functions of IEC 61131-3, in one table that Structured Text and the standard blocks share."""

from collections.abc import Iterable
from itertools import chain

from iec61499.functions import arithmetic, bits, calendar, selection, strings
from iec61499.functions.converting import conversion_names, find_conversion
from iec61499.functions.function import Function, Overload

__all__ = ["Function", "Overload", "find_function", "function_names"]

_FUNCTIONS = {
    function.name: function
    for module in (arithmetic, bits, calendar, selection, strings)
    for function in module.FUNCTIONS
}


def find_function(name: str) -> Function | None:
    """The standard function of that name, in any letter case."""
    return _FUNCTIONS.get(name.upper()) or find_conversion(name.upper())


def function_names() -> Iterable[str]:
    return chain(_FUNCTIONS, conversion_names())
