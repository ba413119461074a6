"""The node of a device in a chaos run: it records what its replicas do, and damages what it sends."""

import heapq
import os
from collections.abc import Callable
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from iec61499.engine import Engine
from replication.lifecycle import State
from tercet.application import Environment
from tercet.chaos.journal import BEGIN, CORRUPTED, END, HISTORY_SUFFIX, ORDERS, Reader, Writer
from tercet.deployment import Deployment
from tercet.incidents import Incident, Incidents
from tercet.node import Node
from tercet.process.faults import corrupt, disarm
from tercet.simulation.faults import Fault
from tercet.simulation.links import Active, Links
from tercet.simulation.recording import Recorder
from tercet.simulation.records import Injected

STANDINGS_PERIOD_NS = 25_000_000
DELAYED_FRAMES_MAX = 100_000
"""Past this, a slow link loses frames, as a real one does."""
REPAIR_WAIT_NS = 4 * 10**9
"""A flip that nobody has noticed after this long, with all links sound, has left no trace."""

_LATENCY_NS = 1000
"""The least that the simulator's links work with. They add up to twice as much, which is not waited for."""


class RiggedNode(Node):
    def __init__(
        self,
        folder: Path,
        deployment: Deployment,
        device: str,
        environment: Environment,
        *,
        clock: Callable[[], int],
        **options: Any,
    ) -> None:
        self._history = Writer(folder / f"{os.getpid()}.{clock()}{HISTORY_SUFFIX}")
        self._orders = Reader(folder / ORDERS)
        self._recorder = Recorder(device, clock, self._history.record)
        self._links = Links(Random(0), _LATENCY_NS)
        self._link_faults: dict[int, Active] = {}
        self._delayed: list[tuple[int, int, str, bytes]] = []
        self._serials = count()
        self._flipped: dict[str, tuple[Engine, int]] = {}
        self._standings_ns = self._disturbed_ns = 0
        super().__init__(
            deployment, device, environment, make_application=self._recorder, clock=clock, **options
        )

        def report(incident: Incident) -> None:
            self._recorder.reported(incident.group, incident.kind, incident.message)
            environment.report(incident)

        self.incidents = Incidents(report)

    def step(self, now_ns: int) -> int:
        for order in self._orders.entries():
            self._obey(*order)
        due_ns = super().step(now_ns)
        if self._flipped:
            self._follow_flips(now_ns)
        if now_ns >= self._standings_ns:
            self._standings_ns = now_ns + STANDINGS_PERIOD_NS
            self._write_standings(now_ns)
        if self._link_faults or self._delayed:
            self._carry(now_ns)
        return min(due_ns, self._delayed[0][0]) if self._delayed else due_ns

    def _obey(self, verb: str, number: int, *details: Any) -> None:
        if verb == BEGIN:
            settings, devices = details
            dice = Random(f"{number} {self.device}")
            self._link_faults[number] = Active(Fault(**settings), dice, devices=devices)
            self._links.begin(self._link_faults[number])
        elif verb == END:
            self._links.end(self._link_faults.pop(number))
        elif number == os.getpid():
            self._flip()

    def _carry(self, now_ns: int) -> None:
        delayed = self._delayed
        self._disturbed_ns = now_ns
        for target, frame in self.outgoing:
            for at_ns, arrival in self._links.carry(now_ns, self.device, target, frame):
                if len(delayed) < DELAYED_FRAMES_MAX:
                    heapq.heappush(delayed, (at_ns, next(self._serials), target, arrival))
        self.outgoing.clear()
        while delayed and delayed[0][0] <= now_ns + 2 * _LATENCY_NS:
            self.outgoing.append(heapq.heappop(delayed)[2:])

    def _flip(self) -> None:
        """Strike the replicas whose groups can mask that; if there are none, all."""
        active = {name: each for name, each in self.replicas.items() if each.state is State.ACTIVE}
        masked = [name for name, replica in active.items() if replica.context.group.liars_max]
        for group in masked or active:
            if group not in self._flipped:
                self._note_flip(group, begins=True)
                self._flipped[group] = (self.applications[group].engine, self.now_ns)
                corrupt(self, {"group": group})

    def _follow_flips(self, now_ns: int) -> None:
        for group, (engine, began_ns) in list(self._flipped.items()):
            application = self.applications[group]
            if (
                application.engine is not engine
                or now_ns > max(began_ns, self._disturbed_ns) + REPAIR_WAIT_NS
            ):
                disarm(application)
                del self._flipped[group]
                self._note_flip(group, begins=False)

    def _note_flip(self, group: str, begins: bool) -> None:
        text = f"the variables of group {group}"
        self._history.record(Injected(self._recorder.clock(), "flip", (self.device,), begins, text, group))

    def _write_standings(self, now_ns: int) -> None:
        """They bear a time from before the orders were read, so each shows all that was ordered by then."""
        self._recorder.measure(self)
        for stands in self._recorder.standings(self):
            state = CORRUPTED if stands.group in self._flipped else stands.state
            self._history.record(stands._replace(at_ns=now_ns, state=state))
