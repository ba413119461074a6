"""Blocks written in Python.

    class Total(Block):
        IN: int = Input(INT)
        OUT: int = Output(DINT)
        CNF = OutputEvent("OUT")

        @input_event("IN")
        def REQ(self) -> None:
            self.OUT += self.IN
            self.CNF()

The declared pins and variables are the block's whole state. The engine runs a generated subclass.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar

from iec61499.errors import NOWHERE, Place

if TYPE_CHECKING:
    from iec61499.datatypes import DataType
    from iec61499.engine import Engine
    from iec61499.host import Host
    from iec61499.network import Interface
    from iec61499.runtime.layout import Layout, Port

Restart = Literal["COLD", "WARM", "STOP"]
_Handler = TypeVar("_Handler", bound=Callable[..., None])


class BlockError(Exception):
    """A block raised an exception, or the watchdog stopped it. The chain was abandoned."""

    def __init__(self, block: str, message: str) -> None:
        super().__init__(block, message)
        self.block = block
        self.message = message

    def __str__(self) -> str:
        return f"block {self.block}: {self.message}"


@dataclass(frozen=True, slots=True)
class Declared:
    """A pin or variable as it stands in a class body."""

    role: Literal["input", "output", "in_out", "variable"]
    type: DataType | str
    initial: Any


def Input(type: DataType | str, initial: Any = None) -> Any:
    """Declare a data input. `type` is a data type, or text such as "ARRAY[0..3] OF INT"."""
    return Declared("input", type, initial)


def Output(type: DataType | str, initial: Any = None) -> Any:
    """Declare a data output."""
    return Declared("output", type, initial)


def InOut(type: DataType | str, initial: Any = None) -> Any:
    """Declare a VAR_IN_OUT pin."""
    return Declared("in_out", type, initial)


def Var(type: DataType | str, initial: Any = None) -> Any:
    """Declare an internal variable with an IEC 61131-3 type."""
    return Declared("variable", type, initial)


class OutputEvent:
    """Declare an event output and its WITH list. Calling it on the block emits it."""

    def __init__(self, *with_: str, type: str = "Event") -> None:
        self.with_ = with_
        self.type = type

    def __call__(self) -> None:
        raise TypeError("a block emits only inside an engine; use tercet.testing.Bench to try one")


@dataclass(frozen=True, slots=True)
class InputEvent:
    """What `input_event` notes on a method."""

    with_: tuple[str, ...]
    emits: tuple[str, ...] | None
    type: str


def input_event(
    *with_: str, emits: Sequence[str] | None = None, type: str = "Event"
) -> Callable[[_Handler], _Handler]:
    """Declare an event input, named after the method that handles it, and its WITH list.

    `emits` tells timing analysis which output events it may cause; the default is all of them.
    """
    if with_ and callable(with_[0]):
        raise TypeError("write @input_event() with parentheses, and the event's data inputs inside them")

    def mark(handler: _Handler) -> _Handler:
        vars(handler)["input_event"] = InputEvent(with_, None if emits is None else tuple(emits), type)
        return handler

    return mark


class Block:
    """The base of every running block. Attributes whose names start with `_` are not part of its state."""

    __slots__ = ("_queue", "engine", "name")

    type_name: ClassVar[str] = ""
    """The name that networks use; the default is the name of the class."""
    outside_input: ClassVar[bool] = False
    """Whether what the block emits depends on anything but its inputs, its state and logical time."""
    interface: ClassVar[Interface]
    """The pins, with concrete types."""

    _layout: ClassVar[Layout]
    _place: ClassVar[Place] = NOWHERE
    _source_digest: ClassVar[str] = ""
    _helpers_digest: ClassVar[str] = ""

    name: str
    engine: Engine
    _queue: list[Port]

    def __init_subclass__(cls, generated: bool = False) -> None:
        # The file is read now, because an update may replace it while this version still runs.
        if generated:
            return
        frame = sys._getframe(1)
        while frame.f_back and frame.f_code.co_name in ("__init_subclass__", "__new__"):
            frame = frame.f_back
        cls._place = Place(frame.f_code.co_filename, frame.f_lineno)
        source = frame.f_code.co_code
        with suppress(OSError):
            source = Path(cls._place.path).read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
        cls._source_digest = f"{hashlib.sha256(source).hexdigest()}:{frame.f_lineno}"

    # What a block may do.

    @property
    def now_ns(self) -> int:
        """The logical time of the running chain."""
        return self.engine.now_ns

    @property
    def host(self) -> Host:
        return self.engine.host

    def __getitem__(self, pin: str) -> Any:
        return getattr(self, self._layout.attributes[pin])

    def __setitem__(self, pin: str, value: Any) -> None:
        layout = self._layout
        setattr(self, layout.attributes[pin], layout.checks[pin](value))

    def sampled(self, event: str) -> tuple[Any, ...]:
        """Return the values of an input event's WITH list."""
        return self._layout.readers[event](self)

    def emit(self, event: str, values: Sequence[Any] | None = None) -> None:
        """Emit an output event by name, first setting its WITH outputs to `values` if those are given."""
        if values is None:
            self._layout.emitters[event](self)
        else:
            self._layout.senders[event](self, values)

    def set_timer(self, delay_ns: int, name: str = "", *, repeat: bool = False) -> None:
        """Have `on_timer(name)` called after a delay, or every `delay_ns`. Replaces a timer of that name."""
        if not isinstance(delay_ns, int):
            raise TypeError(f"a timer's delay is a whole number of nanoseconds, not {delay_ns!r}")
        if repeat and delay_ns <= 0:
            raise ValueError("a repeating timer needs a period above zero")
        due_ns = self.engine.now_ns + max(delay_ns, 0)
        self.engine.timers.set(self.name, name, due_ns, delay_ns if repeat else 0)

    def cancel_timer(self, name: str = "") -> None:
        self.engine.timers.cancel(self.name, name)

    def timer_pending(self, name: str = "") -> bool:
        return name in self.engine.timers.of(self.name)

    def report(self, message: str) -> None:
        """Report a fault that the block survives."""
        self.engine.host.report(self.name, message)

    # What a block may override.

    @classmethod
    def output_types(cls, inputs: Mapping[str, DataType]) -> Mapping[str, DataType]:
        """Choose types for generic outputs, given those of the inputs. Raise TypeError to refuse them."""
        return {}

    @classmethod
    def prepare(cls) -> None:
        """Derive constants from `cls.interface`, once for each type. Raise TypeError to refuse it."""

    def on_event(self, event: str) -> None:
        """Handle an input event that has no method of its own name."""
        raise NotImplementedError(f"the class has no method {event}")

    def on_timer(self, name: str) -> None:
        """Handle a timer, as a new chain."""
        raise NotImplementedError("the block set a timer, but its class has no method on_timer(self, name)")

    def on_restart(self, kind: Restart) -> None:
        """React, as a new chain, to the application's cold start, warm start or stop."""


class ServiceBlock(Block):
    """A block that talks to the outside. Attributes that it does not declare are not part of its state."""

    outside_input: ClassVar[bool] = True

    def open(self) -> None:
        """Acquire sockets and threads, if `self.host.live`. Called on start, also after a restore."""

    def close(self) -> None:
        """Release whatever the block acquired."""

    def post(self, event: str, *values: Any) -> None:
        """From any thread: emit an output event as a new chain, with these values for its WITH list."""
        self.engine.host.post(lambda: self.engine.accept(self, event, values))

    def health(self, ok: bool, detail: str = "") -> None:
        """Tell the device's status how the link is."""
        self.engine.host.health(self.name, ok, detail)
