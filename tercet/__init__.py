"""An IEC 61499 runtime whose control logic keeps running when a controller dies, lies or is updated.

The names in `__all__`, and those of `tercet.testing`, are the public API. They load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iec61499.block import (
        Block,
        BlockError,
        InOut,
        Input,
        Output,
        OutputEvent,
        ServiceBlock,
        Var,
        input_event,
    )
    from iec61499.errors import ModelError
    from sifbs.layers import Layer
    from tercet.modbus.voter import ModbusVoter
    from tercet.running import RunningSystem, start
    from tercet.system import System, load_system
    from voters.blocks import VoterBlock
    from voters.strategies import MISSING, Verdict, Voter

__all__ = [
    "MISSING",
    "Block",
    "BlockError",
    "InOut",
    "Input",
    "Layer",
    "ModbusVoter",
    "ModelError",
    "Output",
    "OutputEvent",
    "RunningSystem",
    "ServiceBlock",
    "System",
    "Var",
    "Verdict",
    "Voter",
    "VoterBlock",
    "input_event",
    "load_system",
    "start",
]

_HOMES = (
    "iec61499.errors",
    "iec61499.block",
    "voters.strategies",
    "voters.blocks",
    "tercet.system",
    "tercet.running",
    "sifbs.layers",
    "tercet.modbus.voter",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(home), name):
            return getattr(module, name)
    raise AttributeError(f"module 'tercet' has no attribute {name!r}")
