"""Measures on this computer how long a system's blocks and operations take, with no sockets."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import TypeVar

from iec61499.block import BlockError, ServiceBlock
from iec61499.engine import Engine
from iec61499.network import INNER, BlockType, Network
from iec61499.standard.services import OUT_ANY_CONSOLE
from reconfiguration.carry import has_timers
from reconfiguration.execution import TransferError, prepare
from reconfiguration.operations import Service
from reconfiguration.plan import Plan, make_plan
from reconfiguration.timing.chains import Delivery, EventGraph
from reconfiguration.timing.declared import SOURCE, Timing, listed
from reconfiguration.timing.tasks import Task
from reconfiguration.transfer import GuardFalse, Transfer
from tercet.deployment import Deployment
from tercet.timing.overheads import measure_overheads, timed
from tercet.transition import plan_update

ROUNDS = 3
EXECUTIONS_MAX = 200_000
STIMULI_MAX = 200

_Key = TypeVar("_Key", bound=Hashable)
_Event = tuple[str, str]


def measure(
    deployment: Deployment, duration_ns: int, margin: float, old: Deployment | None = None
) -> tuple[Timing, list[str]]:
    """The times, and in words how they were measured. Raises ModelError or BlockError."""
    application = deployment.application
    runs = [_Run(application, deployment.tasks, duration_ns) for _ in range(ROUNDS)]
    blocks = _worst([run.times_ns for run in runs])
    blocks = {event: time_ns for event, time_ns in blocks.items() if event not in runs[0].excess}
    operations = _worst([_time_operations(application) for _ in range(ROUNDS)])
    if old is not None:
        plan = plan_update(old, deployment)
        operations |= _worst([_time_transfers(plan, old.tasks, duration_ns) for _ in range(ROUNDS)])

    def padded(times_ns: dict[_Key, int]) -> dict[_Key, int]:
        return {key: math.ceil(time_ns * margin) for key, time_ns in times_ns.items()}

    measured = {
        (name, application.blocks[name].type.fingerprint, event): ns for (name, event), ns in blocks.items()
    }
    timing = Timing(
        measured=padded(measured),
        operations=padded(operations),
        overheads=padded(measure_overheads(deployment)),
    )
    return timing, list(_method(runs[0], margin, Service.TRANSFORM in operations))


def _method(run: "_Run", margin: float, has_transform: bool) -> Iterator[str]:
    yield (
        f"Blocks: the application ran {ROUNDS} times for {run.engine.now_ns / 1e9:g} s of virtual time, and "
        f"each of its {run.count} executions was timed alone. An execution counts with its best run, which "
        "removes interruptions, and each event of a block with its slowest execution."
    )
    if run.forced:
        yield f"The run never reached {listed(run.forced)}. These were fired directly, with stale data."
    if run.excess:
        yield (
            f"{listed([str(Delivery('', *event)) for event in run.excess])} got no time: the analysis takes "
            "a Python block to send each event in its `emits` once, and more were sent. Correct `emits`, or "
            "give the task a `wcet` in [timing.tasks]."
        )
    if services := [name for name, block in run.network.blocks.items() if _does_io(block.type)]:
        yield f"{listed(services)} did no I/O here; give real times in [timing.blocks]."
    yield "Operations: each block and connection was made and removed, timed likewise; the slowest counts."
    if not has_transform:
        yield "No transform was measured. For an update that has one, add --from OLD."
    yield (
        "Device: medians from the protocol code in one process, after a sleep. `dispatch` includes how late "
        "the process wakes. `network` is not measured: give it in [timing.device]."
    )
    yield f"Every time is multiplied by {margin:g}. They are measurements, and no proof of a worst case."


def _does_io(type: BlockType) -> bool:
    return type.outside_input or issubclass(type.implementation or object, ServiceBlock | OUT_ANY_CONSOLE)


def _worst(rounds: list[dict[_Key, list[int]]]) -> dict[_Key, int]:
    return {
        key: max(map(min, zip(*(times[key] for times in rounds if key in times), strict=False)))
        for key in rounds[0]
    }


class _Run:
    """The engine has no event connections. This keeps the queue in its place, to time each event alone."""

    def __init__(self, network: Network, tasks: list[Task], duration_ns: int) -> None:
        self.network, self.count = network, 0
        self.times_ns: dict[_Event, list[int]] = defaultdict(list)
        self.excess: dict[_Event, None] = {}
        """The events that caused more than the analysis would count."""
        self.engine = engine = Engine(Network(network.blocks, (), network.data))
        self._graph = EventGraph({"": network}, {}, {})
        self._emitted: deque[_Event] = deque()
        self._expired: set[str] = set()
        engine.observer = lambda _, block, event, __: self._emitted.append((block, event))
        with closing(engine):
            engine.start(0)
            self._drain()
            for time_ns, block, event in _stimuli(tasks, duration_ns):
                self._advance(time_ns)
                self._execute((block, SOURCE), partial(engine.fire, block, event, time_ns))
                self._drain()
            self._advance(duration_ns)
            self.states = {name: engine.read_state(name) for name in network.blocks}
            self.forced = list(self._force(tasks))

    def _advance(self, time_ns: int) -> None:
        engine = self.engine
        while (
            self.count < EXECUTIONS_MAX and (due_ns := engine.next_timer_ns) is not None and due_ns <= time_ns
        ):
            self._execute(None, engine.run_timer)
            self._drain()

    def _execute(self, event: _Event | None, action: Callable[[], object]) -> None:
        waiting = len(self._emitted)
        time_ns = timed(action)
        if event is None:
            event = (str(self.engine.host.origin), SOURCE)
            self._expired.add(event[0])
        self.times_ns[event].append(time_ns)
        self.count += 1
        if self.network.blocks[event[0]].type.chart is None:
            delivery = Delivery("", *event)
            emitted = islice(reversed(self._emitted), len(self._emitted) - waiting)
            sent = Counter(
                pin for block, pin in emitted if block == event[0] and self._graph.fan(delivery, pin)
            )
            if not sent <= self._graph.reaction(delivery).ways[0]:
                self.excess[event] = None

    def _drain(self) -> None:
        while self._emitted and self.count < EXECUTIONS_MAX:
            source, output = self._emitted.popleft()
            for _, block, event in self._graph.fan(Delivery("", source, SOURCE), output):
                self._fire(block, event)

    def _fire(self, block: str, event: str) -> None:
        self._execute((block, event), partial(self.engine.fire, block, event, self.engine.now_ns))
        if INNER + event in self.network.blocks[block].type.causes[event]:  # No observer sees that.
            self._emitted.append((block, INNER + event))

    def _force(self, tasks: list[Task]) -> Iterator[str]:
        for delivery in dict.fromkeys(each for task in tasks for each in task.times_ns):
            _, block, event = delivery
            is_timer = event == SOURCE and has_timers(self.network.blocks[block].type)
            was_reached = block in self._expired if is_timer else (block, event) in self.times_ns
            if not was_reached:
                with suppress(BlockError):  # It stays without a time.
                    if event == SOURCE:
                        self._expire(block)
                    else:
                        self._fire(block, event)
                    yield str(delivery)

    def _expire(self, block: str) -> None:
        timers = self.engine.timers
        for name in list(timers.by_block):
            timers.cancel_all(name)
        timers.set(block, "", self.engine.now_ns, 0)
        self._execute(None, self.engine.run_timer)


def _stimuli(tasks: list[Task], duration_ns: int) -> list[tuple[int, str, str]]:
    """Made-up outside events: each connected output of each source, once in its period."""
    stimuli = []
    for task in tasks:
        graph, source = task.chain.graph, task.chain.first
        outputs = [output for output in graph.reaction(source).ways[0] if graph.fan(source, output)]
        type = graph.block(source).type
        if type.implementation and (type.outside_input or not has_timers(type)):
            times = range(0, duration_ns + 1, max(task.period_ns or 1, duration_ns // STIMULI_MAX))
            stimuli += [(time_ns, source.block, output) for time_ns in times for output in outputs]
    return sorted(stimuli)


def _time_operations(network: Network) -> dict[Service, list[int]]:
    times: dict[Service, list[int]] = defaultdict(list)
    engine = Engine(Network())
    engine.resume(0)
    with closing(engine):
        for plan in (make_plan(Network(), network), make_plan(network, Network())):
            execution = prepare(plan)
            for name in plan.old.blocks:
                times[Service.READ].append(timed(partial(engine.read_state, name)))
                times[Service.WRITE].append(timed(partial(engine.write_state, name, engine.read_state(name))))
            for each in plan.operations:
                time_ns = timed(partial(execution.carry_out, engine, each, {}, 0))
                times[each.service].append(time_ns)
    return times


def _time_transfers(plan: Plan, old_tasks: list[Task], duration_ns: int) -> dict[Service, list[int]]:
    """On the state that the old version reaches. One that refuses that state is timed up to its refusal."""
    execution, states = prepare(plan), _Run(plan.old, old_tasks, duration_ns).states

    def transform(transfer: Transfer) -> None:
        with suppress(GuardFalse, TransferError):
            execution.transform(transfer, states, duration_ns)

    times = [timed(partial(transform, transfer)) for transfer in plan.transfers if transfer.transforms]
    return {Service.TRANSFORM: times} if times else {}
