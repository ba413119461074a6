import math

import pytest

from iec61499.errors import ModelError
from iec61499.standard import find_standard
from tercet.testing import Bench

S = 10**9
DAY = 86_400 * S

CASES = [
    ("F_ADD", "INT#32767 INT#1", -32768),
    ("F_ADD", "INT#1 REAL#1.5", 2.5),
    ("F_ADD", "T#1s T#2s", 3 * S),
    ("F_SUB", "UINT#0 UINT#1", 65535),
    ("F_MUL", "SINT#3 DINT#100000", 300_000),
    ("F_DIV", "INT#-7 INT#2", -3),
    ("F_MOD", "INT#-7 INT#2", -1),
    ("F_EXPT", "REAL#2.0 REAL#3.0", 8.0),
    ("F_ABS", "INT#-4", 4),
    ("F_SQRT", "LREAL#2.0", math.sqrt(2)),
    ("F_LOG", "LREAL#100.0", 2.0),
    ("F_TRUNC", "REAL#-2.7", -2),
    ("ADD_3", "INT#1 INT#2 DINT#70000", 70003),
    ("MUL_3", "INT#2 INT#3 REAL#0.5", 3.0),
    ("F_MIN_3", "INT#2 INT#-3 INT#1", -3),
    ("F_MAX_3", "T#1s T#3s T#2s", 3 * S),
    ("AND_3", "BYTE#7 BYTE#6 BYTE#12", 4),
    ("F_AND_3", "TRUE TRUE FALSE", False),
    ("OR_2", "FALSE TRUE", True),
    ("XOR_3", "TRUE TRUE TRUE", True),
    ("F_NOT", "BYTE#1", 254),
    ("F_SHL", "BYTE#129 INT#1", 2),
    ("F_ROR", "BYTE#1 1", 128),
    ("F_GT", "REAL#1.5 INT#1", True),
    ("F_EQ", "'a' 'b'", False),
    ("F_MAX", "INT#3 INT#4", 4),
    ("F_LIMIT", "INT#0 INT#12 INT#10", 10),
    ("F_SEL", "TRUE 'a' 'b'", "b"),
    ("F_MUX_3", "UINT#2 'a' 'b' 'c'", "c"),
    ("F_MUX_2", "1 'a' 'b'", "b"),
    ("F_MUX_2", "1 REAL#1.5 REAL#2.5", 2.5),
    ("F_CONCAT_DT", "1970 1 2 0 0 1 0", DAY + S),
    ("TIME2TIME", "T#1s", S),
    ("F_LEN", "'abc'", 3),
    ("F_FIND", "'abc' 'c'", 3),
    ("F_CONCAT", "'ab' 'c'", "abc"),
    ("F_LEFT", "'abcde' 2", "ab"),
    ("F_RIGHT", "'abcde' 2", "de"),
    ("F_MID", "'abcde' 2 3", "cd"),
    ("F_DELETE", "'abcde' 2 3", "abe"),
    ("F_INSERT", "'abc' 'X' 1", "aXbc"),
    ("F_REPLACE", "'abcde' 'X' 2 3", "abXe"),
    ("APPEND_STRING_3", "'n=' INT#5 \"€\"", "n=5€"),
    ("F_MULTIME", "T#2s REAL#1.5", 3 * S),
    ("F_DIVTIME", "T#2s INT#2", S),
    ("F_ADD_DT_TIME", "DT#1970-01-02-00:00:00 T#1s", DAY + S),
    ("F_ADD_TOD_TIME", "TOD#00:00:01 T#1s", 2 * S),
    ("F_SUB_DT_TIME", "DT#1970-01-02-00:00:00 T#1s", DAY - S),
    ("F_SUB_TOD_TIME", "TOD#00:00:03 T#1s", 2 * S),
    ("F_SUB_DATE_DATE", "D#2024-03-01 D#2024-02-28", 2 * DAY),
    ("F_SUB_DT_DT", "DT#2024-03-01-00:00:00 DT#2024-03-01-00:00:01", -S),
    ("F_SUB_TOD_TOD", "TOD#00:00:03 TOD#00:00:01", 2 * S),
    ("F_CONCAT_DATE_TOD", "D#1970-01-02 TOD#00:00:01", DAY + S),
    ("F_DT_TO_TOD", "DT#2024-03-01-00:00:01", S),
    ("F_REAL_TO_INT", "2.5", 2),
    ("F_REAL_TO_INT", "3.5", 4),
    ("F_DINT_TO_INT", "70000", 4464),
    ("F_INT_AS_STRING", "-5", "-5"),
    ("F_STRING_AS_INT", "'-5'", -5),
    ("F_WORD_BCD_TO_UINT", "16#1234", 1234),
    ("F_UINT_TO_BCD_WORD", "1234", 0x1234),
    ("F_TIME_IN_MS_TO_UDINT", "T#2s", 2000),
]


def loaded(type, literals):
    pins = [pin.name for pin in find_standard(type).interface.inputs]
    return Bench(type, **dict(zip(pins, literals.split(), strict=True)))


@pytest.mark.parametrize(("type", "inputs", "result"), CASES)
def test_function_blocks(type, inputs, result):
    bench = loaded(type, inputs)
    assert bench.fire("REQ") == ["CNF"]
    assert (repr(bench["OUT"]), bench.reports) == (repr(result), [])


@pytest.mark.parametrize(
    ("type", "inputs"), [("F_DIV", "REAL#1.0 REAL#0.0"), ("F_MOD", "INT#1 INT#0"), ("F_STRING_AS_INT", "'x'")]
)
def test_a_fault_is_reported_and_the_block_confirms(type, inputs):
    bench = loaded(type, inputs)
    assert bench.fire("REQ") == [("CNF", {"OUT": 0})]
    assert len(bench.reports) == 1


def chained(type, parameters, sink):
    bench = Bench.network({"a": (type, parameters), "b": sink}, "a.CNF -> b.REQ", "a.OUT -> b.IN")
    bench.fire("a.REQ")
    return bench["b.OUT"]


def test_a_sum_wraps_at_the_width_of_its_inputs_whatever_it_leads_to():
    assert chained("F_ADD", {"IN1": "INT#32767", "IN2": "INT#1"}, "DINT2DINT") == -32768


def test_trunc_takes_its_type_from_where_it_leads():
    assert chained("F_TRUNC", {"IN": "LREAL#5.0e12"}, "LINT2LINT") == 5 * 10**12


@pytest.mark.parametrize(("type", "inputs"), [("F_ADD", "T#1s INT#1"), ("F_SEL_E_2", "'a' INT#1")])
def test_inputs_that_do_not_go_together_are_refused_on_loading(type, inputs):
    with pytest.raises(ModelError, match="INT"):
        loaded(type, inputs)


def test_selection_by_event():
    packaged = Bench("eclipse4diac::utils::selection::F_SEL_E_2", IN1="'a'", IN2="'b'")
    assert packaged.fire("REQ2") == [("CNF", {"OUT": "b"})]
    assert loaded("F_SEL_E_3", "INT#1 REAL#2.5 INT#3").fire("REQ2") == [("CNF", {"OUT": 3.0})]
    outputs = {"QO": True, "STATUS": "OK", "OUT_1": 2, "OUT_2": "b"}
    assert loaded("F_MUX_2_2", "INT#1 'a' INT#2 'b'").fire("EI2") == [("EO", outputs)]
