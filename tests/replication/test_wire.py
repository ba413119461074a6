import typing
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from replication import wire
from replication.packets import KINDS, Fetch, Lesson

LABEL = bytes(range(16))
SCALARS = {int: st.integers(-(2**63), 2**63 - 1), bool: st.booleans(), bytes: st.binary(), str: st.text()}


def shaped(shape):
    if shape in SCALARS:
        return SCALARS[shape]
    parts = typing.get_args(shape)
    if parts[-1:] == (...,):
        return st.lists(shaped(parts[0]), max_size=2).map(tuple)
    if parts:
        return st.tuples(*map(shaped, parts))
    return st.builds(shape, *map(shaped, typing.get_type_hints(shape).values()))


def sealed(content):
    rest = LABEL + content
    return wire.MAGIC + zlib.crc32(rest).to_bytes(4, "big") + rest


def refusal(frame):
    with pytest.raises(wire.FrameError) as error:
        wire.decode(frame)
    return error.value.kind


@given(st.lists(st.one_of(*map(shaped, KINDS)), max_size=3), st.text())
def test_every_packet_comes_back_as_it_was_sent(packets, device):
    label, sender, decoded = wire.decode(wire.encode(LABEL, device, packets))
    assert (label, sender, decoded) == (LABEL, device, packets)
    assert [*map(type, decoded)] == [*map(type, packets)]


def test_the_encoding_is_the_documented_one():
    assert wire.encode(LABEL, "a", [Fetch(1, 2, 3)]) == sealed(bytes.fromhex("92 a161 92 03 93 010203"))


def test_any_flipped_bit_or_cut_is_refused():
    frame = wire.encode(LABEL, "plc", [Lesson(0, b"decision")])
    for position in range(len(frame)):
        assert refusal(frame[:position]) == "malformed"
        for bit in range(8):
            assert refusal(frame[:position] + bytes([frame[position] ^ 1 << bit]) + frame[position + 1 :])


@pytest.mark.parametrize(
    "content",
    [
        [],
        [7],
        7,
        ["a", 3],
        ["a", [99, []]],
        ["a", [3, [1, 2]]],
        ["a", [3, [1, 2, "3"]]],
        ["a", [3, [1, 2, True]]],
        ["a", [4, [0, 0, 0, [[1]]]]],
        ["a", [4, [0, 0, 0, 5]]],
        ["a", [[], []]],
    ],
)
def test_a_sound_frame_of_the_wrong_shape_is_refused(content):
    assert refusal(sealed(wire.pack(content))) == "malformed"


@given(st.binary(max_size=60))
def test_arbitrary_content_is_decoded_or_refused_and_raises_nothing_else(content):
    try:
        assert type(wire.decode(sealed(content))[1]) is str
    except wire.FrameError as error:
        assert error.kind == "malformed"


def test_oversized_deep_and_foreign_frames_are_told_apart():
    assert refusal(bytes(wire.FRAME_SIZE_MAX + 1)) == "oversized"
    assert refusal(sealed(b"\x91" * 100_000)) == "malformed"
    assert refusal(sealed(b"\xdd\xff\xff\xff\xff")) == "malformed"
    assert refusal(b"TC\x63" + bytes(40)) == "foreign"
