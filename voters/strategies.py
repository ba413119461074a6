"""Voting strategies: pure functions from one value per replica, or sensor, to one verdict.

Two values agree when they have the same type and are equal, member by member. NaN agrees with NaN and -0.0
with 0.0, and reals agree when they lie within the voter's tolerance. Every built-in voter gives identical
copies back bit for bit.
"""

import importlib
import math
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from typing import Any, ClassVar, Final, NamedTuple

from iec61499.errors import suggest

ENTRY_POINT_GROUP = "tercet.voters"


class _Missing(Enum):
    MISSING = "MISSING"

    def __repr__(self) -> str:
        return "MISSING"


MISSING: Final = _Missing.MISSING
"""Stands for an input that gave no value, and for the result of a vote without a quorum."""


class Verdict(NamedTuple):
    """The outcome of one vote. Inputs are counted from 0.

    Without a quorum `value` is MISSING, and `disagreed` holds every input present unless they all agree.
    """

    value: Any
    disagreed: tuple[int, ...]
    missing: tuple[int, ...]
    quorum: bool


class VoterError(Exception):
    """A user's voter raised an exception, or returned something that is no verdict on its inputs."""


class Voter:
    """A voting strategy. Subclass it and write `choose`; it must be a pure function of its arguments."""

    settled: ClassVar[bool] = False
    """Whether `quorum(n)` identical copies decide the vote, so that nobody need wait for the others."""

    by_member: ClassVar[bool] = True
    """Whether `choose` is asked about each member of a message, struct or array, or about the whole tuple."""

    tolerance: float = 0.0
    """How far apart two reals may lie and still agree."""

    measured: type = float
    """The values that the tolerance applies to. A block that votes on integer readings makes it int."""

    def __init__(self, tolerance: float = 0.0) -> None:
        self.tolerance = tolerance

    def quorum(self, n: int) -> int:
        """Return how many of `n` inputs must be present for a result."""
        return n // 2 + 1

    def choose(self, values: Sequence[Any], n: int) -> Any:
        """Return the result, or MISSING for none. `values` holds those present of `n`, at least a quorum."""
        raise NotImplementedError("a voter needs a method choose(self, values, n)")

    def agree(self, a: Any, b: Any) -> bool:
        """Return whether two values count as the same."""
        if type(a) is not type(b):
            return False
        if type(a) is tuple:
            return len(a) == len(b) and all(map(self.agree, a, b))
        if a == b or (type(a) is self.measured and abs(a - b) <= self.tolerance):
            return True
        return type(a) is float and math.isnan(a) and math.isnan(b)

    def vote(self, values: Sequence[Any]) -> Verdict:
        """Vote on one value, or MISSING, for each input."""
        missing = tuple([index for index, value in enumerate(values) if value is MISSING])
        present = [value for value in values if value is not MISSING]
        result = self._decide(present, len(values))
        if result is not MISSING:
            disagreed = [
                index
                for index, value in enumerate(values)
                if value is not result and value is not MISSING and not self.agree(value, result)
            ]
            return Verdict(result, tuple(disagreed), missing, True)
        if all(self.agree(a, b) for index, a in enumerate(present) for b in present[:index]):
            return Verdict(MISSING, (), missing, False)
        return Verdict(MISSING, tuple(i for i in range(len(values)) if i not in missing), missing, False)

    def _decide(self, values: Sequence[Any], n: int) -> Any:
        if self.by_member and len(set(map(_shape, values))) > 1:
            usual = Counter(map(_shape, values)).most_common(1)[0][0]
            values = [value for value in values if _shape(value) == usual]
        if not values or len(values) < self.quorum(n):
            return MISSING
        if self.by_member and type(values[0]) is tuple:
            members = tuple([self._decide(column, n) for column in zip(*values, strict=True)])
            return MISSING if MISSING in members else members
        return self.choose(values, n)


class Majority(Voter):
    """The value that more than half of all n inputs agree with. A tie is no quorum.

    The result is always one input, whole. Where the tolerance lets several qualify, it is the one that most
    inputs agree with, and the lower middle one of those that are level.
    """

    settled = True
    by_member = False

    def choose(self, values: Sequence[Any], n: int) -> Any:
        identical = _held_by(self.quorum(n), values)
        if identical is not MISSING:
            return identical
        support = [sum(self.agree(value, other) for other in values) for value in values]
        most = max(support)
        if most < self.quorum(n):
            return MISSING
        return _lower_middle([value for value, count in zip(values, support, strict=True) if count == most])


class Median(Voter):
    """The middle number, and the lower of the two middle ones for an even count.

    NaN is no reading, and a quorum of readings is needed. What is not a number needs a majority.
    """

    settled = True

    def choose(self, values: Sequence[Any], n: int) -> Any:
        readings = [value for value in values if type(value) in (int, float) and not math.isnan(value)]
        if len(readings) >= self.quorum(n):
            return _lower_middle(readings)
        return _held_by(self.quorum(n), values)


class Average(Voter):
    """The exact mean of the finite numbers, rounded once; integers round half to even.

    Where there is no finite number, more than half of the inputs present must be identical.
    """

    def quorum(self, n: int) -> int:
        return 1

    def choose(self, values: Sequence[Any], n: int) -> Any:
        readings = [value for value in values if type(value) in (int, float) and math.isfinite(value)]
        if not readings:
            return _held_by(len(values) // 2 + 1, values)
        if len(set(map(repr, readings))) == 1:
            return readings[0]
        from fractions import Fraction

        mean = sum(map(Fraction, readings), Fraction()) / len(readings)
        return float(mean) if type(readings[0]) is float else round(mean)


class OneOfN(Voter):
    """The first input that is present."""

    settled = True
    by_member = False

    def quorum(self, n: int) -> int:
        return 1

    def choose(self, values: Sequence[Any], n: int) -> Any:
        return values[0]


BUILTIN_VOTERS: Final[dict[str, type[Voter]]] = {
    "majority": Majority,
    "median": Median,
    "average": Average,
    "one_of_n": OneOfN,
}


def _shape(value: Any) -> object:
    return len(value) if type(value) is tuple else type(value)


def _held_by(count: int, values: Sequence[Any]) -> Any:
    """Return the value that `count` inputs hold bit for bit. Unlike ==, repr tells -0.0 from 0.0."""
    texts = list(map(repr, values))
    for value, text in zip(values, texts, strict=True):
        if texts.count(text) >= count:
            return value
    return MISSING


def _rank(value: Any) -> tuple[Any, ...]:
    """A total order, so that no result depends on the order of the inputs."""
    if type(value) is tuple:
        return (0, tuple(map(_rank, value)))
    if type(value) in (int, float) and not math.isnan(value):
        return (1, value, math.copysign(1, value))
    return (2, repr(value))


def _lower_middle(values: Sequence[Any]) -> Any:
    return sorted(values, key=_rank)[(len(values) - 1) // 2]


class _Checked(Voter):
    """Stands before a user's voter, and turns its faults into a VoterError that names it."""

    def __init__(self, voter: Voter) -> None:
        super().__init__(voter.tolerance)
        self._voter = voter
        self._name = f"{type(voter).__module__}:{type(voter).__qualname__}"

    @property
    def settled(self) -> bool:  # type: ignore[override]
        return bool(self._voter.settled)

    def agree(self, a: Any, b: Any) -> bool:
        return bool(self._call("agree", a, b))

    def quorum(self, n: int) -> int:
        quorum = self._call("quorum", n)
        if type(quorum) is not int or not 1 <= quorum <= n:
            raise VoterError(f"voter {self._name}: quorum({n}) gave {quorum!r}; return an int from 1 to {n}")
        return quorum

    def vote(self, values: Sequence[Any]) -> Verdict:
        verdict = self._call("vote", tuple(values))
        if not _is_verdict(verdict, len(values)):
            raise VoterError(
                f"voter {self._name}: vote() gave {verdict!r:.200}; return a Verdict whose disagreed and "
                f"missing are tuples of indices below {len(values)}, or write choose() instead"
            )
        if verdict.quorum and not any(_alike(verdict.value, v) for v in values if v is not MISSING):
            raise VoterError(
                f"voter {self._name} gave {verdict.value!r:.200} for {list(values)!r:.200}; "
                "return a value of the inputs' type, or MISSING for no quorum"
            )
        return verdict if verdict.quorum else verdict._replace(value=MISSING)  # type: ignore[no-any-return]

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self._voter, method)(*arguments)
        except Exception as error:
            given = ", ".join(map(repr, arguments))
            raise VoterError(
                f"voter {self._name} raised {type(error).__name__} in {method}({given:.200}): {error}"
            ) from error


def _is_verdict(verdict: object, n: int) -> bool:
    return (
        isinstance(verdict, Verdict)
        and type(verdict.quorum) is bool
        and all(
            type(indices) is tuple and all(type(index) is int and 0 <= index < n for index in indices)
            for indices in (verdict.disagreed, verdict.missing)
        )
    )


def _alike(a: Any, b: Any) -> bool:
    return _shape(a) == _shape(b) and (type(a) is not tuple or all(map(_alike, a, b)))


def find_voter(name: str | type[Voter], tolerance: float = 0.0, measured: type = float) -> Voter:
    """Make the voter that a built-in name, "package.module:Name", an entry point or a class stands for.

    Raises ValueError with the remedy. The methods of a user's voter raise VoterError when it misbehaves.
    """
    if isinstance(tolerance, bool) or not isinstance(tolerance, int | float) or not 0 <= tolerance < math.inf:
        raise ValueError(f"a voter's tolerance is a finite number, 0 or more, not {tolerance!r}")
    found = (BUILTIN_VOTERS.get(name) or _load(name)) if isinstance(name, str) else name
    if not (isinstance(found, type) and issubclass(found, Voter)):
        raise ValueError(f"{name} is not a voter; derive a class from tercet.Voter")
    if found.choose is Voter.choose and found.vote is Voter.vote:
        raise ValueError(f"voter {name} decides nothing; give it a method choose(self, values, n)")
    try:
        voter = found()
    except Exception as error:
        raise ValueError(f"voter {name} must be callable with no arguments, but raised: {error}") from error
    voter.tolerance = tolerance or voter.tolerance
    voter.measured = measured
    return voter if found in BUILTIN_VOTERS.values() else _Checked(voter)


def _load(name: str) -> object:
    module, colon, attribute = name.partition(":")
    if not colon:
        from importlib.metadata import entry_points

        installed = entry_points(group=ENTRY_POINT_GROUP)
        if name not in installed.names:
            known = [*BUILTIN_VOTERS, *sorted(installed.names)]
            raise ValueError(
                f'unknown voter "{name}": use {", ".join(known)} or "package.module:Name"'
                + suggest(name, known)
            )
        module, attribute = installed[name].module, installed[name].attr or ""
    try:
        found: object = importlib.import_module(module)
        for part in attribute.split("."):
            found = getattr(found, part)
    except Exception as error:
        raise ValueError(
            f'cannot load voter "{name}" ({type(error).__name__}: {error}); '
            "check the name, and that its module is installed or on PYTHONPATH"
        ) from error
    return found
