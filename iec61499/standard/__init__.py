"""The standard library: the blocks, adapters and functions that 4diac projects expect of a runtime.

Each module has a table `BLOCKS` from a name to the function that builds its definition. A family's name has
placeholders: `{n}` for a count, and `{text}` for anything. The function gets the name, then what stood for
the placeholders. Modules are imported, and definitions built, only when a name asks for them.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from importlib import import_module

from iec61499.definitions import Definition
from iec61499.model import AdapterDecl
from iec61499.standard.declare import Table, refused

FAMILY_SIZE_MAX = 256

_MODULES = (
    "timers",
    "events",
    "services",
    "operators",
    "scanned",
    "structures",
    "signals",
    "packing",
    "realtime",
)


def _tables() -> Iterator[Table]:
    for module in _MODULES:
        yield import_module(f"{__name__}.{module}").BLOCKS


@lru_cache(maxsize=4096)
def find_standard(name: str) -> "Definition | AdapterDecl | None":
    """Return the definition that a bare name, in any letter case, stands for."""
    folded = name.upper()
    for table in _tables():
        for key, build in table.items():
            prefix, family, _ = key.partition("{")
            if not folded.startswith(prefix.upper()):
                continue
            if not family:
                if len(key) == len(name):
                    return build(key)
            elif (arguments := _arguments(key, name)) is not None:
                if math.prod(n for n in arguments if isinstance(n, int)) > FAMILY_SIZE_MAX:
                    return refused(name, f"a family has at most {FAMILY_SIZE_MAX} pins of one kind")
                if found := build(re.sub(r"{\w+}", "{}", key).format(*arguments), *arguments):
                    return found
    return None


def _arguments(key: str, name: str) -> list[int | str] | None:
    match = re.fullmatch(key.replace("{n}", "([1-9][0-9]{0,8})").replace("{text}", "(.+)"), name, re.I)
    if match is None:
        return None
    kinds = re.findall(r"{(\w+)}", key)
    return [int(text) if kind == "n" else text for kind, text in zip(kinds, match.groups(), strict=True)]


def standard_names() -> list[str]:
    """Return the names to suggest for a misspelt one. A family is there with a count of 2."""
    return [key.replace("{n}", "2") for table in _tables() for key in table if "{text}" not in key]
