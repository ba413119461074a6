"""Which modules in the library's folders a Python file imports, so that they count as part of its blocks.

It is read from the source, and so does not depend on which file happened to import a module first.
"""

import ast
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from iec61499.errors import ModelError
from iec61499.text import read_text

_INSTALLED = Path(__file__).resolve().parents[1]
"""What lies beside Tercet's own packages is installed software, and no helper."""


def find_helpers(path: Path, folders: Sequence[Path]) -> tuple[list[Path], str]:
    """The modules that the file imports from the folders, directly or not, and their digest if any."""
    folders = [folder for folder in folders if folder.resolve() != _INSTALLED]
    files: list[Path] = []
    texts: dict[str, str] = {}
    pending = list(_imports(_text(path), ""))
    while pending:
        name = pending.pop()
        if name not in texts and (file := _find(name, folders)):
            files.append(file)
            texts[name] = _text(file)
            pending += _imports(texts[name], name if file.stem == "__init__" else name.rpartition(".")[0])
    return files, hashlib.sha256(ascii(sorted(texts.items())).encode()).hexdigest() if texts else ""


def _text(path: Path) -> str:
    try:
        return read_text(path).replace("\r\n", "\n")
    except ModelError:
        return ""  # whoever really imports it gets the error


def _find(name: str, folders: Sequence[Path]) -> Path | None:
    stems = (folder.joinpath(*name.split(".")) for folder in folders)
    files = (file for stem in stems for file in (stem / "__init__.py", stem.with_suffix(".py")))
    return next((file for file in files if file.is_file()), None)


def _imports(text: str, package: str) -> Iterator[str]:
    """Every name that may be an imported module, and the packages around each."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(aliases):
                names = [alias.name for alias in aliases]
            case ast.ImportFrom(module, aliases, level):
                outer = package.rsplit(".", level - 1)[0] if level else ""
                names = [".".join(filter(None, (outer, module, alias.name))) for alias in aliases]
            case ast.Call(
                ast.Name("import_module") | ast.Attribute(_, "import_module"), [ast.Constant(str(name))]
            ):
                names = [name]
            case _:
                continue
        for parts in (name.split(".") for name in names):
            while parts:
                if all(part.isidentifier() for part in parts):
                    yield ".".join(parts)
                parts.pop()
