"""Reads the TOML of a system file, and finds the line on which each thing in it stands."""

import re
import tomllib
from pathlib import Path
from typing import Any

from iec61499.errors import ModelError, Place, Problem
from iec61499.text import read_text

FILE_NAME = "system.toml"

_KEY = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_LINE = re.compile(rf"\s*(\[+)?\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*(?(1)\]|=)")
_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)


class Locator:
    """tomllib keeps no positions, so this looks for keys and strings in the text."""

    def __init__(self, path: str = "", text: str = "") -> None:
        self._path = path
        self._keys: dict[tuple[str, ...], int] = {}
        self._strings: dict[str, list[int]] = {}
        table: tuple[str, ...] = ()
        for number, line in enumerate(text.split("\n"), 1):
            if match := _LINE.match(line):
                keys = tuple(key.strip("\"'") for key in re.findall(_KEY, match[2]))
                if match[1]:
                    table, keys = keys, ()
                for length in range(1, len(table + keys) + 1):
                    self._keys.setdefault((table + keys)[:length], number)
            for quoted in re.findall(r""""[^"]*"|'[^']*'|#.*""", line):
                self._strings.setdefault(quoted[1:-1], []).append(number)

    def place(self, *keys: str, text: str | None = None) -> Place:
        """The line of a key, or of its nearest parent; or that of a string which follows the key."""
        while keys and keys not in self._keys:
            keys = keys[:-1]
        line = self._keys.get(keys)
        later = (number for number in self._strings.get(text or "", ()) if number >= (line or 0))
        return Place(self._path, next(later, line) if text else line)


def system_path(path: Path | str) -> Path:
    """The system file that a file or folder stands for."""
    path = Path(path)
    if not path.is_dir():
        return path
    found = [each for each in sorted(path.iterdir()) if each.name.lower() == FILE_NAME]
    if not found:
        raise ModelError(Problem(f"this folder holds no {FILE_NAME}", Place(str(path))))
    return found[-1]


def read_system_file(path: Path) -> tuple[dict[str, Any], Locator]:
    if path.suffix.lower() in (".sys", ".fboot"):
        remedy = f'write a {FILE_NAME} with the line: application = "{path.name}"'
        raise ModelError(Problem(f"this is an application, not a system file; {remedy}", Place(str(path))))
    text = read_text(path)
    try:
        return tomllib.loads(text), Locator(str(path), text)
    except tomllib.TOMLDecodeError as error:
        match = _POSITION.fullmatch(str(error))
        cause, line = match.groups() if match else (str(error), None)
        place = Place(str(path), int(line) if line else text.rstrip().count("\n") + 1)
        raise ModelError(Problem(f"invalid TOML: {cause}", place)) from None
    except (RecursionError, ValueError):
        message = "invalid TOML: a value is nested too deeply, or has too many digits"
        raise ModelError(Problem(message, Place(str(path)))) from None
