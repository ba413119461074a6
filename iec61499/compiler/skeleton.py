"""What every generated block class has: its slots, and the code that samples, latches and emits.

Source text here is made only of slot names and numbers. A name or value from a model enters as a global.
"""

import ast
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from iec61499.block import Block
from iec61499.compiler.chart import Chart
from iec61499.datatypes import Value
from iec61499.network import Event, Interface, Pin
from iec61499.runtime import plain
from iec61499.runtime.faults import Halt
from iec61499.runtime.layout import ECC_STATE, Latch, Layout, quick_test
from iec61499.values import coerce


def fingerprint(*parts: object) -> str:
    """A digest of things whose `repr` is the same in every process."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def describe(interface: Interface) -> object:
    """An interface, as a part of a fingerprint."""
    return interface.event_inputs, interface.event_outputs, interface.inputs, interface.outputs


def function(name: str, lines: Iterable[str], parameters: str = "self") -> str:
    return "\n    ".join([f"def {name}({parameters}):", *(list(lines) or ["pass"])]) + "\n"


class Skeleton:
    """`slots` names the slot of a variable where the default will not do.

    With `checked`, for Python code, values are brought to their types before they are latched.
    """

    def __init__(
        self,
        interface: Interface,
        variables: Sequence[Pin] = (),
        *,
        slots: Mapping[str, str] | None = None,
        plain_variables: Mapping[str, Any] | None = None,
        has_ecc: bool = False,
        checked: bool = False,
        namespace: dict[str, Any] | None = None,
    ) -> None:
        self.interface = interface
        self.pins = {pin.name: pin for pin in (*interface.inputs, *interface.outputs, *variables)}
        self.attributes = {name: (slots or {}).get(name, f"_v{i}_") for i, name in enumerate(self.pins)}
        self.sources = {pin.name: f"_source{i}_" for i, pin in enumerate(interface.inputs)}
        self.latches = {pin.name: f"_latch{i}_" for i, pin in enumerate(interface.outputs)}
        self.targets = {event.name: f"_targets{i}_" for i, event in enumerate(interface.event_outputs)}
        self.namespace = {} if namespace is None else namespace
        self._checks = {name: partial(_check, pin) for name, pin in self.pins.items()}
        self._plain = plain_variables or {}
        self._has_ecc = has_ecc
        self._checked = checked
        self._shadows: dict[str, str] = {}  # the last checked value of an array or struct
        self._globals = 0

    def constant(self, value: object) -> str:
        """Return the name of a new global that holds the value."""
        self._globals += 1
        self.namespace[name := f"_constant{self._globals}"] = value
        return name

    def sample(self, event: Event) -> list[str]:
        lines = []
        for pin in event.with_:
            lines += [
                f"source = self.{self.sources[pin]}",
                f"if source is not None: self.{self.attributes[pin]} = source.value",
            ]
        return lines

    def emit(self, event: Event) -> list[str]:
        return [
            *(f"self.{self.latches[pin]}.value = self.{self.attributes[pin]}" for pin in event.with_),
            "queue = self._queue",
            f"queue += self.{self.targets[event.name]}",
            f"if self.engine.observer is not None: self.engine.observe(self, {self.constant(event.name)})",
        ]

    def settle(self, names: Iterable[str]) -> list[str]:
        """Lines that bring variables to their types, at little cost for those that are."""
        lines = []
        for name in names:
            store = f"self.{self.attributes[name]}"
            lines.append(f"value = {store}")
            valid = quick_test(self.pins[name].type, "value")
            if valid is None:
                shadow = self._shadows.setdefault(name, f"_checked{len(self._shadows)}_")
                valid, store = f"value is self.{shadow}", f"{store} = self.{shadow}"
            lines.append(f"if not ({valid}): {store} = {self.constant(self._checks[name])}(value)")
        return lines

    def build(
        self,
        name: str,
        base: type[Block],
        code: str | Sequence[ast.stmt],
        settled: Sequence[str] = (),
        chart: Chart | None = None,
    ) -> type[Block]:
        """Make the class. `code` defines `handle0`, `handle1` and so on, one for each input event."""
        interface, namespace = self.interface, self.namespace
        source = self._accessors() + function("settle", self.settle(settled)) + self._initialiser()
        filename = f"<block type {name!a}>"
        if isinstance(code, str):
            source += code
        else:
            module = ast.fix_missing_locations(ast.Module(list(code), []))
            exec(compile(module, filename, "exec"), namespace)
        exec(compile(source, filename, "exec"), namespace)

        def by_event(prefix: str, events: Sequence[Event]) -> dict[str, Callable[..., Any]]:
            return {event.name: namespace[f"{prefix}{i}"] for i, event in enumerate(events)}

        output_at = {self.attributes[pin]: pin for pin in self.latches}
        layout = Layout(
            attributes=self.attributes,
            types={name: pin.type for name, pin in self.pins.items()},
            checks=self._checks,
            latches=self.latches,
            sources=self.sources,
            targets=self.targets,
            mirrors={
                p: output_at[self.attributes[p]] for p in self.sources if self.attributes[p] in output_at
            },
            initialise=namespace["initialise"],
            capture=namespace["capture"],
            settle=namespace["settle"],
            handlers=by_event("handle", interface.event_inputs),
            readers=by_event("read", interface.event_inputs),
            emitters=by_event("emit", interface.event_outputs),
            senders=by_event("send", interface.event_outputs),
            chart=chart,
        )
        groups = (self.attributes, self.sources, self.latches, self.targets, self._shadows)
        slots = [*(slot for group in groups for slot in group.values()), *self._plain]
        body = {
            "__slots__": tuple(dict.fromkeys(slots + [ECC_STATE] * self._has_ecc)),
            "__module__": base.__module__,
            "_layout": layout,
            "interface": interface,
            "type_name": name,
        }
        made: type[Block] = type(base)(base.__name__, (base,), body, generated=True)  # type: ignore[misc]
        return made

    def _values(self, pins: Iterable[str]) -> str:
        return "(" + "".join(f"self.{self.attributes[pin]}, " for pin in pins) + ")"

    def _accessors(self) -> str:
        state = f"self.{ECC_STATE}" if self._has_ecc else "0"
        latched = "".join(f"self.{slot}.value, " for slot in self.latches.values())
        source = function("capture", [f"return {state}, {self._values(self.pins)}, ({latched})"])
        for i, event in enumerate(self.interface.event_inputs):
            source += function(f"read{i}", [f"return {self._values(event.with_)}"])
        for i, event in enumerate(self.interface.event_outputs):
            lines = (self.settle(event.with_) if self._checked else []) + self.emit(event)
            source += function(f"emit{i}", lines)
            source += function(f"send{i}", [f"{self._values(event.with_)} = values", *lines], "self, values")
        return source

    def _initialiser(self) -> str:
        latch, decode = self.constant(Latch), self.constant(plain.decode)
        lines = [
            f"self.{self.attributes[name]} = {self.constant(p.initial)}" for name, p in self.pins.items()
        ]
        lines += [f"self.{slot} = {latch}(self.{self.attributes[pin]})" for pin, slot in self.latches.items()]
        for pin, slot in self.sources.items():
            lines.append(f"self.{slot} = {f'self.{self.latches[pin]}' if pin in self.latches else None}")
        lines += [f"self.{slot} = []" for slot in self.targets.values()]
        lines += [f"self.{slot} = self.{self.attributes[name]}" for name, slot in self._shadows.items()]
        lines += [f"self.{name} = {decode}({self.constant(stored)})" for name, stored in self._plain.items()]
        return function("initialise", lines + [f"self.{ECC_STATE} = 0"] * self._has_ecc)


def _check(pin: Pin, value: object) -> Value:
    try:
        return coerce(pin.type, value)
    except ValueError as error:
        raise Halt(f"{pin.name} is declared {pin.type}: {error}") from None
