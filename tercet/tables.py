"""Takes typed values out of the tables of a system file, and gathers what is wrong with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from iec61499.datatypes import TIME
from iec61499.errors import Place, Problem, suggest
from iec61499.literals import parse_literal
from tercet.system_file import Locator

DURATION_MAX_NS = 366 * 24 * 3600 * 10**9

_Value = TypeVar("_Value")
_KINDS: dict[type, str] = {str: "a string", int: "a whole number", float: "a number", bool: "true or false"}


def parse_duration(text: str) -> int:
    """Read "5ms", "1.5s" or "T#1m30s" as nanoseconds. Raises ValueError."""
    text = text.strip()
    try:
        duration_ns: int = 0 if text == "0" else parse_literal(text if "#" in text else f"T#{text}", TIME)[1]
    except ValueError:
        duration_ns = -1
    if not 0 <= duration_ns <= DURATION_MAX_NS:
        raise ValueError(f'"{text:.40}" is not a duration of up to a year; write one such as "5ms" or "2s"')
    return duration_ns


class Table:
    """A value that is missing or wrong reads as its default, and a wrong one adds to `problems`."""

    def __init__(
        self, values: Mapping[str, Any], locator: Locator, problems: list[Problem], keys: tuple[str, ...] = ()
    ) -> None:
        self.values = values
        self.problems = problems
        self._locator = locator
        self._keys = keys

    def place(self, key: str = "", text: str | None = None) -> Place:
        return self._locator.place(*self._keys, key, text=text)

    def refuse(self, key: str, message: str, text: str | None = None) -> None:
        where = ".".join(filter(None, (*self._keys, key)))
        self.problems.append(Problem(f"{where}: {message}" if where else message, self.place(key, text)))

    def allow(self, keys: Sequence[str]) -> None:
        for key in self.values:
            if key not in keys:
                self.refuse(
                    key, f"unknown key{suggest(key, keys) or '; the keys here are ' + ', '.join(keys)}"
                )

    def get(self, key: str, default: _Value) -> _Value:
        value = self.values.get(key, default)
        if type(value) is int and type(default) is float and abs(value) < 2**63:
            value = float(value)
        if type(value) is not type(default):
            self.refuse(key, f"must be {_KINDS[type(default)]}")
            return default
        return value

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """One of the choices, of which the first is the default."""
        value = self.get(key, choices[0]).lower()
        if value not in choices:
            self.refuse(key, "must be " + " or ".join(f'"{choice}"' for choice in choices))
            return choices[0]
        return value

    def duration_ns(self, key: str, default_ns: int) -> int:
        if key not in self.values:
            return default_ns
        try:
            return parse_duration(str(self.values[key]))
        except ValueError as error:
            self.refuse(key, str(error))
            return default_ns

    def texts(self, key: str) -> tuple[str, ...]:
        value = self.values.get(key, ())
        value = [value] if isinstance(value, str) else value
        if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
            self.refuse(key, 'must be a list of strings, such as ["a", "b"]')
            return ()
        return tuple(value)

    def table(self, key: str) -> Table:
        value = self.values.get(key, {})
        if not isinstance(value, Mapping):
            self.refuse(key, "must be a table")
            value = {}
        return Table(value, self._locator, self.problems, (*self._keys, key))

    def tables(self) -> Iterator[tuple[str, Table]]:
        """Every entry that is a table; any other is refused."""
        for key, value in self.values.items():
            table = self.table(key)
            if isinstance(value, Mapping):
                yield key, table
