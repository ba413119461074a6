"""An index of the files under the library folders, which notices when they change."""

import os
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from iec61499.errors import ModelError, Place, Problem

ENTRIES_MAX = 200_000

# 4diac 3 keeps libraries in `.lib`. Other hidden folders hold tools' copies and histories.
_HIDDEN_BUT_SEARCHED = ".lib"
_NOT_SEARCHED = ("__pycache__", "node_modules", "site-packages")
# A folder that changed this shortly before it was listed may change again and keep its time stamp.
_STAMP_GRAIN_NS = 2_000_000_000


@dataclass(frozen=True, slots=True)
class Entry:
    """A file, and the position of its library folder: the lower `rank` wins."""

    path: Path
    rank: int


def walk(root: Path, skip: Collection[Path] = ()) -> Iterator[tuple[Path, list[str]]]:
    """Yield each folder under `root` once, with its files' names, in an order that no file system changes."""
    seen = {os.path.realpath(folder) for folder in skip}
    pending, count = [root], 0
    while pending:
        folder = pending.pop()
        if (real := os.path.realpath(folder)) in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as listing:
                entries = sorted((entry.name, os.path.isdir(entry)) for entry in listing)
        except OSError as error:
            if folder is root:
                raise ModelError(
                    Problem(f"cannot search the folder: {error.strerror}", Place(str(root)))
                ) from None
            continue
        count += len(entries)
        if count > ENTRIES_MAX:
            message = (
                f"the folder holds more than {ENTRIES_MAX:,} files; give the project a folder of its own"
            )
            raise ModelError(Problem(message, Place(str(root))))
        if folder is not root and ("pyvenv.cfg", False) in entries:
            continue
        entries = [entry for entry in entries if entry[0][0] != "." or entry[0] == _HIDDEN_BUT_SEARCHED]
        yield folder, [name for name, is_folder in entries if not is_folder]
        pending += [
            folder / name for name, is_folder in entries[::-1] if is_folder and name not in _NOT_SEARCHED
        ]


class FolderIndex:
    """Files by suffix and stem, both in lower case."""

    def __init__(self, roots: Sequence[Path], skip: Collection[Path] = ()) -> None:
        self._roots = roots
        self._skip = skip
        self._files: dict[str, dict[str, list[Entry]]] | None = None
        self._stamps: dict[Path, int | None] = {}

    def by_stem(self, suffix: str) -> dict[str, list[Entry]]:
        if self._files is None:
            self._files = self._scan()
        return self._files.get(suffix, {})

    def entries(self, *suffixes: str) -> list[Entry]:
        found = [entry for suffix in suffixes for same in self.by_stem(suffix).values() for entry in same]
        return sorted(found, key=lambda entry: entry.rank)

    def refresh(self) -> bool:
        """Look again if a folder may have changed. Return whether files came or went."""
        if all(stamp is not None and stamp == _stamp(folder) for folder, stamp in self._stamps.items()):
            return False
        before, self._files = self._files, self._scan()
        return before != self._files

    def _scan(self) -> dict[str, dict[str, list[Entry]]]:
        files: dict[str, dict[str, list[Entry]]] = {}
        stamps: dict[Path, int | None] = {}
        settled_ns = time.time_ns() - _STAMP_GRAIN_NS
        for rank, root in enumerate(self._roots):
            for folder, names in walk(root, (*self._skip, *stamps)):
                stamp = _stamp(folder)
                recent = stamp is None or settled_ns < stamp < settled_ns + 2 * _STAMP_GRAIN_NS
                stamps[folder] = None if recent else stamp
                for name in names:
                    stem, suffix = os.path.splitext(name.casefold())
                    files.setdefault(suffix, {}).setdefault(stem, []).append(Entry(folder / name, rank))
        self._stamps = stamps
        return files


def _stamp(folder: Path) -> int | None:
    try:
        return folder.stat().st_mtime_ns
    except OSError:
        return None
