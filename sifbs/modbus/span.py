"""The vote on one span: a run of addresses that were written together.

Guarantee: under a majority, the output goes through the values that a quorum of replicas wrote, in their
order, as long as those replicas are less than the grace time apart. A liar can at most side with the
foremost, so that the output leaves out a value that the others have yet to write.

A vote on the present copies alone cannot give that. Two replicas that stay one step apart never agree, a
pulse is lost if one replica has ended it before the next begins it, and a late replica brings an old value
back. Modbus carries no tag to pair copies by, so each replica's changes are lined up with the output's. What
it has written and the output has not yet shown is `ahead`, and still counts when another replica gets there.
What the output has shown and the replica has not yet written is `behind`, and does not count a second time.
"""

from collections import deque
from dataclasses import dataclass, field

from replication.topology import NEVER_NS
from sifbs.modbus.addressing import Cells, Range
from sifbs.modbus.rules import Rule
from sifbs.modbus.settings import Settings
from voters.strategies import VoterError

STEPS_MAX = 64
"""How many changes a replica may be ahead or behind. Older ones are forgotten."""


class _Steps:
    """Recent values, oldest first."""

    def __init__(self) -> None:
        self._steps: deque[tuple[int, Cells]] = deque(maxlen=STEPS_MAX)

    def __bool__(self) -> bool:
        return bool(self._steps)

    def __contains__(self, cells: Cells) -> bool:
        return any(each == cells for _, each in self._steps)

    def add(self, until_ns: int, cells: Cells) -> None:
        self._steps.append((until_ns, cells))

    def pass_through(self, cells: Cells) -> list[Cells]:
        """Drop the steps up to and including this one, if it is there, and return them."""
        values = [each for _, each in self._steps]
        count = values.index(cells) + 1 if cells in values else 0
        return [self._steps.popleft()[1] for _ in range(count)]

    def expire(self, now_ns: int) -> None:
        while self.due_ns <= now_ns:
            self._steps.popleft()

    @property
    def due_ns(self) -> int:
        return self._steps[0][0] if self._steps else NEVER_NS


@dataclass
class Lane:
    """One replica's part in a span."""

    copy: Cells
    writes: dict[Range, int]
    """When it last wrote each range."""
    ahead: _Steps = field(default_factory=_Steps)
    behind: _Steps = field(default_factory=_Steps)
    alarm_ns: int = NEVER_NS
    """When it will have differed from the output for too long."""
    is_late: bool = False
    """It fell behind by more than the grace time. What it writes until it is level is old, and not ahead."""


class Span:
    def __init__(self, where: Range, rule: Rule, settings: Settings, output: Cells, safe: Cells) -> None:
        self.where = where
        self.lanes: dict[int, Lane] = {}
        """By replica, counted from 0."""
        self.output = output
        self.is_driven = False
        """Whether the output is the result of a vote, or is held for the grace time."""
        self.is_lost = False
        """Whether it has lost its quorum, or its replicas have never agreed."""
        self.dissenters: frozenset[int] = frozenset()
        self.fault = ""
        self.due_ns = NEVER_NS
        self._rule = rule
        self._settings = settings
        self._safe = safe
        self._is_firm = False
        self._give_up_ns = NEVER_NS

    def write(self, now_ns: int, replica: int, where: Range, copy: Cells) -> bool:
        """Take a replica's write, with its copy of the whole span. Return whether that is news."""
        lane = self.lanes.setdefault(replica, Lane((), {}))
        lane.writes[where] = now_ns
        if copy == lane.copy:
            return False
        lane.copy = copy
        if lane.behind.pass_through(copy):
            lane.alarm_ns = NEVER_NS
        elif lane.is_late:
            lane.behind = _Steps()
        else:
            lane.behind = _Steps()
            if lane.ahead or copy != self.output:
                lane.ahead.add(now_ns + self._settings.grace_ns, copy)
        return True

    def decide(self, now_ns: int, news: Cells | None = None) -> None:
        """Vote. `news` is a copy that has just been written."""
        for lane in self.lanes.values():
            lane.is_late |= lane.behind.due_ns <= now_ns
            lane.ahead.expire(now_ns)
            lane.behind.expire(now_ns)
        try:
            self._settle(now_ns, news if news and self._has_quorum(news) else self._vote())
            self._find_dissenters(now_ns)
        except VoterError as error:
            self.fault = str(error)
            self._settle(now_ns, None)
        times_ns = [self._give_up_ns]
        for lane in self.lanes.values():
            lane.is_late &= lane.copy != self.output or bool(lane.behind)
            times_ns += (lane.ahead.due_ns, lane.behind.due_ns, lane.alarm_ns)
        self.due_ns = min((time_ns for time_ns in times_ns if time_ns > now_ns), default=NEVER_NS)

    def _ballot(self, lane: Lane) -> Cells:
        return self.output if self._is_firm and lane.behind else lane.copy

    def _has_quorum(self, cells: Cells) -> bool:
        backers = sum(self._ballot(lane) == cells or cells in lane.ahead for lane in self.lanes.values())
        return self._rule.counts_copies and backers >= self._rule.quorum

    def _vote(self) -> Cells | None:
        lanes = map(self.lanes.get, range(self._settings.replicas))
        return self._rule.vote([self._ballot(lane) if lane else None for lane in lanes])

    def _settle(self, now_ns: int, result: Cells | None) -> None:
        if result is not None:
            if result != self.output:
                self._advance(now_ns, result)
            self.is_driven, self.is_lost, self._give_up_ns = True, False, NEVER_NS
            return
        self._give_up_ns = min(self._give_up_ns, now_ns + self._settings.grace_ns)
        enough = len(self.lanes) >= self._rule.quorum
        if enough and now_ns < self._give_up_ns:
            return
        self.is_lost |= self.is_driven or enough
        self.is_driven = self._is_firm = False
        if not self._settings.hold:
            self.output = self._safe

    def _advance(self, now_ns: int, result: Cells) -> None:
        self._is_firm = self._has_quorum(result)
        passed = [lane.ahead.pass_through(result) for lane in self.lanes.values()]
        skipped = [cells for steps in passed for cells in steps[:-1]]
        for lane, steps in zip(self.lanes.values(), passed, strict=True):
            if steps:
                lane.alarm_ns = NEVER_NS
                continue
            lane.ahead = _Steps()
            if lane.behind or lane.copy == self.output:
                for cells in (*skipped, result):
                    lane.behind.add(now_ns + self._settings.grace_ns, cells)
        self.output = result

    def _find_dissenters(self, now_ns: int) -> None:
        for lane in self.lanes.values():
            agrees = self._rule.agree(lane.copy, self.output)
            lane.alarm_ns = NEVER_NS if agrees else min(lane.alarm_ns, now_ns + self._settings.grace_ns)
        # Without a result there is nothing to differ from, unless these are outputs that most never wrote.
        self.dissenters = frozenset(
            replica for replica, lane in self.lanes.items() if lane.alarm_ns <= now_ns and not self.is_lost
        )
