"""An IEC 61499 runtime whose control logic keeps running when a controller dies, lies or is updated."""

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

__all__ = [
    "Block",
    "BlockError",
    "InOut",
    "Input",
    "Output",
    "OutputEvent",
    "ServiceBlock",
    "Var",
    "input_event",
]
