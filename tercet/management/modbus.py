"""The Modbus blocks of a resource. They read their parameters when they open, and have no INIT."""

from collections.abc import Collection

from iec61499.engine import Engine
from iec61499.network import Network
from sifbs.modbus.blocks import is_modbus_block, read_setups
from sifbs.modbus.links import PLANT, VOTER
from tercet.management.protocol import Refusal


def require_setups(network: Network, blocks: Collection[str]) -> None:
    """Raises Refusal if one of these blocks could not open."""
    setups, faults = read_setups(network)
    for name, setup in setups.items():
        if setup.server in (PLANT, VOTER):
            faults[name] = f"SERVER: only a system has a {setup.server}; write 'HOST:PORT'"
    for name, cause in faults.items():
        if name in blocks:
            raise Refusal("BAD_PARAMS", f"block {name}: {cause}")


def is_setup(engine: Engine, block: str, pin: str) -> bool:
    instance = engine.instance(block)
    return is_modbus_block(instance) and pin in instance.type.interface.input and not pin.startswith("SD_")
