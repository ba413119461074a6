"""One run from start to verdict: launch, inject the faults, let the system recover, check, and clear up."""

import heapq
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Protocol, TextIO

from iec61499.collector import collector_paused
from iec61499.errors import ModelError, Problem
from tercet.chaos.chronicle import Chronicle
from tercet.chaos.episodes import random_episodes
from tercet.chaos.progress import CHECKING, Progress
from tercet.chaos.rigging import REPAIR_WAIT_NS
from tercet.chaos.striking import Strike, Striker
from tercet.launcher import Launcher
from tercet.simulation.checker import check
from tercet.simulation.faults import Fault
from tercet.simulation.findings import Findings, Invariant, Violation
from tercet.simulation.records import History
from tercet.simulation.runs import RECOVERY_PATIENCES
from tercet.system import System, deployment_of

TURN_NS = 10_000_000
BOOT_MAX_NS = 120 * 10**9
"""The simulator's bound on recovery counts from when the devices have loaded, which may take this long."""
HISTORY_SIZE_MAX = 2**30
"""The checker holds the history in memory, so no fault begins once that would take this many bytes."""
LOG_LINES_SHOWN = 12

_NOT_WHOLE = "the system did not become whole, so no further fault was injected"


class Witness(Protocol):
    """A further check, from outside the devices."""

    def look(self, launcher: Launcher) -> None:
        """Called in every turn, by the thread that injects the faults."""

    def judge(self, history: History) -> Iterable[Violation]:
        """Called once, after everything has stopped."""


@dataclass(frozen=True)
class Trial:
    system: System
    seed: int
    faults: Sequence[Fault] | None
    """None for the seed's own."""
    duration_ns: int
    witnesses: Sequence[Witness] = ()


@dataclass(frozen=True)
class Run:
    trial: Trial
    strikes: Sequence[Strike]
    history: History
    findings: Findings
    ready_ns: int
    """When the system was first whole."""
    end_ns: int
    failures: Sequence[str]
    """What went wrong besides the invariants."""
    cut_short: str
    """Why the run ended before its time, if it did."""


class _CutShort(Exception):
    """The system cannot be watched any longer."""


class _HistoryFull(Exception):
    """No more faults may begin."""


def conduct(
    trial: Trial,
    show: Callable[[Progress], None] = lambda progress: None,
    is_interrupted: Callable[[], bool] = lambda: False,
) -> Run:
    """Raises ModelError if the system cannot start."""
    with open(os.devnull, "w") as nowhere, tempfile.TemporaryFile("a+", errors="replace") as log:
        launcher = Launcher(trial.system, output=nowhere, log=log, chaos=True)
        try:
            chronicle = Chronicle(deployment_of(trial.system), launcher)
            with closing(chronicle), closing(Striker(launcher, chronicle.records.append)) as striker:
                conductor = _Conductor(trial, launcher, chronicle, striker, show, is_interrupted)
                history, findings = conductor.perform()
                end_ns, strays = launcher.clock.now_ns(), striker.ended_by_themselves()
        finally:
            launcher.stop()
        failures = [launcher.failure] if launcher.failure else []
        failures += [f"device {name} ended, although no fault killed it" for name in strays]
        if failures:
            failures[-1] += _last_words(log)
    if conductor.cut_short == _NOT_WHOLE and not (failures or findings.violations):
        failures.append(f"{_NOT_WHOLE}; does this host keep up with all its devices?")
    if launcher.failure and not launcher.start_ns:
        raise ModelError(Problem(failures[0]))
    for witness in trial.witnesses:
        findings.violations += witness.judge(history)
    findings.violations.sort(key=lambda violation: violation.at_ns)
    return Run(
        trial, striker.strikes, history, findings, conductor.ready_ns, end_ns, failures, conductor.cut_short
    )


def _check(history: History) -> Findings:
    with collector_paused():
        return check(history)


def _last_words(log: TextIO) -> str:
    log.seek(0)
    lines = log.read().splitlines()
    last = max((number for number, line in enumerate(lines) if "ended with" in line), default=len(lines))
    return "".join(f"\n    {line}" for line in lines[: last + 1][-LOG_LINES_SHOWN:])


class _Conductor:
    def __init__(
        self,
        trial: Trial,
        launcher: Launcher,
        chronicle: Chronicle,
        striker: Striker,
        show: Callable[[Progress], None],
        is_interrupted: Callable[[], bool],
    ) -> None:
        self.cut_short = ""
        self.ready_ns = 0
        self._trial = trial
        self._launcher = launcher
        self._chronicle = chronicle
        self._striker = striker
        self._show = show
        self._is_interrupted = is_interrupted
        self._topology = deployment_of(trial.system).topology
        self._patience_ns = max(group.patience_ns for group in self._topology.groups)
        self._lasting: list[Strike] = []
        self._healing: list[Strike] = []
        self._booting_ns = 0

    def perform(self) -> tuple[History, Findings]:
        try:
            while not self._chronicle.calm_ns:
                self._turn()
                self._chronicle.disturb(self._launcher.start_ns)
            with suppress(_HistoryFull):
                if not self._inject():
                    self.cut_short = _NOT_WHOLE
            for strike in [strike for strike in self._lasting if strike.fault.lasting_ns is not None]:
                self._end(strike)
            return self._settle()
        except _CutShort as cause:
            self.cut_short = str(cause)
        self._chronicle.read()
        history = self._chronicle.history([])
        self._launcher.stop()
        return history, _check(history)

    def _inject(self) -> bool:
        """Return whether every fault had its turn."""
        trial, start_ns = self._trial, self._launcher.start_ns
        if not self._recover():
            return False
        self.ready_ns = self._now_ns()
        if trial.faults is not None:
            # On a slow host the whole script comes later, rather than strike a system that is starting.
            first_ns = min((fault.at_ns for fault in trial.faults), default=0)
            self._play(trial.faults, max(start_ns, self._now_ns() - first_ns))
            self._wait_until(start_ns + trial.duration_ns)
            return True
        for episode in random_episodes(self._topology, trial.seed):
            self._play(episode, self._now_ns())
            if not self._recover():
                return False
            if self._now_ns() >= start_ns + trial.duration_ns:
                break
        return True

    def _play(self, faults: Sequence[Fault], origin_ns: int) -> None:
        agenda: list[tuple[int, int, Fault | Strike]] = [
            (origin_ns + fault.at_ns, position, fault) for position, fault in enumerate(faults)
        ]
        heapq.heapify(agenda)
        while agenda:
            at_ns, position, item = heapq.heappop(agenda)
            self._wait_until(at_ns)
            if isinstance(item, Strike):
                self._end(item)
                continue
            self._lasting.append(strike := self._striker.begin(item))
            self._chronicle.disturb(self._now_ns())
            if strike.ended_ns is not None:
                self._end(strike)
            elif item.lasting_ns is not None:
                heapq.heappush(agenda, (self._chronicle.calm_ns + item.lasting_ns, position, strike))

    def _end(self, strike: Strike) -> None:
        self._striker.end(strike)
        self._lasting.remove(strike)
        self._healing.append(strike)
        self._chronicle.disturb(self._now_ns())

    def _recover(self) -> bool:
        """Wait until the system is whole. Give up at the bound, or if an invariant is broken for good."""
        # Checking a long history takes a while, so it waits until a recovery is unusually slow.
        slow_ns = REPAIR_WAIT_NS + 2 * self._patience_ns
        look_ns = self._chronicle.calm_ns + slow_ns
        self._turn()
        while not self._is_whole():
            if self._is_overdue():
                return False
            if self._now_ns() >= max(look_ns, self._booting_ns + slow_ns):
                if not all(violation.may_pass for violation in self._judge()[1].violations):
                    return False
                look_ns = 2 * self._now_ns() - self._chronicle.calm_ns
            self._turn()
        return True

    def _settle(self) -> tuple[History, Findings]:
        """Ask the checker until it is content, an invariant is broken for good, or the time is up."""
        # The checker misses a lost output only after a patience. With a fault that lasts, the system cannot
        # become whole, and is given the time to report that.
        if self._lasting:
            self._rest(4 * self._patience_ns)
        else:
            self._recover()
        rest_ns = self._patience_ns
        while True:
            self._rest(rest_ns)
            rest_ns *= 2
            is_last = self._is_overdue()
            history, findings = self._judge()
            if is_last or not findings.violations:
                return history, findings
            if certain := [violation for violation in findings.violations if not violation.may_pass]:
                findings.violations = certain
                return history, findings

    def _judge(self) -> tuple[History, Findings]:
        self._chronicle.read()
        now_ns, striker = self._chronicle.read_ns, self._striker
        standings = self._chronicle.standings(2 * self._patience_ns)
        history = self._chronicle.history(standings)
        self._tell(CHECKING)
        findings = _check(history)
        told = {stands.device for stands in standings}
        for device in self._topology.devices:
            if device not in told and device not in striker.down and device not in striker.paused:
                record = self._launcher.record.devices.get(device)
                how = "has still not loaded" if record and record.booting else "does not respond"
                how = "is quarantined: it kept ending as it started" if record and record.quarantined else how
                findings.add(Invariant.RECOVERY, now_ns, f"device {device} {how}", may_pass=True)
        return history, findings

    def _now_ns(self) -> int:
        return self._launcher.clock.now_ns()

    def _is_whole(self) -> bool:
        return not self._lasting and self._chronicle.whole_ns is not None

    def _is_overdue(self) -> bool:
        calm_ns = self._chronicle.calm_ns
        loaded_ns = min(max(calm_ns, self._booting_ns), calm_ns + BOOT_MAX_NS)
        return self._chronicle.read_ns - loaded_ns > RECOVERY_PATIENCES * self._patience_ns

    def _wait_until(self, time_ns: int) -> None:
        while (left_ns := time_ns - self._now_ns()) > 0:
            self._turn(min(left_ns, TURN_NS))
            if self._chronicle.size > HISTORY_SIZE_MAX:
                self.cut_short = f"the history reached its limit, {HISTORY_SIZE_MAX // 2**20} MiB of memory"
                raise _HistoryFull

    def _rest(self, duration_ns: int) -> None:
        until_ns = self._now_ns() + duration_ns
        while self._now_ns() < until_ns:
            self._turn()

    def _turn(self, sleep_ns: int = TURN_NS) -> None:
        time.sleep(sleep_ns / 1e9)
        launcher = self._launcher
        if self._is_interrupted():
            raise _CutShort("it was interrupted")
        if launcher.ended.is_set():
            raise _CutShort("the system ended")
        self._striker.keep_frozen()
        if any(device.booting for device in list(launcher.record.devices.values())):
            self._booting_ns = self._now_ns()
        self._chronicle.read()
        if not self._chronicle.calm_ns:
            return
        while self._healing and self._is_whole():
            self._healing.pop().whole_ns = self._chronicle.whole_ns
        for witness in self._trial.witnesses:
            witness.look(launcher)
        doing = "; ".join(f"{each.fault.kind} on {', '.join(each.devices)}" for each in self._lasting)
        self._tell(doing or ("whole" if self._is_whole() else "recovering"))

    def _tell(self, doing: str) -> None:
        elapsed_ns = max(0, self._now_ns() - self._launcher.start_ns)
        self._show(Progress(elapsed_ns, len(self._striker.strikes), self._chronicle.events, doing))
