"""Explains a failed run to a person."""

from collections.abc import Iterator, Sequence

from tercet.simulation.faults import Fault, format_faults
from tercet.simulation.findings import Violation, seconds
from tercet.simulation.records import COLD, RESTORED, Began, History, Injected, Ran, Record, Reported
from tercet.simulation.runs import Run

LINES_MAX = 60
VIOLATIONS_MAX = 5
CHAINS_SHOWN = 8
"""Of the chains, only the last few before the first violation are shown."""

_BEGINNINGS = {COLD: "starts", RESTORED: "takes the state of its peers"}


def explain(run: Run) -> str:
    return explain_history(run.trial.seed, run.faults, run.history, run.findings.violations)


def explain_history(
    seed: int, faults: Sequence[Fault], history: History, violations: Sequence[Violation]
) -> str:
    lines = [f"seed {seed} breaks {violations[0].invariant}"]
    distinct = list(dict.fromkeys(map(str, violations)))
    lines += [f"  {violation}" for violation in distinct[:VIOLATIONS_MAX]]
    if len(distinct) > VIOLATIONS_MAX:
        lines.append(f"  and {len(distinct) - VIOLATIONS_MAX} more")
    events = list(timeline(history, violations[0].at_ns))
    if len(events) > LINES_MAX:
        events[LINES_MAX // 2 : -LINES_MAX // 2] = [f"  ... {len(events) - LINES_MAX} lines left out"]
    last = _line(violations[0].at_ns - history.start_ns, "!!", str(violations[0]))
    script = format_faults(faults) if faults else "This happens with no fault injected."
    return "\n".join([*lines, "", script, "", *events, last])


def timeline(history: History, until_ns: int | None = None) -> Iterator[str]:
    """The faults and reports; and if it ends at a violation, the chains that led there."""
    records = [record for record in history.records if until_ns is None or record.at_ns <= until_ns]
    chains = [record for record in records if type(record) is Ran and until_ns][-CHAINS_SHOWN:]
    for record in records:
        if (type(record) is not Ran or record in chains) and (told := _tell(record, history.start_ns)):
            yield _line(record.at_ns - history.start_ns, *told)


def _line(time_ns: int, who: str, what: str) -> str:
    return f"{seconds(time_ns):>12}  {who:<18} {what}"


def _tell(record: Record, start_ns: int) -> tuple[str, str] | None:
    if type(record) is Injected:
        devices = ", ".join(record.devices)
        if record.kind == "update":
            return "**", "tercet apply " + ("begins" if record.begins else "dies")
        return "**", f"{record.kind} {'strikes' if record.begins else 'ends on'} {devices}" + (
            f": {record.text}" if record.group else ""
        )
    if type(record) is Reported:
        return f"{record.device}/{record.group}".rstrip("/"), record.message
    if type(record) is Began and record.how in _BEGINNINGS:
        return f"{record.device}/{record.group}", _BEGINNINGS[record.how]
    if type(record) is Ran:
        cause = record.input
        what = (
            f"event {cause.counter} of {cause.sender}" if cause.counter else f"its {cause.sender[1:]} event"
        )
        return f"{record.device}/{record.group}", f"runs {what}, tagged {seconds(cause.time_ns - start_ns)}"
    return None
