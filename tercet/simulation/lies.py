"""A replica that lies: its frames are well formed and its own messages sealed, but what they say is false.

Each frame is falsified by itself, so every receiver hears another story. A liar does not forge the seal of
another group's message, and does not touch ballots or update votes; docs/protocol.md says why.
"""

from random import Random
from typing import Any

from replication import wire
from replication.packets import (
    MASK,
    Ack,
    Data,
    Fetch,
    Handout,
    InputStatus,
    Message,
    Offer,
    Packet,
    Relay,
    Status,
    seal,
)
from replication.rejoin import digest_of
from tercet.simulation.faults import SUBJECTS

_FIELDS: dict[type, dict[str, tuple[str, ...]]] = {
    Data: {
        "counters": ("first", "last"),
        "promises": ("promise_ns",),
        "digests": ("link", "lineage", "incarnation"),
    },
    Ack: {
        "counters": ("last", "consumed", "resend"),
        "promises": ("want_ns",),
        "digests": ("incarnation", "audience"),
        "state": ("heard", "rejected"),
    },
    Offer: {"counters": ("oldest", "resume", "last"), "digests": ("incarnation", "audience")},
    Fetch: {"counters": ("last",)},
    Relay: {"counters": ("first",)},
    Status: {
        "tags": ("reached_ns",),
        "digests": ("lineage", "checkpoints"),
        "state": ("standing", "request", "followed"),
    },
    InputStatus: {
        "counters": ("last", "consumed", "wished_last"),
        "promises": ("complete_ns",),
        "digests": ("incarnation", "wished_incarnation"),
        "state": ("wish",),
    },
    Handout: {"tags": ("time_ns",), "digests": ("digest", "seals"), "counters": ("audiences",)},
}
_CHOICES = {"standing": 4, "wish": 3, "heard": 32}


def falsify(frame: bytes, about: str, random: Random) -> bytes:
    label, device, packets = wire.decode(frame)
    return wire.encode(
        label, device, [_lie(each, about or random.choice(SUBJECTS), random) for each in packets]
    )


def distort(value: Any, random: Random, far: bool = False) -> Any:
    """Another value of the same shape. With `far`, a number may be off by anything from one to years."""
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        size = (
            int(10 ** random.uniform(0, 17 if random.random() < 0.2 else 10)) if far else random.randint(1, 3)
        )
        return max(
            -(2**62), min(2**63 - 1, value + (size if value < size or random.random() < 0.5 else -size))
        )
    if isinstance(value, float):
        return value * random.choice((-2, 3)) + random.randint(1, 1000)
    if isinstance(value, str):
        return value[:-1] + ("!" if value.endswith("?") else "?")
    if isinstance(value, bytes):
        return value[:-1] + bytes([(value[-1] if value else 0) ^ random.randint(1, 255)])
    if isinstance(value, tuple) and value:
        at = random.randrange(len(value))
        return tuple.__new__(type(value), (*value[:at], distort(value[at], random, far), *value[at + 1 :]))
    return value


def _lie(packet: Any, about: str, random: Random) -> Packet:
    if fields := _FIELDS.get(type(packet), {}).get(about):
        name = random.choice(fields)
        far = about != "counters" or random.random() < 0.3
        false = (
            random.randrange(_CHOICES[name])
            if name in _CHOICES
            else distort(getattr(packet, name), random, far)
        )
        packet = packet._replace(**{name: false})
    if type(packet) is Data:
        packet = packet._replace(messages=_reseal(packet.first, _alter(packet.messages, about, random)))
    elif type(packet) is Relay:
        packet = packet._replace(messages=_alter(packet.messages, about, random))
    elif type(packet) is Status:
        packet = packet._replace(inputs=tuple(_lie(each, about, random) for each in packet.inputs))  # type: ignore[misc]
    elif type(packet) is Handout and packet.state:
        packet = _false_handout(packet, about, random)
    return packet  # type: ignore[no-any-return]


def _false_handout(handout: Handout, about: str, random: Random) -> Handout:
    state = wire.unpack(handout.state)
    if about == "state":
        packed = wire.pack(distort(state, random))
        return handout._replace(state=packed, digest=digest_of(packed))
    logs = tuple(
        _reseal(sent[0] - len(log) + 1, _alter(log, about, random))
        for log, sent in zip(handout.logs, state[-1], strict=False)
    )
    return handout._replace(logs=logs)


def _alter(messages: tuple[Message, ...], about: str, random: Random) -> tuple[Message, ...]:
    altered = []
    for time_ns, body, previous, link, sealed in messages:
        if about == "values":
            body = _false_body(body, random)
        elif about == "tags":
            time_ns = distort(time_ns, random, far=True)
        elif about == "digests":
            link = distort(link, random, far=True) & MASK
        altered.append((time_ns, body, previous, link, sealed))
    return tuple(altered)


def _false_body(body: bytes, random: Random) -> bytes:
    try:
        port, values = wire.unpack(body)
    except (ValueError, TypeError):
        return body
    if random.random() < 0.1:
        return random.randbytes(len(body))
    return wire.pack((port, distort(values, random)) if values else (port + 1, values))


def _reseal(first: int, messages: tuple[Message, ...]) -> tuple[Message, ...]:
    return tuple(
        (time_ns, body, previous, link, seal(counter, time_ns, body, link))
        for counter, (time_ns, body, previous, link, _) in enumerate(messages, first)
    )
