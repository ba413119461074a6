import pytest
from hypothesis import given
from hypothesis import strategies as st

from iec61499 import datatypes as t
from iec61499.literals import format_literal, parse_literal

MODE = t.EnumType("plant::Mode", ("Idle", "Busy"))
POINT = t.StructType("Point", (t.Member("x", t.INT, 1), t.Member("mode", MODE, "Idle")))
ROW = t.ArrayType(t.INT, 1, 4)
MATRIX = t.ArrayType(t.ArrayType(t.INT, 0, 1), 0, 1)


@pytest.mark.parametrize(
    ("text", "type", "value"),
    [
        ("true", t.BOOL, True),
        ("BOOL#0", t.BOOL, False),
        (" -1_000 ", t.DINT, -1000),
        ("3000000000", t.LINT, 3 * 10**9),
        ("2#1010_1010", t.DINT, 170),
        ("8#17", t.DINT, 15),
        ("word#16#ffFF", t.WORD, 65535),
        ("SINT#-128", t.SINT, -128),
        ("1.5E-3", t.LREAL, 0.0015),
        ("1e3", t.LREAL, 1000.0),
        ("REAL#0.1", t.REAL, 0.10000000149011612),
        ("T#1.5s", t.TIME, 1_500_000_000),
        ("time#-1d_2H3m4s5ms6us7ns", t.TIME, -93_784_005_006_007),
        ("LT#90m", t.LTIME, 5400 * 10**9),
        ("D#1970-01-02", t.DATE, t.DAY_NS),
        ("TOD#00:01:02.5", t.TOD, 62_500_000_000),
        ("LDT#1970-01-02-00:00:00.000000001", t.LDT, t.DAY_NS + 1),
        ("'a, (b)$N$'$41$$'", t.STRING, "a, (b)\n'A$"),
        ('"$00E4$D83D$DE00"', t.WSTRING, "ä😀"),
        ("CHAR#'x'", t.CHAR, "x"),
        ("WCHAR#65", t.WCHAR, "A"),
        ("[INT#1, 2(3)]", t.ArrayType(t.INT, 0, 2), (1, 3, 3)),
    ],
)
def test_a_literal_tells_its_type(text, type, value):
    assert repr(parse_literal(text)) == repr((type, value))


@pytest.mark.parametrize(
    ("text", "type", "value"),
    [
        ("1", t.BOOL, True),
        ("5", t.REAL, 5.0),
        ("DINT#5", t.USINT, 5),
        ("100ms", t.TIME, 10**8),
        ('"wide"', t.STRING, "wide"),
        ("busy", MODE, "Busy"),
        ("Mode#Busy", MODE, "Busy"),
        ("plant::Mode::Busy", MODE, "Busy"),
        ("(MODE:=Busy)", POINT, (1, "Busy")),
        ("Point#(x := 2)", POINT, (2, "Idle")),
        ("[2(1, 2)]", ROW, (1, 2, 1, 2)),
        ("[2(), 5]", ROW, (0, 0, 5, 0)),
        ("[[1], [2, 3]]", MATRIX, ((1, 0), (2, 3))),
        ("[2([1, 2])]", MATRIX, ((1, 2), (1, 2))),
        ("[1, 2, 3]", MATRIX, ((1, 2), (3, 0))),
    ],
)
def test_a_literal_takes_the_expected_type(text, type, value):
    assert repr(parse_literal(text, type)) == repr((type, value))


def test_a_family_picks_a_type_that_it_holds():
    families = (t.ANY, t.ANY_REAL, t.ANY_BIT, t.ANY_UNSIGNED)
    assert [parse_literal("5", family)[0] for family in families] == [t.DINT, t.LREAL, t.DWORD, t.UDINT]


@pytest.mark.parametrize(
    ("text", "type", "message"),
    [
        ("", t.INT, "expected a value"),
        ("128", t.SINT, "outside the range of SINT"),
        ("-1", t.UINT, "outside the range"),
        ("1.5", t.INT, "no INT"),
        ("1e39", t.REAL, "too large for REAL"),
        ("1e999", t.LREAL, "too large"),
        ("9" * 5000, t.LINT, "longer than"),
        ("٣", t.INT, "no literal"),
        ("2#12", t.INT, "no literal"),
        ("1 2", t.INT, "unexpected 2"),
        ("100", t.TIME, "like T#1m30s"),
        ("T#999999d", t.TIME, "outside the range"),
        ("D#2023-02-29", t.DATE, "no date"),
        ("TOD#24:00:00", t.TOD, "no time of day"),
        ("T#1s", t.INT, "expected INT, not TIME"),
        ("'x'", t.ANY_NUM, "not one of ANY_NUM"),
        ("abc", t.STRING, "in quotes"),
        ("'abc", t.STRING, "not closed"),
        ("'$x'", t.STRING, "no escape"),
        ('"$D800"', t.WSTRING, "surrogate"),
        ("'abc'", t.sized_string(t.STRING, 2), "holds 2"),
        ("Bsy", MODE, "did you mean Busy"),
        ("Other#Busy", MODE, "expected plant::Mode"),
        ("(x := 1, X := 2)", POINT, "twice"),
        ("[2(), 5]", t.ArrayType(t.ANY), "repetition"),
        ("[[], [2, 3]]", t.ArrayType(t.ArrayType(t.INT)), "empty array"),
        ("[5(1)]", ROW, "too many"),
        ("[999999999999(1)]", ROW, "more than 1,000,000"),
        ("[" * 5000, None, "nested"),
    ],
)
def test_a_wrong_literal_is_refused_with_the_cause(text, type, message):
    with pytest.raises(ValueError, match=message):
        parse_literal(text, type)


def values_of(type):
    if type.kind is t.Kind.REAL:
        return st.floats(width=type.bits)
    if type.kind in (t.Kind.STRING, t.Kind.CHAR):
        return st.text(min_size=not type.length, max_size=20 if type.length else 1)
    unit = t.DAY_NS if type.kind is t.Kind.DATE else 1
    return (
        st.booleans() if type == t.BOOL else st.integers(type.low, type.high // unit).map(lambda n: n * unit)
    )


@pytest.mark.parametrize("type", t.ELEMENTARY_TYPES, ids=str)
def test_what_is_written_reads_back(type):
    @given(values_of(type))
    def reads_back(value):
        assert repr(parse_literal(format_literal(type, value), type)[1]) == repr(value)
        assert repr(parse_literal(format_literal(type, value, typed=True))) == repr((type, value))

    reads_back()


def test_values_are_written_as_4diac_shows_them():
    assert format_literal(t.TIME, 1_500_000_000) == "T#1s500ms"
    assert format_literal(t.REAL, parse_literal("0.1", t.REAL)[1]) == "0.1"
    assert format_literal(t.ArrayType(POINT, 0, 0), ((2, "Busy"),)) == "[(x := 2, mode := Busy)]"
