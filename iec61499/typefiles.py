"""The files of the library folders, by what they declare, and which of them a name means."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from iec61499 import model
from iec61499.errors import ModelError, Place, Problem
from iec61499.folders import Entry, FolderIndex
from iec61499.model import Scope
from iec61499.packages import bare_name, distance_of, meanings_of
from iec61499.pyfiles import block_names
from iec61499.reader import read_file
from iec61499.text import read_text

Kind = Literal["block", "adapter", "data_type", "function", "constant"]

SUFFIXES: dict[Kind, tuple[str, ...]] = {
    "block": (".fbt", ".sub", ".fct"),
    "adapter": (".adp",),
    "data_type": (".dtp",),
    "function": (".fct",),
    "constant": (".gcf",),
}
_ROOT_NAME = re.compile(r"""<[A-Z]\w*\s(?:[^<>"']|"[^"]*+"|'[^']*+')*?\bName\s*=\s*["'](\w+)""")


class _Fit(NamedTuple):
    """How well a file fits a name. The least is the best."""

    other_name: bool
    distance: int
    rank: int
    other_stem: bool
    lacks_code: bool


class TypeFiles:
    """Reads a file only when a name needs it. `used` holds those that were chosen, in order."""

    def __init__(self, index: FolderIndex) -> None:
        self.index = index
        self.used: dict[Path, None] = {}
        self._loaded: dict[Path, model.TypeDecl] = {}
        self._contents: dict[str, dict[str, list[Entry]]] = {}
        self._names_in: dict[Path, tuple[object, list[str]]] = {}

    def load(self, path: Path) -> model.TypeDecl:
        """Read one model file."""
        if path not in self._loaded:
            self._loaded[path] = read_file(path)
        return self._loaded[path]

    def look_again(self, kind: Kind) -> bool:
        """Return whether a look-up of that kind may now have another result."""
        if self.index.refresh():
            self._contents.clear()
            return True
        # A file that named nothing may have been in the middle of being written.
        changed = [
            path
            for path, (signature, names) in self._names_in.items()
            if (not names or (kind == "block" and path.suffix == ".py")) and signature != _signature(path)
        ]
        for path in changed:
            del self._names_in[path]
            self._contents.pop(path.suffix.lower(), None)
        return bool(changed)

    def declared(
        self, kind: Kind, name: str, scope: Scope, *, by_content: bool = True
    ) -> model.TypeDecl | None:
        """Files are named after their types. The others are found `by_content`, which reads them all."""
        key = bare_name(name).casefold()
        entries = [entry for suffix in SUFFIXES[kind] for entry in self.index.by_stem(suffix).get(key, ())]
        if by_content:
            entries += [entry for suffix in SUFFIXES[kind] for entry in self.by_name(suffix).get(key, ())]
        return self.choose(name, scope, dict.fromkeys(entries), lambda decl: (decl.scope.package,))

    def choose(
        self,
        name: str,
        scope: Scope,
        entries: Iterable[Entry],
        packages: Callable[[model.TypeDecl], Sequence[str]],
    ) -> model.TypeDecl | None:
        """Of the files that declare the bare name, the one that `scope` means by `name`."""
        meanings = meanings_of(name.casefold(), scope)
        bare = bare_name(name).casefold()
        fits: list[tuple[_Fit, Path, model.TypeDecl]] = []
        broken: list[tuple[int, ModelError]] = []
        for entry in entries:
            try:
                declared = self.load(entry.path)
            except ModelError as error:
                broken.append((entry.rank, error))
                continue
            spellings = [f"{package.casefold()}::{bare}".removeprefix("::") for package in packages(declared)]
            distance = distance_of(name.casefold(), meanings, spellings)
            if distance is not None:
                constants = isinstance(declared, model.ConstantsDecl)
                other_name = not constants and declared.name.casefold() != bare
                other_stem = not constants and entry.path.stem.casefold() != bare
                fit = _Fit(other_name, distance, entry.rank, other_stem, lacks_code(declared))
                fits.append((fit, entry.path, declared))
        best = min((fit for fit, _, _ in fits), default=None)
        # A broken file may be the one that is meant, unless an earlier folder has the name.
        if problems := [p for rank, error in broken if not best or rank <= best.rank for p in error.problems]:
            raise ModelError(*problems)
        if best is None:
            return None
        equals = {path: declared for fit, path, declared in fits if fit == best}
        if len({declared.digest for declared in equals.values()}) > 1 and not best.lacks_code:
            raise ambiguous(name, [declared.place for declared in equals.values()])
        path = next(iter(equals))
        self.used[path] = None
        return equals[path]

    def by_name(self, suffix: str) -> dict[str, list[Entry]]:
        """The files with that suffix, by the names that they define, in lower case."""
        if suffix not in self._contents:
            contents: dict[str, list[Entry]] = {}
            for entry in self.index.entries(suffix):
                for key in {name.casefold() for name in self.names(entry.path)}:
                    contents.setdefault(key, []).append(entry)
            self._contents[suffix] = contents
        return self._contents[suffix]

    def names(self, path: Path) -> list[str]:
        """What a file defines. A broken one is reported only to a look-up that names it."""
        if path not in self._names_in:
            signature, names = _signature(path), []
            with suppress(ModelError):
                if path.suffix.lower() == ".py":
                    names = block_names(path)
                elif path.suffix.lower() == ".gcf":
                    names = _ROOT_NAME.findall(read_text(path))[1:]
                elif match := _ROOT_NAME.search(read_text(path)):
                    names = [match[1]]
            self._names_in[path] = (signature, names)
        return self._names_in[path][1]


def lacks_code(found: object) -> bool:
    if isinstance(found, model.AlgorithmicDecl):
        return any(code.language != "ST" for code in (*found.algorithms, *found.methods))
    if isinstance(found, model.FunctionDecl):
        return found.body is None or found.body.language != "ST"
    return isinstance(found, model.ServiceDecl)


def ambiguous(name: str, places: Sequence[Place]) -> ModelError:
    others = " and ".join(place.path for place in places[1:])
    message = f"{name} is defined here and, differently, in {others}; remove one, or name the package"
    return ModelError(Problem(message, places[0]))


def _signature(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None
