"""Fire events at one block or a network, or `simulate` a whole system under faults, on virtual time.

    def test_counts():
        counter = Bench("E_CTU", PV=2)
        counter.fire("CU")
        assert counter.fire("CU") == [("CUO", {"Q": True, "CV": 2})]

Only `chaos`, which injects the faults into real processes, sleeps, reads a clock or opens a socket.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from iec61499 import model
from iec61499.block import Block
from iec61499.datatypes import TIME, Value
from iec61499.definitions import Definition
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.host import Host
from iec61499.library import Library
from iec61499.literals import parse_literal
from iec61499.network import Network
from tercet.catalog import make_library
from tercet.chaos.api import chaos
from tercet.chaos.outcome import ChaosOutcome
from tercet.description import literal_text
from tercet.simulation.api import Outcome, simulate
from tercet.simulation.faults import Fault

__all__ = ["Bench", "ChaosOutcome", "Emitted", "Fault", "Outcome", "chaos", "simulate"]

_Folders = Iterable[str | os.PathLike[str]]


@dataclass(frozen=True, slots=True, eq=False)
class Emitted:
    """An output event. It equals its own name, and the pair of its name and its WITH data."""

    name: str
    data: Mapping[str, Value]
    time_ns: int

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Emitted):
            return (self.name, self.data, self.time_ns) == (other.name, other.data, other.time_ns)
        return other in (self.name, (self.name, self.data))

    def __hash__(self) -> int:
        return hash(self.name)


class _Recorder(Host):
    def __init__(self) -> None:
        super().__init__()
        self.printed: list[str] = []
        self.reports: list[str] = []

    def print(self, text: str) -> None:
        self.printed.append(text)

    def report(self, block: str, message: str) -> None:
        self.reports.append(f"{block}: {message}")


class Bench:
    """A started block or network. Events and pins are named `PIN` for one block, else `block.PIN`.

    `events` holds every output event so far, `printed` the application's output, and `reports` the faults
    that blocks survived. A block's exception is raised as `BlockError`.
    """

    def __init__(self, block: str | type[Block], /, *, libraries: _Folders = (), **parameters: Any) -> None:
        """Try one block, by class or by type name. A text parameter is an IEC 61131-3 literal."""
        name = block.partition("#")[0].rpartition("::")[2] if isinstance(block, str) else block.__name__
        library = make_library([Path(folder) for folder in libraries])
        found = library.block(block) if isinstance(block, str) else None
        subject = _as_composite(found) if isinstance(found, model.SubAppDecl) else block
        self._start(_network({name: (subject, parameters)}, (), library), f"{name}.")

    @classmethod
    def network(
        cls,
        blocks: Mapping[str, str | type[Block] | tuple[str | type[Block], Mapping[str, Any]]],
        *connections: str,
        libraries: _Folders = (),
    ) -> Self:
        """Each block is a type, or a type and its parameters. A connection reads `"a.CNF -> b.REQ"`."""
        library = make_library([Path(folder) for folder in libraries])
        pairs = {name: each if isinstance(each, tuple) else (each, {}) for name, each in blocks.items()}
        bench = cls.__new__(cls)
        bench._start(_network(pairs, connections, library), "")
        return bench

    def _start(self, network: Network, prefix: str) -> None:
        self._prefix = prefix
        self._host = _Recorder()
        self._engine = Engine(network, self._host)
        self._engine.observer = self._record
        self.events: list[Emitted] = []
        self.printed = self._host.printed
        self.reports = self._host.reports
        self._engine.start()
        self._finish(0)

    @property
    def now_ns(self) -> int:
        return self._engine.now_ns

    def fire(self, event: str, /, **data: Any) -> list[Emitted]:
        """Run the chain of an event, with Python values for its data, and return the events it caused."""
        before = len(self.events)
        block, pin = self._split(event)
        adapter = pin[: pin.rfind(".") + 1]
        self._engine.fire(block, pin, self.now_ns, {adapter + name: value for name, value in data.items()})
        return self._finish(before)

    def advance(self, duration: str | int) -> list[Emitted]:
        """Let time pass, given as "250ms" or in nanoseconds, and return the events that timers caused."""
        if isinstance(duration, str):
            duration = parse_literal(duration if "#" in duration else f"T#{duration}", TIME)[1]
        if not isinstance(duration, int) or duration < 0:
            raise ValueError(f'give a duration such as "250ms", or whole nanoseconds, not {duration!r}')
        before, end_ns = len(self.events), self.now_ns + duration
        while (due_ns := self._engine.next_timer_ns) is not None and due_ns <= end_ns:
            self._engine.run_timer()
            self._run_posted()
        self._engine.advance(end_ns)
        return self._finish(before)

    def __getitem__(self, pin: str) -> Any:
        """The value of a pin or a variable."""
        block, name = self._split(pin)
        if name in self._engine.instance(block).type.plain_variables:
            return getattr(self._engine.block(block), name)
        return self._engine.read_pin(block, name)

    def __setitem__(self, pin: str, value: Any) -> None:
        self._engine.write_pin(*self._split(pin), value)

    def close(self) -> None:
        """Close the service blocks."""
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _split(self, name: str) -> tuple[str, str]:
        """Names of blocks and of pins may both have dots, so the longest block name wins."""
        names = (self._prefix + name).split(".")
        blocks = self._engine.network.blocks
        cut = next((n for n in range(len(names) - 1, 0, -1) if ".".join(names[:n]) in blocks), len(names) - 1)
        if not cut:
            raise ValueError(f"{name} names no block; write block.{name}")
        return ".".join(names[:cut]), ".".join(names[cut:])

    def _record(self, time_ns: int, block: str, event: str, data: dict[str, Value]) -> None:
        if self._prefix in ("", f"{block}."):
            self.events.append(Emitted(f"{block}.{event}".removeprefix(self._prefix), data, time_ns))

    def _run_posted(self) -> None:
        while self._host.posted:
            self._engine.run_posted(self._host.posted.popleft(), self.now_ns)

    def _finish(self, before: int) -> list[Emitted]:
        self._run_posted()
        self._engine.snapshot()  # State that could not be copied to a replica fails here, not in the plant.
        return self.events[before:]


def _as_composite(decl: model.SubAppDecl) -> model.CompositeDecl:
    """A subapplication has no block of its own to fire at, so it gets a boundary that passes all data."""
    face = decl.interface
    taken, given = (tuple(pin.name for pin in (*pins, *face.in_outs)) for pins in (face.inputs, face.outputs))
    face = replace(
        face,
        event_inputs=tuple(replace(event, with_=taken) for event in face.event_inputs),
        event_outputs=tuple(replace(event, with_=given) for event in face.event_outputs),
    )
    return model.CompositeDecl(
        name=decl.name, scope=decl.scope, place=decl.place, interface=face, network=decl.network
    )


def _network(
    blocks: Mapping[str, tuple[str | Definition, Mapping[str, Any]]],
    connections: Iterable[str],
    library: Library,
) -> Network:
    known: dict[str, Definition] = {}
    declared = []
    for name, (type, parameters) in blocks.items():
        if not isinstance(type, str):
            known[f"#{name}"], type = type, f"#{name}"
        texts = {pin: literal_text(value) for pin, value in parameters.items()}
        declared.append(model.BlockDecl(name, type, texts))
    wires = []
    for text in connections:
        source, arrow, target = text.partition("->")
        if not arrow:
            raise ValueError(f'{text!r} is not a connection; write "a.CNF -> b.REQ"')
        wires.append(model.ConnectionDecl(source.strip(), target.strip()))
    return elaborate(model.NetworkDecl(tuple(declared), connections=tuple(wires)), library, known)
