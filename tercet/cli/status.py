import json
import time
from collections.abc import Iterator
from typing import Any

from tercet.cli.options import AsJson, SystemPath
from tercet.modbus.status import modbus_lines
from tercet.reaching import find_target
from tercet.status import read_status

_INCIDENTS_SHOWN = 10


def status(system: SystemPath, as_json: AsJson = False) -> None:
    """Report on the running system."""
    report = read_status(find_target(system))
    print(json.dumps(report) if as_json else "\n".join(_lines(report)))


def _lines(report: dict[str, Any]) -> Iterator[str]:
    devices = {device["name"]: device for device in report["devices"]}
    width = max(map(len, devices))
    yield f"system {report['name']}"
    for group in report["groups"]:
        yield f"\ngroup {group['name']}{_margin(group)}"
        for replica in group["replicas"]:
            device = devices[replica["device"]]
            notes = "; ".join(_notes(replica, device))
            pid = device["pid"] or "-"
            yield f"  {device['name']:{width}}  {replica['state']:10}  pid {pid:<8} {notes}".rstrip()
    yield from _tasks(report["tasks"])
    yield from modbus_lines(report["modbus"])
    if report["incidents"]:
        yield "\nlatest incidents"
    for incident in report["incidents"][-_INCIDENTS_SHOWN:]:
        clock = time.strftime("%H:%M:%S", time.localtime(incident["time_ns"] // 10**9))
        yield f"  {clock} {incident['device']}: {incident['message']}"


def _tasks(tasks: list[dict[str, Any]]) -> Iterator[str]:
    if tasks:
        yield "\ndeadline misses"
    width = max((len(task["name"]) for task in tasks), default=0)
    for task in tasks:
        worst = f", by up to {task['overrun_max_ns'] / 1e6:.3f} ms in group {task['group']}"
        line = f"  {task['name']:{width}}  {task['misses']} past {task['deadline_ns'] / 1e6:g} ms"
        yield line + worst * bool(task["misses"])


def _margin(group: dict[str, Any]) -> str:
    spare = group["spare_replicas"]
    if spare is None or len(group["replicas"]) == 1:
        return ""
    return ": NO QUORUM" if spare < 0 else f": can lose {spare} more of its {len(group['replicas'])} replicas"


def _notes(replica: dict[str, Any], device: dict[str, Any]) -> Iterator[str]:
    if device.get("quarantined"):
        yield "quarantined"
    elif device["pid"] and not device["answers"] and replica["state"] == "down":
        yield "does not answer"
    if device.get("restarts"):
        yield f"restarts: {device['restarts']}"
    if replica["disagreements"]:
        yield f"times outvoted: {replica['disagreements']}"
    if replica.get("reason"):
        yield f"last silenced because {replica['reason']}"
    for each in replica.get("inputs", ()):
        if not each["open"]:
            yield f"does not hear {each['group']}"
        for key in ("late", "lost"):
            if each[key]:
                yield f"{key} from {each['group']}: {each[key]}"
    for block, link in replica.get("links", {}).items():
        if not link["ok"]:
            yield f"{block}: {link['detail'] or 'link is down'}"
    for other in device.get("mismatched", ()):
        yield f"{other} runs another version"
