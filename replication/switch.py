"""One attempt to switch every device to a new version of the application, or none.

Guarantee: no device switches unless all that take part are ready, and none goes on with the old version once
another has switched.

Each device answers once. One refusal ends the attempt. A device that has heard everyone say yes accepts
"commit" under ballot 0, which needs no leader because no other value can have that number, and a majority of
acceptances chooses it. If answers go missing, a later ballot chooses "abort" unless "commit" may have been
chosen already. So the attempt ends while a majority of the devices can talk, whichever die, and the command
that began it has no part in the outcome.

A device that has restarted since the update was prepared has forgotten what it said. It counts towards no
majority, but when every device answers, none of them has switched, and the attempt can safely be given up.
"""

from collections.abc import Sequence
from enum import IntEnum

from replication.agreement import Agreement
from replication.packets import Ballot, Vote

_COMMIT, _ABORT = b"commit", b"abort"


class Answer(IntEnum):
    PENDING = 0
    YES = 1
    FORGOT = 2
    NOT_NOW = 3
    """This attempt is over, and a later one may succeed."""
    FAILED = 4
    """The update is over."""
    COMMITTED = 5


class Switch:
    def __init__(self, first: Vote, devices: Sequence[str], device: str, timeout_ns: int) -> None:
        self.vote = first
        """What this device says. Its owner sends it to the others whenever it changes, and at heartbeats."""
        self.votes: dict[str, Vote] = {}
        self.others = tuple(other for other in devices if other != device)
        self._devices = tuple(devices)
        self._me = self._devices.index(device)
        self._timeout_ns = timeout_ns
        self._lead_at_ns = timeout_ns + self._me * timeout_ns // 2
        self._agreement = Agreement(self._me, len(devices))

    @property
    def is_over(self) -> bool:
        return self.vote.answer >= Answer.NOT_NOW

    @property
    def is_over_elsewhere(self) -> bool:
        return any(Answer.NOT_NOW <= vote.answer <= Answer.COMMITTED for vote in self.votes.values())

    def is_overdue(self, waited_ns: int) -> bool:
        """Whether every device has had its turn to end the attempt."""
        return waited_ns > (len(self._devices) + 2) * self._timeout_ns

    def answer(self, answer: Answer, reason: str = "") -> None:
        self.vote = self.vote._replace(answer=int(answer), reason=reason)
        if self.is_over:
            self.vote = self.vote._replace(states=b"")

    def receive(self, device: str, vote: Vote) -> None:
        if vote.answer == Answer.COMMITTED and self.vote.answer == Answer.PENDING:
            return  # Nobody can have switched before this device said yes.
        known = self.votes.get(device)
        if device in self.others and (
            known is None or (vote.answer, vote.ballot) >= (known.answer, known.ballot)
        ):
            if known is not None and not vote.states:
                vote = vote._replace(states=known.states)
            self.votes[device] = vote

    def step(self, waited_ns: int) -> None:
        """`waited_ns` is the time since the moment of the switch."""
        ended = max(self.votes.values(), key=lambda vote: vote.answer, default=self.vote)
        if Answer.NOT_NOW <= ended.answer <= Answer.COMMITTED:
            self.answer(Answer(ended.answer), ended.reason)
        elif group := self._split_group():
            self.answer(Answer.NOT_NOW, f"the replicas of group {group} are not in step")
        elif self.vote.answer != Answer.PENDING:
            self._agree(waited_ns)
        elif waited_ns > self._timeout_ns:
            self.answer(Answer.NOT_NOW, f"device {self._devices[self._me]} did not come to rest in time")

    def _split_group(self) -> str:
        """A group whose replicas said yes after different histories, so that nobody may commit."""
        seen: dict[str, int] = {}
        marks = (pair for vote in (self.vote, *self.votes.values()) for pair in vote.marks)
        return next((group for group, mark in marks if seen.setdefault(group, mark) != mark), "")

    def _agree(self, waited_ns: int) -> None:
        agreement = self._agreement
        answers = {self._devices.index(device): vote.answer for device, vote in self.votes.items()}
        answers[self._me] = self.vote.answer
        ballots = {self._devices.index(device): vote.ballot for device, vote in self.votes.items()}
        if agreement.ballot == Ballot() and list(answers.values()).count(Answer.YES) == len(self._devices):
            agreement.accept(0, _COMMIT)
        promised = agreement.ballot.promised
        agreement.follow(ballots.values(), lambda value: value in (_COMMIT, _ABORT))
        if agreement.ballot.promised == promised and waited_ns >= self._lead_at_ns:
            agreement.lead()
        if agreement.ballot.promised != promised:
            turn = (self._me - agreement.ballot.promised - 1) % len(self._devices)
            self._lead_at_ns = waited_ns + self._timeout_ns + turn * self._timeout_ns // 2

        def is_quorum(members: set[int], value: bytes) -> bool:
            """Half the devices meet every majority, so they are enough to abort."""
            remembering = sum(answers[member] != Answer.FORGOT for member in members)
            return 2 * remembering >= len(self._devices) + (value == _COMMIT) or len(members) == len(
                self._devices
            )

        if agreement.may_propose:
            value = agreement.forced(ballots, 1) or _ABORT
            if is_quorum(agreement.promisers(ballots), value):
                agreement.accept(agreement.ballot.promised, value)
        self.vote = self.vote._replace(ballot=agreement.ballot)
        if is_quorum(agreement.acceptors(ballots), agreement.ballot.value):
            if agreement.ballot.value == _COMMIT:
                self.answer(Answer.COMMITTED)
            else:
                missing = [d for m, d in enumerate(self._devices) if answers.get(m) != Answer.YES]
                self.answer(Answer.NOT_NOW, f"no answer came in time from {', '.join(missing) or 'a device'}")
