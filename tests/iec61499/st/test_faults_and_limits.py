"""What happens when code goes wrong as it runs, is too large, or tries to be Python."""

import pytest

from iec61499.errors import ModelError
from iec61499.st import WatchdogError, runtime
from iec61499.st.statements import LOOP_NESTING_MAX
from tests.support.structured_text import compiled, problems, run


@pytest.mark.parametrize(("type", "sign"), [("INT", "/"), ("ULINT", "MOD"), ("REAL", "/"), ("LREAL", "/")])
@pytest.mark.parametrize("divisor", ["z", "0", "(z * 2)"])
def test_division_by_zero_gives_zero_and_is_reported(type, sign, divisor):
    state = run(f"x: {type} := 5; z: {type}; after: BOOL", f"\nx := x {sign} {divisor};\nafter := TRUE;")
    assert (state.x, state.after, state.faults) == (0, True, ["Test.fbt:11: division by zero"])


@pytest.mark.parametrize("index", [0, 4, -1])
def test_an_index_out_of_range_reads_the_default_writes_nothing_and_is_reported(index):
    call = compiled("a: ARRAY[1..3] OF INT := [1, 2, 3]; i, x: INT := 9", "x := a[i]; a[i] := 7;")
    state = call(i=index)
    assert (state.x, state.a) == (0, (1, 2, 3))
    assert state.faults == [f"Test.fbt:10: the index {index} is outside 1..3"] * 2


def test_strings_and_bits_are_checked_like_arrays():
    state = run(
        "s: STRING[7] := 'ab'; c: CHAR; b: BYTE; i: INT := 8", "c := s[i]; s[i] := 'x'; b.%X(i) := TRUE;"
    )
    assert (state.c, state.s, state.b, len(state.faults)) == ("\0", "ab", 0, 3)


def test_a_test_can_guard_an_index():
    assert run("a: ARRAY[0..1] OF BOOL; i: INT := 2; b: BOOL", "b := i < 2 AND a[i];").faults == []


@pytest.mark.parametrize(
    "text",
    [
        "WHILE TRUE DO END_WHILE;",
        "REPEAT CONTINUE; UNTIL FALSE END_REPEAT;",
        "FOR i := 0 TO 1 BY 0 DO END_FOR;",
        "FOR i := 0 TO 9223372036854775807 DO END_FOR;",
        "FOR i := 0 TO 99 DO FOR j := 0 TO 99 DO END_FOR; END_FOR;",
        "deep();",
        "wide(40);",
    ],
)
def test_the_watchdog_stops_what_does_not_end(text, monkeypatch):
    monkeypatch.setattr(runtime, "PASSES_MAX", 5000)
    methods = (
        "METHOD deep deep(); END_METHOD",
        "METHOD wide VAR_INPUT k : INT; END_VAR IF k > 0 THEN wide(k - 1); wide(k - 1); END_IF; END_METHOD",
    )
    with pytest.raises(WatchdogError, match=r"Test\.fbt:10"):
        run("i, j: LINT", text, methods=methods)


def test_the_watchdog_counts_each_run_anew_and_only_passes_that_happen(monkeypatch):
    monkeypatch.setattr(runtime, "PASSES_MAX", 100)
    call = compiled("i: DINT", "FOR i := 1 TO 2000000000 DO IF i = 90 THEN EXIT; END_IF; END_FOR;")
    assert [call().i, call().i] == [90, 90]


def test_a_pass_that_copies_a_large_array_counts_as_many():
    text = "WHILE TRUE DO a[1] := 1; b := a = a; END_WHILE;"
    with pytest.raises(WatchdogError):
        run("a: ARRAY[1..100000] OF INT; b: BOOL", text)


NESTINGS = {
    "brackets": lambda n: f"r := {'(' * n}r{')' * n};",
    "signs": lambda n: f"i := {'-' * n}i;",
    "sum": lambda n: f"r := r{' + r' * n};",
    "quotients": lambda n: f"r := r{' / r' * n};",
    "calls": lambda n: f"i := {'ABS(' * n}i{')' * n};",
    "indices": lambda n: f"i := {'a[' * n}i{']' * n};",
    "ifs": lambda n: f"{('IF i = 1 THEN ' + 'ELSIF i = 1 THEN ' * 5) * n} i := 1; {'END_IF;' * n}",
    "loops": lambda n: f"{'WHILE i = 1 DO ' * n} RETURN; {'END_WHILE;' * n}",
}


@pytest.mark.parametrize("nest", NESTINGS.values(), ids=NESTINGS)
def test_nesting_runs_up_to_its_limit_and_is_refused_beyond(nest):
    declared = "i: INT; r: REAL := 1.0; a: ARRAY[0..1] OF INT"
    assert run(declared, nest(LOOP_NESTING_MAX)).faults == []
    for depth in (30, 45, 95):
        try:
            assert run(declared, nest(depth)).faults == []
        except ModelError as error:
            assert "more than" in str(error)
    assert "more than" in problems(declared, nest(1500))[0][1]


def test_a_long_row_of_conditions_is_not_nesting():
    assert run("b, c: BOOL", f"b := {'c OR ' * 3000} NOT c;").b is True


def test_too_long_a_text_is_refused():
    assert "the limit is 500,000" in problems("", " " * 500_001)[0][1]


def test_names_comments_and_strings_never_become_python():
    text = """(* '''); import os; (''' *)
        VAR_TEMP lambda, __import__, None, _st0, state : INT; END_VAR
        lambda := 1; __import__ := 2; None := 3; _st0 := 4; state := 5;
        n := lambda + __import__ + None + _st0 + state;
        s := '$'); raise SystemExit # {n} \\x41';"""
    state = run("n: INT; s: STRING", text)
    assert (state.n, state.s) == (15, "'); raise SystemExit # {n} \\x41")
    assert problems("n: INT", "n := eval('1');")[0][1].startswith("unknown function eval")
