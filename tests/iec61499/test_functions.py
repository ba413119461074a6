import math
import re
from contextlib import suppress

import pytest

from iec61499 import datatypes as t
from iec61499.conversions import Fault
from iec61499.functions import find_function, function_names
from iec61499.literals import format_literal, parse_literal
from iec61499.values import coerce


def call(text):
    name, *arguments = re.split(r"\s+", text)
    typed = [parse_literal(argument) for argument in arguments]
    overload = find_function(name).bind([type for type, _ in typed])
    return format_literal(overload.result, overload.call(*(value for _, value in typed)), typed=True)


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("ADD INT#32767 INT#1", "INT#-32768"),
        ("add INT#1 REAL#1.5 SINT#1", "REAL#3.5"),
        ("DIV -7 2", "DINT#-3"),
        ("MOD -7 2", "DINT#-1"),
        ("EXPT REAL#-8 0.5", "REAL#NaN"),
        ("LN 0.0", "LREAL#-INF"),
        ("EXP REAL#1000", "REAL#INF"),
        ("ROL BYTE#16#81 1", "BYTE#3"),
        ("TO_BIG_ENDIAN WORD#16#0102", "WORD#513"),
        ("LIMIT 1 9 5", "DINT#5"),
        ("MID 'abcdef' 2 3", "STRING#'cd'"),
        ("RIGHT 'abc' 9", "STRING#'abc'"),
        ("LEFT 'abc' -1", "STRING#''"),
        ("INSERT 'abc' 'XY' 2", "STRING#'abXYc'"),
        ("DELETE 'abcde' 2 4", "STRING#'abc'"),
        ("REPLACE 'abcde' 'X' 2 3", "STRING#'abXe'"),
        ("FIND 'abcbc' 'bc'", "DINT#2"),
        ("TOUPPER 'aß'", "STRING#'Aß'"),
        ("REAL_TO_INT 2.5", "INT#2"),
        ("REAL_TO_INT 3.5", "INT#4"),
        ("LREAL_TRUNC_SINT -2.9", "SINT#-2"),
        ("REAL_TO_DWORD 1.0", "DWORD#1065353216"),
        ("WORD_TO_BOOL 2", "BOOL#FALSE"),
        ("INT_TO_BOOL 2", "BOOL#TRUE"),
        ("UINT_TO_BCD_WORD 1234", "WORD#4660"),
        ("WORD_BCD_TO_UINT 16#1234", "UINT#1234"),
        ("STRING_AS_TIME 'T#1s'", "T#1s"),
        ("REAL_AS_WSTRING 0.1", 'WSTRING#"0.1"'),
        ("TIME_IN_US_TO_LINT T#-1.5ms", "LINT#-1500"),
        ("DT_TO_DATE DT#2024-02-29-12:00:00", "D#2024-02-29"),
        ("CONCAT_DT 2024 2 29 1 2 3 4", "DT#2024-02-29-01:02:03.004"),
        ("DAY_OF_WEEK D#2024-02-29", "INT#4"),
        ("SUB_TOD_TOD TOD#01:00:00 TOD#02:00:00", "T#-1h"),
        ("MULTIME T#1s 0.25", "T#250ms"),
    ],
)
def test_a_function_gives_its_result(text, result):
    assert call(text) == result


@pytest.mark.parametrize(
    "number", ["SINT", "INT", "DINT", "LINT", "UDINT", "ULINT", "DWORD", "REAL", "LREAL"]
)
@pytest.mark.parametrize("time", ["TIME", "LTIME"])
def test_every_conversion_between_number_and_time_counts_milliseconds(number, time):
    assert call(f"{number}_TO_{time} {number}#100").endswith("T#100ms")
    assert parse_literal(call(f"{time}_TO_{number} T#100ms"))[1] == 100


@pytest.mark.parametrize(
    "text",
    [
        "DIV 1 0",
        "DIV T#1s 0",
        "MUX 2 5 6",
        "STRING_TO_INT 'x'",
        "BYTE_BCD_TO_USINT 16#1A",
        "CONCAT_DATE 2023 2 29",
    ],
)
def test_a_function_without_a_proper_result_faults_with_zero(text):
    with pytest.raises(Fault) as caught:
        call(text)
    assert caught.value.value == 0


def test_what_does_not_exist_is_not_found():
    assert [find_function(name) for name in ("TO", "DATE_TO_CHAR", "INT_AS_DINT", "print")] == [None] * 4


def extremes(type):
    if type.kind is t.Kind.REAL:
        return [coerce(type, value) for value in (0, -1.5, 1.7e308, -math.inf, math.nan)]
    if type.kind in (t.Kind.STRING, t.Kind.CHAR):
        return [type.default, "€"]
    return [coerce(type, value) for value in (0, type.low, type.high)]


def test_no_function_fails_or_leaves_its_type_on_extreme_values():
    tried = set()
    for name in function_names():
        function = find_function(name)
        named = t.BUILTIN_TYPES.get(re.split("_(?:TO|AS)_", name)[0])
        for first in [named] if named in t.ELEMENTARY_TYPES else t.ELEMENTARY_TYPES:
            for other in {first, t.LINT, t.LREAL, t.TIME, t.TOD}:
                types = [first, other, *[t.LINT if first.length else other] * 5][: len(function.inputs)]
                try:
                    overload = function.bind(types)
                except TypeError:
                    continue
                tried.add(name)
                for a in extremes(first) if types else ():
                    for rest in zip(*map(extremes, types[1:]), strict=False) if types[1:] else [()]:
                        with suppress(Fault):
                            result = overload.call(a, *rest)
                            assert repr(coerce(overload.result, result)) == repr(result), (name, types)
    assert tried == set(function_names())
