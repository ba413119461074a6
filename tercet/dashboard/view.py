"""Judges a status report for the page: what is wrong, how badly, and in which words."""

from collections.abc import Iterator
from typing import Any

from tercet.dashboard.history import History
from tercet.dashboard.timeline import Report
from tercet.status import remarks, skew_ns

Finding = tuple[str, str]
"""A level, and what is wrong."""

_LEVELS = ("fault", "warning", "ok")


def describe(report: Report, history: History) -> dict[str, Any]:
    groups = [_group(group, report, history) for group in report["groups"]]
    clocks = [_clock(device) for device in report["devices"]]
    findings = [*_of_groups(groups), *_of_outputs(report), *_of_devices(report)]
    findings.sort(key=lambda finding: _LEVELS.index(finding[0]))
    count = sum(len(group["replicas"]) for group in groups)
    active = sum(group["active"] for group in groups)
    answering = sum(device["answers"] for device in report["devices"])
    level, headline = findings[0] if findings else ("ok", "Every replica is active")
    return {
        "name": report["name"],
        "version": report["version"],
        "level": level,
        "headline": headline,
        "detail": "; ".join(text for _, text in findings[1:])
        or f"{active} of {count} replicas active, {answering} of {len(report['devices'])} devices answer",
        "groups": groups,
        "clocks": clocks,
    }


def has_quorum(group: dict[str, Any], report: Report) -> bool:
    """Enough replicas are active, and no voter finds them split."""
    is_enough = group["spare_replicas"] is not None and group["spare_replicas"] >= 0
    return is_enough and all(each["quorum"] for each in _inputs_from(group["name"], report))


def _inputs_from(name: str, report: Report) -> list[dict[str, Any]]:
    replicas = (each for group in report["groups"] for each in group["replicas"] if each["state"] == "active")
    return [each for replica in replicas for each in replica["inputs"] if each["group"] == name]


def _group(group: dict[str, Any], report: Report, history: History) -> dict[str, Any]:
    name, devices = group["name"], {device["name"]: device for device in report["devices"]}
    disagreed = {device for each in _inputs_from(name, report) for device in each["disagreed"]}
    replicas = [
        {
            "device": replica["device"],
            "state": replica["state"],
            "disagrees": replica["device"] in disagreed,
            "disagreements": replica["disagreements"],
            "restarts": devices[replica["device"]].get("restarts"),
            "address": devices[replica["device"]]["address"],
            "latency_ns": replica.get("latency", {}).get("mean_ns"),
            "remarks": list(remarks(replica, devices[replica["device"]])),
            "spans": list(history.spans[name, replica["device"]]),
        }
        for replica in group["replicas"]
    ]
    active = sum(replica["state"] == "active" for replica in replicas)
    if not has_quorum(group, report):
        level, margin = (
            "fault",
            "no quorum" if len(replicas) > 1 else "not heard" if active else "not running",
        )
    elif len(replicas) == 1:
        level, margin = "ok", "not replicated"
    else:
        spare = group["spare_replicas"]
        level = "ok" if active == len(replicas) and not disagreed else "warning"
        margin = f"can lose {spare} more" if spare else "cannot lose another"
    return {
        "name": name,
        "level": level,
        "margin": margin,
        "active": active,
        "quorum": group["quorum"],
        "replicas": replicas,
        "latency": list(history.latency[name]),
    }


def _of_groups(groups: list[dict[str, Any]]) -> Iterator[Finding]:
    for group in groups:
        name = group["name"]
        if group["level"] == "fault":
            yield "fault", f"Group {name} {'has' if len(group['replicas']) > 1 else 'is'} {group['margin']}"
        for replica in group["replicas"]:
            if replica["state"] != "active":
                margin = f": group {name} {group['margin']}" if group["level"] == "warning" else ""
                yield "warning", f"{replica['device']} is {replica['state']}{margin}"
            elif replica["disagrees"]:
                yield "warning", f"{replica['device']} is outvoted in group {name}"


def _of_outputs(report: Report) -> Iterator[Finding]:
    if voter := report.get("modbus", {}).get("voter"):
        if not voter["answers"]:
            yield "fault", "The Modbus voter does not answer"
        elif voter["quorum"] != "voting":
            yield "fault" if voter["quorum"] == "lost" else "warning", "The Modbus voter has no quorum"
        if voter.get("forwarding") == "failing":
            yield "fault", "The plant does not take the voted outputs"
    for group in report["groups"]:
        for replica in group["replicas"]:
            for block, link in replica.get("links", {}).items():
                if not link["ok"]:
                    yield "warning", f"The link of block {block} on {replica['device']} is down"


def _of_devices(report: Report) -> Iterator[Finding]:
    for device in report["devices"]:
        clock = device.get("clock", {})
        if clock.get("out_of_bounds"):
            yield "warning", f"The clock of {device['name']} is out of bounds"
        elif not clock.get("synchronised", True):
            yield "warning", f"The clock of {device['name']} is not synchronised"
        if device["answers"] and device["version"] != report["version"]:
            yield "warning", f"{device['name']} runs another version"


def _clock(device: dict[str, Any]) -> dict[str, Any]:
    clock = device.get("clock", {})
    return {
        "device": device["name"],
        "skew_ns": skew_ns(clock),
        "bound_ns": clock.get("skew_max_ns"),
        "is_off": clock.get("out_of_bounds", False),
        "source": clock.get("detail") or clock.get("server") or ("host clock" if clock else ""),
    }
