"""The timing reports in words and tables."""

from collections.abc import Iterator, Sequence

from reconfiguration.timing.declared import listed
from reconfiguration.timing.devices import Verdict
from reconfiguration.timing.optimiser import Status
from tercet.timing.report import Report

_DEVICES = "Run to completion (what Tercet's devices do; this decides), in ms"
_PREEMPTIVE = "Preemptive, rate-monotonic, on one processor (the paper's model; for comparison), in ms"
_PAUSE_PARTS = {
    "resting": "come to rest",
    "staging": "try the plans",
    "agreeing": "agree",
    "switching": "switch",
}
_STATUSES = {
    Status.OPTIMAL: "the optimised order is optimal",
    Status.FEASIBLE: "the optimised order is feasible, but the search ended before it was proved optimal",
    Status.NONE: "no feasible order exists, so the heuristic order stands",
    Status.UNKNOWN: "no feasible order was found, though one may exist; the heuristic order stands",
}
_VAGUE = "a device is overloaded, or a cycle of groups lacks offset"
_VERDICTS = {
    Verdict.MEETS: "every deadline is met",
    Verdict.MISSES: "INFEASIBLE",
    Verdict.UNKNOWN: "unknown, since not every task could be analysed",
}


def system_lines(report: Report) -> Iterator[str]:
    real, paper = report["run_to_completion"], report["preemptive"]
    if not real["tasks"]:
        yield "The system has no tasks: none of its blocks has a timer or takes outside events."
        yield from findings(real)
        return
    yield _DEVICES
    yield from _table(
        ["task", "period", "deadline", "work", "latency", ""],
        [[*_head(task), _bound(task, "latency_ns"), task["verdict"]] for task in real["tasks"]],
    )
    routes = [
        [f"{task['name']}: {' -> '.join(route['groups'])}", _ms(route["latency_ns"], "no bound")]
        for task in real["tasks"]
        for route in (task["routes"] if len(task["routes"]) > 1 and not task["gaps"] else ())
    ]
    yield from _table(["through each group", "latency"], routes)
    yield from _table(
        ["group", "lag", "offset", "offset needed"],
        [
            [each["name"], _bound(each, "lag_ns")]
            + ([_ms(each["offset_ns"]), _bound(each, "offset_needed_ns")] if each["sends"] else ["", ""])
            for each in real["groups"]
            if not each["gaps"]
        ],
    )
    yield from _table(
        ["device", "load", "busy period"],
        [
            [d["name"], f"{d['utilisation']:.1%}", _bound(d, "busy_ns")]
            for d in real["devices"]
            if not d["gaps"]
        ],
    )
    yield from _paper_heading(paper)
    yield from _table(
        ["task", "period", "deadline", "work", "shared", "laxity", "response"],
        [[*_head(t), _ms(t["shared_ns"]), _ms(t["laxity_ns"]), _response(t)] for t in paper["tasks"]],
    )
    yield from _conclusion(report)


def update_lines(report: Report) -> Iterator[str]:
    real, paper = report["run_to_completion"], report["preemptive"]
    if not real["tasks"] and not real["failed_attempt"]:
        return
    yield from ["", _DEVICES]
    if not (pause := real["pause"])["gaps"]:
        parts = ", ".join(f"{_bound(pause, f'{key}_ns')} to {what}" for key, what in _PAUSE_PARTS.items())
        yield f"  In any order of the steps, the system stands still for up to {_bound(pause, 'total_ns')}:"
        yield f"  {parts}."
    yield from _table(
        ["task", "period", "deadline", "work", "undisturbed", "in the update", ""],
        [
            [*_head(task), _bound(task, "undisturbed_ns"), _bound(task, "latency_ns"), task["verdict"]]
            for task in real["tasks"]
        ],
    )
    yield from _table(
        ["old task", "period", "deadline", "work", "in a failed attempt", ""],
        [[*_head(t), _bound(t, "latency_ns"), t["verdict"]] for t in real["failed_attempt"]],
    )
    yield from _paper_heading(paper)
    yield from _table(
        [
            "task",
            "limit",
            "| heuristic: blocked",
            "laxity",
            "response",
            "| optimised: blocked",
            "laxity",
            "response",
            "gain",
        ],
        [
            [
                t["name"],
                _ms(t["limit_ns"]),
                *_blocked(t["heuristic"]),
                *_blocked(t["optimised"]),
                f"{t['gain']:.1%}",
            ]
            for t in paper["tasks"]
        ],
    )
    if paper["limits"] == "response time":
        yield "  No order passes the utilisation bound, so the limits are those of response-time analysis."
    if paper["status"]:
        yield f"  In this model {_STATUSES[paper['status']]}."
    yield from _conclusion(report)


def findings(real: Report) -> Iterator[str]:
    """Why a system or an update is infeasible."""
    for key, when in (("tasks", ""), ("failed_attempt", " in an attempt that fails")):
        for task in (task for task in real.get(key, ()) if task["verdict"] is Verdict.MISSES):
            name, deadline = f"task {task['name']}", f"its deadline is {_ms(task['deadline_ns'])} ms"
            if task["latency_ns"] is None:
                yield f"{name} has no bound{when}: {_VAGUE if when else _overload(real['devices'])}"
            else:
                more = " or more" if task["gaps"] else ""
                yield f"{name} may take {_ms(task['latency_ns'])} ms{more}{when}, and {deadline}"
    for group in real["groups"]:
        for receiver in group["discarded_by"]:
            yield f"group {receiver} may discard late events; give group {group['name']} a longer offset"


def unanalysed(real: Report) -> Iterator[str]:
    """Which tasks could not be analysed, and why."""
    names: dict[str, dict[str, None]] = {}
    for task in (*real["tasks"], *real.get("failed_attempt", ())):
        for gap in task["gaps"]:
            names.setdefault(gap, {})[task["name"]] = None
    for gap, tasks in names.items():
        yield f"task{'s' * (len(tasks) > 1)} {', '.join(tasks)}: {gap}"


def _overload(devices: Sequence[Report]) -> str:
    loads = [f"{d['name']} ({d['utilisation']:.0%})" for d in devices if (d["utilisation"] or 0) >= 1]
    return f"there is more work than time on device {listed(loads)}" if loads else _VAGUE


def _conclusion(report: Report) -> Iterator[str]:
    real = report["run_to_completion"]
    if lines := list(unanalysed(real)):
        yield from ["", "Not analysed", *(f"  {line}" for line in lines)]
    yield from ["", f"Timing: {_VERDICTS[report['verdict']]}", *(f"  {line}" for line in findings(real))]


def _paper_heading(paper: Report) -> list[str]:
    return ["", _PREEMPTIVE, *(f"  Not applied: {gap}." for gap in paper["gaps"])]


def _head(task: Report) -> list[str]:
    return [task["name"], *(_ms(task[key]) for key in ("period_ns", "deadline_ns", "wcet_ns"))]


def _blocked(column: Report) -> list[str]:
    return [_ms(column["blocking_ns"]), _ms(column["laxity_ns"]), _response(column)]


def _response(row: Report) -> str:
    return _ms(row["response_ns"], "too late")


def _bound(row: Report, key: str) -> str:
    return _ms(row[key], "?" if row["gaps"] else "no bound")


def _ms(time_ns: float | None, instead: str = "?") -> str:
    return instead if time_ns is None else f"{time_ns / 1e6:.3f}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if rows:
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        yield ""
        for name, *cells in (header, *rows):
            numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
            yield f"  {name:{widths[0]}}  {'  '.join(numbers)}".rstrip()
