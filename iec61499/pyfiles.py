"""Finds blocks in users' Python files. A file is read to learn what it defines, and run only when needed."""

import ast
import builtins
import importlib
import itertools
import re
import sys
import traceback
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from iec61499.block import Block
from iec61499.errors import ModelError, Place, Problem
from iec61499.pyimports import find_helpers
from iec61499.text import read_text

_CLASS = re.compile(r"^[ \t]*class[ \t]+(\w+)[ \t]*\(", re.MULTILINE)
_serial = itertools.count()


def block_name(cls: type[Block]) -> str:
    name: str = vars(cls).get("type_name") or cls.__name__
    return name


def block_names(path: Path) -> list[str]:
    """The names of the classes in a file that may be blocks, found without running it."""
    text = ""
    try:
        text = read_text(path)
        tree = ast.parse(text) if _CLASS.search(text) else ast.Module([], [])
    except (ModelError, SyntaxError, ValueError, RecursionError, MemoryError):
        # Whoever needs one of these classes gets the error, when the file is loaded.
        return _CLASS.findall(text)
    not_blocks = set(vars(builtins))
    names = []
    for node in _module_level(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                origin = alias.name if isinstance(node, ast.Import) else node.module or ""
                if origin.partition(".")[0] in sys.stdlib_module_names:
                    not_blocks.add(alias.asname or alias.name.partition(".")[0])
        elif isinstance(node, ast.ClassDef):
            if all(re.split(r"\W", ast.unparse(base))[0] in not_blocks for base in node.bases):
                not_blocks.add(node.name)
            elif not node.name.startswith("_"):
                names.append(_declared_name(node))
    return names


def _module_level(parent: ast.AST) -> Iterator[ast.AST]:
    for node in ast.iter_child_nodes(parent):
        yield node
        if isinstance(node, ast.If | ast.Try | ast.ExceptHandler | ast.With):
            yield from _module_level(node)


def _declared_name(node: ast.ClassDef) -> str:
    for statement in node.body:
        match statement:
            case ast.Assign([ast.Name("type_name")], ast.Constant(str(name))) | ast.AnnAssign(
                ast.Name("type_name"), _, ast.Constant(str(name))
            ):
                return name or node.name
    return node.name


class PythonFiles:
    """The Python files of one library. Its modules are its own: another may hold other versions."""

    def __init__(self, roots: Sequence[Path]) -> None:
        self._roots = roots
        self._modules: dict[Path, ModuleType] = {}
        self._helpers: dict[str, ModuleType] = {}
        self._digests: dict[Path, str] = {}
        self.files_used: list[Path] = []

    def module(self, path: Path) -> ModuleType:
        """Run the file, once."""
        if path not in self._modules:
            self._modules[path] = self._run(path)
        return self._modules[path]

    def use(self, path: Path) -> str:
        """Count the file and its helpers as used, and return the helpers' digest."""
        if path not in self._digests:
            helpers, self._digests[path] = find_helpers(path, (path.parent, *self._roots))
            self.files_used += [*helpers, path]
        return self._digests[path]

    def blocks(self, path: Path) -> list[type[Block]]:
        """The blocks that the file defines."""
        module = self.module(path)
        classes = (
            each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Block)
        )
        return [
            cls
            for cls in dict.fromkeys(classes)
            if cls.__module__ == module.__name__ and cls.__name__[0] != "_"
        ]

    def _run(self, path: Path) -> ModuleType:
        text = read_text(path)
        module = ModuleType(f"_tercet_blocks_{next(_serial)}")
        module.__file__ = str(path)
        # Dataclasses and type hints look a class's module up by name.
        sys.modules[module.__name__] = module
        weakref.finalize(self, sys.modules.pop, module.__name__, None)
        try:
            with self._own_imports(path.parent):
                exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
        except SyntaxError as error:
            place = Place(error.filename or str(path), error.lineno)
            raise ModelError(Problem(f"invalid Python: {error.msg}", place)) from None
        except (Exception, SystemExit) as error:
            lines = [
                frame.lineno
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == str(path)
            ]
            message = f"importing the file raised {type(error).__name__}: {error}"
            if isinstance(error, ModuleNotFoundError):
                message += "; install it in the environment that runs Tercet"
            raise ModelError(Problem(message, Place(str(path), lines[-1] if lines else None))) from error
        helpers = self.use(path)
        for each in vars(module).values():
            if isinstance(each, type) and issubclass(each, Block) and each.__module__ == module.__name__:
                each._helpers_digest = helpers
        return module

    @contextmanager
    def _own_imports(self, folder: Path) -> Iterator[None]:
        """Let a file import its neighbours, and take those out of the process's modules afterwards."""
        folders = [each.absolute() for each in (folder, *self._roots)]
        added = [str(each) for each in dict.fromkeys(folders) if str(each) not in sys.path]
        before = set(sys.modules)
        sys.modules.update({name: module for name, module in self._helpers.items() if name not in before})
        sys.path += added
        importlib.invalidate_caches()
        # Cached bytecode is matched by size and whole seconds, so it could hide a quick edit.
        writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            yield
        finally:
            sys.dont_write_bytecode = writing
            new = {name: sys.modules[name] for name in sorted(sys.modules.keys() - before)}
            tops = {name for name, module in new.items() if name in self._helpers or _found_in(module, added)}
            for name, module in new.items():
                if name.partition(".")[0] in tops:
                    self._helpers[name] = sys.modules.pop(name)
                    if file := getattr(module, "__file__", None):
                        self.files_used.append(Path(file))
            sys.path[:] = [each for each in sys.path if each not in added]


def _found_in(module: ModuleType, folders: Sequence[str]) -> bool:
    locations = getattr(module, "__path__", None) or [getattr(module, "__file__", None) or ""]
    return any(str(Path(location).parent) in folders for location in locations)
