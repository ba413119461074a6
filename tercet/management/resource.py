"""One resource of a device: its draft, the engine that runs it, and the life of its blocks."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING

from iec61499.block import BlockError, Restart
from iec61499.datatypes import DataType, is_concrete
from iec61499.engine import Engine
from iec61499.errors import NOWHERE, Place
from iec61499.library import Library
from iec61499.literals import format_literal
from iec61499.network import Network
from iec61499.runtime.links import replace_member
from reconfiguration.startup import is_restart
from sifbs.communication import ReplicationGroup
from sifbs.modbus.blocks import is_modbus_block
from tercet.management.draft import Draft, End, read_literal, refusing
from tercet.management.host import ResourceHost
from tercet.management.modbus import is_setup, require_setups
from tercet.management.patch import patch, remove_blocks
from tercet.management.protocol import ReadOnly, Refusal
from tercet.management.watches import Located, Watches

if TYPE_CHECKING:
    from tercet.management.hand_wired import HandWiredReplica


class State(Enum):
    IDLE = "idle"
    RUNNING = "running"
    STOPPED = "stopped"
    KILLED = "killed"


TRANSITIONS = {
    (State.IDLE, "START"): State.RUNNING,
    (State.STOPPED, "START"): State.RUNNING,
    (State.RUNNING, "STOP"): State.STOPPED,
    (State.RUNNING, "KILL"): State.KILLED,
    (State.STOPPED, "KILL"): State.KILLED,
    (State.IDLE, "KILL"): State.KILLED,
    (State.KILLED, "KILL"): State.KILLED,
    (State.STOPPED, "RESET"): State.IDLE,
    (State.KILLED, "RESET"): State.IDLE,
}
"""Of a resource and of a block alike. The IDE kills whatever it replaces, so KILL always succeeds."""

Ends = tuple[str, str]


class Resource:
    """Methods that serve a request raise Refusal, and have then changed nothing."""

    def __init__(self, name: str, type: str, library: Library, host: ResourceHost, counts_all: bool) -> None:
        self.name = name
        self.type = type
        self.state = State.IDLE
        self.draft = Draft(library)
        self.engine = Engine(Network(), host, events_max=host.events_max)
        self.replica: HandWiredReplica | None = None
        """Runs the blocks in place of `engine`, if they declare replication groups."""
        self._host = host
        self._watches = Watches(counts_all, self._is_generic)
        self._states: dict[str, State] = {}
        self._built: set[str] = set()
        self._is_stale = False
        self._unbuildable: Refusal | None = None
        self.create_block("START", "E_RESTART", NOWHERE)

    # Chains.

    @property
    def now_ns(self) -> int:
        """The clock's time, but never past a timer that has yet to run."""
        due_ns, now_ns = self.engine.next_timer_ns, self._host.now_ns()
        return max(self.engine.now_ns, now_ns if due_ns is None else min(due_ns, now_ns))

    def run(self, chain: Callable[[], object]) -> None:
        """A fault leaves a chain half run, so nothing of the resource runs after it."""
        try:
            chain()
        except BlockError as fault:
            remedy = "; or raise --events-max" * ("watchdog stopped a chain" in fault.message)
            self._host.log("fault", f"{fault}{remedy}. The resource is killed: reset it, or deploy it again")
            self.command("KILL")

    # Structure.

    def create_block(self, name: str, type: str, place: Place) -> None:
        self._require_changeable()
        self.draft.create(name, type, place)
        self._states[name] = State.IDLE
        self._touch()

    def delete_block(self, name: str) -> None:
        self._require_changeable()
        name = self.draft.block(name)
        if self._states[name] is State.RUNNING:
            raise Refusal("INVALID_STATE", f"{name} is running; stop it first")
        self._watches.forget(self.draft.blocks[name].parts)
        self._unbuild([name])
        for _, target in self.draft.delete(name):
            self._keep_type(target)
        del self._states[name]

    def rewire(self, removed: Ends | None, added: Ends | None, place: Place) -> None:
        """Delete a connection, create one, or both at once."""
        self._require_changeable()
        old, new = ([self.draft.end(text) for text in ends or ()] for ends in (removed, added))

        def edit() -> None:
            if old:
                self.draft.disconnect(*old)
                self._keep_type(old[1])
            if new:
                self.draft.connect(new[0], new[1], place)

        self._change(old + new, edit, at_once=bool(old))

    # Values.

    @property
    def watches(self) -> Watches:
        if self.replica is not None:
            self._watches.follow(self.replica.engine, self.replica.prefix)
        else:
            with suppress(Refusal):  # What was built before can still be watched.
                self._build()
            self._watches.follow(self.engine)
        return self._watches

    def locate(self, text: str) -> Located:
        try:
            return self.watches.locate(text)
        except Refusal:
            if self._unbuildable and self.draft.end(text):
                raise self._unbuildable from None
            raise

    def write(self, text: str, literal: str) -> None:
        """Set an input's parameter, or the present value of an output or a variable."""
        self._require_changeable()
        end = None
        with suppress(Refusal):
            end = self.draft.end(text)
        if end is None or not end.is_input:
            found, type = self._variable(text)
            value = read_literal(literal, type, text, self.draft.library)
            value = replace_member(self.engine.read_pin(found.block, found.pin), found.positions, value)
            if not self.engine.is_forced(found.block, found.pin):
                self.engine.write_state(found.block, {"variables": {found.pin: value}})
            return
        if end.members:
            end, literal = end.whole, self.draft.with_member(end, literal)
        if end.block in self._built and is_setup(self.engine, end.block, end.pin):
            self._change([end], partial(self.draft.set_parameter, end, literal))
            if self.engine.is_running(end.block):
                self.run(partial(self._reopen, end.block))
        elif end.block in self._built and self._keeps_its_type(end, literal):
            self.engine.set_parameter(end.block, end.pin, self.draft.set_parameter(end, literal))
        else:
            self._change([end], partial(self.draft.set_parameter, end, literal))

    def force(self, text: str, literal: str | None) -> None:
        """With no literal, release the pin."""
        self._require_changeable()
        found, type = self._variable(text)
        if found.positions:
            raise Refusal("INVALID_OPERATION", f"{text} is a member; force the whole of {found.pin}")
        if is_setup(self.engine, found.block, found.pin):
            raise Refusal("INVALID_OPERATION", f"{text} is read when the block starts; write it instead")
        if literal is None:
            self._watches.release(found)
        else:
            self._watches.force(found, read_literal(literal, type, text, self.draft.library))

    def trigger(self, text: str) -> None:
        self._require_changeable()
        found = self.event(text)

        def fire() -> None:
            if self.state is State.RUNNING and found.block in self._built:
                self.engine.fire(found.block, found.pin, self.engine.now_ns)

        self._host.post_first(fire)

    def event(self, text: str) -> Located:
        if (found := self.locate(text)).type is not None:
            raise Refusal("NO_SUCH_OBJECT", f"{text} is not an event")
        return found

    # Life.

    def prepare(self, blocks: Iterable[str] | None = None) -> None:
        """Refuse now what would keep these blocks, or all, from starting."""
        self._build()
        require_setups(self.engine.network, set(self._members(blocks or self._states)))

    def command(self, action: str) -> None:
        """START, STOP, KILL or RESET the resource, and with it each block whose state allows that."""
        before, after = self.state, _following(self.state, action, f"resource {self.name}")
        blocks = [name for name, state in self._states.items() if (state, action) in TRANSITIONS]
        if action == "START":
            self.prepare()
            if any(b.type.name == ReplicationGroup.type_name for b in self.engine.network.blocks.values()):
                self._replicate()
                self.state = after
                return
        elif self.replica is not None:
            self.replica.close()
            self.replica = None
        elif action == "STOP":
            self.run(partial(self.engine.restart, "STOP", self.now_ns))
            if self.state is not before:
                return
        self.state = after
        self.run(partial(self._apply, action, blocks))
        if self.state is State.RUNNING:
            self.run(partial(self.engine.resume, self.now_ns))
            self.engine.fusion.refresh()
            kind: Restart = "COLD" if before is State.IDLE else "WARM"
            self._host.post_first(lambda: self.engine.restart(kind, self.engine.now_ns))

    def command_block(self, action: str, name: str) -> None:
        self._require_changeable()
        name = self.draft.block(name)
        before = self._states[name]
        _following(before, action, name)
        if action == "START":
            self.prepare([name])
        self.run(partial(self._apply, action, [name]))
        for member in self._members([name]) if action == "START" else ():
            if is_restart(self.engine.instance(member)):
                self.trigger(f"{member}.{'COLD' if before is State.IDLE else 'WARM'}")

    def _apply(self, action: str, blocks: Sequence[str]) -> None:
        engine = self.engine
        self._states |= {name: TRANSITIONS.get((self._states[name], action), State.KILLED) for name in blocks}
        if action == "RESET":
            self._unbuild(blocks)
        for member in self._members(blocks):
            if action == "START":
                engine.start_block(member)
            elif engine.is_running(member):
                engine.stop_block(member, keep=False)
            # A stop cancels the timers that a Modbus block sets as it opens, so it has to open again.
            if action == "KILL" or (action == "STOP" and is_modbus_block(engine.instance(member))):
                try:
                    engine.close_block(member)
                except BlockError as fault:
                    self._host.report(member, f"it failed to close: {fault.message}")

    def _reopen(self, block: str) -> None:
        self.engine.stop_block(block, keep=False)
        self.engine.close_block(block)
        self.engine.start_block(block, self.now_ns)

    def _replicate(self) -> None:
        from tercet.management.hand_wired import HandWiredReplica

        if forced := self._watches.forced:
            raise Refusal(
                "INVALID_STATE", f"{forced[0]} is forced, which would split the replicas; release it"
            )
        if State.RUNNING in self._states.values():
            raise Refusal("INVALID_STATE", "a replica starts as a whole; stop the blocks that are running")
        with refusing("BAD_PARAMS"):
            self.replica = HandWiredReplica(self.engine.network, self._host)
        # Its blocks come and go with each repair, so an earlier count would not be the whole.
        self._watches.counts_all = False

    # From the draft to the engine.

    def _change(self, ends: Sequence[End], edit: Callable[[], object], at_once: bool = False) -> None:
        """Edit the draft. The wiring of an idle block may be unfinished, so its types need not add up yet."""
        is_unfinished = any(self._states[end.owner] is State.IDLE for end in ends)
        before = self.draft.copy() if at_once or not is_unfinished else self.draft
        try:
            edit()
            self._touch()
            if not is_unfinished:
                self._build()
        except Refusal:
            self.draft, self._unbuildable = before, None
            raise
        if at_once and self.state is not State.IDLE:
            with suppress(Refusal):
                self._build()

    def _touch(self) -> None:
        self._is_stale, self._unbuildable = True, None

    def _build(self) -> None:
        if self._unbuildable:
            raise self._unbuildable.with_traceback(None)
        if not self._is_stale:
            return
        try:
            network = self.draft.elaborate()
            started = (name for name, state in self._states.items() if state is not State.IDLE)
            require_setups(network, set(self._members(started)))
            fresh = set(patch(self.engine, network))
        except (Refusal, BlockError) as error:
            reason = error.reason if isinstance(error, Refusal) else "INVALID_OPERATION"
            self._unbuildable = Refusal(reason, str(error))
            raise self._unbuildable from None
        self._built, self._is_stale = set(network.blocks), False
        self._watches.follow(self.engine)
        running = [name for name, state in self._states.items() if state is State.RUNNING]
        for member in self._members(running):
            if member in fresh and self.state is not State.KILLED:
                self.run(partial(self.engine.start_block, member))

    def _unbuild(self, blocks: Sequence[str]) -> None:
        members = self._members(blocks)
        remove_blocks(self.engine, members)
        self._built.difference_update(members)
        self._touch()

    def _members(self, blocks: Iterable[str]) -> list[str]:
        return [part for name in blocks for part in self.draft.blocks[name].parts if part in self._built]

    def _keep_type(self, end: End) -> None:
        """An input that loses its source keeps its value, so a generic one must keep its type."""
        is_live = end.block in self._built and self._states[end.owner] is not State.IDLE
        if is_live and end.kind == "data" and not is_concrete(end.type):
            type = self.engine.instance(end.block).type.interface.input[end.pin].type
            with suppress(Refusal):
                self.draft.set_parameter(
                    end, format_literal(type, self.engine.read_pin(end.block, end.pin), True)
                )

    def _is_generic(self, text: str) -> bool:
        with suppress(Refusal):
            end = self.draft.end((self.replica.prefix if self.replica else "") + text)
            return end.kind == "data" and not is_concrete(end.type)
        return False

    def _keeps_its_type(self, end: End, literal: str) -> bool:
        """Whether a new parameter leaves every type as it is, so that nothing has to be checked again."""
        if is_concrete(end.type):
            return True
        present = self.engine.instance(end.block).type.interface.input[end.pin].type
        texts = (self.draft.parameter(end), literal)
        return not self._is_stale and all(self.draft.parameter_type(end, text) == present for text in texts)

    def _variable(self, text: str) -> tuple[Located, DataType]:
        found = self.locate(text)
        if found.type is None:
            raise Refusal("NO_SUCH_OBJECT", f"{text} is an event, which has no value; trigger it with $e")
        return found, found.type

    def _require_changeable(self) -> None:
        if self.replica is not None:
            raise ReadOnly("stop the resource first")


def _following(state: State, action: str, subject: str) -> State:
    if (state, action) not in TRANSITIONS:
        raise Refusal("INVALID_STATE", f"{subject} is {state.value}, so {action} is not possible")
    return TRANSITIONS[state, action]
