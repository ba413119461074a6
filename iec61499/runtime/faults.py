"""Messages for blocks that cannot run, raise an exception, or never finish."""

from __future__ import annotations

import keyword
import traceback
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from iec61499.block import Block, BlockError, ServiceBlock
from iec61499.errors import ModelError, Problem
from iec61499.network import BlockType, Event, Instance, Interface, Pin
from iec61499.runtime.layout import Port
from iec61499.st import WatchdogError

if TYPE_CHECKING:
    from iec61499.runtime.wiring import Node

_PACKAGE = str(Path(__file__).parent.parent)


class Halt(Exception):
    """Raised by generated code, with a message that lacks only the name of the block."""


def blame(block: Block, error: BaseException) -> BlockError:
    """Name the block, and the last line of its own code that the exception passed."""
    if isinstance(error, Halt | WatchdogError):
        return BlockError(block.name, str(error))
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename == block._place.path]
    others = [frame for frame in frames if not frame.filename.startswith(("<", _PACKAGE))]
    where = "".join(f" ({frame.filename}:{frame.lineno})" for frame in (own or others)[-1:])
    return BlockError(block.name, f"{type(error).__name__}: {error}{where}")


def endless_chain(recent: Sequence[Port], excess: str) -> BlockError:
    """Name the blocks that ran most often among the latest deliveries."""
    names = [name for name, _ in Counter(port.block.name for port in recent).most_common(6)]
    loop = ", ".join(names[:5]) + (", ..." if names[5:] else "")
    return BlockError(
        names[0],
        f"the watchdog stopped a chain with {excess}, which kept running {loop}; "
        "give the event loop a condition that ends it, or put an E_DELAY in it",
    )


def unreached_parameters(node: Node) -> Iterator[str]:
    """Where FORTE would use a parameter, and this engine may go on using the type's initial value."""
    interface = node.instance.type.interface
    connected = [interface.event_input[event] for _, _, event in node.events_in]
    for pin, value in node.instance.parameters.items():
        waits = node.parameter_latch(pin) is not None and value != node.block[pin]
        if waits and connected and not any(pin in event.with_ for event in connected):
            events = " or ".join(event.name for event in interface.event_inputs if pin in event.with_)
            yield (
                f"{pin} keeps its type's initial value until {events} samples its parameter, "
                f"and nothing is connected there; connect START.COLD to {events}"
            )


def require_implementations(instances: Iterable[Instance]) -> None:
    missing = {i.type.name: i for i in instances if i.type.implementation is None}
    if missing:
        raise ModelError(*(Problem(_how_to_write(i), i.place) for i in missing.values()))


def _how_to_write(instance: Instance) -> str:
    return (
        f"{instance.name} cannot run, because its type {instance.type.name} has only an interface; "
        f"put a class like this into a .py file in a library folder:\n\n{outline(instance.type)}"
    )


def outline(type: BlockType) -> str:
    """Python source of a service block with this interface, which answers each event and does no more."""
    whole = type.as_declared or type.interface
    interface = _without_adapters(whole)
    imported = [
        *["InOut"] * bool(interface.in_outs),
        "Input",
        "Output",
        "OutputEvent",
        "ServiceBlock",
        "input_event",
    ]
    members = {*interface.input, *interface.output, *interface.event_input, *interface.event_output}
    # In the class body, a pin would hide an imported name that it shares.
    module = "" if members.isdisjoint(imported) else "tercet."

    def declare(kind: str, pin: Pin) -> str:
        initial = "" if pin.initial == pin.type.default else f", {pin.initial!r}"
        return f"    {_member(pin.name)} = {module}{kind}({pin.type.name!r}{initial})"

    def arguments(event: Event) -> str:
        return ", ".join(
            [
                *(repr(_member(pin)) for pin in event.with_),
                *[f"type={event.type!r}"] * (event.type != "Event"),
            ]
        )

    lines = [
        "import tercet\n\n" if module else f"from tercet import {', '.join(imported)}\n\n",
        f"class {type.name.rpartition('::')[2]}({module}ServiceBlock):",
        *(declare("InOut" if pin.name in interface.in_outs else "Input", pin) for pin in interface.inputs),
        *(declare("Output", pin) for pin in interface.outputs if pin.name not in interface.in_outs),
        *(f"    {_member(e.name)} = {module}OutputEvent({arguments(e)})" for e in interface.event_outputs),
    ]
    for event in interface.event_inputs:
        answer = {"INIT": "INITO", "REQ": "CNF"}.get(event.name, "")
        lines += [
            f"\n    @{module}input_event({arguments(event)})",
            f"    def {_member(event.name)}(self) -> None:",
            f"        self.{answer}()" if answer in interface.event_output else "        pass",
        ]
    if interface != whole:
        lines += _adapter_outline(whole)
    return "\n".join(lines if lines[2:] else [*lines, "    pass"])


def _without_adapters(interface: Interface) -> Interface:
    return Interface(
        tuple(event for event in interface.event_inputs if "." not in event.name),
        tuple(event for event in interface.event_outputs if "." not in event.name),
        tuple(pin for pin in interface.inputs if "." not in pin.name),
        tuple(pin for pin in interface.outputs if "." not in pin.name),
        frozenset(name for name in interface.in_outs if "." not in name),
    )


def _adapter_outline(interface: Interface) -> list[str]:
    """A class gets its adapters from the type file, so it declares nothing for them."""
    uses = (
        ("event is one of", "{!r}", interface.event_input),
        ("read", "self[{!r}]", interface.input),
        ("set", "self[{!r}]", interface.output),
        ("send", "self.emit({!r})", interface.event_output),
    )
    lines = ["\n    def on_event(self, event: str) -> None:"]
    for verb, form, names in uses:
        if of_adapters := [form.format(name) for name in names if "." in name]:
            lines.append(f"        # Adapters: {verb} {', '.join(of_adapters)}")
    return [*lines, "        pass"]


def _member(name: str) -> str:
    """Names match in any case, so capitals stand in for one that a Python block cannot have."""
    taken = keyword.iskeyword(name) or hasattr(ServiceBlock, name) or name in ("interface", "tercet")
    return name.upper() if taken else name
