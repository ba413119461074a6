"""The images that replicas write, and the voted image. A state machine: every call is given the time.

Guarantee: what was written together is voted together. Writes that overlap, from any replicas, make one
span, and a span comes out whole. A span parts again once the writes that joined it have expired.
"""

from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum

from replication.topology import NEVER_NS
from sifbs.modbus.addressing import OUTPUT_AREAS, Area, Cells, Code, Range, Refusal, joined
from sifbs.modbus.rules import Rules
from sifbs.modbus.settings import Settings
from sifbs.modbus.span import Lane, Span

WRITES_PER_SPAN_MAX = 256
"""Different ranges, overlapping each other, that one replica may have written."""

_Write = tuple[Range, int, int]
"""Where, by which replica, and when."""


class Quorum(IntEnum):
    STARTING = 0
    VOTING = 1
    LOST = 2


class Standing(IntEnum):
    SILENT = 0
    AGREES = 1
    DISAGREES = 2


class VotedImage:
    """Replicas are counted from 0. `report` gets a line for each change that an operator should know of."""

    def __init__(self, settings: Settings, now_ns: int, report: Callable[[str], None]) -> None:
        self.settings = settings
        self.rules = Rules(settings)
        self.quorum = Quorum.STARTING
        self.losses = 0
        self.standings = [Standing.SILENT] * settings.replicas
        self.disagreements = [0] * settings.replicas
        self.changed: list[Range] = []
        """Where votes or the safe state have set outputs. Whoever passes them on clears the list."""
        self.due_ns = self._started_ns = now_ns + settings.expiry_ns
        """When to call `step`."""
        self._report = report
        self._safe = {Area.COILS: [0] * settings.coils, Area.HOLDING_REGISTERS: [0] * settings.registers}
        for where, cells in settings.safe.items():
            self._safe[where.area][where.slice] = cells
        self._outputs = {area: list(cells) for area, cells in self._safe.items()}
        self._images: list[dict[Area, dict[int, int]]] = [
            {area: {} for area in OUTPUT_AREAS} for _ in range(settings.replicas)
        ]
        self._declared = {(where.area, a): where for where in settings.values for a in where.addresses}
        self._heard_ns: dict[int, int] = {}
        self._spans: dict[Range, Span] = {}
        self._span_at: dict[tuple[Area, int], Span] = {}
        self._troubled: dict[Range, Span] = {}
        self._fault = ""

    def voted(self, where: Range) -> Cells:
        """Raises Refusal."""
        self._check(where)
        return tuple(self._outputs[where.area][where.slice])

    def safe(self, where: Range) -> Cells:
        return tuple(self._safe[where.area][where.slice])

    @property
    def driven(self) -> list[Range]:
        """The outputs that a vote sets at present."""
        return [where for where, span in self._spans.items() if span.is_driven]

    def written(self, replica: int, where: Range) -> Cells:
        """A replica's own image, with the safe state where it has no vote. Raises Refusal."""
        self._check(where)
        image, safe = self._images[replica][where.area], self._safe[where.area]
        return tuple([image.get(address, safe[address]) for address in where.addresses])

    def writers(self, area: Area, address: int) -> int:
        """How many replicas have a vote on an address."""
        return sum(address in image[area] for image in self._images)

    def ties(self, area: Area, address: int) -> int:
        """How many replicas have written an address together with the one before it."""
        span = self._span_at.get((area, address))
        lanes = span.lanes.values() if span else ()
        return sum(any(each.start < address < each.end for each in lane.writes) for lane in lanes)

    def write(self, now_ns: int, replica: int, where: Range, cells: Cells) -> None:
        """Raises Refusal, and then changes nothing."""
        self._check(where)
        self.step(now_ns)
        parts = [(part, self._spans_in(part)) for part in self._parts(where)]
        for part, spans in parts:
            known = [span.lanes[replica].writes for span in spans if replica in span.lanes]
            if sum(map(len, known)) >= WRITES_PER_SPAN_MAX and not any(part in each for each in known):
                raise Refusal(Code.SERVER_DEVICE_FAILURE)
        self._heard_ns[replica] = now_ns
        self.due_ns = min(self.due_ns, now_ns + self.settings.expiry_ns)
        self._images[replica][where.area].update(zip(where.addresses, cells, strict=True))
        for part, spans in parts:
            span = spans[0] if spans else None
            if span is None or part.start < span.where.start or part.end > span.where.end:
                self._regroup(now_ns, spans, [*_writes(spans), (part, replica, now_ns)])
            elif span.write(now_ns, replica, part, copy := self.written(replica, span.where)):
                self._decide(now_ns, span, copy)
        self._assess(now_ns)

    def step(self, now_ns: int) -> None:
        """Let votes expire, and grace times end."""
        if now_ns < self.due_ns:
            return
        expiry_ns = self.settings.expiry_ns
        self._heard_ns = {r: at_ns for r, at_ns in self._heard_ns.items() if at_ns + expiry_ns > now_ns}
        self.due_ns = min(self._heard_ns.values(), default=NEVER_NS - expiry_ns) + expiry_ns
        if now_ns < self._started_ns:
            self.due_ns = min(self.due_ns, self._started_ns)
        for span in list(self._spans.values()):
            self._expire(now_ns, span)
        for span in self._spans.values():
            if span.due_ns <= now_ns:
                self._decide(now_ns, span)
            self.due_ns = min(self.due_ns, span.due_ns)
        self._assess(now_ns)

    def _check(self, where: Range) -> None:
        if where.end > len(self._safe.get(where.area, ())):
            raise Refusal(Code.ILLEGAL_DATA_ADDRESS)

    def _parts(self, where: Range) -> list[Range]:
        """A write, cut at the declared values. Half a value is refused."""
        parts: list[Range] = []
        start = where.start
        for address in where.addresses if self._declared else ():
            value = self._declared.get((where.area, address))
            if value and (value.start < where.start or value.end > where.end):
                raise Refusal(Code.ILLEGAL_DATA_ADDRESS)
            if value and value.start == address:
                parts += (Range(where.area, start, address), value)
                start = value.end
        return [part for part in (*parts, Range(where.area, start, where.end)) if len(part)]

    def _spans_in(self, where: Range) -> list[Span]:
        if where in self._spans:
            return [self._spans[where]]
        found = (self._span_at.get((where.area, address)) for address in where.addresses)
        return [span for span in dict.fromkeys(found) if span]

    def _expire(self, now_ns: int, span: Span) -> None:
        settings, writes = self.settings, list(_writes([span]))
        alive = [write for write in writes if write[1] in self._heard_ns]
        if settings.writes_expire:
            alive = [write for write in alive if write[2] + settings.expiry_ns > now_ns]
            self.due_ns = min([self.due_ns, *(write[2] + settings.expiry_ns for write in alive)])
        if len(alive) == len(writes):
            return
        if settings.writes_expire and self._is_given_up(now_ns, alive):
            alive = []
            self._report(f"{span.where} is no longer written, and has no vote any more")
        for replica in span.lanes:
            kept = {address for where, by, _ in alive if by == replica for address in where.addresses}
            for address in set(span.where.addresses) - kept:
                self._images[replica][span.where.area].pop(address, None)
        if [where for where, _ in _overlapping(alive)] != [span.where]:
            self._regroup(now_ns, [span], alive)
        else:
            self._staff(span, alive)
            self._decide(now_ns, span)

    def _is_given_up(self, now_ns: int, writes: list[_Write]) -> bool:
        """Whether the replicas write on, but none of them here: an update has removed these outputs."""
        lately_ns = now_ns - self.settings.expiry_ns // 2
        writing = sum(at_ns > lately_ns for at_ns in self._heard_ns.values())
        return writing >= self.rules.quorum and all(at_ns <= lately_ns for _, _, at_ns in writes)

    def _regroup(self, now_ns: int, old: list[Span], writes: list[_Write]) -> None:
        """Replace some spans with those that these writes make."""
        for span in old:
            del self._spans[span.where]
            self._troubled.pop(span.where, None)
            for address in span.where.addresses:
                del self._span_at[span.where.area, address]
        for where, members in _overlapping(writes):
            span = Span(where, self.rules.of(where), self.settings, self.voted(where), self.safe(where))
            forebears = [
                each for each in old if each.where.start < where.end and where.start < each.where.end
            ]
            span.is_driven = any(each.is_driven for each in forebears)
            span.is_lost = any(each.is_lost for each in forebears)
            self._spans[where] = span
            self._span_at.update({(where.area, address): span for address in where.addresses})
            self._staff(span, members)
            self._decide(now_ns, span)
        for span in () if self.settings.hold else old:
            area = span.where.area
            left = [Range(area, a, a + 1) for a in span.where.addresses if (area, a) not in self._span_at]
            for where in joined(left):
                self._set(where, self.safe(where))

    def _staff(self, span: Span, writes: list[_Write]) -> None:
        """Give a span the lanes of these writes. A lane whose copy is as it was keeps its place in step."""
        lanes: dict[int, Lane] = {}
        for replica in sorted({replica for _, replica, _ in writes}):
            copy, lane = self.written(replica, span.where), span.lanes.get(replica)
            lanes[replica] = lane if lane and lane.copy == copy else Lane(copy, {})
            lanes[replica].writes = {where: at_ns for where, by, at_ns in writes if by == replica}
        span.lanes = lanes

    def _decide(self, now_ns: int, span: Span, news: Cells | None = None) -> None:
        was_driven = span.is_driven
        span.decide(now_ns, news)
        self._set(span.where, span.output, anyway=span.is_driven and not was_driven)
        self.due_ns = min(self.due_ns, span.due_ns)
        if span.is_lost or span.dissenters:
            self._troubled[span.where] = span
        else:
            self._troubled.pop(span.where, None)
        if span.fault and not self._fault:
            self._fault = span.fault
            self._report(f"no result for {span.where}: {span.fault}")

    def _set(self, where: Range, cells: Cells, anyway: bool = False) -> None:
        if anyway or cells != self.voted(where):
            self._outputs[where.area][where.slice] = cells
            self.changed.append(where)

    def _assess(self, now_ns: int) -> None:
        live, needed = len(self._heard_ns), self.rules.quorum
        troubled = self._troubled.values()
        for replica, before in enumerate(self.standings):
            disputed = next((span for span in troubled if replica in span.dissenters), None)
            if replica not in self._heard_ns:
                standing, text = Standing.SILENT, "is silent, and its vote has expired"
            elif disputed and live >= needed:
                standing, text = Standing.DISAGREES, f"is outvoted on {disputed.where}"
            else:
                standing, text = Standing.AGREES, "votes" if before is Standing.SILENT else "agrees again"
            if standing is not before:
                self.standings[replica] = standing
                self.disagreements[replica] += standing is Standing.DISAGREES
                self._report(f"replica {replica + 1} {text}")

        lost = next((span for span in troubled if span.is_lost), None)
        if live >= needed and not lost:
            if self.quorum is Quorum.LOST:
                self._report("the outputs have a quorum again")
            self.quorum, self._started_ns = Quorum.VOTING, 0
        elif self.quorum is not Quorum.LOST and (lost or now_ns >= self._started_ns):
            self.quorum, self.losses = Quorum.LOST, self.losses + 1
            cause = f"{live} of {len(self.standings)} replicas write, and it takes {needed}"
            if lost and live >= needed:
                cause = f"too few replicas agree on {lost.where}"
            then = "hold their values" if self.settings.hold else "go to the safe state"
            self._report(f"NO QUORUM: {cause}; the outputs without one {then}")


def _writes(spans: Iterable[Span]) -> Iterator[_Write]:
    for span in spans:
        for replica, lane in span.lanes.items():
            for where, at_ns in lane.writes.items():
                yield where, replica, at_ns


def _overlapping(writes: list[_Write]) -> list[tuple[Range, list[_Write]]]:
    """The writes in sets that overlap, each with the range that it covers."""
    sets: list[tuple[Range, list[_Write]]] = []
    for write in sorted(writes):
        where = write[0]
        if sets and where.start < sets[-1][0].end:
            whole, members = sets.pop()
            members.append(write)
            sets.append((Range(where.area, whole.start, max(whole.end, where.end)), members))
        else:
            sets.append((where, [write]))
    return sets
