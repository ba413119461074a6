"""Resolves the ends of declared connections, and joins those that pass through subapplications.

An adapter connection becomes one connection for each pin of the adapter. As in FORTE, what an adapter
brings into a composite goes straight to the members, while what leaves passes the composite's relay.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from iec61499 import model
from iec61499.elaboration.parts import START, Level, Part, Parts
from iec61499.elaboration.shapes import PinKind, Shape
from iec61499.errors import Place
from iec61499.network import INNER, Connection
from iec61499.runtime import links

Key: TypeAlias = tuple[Part, str]


class End(NamedTuple):
    """`inside` is set for a pin of the composite or subapplication in which the connection stands."""

    part: Part
    shape: Shape
    kind: PinKind
    pin: str
    members: tuple[str, ...]
    inside: bool


class Feed(NamedTuple):
    """The source of a data input, or of one of its members."""

    part: Part
    pin: str
    source_member: tuple[str, ...]
    target_member: tuple[str, ...]
    negated: bool
    place: Place


class _Unusable(Exception):
    """A connection cannot be made. With no message, the cause has been reported already."""


def is_subapplication(part: Part) -> bool:
    return part.shape is not None and part.shape.build is None


class Wires:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._events: dict[Key, list[tuple[Key, Place]]] = {}
        self._feeds: dict[Key, list[Feed]] = {}
        self._bypassed: set[Key] = set()
        self._peers: dict[tuple[Part, str, bool], End] = {}
        for level in parts.levels:
            network = level.network
            for decl in (*network.events, *network.data, *network.adapters, *network.connections):
                self._add(level, decl)

    def events(self) -> Iterator[Connection]:
        """Connections between blocks, each fan-out in the order in which it was declared, depth first."""
        for (source, pin), targets in self._events.items():
            if is_subapplication(source):
                continue
            pending, seen = targets[::-1], set()
            while pending:
                key, place = pending.pop()
                if key not in seen:
                    seen.add(key)
                    if self._is_passage(key):
                        pending += self._events.get(key, [])[::-1]
                    else:
                        yield Connection(source.name, pin, key[0].name, key[1], place=place)

    def data(self) -> Iterator[tuple[Key, Feed]]:
        """Each input of a block with its source: a block's output, or a subapplication's unconnected pin."""
        for target, feeds in self._feeds.items():
            if self._is_passage(target):
                continue
            pending, seen = feeds[::-1], set()
            while pending:
                feed = pending.pop()
                key = (feed.part, feed.pin)
                if not self._is_passage(key):
                    yield target, feed
                elif (key, feed.target_member) not in seen:
                    seen.add((key, feed.target_member))
                    if earlier := self._feeds.get(key):
                        pending += [joined for each in earlier[::-1] if (joined := _join(each, feed))]
                    elif feed.pin.startswith(INNER) and is_subapplication(feed.part):
                        pending.append(feed._replace(pin=feed.pin.removeprefix(INNER)))
                    else:
                        yield target, feed

    def _is_passage(self, key: Key) -> bool:
        return is_subapplication(key[0]) or key in self._bypassed

    def _add(self, level: Level, decl: model.ConnectionDecl) -> None:
        ends: list[End | None] = []
        for text in (decl.source, decl.destination):
            try:
                ends.append(self._end(level, text, decl.place))
            except _Unusable as error:
                ends.append(None)
                self._report(decl, error)
        source, target = ends
        try:
            if source is None or target is None:
                raise _Unusable
            if source.kind != target.kind:
                raise _Unusable(
                    f"{decl.source} is {_a(source.kind)} pin and {decl.destination} {_a(target.kind)} pin"
                )
            if decl.negated and source.kind != "data":
                raise _Unusable("only a data connection can be negated")
            if source.kind == "adapter":
                self._add_adapter(source, target, decl)
            else:
                self._connect(source, target, decl)
        except _Unusable as error:
            self._report(decl, error)
            for end in ends:
                if end is not None and end.kind != "event":
                    end.part.spoilt = True

    def _report(self, decl: model.ConnectionDecl, error: _Unusable) -> None:
        if error.args:
            self._parts.report(f"{decl.source} -> {decl.destination}: {error}", decl.place)

    def _end(self, level: Level, text: str, place: Place) -> End:
        """The longest start of the text that names a block with such a pin wins."""
        parts, prefix = self._parts, level.prefix
        names = text.split(".")
        nearest: tuple[Shape, str, str] | None = None
        for cut in range(len(names) - 1, -1, -1):
            block = ".".join(names[:cut])
            part = parts.find(prefix + block) if cut else level.owner
            if level.owner is None and block.upper() == START and _leaves_start_free(part, block, names[-1]):
                part = parts.add_start(place)
            if part is None:
                continue
            if part.shape is None:
                raise _Unusable
            for stop in (cut + 2, cut + 1):
                found = part.shape.pin(".".join(names[cut:stop]))
                if found is not None and (found[0] == "data" or stop >= len(names)):
                    return End(part, part.shape, *found, tuple(names[stop:]), not cut)
            if cut or len(names) == 1 or part.shape.pin(names[0]):
                nearest = nearest or (part.shape, block or "the interface", ".".join(names[cut:]))
        if nearest is not None:
            shape, block, pin = nearest
            near = parts.suggest(pin, shape.pins) or f"; it has {', '.join(shape.pins) or 'none'}"
            raise _Unusable(f"{block} ({shape.name or 'a subapplication'}) has no pin {pin}{near}")
        if len(names) == 1:
            raise _Unusable(f"{text} names no pin; write block.pin")
        block = ".".join(names[:-1])
        near = parts.suggest(block, (each.name for each in level.network.blocks))
        raise _Unusable(f"there is no block {block}{near}")

    def _add_adapter(self, plug: End, socket: End, decl: model.ConnectionDecl) -> None:
        one, other = (end.shape.adapter[end.pin] for end in (plug, socket))
        if one.type_name.upper() != other.type_name.upper():
            raise _Unusable(f"the adapter types differ: {one.type_name} and {other.type_name}")
        if (one.is_plug != plug.inside) == (other.is_plug != socket.inside):
            raise _Unusable("an adapter connection joins one plug and one socket")
        if one.is_plug == plug.inside:
            plug, socket = socket, plug
        for end, peer in ((plug, socket), (socket, plug)):
            if self._peers.setdefault((end.part, end.pin, end.inside), peer) != peer:
                raise _Unusable(f"the adapter {end.pin} is connected already; it can have only one peer")
        interface = one.interface
        shared = interface.in_outs
        # A VAR_IN_OUT pin is the plug's variable, or that of the composite which passes the plug on.
        owner, user = (socket, plug) if socket.inside and socket.shape.build else (plug, socket)
        if shared and user.inside and user.shape.build:
            raise _Unusable("a composite cannot join two of its own adapters that have a VAR_IN_OUT pin")
        directions: list[tuple[End, End, PinKind, Iterator[str]]] = [
            (plug, socket, "event", iter(interface.event_output)),
            (plug, socket, "data", (pin for pin in interface.output if pin not in shared)),
            (socket, plug, "event", iter(interface.event_input)),
            (socket, plug, "data", (pin for pin in interface.input if pin not in shared)),
            (owner, user, "data", (pin for pin in interface.input if pin in shared)),
        ]
        for sender, receiver, kind, pins in directions:
            for pin in pins:
                source, target = (e._replace(kind=kind, pin=f"{e.pin}.{pin}") for e in (sender, receiver))
                self._connect(source, target, decl, through_adapter=pin not in shared)

    def _connect(
        self, source: End, target: End, decl: model.ConnectionDecl, through_adapter: bool = False
    ) -> None:
        start, finish = _key(source, is_source=True), _key(target, is_source=False)
        if through_adapter and not target.inside and target.shape.body and target.shape.build:
            finish = (target.part, INNER + target.pin)
            self._bypassed.add(finish)
        if source.kind == "event":
            self._events.setdefault(start, []).append((finish, decl.place))
            return
        if is_subapplication(source.part) or is_subapplication(target.part):
            _check_declared_types(source, target, decl.negated)
        if target.inside and target.pin in target.shape.interface.in_outs and target.shape.build:
            return  # The members share the composite's variable already.
        feed = Feed(*start, source.members, target.members, decl.negated, decl.place)
        feeds = self._feeds.setdefault(finish, [])
        for other in feeds:
            if other[:-1] == feed[:-1]:
                return
            if links.overlap(other.target_member, feed.target_member):
                first = f"{other.part.name}.{other.pin.removeprefix(INNER)}"
                raise _Unusable(f"an input can have only one source, and this one has {first} already")
        feeds.append(feed)


def _leaves_start_free(part: Part | None, spelling: str, pin: str) -> bool:
    """FORTE tells letter cases apart, so a user's block `Start` must not hide `START.COLD`."""
    return part is None or (
        spelling == START != part.name
        and pin.upper() in model.RESTART_EVENTS
        and not (part.shape and part.shape.pin(pin))
    )


def _a(kind: PinKind) -> str:
    return "a data" if kind == "data" else f"an {kind}"


def _key(end: End, is_source: bool) -> Key:
    """Check an end's direction, and name the side of the boundary on which it lies."""
    interface = end.shape.interface
    is_output = is_source != end.inside
    sides = (
        (interface.event_input, interface.event_output)
        if end.kind == "event"
        else (interface.input, interface.output)
    )
    if end.pin not in sides[is_output]:
        role = "source" if is_source else "destination"
        raise _Unusable(f"{end.pin} is an {'input' if is_output else 'output'}, so it cannot be the {role}")
    shared = end.pin in interface.in_outs
    twin = (shared and is_output) if end.shape.build is None else (end.inside and not shared)
    return end.part, INNER * twin + end.pin


def _check_declared_types(source: End, target: End, negated: bool) -> None:
    """A subapplication's pin converts nothing, but its type has to suit both sides."""
    if any(e.pin in e.shape.generic_inputs or e.pin in e.shape.generic_outputs for e in (source, target)):
        return
    one, other = source.part.pin(source.pin), target.part.pin(target.pin)
    try:
        links.steps(Connection("", "", "", "", source.members, target.members, negated), one.type, other.type)
    except TypeError as error:
        raise _Unusable(str(error)) from None


def _join(earlier: Feed, later: Feed) -> Feed | None:
    """One feed for two in a row, or None if the later one takes a member that the earlier does not fill."""
    filled, taken = earlier.target_member, later.source_member
    if not links.overlap(filled, taken):
        return None
    return earlier._replace(
        source_member=earlier.source_member + taken[len(filled) :],
        target_member=later.target_member + filled[len(taken) :],
        negated=earlier.negated != later.negated,
        place=later.place,
    )
