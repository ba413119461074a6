"""Lays the chains of all replicas over each other, and runs a fault-free copy along them.

The chains of one incarnation of a group make a tree of steps, and replicas that agree stay on one branch. The
tree forks with good reason only where a replica missed a decision of its group, or where the voters of a
split 1-of-n sender followed different halves. At any other fork, the branch that the order of tags does not
give is wrong. A replica whose state was flipped is followed, but not believed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from iec61499.block import BlockError
from reconfiguration.transfer import GuardFalse, TransferError
from replication.topology import Group
from tercet.deployment import Deployment
from tercet.simulation.findings import Findings, Invariant, seconds
from tercet.simulation.oracle import Copy
from tercet.simulation.recording import state_digest
from tercet.simulation.records import (
    COLD,
    OUTSIDE,
    RESTORED,
    TIMER,
    Began,
    History,
    Injected,
    Input,
    Outputs,
    Ran,
    Rested,
    Stopped,
)

CRASHES = ("crash", "crash_sending")


@dataclass(eq=False, slots=True)
class Step:
    """One chain, with the result that the fault-free copy gives."""

    parent: Step | None
    record: Began | Ran
    """Of the first replica to get here."""
    input: Input
    snapshot: bytes
    state: int
    outputs: Outputs
    children: dict[Input, Step] = field(default_factory=dict)
    eras: set[bytes] = field(default_factory=set)
    runs: int = 0
    is_wrong: bool = False

    def path(self) -> list[Step]:
        steps: list[Step] = [self]
        while parent := steps[-1].parent:
            steps.append(parent)
        return steps[::-1]


@dataclass(eq=False)
class Course:
    """One incarnation of a group."""

    deployment: Deployment
    group: Group
    began: Began
    copy: Copy | None
    """None for a group with outside input: what that sends is the run's input, and is taken as recorded."""
    steps: list[Step]
    has_forked: bool = False

    def __post_init__(self) -> None:
        self.channels = {c.sender.name: c for c in self.deployment.topology.inputs(self.group)}

    def order(self, cause: Input) -> tuple[int, int, int]:
        rank = self.channels[cause.sender].rank if cause.counter else 2**31 + (cause.sender == OUTSIDE)
        return cause.time_ns, rank, cause.counter

    def leaves(self) -> list[Step]:
        """The ends of the branches that are not wrong."""
        ends, waiting = [], [self.steps[0]]
        while waiting:
            step = waiting.pop()
            following = [child for child in step.children.values() if not child.is_wrong]
            waiting += following
            if not following:
                ends.append(step)
        return ends


@dataclass(eq=False)
class Life:
    """One replica, from when it gets a state until it loses it."""

    began: Began
    course: Course
    step: Step | None
    """None once it has left every course that can be followed."""
    ended_ns: int | None = None
    is_flipped: bool = False
    differs: bool = False


class Courses:
    def __init__(self, history: History, findings: Findings) -> None:
        self.courses: dict[tuple[str, int], Course] = {}
        """By group and incarnation, in order of their beginning."""
        self.lives: list[Life] = []
        self.living: dict[tuple[str, str], Life] = {}
        self.rests: dict[int, dict[str, list[tuple[Life, Step, bytes]]]] = defaultdict(dict)
        """For each attempt to update, where the replicas of each group stood."""
        self._history = history
        self._findings = findings
        self._versions = {version.fingerprint: version for version in history.versions}
        self._fed = {r.group for r in history.records if type(r) is Ran and r.input.sender == OUTSIDE}
        for record in history.records:
            if type(record) is Ran:
                self._ran(record)
            elif type(record) is Began:
                self._began(record)
            elif type(record) is Stopped:
                self._end((record.device, record.group), record.at_ns)
            elif type(record) is Rested:
                self._rested(record)
            elif type(record) is Injected and record.begins:
                self._injected(record)

    def of(self, group: str) -> Iterator[Course]:
        return (course for course in self.courses.values() if course.group.name == group)

    def describe(self, cause: Input) -> str:
        what = {TIMER: "a timer", OUTSIDE: "an outside event"}.get(cause.sender)
        when = seconds(cause.time_ns - self._history.start_ns)
        return f"{what or f'event {cause.counter} of {cause.sender}'} at {when}"

    def _fail(self, record: Began | Ran, message: str, invariant: Invariant = Invariant.AGREEMENT) -> None:
        self._findings.add(invariant, record.at_ns, f"group {record.group} on {record.device} {message}")

    def _end(self, replica: tuple[str, str], at_ns: int) -> None:
        if life := self.living.pop(replica, None):
            life.ended_ns = at_ns

    def _injected(self, record: Injected) -> None:
        for (device, group), life in list(self.living.items()):
            if device in record.devices and record.kind in CRASHES:
                self._end((device, group), record.at_ns)
            elif device in record.devices and record.kind == "flip" and record.group in ("", group):
                life.is_flipped = True

    def _rested(self, record: Rested) -> None:
        life = self.living.get((record.device, record.group))
        if life and life.step:
            snapshot = life.step.snapshot if life.course.copy else record.snapshot
            self.rests[record.time_ns].setdefault(record.group, []).append((life, life.step, snapshot))

    def _began(self, record: Began) -> None:
        replica = (record.device, record.group)
        former = self.living.get(replica)
        self._end(replica, record.at_ns)
        course = self.courses.get((record.group, record.incarnation)) or self._found(record)
        if course is None:
            return
        step = self._origin(course, record) if record.how == RESTORED else course.steps[0]
        life = self.living[replica] = Life(
            record, course, step, is_flipped=bool(former and former.is_flipped)
        )
        self.lives.append(life)
        if step is None:
            self._fail(record, "took a state that no correct replica had at that time")
        elif record.how != RESTORED:
            self._compare(life, step, record)

    def _found(self, record: Began) -> Course | None:
        deployment = self._versions[record.version]
        group = next(each for each in deployment.topology.groups if each.name == record.group)
        blocks = deployment.networks[group.name].blocks.values()
        copy, snapshot, state, outputs = None, b"", record.state, record.outputs
        if record.how == RESTORED:
            self._fail(record, "took the state of a group that never started")
            return None
        if group.size > 1 or not (group.name in self._fed or any(b.type.outside_input for b in blocks)):
            try:
                copy, (snapshot, outputs) = self._start_copy(deployment, record)
            except (KeyError, GuardFalse, TransferError) as error:
                self._fail(
                    record, f"switched where a fault-free copy cannot: {error!r}", Invariant.ONE_VERSION
                )
                return None
            state = state_digest(snapshot)
        root = Step(None, record, Input(record.time_ns, ""), snapshot, state, outputs)
        course = self.courses[group.name, record.incarnation] = Course(
            deployment, group, record, copy, [root]
        )
        return course

    def _start_copy(self, deployment: Deployment, record: Began) -> tuple[Copy, tuple[bytes, Outputs]]:
        if record.how == COLD:
            copy = Copy(deployment, record.group)
            return copy, copy.start(record.time_ns)
        rests = {
            group: min(each, key=lambda rest: rest[0].is_flipped)
            for group, each in self.rests[record.incarnation].items()
        }
        old = self._history.versions[self._history.versions.index(deployment) - 1]
        copy = Copy(old, record.group)
        return copy, copy.update(
            deployment, record.incarnation, {group: rest[2] for group, rest in rests.items()}
        )

    def _origin(self, course: Course, record: Began) -> Step | None:
        """The latest step that a restored state can have come from."""
        matching = [
            step
            for step in course.steps
            if step.input.time_ns <= record.time_ns
            and step.record.mark == record.mark
            and record.state in (0, step.state)
        ]
        return max(reversed(matching), key=lambda step: step.input.time_ns, default=None)

    def _ran(self, record: Ran) -> None:
        life = self.living.get((record.device, record.group))
        if life is None or life.step is None:
            return
        step = life.step.children.get(record.input) or self._extend(life, life.step, record)
        if step is not None:
            if not life.is_flipped and record.era not in step.eras:
                step.eras.add(record.era)
                self._check_fork(life.course, step, record)
            step.runs += 1
            self._compare(life, step, record)
        life.step = step

    def _extend(self, life: Life, parent: Step, record: Ran) -> Step | None:
        course, cause = life.course, record.input
        snapshot, state, outputs = b"", record.state, record.outputs
        mistake = self._misorder(course, parent.input, cause)
        if copy := course.copy:
            copy.go_to(parent.snapshot, parent.input.time_ns)
            timer_ns = copy.next_timer_ns
            if cause.sender == TIMER and (timer_ns is None or timer_ns > cause.time_ns):
                mistake = "although no timer was due"
            elif timer_ns is not None and timer_ns < cause.time_ns and parent.input.time_ns < cause.time_ns:
                mistake = f"before {self.describe(Input(timer_ns, TIMER))}"
            try:
                snapshot, outputs = copy.run(cause)
            except (BlockError, ValueError, TypeError, IndexError) as error:
                mistake, snapshot = f"where a fault-free copy fails: {error}", parent.snapshot
            state = state_digest(snapshot)
        if mistake and life.is_flipped:
            return None
        if mistake:
            self._fail(record, f"ran {self.describe(cause)} {mistake}")
        step = parent.children[cause] = Step(
            parent, record, cause, snapshot, state, outputs, is_wrong=bool(mistake)
        )
        course.steps.append(step)
        return step

    def _misorder(self, course: Course, before: Input, cause: Input) -> str:
        if not before.sender or course.group.size == 1 or before.sender == cause.sender:
            in_order = cause.time_ns >= before.time_ns
        else:
            in_order = course.order(cause) >= course.order(before)
        return "" if in_order else f"after {self.describe(before)}"

    def _check_fork(self, course: Course, step: Step, record: Ran) -> None:
        assert step.parent is not None
        for other in step.parent.children.values():
            if other is step or not other.eras:
                continue
            course.has_forked = True
            if record.era in other.eras and not self._has_split_sender(course):
                max(step, other, key=lambda each: course.order(each.input)).is_wrong = True
                theirs = f"{other.record.device} ran {self.describe(other.input)}"
                self._fail(record, f"ran {self.describe(step.input)} where {theirs}")

    def _has_split_sender(self, course: Course) -> bool:
        return any(
            sender.has_forked and sender.group.quorum == 1
            for name in course.channels
            for sender in self.of(name)
        )

    def _compare(self, life: Life, step: Step, record: Began | Ran) -> None:
        self._findings.chains += life.course.copy is not None
        differed = life.differs
        life.differs = record.outputs != step.outputs or record.state not in (0, step.state)
        if life.differs and not differed and not life.is_flipped:
            what = "another state" if record.outputs == step.outputs else "other outputs"
            after = self.describe(step.input) if step.parent else "its start"
            self._fail(
                record, f"has {what} than a fault-free copy after {after}; are its blocks deterministic?"
            )
