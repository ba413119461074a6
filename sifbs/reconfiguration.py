"""4diac's reconfiguration blocks, through which an application sends management requests to its own device.

The requests run when the present chain has ended, before any other, and CNF begins a new chain. So a
sequence of these blocks is never interrupted by a timer or a message.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Protocol, cast

from iec61499.block import ServiceBlock
from iec61499.compiler.python import python_type
from iec61499.network import BlockType
from iec61499.request import Request
from iec61499.standard.declare import pins, typed

MANAGER_SERVICE = "manager"
READY = "RDY"
RECONNECTION = "one connection for another"
"""The element of a request that only ST_REC_CONN can make. It has two more ends: OldSource, OldDestination.
"""


class Manager(Protocol):
    def __call__(self, resource: str, request: Request, done: Callable[[str], None]) -> None:
        """Carry out the request, and call `done` with READY or the Reason, as a new chain."""


def _block(action: str, name: str, type: str = "") -> Request:
    return Request("", action, "FB", {"Name": name, "Type": type})


def _connection(action: str, source: str, output: str, target: str, input: str) -> Request:
    return Request(
        "", action, "Connection", {"Source": f"{source}.{output}", "Destination": f"{target}.{input}"}
    )


def _write(block: str, pin: str, value: str) -> Request:
    return Request("", "WRITE", "Connection", {"Source": value, "Destination": f"{block}.{pin}"})


def _reconnection(*ends: str) -> Request:
    old, new = _connection("", *ends[:4]).attributes, _connection("", *ends[4:]).attributes
    return Request("", "CREATE", RECONNECTION, {**new, **{f"Old{end}": pin for end, pin in old.items()}})


_ENDS = "SRC_FB,SRC_FB_OUT,DST_FB,DST_FB_IN"
BLOCKS: dict[str, tuple[str, Callable[..., Request]]] = {
    "ST_CREATE_FB": ("FB_NAME,FB_TYPE", partial(_block, "CREATE")),
    "ST_DEL_FB": ("FB_NAME", partial(_block, "DELETE")),
    "ST_CREATE_CONN": (_ENDS, partial(_connection, "CREATE")),
    "ST_DEL_CONN": (_ENDS, partial(_connection, "DELETE")),
    "ST_REC_CONN": (
        ",".join(f"{age}_{end}" for age in ("OLD", "NEW") for end in _ENDS.split(",")),
        _reconnection,
    ),
    "ST_SET_PARM": ("ELEM_NAME,ELEM_DATA_IN,PARM_VAL", _write),
    "EC_SET_EVT": ("FB_NAME,FB_EVENT_IO", partial(_write, value="$e")),
    "EC_START_ELEM": ("ELEM_NAME", partial(_block, "START")),
    "EC_STOP_ELEM": ("ELEM_NAME", partial(_block, "STOP")),
    "EC_KILL_ELEM": ("ELEM_NAME", partial(_block, "KILL")),
}
"""Each block's inputs between QI and DST, and the request that it makes of their values."""


class _Reconfiguration(ServiceBlock):
    outside_input = False

    def on_event(self, event: str) -> None:
        enabled, *arguments, resource = self.sampled(event)
        manager = self.host.services.get(MANAGER_SERVICE)
        if not enabled:
            self.emit("CNF", (False, "Not Ready"))
        elif manager is None:
            self.report("only `tercet device` reconfigures itself; change a system with `tercet apply`")
            self.emit("CNF", (False, "UNSUPPORTED_CMD"))
        else:
            cast(Manager, manager)(resource, BLOCKS[self.type_name][1](*arguments), self._confirm)

    def _confirm(self, status: str) -> None:
        self.engine.accept(self, "CNF", (status == READY, status))


@lru_cache(maxsize=1024)
def find_reconfiguration_block(name: str) -> BlockType | None:
    if name.upper() not in BLOCKS:
        return None
    inputs = BLOCKS[name.upper()][0]
    interface = pins(
        f"REQ(QI,{inputs},DST)", "CNF(QO,STATUS)", f"QI:BOOL {inputs},DST:WSTRING", "QO:BOOL STATUS:WSTRING"
    )
    return python_type(_Reconfiguration, name.upper(), typed(interface))
