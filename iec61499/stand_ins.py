"""Stand-ins for service blocks that have only an interface, so that the logic around them can be tried."""

from dataclasses import replace

from iec61499.block import Block
from iec61499.compiler.python import python_type
from iec61499.datatypes import BOOL
from iec61499.network import BlockType, Network

_ANSWERS = {"INIT": "INITO", "REQ": "CNF"}


class _StandIn(Block):
    """Confirms INIT and REQ, with QO as QI. Its other outputs keep their values."""

    def on_event(self, event: str) -> None:
        inputs, outputs = self.interface.input, self.interface.output
        answer = _ANSWERS.get(event, "")
        if answer in self.interface.event_output:
            if "QO" in outputs and outputs["QO"].type == BOOL:
                self["QO"] = self["QI"] if "QI" in inputs and inputs["QI"].type == BOOL else True
            self.emit(answer)


def with_stand_ins(network: Network) -> Network:
    """The network, with a stand-in for each block that could not run."""
    missing = {block.type for block in network.blocks.values() if block.type.implementation is None}
    types: dict[BlockType, BlockType] = {
        type: python_type(_StandIn, type.name, type.interface) for type in missing
    }
    blocks = {
        name: replace(block, type=types[block.type]) if block.type in types else block
        for name, block in network.blocks.items()
    }
    return replace(network, blocks=blocks)
