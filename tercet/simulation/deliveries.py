"""Transparency and Exactly once: what each voter let through, against what a fault-free sender sends."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgpack

from replication.topology import Channel
from tercet.simulation.courses import Course, Courses, Life, Step
from tercet.simulation.findings import Delivery, Findings, Invariant, seconds
from tercet.simulation.records import COLD, History, Ran, Reported, Stands


class Sent(NamedTuple):
    stamp_ns: int
    body: bytes
    at_ns: int


def sent_along(end: Step, channel: Channel) -> list[Sent]:
    """What the fault-free copy sends on a channel, on its way to a step."""
    return [
        Sent(step.input.time_ns + channel.offset_ns, body, step.record.at_ns)
        for step in end.path()
        for receiver, body in step.outputs
        if receiver == channel.receiver.name
    ]


class Deliveries:
    def __init__(self, history: History, courses: Courses, findings: Findings) -> None:
        self._history = history
        self._courses = courses
        self._findings = findings
        self._losses = [r for r in history.records if type(r) is Reported and r.kind == "lost"]
        self._streams: dict[tuple[Course, str], list[list[Sent]]] = {}
        self._judged: set[Step] = set()

    def check(self) -> None:
        together: dict[tuple[Course, Channel], list[Step]] = defaultdict(list)
        for course in self._courses.courses.values():
            for leaf in course.leaves():
                for (name, incarnation), steps in _by_stream(leaf).items():
                    sender, channel = self._courses.courses.get((name, incarnation)), course.channels[name]
                    if sender is None:
                        self._wrong(steps[0], "which that group never sent")
                    elif sender.deployment is not course.deployment:
                        self._fail(Invariant.ONE_VERSION, steps[0], "which another version had sent")
                    else:
                        self._check_values(sender, channel, steps)
                        self._check_counters(sender, course, steps)
                        together[sender, channel] += steps
        self._check_one_history(together)
        self._findings.outputs = sum(
            step.runs
            for course in self._courses.courses.values()
            for step in course.steps
            if step.input.counter
        )

    def check_end(self, life: Life, stands: Stands, margin_ns: int) -> None:
        """Nothing that was sent a while ago may still be missing."""
        for name, channel in life.course.channels.items():
            senders = [each for (_, group), each in self._courses.living.items() if group == name]
            senders = [each for each in senders if each.step and not each.is_flipped]
            if len(senders) >= channel.sender.quorum and life.step and senders[0].step:
                sent = sent_along(senders[0].step, channel)
                due = sum(message.stamp_ns < stands.at_ns - margin_ns for message in sent)
                self._check_all_came(senders[0].course, life, life.step, due, stands.at_ns, may_pass=True)

    def check_switch(self, life: Life, step: Step, sender: Life, last: Step, at_ns: int) -> None:
        """An update leaves no event of the old version behind."""
        due = len(sent_along(last, life.course.channels[sender.course.group.name]))
        self._check_all_came(sender.course, life, step, due, at_ns, may_pass=False)

    def _check_all_came(
        self, sender: Course, life: Life, end: Step, due: int, at_ns: int, may_pass: bool
    ) -> None:
        steps = _by_stream(end).get((sender.group.name, sender.began.incarnation))
        last = steps[-1].input.counter if steps else 0
        if last < due and (steps or not self._may_skip(sender, life.course, last, at_ns)):
            self._findings.lost += due - last
            where = f"group {life.course.group.name} on {life.began.device}"
            message = f"{where} never ran events {last + 1} to {due} of {sender.group.name}"
            self._findings.add(Invariant.EXACTLY_ONCE, at_ns, message, may_pass)

    def _check_values(self, sender: Course, channel: Channel, steps: Sequence[Step]) -> None:
        """One branch of the sender must explain all that one branch of the receiver ran."""
        streams = self._streams_of(sender, channel)
        best = min(streams, key=lambda sent: sum(not _fits(step, sent, channel) for step in steps))
        for step in steps:
            if _fits(step, best, channel):
                times = best[step.input.counter - 1].stamp_ns, step.record.at_ns
                self._findings.deliveries.append(Delivery(step.input.sender, step.record.group, *times))
            else:
                counter = step.input.counter
                right = (
                    f"sends {self._show(best[counter - 1])}"
                    if counter <= len(best)
                    else "sends no such event"
                )
                self._wrong(step, f"with {_values(step.input.body)}, where a fault-free copy {right}")

    def _check_one_history(self, together: dict[tuple[Course, Channel], list[Step]]) -> None:
        """All voters on a majority group see the same branch of it."""
        for sender in {sender for sender, _ in together if sender.group.quorum > 1 and sender.has_forked}:
            heard = [(channel, steps) for (each, channel), steps in together.items() if each is sender]
            branches = range(len(sender.leaves()))
            if not any(
                all(
                    _fits(step, self._streams_of(sender, c)[branch], c)
                    for c, steps in heard
                    for step in steps
                )
                for branch in branches
            ):
                self._wrong(heard[0][1][-1], "of a history that other voters do not follow")

    def _check_counters(self, sender: Course, receiver: Course, steps: Sequence[Step]) -> None:
        earlier = [
            step.input.counter
            for course in self._courses.of(receiver.group.name)
            if course is not receiver
            for step in course.steps
            if step.input[1:3] == steps[0].input[1:3]
            and step.record.at_ns < receiver.began.at_ns
            and step.runs >= course.group.quorum
        ]
        last = max(earlier, default=0)
        for step in steps:
            counter = step.input.counter
            if step not in self._judged and counter != last + 1:
                self._judged.add(step)
                if counter <= last:
                    self._findings.repeated += 1
                    self._fail(Invariant.EXACTLY_ONCE, step, f"after event {last}")
                elif self._may_skip(sender, receiver, last, step.record.at_ns, first=step is steps[0]):
                    self._findings.excused += counter - last - 1
                else:
                    self._findings.lost += counter - last - 1
                    self._fail(Invariant.EXACTLY_ONCE, step, f"without events {last + 1} to {counter - 1}")
            last = max(last, counter)

    def _may_skip(self, sender: Course, receiver: Course, last: int, at_ns: int, first: bool = True) -> bool:
        """A group that starts afresh begins at the present. Otherwise the log must have run over, with a
        report.
        """
        name = receiver.group.name
        if first and receiver.began.how == COLD and self._has_started_afresh(receiver):
            return True
        channel = receiver.channels[sender.group.name]
        sent = max(
            sum(message.at_ns <= at_ns for message in each) for each in self._streams_of(sender, channel)
        )
        overrun = sent - last >= sender.group.log_size_max or receiver.group.discard_late
        return overrun and any(report.group == name and report.at_ns <= at_ns for report in self._losses)

    def _has_started_afresh(self, course: Course) -> bool:
        return any(
            type(record) is Reported and record.kind == "cold_start" and record.group == course.group.name
            for record in self._history.records
        )

    def _streams_of(self, sender: Course, channel: Channel) -> list[list[Sent]]:
        key = (sender, channel.receiver.name)
        if key not in self._streams:
            self._streams[key] = [sent_along(leaf, channel) for leaf in sender.leaves()]
        return self._streams[key]

    def _show(self, sent: Sent) -> str:
        return f"{_values(sent.body)} at {seconds(sent.stamp_ns - self._history.start_ns)}"

    def _wrong(self, step: Step, message: str) -> None:
        if step not in self._judged:
            self._judged.add(step)
            self._findings.wrong += 1
            self._fail(Invariant.TRANSPARENCY, step, message)

    def _fail(self, invariant: Invariant, step: Step, message: str) -> None:
        record = step.record
        what = f"group {record.group} on {record.device} ran {self._courses.describe(step.input)}"
        self._findings.add(invariant, record.at_ns, f"{what} {message}")


def _by_stream(end: Step) -> dict[tuple[str, int], list[Step]]:
    streams: dict[tuple[str, int], list[Step]] = defaultdict(list)
    for step in end.path():
        if step.input.counter:
            streams[step.input.sender, step.input.incarnation].append(step)
    return streams


def _fits(step: Step, sent: Sequence[Sent], channel: Channel) -> bool:
    """A message runs at its stamp, or when its channel was opened, or late where nobody waits for it."""
    cause, record = step.input, step.record
    if not 0 < cause.counter <= len(sent) or sent[cause.counter - 1].body != cause.body:
        return False
    assert type(record) is Ran
    due_ns = max(sent[cause.counter - 1].stamp_ns, record.opened_ns)
    return cause.time_ns == due_ns or (cause.time_ns > due_ns and not channel.waited)


def _values(body: bytes) -> str:
    try:
        return f"{list(msgpack.unpackb(body, strict_map_key=False)[1])!r:.100}"
    except (ValueError, TypeError, LookupError):
        return f"the bytes {body[:40].hex()}"
