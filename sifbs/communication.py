"""PUBLISH, SUBSCRIBE, CLIENT and SERVER in any arity, with FORTE's QI, QO and STATUS.

A publisher may be replicated, so what it confirms follows from its inputs alone, and the state of its link
goes to the device's status. The ID that a block was opened with is part of its state, so that it opens again
when it is restored or moved.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import ClassVar

from iec61499.block import Input, ServiceBlock, Var
from iec61499.compiler.python import python_type
from iec61499.datatypes import BOOL, LREAL, STRING, TIME, UINT, WSTRING, Value
from iec61499.definitions import Definition
from iec61499.errors import Problem
from iec61499.network import Instance, Network
from iec61499.standard import FAMILY_SIZE_MAX
from iec61499.standard.declare import numbered, pins, refused, typed
from iec61499.values import coerce
from replication.topology import Group
from sifbs.layers import Endpoint, LayerError, Role, Stack
from sifbs.replication import HAND_WIRED_NEEDS, ChannelPort, parse_channel_port

_IP = "fbdk[].ip[{}]"
FAMILIES: dict[str, tuple[Role, str]] = {
    "PUBLISH": ("PUBLISH", _IP),
    "SUBSCRIBE": ("SUBSCRIBE", _IP),
    "CLIENT": ("CLIENT", _IP),
    "SERVER": ("SERVER", _IP),
    "PUBL": ("PUBLISH", "loc[{}]"),
    "SUBL": ("SUBSCRIBE", "loc[{}]"),
    "PUBLISH_TO_GROUP": ("PUBLISH", "msgpack[].one_to_many[{}]"),
    "SUBSCRIBE_TO_GROUP": ("SUBSCRIBE", "msgpack[].many_to_one[{}]"),
}
"""Each family's role, and what an ID with no brackets is short for."""

_NAME = re.compile(r"([A-Z_]+)_(0|[1-9][0-9]{0,8})(?:_(0|[1-9][0-9]{0,8}))?")


class Communication(ServiceBlock):
    opened_id: str = Var(WSTRING)

    role: ClassVar[Role]
    default_layers: ClassVar[str]
    _answer: ClassVar[str]
    _stack: Stack | None = None
    _is_down = False
    _confirmations = 0
    """How many INITs wait for the stack to open."""

    @classmethod
    def prepare(cls) -> None:
        cls._answer = cls.interface.event_outputs[1].name

    @classmethod
    def full_id(cls, id: str) -> str:
        return id.strip() if id.rstrip().endswith("]") else cls.default_layers.format(id.strip())

    def open(self) -> None:
        if self.opened_id and not self._connect(confirms=False):
            if self.role == "PUBLISH":
                return
            self.opened_id = ""
            self.post("INITO", False, "INVALID_ID")

    def close(self) -> None:
        stack, self._stack = self._stack, None
        if stack is not None:
            stack.close()

    def on_event(self, event: str) -> None:
        if event != "INIT":
            self._request(self.sampled(event)[1:])
        elif not self["QI"]:
            self._shut()
            self.emit("INITO", (False, "TERMINATED"))
        elif self._stack is not None and self._stack.end.opening:
            self._confirmations += 1
        elif self.opened_id:
            self.emit("INITO", (True, "OK"))
        else:
            self.opened_id = self.full_id(self["ID"])
            if not self._connect(confirms=True):
                self._shut()
                self.emit("INITO", (False, "INVALID_ID"))
            elif self._stack is None or not self._stack.end.opening:
                self.emit("INITO", (True, "OK"))

    def _shut(self) -> None:
        self.close()
        self.opened_id = ""

    def _connect(self, confirms: bool) -> bool:
        self._confirmations = int(confirms)
        sends, receives = (
            tuple(pin.type for pin in side[2:]) for side in (self.interface.inputs, self.interface.outputs)
        )
        end = Endpoint(
            self.host, self.name, self.role, self._deliver, self._fail, sends, receives, self._ready
        )
        try:
            self._stack = Stack(self.opened_id, end)
            self._stack.open()
        except (ValueError, OSError) as error:
            if self.role == "PUBLISH" and isinstance(error, OSError):
                self._fail(LayerError("SEND_FAILED", str(error)))
                return True
            self.close()
            self.report(f"ID {self.opened_id:.200}: {error}")
            return False
        if not end.opening:
            self.health(True)
        return True

    def _request(self, values: tuple[Value, ...]) -> None:
        if not self["QI"]:
            status = "INHIBITED"
        elif self.role == "SUBSCRIBE":
            return
        else:
            status = self._send(values) if self.opened_id else "NO_SOCKET"
        if status != "OK" or self.role == "PUBLISH":
            self["QO"], self["STATUS"] = status == "OK", status
            self.emit(self._answer)

    def _send(self, values: tuple[Value, ...]) -> str:
        if self._stack is None:
            return "NO_SOCKET"
        try:
            self._stack.send(values)
        except LayerError as error:
            if error.status == "DATA_TYPE_ERROR":
                self.report(str(error))
            elif self.role == "PUBLISH":
                self._fail(error)
                return "OK"
            return error.status
        if self._is_down:
            self._is_down = False
            self.health(True)
        return "OK"

    # What the layers call, between chains.

    def _ready(self) -> None:
        if self._stack is not None:
            self._stack.end.opening = False
            self.health(True)
            for _ in range(self._confirmations):
                self.engine.accept(self, "INITO", (True, "OK"))

    def _deliver(self, values: tuple[Value, ...]) -> None:
        if self._stack is None:
            return
        try:
            pairs = zip(self._stack.end.receives, values, strict=True)
            values = tuple([coerce(type, value) for type, value in pairs])
        except (ValueError, TypeError):
            self._fail(LayerError("DATA_TYPE_ERROR", f"the values {values!r:.80} do not fit its outputs"))
        else:
            self.engine.accept(self, self._answer, (True, "OK", *values))

    def _fail(self, error: LayerError) -> None:
        if self.role == "PUBLISH":
            self._is_down = True
            self.health(False, str(error))
        elif error.status in ("TERMINATED", "INVALID_ID"):
            self._shut()
            self.health(False, str(error))
            self.engine.accept(self, "INITO", (False, error.status))
        else:
            if error.status == "DATA_TYPE_ERROR":
                self.report(str(error))
            kept = (self[pin.name] for pin in self.interface.outputs[2:])
            self.engine.accept(self, self._answer, (False, error.status, *(error.values or kept)))


class ReplicationGroup(ServiceBlock):
    """Declares one group of a hand-wired system. It has no events: `tercet device` reads it at the start."""

    type_name = "REPLICATION_GROUP"
    outside_input = False

    NAME: str = Input(STRING)
    DEVICES: str = Input(STRING)
    MEMBER: int = Input(UINT)
    SENDS_TO: str = Input(STRING)
    VOTER: str = Input(STRING, "majority")
    TOLERANCE: float = Input(LREAL)
    OFFSET: int = Input(TIME)
    DISCARD_LATE: bool = Input(BOOL)
    PATIENCE: int = Input(TIME, Group.patience_ns)


def layer_argument(block: Instance, *layers: str) -> str | None:
    """The argument of a communication block's bottom layer, if its ID parameter names one of these there."""
    kind = block.type.implementation
    if kind is None or not issubclass(kind, Communication):
        return None
    bottom = re.search(r"\b(\w{1,64})\[([^\]\[]*)\]$", kind.full_id(block.parameters.get("ID", "")))
    return bottom[2] if bottom and bottom[1].lower() in layers else None


def channel_end(block: Instance) -> ChannelPort | None:
    """Whom a hand-wired publisher or subscriber talks to; None for any other block. Raises ValueError."""
    argument = layer_argument(block, "one_to_many", "many_to_one")
    return None if argument is None else parse_channel_port(argument)


def misplaced(network: Network, placement: Mapping[str, str]) -> Iterator[Problem]:
    """The communication blocks that cannot work in a system whose blocks are in these groups."""
    homes: dict[str, str] = {}
    for name, group in placement.items():
        block = network.blocks[name]
        if layer_argument(block, "one_to_many", "many_to_one") is not None:
            yield Problem(f"block {name}: {HAND_WIRED_NEEDS}", block.place)
        elif (local := layer_argument(block, "loc")) and homes.setdefault(local, group) != group:
            remedy = "connect the blocks directly, or put them in one group"
            yield Problem(
                f"block {name}: loc[{local}] does not reach group {homes[local]}; {remedy}", block.place
            )


@lru_cache(maxsize=1024)
def find_communication_block(name: str) -> Definition | None:
    """The provider of the families, and of REPLICATION_GROUP."""
    name = name.upper()
    if name == ReplicationGroup.type_name:
        return ReplicationGroup
    match = _NAME.fullmatch(name)
    if match is None or match[1] not in FAMILIES:
        return None
    role, default_layers = FAMILIES[match[1]]
    if match[3] and role in ("PUBLISH", "SUBSCRIBE"):
        return None
    sent = 0 if role == "SUBSCRIBE" else int(match[2])
    received = 0 if role == "PUBLISH" else int(match[3] or match[2])
    if max(sent, received) > FAMILY_SIZE_MAX:
        return refused(name, f"a family has at most {FAMILY_SIZE_MAX} pins of one kind")
    request, answer = ("REQ", "CNF") if role in ("PUBLISH", "CLIENT") else ("RSP", "IND")
    interface = pins(
        f"INIT(QI,ID) {request}(QI{numbered(',SD_{}', sent, between='')})",
        f"INITO(QO,STATUS) {answer}(QO,STATUS{numbered(',RD_{}', received, between='')})",
        f"QI:BOOL ID:WSTRING {numbered('SD_{}:ANY', sent, between=' ')}",
        f"QO:BOOL STATUS:WSTRING {numbered('RD_{}:ANY', received, between=' ')}",
    )
    return python_type(
        Communication,
        name,
        typed(interface),
        constants={"role": role, "default_layers": default_layers, "outside_input": role != "PUBLISH"},
        causes={"INIT": frozenset({"INITO"}), request: frozenset({answer})},
    )
