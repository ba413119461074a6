"""A status report as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from replication.lifecycle import State
from tercet.dashboard.timeline import Report
from tercet.dashboard.view import has_quorum
from tercet.status import skew_ns

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STATES = (*map(str, State), "down")

_GAUGES = {
    "up": "Whether any part of the system runs.",
    "poll_timestamp_seconds": "When the devices were last asked.",
    "device_up": "Whether the device answers.",
    "device_quarantined": "Whether the device has failed too often to be restarted at once.",
    "device_info": "The version of the system that the device runs.",
    "clock_skew_seconds": "How far the device's clock is ahead of most others.",
    "clock_out_of_bounds": "Whether the device's clock is off by more than skew_max.",
    "clock_synchronised": "Whether the device has a usable time source.",
    "group_replicas": "How many replicas the group is meant to have.",
    "group_spare_replicas": "How many more replicas the group can lose; negative without a quorum.",
    "group_has_quorum": "Whether enough replicas are active and agree.",
    "replica_state": "1 for the state that the replica is in.",
    "latency_max_seconds": "The longest time from a chain's tag to its start, in the last second.",
    "modbus_voter_voting": "Whether the Modbus voter answers and has a quorum.",
    "link_up": "Whether a service block reaches its peer.",
}
_COUNTERS = {
    "device_restarts": "How often the device's process was restarted.",
    "refused_connections": "Peers that the device turned away for an unknown key.",
    "dropped_frames": "Frames that the device refused.",
    "incidents": "Incidents that the device reported.",
    "replica_disagreements": "Copies from the replica that differed from the vote.",
    "deadline_misses": "Times that a task finished after its deadline.",
    "events": "Events that the replica took from a sending group.",
    "late_events": "Events that came after their time.",
    "lost_events": "Events that never came.",
}

Reading = tuple[str, dict[str, str], float | None]


def render(report: Report | None, time_s: float, misses: Mapping[str, int] = MappingProxyType({})) -> bytes:
    """None says that the system does not run. `misses` holds each task's total."""
    return generate_latest(_Metrics(report, time_s, misses))


class _Metrics(Collector):
    def __init__(self, report: Report | None, time_s: float, misses: Mapping[str, int]) -> None:
        self._report, self._time_s, self._misses = report, time_s, misses

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {
            **{name: GaugeMetricFamily(f"tercet_{name}", text) for name, text in _GAUGES.items()},
            **{name: CounterMetricFamily(f"tercet_{name}", text) for name, text in _COUNTERS.items()},
        }
        readings: list[Reading] = [
            ("up", {}, self._report is not None),
            ("poll_timestamp_seconds", {}, self._time_s),
        ]
        if self._report:
            readings += [*_of_devices(self._report), *_of_groups(self._report), *_of_outputs(self._report)]
            tasks = (task["name"] for task in self._report.get("tasks", ()))
            readings += [("deadline_misses", {"task": task}, self._misses.get(task)) for task in tasks]
            yield _latency(self._report)
        for name, labels, value in readings:
            if value is not None:
                suffix = "_total" if name in _COUNTERS else ""
                families[name].add_sample(f"tercet_{name}{suffix}", labels, float(value))
        yield from (family for family in families.values() if family.samples)


def _of_devices(report: Report) -> Iterator[Reading]:
    for device in report["devices"]:
        labels, clock = {"device": device["name"]}, device.get("clock", {})
        yield "device_up", labels, device["answers"]
        yield "device_restarts", labels, device.get("restarts")
        yield "refused_connections", labels, device.get("refused_connections")
        yield "device_quarantined", labels, device.get("quarantined")
        yield "clock_skew_seconds", labels, _seconds(skew_ns(clock))
        yield "clock_out_of_bounds", labels, clock.get("out_of_bounds")
        yield "clock_synchronised", labels, clock.get("synchronised")
        if device["answers"]:
            yield "device_info", {**labels, "system": report["name"], "version": device["version"]}, 1
        for name, key in (("dropped_frames", "dropped_frames"), ("incidents", "incident_counts")):
            for kind, count in device.get(key, {}).items():
                yield name, {**labels, "kind": kind}, count


def _of_groups(report: Report) -> Iterator[Reading]:
    replicas = (replica for group in report["groups"] for replica in group["replicas"])
    heard = {each["group"] for replica in replicas for each in replica.get("inputs", ())}
    for group in report["groups"]:
        labels = {"group": group["name"]}
        yield "group_replicas", labels, len(group["replicas"])
        yield "group_spare_replicas", labels, group["spare_replicas"]
        yield "group_has_quorum", labels, has_quorum(group, report)
        for replica in group["replicas"]:
            labels = {"group": group["name"], "device": replica["device"]}
            for state in STATES:
                yield "replica_state", {**labels, "state": state}, replica["state"] == state
            if group["name"] in heard:  # The receivers count them, and a count of 0 would pass for a reset.
                yield "replica_disagreements", labels, replica["disagreements"]
            yield "latency_max_seconds", labels, _seconds(replica.get("latency", {}).get("max_ns"))
            for block, link in replica.get("links", {}).items():
                yield "link_up", {**labels, "block": block}, link["ok"]
            for each in replica.get("inputs", ()):
                for name, key in (("events", "events"), ("late_events", "late"), ("lost_events", "lost")):
                    yield name, {**labels, "sender": each["group"]}, each[key]


def _of_outputs(report: Report) -> Iterator[Reading]:
    if voter := report.get("modbus", {}).get("voter"):
        yield "modbus_voter_voting", {}, voter.get("quorum") == "voting"


def _latency(report: Report) -> Metric:
    text = "The time from a chain's tag to its start."
    family = SummaryMetricFamily("tercet_latency_seconds", text, labels=["group", "device"])
    for group in report["groups"]:
        for replica in group["replicas"]:
            if latency := replica.get("latency"):
                family.add_metric(
                    [group["name"], replica["device"]], latency["count"], latency["sum_ns"] / 1e9
                )
    return family


def _seconds(time_ns: int | None) -> float | None:
    return None if time_ns is None else time_ns / 1e9
