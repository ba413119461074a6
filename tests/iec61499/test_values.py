import json
import math

import pytest

from iec61499 import datatypes as t
from iec61499.values import coerce, common_type, converter, to_json

POINT = t.StructType(
    "Point", (t.Member("x", t.INT, 1), t.Member("tags", t.ArrayType(t.BOOL, 0, 1), (False,) * 2))
)


@pytest.mark.parametrize(
    ("type", "given", "value"),
    [
        (t.INT, 70000, 4464),
        (t.UINT, -1, 65535),
        (t.BOOL, 1, True),
        (t.REAL, 16777217, 16777216.0),
        (t.REAL, 1e300, math.inf),
        (t.sized_string(t.STRING, 2), "abc", "ab"),
        (t.EnumType("Mode", ("Idle",)), "IDLE", "Idle"),
        (POINT, {"TAGS": [1, 0]}, (1, (True, False))),
    ],
)
def test_a_python_value_is_fitted_to_its_type(type, given, value):
    assert repr(coerce(type, given)) == repr(value)


@pytest.mark.parametrize(
    ("type", "given"),
    [
        (t.INT, 1.5),
        (t.INT, "1"),
        (t.BOOL, 2),
        (t.CHAR, "ab"),
        (t.LREAL, 10**400),
        (POINT, [1]),
        (POINT, {"y": 1}),
    ],
)
def test_a_python_value_of_another_kind_is_refused(type, given):
    with pytest.raises(ValueError, match=type.name):
        coerce(type, given)


@pytest.mark.parametrize(
    ("source", "target", "given", "value"),
    [
        (t.DINT, t.INT, 70000, 4464),
        (t.REAL, t.INT, 2.75, 3),
        (t.LREAL, t.INT, math.nan, 0),
        (t.INT, t.LREAL, 2, 2.0),
        (t.BOOL, t.BYTE, True, 1),
        (t.ArrayType(t.INT, 0, 1), t.ArrayType(t.USINT, 1, 2), (-1, 1), (255, 1)),
    ],
)
def test_a_value_passes_to_another_type(source, target, given, value):
    assert repr(converter(source, target)(given)) == repr(value)


def test_widening_costs_nothing():
    assert converter(t.INT, t.DINT) is converter(t.REAL, t.LREAL) is converter(t.STRING, t.WSTRING) is None


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (t.INT, t.STRING),
        (t.INT, t.BOOL),
        (t.TIME, t.DINT),
        (t.ArrayType(t.INT, 0, 1), t.ArrayType(t.INT, 0, 2)),
    ],
)
def test_unlike_types_are_refused(source, target):
    with pytest.raises(TypeError, match="does not convert"):
        converter(source, target)


def test_mixed_operands_meet_in_a_type_that_holds_both():
    pairs = [(t.INT, t.UINT), (t.INT, t.REAL), (t.DINT, t.REAL), (t.BYTE, t.WORD), (t.INT, t.STRING)]
    assert [common_type(pair) for pair in pairs] == [t.DINT, t.REAL, t.LREAL, t.WORD, None]


def test_json_is_strict_and_readable():
    values = [(POINT, POINT.default), (t.REAL, coerce(t.REAL, 0.1)), (t.LREAL, math.nan), (t.TIME, 10**9)]
    text = json.dumps([to_json(*pair) for pair in values], allow_nan=False)
    assert text == '[{"x": 1, "tags": [false, false]}, 0.1, "NaN", "T#1s"]'
