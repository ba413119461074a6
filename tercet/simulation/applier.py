"""`tercet apply` on virtual time: it prepares the devices, and starts attempts until one commits."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from random import Random
from typing import TYPE_CHECKING

from iec61499.errors import ModelError
from replication.switch import Answer
from tercet.deployment import Deployment
from tercet.simulation.devices import Device
from tercet.simulation.oracle import shared_transition
from tercet.transition import check_quorums

if TYPE_CHECKING:
    from tercet.simulation.world import World

ATTEMPTS_MAX = 40
LEASE_PATIENCES = 2


class Applier:
    def __init__(self, world: World, old: Deployment, new: Deployment, random: Random) -> None:
        self.is_over = False
        """Whether the command has ended, and no device holds its lease any longer."""
        self.obstacle = ""
        """Why the latest attempt did not commit."""
        self.has_failed = False
        """Whether that was an error in a guard or a transfer."""
        self._world = world
        self._old, self._new = old, new
        self._random = random
        self._ticket = random.randbytes(8)
        self._devices: list[Device] = []
        self._script = self._run()
        self._advance()

    def die(self) -> None:
        self._script.close()

    def _advance(self) -> None:
        wait_ns = next(self._script, None)
        if wait_ns is None:
            self._world.after(LEASE_PATIENCES * self._world.patience_ns, self._release)
        else:
            self._world.after(wait_ns, self._advance)

    def _release(self) -> None:
        holding = [device for device in self._devices if self._is_prepared(device)]
        for device in holding:
            if device.node and not device.node.updater.is_busy and not device.pauses:
                device.node.updater.stage(None)
                device.prepared = None
        self.is_over = not any(map(self._is_prepared, holding))
        if not self.is_over:
            self._world.after(self._world.heartbeat_ns, self._release)

    def _is_prepared(self, device: Device) -> bool:
        staged = device.node.updater.staged if device.node else None
        return staged is not None and staged.remembered and staged.ticket == self._ticket

    def _run(self) -> Generator[int, None, None]:
        world, beat_ns = self._world, self._world.heartbeat_ns
        if any(device.current is self._new for device in world.devices.values()):
            return
        names = shared_transition(self._old, self._new, "").devices
        absent = [name for name in self._old.topology.devices if not _answers(world.devices[name])]
        try:
            check_quorums(self._old, self._new, absent)
        except ModelError:
            return
        self._devices = [world.add_device(name) for name in names if name not in absent]
        for device in self._devices:
            yield self._random.randrange(beat_ns // 4)
            if not _answers(device) or not device.node or device.node.updater.is_busy:
                return
            if device.node.updater.staged and device.node.updater.staged.remembered:
                return  # Another update holds it.
            device.stage(self._ticket, self._new)
        yield from self._attempt(absent)

    def _attempt(self, absent: list[str]) -> Iterator[int]:
        world, first = self._world, self._devices[0]
        lead_ns = world.heartbeat_ns // 4
        for _ in range(ATTEMPTS_MAX):
            answering = [device for device in self._devices if _answers(device)]
            updaters = [device.node.updater for device in answering if device.node]
            votes = [
                each.switch.vote
                for each in updaters
                if each.switch and each.switch.vote.ticket == self._ticket
            ]
            if votes and (ended := max(votes, key=lambda vote: vote.answer)).answer >= Answer.NOT_NOW:
                self.obstacle, self.has_failed = ended.reason, ended.answer == Answer.FAILED
                if ended.answer >= Answer.FAILED:
                    return
            if not any(updater.is_busy for updater in updaters):
                if not all(map(self._is_prepared, answering)):
                    return
                if len(answering) == len(self._devices) and first.node:
                    if any("too late" in vote.reason for vote in votes):
                        lead_ns = min(2 * lead_ns, 2 * world.patience_ns)
                    now_ns = first.clock_ns()
                    first.node.updater.attempt(
                        now_ns, now_ns + lead_ns + self._random.randrange(lead_ns), absent
                    )
                    world.wake(first)
            yield 2 * lead_ns


def _answers(device: Device) -> bool:
    return device.node is not None and not device.pauses
