"""A system: an application, its groups and their devices. The system file and the Python API fill the same
tables.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from iec61499.errors import ModelError, Problem
from tercet.classes import reference
from tercet.deployment import Deployment, deploy
from tercet.description import describe
from tercet.logs import log
from tercet.system_file import Locator, read_system_file, system_path

if TYPE_CHECKING:
    from iec61499.block import Block
    from voters.strategies import Voter

Duration: TypeAlias = str | timedelta
Parameter: TypeAlias = "str | bool | int | float | Sequence[Parameter] | Mapping[str, Parameter]"


class System:
    """Builds in Python what a system file declares. Each method mirrors a table of that file.

    Paths are relative to the working directory at the time the system is made.
    """

    def __init__(
        self, name: str, *, libraries: Iterable[Path | str] = (), application: Path | str | None = None
    ) -> None:
        self._table: dict[str, Any] = {"name": name, "libraries": list(map(str, _folders(libraries)))}
        if application is not None:
            self._table["application"] = str(application)
        self._path: Path | None = None
        self._folder = Path.cwd()
        self._libraries: tuple[Path, ...] = ()
        self._locator = Locator()
        self._classes: dict[str, type] = {}
        self._deployment: Deployment | None = None

    def add_block(self, name: str, type: str | type[Block], /, **parameters: Parameter) -> None:
        """Add a block. A parameter that is a string is an IEC 61131-3 literal."""
        self._add("blocks", name, {**parameters, "type": self._name_of(type)})

    def connect_event(self, source: str, target: str) -> None:
        """Connect "block.EVENT" to "block.EVENT". An event fans out in the order of these calls."""
        self._connect("events", source, target)

    def connect_data(self, source: str, target: str) -> None:
        self._connect("data", source, target)

    def connect_adapter(self, plug: str, socket: str) -> None:
        self._connect("adapters", plug, socket)

    def add_group(
        self,
        name: str,
        *,
        blocks: Sequence[str],
        on: Sequence[str],
        voter: str | type[Voter] = "majority",
        tolerance: float = 0.0,
        offset: Duration | None = None,
        late: Literal["wait", "discard"] = "wait",
        patience: Duration | None = None,
        heartbeat: Duration | None = None,
        on_loss: Literal["cold_start", "halt"] = "cold_start",
        log_size: int | None = None,
    ) -> None:
        """Run blocks on one device, or replicated on several."""
        optional = {"offset": offset, "patience": patience, "heartbeat": heartbeat, "log_size": log_size}
        given = {key: value for key, value in optional.items() if value is not None}
        settings = {"voter": self._name_of(voter), "tolerance": tolerance, "late": late, "on_loss": on_loss}
        self._add("groups", name, _plain({"blocks": blocks, "on": on, **settings, **given}))

    def add_device(self, name: str, *, address: str) -> None:
        """Give a device a fixed HOST:PORT. One without runs on loopback, on a free port."""
        self._add("devices", name, {"address": address})

    def configure(self, table: str, /, **values: Any) -> None:
        """Set keys in any other table of the system file, such as `update`."""
        self._editable().setdefault(table, {}).update(_plain(values))

    def check(self) -> None:
        """Load, type-check and compile the system. Raises ModelError with every problem."""
        for problem in deployment_of(self).description.missing_folders:
            log(time.time_ns(), f"warning: {problem}", kind="warning")

    def _add(self, table: str, name: str, values: dict[str, Any]) -> None:
        if name in self._table.get(table, {}):
            raise ModelError(Problem(f"{table}: there is a {name} already; choose another name"))
        self._editable().setdefault(table, {})[name] = values

    def _connect(self, kind: str, source: str, target: str) -> None:
        self._editable().setdefault("connections", {}).setdefault(kind, []).append(f"{source} -> {target}")

    def _editable(self) -> dict[str, Any]:
        """The tables that a deployment was made from stay as they are, since it may be running."""
        if self._deployment is not None:
            self._table, self._deployment = copy.deepcopy(self._table), None
        return self._table

    def _name_of(self, named: str | type) -> str:
        if isinstance(named, str):
            return named
        self._classes[reference(named)] = named
        return reference(named)


def duration_text(duration: Duration) -> str:
    return f"{duration // timedelta(microseconds=1)}us" if isinstance(duration, timedelta) else str(duration)


def _plain(value: Any) -> Any:
    """A copy of a setting, as a system file would give it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, timedelta):
        return duration_text(value)
    return str(value) if isinstance(value, Path) else value


def _folders(libraries: Iterable[Path | str]) -> list[Path]:
    return [Path(libraries)] if isinstance(libraries, str | Path) else [Path(each) for each in libraries]


def load_system(path: Path | str, libraries: Iterable[Path | str] = ()) -> System:
    """Read and check a system file, or the `system.toml` in a folder. Raises ModelError."""
    file = system_path(path)
    table, locator = read_system_file(file)
    table.setdefault("name", file.resolve().parent.name if file.stem.lower() == "system" else file.stem)
    system = from_table(table, file.parent, _folders(libraries), locator)
    system._path = file.resolve()
    system.check()
    return system


def from_table(
    table: Mapping[str, Any], folder: Path, libraries: Sequence[Path] = (), locator: Locator | None = None
) -> System:
    """The system that a system file in `folder` with these tables would declare."""
    system = System("")
    system._table, system._folder, system._libraries = dict(table), folder, tuple(libraries)
    system._locator = locator or Locator()
    return system


def without_tables(system: System, names: Sequence[str]) -> System:
    """A copy that lacks some tables. It stands for no file, so commands do not take it for the original."""
    other = copy.copy(system)
    other._table = {name: table for name, table in system._table.items() if name not in names}
    other._path = other._deployment = None
    return other


def as_it_stands(system: System) -> System:
    """A copy that later changes to the system do not reach. Raises ModelError."""
    deployment_of(system)
    return copy.copy(system)


def deployment_of(system: System) -> Deployment:
    if system._deployment is None:
        description = describe(
            system._table, system._folder, system._libraries, system._locator, system._classes
        )
        system._deployment = deploy(description, system._folder)
    return system._deployment


def origin_of(system: System) -> tuple[Mapping[str, Any], Path, tuple[Path, ...], Path | None]:
    """A system's tables, its folder, its extra libraries, and its file if it has one."""
    return system._table, system._folder, system._libraries, system._path
