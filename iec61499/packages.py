"""What a name may mean in a file, given the file's package and imports. Names come in lower case."""

from collections.abc import Sequence

from iec61499.model import Scope


def bare_name(name: str) -> str:
    return name.rpartition("::")[2]


def meanings_of(name: str, scope: Scope) -> list[set[str]]:
    """The full names that `name` may stand for, the nearest first."""
    first, separator, rest = name.partition("::")
    imports = [each.casefold() for each in scope.imports]
    return [
        {each + separator + rest for each in imports if bare_name(each) == first},
        {f"{scope.package.casefold()}::{name}"},
        {each[:-1] + name for each in imports if each.endswith("::*")},
        {name},
    ]


def distance_of(name: str, meanings: Sequence[set[str]], spellings: Sequence[str]) -> int | None:
    """How well a declaration fits a name; None if it does not."""
    for distance, meaning in enumerate(meanings):
        if not meaning.isdisjoint(spellings):
            return distance
    # A system file has no imports, so it may leave out a package. An older library has none to match.
    if not meanings[0] and any(spelling.endswith(f"::{name}") for spelling in spellings):
        return len(meanings)
    return len(meanings) + 1 if any(f"::{name}".endswith(f"::{each}") for each in spellings[:1]) else None
