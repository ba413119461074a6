import json
import re
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tercet.dashboard import metrics
from tercet.dashboard.history import WINDOW_S, History
from tercet.dashboard.monitor import Monitor
from tercet.dashboard.timeline import EVENTS_MAX, Timeline
from tercet.reaching import not_running
from tercet.status import skew_ns
from tests.support.dashboards import made_incident, made_report

ACTIVE = {"a": "active", "b": "active", "c": "active"}


def view_after(*reports):
    """None stands for a system that does not run."""
    left = list(reports)

    def read():
        if (report := left.pop(0)) is None:
            raise not_running("made")
        return report

    monitor = Monitor(read)
    for _ in reports:
        monitor.poll()
    return json.loads(monitor.view_json)


def kinds(view):
    return [(event["kind"], *event["devices"]) for event in view["events"]]


@pytest.mark.parametrize(
    ("changes", "level", "headline", "margin"),
    [
        ({}, "ok", "Every replica is active", "can lose 1 more"),
        ({"b": "down"}, "warning", "b is down: group logic cannot lose another", "cannot lose another"),
        ({"b": "down", "quorum": 1}, "warning", "b is down: group logic can lose 1 more", "can lose 1 more"),
        ({"a": "recovering", "b": "down"}, "fault", "Group logic has no quorum", "no quorum"),
    ],
)
def test_the_headline_names_the_worst_finding(changes, level, headline, margin):
    view = view_after(made_report(**ACTIVE | changes))
    assert (view["level"], view["headline"], view["groups"][0]["margin"]) == (level, headline, margin)


@pytest.mark.parametrize(
    ("vote", "headline"),
    [
        ({"quorum": False}, "Group logic has no quorum"),
        ({"disagreed": ["c"]}, "c is outvoted in group logic"),
    ],
)
def test_what_a_voter_sees_counts_although_every_replica_is_active(vote, headline):
    report, output = made_report(**ACTIVE), made_report(group="output", quorum=1, panel="active")
    seen = {
        "group": "logic",
        "open": True,
        "late": 0,
        "lost": 0,
        "events": 1,
        "quorum": True,
        "disagreed": [],
    }
    output["groups"][0]["replicas"][0]["inputs"] = [seen | vote]
    report["devices"] += output["devices"]
    report["groups"] += output["groups"]
    assert view_after(report)["headline"] == headline


@pytest.mark.parametrize(
    ("voter", "level", "headline"),
    [
        ({"answers": True, "quorum": "voting"}, "ok", "Every replica is active"),
        ({"answers": False}, "fault", "The Modbus voter does not answer"),
        ({"answers": True, "quorum": "lost"}, "fault", "The Modbus voter has no quorum"),
    ],
)
def test_a_failed_modbus_voter_is_a_fault_of_the_system(voter, level, headline):
    view = view_after(made_report(**ACTIVE) | {"modbus": {"voter": voter}})
    assert (view["level"], view["headline"]) == (level, headline)


def test_a_clock_out_of_bounds_is_named():
    report = made_report(**ACTIVE)
    report["devices"][2]["clock"] = {"out_of_bounds": True, "peers": {"a": {"skew_ns": -7}}}
    view = view_after(report)
    assert (view["headline"], view["clocks"][2]["skew_ns"]) == ("The clock of c is out of bounds", 7)


def test_a_system_that_ends_keeps_its_history_and_is_not_shown_as_healthy():
    view = view_after(made_report(**ACTIVE), None)
    assert (view["level"], view["is_running"]) == ("fault", False)
    assert [state for _, state in view["groups"][0]["replicas"][0]["spans"]] == ["active", None]
    assert kinds(view_after(None, made_report(**ACTIVE), None)) == [("running",), ("stopped",)]
    assert "tercet_up 0.0" in metrics.render(None, 0).decode()


def test_a_restart_between_two_polls_is_on_the_timeline():
    restarted = made_report(**ACTIVE)
    restarted["devices"][1]["pid"] = 7
    assert kinds(view_after(made_report(**ACTIVE), restarted, restarted)) == [("down", "b"), ("up", "b")]


def test_an_incident_is_one_event_however_many_devices_and_reports_repeat_it():
    said = [made_incident(time.time(), device, "updated", "switched") for device in ACTIVE]
    later = made_incident(time.time() + 60, "a", "updated", "switched")
    reports = [made_report(incidents=incidents, **ACTIVE) for incidents in (said[:2], [], [*said, later])]
    assert kinds(view_after(*reports)) == [("updated", "a", "b", "c"), ("updated", "a")]


def test_history_and_timeline_are_bounded():
    history, timeline = History(), Timeline()
    for second in range(3 * int(WINDOW_S)):
        incidents = [made_incident(second, "a", "block", "again")]
        report = made_report(incidents=incidents, a="active", b="down" if second % 2 else "active")
        history.add(report, second)
        timeline.add(report, second)
    assert len(history.latency["logic"]) == WINDOW_S + 1
    assert len(history.spans["logic", "b"]) <= WINDOW_S + 2
    assert list(history.spans["logic", "a"]) == [(0, "active")]
    assert len(timeline.events) == EVENTS_MAX
    assert timeline.events[-1].time_s == second


@pytest.mark.parametrize(("quorum", "expected"), [(1, [10, 11]), (2, [20, 21]), (3, [None, None])])
def test_a_group_is_as_fast_as_the_replica_that_completes_its_quorum(quorum, expected):
    report = made_report(quorum=quorum, a="active", b="active", c="down")
    for replica, mean_ns in zip(report["groups"][0]["replicas"], (20, 10), strict=False):
        replica["latency"] = {"count": 1, "sum_ns": mean_ns, "mean_ns": mean_ns, "max_ns": mean_ns + 1}
    assert view_after(report)["groups"][0]["latency"][0][1:] == expected


@pytest.mark.parametrize(("peers", "expected"), [([], None), ([50], -50), ([1, 50], -1), ([-50, -51], 50)])
def test_skew_is_against_most_clocks(peers, expected):
    clock = {"peers": {str(index): {"skew_ns": skew} for index, skew in enumerate(peers)}}
    assert skew_ns(clock) == expected


def test_metrics_hold_each_state_and_any_name():
    name = 'lo"gic\\\n'
    text = metrics.render(made_report(group=name, **ACTIVE | {"b": "down"}), 0).decode()
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    states = [each.labels for each in samples if each.name == "tercet_replica_state" and each.value]
    assert {each["device"]: each["state"] for each in states} == ACTIVE | {"b": "down"}
    spare = [(each.labels, each.value) for each in samples if each.name == "tercet_group_spare_replicas"]
    assert spare == [({"group": name}, 0)]


def test_the_misses_of_a_slow_replica_count_only_while_the_quorum_needs_it():
    def report(pid_of_b=101, **misses):
        made = made_report(**{name: "active" if name in misses else "down" for name in ACTIVE})
        made["devices"][1]["pid"] = pid_of_b
        for replica in made["groups"][0]["replicas"]:
            if replica["device"] in misses:
                replica["tasks"] = {"t": {"misses": misses[replica["device"]], "overrun_max_ns": 1}}
        return made | {"tasks": [{"name": "t"}]}

    reports = [report(a=1, b=700, c=1), report(a=1, b=705), report(a=1, b=710, c=1), report(7, a=1, b=800)]
    monitor, totals = Monitor(lambda: reports.pop(0)), []
    while reports:
        monitor.poll()
        totals += re.findall(r'misses_total{task="t"} (\d+)', monitor.metrics_text.decode())
    assert totals == ["1", "6", "6", "806"]


def test_disagreements_have_no_series_while_no_voter_answers():
    assert "disagreements_total" not in metrics.render(made_report(**ACTIVE), 0).decode()
