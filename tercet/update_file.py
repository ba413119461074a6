"""Reads the `[update]` part of a system file: how the running system's state reaches this one."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.library import Library
from iec61499.pyfiles import PythonFiles
from reconfiguration.update import NOTHING_DECLARED, TransferDecl, TransferFunction, Update
from tercet.tables import parse_duration

TIME_LIMIT_MAX_NS = 24 * 3600 * 10**9

_UPDATE_KEYS = ("transfer", "rename", "drop", "start", "guards", "time_limit")
_TRANSFER_KEYS = ("from", "to", "states", "variables", "function")
_Read = TypeVar("_Read")


def read_update(table: object, folder: Path, place: Place, library: Library | None = None) -> Update:
    """Check the table's shape, and load its Python functions. Raises ModelError with every problem.

    Whether its names exist is for the planner to say, which knows both applications.
    """
    reader = _Reader(folder, place)
    given = reader.table(table, "update", _UPDATE_KEYS)
    transfers = given.get("transfer", [])
    update = Update(
        transfers=tuple(
            reader.transfer(entry, f"update.transfer[{number}]")
            for number, entry in enumerate(transfers if isinstance(transfers, list) else [transfers], 1)
        ),
        renames=reader.read(given, "update", "rename", _name_table, {}),
        drops=reader.read(given, "update", "drop", _texts, ()),
        starts=reader.read(given, "update", "start", _texts, ()),
        guards=reader.read(given, "update", "guards", _texts, ()),
        time_limit_ns=reader.read(given, "update", "time_limit", _limit_ns, NOTHING_DECLARED.time_limit_ns),
        files=tuple(reader.python.files_used),
        library=library,
        place=place,
    )
    if reader.problems:
        raise ModelError(*reader.problems)
    return update


class _Reader:
    def __init__(self, folder: Path, place: Place) -> None:
        self._folder, self._place = folder, place
        self.python = PythonFiles([folder])
        self.problems: list[Problem] = []

    def _refuse(self, where: str, message: str) -> None:
        self.problems.append(Problem(f"{where}: {message}", self._place))

    def table(self, value: object, where: str, keys: tuple[str, ...]) -> Mapping[str, Any]:
        if not isinstance(value, Mapping):
            self._refuse(where, f"must be a table with the keys {', '.join(keys)}")
            return {}
        for key in value:
            if key not in keys:
                self._refuse(where, f"unknown key {key}{suggest(key, keys) or '; use ' + ', '.join(keys)}")
        return value

    def read(
        self, table: Mapping[str, Any], where: str, key: str, convert: Callable[[Any], _Read], default: _Read
    ) -> _Read:
        try:
            return convert(table[key]) if key in table else default
        except ValueError as error:
            self._refuse(f"{where}.{key}", str(error))
        except ModelError as error:
            self.problems += error.problems
        return default

    def transfer(self, entry: object, where: str) -> TransferDecl:
        given = self.table(entry, where, _TRANSFER_KEYS)
        if isinstance(entry, Mapping) and not given.get("from"):
            self._refuse(where, 'name the old block, or a list of them: from = "mixer"')
        if given.get("to") == []:
            self._refuse(f"{where}.to", "is empty; to give up a block's state, list the block in update.drop")
        sources: tuple[str, ...] = self.read(given, where, "from", _texts, ())
        return TransferDecl(
            sources=sources,
            targets=self.read(given, where, "to", _texts, sources),
            states=self.read(given, where, "states", _name_table, {}),
            variables=self.read(given, where, "variables", _expression_table, {}),
            function=self.read(given, where, "function", self._function, None),
            place=self._place,
        )

    def _function(self, value: object) -> TransferFunction | None:
        file, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
        if not file.lower().endswith(".py") or not name.isidentifier():
            raise ValueError('name a file and a function in it: "transfer.py:convert"')
        path = self._folder / file.replace("\\", "/")
        if not path.is_file():
            raise ValueError(f"there is no file {path}; the path is relative to the system file")
        functions: dict[str, TransferFunction] = {
            key: member for key, member in vars(self.python.module(path)).items() if callable(member)
        }
        if name not in functions:
            raise ValueError(f"{file} has no function {name}{suggest(name, functions)}")
        try:
            inspect.signature(functions[name]).bind({}, {})
        except TypeError:
            raise ValueError(f"the function must take two arguments: def {name}(old, new)") from None
        return functions[name]


def _texts(value: object) -> tuple[str, ...]:
    items: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) and item.strip() for item in items):
        raise ValueError("must be a text in quotes, or a list of them, and none may be empty")
    return tuple(item.strip() for item in items)


def _entries(value: object, prefix: str = "") -> Iterator[tuple[str, object]]:
    """TOML reads an unquoted `mixer.Level = ...` as a table in a table. This joins the names again."""
    if not isinstance(value, Mapping):
        raise ValueError('must be a table: { name = "..." }')
    for key, item in value.items():
        if isinstance(item, Mapping):
            yield from _entries(item, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}".strip(), item


def _name_table(value: object) -> dict[str, str]:
    names = {}
    for key, item in _entries(value):
        if not isinstance(item, str) or not item.strip():
            raise ValueError(f"{key} must be given its new name, in quotes")
        names[key] = item.strip()
    return names


def _expression_table(value: object) -> dict[str, str]:
    expressions = {}
    for key, item in _entries(value):
        if not isinstance(item, str | int | float) or not str(item).strip():
            raise ValueError(f"{key} must be given a number, or a Structured Text expression in quotes")
        expressions[key] = str(item)
    return expressions


def _limit_ns(value: object) -> int:
    try:
        limit_ns = parse_duration(value if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(f'{value!r} is not a duration; write one such as "30s"') from None
    if not 0 < limit_ns <= TIME_LIMIT_MAX_NS:
        raise ValueError("must be above zero, and at most 24h")
    return limit_ns
