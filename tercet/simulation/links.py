"""The network between simulated devices: ordered and lossless, like TCP, until a fault says otherwise."""

from collections import Counter
from dataclasses import dataclass, field
from random import Random

from tercet.simulation.faults import Fault
from tercet.simulation.lies import falsify

LINK_KINDS = ("loss", "delay", "duplicate", "reorder", "corrupt", "partition", "one_way", "deaf", "lie")


@dataclass(eq=False)
class Active:
    """A fault that has begun. It has its own dice, so that leaving one out changes the others little."""

    fault: Fault
    random: Random
    began_ns: int = 0
    ended_ns: int | None = None
    devices: tuple[str, ...] = field(default=())

    def strikes(self, source: str, target: str) -> bool:
        on, to, kind = self.devices, self.fault.to, self.fault.kind
        if kind == "deaf":
            return target in on
        if kind in ("partition", "one_way"):
            across = [
                a in on and (b in to if to else b not in on) for a, b in ((source, target), (target, source))
            ]
            return across[0] or (across[1] and kind == "partition")
        outward = source in on and (not to or target in to)
        return outward or (kind != "lie" and not to and target in on)


class Links:
    def __init__(self, random: Random, latency_ns: int) -> None:
        self.touched: Counter[str] = Counter()
        """How many frames each kind of fault has struck."""
        self._random = random.random
        self._latency_ns = latency_ns
        self._active: list[Active] = []
        self._striking: dict[tuple[str, str], list[Active]] = {}
        self._free_ns: dict[tuple[str, str], int] = {}

    def begin(self, active: Active) -> None:
        self._active.append(active)
        self._active.sort(key=lambda each: each.fault.kind != "lie")  # A liar reads its frames undamaged.
        self._striking.clear()

    def end(self, active: Active) -> None:
        self._active.remove(active)
        self._striking.clear()

    def striking(self, source: str, target: str) -> list[Active]:
        return [active for active in self._active if active.strikes(source, target)]

    def carry(self, now_ns: int, source: str, target: str, frame: bytes) -> list[tuple[int, bytes]]:
        """When a frame arrives and in what shape: never, once or several times."""
        link = (source, target)
        if link not in self._striking:
            self._striking[link] = self.striking(source, target)
        at_ns = now_ns + int(self._latency_ns * (1 + self._random()))
        overtaken_ns, echoes = 0, []
        for active in self._striking[link]:
            fault, random = active.fault, active.random
            if fault.rate < 1 and random.random() >= fault.rate:
                continue
            self.touched[fault.kind] += 1
            match fault.kind:
                case "delay":
                    at_ns += fault.by_ns
                case "reorder":
                    overtaken_ns += random.randrange(fault.by_ns)
                case "duplicate":
                    echoes.append(int(self._latency_ns * 2 ** random.uniform(0, 12)))
                case "corrupt":
                    frame = _damage(frame, random)
                case "lie":
                    frame = falsify(frame, fault.about, random)
                case _:
                    return []
        at_ns = self._free_ns[link] = max(at_ns, self._free_ns.get(link, 0))
        return [(at_ns + late_ns, frame) for late_ns in (overtaken_ns, *echoes)]


def _damage(frame: bytes, random: Random) -> bytes:
    position = random.randrange(len(frame) or 1)
    if not frame or random.random() < 0.2:
        return frame[:position]
    return frame[:position] + bytes([frame[position] ^ 1 << random.randrange(8)]) + frame[position + 1 :]
