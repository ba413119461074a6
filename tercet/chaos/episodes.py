"""The faults of a seed, as an endless row of episodes. Each begins only once the system is whole again.

So the faults stay within what every group tolerates, however slow the host is. A device that runs an
unreplicated group is never killed, and a state is flipped only where a majority can outvote it. Pauses and
link faults lose no state, and strike any device.
"""

from collections.abc import Callable, Iterator
from random import Random
from typing import Any

from replication.topology import Group, Topology
from tercet.simulation.faults import Fault

_WEIGHTS = {"crash": 4, "pause": 3, "flip": 2, "partition": 2, "one_way": 2, "loss": 1, "delay": 1}
_MIXED_SHARE = 0.3
_CALM_NS = (100_000_000, 400_000_000)


def random_episodes(topology: Topology, seed: int) -> Iterator[list[Fault]]:
    """The times of an episode's faults count from its beginning."""
    dealer = _Dealer(topology, seed)
    while True:
        yield from dealer.round()


class _Dealer:
    def __init__(self, topology: Topology, seed: int) -> None:
        self._random = Random(f"{seed} chaos")
        self._groups = topology.groups
        self._devices = topology.devices
        self._patience_ns = max(group.patience_ns for group in self._groups)

    def round(self) -> Iterator[list[Fault]]:
        """Every kind that the system can take comes up early, and then as often as its weight says."""
        random = self._random
        kinds = [kind for kind in _WEIGHTS if self._victims(kind)]
        again = [kind for kind in kinds for _ in range(_WEIGHTS[kind] - 1)]
        for kind in (*random.sample(kinds, len(kinds)), *random.sample(again, len(again))):
            at_ns = _rounded(random.uniform(*_CALM_NS))
            episode = [self._fault(kind, at_ns)]
            if kind not in ("loss", "delay") and "loss" in kinds and random.random() < _MIXED_SHARE:
                episode.append(self._fault(random.choice(("loss", "delay")), at_ns))
            yield episode

    def _fault(self, kind: str, at_ns: int) -> Fault:
        random = self._random
        settings: dict[str, Any] = {"on": self._victims(kind)}
        if kind != "flip":
            settings["lasting"] = self._length_ns(0.2, 2.5)
        if kind == "loss":
            settings["rate"] = random.choice((0.05, 0.2, 0.5))
        elif kind == "delay":
            settings["by"] = self._length_ns(0.02, 0.4)
        return Fault(kind, at=at_ns, **settings)

    def _victims(self, kind: str) -> list[str]:
        random = self._random
        if kind == "flip":
            return self._within(lambda group: group.liars_max)
        tolerated = self._within(lambda group: group.size - group.quorum)
        if kind == "crash":
            return tolerated
        replicated = [group for group in self._groups if group.size > 1]
        if kind == "pause" and replicated and random.random() < 0.4:
            return list(random.choice(replicated).devices)
        if kind != "pause" and len(self._devices) == 1:
            return []
        return tolerated if tolerated and random.random() < 0.6 else [random.choice(self._devices)]

    def _within(self, bound: Callable[[Group], int]) -> list[str]:
        """Some devices, of which no group has more than its bound. It is empty only if it must be."""
        victims: list[str] = []
        for device in self._random.sample(self._devices, len(self._devices)):
            hosted = [group for group in self._groups if device in group.devices]
            if all(sum(victim in group.devices for victim in victims) < bound(group) for group in hosted):
                victims.append(device)
        return sorted(victims[: self._random.randint(1, len(victims) or 1)])

    def _length_ns(self, least: float, most: float) -> int:
        """Between two numbers of patiences."""
        return _rounded(self._random.uniform(least, most) * self._patience_ns)


def _rounded(time_ns: float) -> int:
    return max(1, round(time_ns / 10**6)) * 10**6
