"""Tasks: one for each block that begins chains of itself, with its period, deadline and work."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from iec61499.block import ServiceBlock
from iec61499.network import BlockType
from iec61499.standard.timers import E_CYCLE, TICK_NS
from reconfiguration.carry import has_timers
from reconfiguration.timing.chains import Chain, Delivery, EventGraph, Route, TooManyRoutes
from reconfiguration.timing.declared import SOURCE, TaskDecl, Timing, listed

DELIVERIES_MAX = 200_000
"""In all tasks together. Further tasks are named, but not followed."""

# A standard timer never expires sooner after its last time than the least of these inputs says.
_DELAYS = ("DT", "PT", "PT_ON", "PT_OFF", "Tmin", "TIMELOW", "TIMEHIGH")


@dataclass(frozen=True)
class Stage:
    """What one run of a task does, at worst, in the last group of a route."""

    route: Route
    work_ns: int
    chains: int
    sends: dict[str, int]
    """How many messages go to each group."""
    runs_blocks: bool
    """False if only data arrives."""


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    chain: Chain
    period_ns: int | None
    """The least time between two of its chains."""
    stated_deadline_ns: int | None
    stated_ns: int | None
    """An execution time given for the whole chain. It counts unless those of the blocks add up to more."""
    timing: Timing
    is_followed: bool = True

    @cached_property
    def deadline_ns(self) -> int | None:
        """From the task's event until its last block has run. By default, one period after the last tag."""
        offsets_ns = self.chain.graph.offsets_ns
        if self.stated_deadline_ns or self.period_ns is None or not any(offsets_ns.values()):
            return self.stated_deadline_ns or self.period_ns
        routes = (stage.route for stage in self.stages if stage.runs_blocks)
        return self.period_ns + max(
            (sum(offsets_ns[hop] for hop in pairwise(route)) for route in routes), default=0
        )

    @cached_property
    def times_ns(self) -> dict[Delivery, int | None]:
        """Of each delivery to a block of the application."""
        graph = self.chain.graph
        own = (each for each in reversed(self.chain.deliveries) if not graph.is_inserted(each))
        return {each: self.timing.execution_ns(graph.block(each), each.event) for each in own}

    @cached_property
    def blocks(self) -> frozenset[str]:
        return frozenset(delivery.block for delivery in self.times_ns)

    @cached_property
    def is_summed(self) -> bool:
        """Whether the times of the blocks give that of the task."""
        is_known = self.is_followed and not self.chain.loop and None not in self.times_ns.values()
        return is_known and (self.stated_ns is None or self.stated_ns <= self._known_ns(self.blocks))

    @property
    def wcet_ns(self) -> int | None:
        """Equation 4, along the worst way through the ECCs."""
        return self.time_in(self.blocks) if self.is_summed or self.stated_ns else None

    def time_in(self, blocks: frozenset[str]) -> int:
        """The longest time that one run spends in these blocks."""
        if self.is_summed:
            return self._known_ns(blocks)
        assert self.stated_ns is not None
        return max(self.stated_ns, self._known_ns(blocks))

    @cached_property
    def stages(self) -> list[Stage]:
        """Earlier stages first. If the task has `gaps`, they hold only the work that is known."""
        try:
            totals = self.chain.by_route(self._weigh)
        except TooManyRoutes:
            return []
        routes = sorted({route for route, _ in totals}, key=lambda route: (len(route), route))
        stages = []
        for route in routes:
            runs_blocks = (route, "work") in totals
            work_ns = totals.get((route, "work"), 0)
            if runs_blocks and not self.is_summed:
                work_ns = max(work_ns, self.stated_ns or 0)
            sends = {other[-1]: totals[other, "chains"] for other in routes if other[:-1] == route}
            stages.append(Stage(route, work_ns, totals[route, "chains"], sends, runs_blocks))
        return stages

    @cached_property
    def gaps(self) -> list[str]:
        """Why the task cannot be analysed, each with its remedy."""
        gaps = []
        if self.period_ns is None:
            gaps.append("its period is unknown; give it a `period` in [timing.tasks]")
        if not self.is_followed:
            gaps.append(f"the system's tasks have over {DELIVERIES_MAX:,} executions, which is the limit")
        elif not self.stages:
            gaps.append("it takes too many routes through the groups")
        elif self.chain.loops_between_groups:
            gaps.append("its events may go round between groups without end; put a timer in the loop")
        elif self.chain.loop and self.stated_ns is None:
            gaps.append(
                f"its events may go round through {self.chain.loop}; give it a `wcet` in [timing.tasks]"
            )
        elif self.wcet_ns is None:
            untimed = listed([str(each) for each, time_ns in self.times_ns.items() if time_ns is None])
            gaps.append(f"no execution time for {untimed}; use [timing.blocks] or `tercet profile`")
        return gaps

    def _known_ns(self, blocks: frozenset[str]) -> int:
        return self.chain.worst(lambda each: (self.times_ns.get(each) or 0) if each.block in blocks else 0)

    def _weigh(self, delivery: Delivery) -> dict[str, int]:
        weights = {"work": self.times_ns[delivery] or 0} if delivery in self.times_ns else {}
        if delivery == self.chain.first or delivery[:2] in self.chain.graph.senders:
            weights["chains"] = 1
        return weights


def begins_chains(type: BlockType) -> bool:
    """Whether a block has timers, takes outside events, or is a service with an uncaused output."""
    cls = type.implementation
    if type.outside_input or cls is None or has_timers(type):
        return True
    caused = frozenset[str]().union(*type.causes.values())
    return issubclass(cls, ServiceBlock) and bool(type.interface.event_output.keys() - caused)


def find_tasks(graph: EventGraph, timing: Timing) -> list[Task]:
    """Every task, by rising period."""
    inputs = _Inputs(graph)
    tasks, budget = [], DELIVERIES_MAX
    for source in _sources(graph):
        chain = Chain(graph, source) if budget > 0 else Chain(graph, source, lambda _: False)
        declared = timing.tasks.get(source.block, TaskDecl(source.block))
        period_ns = inputs.period_ns(source)
        if declared.period_ns and not (
            period_ns and period_ns < declared.period_ns and inputs.runs_on(source)
        ):
            period_ns = declared.period_ns
        deadline_ns = declared.deadline_ns or inputs.deadline_ns(chain)
        stated_ns = declared.wcet_ns or inputs.wcet_ns(source)
        tasks.append(Task(declared.name, chain, period_ns, deadline_ns, stated_ns, timing, budget > 0))
        budget -= len(chain.deliveries)
    return sorted(tasks, key=lambda task: (task.period_ns is None, task.period_ns, task.name))


def _sources(graph: EventGraph) -> Iterator[Delivery]:
    for group, network in graph.networks.items():
        for name, block in network.blocks.items():
            source = Delivery(group, name, SOURCE)
            if graph.is_inserted(source) or not begins_chains(block.type):
                continue
            if graph.after(source) or has_timers(block.type):
                yield source


class _Inputs:
    """Reads times from the parameters of standard timers and RT_E blocks. A connected input has none."""

    def __init__(self, graph: EventGraph) -> None:
        self._graph = graph
        self._connected = {(c.target, c.target_pin) for each in graph.networks.values() for c in each.data}
        self._connected |= {(c.target, c.target_pin) for each in graph.networks.values() for c in each.events}

    def runs_on(self, source: Delivery) -> bool:
        """Whether it is a cycle that nothing stops, and so ticks at its DT whatever else is declared."""
        block = self._graph.block(source)
        is_cycle = issubclass(block.type.implementation or object, E_CYCLE)
        return is_cycle and self._connected.isdisjoint((block.name, pin) for pin in ("STOP", "DT"))

    def period_ns(self, source: Delivery) -> int | None:
        block = self._graph.block(source)
        cls = block.type.implementation
        if cls and any(base.__module__ == "iec61499.standard.timers" for base in cls.__mro__):
            pins = [pin for pin in _DELAYS if pin in block.type.interface.input]
            pins = ["DT"] if "DT" in pins else pins
            if pins and not any((block.name, pin) in self._connected for pin in pins):
                values = [block.parameters.get(pin, 0) for pin in pins]
                delays = [each for value in values for each in (value if type(value) is tuple else (value,))]
                return max(
                    [min(each if each > 0 else TICK_NS for each in delays), *self._times(source, "Tmin")]
                )
        least = [self._times(each, "Tmin") for each in (source, *self._graph.after(source))]
        if least[0] or (least[1:] and all(least[1:])):
            return min(least[0] or [each[0] for each in least[1:]])
        return None

    def deadline_ns(self, chain: Chain) -> int | None:
        """The chain is not split at RT_E blocks, so the tightest of their deadlines holds for all of it."""
        passed = [each for each in chain.deliveries if each == chain.first or not self._is_timer(each)]
        return min((time_ns for each in passed for time_ns in self._times(each, "Deadline")), default=None)

    def wcet_ns(self, source: Delivery) -> int | None:
        if own := self._times(source, "WCET"):
            return own[0]
        following = [each for each in self._graph.after(source) if not self._is_timer(each)]
        total_ns = 0
        for each in following:
            times = self._times(each, "WCET")
            if not times or len(times) < sum(
                bool(self._graph.fan(each, output))
                for output in self._graph.block(each).type.causes[each.event]
            ):
                return None
            total_ns += sum(times)
        return total_ns if total_ns and following == self._graph.after(source) else None

    def _is_timer(self, delivery: Delivery) -> bool:
        return begins_chains(self._graph.block(delivery).type)

    def _times(self, delivery: Delivery, prefix: str) -> list[int]:
        block = self._graph.block(delivery)
        if not block.type.name.upper().startswith("RT_E_") or delivery.event == "INIT":
            return []
        given = ((pin, value) for pin, value in block.parameters.items() if pin.startswith(prefix))
        return [value for pin, value in given if value > 0 and (block.name, pin) not in self._connected]
