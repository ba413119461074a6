"""Assignment between arrays whose bounds differ. As in 4diac, the indices that both have are copied."""

from collections.abc import Callable
from functools import cache

from iec61499.conversions import Conversion
from iec61499.datatypes import ArrayType, DataType, Value
from iec61499.values import converter

Overlay = Callable[[Value, Value], Value]
"""From the source's value and the target's, the target's next one."""


def bounds_differ(source: DataType, target: DataType) -> bool:
    if not isinstance(source, ArrayType) or not isinstance(target, ArrayType):
        return False
    if source.high is None or target.high is None:
        return False
    same = (source.low, source.high) == (target.low, target.high)
    return not same or bounds_differ(source.element, target.element)


@cache
def overlay(source: DataType, target: DataType) -> Overlay:
    """Raises TypeError if the elements do not convert, or if none would be copied."""
    if not bounds_differ(source, target):
        convert = converter(source, target)
        return lambda value, _: value if convert is None else convert(value)
    assert isinstance(source, ArrayType) and isinstance(target, ArrayType)
    assert source.high is not None and target.high is not None
    low, end = max(source.low, target.low), min(source.high, target.high) + 1
    if low >= end:
        raise TypeError(f"{source} does not convert to {target}: they have no index in common")
    each = overlay(source.element, target.element)
    taken = slice(low - source.low, end - source.low)
    start, stop = low - target.low, end - target.low
    return lambda items, old: (*old[:start], *map(each, items[taken], old[start:stop]), *old[stop:])


def converter_by_index(source: DataType, target: DataType) -> Conversion | None:
    """As `converter`, for a target that has no value yet: what the source lacks is the default."""
    if not bounds_differ(source, target):
        return converter(source, target)
    copy, default = overlay(source, target), target.default
    return lambda items: copy(items, default)
