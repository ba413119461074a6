"""The stored form of a Python block's plain variables.

msgpack cannot tell a list from a tuple, and refuses most dict keys, so each container becomes a tuple that
starts with its kind. Sets are refused: the order of their items differs from one replica to the next.
"""

from collections import deque
from typing import Any

_SCALARS = frozenset({type(None), bool, float, str, bytes})
_DEPTH_MAX = 64


def encode(value: Any, depth: int = 0) -> Any:
    """Return an immutable form that survives msgpack, or raise ValueError."""
    kind = type(value)
    if kind in _SCALARS:
        return value
    if kind is int:
        return value if -(2**63) <= value < 2**64 else ("int", hex(value))
    if depth == _DEPTH_MAX:
        raise ValueError(f"containers are nested more than {_DEPTH_MAX} deep")
    if kind is list or kind is tuple:
        return (kind.__name__, *[encode(item, depth + 1) for item in value])
    if kind is deque:
        return ("deque", value.maxlen, *[encode(item, depth + 1) for item in value])
    if kind is dict:
        return ("dict", *[encode(part, depth + 1) for item in value.items() for part in item])
    raise ValueError(
        f"a {kind.__name__} cannot be stored; use None, bool, int, float, str, bytes, list, tuple, dict or "
        "deque, or start the name with _ if it is not state"
    )


def decode(stored: Any) -> Any:
    """Return a new value from what `encode` gave, or raise ValueError."""
    match stored:
        case None | bool() | int() | float() | str() | bytes():
            return stored
        case ["int", str(digits)]:
            return int(digits, 16)
        case ["list", *items]:
            return [decode(item) for item in items]
        case ["tuple", *items]:
            return tuple(decode(item) for item in items)
        case ["deque", None | int() as length, *items]:
            return deque(map(decode, items), length)
        case ["dict", *items]:
            return dict(zip(map(decode, items[::2]), map(decode, items[1::2]), strict=True))
    raise ValueError(f"{stored!r:.60} is not the stored form of a plain variable")
