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
from voters.blocks import VoterBlock
from voters.strategies import MISSING, Verdict, Voter

__all__ = [
    "MISSING",
    "Block",
    "BlockError",
    "InOut",
    "Input",
    "Output",
    "OutputEvent",
    "ServiceBlock",
    "Var",
    "Verdict",
    "Voter",
    "VoterBlock",
    "input_event",
]
