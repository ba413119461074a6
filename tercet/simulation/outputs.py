"""Checks the Modbus voter's outputs against what the replicas wrote. It shares no code with the vote.

Unlike the voter, it knows the logical time of each write, and which replicas were tampered with.
"""

from collections import defaultdict
from typing import NamedTuple

from replication.topology import Group
from sifbs.modbus.addressing import Cells, Range
from sifbs.modbus.image import Quorum, Standing, VotedImage
from tercet.simulation.checker import ARBITRARY
from tercet.simulation.findings import Findings, Invariant, Violation, seconds
from tercet.simulation.records import History, Injected


class _Written(NamedTuple):
    at_ns: int
    device: str
    cells: Cells
    time_ns: int


class _Shown(NamedTuple):
    at_ns: int
    cells: Cells
    has_quorum: bool


class OutputChecker:
    def __init__(self, image: VotedImage, start_ns: int) -> None:
        self._image = image
        self._start_ns = start_ns
        self._written: dict[Range, list[_Written]] = defaultdict(list)
        self._shown: dict[Range, list[_Shown]] = defaultdict(list)
        self._heard_ns: dict[Range, dict[int, int]] = defaultdict(dict)
        self._violations: list[Violation] = []
        self._now_ns = start_ns

    def note(self, at_ns: int, device: str, replica: int, where: Range, cells: Cells, time_ns: int) -> None:
        """A write reaches the voter."""
        self._written[where].append(_Written(at_ns, device, cells, time_ns))
        self._heard_ns[where][replica] = at_ns

    def look(self, now_ns: int) -> None:
        """Call it whenever the voter has run."""
        image, settings, self._now_ns = self._image, self._image.settings, now_ns
        live = {where: self._live(where) for where in self._heard_ns}
        for where, replicas in live.items():
            if any(other != where and live[other] and _overlap(where, other) for other in live):
                continue  # An update has laid the outputs out anew.
            shown, cells = self._shown[where], image.voted(where)
            if not shown or shown[-1].cells != cells:
                shown.append(_Shown(now_ns, cells, image.quorum is Quorum.VOTING))
            if len(replicas) < image.rules.quorum and not settings.hold and cells != image.safe(where):
                self._fail(f"{where} is not in its safe state, though only {len(replicas)} replicas write it")
        writers = set().union(*live.values())
        if len(writers) < image.rules.quorum and image.quorum is Quorum.VOTING:
            self._fail(f"the Modbus voter claims a quorum, though only {len(writers)} replicas write")

    def judge(self, history: History, group: Group, active: set[int], findings: Findings) -> None:
        """`active` are the replicas that ought to vote by now."""
        image = self._image
        findings.violations += self._violations
        faults = (record for record in history.records if type(record) is Injected)
        unsound = {device for fault in faults if fault.kind in ARBITRARY for device in fault.devices}
        rule = image.rules.of(next(iter(self._written))) if self._written else None
        outvoted = len(unsound & set(group.devices)) < image.rules.quorum
        for where in self._shown if rule and rule.counts_copies and outvoted else ():
            if not any(_overlap(where, value) and value != where for value in image.settings.values):
                self._check_course(where, unsound, findings)
        if len(active) >= image.rules.quorum and any(map(self._live, self._heard_ns)):
            lagging = [k + 1 for k in sorted(active) if image.standings[k] is not Standing.AGREES]
            if lagging or image.quorum is not Quorum.VOTING:
                message = f"does not count replica {lagging[0]}" if lagging else "still has no quorum"
                findings.add(Invariant.RECOVERY, self._now_ns, f"the Modbus voter {message}", may_pass=True)

    def _check_course(self, where: Range, unsound: set[str], findings: Findings) -> None:
        """Each output is one that a sound replica wrote; and unless a replica lies, none is older than the
        last.
        """
        writes = iter(self._written[where])
        write, floor_ns = next(writes, None), 0
        times_ns: dict[Cells, list[int]] = defaultdict(list)
        for shown in self._shown[where]:
            while write and write.at_ns <= shown.at_ns:
                if write.device not in unsound:
                    times_ns[write.cells].append(write.time_ns)
                write = next(writes, None)
            if shown.cells == self._image.safe(where) and not (shown.has_quorum and times_ns[shown.cells]):
                floor_ns = 0
                continue
            findings.outputs += 1
            since = f"{where} became {list(shown.cells)} at {seconds(shown.at_ns - self._start_ns)}"
            if later_ns := [time_ns for time_ns in times_ns[shown.cells] if time_ns >= floor_ns]:
                floor_ns = 0 if unsound else min(later_ns)
            elif times_ns[shown.cells]:
                findings.repeated += 1
                findings.add(Invariant.EXACTLY_ONCE, shown.at_ns, f"{since}, which goes back to an old value")
            else:
                findings.wrong += 1
                findings.add(Invariant.TRANSPARENCY, shown.at_ns, f"{since}, which no sound replica wrote")

    def _live(self, where: Range) -> set[int]:
        oldest_ns = self._now_ns - self._image.settings.expiry_ns
        return {replica for replica, at_ns in self._heard_ns[where].items() if at_ns > oldest_ns}

    def _fail(self, message: str) -> None:
        if not self._violations:
            self._violations.append(Violation(Invariant.HONEST_FAILURE, self._now_ns, message))


def _overlap(a: Range, b: Range) -> bool:
    return a.area == b.area and a.start < b.end and b.start < a.end
