"""What generated code calls when something goes wrong."""

from collections.abc import Callable
from typing import NoReturn

from iec61499.conversions import Fault
from iec61499.datatypes import Value

PASSES_MAX = 5_000_000  # loop passes and calls in one run of an algorithm
CALL_DEPTH_MAX = 100

Report = Callable[[str], None]


class WatchdogError(Exception):
    """An algorithm does not end. The limits are counts, not times, so all replicas stop at the same point."""


def overrun(where: str) -> NoReturn:
    raise WatchdogError(f"{where}the algorithm does not end within {PASSES_MAX:,} loop passes and calls")


def too_deep(where: str) -> NoReturn:
    raise WatchdogError(f"{where}calls are nested more than {CALL_DEPTH_MAX} deep")


def guarded(report: Report, where: str, call: Callable[..., Value], *arguments: Value) -> Value:
    try:
        return call(*arguments)
    except Fault as fault:
        report(f"{where}{fault}")
        return fault.value


def outside(report: Report, where: str, index: int, low: int, high: int, default: Value) -> Value:
    report(f"{where}the index {index} is outside {low}..{high}")
    return default


def with_character(text: str, offset: int, character: str) -> str:
    """As in FORTE, a string grows up to a character written past its end, unless that is NUL."""
    if offset >= len(text) and character == "\0":
        return text
    return text[:offset].ljust(offset, "\0") + character + text[offset + 1 :]
