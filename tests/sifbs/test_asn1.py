import json
import time
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iec61499 import datatypes as t
from iec61499.library import Library
from iec61499.literals import parse_literal
from iec61499.values import coerce
from sifbs import asn1

POINT = t.StructType("Point", (t.Member("x", t.INT, 0), t.Member("on", t.BOOL, False)))

types = st.recursive(
    st.sampled_from(t.ELEMENTARY_TYPES),
    lambda inner: (
        st.builds(lambda element, high: t.ArrayType(element, 0, high), inner, st.integers(0, 2))
        | st.lists(inner, min_size=1, max_size=3).map(
            lambda members: t.StructType(
                "S", tuple(t.Member(f"m{i}", m, m.default) for i, m in enumerate(members))
            )
        )
    ),
    max_leaves=4,
)


def values(type):
    if isinstance(type, t.ArrayType):
        return st.tuples(*[values(type.element)] * type.length)
    if isinstance(type, t.StructType):
        return st.tuples(*(values(member.type) for member in type.members))
    if type == t.TIME:
        return st.integers(-(10**15), 10**15).map(lambda microseconds: microseconds * 1000)
    return {
        t.Kind.DATE: lambda: st.integers(0, 200_000).map(lambda days: days * t.DAY_NS),
        t.Kind.BOOL: lambda: st.booleans(),
        t.Kind.REAL: lambda: st.floats(width=type.bits, allow_nan=False),
        t.Kind.STRING: lambda: st.text(max_size=8),
        t.Kind.CHAR: lambda: st.characters(max_codepoint=2**type.bits - 1, exclude_categories=["Cs"]),
    }.get(type.kind, lambda: st.integers(type.low, type.high))()


@pytest.fixture
def zone(monkeypatch):
    def set_zone(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield set_zone
    monkeypatch.undo()
    time.tzset()


def test_every_recorded_datagram_encodes_and_decodes(shared, zone):
    zone("UTC")
    namespace = Library().resolver.namespace()
    vectors = [json.loads(line) for line in (shared / "4diac/asn1-vectors.jsonl").read_text().splitlines()]
    assert len(vectors) == 62
    for vector in vectors:
        dates = "ms" if vector["forte"] == "2.0.1" else "ns"
        types = [namespace.data_type(text) for text in vector["types"]]
        values = tuple(
            parse_literal(text, type)[1] for text, type in zip(vector["literals"], types, strict=True)
        )
        data = bytes.fromhex(vector["hex"])
        assert asn1.encode(types, values, dates) == data, vector
        assert asn1.decode(types, data, 0, dates) == (values, len(data)), vector


@pytest.mark.parametrize(("day", "hours"), [("2024-01-05", 1), ("2024-07-05", 2)])
def test_dates_in_milliseconds_are_in_local_time(zone, day, hours):
    zone("CET-1CEST,M3.5.0,M10.5.0/3")
    value = parse_literal(f"DT#{day}-12:00:00.5", t.DT)[1]
    data = asn1.encode([t.DT], [value], "ms")
    assert int.from_bytes(data[1:]) == value // 10**6 - hours * 3_600_000
    assert asn1.decode([t.DT], data, 0, "ms")[0] == (value,)


def test_members_of_a_struct_have_no_tags_but_a_bool_is_its_tag():
    assert asn1.encode([POINT], [(2, True)]).hex() == "61000241"
    assert asn1.encode([t.ArrayType(POINT, 1, 2)], [((2, True), (3, False))]).hex() == "76000261000241000340"


@given(st.lists(types, max_size=3), st.data())
def test_a_message_reads_back_and_every_beginning_of_it_is_incomplete(types, data):
    sent = tuple(data.draw(values(type)) for type in types)
    message = asn1.encode(types, sent)
    assert asn1.decode(types, b"??" + message + b"more", 2) == (sent, 2 + len(message))
    for size in range(len(message)):
        with pytest.raises(asn1.Incomplete) as raised:
            asn1.decode(types, message[:size])
        assert size < raised.value.size <= len(message)


@given(types, st.binary(max_size=40), st.sampled_from(["ns", "ms"]))
def test_any_bytes_give_a_value_of_the_type_or_a_value_error(type, noise, dates):
    with suppress(ValueError):
        message = asn1.encode([type], [type.default])[:1] + noise
        (value,), end = asn1.decode([type], message, 0, dates)
        assert 0 < end <= len(message)
        assert repr(coerce(type, value)) == repr(value)


@pytest.mark.parametrize(
    ("type", "hex", "message"),
    [
        (t.DINT, "430001", "RD_1: DINT is expected, but INT arrived"),
        (t.BOOL, "ee", "BOOL is expected, but the unknown tag 16#EE arrived"),
        (t.ArrayType(t.INT, 0, 2), "76ffff43", "65535 elements arrived"),
        (t.TIME, "4c7fffffffffffffff", "outside the range of TIME"),
    ],
)
def test_a_receiver_takes_only_its_own_type(type, hex, message):
    with pytest.raises(ValueError, match=message):
        asn1.decode([type], bytes.fromhex(hex))


def test_what_the_format_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="80,000 bytes of a STRING"):
        asn1.encode([t.STRING], ["ä" * 40_000])
    with pytest.raises(ValueError, match="no wire format for Colour"):
        asn1.check_type(t.ArrayType(t.EnumType("Colour", ("red",)), 0, 1))
