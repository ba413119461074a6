"""The interfaces of 4diac's process I/O blocks. What they do depends on the hardware."""

from functools import cache

from iec61499.errors import Place
from iec61499.model import ServiceDecl
from iec61499.standard.declare import digest, pins

_SIZES = {"X": "BOOL", "B": "BYTE", "W": "WORD", "D": "DWORD", "L": "LWORD"}
_NAMES = {"IE", *(direction + size for direction in "IQ" for size in _SIZES)}


def process_io(name: str) -> ServiceDecl | None:
    """`IX`, `QW` and their kin, in any letter case. `IE` is an input that has only its event."""
    return _declaration(name.upper()) if name.upper() in _NAMES else None


@cache
def _declaration(name: str) -> ServiceDecl:
    type = _SIZES.get(name[1])
    inputs, outputs = "QI:BOOL PARAMS:STRING", "QO:BOOL STATUS:STRING"
    if name[0] == "Q":
        taken, given, inputs = "REQ(QI,OUT)", "CNF(QO,STATUS)", f"{inputs} OUT:{type}"
    elif type:
        taken, given, outputs = "REQ(QI)", "CNF(QO,STATUS,IN) IND(QO,STATUS,IN)", f"{outputs} IN:{type}"
    else:
        taken, given = "REQ(QI)", "CNF(QO,STATUS) IND(QO,STATUS)"
    interface = pins(f"INIT(QI,PARAMS) {taken}", f"INITO(QO,STATUS) {given}", inputs, outputs)
    return ServiceDecl(name=name, place=Place(f"<{name}>"), digest=digest(name), interface=interface)
