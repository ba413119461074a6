"""The report of `tercet status`, put together from what each device says."""

from collections.abc import Mapping
from typing import Any

from tercet.control import Message
from tercet.modbus.status import modbus_status
from tercet.reaching import Target, not_running
from tercet.runs import DeviceRecord
from tercet.timing.misses import sum_up

FORMAT_VERSION = 1
INCIDENTS_MAX = 100

_DEVICE_KEYS = ("version", "dropped_frames", "mismatched", "incident_counts")


def read_status(target: Target) -> dict[str, Any]:
    """Raises ModelError if nothing of the system runs."""
    with target.client() as client:
        replies = target.survey(client)
    if not replies and not target.launchers:
        raise not_running(target.name)
    local = target.local
    incidents = [incident for reply in replies.values() for incident in reply["incidents"]]
    groups = [_group(name, devices, replies, local) for name, devices in target.groups.items()]
    return {
        "format": FORMAT_VERSION,
        "name": target.name,
        "devices": [
            _device(name, address, replies.get(name), local.get(name))
            for name, address in target.addresses.items()
        ],
        "groups": groups,
        "tasks": sum_up(groups),
        "modbus": _modbus(target, replies),
        "incidents": sorted(incidents, key=lambda incident: incident["time_ns"])[-INCIDENTS_MAX:],
    }


def _modbus(target: Target, replies: Mapping[str, Message]) -> dict[str, Any]:
    told = [run.modbus for run in target.launchers] or [reply.get("modbus") for reply in replies.values()]
    if not told[0]:
        return {}
    return modbus_status(told[0]["addresses"], target.groups.get(told[0]["group"], ()), target.launchers)


def _device(name: str, address: str, reply: Message | None, record: DeviceRecord | None) -> dict[str, Any]:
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
