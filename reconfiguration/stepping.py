"""Carries a plan out step by step, as the paper does: the application runs on between the steps."""

from collections.abc import Iterator, Mapping
from typing import Any

from iec61499.engine import Engine
from iec61499.runtime.state import TIMER_EVENT
from reconfiguration.execution import NO_STATES, Execution
from reconfiguration.expressions import State
from reconfiguration.operations import Operation, Service
from reconfiguration.transfer import GuardFalse


def steps(
    execution: Execution, engine: Engine, imported_states: Mapping[str, State] = NO_STATES
) -> Iterator[tuple[Operation, ...]]:
    """Carry the plan out step by step. The caller may run chains each time this yields what it did.

    A plan that depends on the blocks' state, through a guard or a transformation, takes its first step
    only in a state that suits it, and makes all its STOPs in that step, so that this state stays. Until
    then it yields nothing done. Errors are those of `stage`, and leave the old network running.
    """
    plan = execution.plan
    deadline_ns = engine.now_ns + plan.time_limit_ns
    while True:
        try:
            execution.stage(engine, imported_states)
            break
        except GuardFalse:
            if engine.now_ns >= deadline_ns:
                raise
            yield ()
    handover = _Handover(execution, engine, imported_states)
    stops: tuple[Operation, ...] = ()
    if plan.guards or any(transfer.may_refuse for transfer in plan.transfers):
        stops = tuple(operation for operation in plan.operations if operation.service is Service.STOP)
        for operation in stops:
            handover.step(operation)
        yield stops
    for operation in plan.operations:
        if not (stops and operation.service is Service.STOP):
            handover.step(operation)
            yield (operation,)
    execution.start_up(engine, engine.now_ns)


class _Handover:
    """One step-by-step run. It passes the events that a stopped block has kept on to its successor."""

    def __init__(self, execution: Execution, engine: Engine, imported_states: Mapping[str, State]) -> None:
        self._execution, self._plan = execution, execution.plan
        self._engine, self._imported_states = engine, imported_states
        self._old: dict[str, State] = {}
        self._new: dict[str, State] = {}
        self._last_kept: dict[str, list[Any]] = {}

    def step(self, operation: Operation) -> None:
        execution, engine, name = self._execution, self._engine, operation.blocks[0]
        match operation.service:
            case Service.READ:
                self._old[name] = execution.read(engine, name, self._imported_states)
            case Service.TRANSFORM | Service.WRITE if name not in self._new:
                self._new |= execution.transform(execution.transfers[name], self._old, engine.now_ns)
            case Service.DELETE_FB if name in self._plan.new.blocks:
                return  # it goes with CREATE FB, so that an outside event always finds a block of that name
            case Service.DELETE_FB:
                self._delete(name)
                return
            case Service.CREATE_FB if name in self._plan.old.blocks:
                self._delete(name)
            case Service.START:
                for member in operation.blocks:
                    self._inherit(member)
        if operation.service is Service.WRITE and name in self._plan.in_place:
            self._new[name] = {**self._new[name], "kept": self._kept(name)}
        execution.carry_out(engine, operation, self._new, engine.now_ns)

    def _delete(self, name: str) -> None:
        self._last_kept[name] = self._kept(name)
        deletion = Operation(Service.DELETE_FB, (name,))
        self._execution.carry_out(self._engine, deletion, {}, self._engine.now_ns)

    def _kept(self, name: str) -> list[Any]:
        """An old block's kept events. A timer that expired after READ is left out: WRITE sets it again."""
        read = len(self._old[name]["kept"]) if name in self._old else 0
        kept = self._engine.read_state(name)["kept"]
        return [*kept[:read], *(entry for entry in kept[read:] if entry[0] != TIMER_EVENT)]

    def _inherit(self, name: str) -> None:
        before = self._plan.predecessors.get(name)
        if before is None or name in self._plan.in_place or before not in self._plan.old.blocks:
            return
        kept = self._last_kept[before] if before in self._last_kept else self._kept(before)
        transfer = self._execution.transfers.get(name)
        carry = transfer.carries[name] if transfer else None
        interface = self._plan.new.blocks[name].type.interface
        copies = carry.copies if carry else {}
        events = {**interface.event_input, **interface.event_output}
        inherited = []
        for event, data in kept:
            if event == TIMER_EVENT and carry and carry.keeps_timers:
                inherited.append((event, data))
            elif event in events:
                pins = [pin for pin in events[event].with_ if pin in copies and copies[pin].source in data]
                inherited.append((event, {pin: copies[pin].of(data) for pin in pins}))
            elif event != TIMER_EVENT:
                self._engine.host.report(
                    name, f"{event} arrived for its old version, and it has no such event"
                )
        if inherited:
            self._engine.write_state(name, {"kept": (*inherited, *self._engine.read_state(name)["kept"])})
