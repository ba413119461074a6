"""What lets a tool count events and force values. Each takes the place of a plain object in a block's slot,
so generated code is the same with and without them, and a block that has none pays nothing.
"""

from collections.abc import Callable, Iterator
from typing import Any

from iec61499.datatypes import Value
from iec61499.runtime.layout import Latch, Port


class TappedTargets(list[Port]):
    """The fan-out of an output event. Emitting the event iterates it, and so calls the tap."""

    tap: Callable[[], object]

    def __iter__(self) -> Iterator[Port]:
        self.tap()
        return super().__iter__()


def hold(latch: Latch, block: Any, attribute: str, value: Value) -> None:
    """Make an output's latch keep a value. As in FORTE, emitting then sets the output back to that value."""
    let_go(latch)
    latch.value = value
    held = property(lambda _: value, lambda *_: setattr(block, attribute, value))
    latch.__class__ = type("HeldLatch", (Latch,), {"__slots__": (), "value": held})


def let_go(latch: Latch) -> None:
    latch.__class__ = Latch
