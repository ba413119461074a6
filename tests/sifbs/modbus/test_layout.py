import pytest
from hypothesis import given
from hypothesis import strategies as st

from iec61499.datatypes import BOOL, DINT, INT, LINT, LREAL, REAL, SINT, STRING, UDINT, ArrayType
from sifbs.modbus.addressing import parse_ranges
from sifbs.modbus.ids import parse_id
from sifbs.modbus.layout import Layout


def layout(text, *types, writes=True, **options):
    return Layout(parse_ranges(text), types, writes=writes, **options)


@pytest.mark.parametrize(
    ("type", "value", "cells"),
    [
        (BOOL, True, (1,)),
        (SINT, -2, (0xFFFE,)),
        (INT, -2, (0xFFFE,)),
        (UDINT, 0x12345678, (0x1234, 0x5678)),
        (REAL, 1.5, (0x3FC0, 0)),
        (LREAL, -2.0, (0xC000, 0, 0, 0)),
    ],
)
def test_values_lie_high_word_first_unless_told_otherwise(type, value, cells):
    for low_word_first, expected in ((False, cells), (True, cells[::-1])):
        laid = layout("h0..9", type, low_word_first=low_word_first)
        assert laid.encode([value])[0][1] == expected and laid.decode([expected]) == (value,)


@given(st.booleans(), st.integers(-(2**63), 2**63 - 1), st.floats(width=32, allow_nan=False), st.booleans())
def test_values_survive_the_round_trip_over_several_ranges(bit, integer, real, low_word_first):
    laid = layout("c3,h10..13,h20,h21..23", BOOL, LINT, ArrayType(REAL, 1, 2), low_word_first=low_word_first)
    values = (bit, integer, (real, -real))
    assert laid.decode([cells for _, cells in laid.encode(values)]) == values
    assert list(map(str, laid.requests)) == ["c3", "h10..13", "h20..23"]


def test_requests_keep_to_the_limits_and_never_part_a_value():
    def counts(*arguments, **options):
        return list(map(len, layout(*arguments, **options).requests))

    assert counts("h0..999", ArrayType(DINT, 1, 100)) == [122, 78]
    assert counts("i0..999", ArrayType(INT, 1, 200), writes=False) == [125, 75]
    assert counts("c0..2999", ArrayType(BOOL, 1, 3000)) == [1968, 1032]
    assert counts("d0..2999", ArrayType(BOOL, 1, 3000), writes=False) == [2000, 1000]


@pytest.mark.parametrize(
    ("text", "type", "cause"),
    [
        ("h0", REAL, "takes 2 registers"),
        ("c0", INT, "holds a BOOL"),
        ("h0", STRING, "convert the STRING"),
        ("i0", INT, "is an input"),
        ("h9..3", INT, "must run upwards"),
        ("h65536", INT, "0..65535"),
        ("x1", INT, "not a Modbus address"),
        ("", INT, "no address is left"),
    ],
)
def test_what_does_not_fit_is_refused(text, type, cause):
    with pytest.raises(ValueError, match=cause):
        layout(text, type)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("127.0.0.1:502:2000:3:1:0..3:", (1, 2000, "h0..3", "", 1000)),
        ("tcp:127.0.0.1:502:100:1:0,5..10:7", (255, 100, "c0 c5..10", "h7", 1000)),
        ("127.0.0.1:502:100:4:2:8:9:250:50", (2, 100, "i8", "h9", 250)),
        ("127.0.0.1:502:0:3:1::0..1", (1, 0, "", "h0..1", 1000)),
        ("127.0.0.1:502:2000:16:1::0..1", (1, 2000, "", "h0..1", 1000)),
        ("tcp:127.0.0.1:502:1:2000:0..3:", (1, 2000, "h0..3", "", 1000)),
        ("TCP:127.0.0.1:502::50:d0..1,I4:c2:250", (255, 50, "d0..1 i4", "c2", 250)),
        ("tcp:127.0.0.1:502:17:2:h0:", (17, 2, "h0", "", 1000)),
    ],
)
def test_ids_are_read_in_both_field_orders(text, expected):
    found = parse_id(text)
    reads, writes = (" ".join(map(str, ranges)) for ranges in (found.reads, found.writes))
    assert (found.unit, found.poll_ms, reads, writes, found.timeout_ms) == expected
    assert str(found.address) == "127.0.0.1:502"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("127.0.0.1:502:1:3:0..3:", "field pollMs"),
        ("127.0.0.1:502:100:3:999:0:", "field unit"),
        ("127.0.0.1:502:999:100:h0:", "field unit"),
        ("127.0.0.1:502:1:fast:h0:", "field pollMs"),
        ("127.0.0.1:502:1:100:h3..1:", "field reads"),
        ("127.0.0.1:502:1:100::", "both empty"),
        ("127.0.0.1:0:1:100:h0:", "host and port"),
        ("127.0.0.1:502", "too few fields"),
        ("rtu:/dev/ttyS0:9600:N:8:1::1:100:h0:", "RTU is not supported"),
    ],
)
def test_a_bad_id_names_its_field(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_id(text)
