"""The library that every command uses: the user's folders, and all the built-in blocks."""

from collections.abc import Collection, Sequence
from pathlib import Path

from iec61499.library import Library
from sifbs.communication import find_communication_block
from sifbs.reconfiguration import find_reconfiguration_block
from sifbs.replication import find_replication_block
from voters.blocks import find_voter_block


def make_library(folders: Sequence[Path] = (), *, skip: Collection[Path] = ()) -> Library:
    """An earlier folder wins over a later one. Folders in `skip` are not searched."""
    return Library(
        folders,
        builtins=(
            find_voter_block,
            find_replication_block,
            find_communication_block,
            find_reconfiguration_block,
        ),
        skip=skip,
    )
