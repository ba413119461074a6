"""Names for users' classes that another process can follow: "package.module:Name" or "file.py:Name"."""

import hashlib
import importlib
import inspect
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from iec61499.block import Block
from iec61499.errors import ModelError
from iec61499.pyfiles import PythonFiles
from iec61499.text import read_text

_REFERENCE = re.compile(r"([^:#]+):([\w.<>]+)")


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text) is not None


def reference(cls: type) -> str:
    try:
        path = Path(inspect.getfile(cls)).resolve()
    except (TypeError, OSError):
        return f"{cls.__module__}:{cls.__qualname__}"
    in_package = "." in cls.__module__ and path.with_name("__init__.py").exists()
    return f"{cls.__module__ if in_package else path}:{cls.__qualname__}"


class Classes:
    """Finds classes by reference: among those given, in the system's folders, or in installed modules."""

    def __init__(self, folders: Sequence[Path], given: Mapping[str, type]) -> None:
        self.files = PythonFiles(folders)
        self._folders = folders
        self._given = given

    def source_digest(self, text: str) -> str:
        """Of the file that defines a class, and of the neighbours that it imports. "" if there is none."""
        path = self._file_of(text)
        try:
            source = read_text(path or Path(inspect.getfile(self.find(text)))).replace("\r\n", "\n")
        except (ValueError, TypeError, OSError, ModelError):
            return ""
        source += self.files.use(path) if path else ""
        return hashlib.sha256(ascii(source).encode()).hexdigest()[:8]

    def find(self, text: str) -> type:
        """Raises ValueError with the remedy."""
        path = self._file_of(text)
        if given := self._given.get(text):
            # A device loads the class from that file, and must come to the same version.
            helpers = self.files.use(path) if path else ""
            if path and issubclass(given, Block):
                given._helpers_digest = helpers
            return given
        module, _, name = text.rpartition(":")
        if "<locals>" in name:
            raise ValueError(f"a device cannot load {name}; define the class at the top level of its file")
        try:
            found: object = self.files.module(path) if path else importlib.import_module(module)
            for part in name.split("."):
                found = getattr(found, part)
        except ModelError as error:
            raise ValueError(str(error)) from None
        except Exception as error:
            raise ValueError(
                f'cannot load "{text}" ({type(error).__name__}: {error}); check the name, and that its '
                "module is beside the system file, in a library folder, or installed"
            ) from None
        if not isinstance(found, type):
            raise ValueError(f'"{text}" is not a class')
        return found

    def _file_of(self, text: str) -> Path | None:
        """None for an installed module."""
        module = text.rpartition(":")[0]
        file = module if module.endswith(".py") else module.replace(".", "/") + ".py"
        return next((folder / file for folder in self._folders if (folder / file).is_file()), None)
