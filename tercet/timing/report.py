"""The results of the timing analysis as plain data, which is what `--json` prints.

A time is None if it is unknown or has no bound. `gaps` tells the two apart.
"""

from collections.abc import Sequence
from typing import Any

from reconfiguration.timing.devices import UNBOUNDED_NS, Latency, Verdict
from reconfiguration.timing.preemptive import Periodic, laxity_ns, prioritise, response_ns
from tercet.timing.analysis import Analysis, UpdateAnalysis, preemptive_gaps

FORMAT_VERSION = 1

Report = dict[str, Any]


def system_report(analysis: Analysis) -> Report:
    gaps = preemptive_gaps(analysis.tasks)
    tasks = [] if gaps else prioritise(analysis.tasks)
    return {
        "format": FORMAT_VERSION,
        "verdict": analysis.verdict,
        "run_to_completion": {"tasks": list(map(_latency, analysis.latencies)), **_places(analysis)},
        "preemptive": {"gaps": gaps, "tasks": [_periodic(tasks, index) for index in range(len(tasks))]},
    }


def decision_report(analysis: UpdateAnalysis) -> Report:
    """An update on the devices' model alone. The optimiser does not run for it."""
    pause, undisturbed = analysis.pause, analysis.new.latencies
    parts = ("resting_ns", "staging_ns", "agreeing_ns", "switching_ns", "total_ns")
    return {
        "pause": {**{part: _time(getattr(pause, part), pause.gaps) for part in parts}, "gaps": pause.gaps},
        "tasks": [
            {**_latency(latency), "undisturbed_ns": _time(calm.end_ns, calm.gaps)}
            for latency, calm in zip(analysis.switching, undisturbed, strict=True)
        ],
        "failed_attempt": list(map(_latency, analysis.waiting)),
        **_places(analysis.new),
    }


def update_report(analysis: UpdateAnalysis) -> Report:
    preemptive: Report = {"gaps": analysis.ordering_gaps, "status": None, "limits": None, "tasks": []}
    if ordering := analysis.ordering:
        tasks = ordering.tasks
        heuristic, optimised = map(
            ordering.suspensions.blocking_ns, (analysis.plan.operations, analysis.sequence)
        )
        preemptive |= {
            "status": ordering.solution.status,
            "limits": "response time" if ordering.by_response_time else "utilisation",
            "tasks": [
                {
                    **_periodic(tasks, index),
                    "limit_ns": ordering.limits_ns[index],
                    "heuristic": _blocked(tasks, index, before_ns),
                    "optimised": _blocked(tasks, index, after_ns),
                    "gain": 1 - after_ns / before_ns if before_ns else 0.0,
                }
                for index, (before_ns, after_ns) in enumerate(zip(heuristic, optimised, strict=True))
            ],
        }
    return {
        "verdict": analysis.verdict,
        "run_to_completion": decision_report(analysis),
        "preemptive": preemptive,
    }


def _time(time_ns: int | None, gaps: Sequence[str] = ()) -> int | None:
    return None if gaps or time_ns is None or time_ns >= UNBOUNDED_NS else time_ns


def _latency(latency: Latency) -> Report:
    task = latency.task
    return {
        "name": task.name,
        "source": task.chain.first.block,
        "period_ns": task.period_ns,
        "deadline_ns": task.deadline_ns,
        "wcet_ns": task.wcet_ns,
        "latency_ns": _time(latency.end_ns, () if latency.verdict is Verdict.MISSES else latency.gaps),
        "routes": [
            {"groups": route, "latency_ns": _time(done_ns, latency.gaps)}
            for route, done_ns in latency.done_ns.items()
        ],
        "verdict": latency.verdict,
        "gaps": latency.gaps,
    }


def _places(analysis: Analysis) -> Report:
    bounds, groups = analysis.bounds, analysis.deployment.topology.groups
    gaps = {device: bounds.gaps[group.name] for group in groups for device in group.devices}
    discarding = bounds.discarding()
    return {
        "groups": [
            {
                "name": group.name,
                "lag_ns": _time(bounds.lag_ns(group.name), bounds.gaps[group.name]),
                "sends": bounds.offset_needed_ns(group.name) is not None,
                "offset_ns": group.offset_ns,
                "offset_needed_ns": _time(bounds.offset_needed_ns(group.name), bounds.gaps[group.name]),
                "discarded_by": [c.receiver.name for c in discarding if c.sender is group],
                "gaps": bounds.gaps[group.name],
            }
            for group in groups
        ],
        "devices": [
            {
                "name": device,
                "utilisation": None if gaps[device] else bounds.utilisation[device],
                "busy_ns": _time(bounds.busy_ns[device], gaps[device]),
                "gaps": gaps[device],
            }
            for device in gaps
        ],
    }


def _periodic(tasks: Sequence[Periodic], index: int) -> Report:
    task = tasks[index]
    return {
        "name": task.name,
        "period_ns": task.period_ns,
        "deadline_ns": task.deadline_ns,
        "wcet_ns": task.wcet_ns,
        "shared_ns": task.shared_ns,
        "laxity_ns": laxity_ns(tasks, index),
        "response_ns": response_ns(tasks, index),
    }


def _blocked(tasks: Sequence[Periodic], index: int, blocking_ns: int) -> Report:
    return {
        "blocking_ns": blocking_ns,
        "laxity_ns": laxity_ns(tasks, index, blocking_ns),
        "response_ns": response_ns(tasks, index, blocking_ns),
    }
