"""The faults of a seed.

Crashes and network faults strike anywhere and in any number, also past the bounds, since they must never
yield a wrong value. Where a seed has a liar or a flipped state, the replicas that lie, flip or crash stay
within what each voter tolerates.
"""

from collections.abc import Sequence
from random import Random
from typing import Any

from replication.topology import Group
from tercet.deployment import Deployment
from tercet.simulation.checker import ARBITRARY
from tercet.simulation.courses import CRASHES
from tercet.simulation.faults import KINDS, SUBJECTS, Fault

WINDOW_PATIENCES = 3
"""Faults begin within this many patiences, unless the run is given a duration."""

_WEIGHTS = dict.fromkeys(KINDS, 1.0) | {
    "crash": 3,
    "crash_sending": 1.5,
    "pause": 1.5,
    "partition": 2,
    "lie": 6,
    "flip": 4,
    "update": 0,
}


def random_faults(versions: Sequence[Deployment], seed: int, window_ns: int | None = None) -> list[Fault]:
    return _Dealer(versions, seed, window_ns).deal()


class _Dealer:
    def __init__(self, versions: Sequence[Deployment], seed: int, window_ns: int | None) -> None:
        self._random = Random(f"{seed} faults")
        self._groups = [group for version in versions for group in version.topology.groups]
        self._devices = list(versions[0].topology.devices)
        self._all = list(dict.fromkeys(device for group in self._groups for device in group.devices))
        self._patience_ns = max(group.patience_ns for group in self._groups)
        self._window_ns = window_ns or WINDOW_PATIENCES * self._patience_ns
        self._updates = len(versions) > 1
        self._suspects = self._choose_suspects() if self._random.random() < 0.75 else []

    def deal(self) -> list[Fault]:
        random = self._random
        kinds = [kind for kind in KINDS if self._suspects or kind not in ARBITRARY]
        rounds = max(1, self._window_ns // (WINDOW_PATIENCES * self._patience_ns))
        chosen = random.choices(kinds, [_WEIGHTS[kind] for kind in kinds], k=random.randint(1, 5) * rounds)
        faults = [self._fault(kind, self._moment_ns()) for kind in chosen]
        for fault in [fault for fault in faults if fault.kind in CRASHES and random.random() < 0.5]:
            kind = random.choices(kinds, [_WEIGHTS[kind] for kind in kinds])[0]
            faults.append(self._fault(kind, fault.at_ns + (fault.lasting_ns or 0), "rejoin"))
        if self._updates:
            at_ns = self._moment_ns()
            dies = random.random() < 0.25
            faults.append(Fault("update", at=at_ns, lasting=self._length_ns(0.02, 1) if dies else None))
            for kind in random.choices(kinds, [_WEIGHTS[kind] for kind in kinds], k=random.randint(0, 2)):
                faults.append(self._fault(kind, at_ns, "switch"))
        return sorted(faults, key=lambda fault: fault.at_ns)

    def _choose_suspects(self) -> list[str]:
        """Devices that may all do anything at once."""
        suspects: list[str] = []
        for device in self._random.sample(self._all, len(self._all)):
            hosted = [group for group in self._groups if device in group.devices]
            if all(_count(group, suspects) < group.liars_max for group in hosted):
                suspects.append(device)
        return suspects

    def _fault(self, kind: str, at_ns: int, when: str = "") -> Fault:
        random = self._random
        settings: dict[str, Any] = {"on": self._victims(kind), "lasting": self._length_ns(0.05, 3)}
        if kind in ("pause", "loss", "delay", "duplicate", "reorder", "corrupt") and random.random() < 0.3:
            settings["on"] = ()
        elif "to" in KINDS[kind] and random.random() < 0.4:
            others = [device for device in self._all if device not in settings["on"]]
            settings["to"] = random.sample(
                others, random.randint(min(1, len(others)), (len(others) + 1) // 2)
            )
        if "rate" in KINDS[kind]:
            rates = {"clock_drift": (-0.2, -0.01, 0.01, 0.2), "lie": (0.3, 1, 1)}.get(
                kind, (0.05, 0.2, 0.5, 0.9)
            )
            settings["rate"] = random.choice(rates)
        if "by" in KINDS[kind]:
            settings["by"] = self._length_ns(0.01, 2) * (random.choice((-1, 1)) if "clock" in kind else 1)
        if kind == "lie":
            settings |= {"about": random.choice(("", *SUBJECTS)), "lasting": self._length_ns(1, 4)}
        if kind == "flip" or (kind in CRASHES and random.random() < 0.1):
            del settings["lasting"]
        return Fault(kind, at=at_ns, when=when, **settings)

    def _victims(self, kind: str) -> list[str]:
        random, candidates = self._random, self._all
        if kind in ARBITRARY:
            candidates = self._suspects
        elif kind in CRASHES and self._suspects:
            exposed = {d for group in self._groups if _count(group, self._suspects) for d in group.devices}
            candidates = [
                device for device in candidates if device in self._suspects or device not in exposed
            ]
        several = random.random() < (0.5 if kind == "partition" else 0.2)
        return random.sample(candidates, random.randint(1, (len(candidates) + 1) // 2) if several else 1)

    def _moment_ns(self) -> int:
        return self._rounded(self._random.uniform(0, self._window_ns))

    def _length_ns(self, least: float, most: float) -> int:
        """Between two numbers of patiences: half the time evenly, half the time with short ones as likely as
        long.
        """
        random = self._random
        share = (
            random.uniform(least, most)
            if random.random() < 0.5
            else least * (most / least) ** random.random()
        )
        return self._rounded(share * self._patience_ns)

    def _rounded(self, time_ns: float) -> int:
        unit_ns = 10 ** max(0, len(str(self._patience_ns)) - 3)
        return int(max(1, round(time_ns / unit_ns)) * unit_ns)


def _count(group: Group, devices: Sequence[str]) -> int:
    return sum(device in group.devices for device in devices)
