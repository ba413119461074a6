"""The report of `tercet status`, put together from what each device says."""

from collections.abc import Iterator, Mapping
from typing import Any

from tercet.control import Message
from tercet.modbus.status import modbus_status
from tercet.reaching import Target
from tercet.runs import DeviceRecord
from tercet.timing.misses import sum_up

FORMAT_VERSION = 1
INCIDENTS_MAX = 100

_DEVICE_KEYS = (
    "version",
    "dropped_frames",
    "mismatched",
    "incident_counts",
    "clock",
    "differences",
    "refused_connections",
    "restarts",
)


def read_status(target: Target) -> dict[str, Any]:
    """Raises ModelError if nothing of the system runs."""
    with target.client() as client:
        replies = target.survey(client)
    if not replies and (not target.launchers or client.refusals):
        raise target.unreachable(client)
    local = target.local
    # A device of another version has no part in the groups, whatever state its own replicas are in.
    version = target.usual.get("version")
    voting = {
        name: reply
        if reply["version"] == version
        else {**reply, "replicas": _shut_out(reply, target), "quorums": {}}
        for name, reply in replies.items()
    }
    incidents = [incident for reply in replies.values() for incident in reply["incidents"]]
    groups = [_group(name, devices, voting, local) for name, devices in target.groups.items()]
    return {
        "format": FORMAT_VERSION,
        "name": target.name,
        "version": target.usual.get("version"),
        "secured": bool(target.key_folders),
        "devices": [
            _device(name, address, replies.get(name), local.get(name), client.refusals.get(name))
            for name, address in target.addresses.items()
        ],
        "groups": groups,
        "tasks": sum_up(groups),
        "modbus": _modbus(target, replies),
        "incidents": sorted(incidents, key=lambda incident: incident["time_ns"])[-INCIDENTS_MAX:],
    }


def remarks(replica: dict[str, Any], device: dict[str, Any]) -> Iterator[str]:
    """What is or was wrong with a replica, in words."""
    if device.get("quarantined"):
        yield "quarantined"
    elif "refusal" in device:
        yield device["refusal"]
    elif device["pid"] and not device["answers"] and replica["state"] == "down":
        yield "does not answer"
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


def skew_ns(clock: dict[str, Any]) -> int | None:
    """How far a device's clock is ahead of most clocks, its own among them."""
    leads: list[int] = [-peer["skew_ns"] for peer in clock.get("peers", {}).values()]
    return sorted([0, *leads], key=abs)[(len(leads) + 1) // 2] if leads else None


def _modbus(target: Target, replies: Mapping[str, Message]) -> dict[str, Any]:
    told = target.launchers[0].modbus if target.launchers else next(iter(replies.values())).get("modbus")
    if not told:
        return {}
    return modbus_status(told["addresses"], target.groups.get(told["group"], ()), target.launchers)


def _shut_out(reply: Message, target: Target) -> dict[str, Any]:
    missed = bytes.fromhex(reply["version"]) in target.usual["history"]
    reason = "its device missed an update" if missed else "its device runs another version"
    replica = {"state": "silenced", "reason": reason, "chains": 0, "lag_ns": None, "links": {}, "inputs": []}
    return {name: {**reply["replicas"].get(name, {}), **replica} for name in target.groups}


def _device(
    name: str, address: str, reply: Message | None, record: DeviceRecord | None, refusal: str | None
) -> dict[str, Any]:
    device = {
        "name": name,
        "pid": record.pid if record else None,
        "address": address,
        "answers": reply is not None,
    }
    if record:
        device |= {"restarts": record.restarts, "quarantined": record.quarantined}
    if reply:
        device |= {key: reply[key] for key in ("pid", *_DEVICE_KEYS)}
    elif refusal:
        device["refusal"] = refusal
    return device


def _group(
    name: str, devices: list[str], replies: Mapping[str, Message], local: Mapping[str, DeviceRecord]
) -> dict[str, Any]:
    inputs = [
        each
        for reply in replies.values()
        for replica in reply["replicas"].values()
        for each in replica["inputs"]
    ]
    votes = [each["disagreements"] for each in inputs if each["group"] == name]
    replicas = []
    for device in devices:
        booting = device in local and local[device].booting
        unanswered = {"state": "starting" if booting else "down"}
        replica = replies[device]["replicas"].get(name, unanswered) if device in replies else unanswered
        disagreements = max((vote.get(device, 0) for vote in votes), default=0)
        replicas.append({"device": device, **replica, "disagreements": disagreements})
    quorum = next((reply["quorums"][name] for reply in replies.values() if name in reply["quorums"]), None)
    active = sum(replica["state"] == "active" for replica in replicas)
    spare = None if quorum is None else active - quorum
    return {"name": name, "replicas": replicas, "quorum": quorum, "spare_replicas": spare}
