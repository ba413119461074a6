"""Gathers the records of all processes of a run, the dead ones too, into one history."""

from operator import attrgetter
from pathlib import Path

from replication.lifecycle import State
from tercet.chaos.journal import HISTORY_SUFFIX, Reader
from tercet.deployment import Deployment
from tercet.launcher import Launcher
from tercet.simulation.records import History, Ran, Record, Stands


class Chronicle:
    def __init__(self, deployment: Deployment, launcher: Launcher) -> None:
        self.records: list[Record] = []
        self.size = 0
        """The bytes that the devices have written."""
        self.events = 0
        """How many have been delivered, once for each receiving replica."""
        self._deployment = deployment
        self._launcher = launcher
        self._known: set[Path] = set()
        self._readers: dict[Reader, int] = {}
        self._standings: dict[int, dict[str, Stands]] = {}
        """The latest of each process, by its pid."""
        self._read_ns = 0

    def read(self) -> None:
        # A record is written before its effects, so with all from before this moment, none lacks its cause.
        self._read_ns = self._launcher.clock.now_ns()
        try:
            for path in set(Path(self._launcher.record.folder).glob(f"*{HISTORY_SUFFIX}")) - self._known:
                self._known.add(path)
                self._readers[Reader(path)] = int(path.name.partition(".")[0])
        except FileNotFoundError:
            pass  # The system has ended. The files that are open can still be read.
        running = self._pids().values()
        for reader, pid in list(self._readers.items()):
            self._take(reader, pid)
            if pid not in running:
                reader.close()
                del self._readers[reader]
                self._standings.pop(pid, None)

    def close(self) -> None:
        while self._readers:
            self._readers.popitem()[0].close()

    def standings(self, since_ns: int) -> list[Stands]:
        """Of the replicas that run, and have told how they are since a time."""
        latest = (each for pid in self._pids().values() for each in self._standings.get(pid, {}).values())
        return [stands for stands in latest if stands.at_ns > since_ns]

    def whole_ns(self, since_ns: int) -> int | None:
        """When every replica was seen to vote, to be heard and to have caught up; None if one is not."""
        groups = {group.name: group for group in self._deployment.topology.groups}
        standings = self.standings(since_ns)
        if len(standings) == sum(group.size for group in groups.values()) and all(
            stands.state == State.ACTIVE
            and not stands.troubles
            and stands.horizon_ns >= max(since_ns, stands.at_ns - groups[stands.group].patience_ns)
            for stands in standings
        ):
            return max(stands.at_ns for stands in standings)
        return None

    def history(self, standings: list[Stands]) -> History:
        """All up to the last `read`."""
        time = attrgetter("at_ns")
        self.records.sort(key=time)
        records = [record for record in self.records if record.at_ns <= self._read_ns]
        return History([self._deployment], records + sorted(standings, key=time), self._launcher.start_ns)

    def _take(self, reader: Reader, pid: int) -> None:
        self.size -= reader.size
        for record in reader.records():
            if type(record) is Stands:
                self._standings.setdefault(pid, {})[record.group] = record
            else:
                self.records.append(record)
                self.events += type(record) is Ran and record.input.counter > 0
        self.size += reader.size

    def _pids(self) -> dict[str, int]:
        devices = list(self._launcher.record.devices.items())
        return {name: pid for name, device in devices if (pid := device.pid)}
