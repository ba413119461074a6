"""The inverse of `Layout.capture`, generated for a type when a snapshot is first restored."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

from iec61499.block import Block
from iec61499.datatypes import Value
from iec61499.runtime.layout import ECC_STATE, quick_test
from iec61499.runtime.wiring import Node


class Loader(NamedTuple):
    check: Callable[[Node, int, Sequence[Value], Sequence[Value]], tuple[Value, ...]]
    """Brings what was captured to its types, and changes nothing. Raises if that cannot be done."""
    store: Callable[[Block, Any], None]
    """Writes what `check` returned."""


@lru_cache(maxsize=256)
def _compile(text: str) -> CodeType:
    return compile(text, "<loader>", "exec")


def loader(cls: type[Block]) -> Loader:
    layout = cls._layout
    pins = [*layout.attributes, *layout.latches]
    values = [f"value{i}" for i in range(len(pins))]
    homes = [*layout.attributes.values(), *(f"{slot}.value" for slot in layout.latches.values())]
    variables, latched = values[: len(layout.attributes)], values[len(layout.attributes) :]
    lines = [
        "def check(node, state, variables, latched):",
        f" [{', '.join(variables)}], [{', '.join(latched)}] = variables, latched",
    ]
    for i, (pin, value) in enumerate(zip(pins, values, strict=True)):
        test = quick_test(layout.types[pin], value)
        lines.append(f" if not ({test}): {value} = node.checked(pins[{i}], {value})")
    if hasattr(cls, ECC_STATE):
        values.append("range(len(node.instance.type.states))[state]")
        homes.append(ECC_STATE)
    lines += [
        f" return ({''.join(f'{value}, ' for value in values)})",
        "def store(self, values):",
        f" [{', '.join(f'self.{home}' for home in homes)}] = values",
    ]
    names: dict[str, Any] = {"pins": pins}
    exec(_compile("\n".join(lines)), names)
    return Loader(names.pop("check"), names.pop("store"))
