"""Passes the voted outputs on to a remote I/O module: each change at once, and everything again now and then.

It writes the outputs that have a configured safe state, and those that a quorum of replicas has written. So
a faulty replica cannot make it touch any other address. A voter that has just started leaves the module
alone until there is a vote, or until it is clear that there will be none.

A module that is slower than the changes must not get old ones for ever, nor the safe state behind them. So
when a write has waited for a whole refresh period, or the quorum is lost, what waits gives way to the present
image.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from sifbs.modbus.addressing import OUTPUT_AREAS, Area, Cells, Range, joined
from sifbs.modbus.image import VotedImage
from sifbs.modbus.links import LEFT_OUT, Job, Link

REFRESH_NS = 200_000_000
TIMEOUT_NS = 10**9


class Forwarder:
    def __init__(self, image: VotedImage, link: Link, now_ns: int, report: Callable[[str], None]) -> None:
        self.failure = ""
        """Why the latest write failed."""
        self.due_ns = now_ns + REFRESH_NS
        self._image = image
        self._link = link
        self._report = report
        self._known: dict[Area, set[int]] = {area: set() for area in OUTPUT_AREAS}
        self._safe_ns: int | None = now_ns + image.settings.expiry_ns
        self._sent = self._obsolete = self._losses = 0
        """Jobs are numbered. Those up to `_obsolete` are left out."""
        self._waiting: set[int] = set()
        self._waited: set[int] = set()
        """The jobs that were waiting at the last refresh."""
        self._is_behind = False

    def step(self, now_ns: int) -> None:
        image, changed = self._image, self._image.changed
        if self._safe_ns is not None and now_ns >= self._safe_ns:
            self._safe_ns, self.due_ns = None, now_ns
            self._know_safe_state()
        self._learn(changed)
        is_urgent = image.losses != self._losses and bool(self._waiting)
        self._losses = image.losses
        if is_urgent or now_ns >= self.due_ns:
            self.due_ns = now_ns + REFRESH_NS
            self._learn(image.driven)
            self._is_behind &= bool(self._waiting)
            if is_urgent or not self._waiting or not self._waiting.isdisjoint(self._waited):
                self._obsolete, changed = self._sent, self._everything()
            self._waited = self._waiting.copy()
        self._send(changed, image.voted)

    def close(self, wait_s: float) -> None:
        """Leave the module in the safe state, unless outputs are to hold."""
        if not self._image.settings.hold:
            self._know_safe_state()
            self._obsolete = self._sent
            self._send(self._everything(), self._image.safe)
        self._link.close(wait_s)

    def _everything(self) -> list[Range]:
        return [Range(area, a, a + 1) for area in OUTPUT_AREAS for a in self._known[area]]

    def _know_safe_state(self) -> None:
        for where in () if self._image.settings.hold else self._image.settings.safe:
            self._known[where.area].update(where.addresses)

    def _learn(self, ranges: Iterable[Range]) -> None:
        image = self._image
        for where in ranges:
            unknown = set(where.addresses) - self._known[where.area]
            self._known[where.area] |= {
                a for a in unknown if image.writers(where.area, a) >= image.rules.quorum
            }

    def _send(self, ranges: Iterable[Range], cells: Callable[[Range], Cells]) -> None:
        addresses = {(w.area, a) for w in ranges for a in w.addresses if a in self._known[w.area]}
        runs = joined(Range(area, address, address + 1) for area, address in sorted(addresses))
        if requests := [(where, cells(where)) for run in runs for where in self._cut(run)]:
            self._sent = number = self._sent + 1
            self._waiting.add(number)
            finish = partial(self._finish, number)
            self._link.submit(Job(requests, TIMEOUT_NS, finish, lambda _: number <= self._obsolete))

    def _cut(self, run: Range) -> Iterator[Range]:
        """Keep to the protocol's limit, cutting where the fewest replicas wrote across the cut."""
        area, start = run.area, run.start
        while run.end - start > area.write_count_max:
            ends = range(start + area.write_count_max, start, -1)
            end = min(ends, key=lambda address: self._image.ties(area, address))
            yield Range(area, start, end)
            start = end
        yield Range(area, start, run.end)

    def _finish(self, number: int, _: list[Cells], failure: str) -> None:
        self._waiting.discard(number)
        if failure == LEFT_OUT:
            if not self._is_behind:
                self._report("the module takes the outputs too slowly, so it may miss some changes")
            self._is_behind = True
            return
        if bool(failure) != bool(self.failure):
            self._report(
                f"cannot forward the outputs: {failure}" if failure else "forwards the outputs again"
            )
        self.failure = failure
