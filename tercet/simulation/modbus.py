"""The Modbus side of a simulated system: the production voter, the plant's model, and the links to them.

A request is one TCP exchange. So a partition makes it time out and a delay holds it up, while loss and
damage, which TCP repairs, do nothing. A server that has no model takes every write, and makes its inputs up.
"""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from random import Random
from typing import TYPE_CHECKING, TypeVar

from iec61499.engine import Engine
from replication.lifecycle import State
from replication.topology import NEVER_NS
from sifbs.modbus.addressing import Cells, Range, Refusal
from sifbs.modbus.links import PLANT, PROCESSES, VOTER, Job, Link
from sifbs.modbus.plant import PlantError, PlantUnits
from sifbs.modbus.units import Units, VoterUnits
from tercet.modbus.hosting import ReplicaLinks
from tercet.simulation.findings import Findings, Invariant, Violation
from tercet.simulation.outputs import OutputChecker
from tercet.simulation.records import History, Reported

if TYPE_CHECKING:
    from tercet.simulation.devices import Device
    from tercet.simulation.world import World

LATENCY_NS = 200_000
_CUTS = ("partition", "one_way", "deaf")

_Result = TypeVar("_Result")


class Field:
    """All that lies beyond the devices' Modbus blocks."""

    def __init__(self, world: World, seed: int) -> None:
        self.world = world
        self.voter: VoterUnits | None = None
        self.plant: PlantUnits | None = None
        self.outputs: OutputChecker | None = None
        self._random = Random(f"{seed} modbus")
        self._harm: Violation | None = None
        self._due_ns: dict[str, int] = {}
        decl = world.versions[0].modbus
        if decl and decl.model:
            self.plant = self._guarded(partial(PlantUnits, decl.model, world.now_ns))
        if decl and decl.group:
            unit = decl.forward_unit
            forward = None if unit is None else _Link(self, PROCESSES[VOTER], PLANT, unit, None)
            self.voter = VoterUnits(decl.voter_settings, world.now_ns, self._report, forward)
            self.outputs = OutputChecker(self.voter.image, world.start_ns)
        for server in (PLANT, VOTER):
            self._step(server)

    def attach(self, device: str, engine: Engine) -> None:
        _Links(self, device, engine)

    def judge(self, history: History, findings: Findings) -> None:
        """Add what the plant and the voted outputs show."""
        if self._harm:
            findings.violations.append(self._harm)
        if self.outputs and (decl := self.world.versions[0].modbus) and decl.group:
            name, active = decl.group.name, set()
            for device in self.world.devices.values():
                replica = device.node and device.node.replicas.get(name)
                if replica and replica.state is State.ACTIVE and self._is_undisturbed(device):
                    active.add(replica.context.me)
            self.outputs.judge(history, decl.group, active, findings)

    def exchange(self, server: str, unit: int, where: Range, cells: Cells | None) -> Cells:
        """Raises Refusal."""
        units, now_ns = self._units(server), self.world.now_ns
        if units is None:
            most = 2 if where.area.holds_bits else 100
            return tuple([self._random.randrange(most) for _ in where.addresses]) if cells is None else ()
        if cells is None:
            return self._guarded(partial(units.read, now_ns, unit, where)) or (0,) * len(where)
        sources = self.voter.image.settings.sources if self.voter else {}
        self._guarded(partial(units.write, now_ns, unit, where, cells, sources.get(unit, "")))
        self._step(server)
        return ()

    def _is_undisturbed(self, device: Device) -> bool:
        links, voter = self.world.links, PROCESSES[VOTER]
        return not (device.pauses or links.striking(device.name, voter) or links.striking(voter, device.name))

    def _units(self, server: str) -> Units | None:
        return {VOTER: self.voter, PLANT: self.plant}.get(server)

    def _step(self, server: str, at_ns: int | None = None) -> None:
        units, world = self._units(server), self.world
        if at_ns is not None and self._due_ns.get(server) == at_ns:
            del self._due_ns[server]
        if units is None or (self._harm and server == PLANT):
            return
        due_ns = self._guarded(partial(units.step, world.now_ns)) or NEVER_NS
        if self.outputs and server == VOTER:
            self.outputs.look(world.now_ns)
        if due_ns < self._due_ns.get(server, NEVER_NS):
            self._due_ns[server] = due_ns
            world.after(due_ns - world.now_ns, partial(self._step, server, due_ns))

    def _guarded(self, call: Callable[[], _Result]) -> _Result | None:
        """What a model prints is the system's output, and what it raises is a finding."""
        try:
            with redirect_stdout(io.StringIO()) as printed:
                return call()
        except PlantError as error:
            self._harm = self._harm or Violation(Invariant.PLANT, self.world.now_ns, str(error))
            return None
        finally:
            self.world.printed += [(PROCESSES[PLANT], line) for line in printed.getvalue().splitlines()]

    def _report(self, text: str) -> None:
        self.world.write(Reported(self.world.now_ns, PROCESSES[VOTER], "", "modbus", text))


class _Links(ReplicaLinks):
    def __init__(self, field: Field, device: str, engine: Engine) -> None:
        super().__init__(engine, {})
        self._field, self._device, self._engine = field, device, engine

    def open(self, server: str, unit: int) -> Link:
        return _Link(self._field, self._device, server, unit, self._engine)


class _Link:
    def __init__(self, field: Field, device: str, server: str, unit: int, engine: Engine | None) -> None:
        self._field, self._device, self._server, self._unit, self._engine = (
            field,
            device,
            server,
            unit,
            engine,
        )
        self._free_ns = 0

    def submit(self, job: Job) -> None:
        world, name = self._field.world, f"modbus:{self._server}"
        faults = [
            active.fault
            for ends in ((self._device, name), (name, self._device))
            for active in world.links.striking(*ends)
            if self._engine
        ]
        delay_ns = LATENCY_NS + max((fault.by_ns for fault in faults if fault.kind == "delay"), default=0)
        if delay_ns > job.timeout_ns or any(fault.kind in _CUTS for fault in faults):
            world.after(job.timeout_ns, partial(job.done, [], f"unit {self._unit} of {name}: timed out"))
            return
        self._free_ns = max(self._free_ns, world.now_ns + delay_ns)
        world.after(
            self._free_ns - world.now_ns,
            partial(self._arrive, job, self._engine.now_ns if self._engine else None),
        )

    def close(self, wait_s: float = 0.0) -> None:
        """What is on its way still arrives."""

    def _arrive(self, job: Job, time_ns: int | None) -> None:
        field, answers, failure = self._field, [], ""
        for where, cells in job.requests:
            if field.outputs and self._server == VOTER and cells is not None and time_ns is not None:
                field.outputs.note(field.world.now_ns, self._device, self._unit - 1, where, cells, time_ns)
            try:
                answers.append(field.exchange(self._server, self._unit, where, cells))
            except Refusal as error:
                failure = failure or f"unit {self._unit} of modbus:{self._server} refuses {where}: {error}"
        job.done(answers, failure)
