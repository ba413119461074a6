"""What came of a run on real processes, as figures and as text."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from tercet.simulation.faults import Fault, format_faults
from tercet.simulation.records import TIMER, Injected, Ran, Reported
from tercet.simulation.timeline import explain_history

if TYPE_CHECKING:
    from tercet.chaos.conductor import Run
    from tercet.chaos.striking import Strike

FORMAT_VERSION = 1


class Impact(NamedTuple):
    """What one fault did."""

    fault: Fault
    """With the time at which it really began."""
    latency_ns: int | None
    """The worst, of the events that were due or waiting between its beginning and the recovery."""
    recovery_ns: int | None
    """From its end until every replica was seen to vote again. None if that was never seen."""


@dataclass(frozen=True)
class ChaosOutcome:
    """What came of one run on real processes."""

    violations: Sequence[str]
    """Each begins with the name of the invariant, or with "Failure"."""
    printed: Sequence[str]
    """The application's output. A replicated block prints once for each replica."""
    reports: Sequence[tuple[str, str]]
    """What the devices told their operator, each after its kind, such as "no_quorum"."""
    injected: Mapping[str, int]
    outputs: int
    """How many voted outputs were compared with those of a fault-free copy."""
    lost: int
    """That includes those whose loss was reported, and so broke no invariant."""
    wrong: int
    repeated: int
    impacts: Sequence[Impact]
    calm_latency_ns: int | None
    """The worst while the system was whole."""
    _run: "Run" = field(repr=False, compare=False)

    def explain(self) -> str:
        """The violations, the faults as they struck, and a timeline; or "" if every invariant held."""
        run, faults = self._run, [impact.fault for impact in self.impacts]
        parts = [f"Failure: {failure}" for failure in run.failures]
        if run.findings.violations:
            parts.append(explain_history(run.trial.seed, faults, run.history, run.findings.violations))
        elif parts:
            parts.append(format_faults(faults))
        return "\n\n".join(parts)


def outcome_of(run: "Run") -> ChaosOutcome:
    records, findings = run.history.records, run.findings
    strikes = [strike for strike in run.strikes if _has_struck(strike, run)]
    waits = _Waits(run)
    impacts = [
        Impact(
            Fault(
                **{**strike.fault.settings(), "at": (strike.began_ns - run.history.start_ns) // 10**6 * 10**6}
            ),
            waits.worst_ns(strike.began_ns, strike.whole_ns or run.end_ns),
            strike.whole_ns - strike.ended_ns if strike.whole_ns and strike.ended_ns else None,
        )
        for strike in strikes
    ]
    return ChaosOutcome(
        [*map(str, findings.violations), *(f"Failure: {failure}" for failure in run.failures)],
        [
            text.decode()
            for record in records
            for receiver, text in getattr(record, "outputs", ())
            if not receiver
        ],
        [(each.kind, f"{each.device}: {each.message}") for each in records if type(each) is Reported],
        dict(Counter(strike.fault.kind for strike in strikes)),
        findings.outputs,
        findings.lost + findings.excused,
        findings.wrong,
        findings.repeated,
        impacts,
        waits.worst_of_the_rest_ns(),
        run,
    )


def _has_struck(strike: "Strike", run: "Run") -> bool:
    """A flip misses a device that has no active replica."""
    return strike.fault.kind != "flip" or any(
        type(record) is Injected
        and (record.kind, record.begins) == ("flip", True)
        and record.devices[0] in strike.devices
        and strike.began_ns <= record.at_ns <= (strike.whole_ns or run.end_ns)
        for record in run.history.records
    )


class _Waits:
    """For each event and timer: when the first replica of its group ran it, and how long after it was due."""

    def __init__(self, run: "Run") -> None:
        timers: dict[tuple[str, int], int] = {}
        for record in run.history.records:
            if type(record) is Ran and record.input.sender == TIMER:
                timers.setdefault((record.group, record.input.time_ns), record.at_ns)
        waits = [(ran_ns, due_ns) for (_, due_ns), ran_ns in timers.items()]
        waits += [(delivery.ran_ns, delivery.due_ns) for delivery in run.findings.deliveries]
        # What waited for the system to start is no measure of it.
        self._waits = sorted(wait for wait in waits if wait[1] >= run.ready_ns)
        self._longest_ns = max((ran_ns - due_ns for ran_ns, due_ns in self._waits), default=0)
        self._disturbed: set[tuple[int, int]] = set()

    def worst_ns(self, from_ns: int, until_ns: int) -> int | None:
        first, last = (bisect_left(self._waits, (at,)) for at in (from_ns, until_ns + self._longest_ns + 1))
        waits = [wait for wait in self._waits[first:last] if wait[1] <= until_ns]
        self._disturbed.update(waits)
        return max((ran_ns - due_ns for ran_ns, due_ns in waits), default=None)

    def worst_of_the_rest_ns(self) -> int | None:
        return max((ran_ns - due_ns for ran_ns, due_ns in set(self._waits) - self._disturbed), default=None)


def as_json(outcome: ChaosOutcome) -> dict[str, Any]:
    run = outcome._run
    return {
        "format": FORMAT_VERSION,
        "ok": not outcome.violations,
        "seed": run.trial.seed,
        "duration_ns": _duration_ns(run),
        "cut_short": run.cut_short or None,
        "violations": outcome.violations,
        "injected": outcome.injected,
        "outputs": {
            "checked": outcome.outputs,
            "lost": outcome.lost,
            "wrong": outcome.wrong,
            "repeated": outcome.repeated,
        },
        "chains": run.findings.chains,
        "reports": Counter(kind for kind, _ in outcome.reports),
        "calm_latency_ns": outcome.calm_latency_ns,
        "faults": [{**impact._asdict(), "fault": impact.fault.settings()} for impact in outcome.impacts],
    }


def as_text(outcome: ChaosOutcome) -> Iterator[str]:
    run = outcome._run
    rows = [("at", "fault", "worst latency", "recovery")]
    rows += [
        (
            f"{fault.at_ns / 1e9:.2f} s",
            _describe(fault),
            _milliseconds(latency_ns),
            _milliseconds(recovery_ns),
        )
        for fault, latency_ns, recovery_ns in outcome.impacts
    ]
    rows.append(("", "no fault", _milliseconds(outcome.calm_latency_ns), ""))
    width = max(len(row[1]) for row in rows)
    for at, fault, latency, recovery in rows:
        yield f"{at:>9}  {fault:<{width}}  {latency:>13}  {recovery:>10}".rstrip()
    yield ""
    yield f"faults:  {_counts(outcome.injected)}"
    yield f"reports: {_counts(Counter(kind for kind, _ in outcome.reports))}"
    excused = f" ({run.findings.excused:,} with a report)" if run.findings.excused else ""
    yield (
        f"outputs: {outcome.outputs:,} checked, {outcome.lost:,} lost{excused}, {outcome.wrong:,} wrong, "
        f"{outcome.repeated:,} repeated"
    )
    yield f"chains:  {run.findings.chains:,} compared with a fault-free copy"
    if run.cut_short:
        yield f"The run was cut short: {run.cut_short}."
    count = len(outcome.violations)
    verdict = f"{count:,} violation{'s' * (count > 1)}" if count else "no invariant was broken"
    yield f"Seed {run.trial.seed}, {_duration_ns(run) / 1e9:.1f} s: {verdict}."


def _duration_ns(run: "Run") -> int:
    return max(0, run.end_ns - (run.history.start_ns or run.end_ns))


def _describe(fault: Fault) -> str:
    words = {"to": "to", "rate": "at rate", "by": "by", "about": "about", "lasting": "for"}
    settings = {**fault.settings(), "to": ", ".join(fault.to)}
    details = [f"{word} {settings[key]}" for key, word in words.items() if settings.get(key, "") != ""]
    return " ".join([fault.kind, "on", ", ".join(fault.on) or "all", *details])


def _milliseconds(time_ns: int | None) -> str:
    return "-" if time_ns is None else f"{time_ns / 1e6:,.1f} ms"


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in sorted(counts.items())) or "none"
