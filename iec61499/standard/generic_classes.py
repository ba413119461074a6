"""What an interface does that names a generic class of FORTE: `AND_2_BOOL` with `GEN_AND`, for one.

Libraries declare such a file for each size and type, and FORTE has one C++ class for all of them.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from iec61499.datatypes import BUILTIN_TYPES, Generic
from iec61499.model import AdapterDecl, BasicDecl, InterfaceDecl, ServiceDecl, VariableDecl
from iec61499.standard.declare import Rule, basic

_OPERANDS = {"AND": "ANY_BIT", "OR": "ANY_BIT", "XOR": "ANY_BIT", "ADD": "ANY_MAGNITUDE", "MUL": "ANY_NUM"}
_CLASS = re.compile(r"GEN_(?:(?P<adapter>\w+)_)?(?P<operation>[A-Z]+)", re.IGNORECASE)


def implied_type(decl: ServiceDecl, find_adapter: Callable[[str], AdapterDecl | None]) -> BasicDecl | None:
    """None unless the class is known, and the interface is the one that it needs."""
    match = _CLASS.fullmatch(decl.generic_class or "")
    if match is None:
        return None
    face, operation = decl.interface, match["operation"].upper()
    if match["adapter"] is None:
        rules = _on_pins(face, operation)
    elif face != InterfaceDecl(plugs=face.plugs, sockets=face.sockets):
        return None
    else:
        types = {pin.type for pin in (*face.plugs, *face.sockets)}
        adapter = find_adapter(types.pop()) if len(types) == 1 else None
        fits = adapter is not None and adapter.name.upper() == match["adapter"].upper()
        rules = _on_adapters(face, adapter.interface, operation) if adapter and fits else []
    return replace(basic(decl.name, face, rules), scope=decl.scope, place=decl.place) if rules else None


def _takes(operation: str, pins: Sequence[VariableDecl]) -> bool:
    types = {BUILTIN_TYPES.get(pin.type.upper()) for pin in pins}
    if operation not in _OPERANDS or len(types) != 1:
        return False
    operands, type = BUILTIN_TYPES[_OPERANDS[operation]], types.pop()
    return isinstance(operands, Generic) and type is not None and (type == operands or operands.accepts(type))


def _on_pins(face: InterfaceDecl, operation: str) -> list[Rule]:
    counts = len(face.event_inputs), len(face.event_outputs), len(face.outputs)
    if counts != (1, 1, 1) or len(face.inputs) < 2 or not _takes(operation, (*face.inputs, *face.outputs)):
        return []
    code = f"{face.outputs[0].name} := {operation}({', '.join(pin.name for pin in face.inputs)});"
    return [Rule(face.event_inputs[0].name, code, face.event_outputs[0].name)]


def _on_adapters(face: InterfaceDecl, adapter: InterfaceDecl, operation: str) -> list[Rule]:
    """Only for adapters that go one way, from plug to socket."""
    sources, targets = [pin.name for pin in face.sockets], [pin.name for pin in face.plugs]
    if adapter.event_inputs or adapter.inputs or adapter.in_outs:
        return []
    if operation == "SPLIT" and len(sources) == 1:
        return [
            Rule(
                f"{sources[0]}.{event.name}",
                " ".join(f"{to}.{pin} := {sources[0]}.{pin};" for to in targets for pin in event.with_),
                " ".join(f"{to}.{event.name}" for to in targets),
            )
            for event in adapter.event_outputs
        ]
    counts = len(targets), len(adapter.event_outputs), len(adapter.outputs)
    if counts != (1, 1, 1) or len(sources) < 2 or not _takes(operation, adapter.outputs):
        return []
    sent, value = adapter.event_outputs[0].name, adapter.outputs[0].name
    code = f"{targets[0]}.{value} := {operation}({', '.join(f'{each}.{value}' for each in sources)});"
    return [Rule(f"{each}.{sent}", code, f"{targets[0]}.{sent}") for each in sources]
