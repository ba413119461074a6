"""A user's model of a plant, as the units of a remote I/O module."""

from typing import Any

from sifbs.modbus.addressing import Area, Cells, Code, Range, Refusal

STEP_NS = 10_000_000
STEP_MAX_NS = 5 * STEP_NS
"""If the host pauses for longer, the plant pauses with it, as its controllers do."""


class PlantError(Exception):
    """The model raised an exception, which is how it says that the plant has come to harm."""


class PlantUnits:
    """The model has a method `step(seconds)`, and a list for each area that it uses, named as the area is."""

    def __init__(self, model: type, now_ns: int) -> None:
        self._stepped_ns = now_ns
        self.model: Any = _guarded(model)

    def read(self, now_ns: int, unit: int, where: Range) -> Cells:
        cells = self._area(where)[where.slice]
        return tuple(_guarded(lambda: [bool(c) if where.area.holds_bits else int(c) % 2**16 for c in cells]))

    def write(self, now_ns: int, unit: int, where: Range, cells: Cells, source: str) -> None:
        self._area(where)[where.slice] = map(bool, cells) if where.area is Area.COILS else cells
        self._advance(now_ns)  # So that the model sees every state, however brief.

    def step(self, now_ns: int) -> int:
        if now_ns >= self._stepped_ns + STEP_NS:
            self._advance(now_ns)
        return self._stepped_ns + STEP_NS

    def _advance(self, now_ns: int) -> None:
        elapsed_ns, self._stepped_ns = min(now_ns - self._stepped_ns, STEP_MAX_NS), now_ns
        _guarded(self.model.step, elapsed_ns / 1e9)

    def _area(self, where: Range) -> list[int]:
        cells: list[int] = getattr(self.model, where.area.name.lower(), [])
        if where.end > len(cells):
            raise Refusal(Code.ILLEGAL_DATA_ADDRESS)
        return cells


def _guarded(call: Any, *arguments: object) -> Any:
    try:
        return call(*arguments)
    except Exception as error:
        raise PlantError(f"{type(error).__name__}: {error}") from error
