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
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from iec61499 import model
from iec61499.block import Block
from iec61499.errors import ModelError, Place, suggest
from iec61499.folders import FolderIndex
from iec61499.model import GLOBAL, Scope
from iec61499.packages import bare_name, meanings_of
from iec61499.placeholders import PLACEHOLDER, fill_in, read_placeholders
from iec61499.projects import PROJECT_FILE, project_of_library
from iec61499.pyfiles import PythonFiles, block_name
from iec61499.standard import find_standard, standard_names
from iec61499.standard.data import CONSTANTS, DATA_TYPES
from iec61499.standard.generic_classes import implied_type
from iec61499.standard.process_io import process_io
from iec61499.typefiles import SUFFIXES, Kind, TypeFiles, ambiguous, lacks_code

if TYPE_CHECKING:
    from iec61499.definitions import Definition
    from iec61499.st import Resolver

Provider: TypeAlias = Callable[[str], "Definition | model.AdapterDecl | None"]
"""Gives the built-in type of a name, which comes in any case and without its package."""
# A configured name ends in a data type, which may have a package of its own: STRUCT_MUX_1pkg::Point.
_CONFIGURED = re.compile(r"(?<!\w)(?=\w+_1[A-Za-z])\w++::.*")
_Found = TypeVar("_Found")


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
        project_files = []
        roots: list[Path] = []
        for folder in self.folders:
            roots.append(folder)
            project = project_of_library(folder)
            if project and (further := [each for each in project.folders if each not in roots]):
                roots += further
                project_files.append(project.folder / PROJECT_FILE)
        self._files = TypeFiles(FolderIndex(roots, skip))
        self._files.used.update(dict.fromkeys(project_files))
        self._python = PythonFiles(roots)
        self._added: dict[str, type[Block]] = {}
        self._found: dict[tuple[Kind, str, Scope], Any] = {}
        self._implied_types: dict[Place, model.BasicDecl] = {}
        self._found_builtins: dict[str, Definition | model.AdapterDecl] = {}

    @cached_property
    def resolver(self) -> Resolver:
        """Resolves this library's data types, functions and constants."""
        from iec61499.st import Resolver

        return Resolver(self)

    @property
    def files_used(self) -> tuple[Path, ...]:
        """The files that look-ups have chosen so far, and those that their Python code imported."""
        return tuple(dict.fromkeys((*self._files.used, *self._python.files_used)))

    def add(self, cls: type[Block]) -> None:
        """Add a Python block. It wins over any file."""
        if not (isinstance(cls, type) and issubclass(cls, Block)):
            raise TypeError(f"{cls!r} is not a subclass of Block")
        self._added[block_name(cls).casefold()] = cls

    def load(self, path: Path) -> model.TypeDecl:
        """Read one model file."""
        return self._files.load(path)

    def python_blocks(self, path: Path) -> list[type[Block]]:
        """Import one Python file, and return its blocks."""
        return self._python.blocks(path)

    def block(self, name: str, scope: Scope = GLOBAL) -> Definition | None:
        """A file with no code that can run gives way to a Python class or a built-in block of its name."""
        name = name.partition("#")[0]
        return self._added.get(bare_name(name).casefold()) or self._cached("block", name, scope, self._block)

    def adapters_of(self, cls: type[Block]) -> model.BlockTypeDecl | None:
        """The file that a user's class stands in for, if that has adapters, which a class cannot declare."""
        with suppress(ModelError):
            declared = self._files.declared("block", block_name(cls), GLOBAL, by_content=False)
            if isinstance(declared, model.BlockTypeDecl) and lacks_code(declared):
                has_adapters = declared.interface.plugs or declared.interface.sockets
                return declared if has_adapters and self._builtin(block_name(cls)) is not cls else None
        return None

    def adapter(self, name: str, scope: Scope = GLOBAL) -> model.AdapterDecl | None:
        return self._cached("adapter", name, scope, self._adapter)

    def data_type(self, name: str, scope: Scope = GLOBAL) -> model.DataTypeDecl | None:
        found = self._cached("data_type", name, scope, lambda n, s: self._files.declared("data_type", n, s))
        return found if isinstance(found, model.DataTypeDecl) else DATA_TYPES.get(bare_name(name).casefold())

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
        for entry in self._files.index.by_stem(".dns").get("virtualdns", ()):
            self._files.used[entry.path] = None
            return read_placeholders(entry.path)
        return {}

    def names(self, kind: Kind) -> list[str]:
        """The names of that kind that the project defines, and those of the standard blocks."""
        suffixes = (*SUFFIXES[kind], ".py") if kind == "block" else SUFFIXES[kind]
        names = {
            name for entry in self._files.index.entries(*suffixes) for name in self._files.names(entry.path)
        }
        if kind == "block":
            names.update(map(block_name, self._added.values()), map(bare_name, standard_names()))
        return sorted(names)

    def hint(self, kind: Kind, name: str, others: Iterable[str] = ()) -> str:
        """The end of the message for a name that was not found: its namesakes, or else a near name."""
        bare = bare_name(name.partition("#")[0])
        namesakes = set()
        for suffix in SUFFIXES[kind]:
            for entry in self._files.by_name(suffix).get(bare.casefold(), ()):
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
            if (found is None or lacks_code(found)) and self.watching and self._files.look_again(kind):
                found = find(name, scope)
            if found is not None and not lacks_code(found):
                self._found[key] = found
        return found

    def _block(self, name: str, scope: Scope) -> Definition | None:
        declared = self._files.declared("block", name, scope, by_content=False)
        if declared is None or lacks_code(declared):
            found = self._python_block(bare_name(name)) or self._builtin(name)
            if found is not None and not isinstance(found, model.AdapterDecl):
                return found
        declared = declared or self._files.declared("block", name, scope)
        if isinstance(declared, model.ServiceDecl) and declared.generic_class:
            return self._implied(declared) or declared
        return declared if isinstance(declared, model.BlockTypeDecl) else process_io(bare_name(name))

    def _implied(self, declared: model.ServiceDecl) -> model.BasicDecl | None:
        if declared.place not in self._implied_types:
            if (found := implied_type(declared, lambda name: self.adapter(name, declared.scope))) is None:
                return None
            self._implied_types[declared.place] = found
        return self._implied_types[declared.place]

    def _adapter(self, name: str, scope: Scope) -> model.AdapterDecl | None:
        found = self._files.declared("adapter", name, scope) or self._builtin(name)
        return found if isinstance(found, model.AdapterDecl) else None

    def _function(self, name: str, scope: Scope) -> model.FunctionDecl | None:
        found = self._files.declared("function", name, scope)
        if (found is None or lacks_code(found)) and isinstance(
            builtin := self._builtin(name), model.FunctionDecl
        ):
            return builtin
        return found if isinstance(found, model.FunctionDecl) else None

    def _builtin(self, name: str) -> Definition | model.AdapterDecl | None:
        # A few standard blocks changed their pins when they moved into packages.
        if "::" in name and (packaged := find_standard(name)) is not None:
            return packaged
        configured = _CONFIGURED.search(name)
        for bare in (configured[0], bare_name(name)) if configured else (bare_name(name),):
            if bare.casefold() in self._found_builtins:
                return self._found_builtins[bare.casefold()]
            for provider in self._builtins:
                if (found := provider(bare)) is not None:
                    self._found_builtins[bare.casefold()] = found
                    return found
        return None

    def _python_block(self, name: str) -> type[Block] | None:
        entries = self._files.by_name(".py").get(name.casefold(), [])
        for rank in sorted({entry.rank for entry in entries}):
            found = [
                (entry.path, cls)
                for entry in entries
                if entry.rank == rank
                for cls in self._python.blocks(entry.path)
                if block_name(cls).casefold() == name.casefold()
            ]
            if len({(cls._source_digest, cls._helpers_digest) for _, cls in found}) > 1:
                raise ambiguous(name, [Place(str(path)) for path, _ in found])
            if found:
                return found[0][1]
        return None

    def _constant(self, name: str, scope: Scope) -> tuple[model.ConstantsDecl, model.VariableDecl] | None:
        key = bare_name(name).casefold()
        entries = self._files.by_name(".gcf").get(key, ())
        owner = self._files.choose(
            name, scope, entries, lambda decl: (decl.qualified_name, decl.scope.package)
        )
        if owner is None:
            files = {
                bare_name(each.rpartition("::")[0])
                for near in meanings_of(name.casefold(), scope)
                for each in near
            }
            owners = (build() for file, build in CONSTANTS.items() if file in files)
            owner = next(
                (o for o in owners if any(each.name.casefold() == key for each in o.constants)), None
            )
        if not isinstance(owner, model.ConstantsDecl):
            return None
        return next(((owner, each) for each in owner.constants if each.name.casefold() == key), None)
