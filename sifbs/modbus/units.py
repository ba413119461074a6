"""What the voter shows to masters: a unit for each replica, and one for the outputs and their health."""

from collections.abc import Callable
from typing import Any, Protocol

from sifbs.modbus.addressing import Area, Cells, Code, Range, Refusal
from sifbs.modbus.forwarding import Forwarder
from sifbs.modbus.image import Quorum, Standing, VotedImage
from sifbs.modbus.links import Link
from sifbs.modbus.settings import REPLICAS_MAX, VOTED_UNIT, Settings

HEALTH_VERSION = 1
_REPLICAS_AT = 10
HEALTH = Range(Area.INPUT_REGISTERS, 0, _REPLICAS_AT + 2 * REPLICAS_MAX)
_FORWARDING = ("off", "ok", "failing")


class Units(Protocol):
    """What a server serves. Nothing here waits, or reads a clock."""

    def read(self, now_ns: int, unit: int, where: Range) -> Cells:
        """Raises Refusal."""

    def write(self, now_ns: int, unit: int, where: Range, cells: Cells, source: str) -> None:
        """`source` is the master's IP address. Raises Refusal."""

    def step(self, now_ns: int) -> int:
        """Do what is due, and return when to be called again. It is also called after each write."""


class VoterUnits:
    """`forward` leads to the remote I/O module, if there is one."""

    def __init__(
        self, settings: Settings, now_ns: int, report: Callable[[str], None], forward: Link | None = None
    ) -> None:
        self.image = VotedImage(settings, now_ns, report)
        self._settings = settings
        self._report = report
        self._forwarder = forward and Forwarder(self.image, forward, now_ns, report)
        self._intruded: set[int] = set()

    def read(self, now_ns: int, unit: int, where: Range) -> Cells:
        self.step(now_ns)
        if unit != VOTED_UNIT:
            return self.image.written(self._replica(unit), where)
        if where.area not in (Area.DISCRETE_INPUTS, Area.INPUT_REGISTERS):
            return self.image.voted(where)
        cells = self._health_bits() if where.area.holds_bits else self._health_registers()
        if where.end > len(cells):
            raise Refusal(Code.ILLEGAL_DATA_ADDRESS)
        return tuple(map(int, cells[where.slice]))

    def write(self, now_ns: int, unit: int, where: Range, cells: Cells, source: str) -> None:
        if unit == VOTED_UNIT:
            raise Refusal(Code.ILLEGAL_FUNCTION)
        replica = self._replica(unit)
        if (expected := self._settings.sources.get(unit, source)) != source:
            if unit not in self._intruded:
                self._intruded.add(unit)
                self._report(f"refused a write from {source} to unit {unit}, which is tied to {expected}")
            raise Refusal(Code.GATEWAY_PATH_UNAVAILABLE)
        self.image.write(now_ns, replica, where, cells)

    def step(self, now_ns: int) -> int:
        self.image.step(now_ns)
        if self._forwarder:
            self._forwarder.step(now_ns)
        self.image.changed.clear()
        return min(self.image.due_ns, self._forwarder.due_ns) if self._forwarder else self.image.due_ns

    def close(self, wait_s: float) -> None:
        if self._forwarder:
            self._forwarder.close(wait_s)

    def _replica(self, unit: int) -> int:
        if not 1 <= unit <= self._settings.replicas:
            raise Refusal(Code.GATEWAY_TARGET_FAILED_TO_RESPOND)
        return unit - 1

    def _health_bits(self) -> list[int]:
        return [
            self.image.quorum is Quorum.VOTING,
            *(each is Standing.AGREES for each in self.image.standings),
        ]

    def _health_registers(self) -> list[int]:
        image, cells = self.image, [0] * len(HEALTH)
        forwarding = 1 + bool(self._forwarder.failure) if self._forwarder else 0
        cells[:5] = HEALTH_VERSION, image.quorum, image.losses % 2**16, forwarding, len(image.standings)
        for replica, standing in enumerate(image.standings):
            at = _REPLICAS_AT + 2 * replica
            cells[at : at + 2] = standing, image.disagreements[replica] % 2**16
        return cells


def read_health(cells: Cells) -> dict[str, Any]:
    """What the registers of HEALTH say. Raises ValueError if they are not a voter's."""
    version, quorum, losses, forwarding, replicas = cells[:5]
    if version != HEALTH_VERSION or forwarding >= len(_FORWARDING) or replicas > REPLICAS_MAX:
        raise ValueError("it is no voter of this Tercet release")
    pairs = cells[_REPLICAS_AT:]
    return {
        "quorum": Quorum(quorum).name.lower(),
        "losses": losses,
        "forwarding": _FORWARDING[forwarding],
        "replicas": [
            {"unit": k + 1, "state": Standing(pairs[2 * k]).name.lower(), "disagreements": pairs[2 * k + 1]}
            for k in range(replicas)
        ],
    }
