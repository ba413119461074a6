"""Runs a network, one chain at a time, on a time that its driver supplies.

Within a chain there is one FIFO. An output event latches its WITH outputs and queues its connections in
order; an input event samples its WITH inputs when it leaves the queue. Nothing is dropped. The engine reads
no clock and its watchdog counts events, so the same calls always give the same state.

Whatever a block asks of the engine in mid-chain joins the running chain.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from iec61499.block import Block, BlockError, Restart, ServiceBlock
from iec61499.collector import collector_paused
from iec61499.datatypes import Value
from iec61499.fusion.program import program_of
from iec61499.host import Host
from iec61499.network import INNER, Instance, Network
from iec61499.runtime import chains, faults, probes, state
from iec61499.runtime.layout import Handler, Port
from iec61499.runtime.state import TIMER_EVENT, Snapshot
from iec61499.runtime.timers import Timers
from iec61499.runtime.wiring import Node, ServiceError, Wiring

__all__ = ["BlockError", "Engine", "Observer", "ServiceError", "Snapshot", "require_runnable"]

Observer: TypeAlias = Callable[[int, str, str, dict[str, Value]], object]
"""Called with the time, the block, the output event and its WITH data."""

EVENTS_MAX = 1_000_000
TRANSITIONS_MAX = 100_000
KEPT_EVENTS_MAX = 100_000


def require_runnable(network: Network) -> None:
    """Raise ModelError, showing the class to write, if a service block has only an interface."""
    faults.require_implementations(network.blocks.values())


class Engine(Wiring):
    """`events_max` limits the events of one chain, and `transitions_max` the ECC steps for one event.

    An engine that is not `fused` takes every event through the queue. It is slower, and otherwise the same.
    """

    @collector_paused()
    def __init__(
        self, network: Network, host: Host | None = None, *, events_max: int = EVENTS_MAX, fused: bool = True
    ) -> None:
        super().__init__()
        require_runnable(network)
        self.host = Host() if host is None else host
        self.now_ns = 0
        self.tag: Any = None
        self.observer: Observer | None = None
        self.events_max = events_max
        self.transitions_max = TRANSITIONS_MAX
        self.timers = Timers()
        self._in_chain = False
        self._started = False
        self._roster: state.Roster | None = None
        self._instant = (0, 0)  # the time of the latest timer, and how many have run at it
        for instance in network.blocks.values():
            self._add(instance)
        for connection in network.events:
            self.connect_event(connection)
        for connection in network.data:
            self.connect_data(connection)
        self._network = network
        if fused:
            self.fusion.enabled = True
            self.fusion.install(program_of(network))

    # Starting and ending.

    def start(self, time_ns: int = 0) -> None:
        """Open the service blocks, and start cold."""
        self.resume(time_ns)
        for node in self._nodes.values():
            if node.instance.type.awaiting_inputs:
                for message in faults.unreached_parameters(node):
                    node.block.report(message)
        self.restart("COLD", time_ns)

    def resume(self, time_ns: int) -> None:
        """Open the service blocks, and go on from the present state."""
        self.now_ns = time_ns
        self._started = True
        for node in list(self._nodes.values()):
            if node.running:
                self._open(node)
        self._run()  # what the blocks emitted as they opened

    def restart(self, kind: Restart, time_ns: int) -> None:
        """Tell the running blocks of a cold start, a warm start or a stop."""
        self.now_ns = time_ns
        for node in list(self._nodes.values()):
            if node.running and type(node.block).on_restart is not Block.on_restart:
                self._chain(node, partial(_restart, kind))

    def close(self) -> None:
        """Close every service block, even if one of them fails to."""
        self._started = False
        errors = []
        for node in reversed(self._nodes.values()):
            try:
                self._close(node)
            except BlockError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    # Chains.

    def fire(self, block: str, event: str, time_ns: int, data: Mapping[str, Value] | None = None) -> None:
        """Run the chain of an input or output event. Pins named in `data` take those values."""
        node = self._node(block)
        if event not in node.layout.handlers and event not in node.layout.emitters:
            node.find("event", {**node.layout.handlers, **node.layout.emitters}, event)
        values = {pin: node.checked(pin, value) for pin, value in data.items()} if data else {}
        self.now_ns = time_ns
        self._chain(node, partial(self._deliver, node, event, values))

    def injector(self, block: str, event: str) -> Callable[[int, Sequence[Value]], None]:
        """Return a fast function of a time and WITH values that runs the chain of an output event."""
        node = self._node(block)
        send = node.find("event output", node.layout.senders, event)
        pins = node.instance.type.interface.event_output[event].with_
        source, queue = node.block, self._queue

        def inject(time_ns: int, values: Sequence[Value]) -> None:
            self.now_ns = time_ns
            if self._in_chain or not node.running or self.observer is not None:
                self._chain(node, partial(self._deliver, node, event, dict(zip(pins, values, strict=True))))
                return
            try:
                send(source, values)
            except Exception as error:
                queue.clear()
                raise faults.blame(source, error) from error
            self._run()

        return inject

    def run_posted(self, callback: Callable[[], object], time_ns: int) -> None:
        """Run what was given to `Host.post`, and the chain of whatever it emits."""
        self.now_ns = time_ns
        try:
            callback()
        except _ObserverError as failure:
            self._queue.clear()
            raise failure.error from None
        except BaseException:
            self._queue.clear()
            raise
        self._run()

    @property
    def next_timer_ns(self) -> int | None:
        return self.timers.next_ns

    def run_timer(self) -> None:
        """Run the chain of the earliest timer, at the time for which it was set."""
        due_ns = self.timers.next_ns
        if due_ns is None:
            return
        block, name = self.timers.expire(due_ns)
        self.host.origin = block
        count = self._instant[1] + 1 if self._instant[0] == due_ns else 1
        self._instant = (due_ns, count)
        if count > self.events_max:
            raise BlockError(
                block,
                f"the watchdog stopped more than {self.events_max:,} timers that let no time pass; "
                "give the timer a delay above zero",
            )
        self.now_ns = due_ns
        node = self._nodes[block]
        if self._in_chain or not node.running:
            self._chain(node, partial(self._deliver, node, TIMER_EVENT, {"timer": name}))
        else:
            self._chain(node, partial(_expire, name))

    def advance(self, time_ns: int) -> None:
        """Run every timer that is due at or before a time."""
        while (due_ns := self.timers.next_ns) is not None and due_ns <= time_ns:
            self.run_timer()
        self.now_ns = max(self.now_ns, time_ns)

    # For blocks.

    def accept(self, source: Block, event: str, values: Sequence[Value]) -> None:
        """Run the chain of an event that a service block posted, on its successor if it was replaced."""
        self.host.origin = source.name
        node = self._nodes.get(source.name)
        output = source.interface.event_output.get(event)
        if output is None or len(values) != len(output.with_):
            raise BlockError(source.name, f"it has no output event {event} with {len(values)} values to post")
        if node is None or node.block.interface.event_output.get(event) != output:
            self.host.report(source.name, f"{event} arrived after the block was deleted")
            return
        self._chain(node, partial(self._deliver, node, event, dict(zip(output.with_, values, strict=True))))

    def queue_unconnected(self, event_type: str) -> int:
        """Queue every unconnected input event of a type, in the order of the blocks' names."""
        before = len(self._queue)
        for _, node in sorted(self._nodes.items()):
            connected = {event for _, _, event in node.events_in}
            for event in node.instance.type.interface.event_inputs:
                if event.type.upper() == event_type.upper() and event.name not in connected:
                    self._queue.append(self._port(node, event.name))
        return len(self._queue) - before

    def observe(self, block: Block, event: str) -> None:
        """Show an output event to the observer. Generated code calls this when there is one."""
        if self.observer is not None and not event.startswith(INNER):
            data = {pin: block[pin] for pin in block.interface.event_output[event].with_}
            try:
                self.observer(self.now_ns, block.name, event, data)
            except Exception as error:
                raise _ObserverError(error) from None

    def tap(self, block: str, event: str, callback: Callable[[], object] | None) -> None:
        """Call `callback` whenever a running block takes or emits the event; None ends that at once."""
        node = self._node(block)
        node.find("event", {**node.layout.handlers, **node.layout.emitters}, event)
        node.taps.pop(event, None)
        if callback is not None:
            node.taps[event] = callback
        if slot := node.layout.targets.get(event):
            targets = getattr(node.block, slot)[:]
            if callback is not None:
                targets = probes.TappedTargets(targets)
                targets.tap = callback
            setattr(node.block, slot, targets)
        self._set_running(node, node.running, node.keeps)
        self.fusion.review(block)

    # State.

    def snapshot(self) -> Snapshot:
        """The whole state. Engines that will behave alike give equal snapshots, whatever their history."""
        self.fusion.lagging.catch_up()
        return self._sorted().snapshot(self.timers)

    @collector_paused()
    def restore(self, snapshot: Sequence[Any]) -> None:
        for name in self._nodes:
            self.fusion.unbind(name)
        stopped = self._sorted().restore(snapshot, self.timers)
        for name, node in self._nodes.items():
            if name in stopped or not node.running:
                self._set_running(node, name not in stopped, stopped.get(name, True))
        if self._started:
            self.resume(self.now_ns)

    def read_state(self, name: str) -> dict[str, Any]:
        """A block's `ecc` state, `variables`, `latched` outputs, pending `timers` and `kept` events."""
        self.fusion.lagging.catch_up([name])
        return state.read(self._node(name), self.timers)

    def write_state(self, name: str, parts: Mapping[str, Any]) -> None:
        """Write any part of what `read_state` returns."""
        change = state.check(self._node(name), parts)
        self.fusion.unbind(name)
        change.apply(self.timers)

    # The life of a block.

    def create_block(self, instance: Instance, keep: bool = True) -> None:
        """Add a block. It is stopped, and until it is started keeps the events that reach it, or not."""
        if instance.name in self._nodes:
            raise ServiceError("INVALID_STATE", f"there is a block {instance.name} already")
        faults.require_implementations([instance])
        node = self._add(instance)
        node.running, node.keeps = False, keep

    def delete_block(self, name: str) -> None:
        """Remove a stopped block, with its connections and timers."""
        node = self._node(name)
        if node.running:
            raise ServiceError("INVALID_STATE", f"{name} is running; stop it first")
        self._remove(node)
        self.timers.cancel_all(name)
        self._roster = None
        self._close(node)

    def close_block(self, name: str) -> None:
        """Have a stopped service block release what it has acquired."""
        self._close(self._node(name))

    def is_running(self, name: str) -> bool:
        return self._node(name).running

    def stop_block(self, name: str, keep: bool = True) -> None:
        """Stop a block. It keeps its events, each with its data, or else loses them and its timers."""
        node = self._node(name)
        if not node.running:
            raise ServiceError("INVALID_STATE", f"{name} is not running")
        self._set_running(node, False, keep)
        if not keep:
            self.timers.cancel_all(name)

    def start_block(self, name: str, time_ns: int | None = None) -> None:
        """Start a block, and run the events that it kept, in order."""
        node = self._node(name)
        if node.running:
            raise ServiceError("INVALID_STATE", f"{name} is running already")
        if time_ns is not None:
            self.now_ns = time_ns
        if self._started:
            self._open(node)
        self._set_running(node, True, True)
        self._run()
        kept, node.kept = node.kept, []
        for event, data in kept:
            self._chain(node, partial(self._deliver, node, event, data))

    def _add(self, instance: Instance) -> Node:
        implementation = instance.type.implementation
        assert implementation is not None
        block = implementation.__new__(implementation)
        block.name, block.engine, block._queue = instance.name, self, self._queue
        node = Node(instance, block)
        node.layout.initialise(block)
        for pin, value in instance.parameters.items():
            if pin in instance.type.awaiting_inputs:
                setattr(block, node.layout.sources[pin], node.parameter_latch(pin))
            else:
                node.write(pin, value)
        if implementation.__init__ is not object.__init__:
            _call(block, implementation.__init__)
        self._nodes[instance.name] = node
        self._network = self._roster = None
        return node

    def _open(self, node: Node) -> None:
        if isinstance(node.block, ServiceBlock) and not node.opened:
            node.opened = True
            _call(node.block, type(node.block).open)

    def _close(self, node: Node) -> None:
        if isinstance(node.block, ServiceBlock) and node.opened:
            node.opened = False
            _call(node.block, type(node.block).close)

    def _sorted(self) -> state.Roster:
        if self._roster is None:
            self._roster = state.Roster(self._nodes)
        return self._roster

    def _set_running(self, node: Node, running: bool, keeps: bool) -> None:
        if running != node.running:
            self.fusion.review(node.instance.name)
        node.running, node.keeps = running, keeps
        for event, port in node.ports.items():
            if running and event not in node.taps:
                port.handler = node.layout.handlers[event]
            else:
                self._divert(node, event)

    def _divert(self, node: Node, event: str) -> None:
        node.ports[event].handler = partial(self._deliver, node, event, {})

    # Execution.

    def _deliver(self, node: Node, event: str, data: Mapping[str, Value], block: Block) -> None:
        """Deliver an event that brings its own data."""
        layout = node.layout
        if not node.running:
            if node.keeps:
                _keep(node, event, data)
        elif event == TIMER_EVENT:
            _expire(data["timer"], block)
        elif event in layout.handlers:
            if event in node.taps:
                node.taps[event]()
            sources = {
                slot: getattr(block, slot) for pin in data if (slot := layout.sources.get(pin)) is not None
            }
            try:
                for slot in sources:
                    setattr(block, slot, None)
                for pin, value in data.items():
                    node.write(pin, value)
                layout.handlers[event](block)
            finally:
                for slot, source in sources.items():
                    setattr(block, slot, source)
        else:
            for pin, value in data.items():
                node.write(pin, node.checked(pin, value))
            layout.emitters[event](block)

    def _chain(self, node: Node, first: Handler) -> None:
        self._queue.append(Port(node.block, first))
        self._run()

    def _run(self) -> None:
        queue, fusion = self._queue, self.fusion
        if self._in_chain or not queue:
            return
        self._in_chain = True
        collects = gc.isenabled()
        try:
            if collects:
                gc.disable()  # a collection that falls due waits for the end of the chain
            deliveries = chains.run(self, queue)
        except _ObserverError as failure:
            raise failure.error from None
        finally:
            queue.clear()
            self._in_chain = fusion.is_running = False
            if collects:
                gc.enable()
        if fusion.is_outdated:
            fusion.count(deliveries)


class _ObserverError(BaseException):
    """Carries the observer's exception, such as a closed pipe, past the block that is not to blame."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def _expire(name: str, block: Block) -> None:
    block.on_timer(name)
    block._layout.settle(block)


def _restart(kind: Restart, block: Block) -> None:
    block.on_restart(kind)
    block._layout.settle(block)


def _call(block: Block, method: Callable[[Any], object]) -> None:
    try:
        method(block)
        block._layout.settle(block)
    except Exception as error:
        raise faults.blame(block, error) from error


def _keep(node: Node, event: str, data: Mapping[str, Value]) -> None:
    if len(node.kept) >= KEPT_EVENTS_MAX:
        raise faults.Halt(f"it is stopped, and more than {KEPT_EVENTS_MAX:,} events wait for it")
    declared = node.block.interface.event_input.get(event)
    sources = (
        {pin: getattr(node.block, node.layout.sources[pin]) for pin in declared.with_} if declared else {}
    )
    node.kept.append((event, {pin: s.value for pin, s in sources.items() if s is not None} | dict(data)))
