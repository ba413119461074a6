"""Checks a recorded history against every invariant. It shares no code with the tally or the voters."""

from collections import Counter
from collections.abc import Iterator

from replication.topology import Group, Topology
from tercet.simulation.courses import CRASHES, Course, Courses, Life
from tercet.simulation.deliveries import Deliveries
from tercet.simulation.findings import Findings, Invariant, seconds
from tercet.simulation.records import COLD, UPDATED, History, Injected, Overfull, Reported, Stands

ARBITRARY = ("flip", "lie")
_HARMLESS = ("duplicate", "update")
_REPORT_WITHIN_PATIENCES = 3
_LINGER_PATIENCES = 4
"""How long after its end a fault may still be what splits a group."""


def check(history: History) -> Findings:
    """Recovery, and outputs that never came, are judged only if the history ends with `Stands` records."""
    return _Checker(history).findings


class _Checker:
    def __init__(self, history: History) -> None:
        self.findings = findings = Findings()
        self._history = history
        self._reports = [record for record in history.records if type(record) is Reported]
        self._faults = [record for record in history.records if type(record) is Injected]
        self._standings = [record for record in history.records if type(record) is Stands]
        self._end_ns = history.records[-1].at_ns if history.records else 0
        self._courses = Courses(history, findings)
        self._deliveries = Deliveries(history, self._courses, findings)
        self._deliveries.check()
        self._check_cold_starts()
        self._check_quorum_reports()
        self._check_updates()
        self._check_recovery()
        for record in history.records:
            if type(record) is Overfull:
                where = f"group {record.group} on {record.device}"
                message = f"{where}: {record.what} holds {record.size}; the limit is {record.limit}"
                findings.add(Invariant.BOUNDED, record.at_ns, message)
        findings.violations.sort(key=lambda violation: violation.at_ns)

    def _check_cold_starts(self) -> None:
        """A group loses its state only past the bounds, and says so."""
        before: dict[str, Course] = {}
        for course in self._courses.courses.values():
            group, at_ns = course.group, course.began.at_ns
            former, before[group.name] = before.get(group.name), course
            if former is None or course.began.how != COLD:
                continue
            if not self._is_past_bounds(former.group, at_ns) and not self._is_past_bounds(group, at_ns):
                message = f"group {group.name} lost its state to faults that it should tolerate"
                if cause := self._common_cause(former.group, former.began.at_ns, at_ns):
                    message = f"group {group.name} lost its state, because every replica stopped: {cause}"
                self.findings.add(Invariant.EXACTLY_ONCE, at_ns, message)
            reported = any(r.kind == "cold_start" and r.group == group.name for r in self._reports)
            if not reported:
                self.findings.add(
                    Invariant.HONEST_FAILURE, at_ns, f"group {group.name} started afresh without a report"
                )

    def _common_cause(self, group: Group, from_ns: int, until_ns: int) -> str:
        """Why the replicas silenced themselves, if all gave one reason, such as an error in a block."""
        reasons = {
            report.device: report.message
            for report in self._reports
            if (report.kind, report.group) == ("silenced", group.name) and from_ns <= report.at_ns <= until_ns
        }
        is_common = len(reasons) == group.size and len(set(reasons.values())) == 1
        return reasons[group.devices[0]] if is_common else ""

    def _is_past_bounds(self, group: Group, until_ns: int) -> bool:
        """Whether more replicas than the voter tolerates were faulty at once, or had yet to rejoin.

        A 1-of-n group tolerates only crashes, so there a replica that is paused or cut off counts too. A
        replica that has silenced itself counts only if something other than its peers' faults gave it cause.
        """
        harmful = [fault for fault in self._faults if fault.kind not in _HARMLESS and fault.at_ns <= until_ns]
        own = [
            f for f in harmful if f.kind in (*CRASHES, *ARBITRARY) and set(f.devices) <= set(group.devices)
        ]
        counted = [fault for fault in harmful if group.quorum == 1 or fault.kind in (*CRASHES, *ARBITRARY)]
        moments = [fault.at_ns for fault in counted if fault.begins]
        moments += [
            life.ended_ns for life in self._courses.lives if life.ended_ns and life.ended_ns <= until_ns
        ]
        for at_ns in moments:
            active: Counter[str] = Counter()
            for fault in counted:
                lingers_ns = (
                    0 if fault.begins or fault.kind in CRASHES else _LINGER_PATIENCES * group.patience_ns
                )
                if fault.at_ns + lingers_ns <= at_ns:
                    active.update(dict.fromkeys(fault.devices, 1 if fault.begins else -1))
            struck = active.keys() & set(group.devices)
            suspects = set(group.devices) if struck and len(own) < len(harmful) else struck
            sound = {device for device in self._holders(group.name, at_ns) if active[device] <= 0}
            if len(suspects - sound) > group.size - group.quorum:
                return True
        return False

    def _holders(self, group: str, at_ns: int) -> set[str]:
        return {
            life.began.device
            for life in self._courses.lives
            if life.began.group == group
            and life.began.at_ns <= at_ns
            and (life.ended_ns is None or at_ns < life.ended_ns)
        }

    def _check_quorum_reports(self) -> None:
        """A voter that is awake while a replicated sender lacks a quorum for long says so."""
        for life in self._courses.lives:
            device, receiver = life.began.device, life.course.group
            if any(device in f.devices and f.kind.startswith(("pause", "clock")) for f in self._faults):
                continue
            for name, channel in life.course.channels.items():
                limit_ns = _REPORT_WITHIN_PATIENCES * max(receiver.patience_ns, channel.sender.patience_ns)
                for from_ns, until_ns in self._outages(channel.sender) if channel.sender.size > 1 else ():
                    from_ns = max(from_ns, life.began.at_ns)
                    until_ns = min(until_ns, life.ended_ns or self._end_ns)
                    if until_ns - from_ns > limit_ns and not any(
                        (report.device, report.group) == (device, receiver.name)
                        and report.kind in ("no_quorum", "silent")
                        and f"group {name} " in report.message
                        and life.began.at_ns <= report.at_ns <= until_ns
                        for report in self._reports
                    ):
                        since = seconds(from_ns - self._history.start_ns)
                        message = f"group {name} had no quorum from {since}, and {device} did not report it"
                        self.findings.add(Invariant.HONEST_FAILURE, until_ns, message)

    def _outages(self, group: Group) -> Iterator[tuple[int, int]]:
        lives = [life for life in self._courses.lives if life.began.group == group.name]
        delayed = any(fault.kind in ("delay", "reorder") for fault in self._faults)
        for from_ns in sorted({life.ended_ns for life in lives if life.ended_ns}):
            if len(self._holders(group.name, from_ns)) < group.quorum:
                later = [life.began.at_ns for life in lives if life.began.at_ns >= from_ns]
                # What a dead replica sent can still be on its way, and keep it alive in the voter's eyes.
                yield from_ns + delayed * 2 * group.patience_ns, min(later, default=self._end_ns)

    def _check_updates(self) -> None:
        """All replicas switch from one step, nothing is in flight then, and none goes on with the old
        version.
        """
        updated = {
            course.began.incarnation: course
            for course in self._courses.courses.values()
            if course.began.how == UPDATED
        }
        for time_ns, course in updated.items():
            rests, at_ns = self._courses.rests[time_ns], course.began.at_ns
            sound = {name: [rest for rest in each if not rest[0].is_flipped] for name, each in rests.items()}
            for name, each in sound.items():
                if len({step for _, step, _ in each}) > 1:
                    message = f"the replicas of group {name} switched after different events"
                    self.findings.add(Invariant.ONE_VERSION, at_ns, message)
                for life, step, _ in each:
                    if life.step is not step:
                        message = f"group {name} on {life.began.device} ran the old version past the switch"
                        self.findings.add(Invariant.ONE_VERSION, at_ns, message)
                    for sender in life.course.channels:
                        for theirs, last, _ in sound.get(sender, [])[:1]:
                            self._deliveries.check_switch(life, step, theirs, last, at_ns)
        if len({course.deployment for course in updated.values()}) < len(updated):
            self.findings.add(Invariant.ONE_VERSION, self._end_ns, "devices switched at different times")
        if len({stands.version for stands in self._standings}) > 1:
            newest = self._history.versions[-1].fingerprint
            behind = sorted({stands.device for stands in self._standings if stands.version != newest})
            message = f"{', '.join(behind)} still run the old version, and the others the new"
            self.findings.add(Invariant.ONE_VERSION, self._end_ns, message, may_pass=True)

    def _check_recovery(self) -> None:
        """Once the faults have ended, every replica that runs votes again, and is up to date."""
        lasting: Counter[tuple[str, str]] = Counter()
        for fault in self._faults:
            lasting.update({(fault.kind, device): 1 if fault.begins else -1 for device in fault.devices})
        if any(
            count > 0 and kind not in (*CRASHES, *_HARMLESS, "flip") for (kind, _), count in lasting.items()
        ):
            return
        down = {device for (kind, device), count in lasting.items() if count > 0 and kind in CRASHES}
        running = {stands.device for stands in self._standings}
        if len(down) >= len(running) and any(report.kind == "stalled" for report in self._reports):
            return  # Nobody who is left can know how the update ended.
        versions = {version.fingerprint: version for version in self._history.versions}
        for stands in self._standings:
            groups = {group.name: group for group in versions[stands.version].topology.groups}
            able = self._able(versions[stands.version].topology)
            if stands.group in able and (trouble := self._trouble(stands, groups, able)):
                message = f"group {stands.group} on {stands.device} {trouble}"
                self.findings.add(Invariant.RECOVERY, stands.at_ns, message, may_pass=True)

    def _able(self, topology: Topology) -> set[str]:
        """The groups that can run, less those which report that one that cannot holds them back."""
        able = {group.name for group in topology.groups if self._can_run(group)}
        running = Counter(stands.group for stands in self._standings)
        for channel in topology.channels * len(topology.groups):
            receiver = channel.receiver
            if receiver.name not in able and running[receiver.name] >= receiver.quorum:
                held = (
                    r
                    for r in self._reports
                    if r.kind == "overload" and f"group {receiver.name} " in r.message
                )
                able -= {report.group for report in held}
        return able

    def _can_run(self, group: Group) -> bool:
        running = sum(stands.group == group.name for stands in self._standings)
        halted = group.halt_on_loss and self._is_past_bounds(group, self._end_ns)
        # With some replicas gone for good, too few may be left to vouch for the state.
        bereft = running < group.size and group.quorum > 1 and self._is_past_bounds(group, self._end_ns)
        return running >= group.quorum and not halted and not bereft and not self._is_undecidable(group)

    def _is_undecidable(self, group: Group) -> bool:
        """Whether too few sound states are left to outvote a flipped one, and the group has said so."""
        lives = {device: self._courses.living.get((device, group.name)) for device in group.devices}
        flipped = sum(life is not None and life.is_flipped for life in lives.values())
        has_cause = any(fault.kind not in ("flip", *_HARMLESS) for fault in self._faults)
        stateless = sum(life is None for life in lives.values()) if has_cause else 0
        reported = any(report.kind == "diverged" and report.group == group.name for report in self._reports)
        return bool(flipped and stateless and reported) and flipped + stateless > group.size - group.quorum

    def _is_alone(self, life: Life) -> bool:
        """A 1-of-n replica whose every neighbour is down cannot tell that from being deaf, and waits."""
        group, channels = life.course.group, life.course.deployment.topology.channels
        near = {
            end.name for c in channels if group in (c.sender, c.receiver) for end in (c.sender, c.receiver)
        }
        others = [each for each in self._standings if each.group in near and each.device != life.began.device]
        return group.size > 1 and not others

    def _trouble(self, stands: Stands, groups: dict[str, Group], able: set[str]) -> str:
        life = self._courses.living.get((stands.device, stands.group))
        if stands.state != "active" or life is None:
            return f"is still {stands.state}"
        if life.differs or life.step is None:
            return "still has a wrong state"
        running = {(each.group, each.device) for each in self._standings}
        for kind, sender, *device in (trouble.split(":") for trouble in stands.troubles):
            if sender in able and kind == "closed":
                return f"still goes on without group {sender}"
            if sender in able and (sender, *device) in running:
                return f"does not count the vote of {device[0]} in group {sender}"
        margin_ns = 2 * max(group.patience_ns for group in groups.values())
        if stands.at_ns - stands.horizon_ns > margin_ns and not self._is_alone(life):
            return f"stands still at {seconds(stands.horizon_ns - self._history.start_ns)}"
        path = life.step.path()
        for (name, group), other in self._courses.living.items():
            if (
                group == stands.group
                and other.step
                and other.step not in path
                and life.step not in other.step.path()
            ):
                return f"is on another course than {name}"
        if life.course.channels.keys() <= able:
            self._deliveries.check_end(life, stands, margin_ns // 2)
        return ""
