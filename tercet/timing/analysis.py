"""Applies both timing models to a system, and to an update. The devices' model decides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from reconfiguration.operations import Operation
from reconfiguration.timing.declared import Timing, listed, service_key
from reconfiguration.timing.devices import Bounds, Latency, Verdict, lacking
from reconfiguration.timing.optimiser import Solution, Status, optimise
from reconfiguration.timing.pause import find_pause, may_be_in_flight
from reconfiguration.timing.preemptive import Periodic, laxity_ns, prioritise, tolerance_ns
from reconfiguration.timing.suspension import Suspensions, find_suspensions
from reconfiguration.timing.tasks import Task, find_tasks
from tercet.deployment import Deployment
from tercet.timing.profile_file import with_profile
from tercet.timing.table import NO_TIMING, TimingTable
from tercet.transition import Transition

TASKS_MAX = 200
"""For the preemptive model, which compares every two tasks."""


def preemptive_gaps(*versions: Sequence[Task]) -> list[str]:
    """Why the preemptive model cannot be applied. There, any task may preempt or block any other."""
    if max(map(len, versions)) > TASKS_MAX:
        return [f"it is limited to {TASKS_MAX} tasks"]
    names = list(dict.fromkeys(task.name for tasks in versions for task in tasks if task.gaps))
    return [f"the work of {listed(names)} is unknown"] if names else []


class Analysis:
    """Of one version, undisturbed. Raises ModelError if its profile cannot be read."""

    def __init__(self, deployment: Deployment, table: TimingTable | None = None) -> None:
        self.deployment = deployment
        self.timing: Timing = with_profile(table or deployment.timing)
        self.tasks = find_tasks(deployment.events, self.timing)
        self.bounds = Bounds(deployment.topology, self.tasks, self.timing)
        self.latencies = [self.bounds.latency(task) for task in self.tasks]

    @property
    def verdict(self) -> Verdict:
        return Verdict.MISSES if self.bounds.discarding() else _verdict(self.latencies)

    def paused(self, pauses_ns: dict[str, int], gaps: Sequence[str]) -> list[Latency]:
        bounds = Bounds(self.deployment.topology, self.tasks, self.timing, pauses_ns)
        latencies = map(bounds.latency, self.tasks)
        return [Latency(each.task, each.done_ns, each.gaps or gaps) for each in latencies]


@dataclass(frozen=True)
class Ordering:
    """An update in the preemptive model."""

    tasks: Sequence[Periodic]
    suspensions: Suspensions
    limits_ns: Sequence[float]
    solution: Solution
    by_response_time: bool
    """True if no order keeps to equation 15, so that the limits are those of exact analysis."""


class UpdateAnalysis:
    """Raises ModelError if a profile cannot be read."""

    def __init__(self, transition: Transition) -> None:
        old, new = transition.old, transition.new
        self.plan = plan = transition.whole
        self.new = Analysis(new)
        self.old = Analysis(old, new.timing if old.timing is NO_TIMING else None)
        self.pause = pause = find_pause(self.old.bounds, transition.plans, self.new.timing)
        self.switching = self.new.paused({name: pause.of_group(name) for name in new.networks}, pause.gaps)
        """The new version's tasks, whose first events wait for the switch."""
        self.waiting: list[Latency] = []
        """The old version's, in an attempt that fails. Empty if only a fault can make one fail."""
        if (
            may_be_in_flight(old.topology)
            or plan.guards
            or any(transfer.may_refuse for transfer in plan.transfers)
        ):
            pauses_ns = {name: pause.of_group(name, switches=False) for name in old.networks}
            self.waiting = self.old.paused(pauses_ns, pause.gaps)
        untimed = {
            service_key(o.service) for o in plan.operations if o.service not in self.new.timing.operations
        }
        self.ordering_gaps = preemptive_gaps(self.old.tasks, self.new.tasks) + lacking(
            "operations", sorted(untimed)
        )

    @property
    def verdict(self) -> Verdict:
        return (
            Verdict.MISSES if self.new.verdict is Verdict.MISSES else _verdict(self.switching + self.waiting)
        )

    @cached_property
    def ordering(self) -> Ordering | None:
        """Runs the optimiser. None if there are `ordering_gaps`."""
        if self.ordering_gaps:
            return None
        plan, tasks = self.plan, prioritise(self.old.tasks, self.new.tasks)
        times_ns = {each: self.new.timing.operation_ns(each) or 0 for each in plan.operations}
        suspensions = find_suspensions(plan, tasks, times_ns)
        search_limit_ns = self.new.deployment.timing.search_limit_ns

        def search(by_response_time: bool) -> Ordering:
            limit = tolerance_ns if by_response_time else laxity_ns
            limits_ns = [limit(tasks, index) for index in range(len(tasks))]
            solution = optimise(plan.operations, plan.dependencies, suspensions, limits_ns, search_limit_ns)
            return Ordering(tasks, suspensions, limits_ns, solution, by_response_time)

        first = search(by_response_time=False)
        return search(by_response_time=True) if first.solution.status is Status.NONE else first

    @property
    def sequence(self) -> tuple[Operation, ...]:
        """The order in which the update is carried out."""
        return self.ordering.solution.sequence if self.ordering else self.plan.operations


def _verdict(latencies: Sequence[Latency]) -> Verdict:
    verdicts = {latency.verdict for latency in latencies}
    return next((each for each in (Verdict.MISSES, Verdict.UNKNOWN) if each in verdicts), Verdict.MEETS)
