"""Gathers the records of all processes of a run, the dead ones too, into one history.

Everything here goes by the times in the records, so it does not matter how late or how slowly they are read.
"""

from contextlib import suppress
from operator import attrgetter
from pathlib import Path

from replication.lifecycle import State
from tercet.chaos.journal import HISTORY_SUFFIX, Reader
from tercet.deployment import Deployment
from tercet.launcher import Launcher
from tercet.simulation.records import History, Ran, Record, Stands

_RECORD_SIZE, _BLOCK_SIZE = 1500, 20
"""The memory that the checker needs for a record, and for each block of the state that it keeps with it."""

_time = attrgetter("at_ns")


class Chronicle:
    def __init__(self, deployment: Deployment, launcher: Launcher) -> None:
        self.records: list[Record] = []
        self.size = 0
        """About how many bytes it will take to check the records."""
        self.events = 0
        """How many have been delivered, once for each receiving replica."""
        self.read_ns = 0
        """The history is complete up to here. A record is written before its effects, so none lacks its
        cause.
        """
        self.calm_ns = 0
        """When the system started, or a fault last began or ended."""
        self.whole_ns: int | None = None
        """When, since then, every replica was first seen to vote, to be heard and to have caught up."""
        self._deployment = deployment
        self._groups = {group.name: group for group in deployment.topology.groups}
        blocks = max(len(network.blocks) for network in deployment.networks.values())
        self._record_size = _RECORD_SIZE + _BLOCK_SIZE * blocks
        self._launcher = launcher
        self._known: set[Path] = set()
        self._readers: dict[Reader, int] = {}
        self._standings: dict[tuple[str, str], Stands] = {}
        self._later: list[Stands] = []

    def disturb(self, at_ns: int) -> None:
        self.calm_ns, self.whole_ns = at_ns, None
        self._standings.clear()

    def read(self) -> None:
        self.read_ns = self._launcher.clock.now_ns()
        with suppress(FileNotFoundError):  # The system has ended. The files that are open can still be read.
            for path in set(Path(self._launcher.record.folder).glob(f"*{HISTORY_SUFFIX}")) - self._known:
                self._known.add(path)
                self._readers[Reader(path)] = int(path.name.partition(".")[0])
        running = {device.pid for device in list(self._launcher.record.devices.values())}
        for reader, pid in list(self._readers.items()):
            self._take(reader)
            if pid not in running:
                reader.close()
                del self._readers[reader]
        told, self._later = sorted(self._later, key=_time), []
        for stands in told:
            if stands.at_ns > self.read_ns:
                self._later.append(stands)
            elif stands.at_ns > self.calm_ns:
                self._standings[stands.device, stands.group] = stands
                if self.whole_ns is None and self._is_whole():
                    self.whole_ns = stands.at_ns

    def close(self) -> None:
        while self._readers:
            self._readers.popitem()[0].close()

    def standings(self, age_max_ns: int) -> list[Stands]:
        """Of the replicas that have lately told how they are."""
        return [stands for stands in self._standings.values() if self.read_ns - stands.at_ns <= age_max_ns]

    def history(self, standings: list[Stands]) -> History:
        self.records.sort(key=_time)
        records = [record for record in self.records if record.at_ns <= self.read_ns]
        return History([self._deployment], records + sorted(standings, key=_time), self._launcher.start_ns)

    def _is_whole(self) -> bool:
        return len(self._standings) == sum(group.size for group in self._groups.values()) and all(
            stands.state == State.ACTIVE
            and not stands.troubles
            and stands.horizon_ns >= max(self.calm_ns, stands.at_ns - self._groups[stands.group].patience_ns)
            for stands in self._standings.values()
        )

    def _take(self, reader: Reader) -> None:
        self.size -= reader.size
        for record in reader.records():
            if type(record) is Stands:
                self._later.append(record)
            else:
                self.records.append(record)
                self.size += self._record_size
                self.events += type(record) is Ran and record.input.counter > 0
        self.size += reader.size
