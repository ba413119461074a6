"""Keeps track of the system that a file stands for, through its restarts and updates."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from iec61499.errors import ModelError
from tercet.reaching import Target, find_target
from tercet.status import read_status
from tercet.system import System, load_system
from tercet.system_file import system_path


class Source:
    def __init__(self, path: Path, libraries: Sequence[Path] = ()) -> None:
        """Raises ModelError if the file is invalid, unless a system that was started from it runs."""
        self._path, self._libraries = system_path(path), libraries
        self._changed_ns = self._read_changed_ns()
        self._aliases: list[Path] = []
        self._remote: Target | None = None
        self._system: System | Path = self._path
        try:
            self._system = load_system(self._path, libraries)
        except ModelError:
            find_target(self._path)

    def read(self) -> dict[str, Any]:
        """Raises ModelError while the system does not run."""
        # A target on other hosts is kept while it answers: it has learnt of devices that updates have added.
        target, self._remote = self._remote or find_target(self._loaded(), *self._aliases), None
        report = read_status(target)
        if target.launchers:
            self._aliases = [Path(path) for path in target.launchers[0].paths]
        else:
            self._remote = target
        return report

    def _loaded(self) -> System | Path:
        if (changed_ns := self._read_changed_ns()) != self._changed_ns:
            self._changed_ns = changed_ns
            with suppress(ModelError):  # Someone may be in the middle of editing it.
                self._system = load_system(self._path, self._libraries)
        return self._system

    def _read_changed_ns(self) -> int:
        try:
            return self._path.stat().st_mtime_ns
        except OSError:
            return 0
