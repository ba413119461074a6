"""What the user says about an update that the two applications cannot show by themselves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from iec61499.errors import NOWHERE, Place
from iec61499.library import Library

States = dict[str, dict[str, Any]]
TransferFunction = Callable[[States, States], object]


@dataclass(frozen=True, slots=True)
class TransferDecl:
    """How the state of some old blocks becomes the state of some new ones.

    `states` maps an old ECC state to a new one. `variables` maps a new variable to a Structured Text
    expression over the old blocks. `function(old, new)` runs last, and fills in `new`.
    """

    sources: tuple[str, ...]
    targets: tuple[str, ...]
    states: Mapping[str, str] = field(default_factory=dict)
    variables: Mapping[str, str] = field(default_factory=dict)
    function: TransferFunction | None = None
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class Update:
    """The `[update]` part of the new system file.

    `files` are the Python files that its transfers use. Its expressions find their types, functions and
    constants in `library`.
    """

    transfers: tuple[TransferDecl, ...] = ()
    renames: Mapping[str, str] = field(default_factory=dict)
    drops: tuple[str, ...] = ()
    starts: tuple[str, ...] = ()
    guards: tuple[str, ...] = ()
    time_limit_ns: int = 10_000_000_000
    files: tuple[Path, ...] = ()
    library: Library | None = None
    place: Place = NOWHERE


NOTHING_DECLARED = Update()
