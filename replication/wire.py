"""Frames: the packets from one device to another, with what is needed to refuse a wrong one.

    "TC" | wire version (1 byte) | CRC-32 of the rest (4) | system (8) | application version (8) | msgpack

The msgpack part is `[device, [kind, packet]...]`. A frame that decodes holds only packets of the right shape.
"""

import zlib
from collections.abc import Callable, Iterable
from typing import Any

import msgpack

from replication.packets import KINDS, Handout, Lesson, Packet, Status
from replication.shapes import reader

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
_READERS = {number: reader(kind) for kind, number in _KIND.items()}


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
