"""Carries a plan out on an engine, all at once between two chains."""

from collections.abc import Mapping
from types import MappingProxyType

from iec61499.block import BlockError
from iec61499.engine import Engine, ServiceError
from iec61499.errors import ModelError, Problem
from iec61499.fusion.program import program_of
from iec61499.network import Network
from reconfiguration.expressions import ExpressionFault, State
from reconfiguration.operations import Operation, Service
from reconfiguration.plan import Plan
from reconfiguration.transfer import GuardFalse, Transfer, TransferError

__all__ = ["Execution", "GuardFalse", "TransferError", "at_once", "prepare"]

NO_STATES: Mapping[str, State] = MappingProxyType({})


def prepare(plan: Plan) -> "Execution":
    """Do the slow part of an update. Touches no running engine. Raises ModelError."""
    try:
        return Execution(plan)
    except BlockError as error:
        raise ModelError(Problem(str(error), plan.new.blocks[error.block].place)) from None


def at_once(plan: Plan) -> list[Operation]:
    """What is left of the operations when no event can arrive, and the states are already staged."""
    left = []
    for operation in plan.operations:
        if operation.service in (Service.STOP, Service.START):
            left += [Operation(operation.service, (n,)) for n in operation.blocks if n not in plan.in_place]
        elif operation.service not in (Service.READ, Service.TRANSFORM):
            left.append(operation)
    # Old service blocks release their sockets before any new one opens.
    return sorted(left, key=lambda operation: operation.service is Service.START)


class Execution:
    """A prepared plan.

    All that can go wrong is tried first, on a scratch engine that holds the blocks which the plan creates or
    writes. That engine is never started, so it opens nothing.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.transfers = {name: transfer for transfer in plan.transfers for name in transfer.carries}
        blocks = {name: block for name, block in plan.new.blocks.items() if name not in plan.in_place}
        blocks |= {name: transfer.carries[name].target for name, transfer in self.transfers.items()}
        self._scratch = Engine(Network(blocks))
        self._initial = {name: self._scratch.read_state(name) for name in self.transfers}
        self._program = program_of(plan.new, plan.old)
        self._reads = sorted(plan.reads)
        self._staged: Mapping[str, State] | None = None
        self._at_once = at_once(plan)

        starting = plan.fresh | {block for block, _ in plan.starts}
        fan_sizes: dict[tuple[str, str], int] = {}
        self._cut = []
        for c in plan.new.events if plan.starts else ():
            position = fan_sizes.get((c.source, c.source_pin), 0)
            fan_sizes[c.source, c.source_pin] = position + 1
            if c.source in starting and not (c.source in plan.fresh and c.target in plan.fresh):
                self._cut.append((c, position))

    def stage(self, engine: Engine, imported_states: Mapping[str, State] = NO_STATES) -> None:
        """Check the guards, and work out the new states. Changes nothing in `engine`.

        Raises GuardFalse if the update has to wait, and TransferError if it cannot be made.
        """
        self._staged = None
        old = {name: self.read(engine, name, imported_states) for name in self._reads}
        for guard in self.plan.guards:
            try:
                holds = guard.evaluate(old, engine.now_ns)
            except ExpressionFault as fault:
                raise TransferError(f"a guard failed in {fault}") from None
            if not holds:
                raise GuardFalse(f"the guard `{guard.text}` is false")
        staged: dict[str, State] = {}
        for transfer in self.plan.transfers:
            staged |= self.transform(transfer, old, engine.now_ns)
        self._staged = staged

    def commit(self, engine: Engine, time_ns: int) -> None:
        """Switch to the new network. No chain may have run since `stage` succeeded.

        The switch always completes. A BlockError is a new block's own fault in `open` or in its start-up.
        """
        if self._staged is None:
            raise RuntimeError("an update is staged before it is committed")
        staged, self._staged = self._staged, None
        engine.now_ns = time_ns
        faults = []
        for operation in self._at_once:
            try:
                self.carry_out(engine, operation, staged, time_ns)
            except BlockError as fault:
                faults.append(fault)
        try:
            if faults:
                raise faults[0]
            self.start_up(engine, time_ns)
        finally:
            engine.fusion.install(self._program)

    def read(self, engine: Engine, name: str, imported_states: Mapping[str, State]) -> State:
        """An old block's state, from this device or from another."""
        if name in self.plan.old.blocks:
            return engine.read_state(name)
        if name not in imported_states:
            raise TransferError(f"the state of {name}, which lives on another device, has not arrived")
        return imported_states[name]

    def transform(self, transfer: Transfer, old: Mapping[str, State], now_ns: int) -> dict[str, State]:
        """Run a transfer, and check that its targets can have the states it gives."""
        new = transfer.run(old, self._initial, now_ns)
        for name, state in new.items():
            try:
                self._scratch.write_state(name, state)
            except ServiceError as error:
                raise TransferError(f"{transfer} gives {name} a state that it cannot have: {error}") from None
        return new

    def carry_out(
        self, engine: Engine, operation: Operation, states: Mapping[str, State], time_ns: int
    ) -> None:
        """Call the engine's service for one operation. `states` holds what a WRITE writes."""
        name, connection = operation.blocks[0], operation.connection
        match operation.service:
            case Service.STOP:
                for member in operation.blocks:
                    engine.stop_block(member)
            case Service.START:
                for member in operation.blocks:
                    engine.start_block(member, time_ns)
            case Service.CREATE_FB:
                engine.create_block(self.plan.new.blocks[name])
            case Service.DELETE_FB:
                try:
                    engine.delete_block(name)
                except BlockError as fault:
                    engine.host.report(name, f"it was deleted, but failed to close: {fault.message}")
            case Service.CREATE_CON if connection and operation.position is None:
                engine.connect_data(connection)
            case Service.CREATE_CON if connection:
                engine.connect_event(connection, operation.position)
            case Service.DELETE_CON if connection and operation.position is None:
                engine.disconnect_data(connection)
            case Service.DELETE_CON if connection:
                engine.disconnect_event(connection)
            case Service.WRITE:
                before, after = engine.instance(name).parameters, self.plan.new.blocks[name].parameters
                for pin in {**before, **after}:
                    if before.get(pin) != after.get(pin):
                        engine.set_parameter(name, pin, after.get(pin))
                engine.write_state(name, states[name])

    def start_up(self, engine: Engine, time_ns: int) -> None:
        """Send the start-up events, with the ways out to the old blocks cut."""
        for connection, _ in self._cut:
            engine.disconnect_event(connection)
        try:
            for block, event in self.plan.starts:
                engine.fire(block, event, time_ns)
        finally:
            for connection, position in self._cut:
                engine.connect_event(connection, position)
