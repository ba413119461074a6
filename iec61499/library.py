"""Finds types by name: in the project's folders first, then among the built-in ones.

Files are read only when a name needs them. A look-up that fails looks at the folders again, so a file
added later is found; one that has succeeded gives the same object for as long as the library lives.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar

from iec61499 import model
from iec61499.block import Block
from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.folders import Entry, FolderIndex
from iec61499.model import GLOBAL, Scope
from iec61499.placeholders import PLACEHOLDER, fill_in, read_placeholders
from iec61499.projects import PROJECT_FILE, project_of_library
from iec61499.pyfiles import PythonFiles, block_name, block_names
from iec61499.reader import read_file
from iec61499.standard import find_standard, standard_names
from iec61499.standard.data import CONSTANTS, DATA_TYPES
from iec61499.standard.process_io import process_io
from iec61499.text import read_text

if TYPE_CHECKING:
    from iec61499.definitions import Definition
    from iec61499.st import Resolver

Provider: TypeAlias = Callable[[str], "Definition | model.AdapterDecl | None"]
"""Gives the built-in type of a name, which comes in any case and without its package."""
Kind = Literal["block", "adapter", "data_type", "function", "constant"]

_SUFFIXES: dict[Kind, tuple[str, ...]] = {
    "block": (".fbt", ".sub", ".fct"),
    "adapter": (".adp",),
    "data_type": (".dtp",),
    "function": (".fct",),
    "constant": (".gcf",),
}
_ROOT_NAME = re.compile(r"""<[A-Z]\w*\s(?:[^<>"']|"[^"]*+"|'[^']*+')*?\bName\s*=\s*["'](\w+)""")
# A configured name ends in a data type, which may have a package of its own: STRUCT_MUX_1pkg::Point.
_CONFIGURED = re.compile(r"(?<!\w)(?=\w+_1[A-Za-z])\w++::.*")
_Found = TypeVar("_Found")


class _Fit(NamedTuple):
    """How well a file fits a name. The least is the best."""

    other_name: bool
    distance: int
    rank: int
    other_stem: bool
    lacks_code: bool


class Library:
    """The types under `folders`, of which an earlier one wins, and the built-in ones.

    A folder of a 4diac project is followed by the rest of that project, and by the libraries it links to.
    """

    def __init__(
        self, folders: Sequence[Path] = (), builtins: Sequence[Provider] = (), *, skip: Collection[Path] = ()
    ) -> None:
        self.folders = tuple(map(Path, folders))
        self.watching = True
        """Whether a look-up that fails looks at the folders again."""
        self._builtins: tuple[Provider, ...] = (*builtins, find_standard)
        self._used: dict[Path, None] = {}
        roots: list[Path] = []
        for folder in self.folders:
            roots.append(folder)
            project = project_of_library(folder)
            if project and (further := [each for each in project.folders if each not in roots]):
                roots += further
                self._used[project.folder / PROJECT_FILE] = None
        self._index = FolderIndex(roots, skip)
        self._python = PythonFiles(roots)
        self._added: dict[str, type[Block]] = {}
        self._loaded: dict[Path, model.TypeDecl] = {}
        self._found: dict[tuple[Kind, str, Scope], Any] = {}
        self._found_builtins: dict[str, Definition | model.AdapterDecl] = {}
        self._contents: dict[str, dict[str, list[Entry]]] = {}
        self._names_in: dict[Path, tuple[object, list[str]]] = {}

    @cached_property
    def resolver(self) -> Resolver:
        """Resolves this library's data types, functions and constants."""
        from iec61499.st import Resolver

        return Resolver(self)

    @property
    def files_used(self) -> tuple[Path, ...]:
        """The files that look-ups have chosen so far, and those that their Python code imported."""
        return tuple(dict.fromkeys((*self._used, *self._python.files_used)))

    def add(self, cls: type[Block]) -> None:
        """Add a Python block. It wins over any file."""
        if not (isinstance(cls, type) and issubclass(cls, Block)):
            raise TypeError(f"{cls!r} is not a subclass of Block")
        self._added[block_name(cls).casefold()] = cls

    def load(self, path: Path) -> model.TypeDecl:
        """Read one model file."""
        if path not in self._loaded:
            self._loaded[path] = read_file(path)
        return self._loaded[path]

    def python_blocks(self, path: Path) -> list[type[Block]]:
        """Import one Python file, and return its blocks."""
        return self._python.blocks(path)

    def block(self, name: str, scope: Scope = GLOBAL) -> Definition | None:
        """A file with no code that can run gives way to a Python class or a built-in block of its name."""
        name = name.partition("#")[0]
        return self._added.get(_bare(name).casefold()) or self._cached("block", name, scope, self._block)

    def adapters_of(self, cls: type[Block]) -> model.BlockTypeDecl | None:
        """The file that a user's class stands in for, if that has adapters, which a class cannot declare."""
        with suppress(ModelError):
            declared = self._declared("block", block_name(cls), GLOBAL, by_content=False)
            if isinstance(declared, model.BlockTypeDecl) and _lacks_code(declared):
                has_adapters = declared.interface.plugs or declared.interface.sockets
                return declared if has_adapters and self._builtin(block_name(cls)) is not cls else None
        return None

    def adapter(self, name: str, scope: Scope = GLOBAL) -> model.AdapterDecl | None:
        return self._cached("adapter", name, scope, self._adapter)

    def data_type(self, name: str, scope: Scope = GLOBAL) -> model.DataTypeDecl | None:
        found = self._cached("data_type", name, scope, lambda n, s: self._declared("data_type", n, s))
        return found if isinstance(found, model.DataTypeDecl) else DATA_TYPES.get(_bare(name).casefold())

    def function(self, name: str, scope: Scope = GLOBAL) -> model.FunctionDecl | None:
        return self._cached("function", name, scope, self._function)

    def constant(
        self, name: str, scope: Scope = GLOBAL
    ) -> tuple[model.ConstantsDecl, model.VariableDecl] | None:
        """Find `c`, `File::c`, `pkg::File::c` or `pkg::c`."""
        return self._cached("constant", name, scope, self._constant)

    def fill_in(self, parameter: str, place: Place) -> str:
        """Replace the `%name%` placeholders in a parameter."""
        return fill_in(parameter, self._placeholders, place) if PLACEHOLDER.search(parameter) else parameter

    @cached_property
    def _placeholders(self) -> dict[str, str]:
        for entry in self._index.by_stem(".dns").get("virtualdns", ()):
            self._used[entry.path] = None
            return read_placeholders(entry.path)
        return {}

    def names(self, kind: Kind) -> list[str]:
        """The names of that kind that the project defines, and those of the standard blocks."""
        suffixes = (*_SUFFIXES[kind], ".py") if kind == "block" else _SUFFIXES[kind]
        names = {name for entry in self._index.entries(*suffixes) for name in self._names(entry.path)}
        if kind == "block":
            names.update(map(block_name, self._added.values()), map(_bare, standard_names()))
        return sorted(names)

    def hint(self, kind: Kind, name: str, others: Iterable[str] = ()) -> str:
        """The end of the message for a name that was not found: its namesakes, or else a near name."""
        bare = _bare(name.partition("#")[0])
        namesakes = set()
        for suffix in _SUFFIXES[kind]:
            for entry in self._by_content(suffix).get(bare.casefold(), ()):
                with suppress(ModelError):
                    owner = self.load(entry.path).qualified_name
                    namesakes.add(f"{owner}::{bare}" if kind == "constant" else owner)
        if namesakes:
            return f"; the package or import does not fit {' or '.join(sorted(namesakes)[:3])}"
        return suggest(bare, [*others, *self.names(kind)])

    def _cached(
        self, kind: Kind, name: str, scope: Scope, find: Callable[[str, Scope], _Found | None]
    ) -> _Found | None:
        name = name.partition("#")[0]
        key = (kind, name.casefold(), scope)
        found: _Found | None = self._found.get(key)
        if found is None:
            found = find(name, scope)
            # An interface alone is not final: the class that implements it may have been added since.
            if (found is None or _lacks_code(found)) and self.watching and self._look_again(kind):
                found = find(name, scope)
            if found is not None and not _lacks_code(found):
                self._found[key] = found
        return found

    def _look_again(self, kind: Kind) -> bool:
        if self._index.refresh():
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

    def _block(self, name: str, scope: Scope) -> Definition | None:
        declared = self._declared("block", name, scope, by_content=False)
        if declared is None or _lacks_code(declared):
            found = self._python_block(_bare(name)) or self._builtin(name)
            if found is not None and not isinstance(found, model.AdapterDecl):
                return found
        declared = declared or self._declared("block", name, scope)
        return declared if isinstance(declared, model.BlockTypeDecl) else process_io(_bare(name))

    def _adapter(self, name: str, scope: Scope) -> model.AdapterDecl | None:
        found = self._declared("adapter", name, scope) or self._builtin(name)
        return found if isinstance(found, model.AdapterDecl) else None

    def _function(self, name: str, scope: Scope) -> model.FunctionDecl | None:
        found = self._declared("function", name, scope)
        if (found is None or _lacks_code(found)) and isinstance(
            builtin := self._builtin(name), model.FunctionDecl
        ):
            return builtin
        return found if isinstance(found, model.FunctionDecl) else None

    def _builtin(self, name: str) -> Definition | model.AdapterDecl | None:
        # A few standard blocks changed their pins when they moved into packages.
        if "::" in name and (packaged := find_standard(name)) is not None:
            return packaged
        configured = _CONFIGURED.search(name)
        for bare in (configured[0], _bare(name)) if configured else (_bare(name),):
            if bare.casefold() in self._found_builtins:
                return self._found_builtins[bare.casefold()]
            for provider in self._builtins:
                if (found := provider(bare)) is not None:
                    self._found_builtins[bare.casefold()] = found
                    return found
        return None

    def _python_block(self, name: str) -> type[Block] | None:
        entries = self._by_content(".py").get(name.casefold(), [])
        for rank in sorted({entry.rank for entry in entries}):
            found = [
                (entry.path, cls)
                for entry in entries
                if entry.rank == rank
                for cls in self._python.blocks(entry.path)
                if block_name(cls).casefold() == name.casefold()
            ]
            if len({cls._source_digest for _, cls in found}) > 1:
                raise _ambiguous(name, [Place(str(path)) for path, _ in found])
            if found:
                return found[0][1]
        return None

    def _declared(
        self, kind: Kind, name: str, scope: Scope, *, by_content: bool = True
    ) -> model.TypeDecl | None:
        """Files are named after their types. The others are found `by_content`, which reads them all."""
        key = _bare(name).casefold()
        entries = [entry for suffix in _SUFFIXES[kind] for entry in self._index.by_stem(suffix).get(key, ())]
        if by_content:
            entries += [
                entry for suffix in _SUFFIXES[kind] for entry in self._by_content(suffix).get(key, ())
            ]
        return self._choose(name, scope, dict.fromkeys(entries), lambda decl: (decl.scope.package,))

    def _constant(self, name: str, scope: Scope) -> tuple[model.ConstantsDecl, model.VariableDecl] | None:
        key = _bare(name).casefold()
        entries = self._by_content(".gcf").get(key, ())
        owner = self._choose(name, scope, entries, lambda decl: (decl.qualified_name, decl.scope.package))
        if owner is None:
            files = {
                _bare(each.rpartition("::")[0]) for near in _meanings(name.casefold(), scope) for each in near
            }
            owners = (build() for file, build in CONSTANTS.items() if file in files)
            owner = next(
                (o for o in owners if any(each.name.casefold() == key for each in o.constants)), None
            )
        if not isinstance(owner, model.ConstantsDecl):
            return None
        return next(((owner, each) for each in owner.constants if each.name.casefold() == key), None)

    def _choose(
        self,
        name: str,
        scope: Scope,
        entries: Iterable[Entry],
        packages: Callable[[model.TypeDecl], Sequence[str]],
    ) -> model.TypeDecl | None:
        """Of the files that declare the bare name, the one that `scope` means by `name`."""
        meanings = _meanings(name.casefold(), scope)
        bare = _bare(name).casefold()
        fits: list[tuple[_Fit, Path, model.TypeDecl]] = []
        broken: list[tuple[int, ModelError]] = []
        for entry in entries:
            try:
                declared = self.load(entry.path)
            except ModelError as error:
                broken.append((entry.rank, error))
                continue
            spellings = [f"{package.casefold()}::{bare}".removeprefix("::") for package in packages(declared)]
            distance = _distance(name.casefold(), meanings, spellings)
            if distance is not None:
                constants = isinstance(declared, model.ConstantsDecl)
                other_name = not constants and declared.name.casefold() != bare
                other_stem = not constants and entry.path.stem.casefold() != bare
                fit = _Fit(other_name, distance, entry.rank, other_stem, _lacks_code(declared))
                fits.append((fit, entry.path, declared))
        best = min((fit for fit, _, _ in fits), default=None)
        # A broken file may be the one that is meant, unless an earlier folder has the name.
        if problems := [p for rank, error in broken if not best or rank <= best.rank for p in error.problems]:
            raise ModelError(*problems)
        if best is None:
            return None
        equals = {path: declared for fit, path, declared in fits if fit == best}
        if len({declared.digest for declared in equals.values()}) > 1 and not best.lacks_code:
            raise _ambiguous(name, [declared.place for declared in equals.values()])
        path = next(iter(equals))
        self._used[path] = None
        return equals[path]

    def _by_content(self, suffix: str) -> dict[str, list[Entry]]:
        if suffix not in self._contents:
            contents: dict[str, list[Entry]] = {}
            for entry in self._index.entries(suffix):
                for key in {name.casefold() for name in self._names(entry.path)}:
                    contents.setdefault(key, []).append(entry)
            self._contents[suffix] = contents
        return self._contents[suffix]

    def _names(self, path: Path) -> list[str]:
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


def _bare(name: str) -> str:
    return name.rpartition("::")[2]


def _meanings(name: str, scope: Scope) -> list[set[str]]:
    """The full names that `name` may stand for, the nearest first."""
    first, separator, rest = name.partition("::")
    imports = [each.casefold() for each in scope.imports]
    return [
        {each + separator + rest for each in imports if _bare(each) == first},
        {f"{scope.package.casefold()}::{name}"},
        {each[:-1] + name for each in imports if each.endswith("::*")},
        {name},
    ]


def _distance(name: str, meanings: Sequence[set[str]], spellings: Sequence[str]) -> int | None:
    """How well a declaration fits a name; None if it does not."""
    for distance, meaning in enumerate(meanings):
        if not meaning.isdisjoint(spellings):
            return distance
    # A system file has no imports, so it may leave out a package. An older library has none to match.
    if not meanings[0] and any(spelling.endswith(f"::{name}") for spelling in spellings):
        return len(meanings)
    return len(meanings) + 1 if any(f"::{name}".endswith(f"::{each}") for each in spellings[:1]) else None


def _lacks_code(found: object) -> bool:
    if isinstance(found, model.AlgorithmicDecl):
        return any(code.language != "ST" for code in (*found.algorithms, *found.methods))
    if isinstance(found, model.FunctionDecl):
        return found.body is None or found.body.language != "ST"
    return isinstance(found, model.ServiceDecl)


def _ambiguous(name: str, places: Sequence[Place]) -> ModelError:
    others = " and ".join(place.path for place in places[1:])
    message = f"{name} is defined here and, differently, in {others}; remove one, or name the package"
    return ModelError(Problem(message, places[0]))


def _signature(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None
