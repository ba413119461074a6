"""The library that every command uses: the user's folders, and all the built-in blocks."""

from collections.abc import Collection, Sequence
from pathlib import Path

from iec61499.library import Library
from sifbs.communication import find_communication_block
from sifbs.modbus.blocks import find_modbus_block
from sifbs.reconfiguration import find_reconfiguration_block
from sifbs.replication import find_replication_block
from voters.blocks import find_voter_block

TERCET_BLOCKS = (
    "REPLICATION_GROUP",
    "GROUP_HEALTH",
    *(f"{family}_TO_GROUP_{n}" for family in ("PUBLISH", "SUBSCRIBE") for n in range(11)),
    *(f"MODBUS_{kind}_{n}" for kind in ("READ", "WRITE", "OUTPUT") for n in range(1, 5)),
    *(f"VOTE_{voter}_{n}" for voter in ("MAJORITY", "MEDIAN", "AVERAGE", "ONE_OF") for n in (2, 3, 5)),
)
"""The built-in blocks that 4diac IDE does not know, with the usual sizes of each family."""


def make_library(folders: Sequence[Path] = (), *, skip: Collection[Path] = ()) -> Library:
    """An earlier folder wins over a later one. Folders in `skip` are not searched."""
    return Library(
        folders,
        builtins=(
            find_voter_block,
            find_replication_block,
            find_communication_block,
            find_reconfiguration_block,
            find_modbus_block,
        ),
        skip=skip,
    )
