"""Frames: the packets from one device to another, with what is needed to refuse a wrong one.

    "TC" | wire version (1 byte) | CRC-32 of the rest (4) | system (8) | application version (8) | msgpack

The msgpack part is `[device, [kind, packet]...]`. A frame that decodes holds only packets of the right shape.
"""

import typing
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import msgpack

from replication.packets import KINDS, Data, Handout, Lesson, Packet, Status

WIRE_VERSION = 1
MAGIC = b"TC" + bytes([WIRE_VERSION])
FRAME_SIZE_MAX = 16 * 2**20
BODY_SIZE_MAX = 2**20
STATE_SIZE_MAX = 8 * 2**20
ID_SIZE = 8

GROUP_KINDS = (Status, Lesson, Handout)
"""The packets that go between the replicas of a group, and begin with its number."""

_CHECKED = len(MAGIC) + 4
_HEADER = _CHECKED + 2 * ID_SIZE
_KIND = {kind: number for number, kind in enumerate(KINDS)}


class FrameError(ValueError):
    """A frame is refused. `kind` is "malformed", "oversized" or "foreign"."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


def encode(label: bytes, device: str, packets: Iterable[Packet]) -> bytes:
    """Make a frame. `label` is the system's id followed by the application version's."""
    entries: list[object] = [device]
    for packet in packets:
        entries.append((_KIND[type(packet)], packet))
    rest = label + pack(entries)
    return MAGIC + zlib.crc32(rest).to_bytes(4, "big") + rest


def decode(frame: bytes) -> tuple[bytes, str, list[Packet]]:
    """Return a frame's label, sending device and packets, or raise FrameError."""
    if len(frame) > FRAME_SIZE_MAX:
        raise FrameError("oversized", f"a frame of {len(frame)} bytes; the limit is {FRAME_SIZE_MAX}")
    if frame[:_CHECKED] != MAGIC + zlib.crc32(frame[_CHECKED:]).to_bytes(4, "big"):
        if frame.startswith(MAGIC):
            raise FrameError("malformed", "wrong checksum")
        if frame[:2] == MAGIC[:2] and len(frame) > _HEADER:
            raise FrameError(
                "foreign",
                f"a frame of wire version {frame[2]}, but this device speaks {WIRE_VERSION}; "
                "install the same Tercet release on every host",
            )
        raise FrameError("malformed", "not a Tercet frame")
    try:
        device, *entries = unpack(frame[_HEADER:])
        packets = []
        for kind, fields in entries:
            packets.append(_READERS[kind](fields))
    except (ValueError, TypeError, KeyError):
        raise FrameError("malformed", "its packets have the wrong shape") from None
    if type(device) is not str:
        raise FrameError("malformed", "it names no device")
    return frame[_CHECKED:_HEADER], device, packets


pack: Callable[[object], bytes] = msgpack.Packer().pack
"""One packer serves every thread: on plain data it never lets go of the interpreter."""


def unpack(packed: bytes) -> Any:
    """Read msgpack, with arrays as tuples. Raises ValueError or TypeError."""
    return msgpack.unpackb(packed, use_list=False, strict_map_key=False)


def reader(shape: Any) -> Callable[[Any], Any]:
    """Make a function that checks unpacked data against a tuple type, and raises ValueError if it differs."""
    parts = typing.get_args(shape)
    if parts[-1:] == (...,):
        read_item = _exact(parts[0]) if _is_scalar(parts[0]) else reader(parts[0])
        return lambda items: tuple([read_item(item) for item in items])

    build = tuple if parts else shape
    parts = parts or tuple(typing.get_type_hints(shape).values())
    expected = [part if _is_scalar(part) else tuple for part in parts]
    nested = [(position, reader(part)) for position, part in enumerate(parts) if not _is_scalar(part)]

    def read(fields: Any) -> Any:
        if type(fields) is not tuple or [*map(type, fields)] != expected:
            raise ValueError("wrong shape")
        if nested:
            fields = list(fields)
            for position, read_part in nested:
                fields[position] = read_part(fields[position])
        return tuple.__new__(build, fields)

    return read


def _is_scalar(shape: Any) -> bool:
    return shape in (int, bool, bytes, str)


def _exact(kind: type) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise ValueError("wrong shape")
        return value

    return read


def _read_data(fields: Any) -> Data:
    """What `reader(Data)` does, written out, because every event passes through here."""
    channel, incarnation, lineage, first, messages, last, link, promise_ns = fields
    if not (
        int
        is type(channel)
        is type(incarnation)
        is type(first)
        is type(last)
        is type(link)
        is type(promise_ns)
        and type(lineage) is bytes
        and tuple is type(fields) is type(messages)
    ):
        raise ValueError("wrong shape")
    for message in messages:
        time_ns, body, previous, link, sealed = message
        if not (
            int is type(time_ns) is type(previous) is type(link) is type(sealed)
            and type(body) is bytes
            and type(message) is tuple
        ):
            raise ValueError("wrong shape")
    return tuple.__new__(Data, fields)


_READERS = {number: _read_data if kind is Data else reader(kind) for kind, number in _KIND.items()}
