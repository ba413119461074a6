"""Checks unpacked data against the annotations of a tuple type.

Every frame passes through here, so the checks are written out as one function for each type.
"""

import typing
from collections.abc import Callable
from typing import Any

_SCALARS = (int, bool, bytes, str)


def reader(shape: Any) -> Callable[[Any], Any]:
    """Make a function that gives unpacked data as that type, and raises ValueError if it does not fit."""
    names: dict[str, Any] = {"new": tuple.__new__}
    lines = _read(shape, "value", names)
    exec("\n ".join(["def read(value):", *lines, "return value"]), names)
    read: Callable[[Any], Any] = names["read"]
    return read


def _read(shape: Any, name: str, names: dict[str, Any]) -> list[str]:
    """Lines that check a variable, and replace it if it is, or holds, a named tuple."""
    kind = shape if shape in _SCALARS else tuple
    lines = [f"if type({name}) is not {kind.__name__}: raise ValueError('wrong shape')"]
    if kind is not tuple:
        return lines
    parts = typing.get_args(shape)
    if parts[-1:] == (...,):
        item = f"{name}_item"
        loop = [f"for {item} in {name}:", *(f" {line}" for line in _read(parts[0], item, names))]
        if not _holds_named(parts[0]):
            return lines + loop
        return [*lines, f"{item}s = []", *loop, f" {item}s.append({item})", f"{name} = tuple({item}s)"]
    fields = {f"{name}_{at}": part for at, part in enumerate(parts or typing.get_type_hints(shape).values())}
    listed = f"({', '.join(fields)},)"
    lines.append(f"{listed} = {name}")
    for field, part in fields.items():
        lines += _read(part, field, names)
    if any(map(_holds_named, fields.values())):
        lines.append(f"{name} = {listed}")
    if not parts:
        names[f"{name}_type"] = shape
        lines.append(f"{name} = new({name}_type, {name})")
    return lines


def _holds_named(shape: Any) -> bool:
    return hasattr(shape, "_fields") or any(map(_holds_named, typing.get_args(shape)))
