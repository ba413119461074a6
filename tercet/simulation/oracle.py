"""One fault-free copy of a group: a bare engine, with no channel, voter or peer."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import msgpack

from iec61499.engine import Engine
from iec61499.host import Host
from iec61499.network import Network
from sifbs.replication import SERVICE
from tercet.deployment import Deployment
from tercet.simulation.records import TIMER, Input, Outputs
from tercet.transition import Transition

Result = tuple[bytes, Outputs]
"""The state after a chain, and what the chain sent."""

shared_transition = lru_cache(maxsize=1024)(Transition)
"""Planning is slow, and a transition can be used again and again."""


class Copy(Host):
    def __init__(self, deployment: Deployment, group: str) -> None:
        super().__init__()
        self.services[SERVICE] = self
        self.subscribers: dict[str, Callable[[bytes], None]] = {}
        self.watchers: set[object] = set()
        self._deployment = deployment
        self._group = group
        self._sent: list[tuple[str, bytes]] = []
        self._engine = Engine(deployment.networks.get(group, Network()), self)
        self._snapshot = b""

    def print(self, text: str) -> None:
        self._sent.append(("", text.encode(errors="replace")))

    def publish(self, receiver: str, body: bytes) -> None:
        self._sent.append((receiver, body))

    def start(self, time_ns: int) -> Result:
        self._engine.tag = (time_ns, self._group, 0)
        self._engine.start(time_ns)
        return self._result()

    def go_to(self, snapshot: bytes, time_ns: int) -> None:
        """Take up a state that this copy has had before."""
        if snapshot is not self._snapshot:
            self._engine.restore(msgpack.unpackb(snapshot, use_list=False, strict_map_key=False))
            self._engine.resume(time_ns)
            self._snapshot = snapshot

    @property
    def next_timer_ns(self) -> int | None:
        return self._engine.next_timer_ns

    def run(self, cause: Input) -> Result:
        engine = self._engine
        if cause.counter:
            engine.tag, engine.now_ns = (cause.time_ns, cause.sender, cause.counter), cause.time_ns
            self.subscribers[cause.sender](cause.body)
        elif cause.sender == TIMER:
            engine.tag = (cause.time_ns, self._group, 0)
            engine.run_timer()
        return self._result()

    def update(self, new: Deployment, time_ns: int, snapshots: Mapping[str, bytes]) -> Result:
        """Go over to a new version, given the state of every old group."""
        old, group = self._deployment, self._group
        before = next((each.devices for each in old.topology.groups if each.name == group), ())
        after = next(each.devices for each in new.topology.groups if each.name == group)
        device = next((device for device in after if device in before), after[0])
        transition = shared_transition(old, new, device)
        states: dict[str, Any] = {}
        for name, (origin, block) in transition.imports[group].items():
            source = Copy(old, origin)
            source.go_to(snapshots[origin], time_ns)
            states[name] = source._engine.read_state(block)
        if device in before:
            self.go_to(snapshots[group], time_ns)
        else:
            self._engine = Engine(Network(), self)
        self._engine.tag = (transition.cut_ns(group, time_ns), group, 0)
        transition.stage(group, self._engine, time_ns, states)
        transition.commit(group, self._engine, time_ns, device not in before)
        self._deployment = new
        return self._result()

    def _result(self) -> Result:
        outputs = tuple(self._sent)
        self._sent.clear()
        self._snapshot = msgpack.packb(self._engine.snapshot())
        return self._snapshot, outputs
