"""The pins that a client watches or forces in one engine. They are kept by name, and outlive their blocks."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from iec61499.block import Block
from iec61499.datatypes import DataType, Value
from iec61499.engine import Engine, ServiceError
from iec61499.errors import suggest
from iec61499.literals import format_literal
from iec61499.network import INNER, Network
from iec61499.runtime import links
from tercet.management.names import split_path
from tercet.management.protocol import Refusal, element, listing

WATCHES_MAX = 10_000
UNWATCHED_COUNT_MAX = 1000
"""Counting slows an event down, so one that nobody watches is counted no further than this."""

_STRING_OR_SPACE = re.compile(r"""('(?:\$.|[^'])*+'|"(?:\$.|[^"])*+")| """)


class Located(NamedTuple):
    """A pin or variable, or a member of one. An event has no `type`. `port` is the client's spelling."""

    block: str
    pin: str
    type: DataType | None
    positions: tuple[int, ...]
    port: str


class Reading(NamedTuple):
    resource: str
    block: str
    port: str
    data: str


@dataclass(eq=False, slots=True)
class _Counter:
    event: str
    block: Block | None = None
    count: int = 0
    is_watched: bool = False

    def attach(self, block: Block) -> None:
        if block is not self.block and (self.is_watched or self.count < UNWATCHED_COUNT_MAX):
            self.block = block
            block.engine.tap(block.name, self.event, self.tick)

    def detach(self) -> None:
        block, self.block = self.block, None
        if block is not None:
            with suppress(ServiceError):
                block.engine.tap(block.name, self.event, None)

    def tick(self) -> None:
        self.count += 1
        if self.count >= UNWATCHED_COUNT_MAX and not self.is_watched:
            self.detach()


class Watches:
    """With `counts_all`, events are counted before anybody watches them. Methods raise Refusal."""

    def __init__(
        self, counts_all: bool = False, is_generic: Callable[[str], bool] = lambda pin: False
    ) -> None:
        self.counts_all = counts_all
        self._is_generic = is_generic
        self._engine = Engine(Network())
        self._network: Network | None = None
        self._prefix = ""
        self._spellings: dict[str, str] = {}
        self._watched: dict[tuple[str, str], tuple[str, Located | None]] = {}
        self._counters: dict[tuple[str, str], _Counter] = {}
        self._forced: dict[tuple[str, str], tuple[DataType | None, Value]] = {}

    def follow(self, engine: Engine, prefix: str = "") -> None:
        """Catch up with an engine that has changed, or with another one whose blocks lack `prefix`."""
        if engine.network is self._network:
            return
        self._engine, self._network, self._prefix = engine, engine.network, prefix.upper()
        self._spellings = {name.upper(): name for name in engine.network.blocks}
        for key, (text, _) in self._watched.items():
            self._watched[key] = text, self._find(text)
        for (block, pin), (type, value) in list(self._forced.items()):
            if (found := self._find(f"{block}.{pin}")) and found.type != type:
                del self._forced[block, pin]
                engine.host.report(block, f"{pin} is no longer forced: its type has changed to {found.type}")
            elif found and not engine.is_forced(block, pin):
                engine.force(block, pin, value)
        if self.counts_all:
            for name, instance in engine.network.blocks.items():
                interface = instance.type.interface
                for event in (*interface.event_input, *interface.event_output):
                    if not event.startswith(INNER):
                        self._counter(name, event).attach(engine.block(name))
        for _, found in self._watched.values():
            self._count(found)

    def forget(self, blocks: Collection[str]) -> None:
        """These blocks have been deleted."""
        self._watched = {k: w for k, w in self._watched.items() if not (w[1] and w[1].block in blocks)}
        self._counters = {key: each for key, each in self._counters.items() if key[0] not in blocks}
        self._forced = {key: each for key, each in self._forced.items() if key[0] not in blocks}

    def locate(self, text: str) -> Located:
        """The longest start of the text that names a block with such a pin wins."""
        text = text[len(self._prefix) * text.upper().startswith(self._prefix) :]
        names = split_path(text)
        cause = ""
        for cut in range(len(names) - 1, 0, -1):
            if (block := self._spellings.get(".".join(names[:cut]).upper())) is None:
                continue
            pins, port = self._pins(block), text[-len(".".join(names[cut:])) :]
            for stop in (cut + 2, cut + 1):
                pin, type = pins.get(".".join(names[cut:stop]).upper(), ("", None))
                if pin and not names[stop:]:
                    return Located(block, pin, type, (), port)
                if type is not None:
                    with suppress(TypeError):
                        return Located(block, pin, *links.select(type, names[stop:]), port)
            cause = cause or f"{block} has no pin {port}{suggest(port, (pin for pin, _ in pins.values()))}"
        raise Refusal("NO_SUCH_OBJECT", cause or f"there is no block {text.rpartition('.')[0] or text}")

    def add(self, resource: str, text: str, name: str = "") -> None:
        """Watch a pin. It is reported under `name`, if that is given."""
        found, key = self.locate(text), (resource, name or text)
        if len(self._watched) >= WATCHES_MAX and key not in self._watched:
            raise Refusal("OVERFLOW", f"{WATCHES_MAX:,} pins are watched already")
        self._watched[key] = text, found
        self._count(found)

    def remove(self, resource: str, name: str) -> bool:
        """Return whether there was such a watch."""
        text, found = self._watched.pop((resource, name), ("", None))
        if (
            found
            and found.type is None
            and all(not o or o[:2] != found[:2] for _, o in self._watched.values())
        ):
            counter = self._counter(found.block, found.pin)
            counter.is_watched = False
            if not self.counts_all:
                self._counters.pop(found[:2]).detach()
        return bool(text)

    def read(self, uptime_ms: int) -> Iterator[Reading]:
        for (resource, name), (_, found) in self._watched.items():
            if found is None:
                continue
            if found.type is None:
                data = {"value": self.value(found), "time": str(uptime_ms)}
            else:
                data = {"value": self.value(found), "forced": str(found[:2] in self._forced).lower()}
            yield Reading(resource, name[: -len(found.port) - 1], found.port, element("Data", **data))

    def value(self, found: Located) -> str:
        if found.type is None:
            counter = self._counters.get(found[:2])
            return str(counter.count if counter else 0)
        value = self._engine.read_pin(found.block, found.pin)
        for position in found.positions:
            value = value[position]
        text = format_literal(found.type, value, typed=self._is_generic(f"{found.block}.{found.pin}"))
        # IDE 2 takes a space beside a member's name for a part of the name.
        return _STRING_OR_SPACE.sub(r"\1", text) if isinstance(value, tuple) else text

    def reset_count(self, found: Located) -> None:
        if counter := self._counters.get(found[:2]):
            counter.count = 0
            counter.attach(self._engine.block(found.block))

    def force(self, found: Located, value: Value) -> None:
        self._engine.force(found.block, found.pin, value)
        self._forced[found[:2]] = found.type, value

    def release(self, found: Located) -> None:
        self._engine.release(found.block, found.pin)
        self._forced.pop(found[:2], None)

    @property
    def forced(self) -> list[str]:
        return [".".join(key) for key in self._forced]

    def _find(self, text: str) -> Located | None:
        with suppress(Refusal):
            return self.locate(text)
        return None

    def _pins(self, block: str) -> dict[str, tuple[str, DataType | None]]:
        type = self._engine.instance(block).type
        interface = type.interface
        pins: list[tuple[str, DataType | None]] = [
            *((pin.name, pin.type) for pin in (*type.variables, *interface.inputs, *interface.outputs)),
            *((name, None) for name in (*interface.event_input, *interface.event_output)),
        ]
        return {pin[0].upper(): pin for pin in pins if not pin[0].startswith(INNER)}

    def _counter(self, block: str, event: str) -> _Counter:
        return self._counters.get((block, event)) or self._counters.setdefault(
            (block, event), _Counter(event)
        )

    def _count(self, found: Located | None) -> None:
        if found and found.type is None:
            counter = self._counter(found.block, found.pin)
            counter.is_watched = True
            counter.attach(self._engine.block(found.block))


def describe_watches(readings: Iterable[Reading]) -> str:
    """The body of the response to READ <Watches/>."""
    resources: dict[str, dict[str, list[str]]] = {}
    for resource, block, port, data in readings:
        resources.setdefault(resource, {}).setdefault(block, []).append(element("Port", data, name=port))
    return listing(
        "Watches",
        (
            element(
                "Resource", "".join(element("FB", "".join(p), name=b) for b, p in blocks.items()), name=name
            )
            for name, blocks in resources.items()
        ),
    )
