import json
import time
from collections.abc import Iterator
from typing import Any

from tercet.cli.options import AsJson, SystemPath
from tercet.logs import printable
from tercet.modbus.status import modbus_lines
from tercet.reaching import find_target
from tercet.status import read_status, remarks, skew_ns

_INCIDENTS_SHOWN = 10


def status(system: SystemPath, as_json: AsJson = False) -> None:
    """Report on the running system."""
    report = read_status(find_target(system))
    print(json.dumps(report) if as_json else "\n".join(map(_shown, _lines(report))))


def _shown(line: str) -> str:
    return "\n" * line.startswith("\n") + printable(line.removeprefix("\n"))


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
    yield from _clocks(report["devices"], width)
    usual = [device for device in devices.values() if device.get("version") == report["version"]]
    told = {name: why for device in usual for name, why in device.get("differences", {}).items()}
    for name, device in devices.items():
        if name in told or (device["answers"] and device["version"] != report["version"]):
            yield f"\n{name} does not vote, because {told.get(name, 'it runs another version')}"
    if report["incidents"]:
        yield "\nlatest incidents"
    for incident in report["incidents"][-_INCIDENTS_SHOWN:]:
        clock = time.strftime("%H:%M:%S", time.localtime(incident["time_ns"] // 10**9))
        yield f"  {clock} {incident['device']}: {incident['message']}"


def _clocks(devices: list[dict[str, Any]], width: int) -> Iterator[str]:
    clocks = {device["name"]: device["clock"] for device in devices if "clock" in device}
    if clocks:
        yield "\nclocks"
    for name, clock in clocks.items():
        notes = [f"follows {clock['server'] or 'its host'}" if clock["synchronised"] else clock["detail"]]
        if (ahead_ns := skew_ns(clock)) is not None:
            notes.append(f"{ahead_ns / 1e6:+.3f} ms against its peers")
        if clock["out_of_bounds"]:
            notes.append(f"OUT OF BOUNDS (over {clock['skew_max_ns'] / 1e6:g} ms)")
        yield f"  {name:{width}}  {'; '.join(notes)}"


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
    if device.get("restarts"):
        yield f"restarts: {device['restarts']}"
    if replica["disagreements"]:
        yield f"times outvoted: {replica['disagreements']}"
    yield from remarks(replica, device)
