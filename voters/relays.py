"""The relay circuits that let several controllers drive one actuator: contacts in parallel, or in series.

Both work bit by bit, on BOOL and on unsigned words. A controller that is missing is an open contact.
"""

from collections.abc import Sequence
from functools import reduce
from operator import and_, or_
from typing import Any, Final

from voters.strategies import MISSING, Voter


class AnyOf(Voter):
    """Contacts in parallel: a bit is set when any input sets it."""

    def quorum(self, n: int) -> int:
        return 1

    def choose(self, values: Sequence[Any], n: int) -> Any:
        return reduce(or_, values) if isinstance(values[0], int) else MISSING


class AllOf(Voter):
    """Contacts in series: a bit is set when all n inputs set it. With an input missing there is no result."""

    def quorum(self, n: int) -> int:
        return n

    def choose(self, values: Sequence[Any], n: int) -> Any:
        return reduce(and_, values) if isinstance(values[0], int) else MISSING


RELAY_CIRCUITS: Final[dict[str, type[Voter]]] = {"any": AnyOf, "all": AllOf}
