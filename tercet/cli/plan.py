"""`tercet plan`: show what a live update would do, and why in that order."""

import json
import shutil
from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from iec61499.datatypes import Kind
from iec61499.errors import ModelError, Problem
from iec61499.literals.times import format_time
from reconfiguration.carry import ECC
from reconfiguration.drawing import direct_waits, lanes, to_dot, to_svg
from reconfiguration.execution import prepare
from reconfiguration.fates import TIMERS, fates
from reconfiguration.ordering import phases
from reconfiguration.plan import Plan
from reconfiguration.rules import RULES
from reconfiguration.timing.devices import UNBOUNDED_NS, Verdict
from reconfiguration.timing.timeline import draw_timeline
from tercet.cli.options import AsJson, Libraries, NewPath, OldPath, write_file
from tercet.deployment import Deployment
from tercet.system import deployment_of, load_system
from tercet.timing.analysis import UpdateAnalysis
from tercet.timing.report import update_report
from tercet.timing.text import update_lines
from tercet.transition import Transition

FORMAT_VERSION = 1

_DRAWINGS = {".svg": to_svg, ".dot": to_dot, ".gv": to_dot}
_PHASES = {"RINIT": "prepare", "RECONF": "switch", "RDINIT": "clean up"}
_PARTS = {ECC: "ECC state", TIMERS: "timers"}
_Report = dict[str, Any]


def plan(
    old: OldPath,
    new: NewPath,
    libraries: Libraries = None,
    as_json: AsJson = False,
    graph: Annotated[
        Path | None, typer.Option(help="Draw the dependency graph in this .svg or .dot file.")
    ] = None,
    timeline: Annotated[
        Path | None, typer.Option(help="Draw the heuristic and the optimised order in this .svg file.")
    ] = None,
) -> None:
    """Show the steps of a live update from OLD to NEW, and whether deadlines survive it. Changes nothing."""
    if graph and graph.suffix.lower() not in _DRAWINGS:
        raise typer.BadParameter("the file's name must end in .svg or .dot", param_hint="--graph")
    if timeline and timeline.suffix.lower() != ".svg":
        raise typer.BadParameter("the file's name must end in .svg", param_hint="--timeline")
    before, after = (deployment_of(load_system(path, libraries or ())) for path in (old, new))
    analysis = UpdateAnalysis(Transition(before, after, ""))
    prepare(analysis.plan)
    made = analysis.plan.reordered(analysis.sequence)
    report = _report(made, before, after)
    changes = before.fingerprint != after.fingerprint
    report["timing"] = update_report(analysis) if changes else None
    if graph:
        write_file(graph, _DRAWINGS[graph.suffix.lower()](made.operations, made.dependencies))
    is_retimed = before.timing.declared != after.timing.declared
    print(json.dumps(report) if as_json else "\n".join(_text(report, made, is_retimed)).strip("\n"))
    if timeline:
        write_file(timeline, _timeline(analysis))
    if changes and analysis.verdict is Verdict.MISSES:
        raise typer.Exit(1)


def _timeline(analysis: UpdateAnalysis) -> str:
    ordering = analysis.ordering
    if ordering is None:
        raise ModelError(Problem(f"no timeline was drawn, because {'; '.join(analysis.ordering_gaps)}"))
    orders = {
        "Heuristic order": analysis.plan.operations,
        f"Optimised order ({ordering.solution.status})": analysis.sequence,
    }
    pause = analysis.pause
    note = "A Tercet device runs all the steps between two chains, and stands equally long in either order"
    if not pause.gaps and pause.total_ns < UNBOUNDED_NS:
        note += f": up to {pause.total_ns / 1e6:.3f} ms"
    return draw_timeline(orders, ordering.tasks, ordering.limits_ns, ordering.suspensions, f"{note}.")


def _report(made: Plan, before: Deployment, after: Deployment) -> _Report:
    numbers = {operation: number for number, operation in enumerate(made.operations, 1)}
    was_in, is_in = before.placement, after.placement
    return {
        "format": FORMAT_VERSION,
        "steps": [
            {
                "step": numbers[operation],
                "phase": phase,
                "service": operation.service,
                "target": operation.target,
                "blocks": operation.blocks,
                "detail": operation.detail,
                "waits_for": [
                    {"step": number, "rule": rule}
                    for number, rule in sorted(
                        (numbers[e], r) for e, r in made.dependencies[operation].items()
                    )
                ],
            }
            for operation, phase in zip(made.operations, phases(made.operations), strict=True)
        ],
        "state": [asdict(fate) for fate in fates(made)],
        "moves": [
            {"block": name, "from": was_in[origin], "to": is_in[name]}
            for name, origin in made.predecessors.items()
            if origin in was_in and name in is_in and was_in[origin] != is_in[name]
        ],
        "groups": list(_group_changes(before, after)),
        "guards": [guard.text for guard in made.guards],
        "gaps": [
            {"from": sender, "to": receiver, "gap_ns": gap_ns}
            for (sender, receiver), gap_ns in before.topology.gaps_ns().items()
        ],
        "time_limit_ns": made.time_limit_ns,
        "starts": [f"{block}.{event}" for block, event in made.starts],
    }


def _group_changes(before: Deployment, after: Deployment) -> Iterator[_Report]:
    old, new = _settings(before), _settings(after)
    for name in {**old, **new}:
        both = name in old and name in new
        for key in new[name] if both else ["devices"]:
            was, now = old.get(name, {}).get(key), new.get(name, {}).get(key)
            if was != now:
                yield {"group": name, "setting": key, "old": was, "new": now}


def _settings(deployment: Deployment) -> dict[str, _Report]:
    """By group, in the system file's words."""
    addresses = deployment.description.addresses
    return {
        decl.group.name: {
            "devices": decl.group.devices,
            "addresses": [f"{name} at {addresses[name]}" for name in decl.group.devices if name in addresses],
            "voter": decl.voter or "majority",
            "offset_ns": decl.group.offset_ns,
            "late": "discard" if decl.group.discard_late else "wait",
            "patience_ns": decl.group.patience_ns,
            "heartbeat_ns": decl.group.heartbeat_ns,
            "log_size": decl.group.log_size_max,
            "on_loss": "halt" if decl.group.halt_on_loss else "cold_start",
        }
        for decl in deployment.description.groups
    }


def _text(report: _Report, made: Plan, is_retimed: bool) -> Iterator[str]:
    if not (report["steps"] or report["groups"] or report["starts"] or report["timing"]):
        yield (
            "Only [timing] differs: the devices take the new deadlines, and nothing stops."
            if is_retimed
            else "The two systems are the same: there is nothing to do."
        )
        return
    yield from _steps(report["steps"], made)
    limit = _show("time_limit_ns", report["time_limit_ns"])
    sections = {
        "State (blocks that are not listed keep all of theirs)": [
            line for fate in report["state"] for line in _fate(fate, made)
        ],
        "Moves": [f"{move['block']}: group {move['from']} -> {move['to']}" for move in report["moves"]],
        "Groups": [
            f"{c['group']}: {c['setting'].removesuffix('_ns')} "
            f"{_show(c['setting'], c['old'])} -> {_show(c['setting'], c['new'])}"
            for c in report["groups"]
        ],
        f"Guards (the update waits up to {limit} for all to hold)": report["guards"],
        "Gaps (the update waits for a pause in these events, and cannot be made if there is none)": [
            f"group {gap['from']} to {gap['to']}: over {_show('gap_ns', gap['gap_ns'])}"
            for gap in report["gaps"]
        ],
        "Start-up events (sent once, after the switch)": report["starts"],
    }
    for title, lines in sections.items():
        if lines:
            yield from ["", title, *(f"  {line}" for line in lines)]
    if report["timing"]:
        yield from update_lines(report["timing"])


def _steps(steps: list[_Report], made: Plan) -> Iterator[str]:
    waits = direct_waits(made.operations, made.dependencies)
    rows = lanes(waits, lanes_max=max(8, shutil.get_terminal_size().columns // 5))
    digits = len(str(len(steps)))
    labels = [f"{number:{digits}} {operation}" for number, operation in enumerate(made.operations, 1)]
    width = min(56, max(map(len, labels), default=0))
    used: set[str] = set()
    for phase, members in groupby(steps, key=lambda step: step["phase"]):
        yield f"{phase} ({_PHASES[phase]})"
        for index in (step["step"] - 1 for step in members):
            by_rule: dict[str, list[str]] = {}
            for earlier in waits[index]:
                rule = made.dependencies[made.operations[index]][made.operations[earlier]]
                by_rule.setdefault(rule, []).append(str(earlier + 1))
            used.update(by_rule)
            why = "; ".join(f"{', '.join(earlier)} ({rule})" for rule, earlier in by_rule.items())
            line = f"  {rows[index] if rows else ''}{labels[index]:{width}}"
            yield f"{line}  after {why}" if why else line.rstrip()
    if rows is None:
        yield "The dependency graph is too wide for this terminal; draw it with --graph plan.svg."
    if used:
        yield from ["", "Rules", *(f"  {rule.name}: {rule.reason}" for rule in RULES if rule.name in used)]


def _fate(fate: _Report, made: Plan) -> Iterator[str]:
    name = fate["block"]
    if not fate["to"]:
        yield f"{name} ({'starts anew' if name in made.predecessors.values() else 'deleted'})"
    else:
        yield name if fate["to"] == (name,) else f"{name} -> {', '.join(fate['to'])}"
    for key, title in (
        ("kept", "kept"),
        ("transformed", "transformed"),
        ("given_to_function", "dropped unless the function uses it"),
        ("dropped", "DROPPED"),
        ("waits_in", "the update waits while the ECC is in"),
    ):
        if fate[key]:
            yield f"  {title}: {', '.join(_PARTS.get(part, part) for part in fate[key])}"


def _show(setting: str, value: object) -> str:
    if isinstance(value, int) and setting.endswith("_ns"):
        return format_time(value, Kind.DURATION)
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(str, value))}]"
    return "none" if value is None else str(value)
