"""The Modbus client blocks: MODBUS_READ_n, MODBUS_WRITE_n and MODBUS_OUTPUT_n.

They poll and refresh on timers, so on logical time. That is what lets a vote mean something: a replica that
hangs, is cut off or has silenced itself runs no timer, and its vote expires. The timer and the last values
are state, so a replica that has rejoined, or has been updated, writes the present image without being asked.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

from iec61499.block import ServiceBlock, Var
from iec61499.compiler.python import python_type
from iec61499.datatypes import BOOL, UINT, DataType, Value
from iec61499.definitions import Definition, Template
from iec61499.literals import parse_literal
from iec61499.network import Instance, Interface, Network
from iec61499.standard import FAMILY_SIZE_MAX
from iec61499.standard.declare import numbered, pins, refused, typed
from sifbs.addresses import parse_address
from sifbs.modbus.addressing import ADDRESS_COUNT, Cells, Range, parse_ranges
from sifbs.modbus.layout import Layout
from sifbs.modbus.links import PLANT, VOTER, Job, Link, links_of

OK = "OK"
PERIOD_MIN_NS = 1_000_000
TIMEOUT_MAX_NS = 600 * 10**9

_NAME = re.compile(r"MODBUS_(READ|WRITE|OUTPUT)_([1-9][0-9]{0,8})")
_OFFLINE = "there is no link on virtual time"

_Requests: TypeAlias = Sequence[tuple[Range, Cells | None]]
_Outcome: TypeAlias = Callable[[list[Cells], str], None]


class Setup(NamedTuple):
    """A block's parameters, checked."""

    server: str
    unit: int | None
    """None for the replica's own."""
    layout: Layout
    period_ns: int
    timeout_ns: int
    fallback: tuple[Value, ...] | None
    """None to hold the last values."""


def read_setup(interface: Interface, parameters: Mapping[str, Value]) -> Setup:
    """Raises ValueError, naming the pin."""
    given = {pin.name: parameters.get(pin.name, pin.initial) for pin in interface.inputs}
    writes = "REFRESH" in given
    types = [pin.type for pin in (*interface.inputs, *interface.outputs) if pin.name[:3] in ("SD_", "RD_")]
    period = "REFRESH" if writes else "PERIOD"

    def check(pin: str, read: Callable[[Any], Any]) -> Any:
        try:
            return read(given.get(pin))
        except ValueError as error:
            raise ValueError(f"{pin}: {error}") from None

    if given[period] < PERIOD_MIN_NS and (given[period] or "UNIT" not in given):
        raise ValueError(f"{period}: must be at least 1ms")
    if not 0 < given["TIMEOUT"] <= TIMEOUT_MAX_NS:
        raise ValueError("TIMEOUT: must be above 0, and at most 10 minutes")
    return Setup(
        check("SERVER", _server),
        given.get("UNIT"),
        check("ADDRESS", partial(_layout, types, writes, given["LOW_WORD_FIRST"])),
        given[period],
        given["TIMEOUT"],
        check("FALLBACK", partial(_fallback, types)),
    )


def _server(text: str) -> str:
    name = text.strip().lower()
    return name if name in (VOTER, PLANT) else str(parse_address(text))


def _layout(types: list[DataType], writes: bool, low_word_first: bool, text: str) -> Layout:
    ranges = parse_ranges(text)
    if not ranges:
        raise ValueError("give the block an address, such as 'c0' or 'h10..13'")
    is_start = len(ranges) == 1 and ".." not in text
    if is_start:
        ranges = [Range(ranges[0].area, ranges[0].start, ADDRESS_COUNT)]
    layout = Layout(ranges, types, writes=writes, low_word_first=low_word_first)
    named, used = sum(map(len, ranges)), sum(map(len, layout.requests))
    if named != used and not is_start:
        kinds = ", ".join(map(str, types))
        raise ValueError(f"it names {named} addresses, and the values ({kinds:.200}) take {used}")
    return layout


def _fallback(types: list[DataType], text: str | None) -> tuple[Value, ...] | None:
    if not text or not text.strip():
        return tuple(type.default for type in types)
    if text.strip().upper() == "HOLD":
        return None
    literals, depth = [""], 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        if character == "," and not depth:
            literals.append("")
        else:
            literals[-1] += character
    if len(literals) != len(types):
        raise ValueError(f"write HOLD, or {len(types)} values with commas between them")
    return tuple(parse_literal(each.strip(), type)[1] for each, type in zip(literals, types, strict=True))


def is_modbus_block(block: Instance) -> bool:
    return block.type.implementation is not None and issubclass(block.type.implementation, ModbusBlock)


def read_setups(network: Network) -> tuple[dict[str, Setup], dict[str, str]]:
    """By name, the setup of each Modbus block that has a good one, and what is wrong with each other."""
    blocks = {name: block for name, block in network.blocks.items() if is_modbus_block(block)}
    setups, faults = {}, {}
    for c in network.data if blocks else ():
        if c.target in blocks and not c.target_pin.startswith("SD_"):
            del blocks[c.target]
            faults[c.target] = (
                f"{c.target_pin} is read when the block starts; give it a parameter, not a connection"
            )
    for name, block in blocks.items():
        try:
            setups[name] = read_setup(block.type.interface, block.parameters)
        except ValueError as error:
            faults[name] = str(error)
    return setups, faults


class ModbusBlock(ServiceBlock):
    _link: Link | None = None
    _latest: _Requests = ()

    def open(self) -> None:
        self._setup = read_setup(self.interface, {pin.name: self[pin.name] for pin in self.interface.inputs})
        self._links = links_of(self.host)
        self._under_way: list[Job] = []
        self._connect()

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _connect(self) -> None:
        if self._links:
            self._unit = self._links.replica if self._setup.unit is None else self._setup.unit
            self._link = self._links.open(self._setup.server, self._unit)

    def _submit(self, link: Link, requests: _Requests, done: _Outcome) -> None:
        """`done` is called on the link's thread."""
        under_way, setup = self._under_way, self._setup
        is_state = setup.period_ns > 0 and requests[0][1] is not None  # Only the latest values matter.

        def finish(answers: list[Cells], failure: str) -> None:
            done(answers, failure)
            under_way.pop()

        def is_obsolete(waited_ns: int) -> bool:
            return is_state and waited_ns > setup.timeout_ns and self._latest is not requests

        self._latest = requests
        under_way.append(job := Job(requests, setup.timeout_ns, finish, is_obsolete))
        link.submit(job)


class _Client(ModbusBlock):
    """It tells the application how each request went."""

    def _ask(self, requests: _Requests, then: _Outcome) -> None:
        def finish(answers: list[Cells], failure: str) -> None:
            if self._link:
                self.health(not failure, failure)
            then(answers, failure)

        if self._link is None:
            then([], _OFFLINE)
        else:
            self._submit(self._link, requests, lambda *outcome: self.host.post(partial(finish, *outcome)))

    def _confirm(self, failure: str, *values: Value) -> None:
        if self._links is None:  # Then the request's own chain is still running.
            self.emit("CNF", (not failure, failure or OK, *values))
        else:
            self.engine.accept(self, "CNF", (not failure, failure or OK, *values))


class _Read(_Client):
    def open(self) -> None:
        super().open()
        self.cancel_timer()
        self._polls = False
        if self._setup.period_ns and self._link:
            self.set_timer(0)

    def on_timer(self, name: str) -> None:
        if not self._polls:
            self._polls = True
            self.set_timer(self._setup.period_ns, repeat=True)
        if not self._under_way:
            self.on_event("REQ")

    def on_event(self, event: str) -> None:
        setup = self._setup

        def confirm(answers: list[Cells], failure: str) -> None:
            if not failure:
                values = setup.layout.decode(answers)
            else:
                values = setup.fallback or tuple(self[pin.name] for pin in self.interface.outputs[2:])
            self._confirm(failure, *values)

        self._ask([(where, None) for where in setup.layout.requests], confirm)


class _Refreshing(ModbusBlock):
    has_values: bool = Var(BOOL)

    def open(self) -> None:
        super().open()
        self._keep_refreshing()

    def _keep_refreshing(self) -> None:
        if self.has_values and self._setup.period_ns and not self.timer_pending():
            self.set_timer(self._setup.period_ns)

    def _image(self) -> _Requests:
        self.has_values = True
        self._keep_refreshing()
        return self._setup.layout.encode(self.sampled("REQ"))


class _Write(_Refreshing, _Client):
    def on_event(self, event: str) -> None:
        self._ask(self._image(), lambda _, failure: self._confirm(failure))

    def on_timer(self, name: str) -> None:
        image = self._image()
        if self._setup.period_ns and not self._under_way:
            self._ask(image, lambda *_: None)


class _Output(_Refreshing):
    """It may be replicated, so nothing that comes back from the link reaches the application."""

    outside_input: ClassVar[bool] = False

    def open(self) -> None:
        super().open()
        self._sent: _Requests = ()
        self._failure = ""

    def on_event(self, event: str) -> None:
        if (image := self._image()) != self._sent:
            self._write(image)
        self.emit("CNF")

    def on_timer(self, name: str) -> None:
        image = self._image()
        if not self._under_way:
            self._write(image)

    def _write(self, image: _Requests) -> None:
        if self._link and self._links and self._unit != self._links.replica:  # An update has renumbered it.
            self.close()
            self._connect()
        if self._link and self._links and self._links.is_voting:
            # Not posted from the link's thread: a chain that only one replica runs would put it out of step.
            self.health(not self._failure, self._failure)
            self._sent = image
            self._submit(self._link, image, self._note)

    def _note(self, _: list[Cells], failure: str) -> None:
        self._failure = failure


@lru_cache(maxsize=256)
def find_modbus_block(name: str) -> Definition | None:
    match = _NAME.fullmatch(name.upper())
    if not match:
        return None
    if (n := int(match[2])) > FAMILY_SIZE_MAX:
        return refused(name, f"a family has at most {FAMILY_SIZE_MAX} pins of one kind; use an array")
    sent, read = numbered("SD_{}", n), numbered("RD_{}", n)
    tuning, quality = "LOW_WORD_FIRST:BOOL TIMEOUT:TIME=T#1s", "QO:BOOL STATUS:STRING"
    target = f"SERVER:STRING='{PLANT}' UNIT:USINT=1 ADDRESS:STRING"
    if match[1] == "WRITE":
        inputs = f"{target} REFRESH:TIME=T#1s {tuning} {sent}:ANY"
        return python_type(_Write, match[0], typed(pins(f"REQ({sent})", "CNF(QO,STATUS)", inputs, quality)))
    if match[1] == "OUTPUT":
        inputs = f"SERVER:STRING='{VOTER}' ADDRESS:STRING REFRESH:TIME=T#100ms {tuning} {sent}:ANY"
        return python_type(_Output, match[0], typed(pins(f"REQ({sent})", "CNF", inputs)))
    inputs = f"{target} PERIOD:TIME FALLBACK:STRING {tuning}"
    declared = pins("REQ", f"CNF(QO,STATUS,{read})", inputs, f"{quality} {read}:ANY")
    one_address = dict.fromkeys(read.split(","), UINT)  # For an output that leads to no typed input.
    return Template(
        match[0],
        typed(declared),
        lambda types: python_type(_Read, match[0], typed(declared, {**one_address, **types})),
    )
