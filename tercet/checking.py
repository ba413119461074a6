"""Checks model files: each is loaded, type-checked and compiled against its own project's library."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from iec61499 import model
from iec61499.application import mapping_problems, system_network
from iec61499.bootfile import load_boot_file
from iec61499.elaborate import check_type, elaborate
from iec61499.errors import ModelError, Place, Problem
from iec61499.folders import walk
from iec61499.library import Library
from iec61499.projects import PROJECT_FILE, project_around
from iec61499.reader import XML_SUFFIXES
from iec61499.text import read_text
from tercet.catalog import make_library

_MODEL_SUFFIXES = (*XML_SUFFIXES, ".fboot")
_SYSTEM_KEY = re.compile(r"^[ \t]*(\[(blocks|connections|groups)[\].]|application\s*=)", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Finding:
    """A file, and what is wrong with it or with the files that it uses."""

    path: Path
    problems: tuple[Problem, ...]


@dataclass(frozen=True, slots=True)
class _Search:
    """Where a file's types are looked for first, and the folders in there that are left out."""

    first: tuple[Path, ...]
    skip: frozenset[Path] = frozenset()


def check_paths(paths: Sequence[Path], folders: Sequence[Path] = ()) -> Iterator[Finding]:
    """Check files, and every model file under folders. `folders` are further libraries."""
    listings = {path: list(walk(path)) for path in paths if path.is_dir()}
    systems = {folder for listing in listings.values() for folder, names in listing if _is_project(names)}
    wholes = {folder: _whole(folder) for folder in (*systems, *listings)}
    projects = systems | {wholes[folder] for folder in systems}
    searches = {path: _search_for_file(path) for path in paths if path not in listings}
    for root, listing in listings.items():
        for folder, names in listing:
            home = next((each for each in (folder, *folder.parents) if each in projects), root)
            # The projects in one folder do not see each other's types, but all see what lies between them.
            whole = wholes.get(home, home)
            others = (each for each in projects if wholes.get(each, each) != whole)
            search = _Search((home, whole), frozenset(p for p in others if not home.is_relative_to(p)))
            searches.update({folder / name: search for name in names if _is_model_file(folder / name)})
        if not any(path.is_relative_to(root) for path in searches):
            yield Finding(root, (Problem("the folder holds no model files", Place(str(root))),))
    libraries: dict[_Search, Library] = {}
    for path, search in searches.items():
        if search not in libraries:
            libraries[search] = make_library(
                (*search.first, *folders, *listings), skip=search.skip - set(folders)
            )
            libraries[search].watching = False
        yield Finding(path, _problems(path, libraries[search], folders))


def _is_project(names: Sequence[str]) -> bool:
    return any(name.lower().endswith(".sys") or name == "system.toml" for name in names)


def _whole(folder: Path) -> Path:
    """Where the 4diac project begins that this folder is a part of, if it is."""
    project = project_around(folder)
    return project.folder if project else folder


def _search_for_file(path: Path) -> _Search:
    """A system or a boot file has the types that it would run with, and a type has its project's."""
    if path.suffix.lower() == ".sys":
        return _Search((path.parent,))
    if path.suffix.lower() in (".fboot", ".toml"):
        return _Search(())
    for folder in path.resolve().parents:
        if (folder / PROJECT_FILE).is_file():
            return _Search((folder,))
    return _Search((path.parent,), frozenset(filter(os.path.isdir, path.parent.glob("*"))))


def _is_model_file(path: Path) -> bool:
    if path.suffix.lower() != ".toml":
        return path.suffix.lower() in _MODEL_SUFFIXES
    with suppress(ModelError):
        return path.name == "system.toml" or bool(_SYSTEM_KEY.search(read_text(path)))
    return path.name == "system.toml"


def _problems(path: Path, library: Library, folders: Sequence[Path]) -> tuple[Problem, ...]:
    problems: list[Problem] = []
    try:
        match path.suffix.lower():
            case ".toml":
                from tercet.system import load_system

                load_system(path, folders)
            case ".fboot":
                elaborate(load_boot_file(path), library)
            case ".py":
                for cls in library.python_blocks(path):
                    check_type(cls, library)
            case suffix if suffix in XML_SUFFIXES:
                declared = library.load(path)
                if isinstance(declared, model.SystemDecl):
                    problems += mapping_problems(declared)
                _check_declaration(declared, library)
            case _:
                message = f"not a model file; expected one of {', '.join(_MODEL_SUFFIXES)}, .toml or .py"
                problems.append(Problem(message, Place(str(path))))
    except ModelError as error:
        problems += error.problems
    return tuple(problems)


def _check_declaration(declared: model.TypeDecl, library: Library) -> None:
    if isinstance(declared, model.SystemDecl):
        elaborate(system_network(declared), library)
    elif isinstance(declared, model.DataTypeDecl | model.ConstantsDecl | model.FunctionDecl):
        library.resolver.check(declared)
    elif isinstance(declared, model.BlockTypeDecl | model.AdapterDecl):
        check_type(declared, library)
