"""Puts the copies of some outputs to a voter, and lets no mix of them out."""

from collections.abc import Sequence
from typing import Any

from iec61499.datatypes import BOOL, UINT, Elementary, Kind
from iec61499.values import coerce
from sifbs.modbus.addressing import Cells, Range
from sifbs.modbus.layout import from_cells, to_cells
from sifbs.modbus.settings import Settings
from voters.relays import RELAY_CIRCUITS
from voters.strategies import MISSING, Majority, Median, Voter, VoterError, find_voter


def make_voter(name: str | type[Voter], tolerance: float = 0.0, measured: type = float) -> Voter:
    """Any voter, or a relay circuit. Raises ValueError."""
    if isinstance(name, str) and name in RELAY_CIRCUITS:
        return RELAY_CIRCUITS[name]()
    try:
        return find_voter(name, tolerance, measured)
    except ValueError as error:
        raise ValueError(str(error).replace(": use majority", ": use any, all, majority")) from None


class Rule:
    """Votes on addresses that were written together. The result is always the whole copy of some replica."""

    def __init__(self, voter: Voter, replicas: int) -> None:
        self.quorum = voter.quorum(replicas)
        self.counts_copies = voter.settled and self.quorum > 1
        """Whether a quorum of identical copies decides, so that it matters which copies belong together."""
        self._voter = voter

    def vote(self, copies: Sequence[Cells | None]) -> Cells | None:
        """Raises VoterError."""
        if isinstance(self._voter, Median):
            present = sorted(copy for copy in copies if copy is not None)
            return present[(len(present) - 1) // 2] if len(present) >= self.quorum else None
        ballots = [MISSING if copy is None else self._value(copy) for copy in copies]
        result = self._voter.vote(ballots).value
        if result is not MISSING and result not in ballots:
            result = Majority().vote(ballots).value
        return None if result is MISSING else tuple(map(int, result))

    def agree(self, a: Cells, b: Cells) -> bool:
        return a == b

    def _value(self, copy: Cells) -> Any:
        return copy


class _BitsRule(Rule):
    def _value(self, copy: Cells) -> Any:
        return tuple(map(bool, copy))


class _ValueRule(Rule):
    """Votes on one value of a known type, so a voter may compute a result that no replica wrote."""

    def __init__(self, voter: Voter, settings: Settings, type: Elementary) -> None:
        super().__init__(voter, settings.replicas)
        self._type = type
        self._low_word_first = settings.low_word_first

    def vote(self, copies: Sequence[Cells | None]) -> Cells | None:
        result = self._voter.vote([MISSING if copy is None else self._value(copy) for copy in copies]).value
        if result is MISSING:
            return None
        if self._type.kind is not Kind.REAL and not self._type.low <= result <= self._type.high:
            raise VoterError(f"the voter gave {result!r:.40}, which is no {self._type}")
        return to_cells(self._type, coerce(self._type, result), self._low_word_first)

    def agree(self, a: Cells, b: Cells) -> bool:
        return a == b or self._voter.agree(self._value(a), self._value(b))

    def _value(self, copy: Cells) -> Any:
        return from_cells(self._type, copy, self._low_word_first)


class Rules:
    """The rule for each range. Raises ValueError or VoterError if the voter is no good."""

    def __init__(self, settings: Settings) -> None:
        exact = make_voter(settings.voter)
        self._bit, self._register = (_ValueRule(exact, settings, type) for type in (BOOL, UINT))
        self._bits, self._registers = _BitsRule(exact, settings.replicas), Rule(exact, settings.replicas)
        self.quorum = self._bit.quorum
        self._values = settings.values
        self._by_type = {
            type: _ValueRule(
                make_voter(
                    settings.voter,
                    settings.tolerance,
                    int if type.kind in (Kind.SIGNED, Kind.UNSIGNED) else float,
                ),
                settings,
                type,
            )
            for type in set(settings.values.values())
        }

    def of(self, where: Range) -> Rule:
        if where in self._values:
            return self._by_type[self._values[where]]
        if where.area.holds_bits:
            return self._bit if len(where) == 1 else self._bits
        return self._register if len(where) == 1 else self._registers
