"""One simulated device: a node, its clock, and what it keeps on disk."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from random import Random
from typing import TYPE_CHECKING

from iec61499.engine import Engine, ServiceError
from replication.topology import NEVER_NS
from tercet.application import GroupApplication
from tercet.deployment import Deployment
from tercet.incidents import Incident
from tercet.node import Node
from tercet.simulation.lies import distort
from tercet.simulation.links import Active
from tercet.simulation.oracle import shared_transition
from tercet.simulation.recording import Recorder
from tercet.updating import Staged

if TYPE_CHECKING:
    from tercet.simulation.world import World

BACKLOG_MAX = 1000
"""Frames that wait for a device which is paused or down. More are dropped, as at a high-water mark."""
SLEW_RATE = 0.5


class Device:
    """Also its node's `Environment`."""

    live = False

    def __init__(self, world: World, name: str, deployment: Deployment, offset_ns: int) -> None:
        self.name = name
        self.node: Node | None = None
        """None while the device is down."""
        self.recorder = Recorder(name, lambda: world.now_ns, world.write)
        self.current = deployment
        self.prepared: tuple[bytes, Deployment] | None = None
        """The ticket and version of an update, which a restart does not lose."""
        self.pauses = self.crashes = 0
        self.keeps_backlog = False
        self.backlog: deque[bytes] = deque()
        self.posted: list[tuple[str, Callable[[], object]]] = []
        self.wake_ns = NEVER_NS
        self.clock_faults: list[Active] = []
        self._world = world
        self._offset_ns = offset_ns
        self._has_run = False

    def boot(self) -> None:
        start_ns = self._world.start_ns
        self.node = Node(
            self.current,
            self.name,
            self,
            start_ns=start_ns,
            restarted=self._has_run,
            make_application=self.recorder if self._world.is_recorded else GroupApplication,
        )
        self._has_run = True
        self.posted.clear()
        if self.prepared:
            self.stage(*self.prepared, remembered=False)

    def stage(self, ticket: bytes, new: Deployment, remembered: bool = True) -> None:
        def commit() -> None:
            self.current, self.prepared = new, None

        assert self.node is not None
        self.prepared = (ticket, new)
        self.node.updater.stage(
            Staged(ticket, shared_transition(self.current, new, self.name), commit, remembered)
        )

    def clock_ns(self) -> int:
        now_ns = self._world.now_ns
        if self.clock_faults:
            return now_ns + self._offset_ns + sum(_clock_error_ns(each, now_ns) for each in self.clock_faults)
        return now_ns + self._offset_ns

    def flip(self, random: Random) -> tuple[str, str] | None:
        """Change one variable of one block. Return the group and the variable's name."""
        applications = self.node.applications if self.node else {}
        variables = [
            (group, block, name, value)
            for group, application in applications.items()
            for block, instance in application.engine.network.blocks.items()
            for name, value in application.engine.read_state(block)["variables"].items()
            if name not in instance.type.plain_variables
        ]
        for group, block, name, value in random.sample(variables, len(variables)):
            try:
                applications[group].engine.write_state(block, {"variables": {name: distort(value, random)}})
            except ServiceError:
                continue  # The variable's type has no such value.
            return group, f"{block}.{name}"
        return None

    def print(self, group: str, text: str) -> None:
        self._world.printed.append((self.name, text))

    def post(self, group: str, event: Callable[[], object]) -> None:
        self.posted.append((group, event))
        self._world.wake(self)

    def report(self, incident: Incident) -> None:
        self.recorder.reported(incident.group, incident.kind, incident.message)

    def end(self) -> None:
        """A simulated system runs on, since its faults have yet to be seen through."""

    def attach(self, group: str, engine: Engine) -> None:
        self._world.field.attach(self.name, engine)
        self._world.on_engine(self.name, group, engine)


def _clock_error_ns(active: Active, now_ns: int) -> int:
    """A step comes and goes at once. An offset is slewed in, and both it and a drift are slewed out."""
    fault = active.fault
    if fault.kind == "clock_step":
        return fault.by_ns if active.ended_ns is None else 0
    until_ns = now_ns if active.ended_ns is None else active.ended_ns
    if fault.kind == "clock_drift":
        peak_ns = fault.rate * (until_ns - active.began_ns)
    else:
        reach_ns = SLEW_RATE * (until_ns - active.began_ns)
        peak_ns = max(-reach_ns, min(reach_ns, fault.by_ns))
    left_ns = max(0, int(abs(peak_ns) - SLEW_RATE * (now_ns - until_ns)))
    return left_ns if peak_ns > 0 else -left_ns
