"""Agreement on one value: single-decree Paxos, in which members show each other their ballots.

Guarantee: if every leader proposes what `forced` returns whenever it returns something, no two values are
chosen.

A member accepts only the ballot that it has promised, and a leader proposes only once a quorum has promised.
A chosen value is held by a quorum from then on, so every later leader meets it. Who leads, what a quorum is
and what is proposed are the caller's business.
"""

from collections.abc import Callable, Iterable, Mapping

from replication.packets import Ballot

_BALLOT_MAX = 2**62


class Agreement:
    def __init__(self, me: int, size: int) -> None:
        self.ballot = Ballot()
        self._me = me
        self._size = size
        self._led = 0

    @property
    def may_propose(self) -> bool:
        """Whether this member leads the open ballot, and has yet to propose."""
        return self._led == self.ballot.promised > self.ballot.accepted

    def lead(self) -> None:
        self._led = (self.ballot.promised // self._size + 1) * self._size + self._me
        self.ballot = self.ballot._replace(promised=self._led)

    def accept(self, number: int, value: bytes) -> None:
        self.ballot = Ballot(number, number, value)

    def follow(self, others: Iterable[Ballot], acceptable: Callable[[bytes], bool]) -> None:
        """Promise the highest ballot that is shown, and accept its value if there is one."""
        others = [other for other in others if other.promised < _BALLOT_MAX]
        highest = max((other.promised for other in others), default=0)
        if highest > self.ballot.promised:
            self.ballot = self.ballot._replace(promised=highest)
        for other in others:
            if other.accepted == self.ballot.promised > self.ballot.accepted and acceptable(other.value):
                self.accept(other.accepted, other.value)

    def promisers(self, others: Mapping[int, Ballot]) -> set[int]:
        return {
            self._me,
            *(member for member, other in others.items() if other.promised == self.ballot.promised),
        }

    def acceptors(self, others: Mapping[int, Ballot]) -> set[int]:
        """Who has accepted the open ballot's value; nobody, unless this member has."""
        if not self.ballot.value or self.ballot.accepted != self.ballot.promised:
            return set()
        return {self._me, *(member for member, other in others.items() if other[1:] == self.ballot[1:])}

    def forced(self, others: Mapping[int, Ballot], needed: int) -> bytes | None:
        """The value that may have been chosen, which it has not been unless `needed` promisers hold it."""
        shown = [self.ballot, *(other for other in others.values() if other.promised == self.ballot.promised)]
        latest = max(shown, key=lambda ballot: (ballot.accepted, bool(ballot.value)))
        if latest.value and sum(ballot.value == latest.value for ballot in shown) >= needed:
            return latest.value
        return None
