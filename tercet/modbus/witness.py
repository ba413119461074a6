"""Watches the Modbus voter during `tercet chaos`, as a master would.

It samples the voted outputs and each replica's image. Samples miss what is brief, so it objects only to what
lasts: an output that is not in its safe state, and that too few replicas hold. The simulator sees every
write.
"""

from collections.abc import Iterator
from functools import partial

from sifbs.addresses import parse_address
from sifbs.modbus.addressing import Cells, Range
from sifbs.modbus.client import TcpLink
from sifbs.modbus.image import VotedImage
from sifbs.modbus.links import VOTER, Job
from sifbs.modbus.settings import VOTED_UNIT
from tercet.launcher import Launcher
from tercet.modbus.table import ModbusDecl
from tercet.simulation.findings import Invariant, Violation
from tercet.simulation.records import History

PERIOD_NS = 50_000_000
SAMPLES_MIN = 20
"""For how many samples in a row an output must lack its backing, and that for two grace times at least."""


class OutputWitness:
    def __init__(self, decl: ModbusDecl) -> None:
        self.samples = 0
        settings = self._settings = decl.settings
        self._image = VotedImage(decl.voter_settings, 0, print)
        is_checkable = not (settings.hold or settings.values) and settings.voter in (
            "majority",
            "median",
            "one_of_n",
        )
        self._outputs = decl.outputs if is_checkable else ()
        self._needed = self._image.rules.quorum if settings.voter == "majority" else 1
        self._units = (VOTED_UNIT, *range(1, settings.replicas + 1))
        self._links: list[TcpLink] = []
        self._answers: dict[int, list[Cells] | None] = dict.fromkeys(self._units)
        self._due_ns = 0
        self._unbacked: dict[Range, tuple[Cells, int, int]] = {}
        """For each output that lacks its backing: its value, since when, and for how many samples."""
        self._violations: dict[Range, Violation] = {}

    def look(self, launcher: Launcher) -> None:
        now_ns = launcher.clock.now_ns()
        if not self._outputs or now_ns < self._due_ns or len(self._answers) < len(self._units):
            return
        if not self._links:
            address = parse_address(launcher.record.modbus["addresses"][VOTER])
            self._links = [TcpLink(address, unit) for unit in self._units]
        if len(answers := [each for unit in self._units if (each := self._answers[unit])]) == len(
            self._units
        ):
            self.compare(now_ns, answers[0], answers[1:])
        self._due_ns, self._answers = now_ns + PERIOD_NS, {}
        for unit, link in zip(self._units, self._links, strict=True):
            link.submit(Job([(where, None) for where in self._outputs], 10**9, partial(self._take, unit)))

    def compare(self, now_ns: int, voted: list[Cells], images: list[list[Cells]]) -> None:
        """Take one sample: the cells of each output, as voted and in each replica's image."""
        self.samples += 1
        for where, cells, *copies in zip(self._outputs, voted, *images, strict=True):
            before = self._unbacked.pop(where, None)
            if cells == self._image.safe(where) or copies.count(cells) >= self._needed:
                continue
            _, since_ns, count = before if before and before[0] == cells else (cells, now_ns, 0)
            self._unbacked[where] = (cells, since_ns, count + 1)
            if count >= SAMPLES_MIN and now_ns - since_ns > 2 * self._settings.grace_ns:
                message = f"the Modbus voter kept {where} at {list(cells)}, while its replicas wrote {copies}"
                self._violations.setdefault(where, Violation(Invariant.TRANSPARENCY, since_ns, message))

    def judge(self, history: History) -> Iterator[Violation]:
        for link in self._links:
            link.close()
        return iter(self._violations.values())

    def _take(self, unit: int, answers: list[Cells], failure: str) -> None:
        self._answers[unit] = None if failure else answers
