"""What expressions and statements mean."""

import ast
import math

import pytest

from iec61499.model import CodeDecl, InterfaceDecl, VariableDecl
from iec61499.st import Emitter, Environment
from tests.support.structured_text import compiled, run, scope_of

GIVEN = "i: INT := 7; u: UINT := 3; w: WORD := 16#1234; r: REAL := 1.5; s: STRING := 'hello'; t: TIME := T#2s"


@pytest.mark.parametrize(
    ("type", "expression", "expected"),
    [
        ("INT", "1 + 2 * 3 - 4 / 2", 5),
        ("INT", "-i / 2", -3),
        ("INT", "-i MOD 2", -1),
        ("INT", "i - 2 - 1", 4),
        ("INT", "i + 32767", -32762),
        ("INT", "-32768", -32768),
        ("UINT", "u - 4", 65535),
        ("DINT", "i * 100000", 700000),
        ("DINT", "u - i", -4),
        ("INT", "i ** 2", 49),
        ("INT", "SQRT(i + 1)", 2),
        ("INT", "i > 0", 1),
        ("REAL", "-5.5 MOD r", -1.0),
        ("REAL", "-2 ** 2", 4.0),
        ("REAL", "2 ** -1", 0.5),
        ("REAL", "i + r", 8.5),
        ("REAL", "i / 2", 3.0),
        ("REAL", "0.1", 0.10000000149011612),
        ("LREAL", "i / 2.0", 3.5),
        ("BOOL", "TRUE OR TRUE AND FALSE", True),
        ("BOOL", "TRUE XOR TRUE OR TRUE", True),
        ("BOOL", "NOT FALSE & i > 6 = TRUE", True),
        ("BOOL", "1", True),
        ("BOOL", "(i > 0) = 1", True),
        ("BOOL", "LINT#-1 < ULINT#18446744073709551615", True),
        ("BOOL", "t > 0 AND s < 'z' AND s[1] = 'h'", True),
        ("BOOL", "AND(TRUE, i = 7, OR(FALSE, TRUE))", True),
        ("BOOL", "GT(9, i, u)", True),
        ("WORD", "w AND NOT 16#FF", 0x1200),
        ("WORD", "SHL(1, u)", 8),
        ("BYTE", "w.%B1", 0x12),
        ("BOOL", "w.2 AND w.%X4 AND NOT w.%X(u) AND w.(u + 2)", True),
        ("INT", "MOD(i, 4) + LIMIT(MX := 5, IN := i, MN := 0)", 8),
        ("INT", "MUX(u, 10, 11, 12, 13)", 13),
        ("INT", "TRUNC(-r) + LEN(s)", 4),
        ("INT", "REAL_TO_INT(r + 1.0) + real_to_int(3.5)", 6),
        ("STRING", "CONCAT(s, ' ', INT_TO_STRING(i), '$$$'')", "hello 7$'"),
        ("STRING[3]", "s", "hel"),
        ("WSTRING", "s", "hello"),
        ("CHAR", "'x'", "x"),
        ("TIME", "t * 1.5 + T#1s / 4 - 2 * t", -750_000_000),
        ("TIME", "DINT_TO_TIME(100)", 100_000_000),
        ("TIME", "D#2024-03-01 - D#2024-02-28", 2 * 86_400 * 10**9),
        ("TOD", "TOD#23:59:59 + t", 10**9),
        ("ARRAY[1..4] OF INT", "[i, 2(u + 1)]", (7, 4, 4, 0)),
        ("ARRAY[0..1, 0..1] OF INT", "[[i], [1, 2]]", ((7, 0), (1, 2))),
        ("ARRAY[0..1, 0..1] OF INT", "[i, 1, 2]", ((7, 1), (2, 0))),
    ],
)
def test_an_expression_has_its_value(type, expression, expected):
    state = run(f"{GIVEN}; out: {type}", f"out := {expression};")
    assert (repr(state.out), state.faults) == (repr(expected), [])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("IF n > 0 THEN n := 1; ELSIF n = 0 THEN n := 2; ELSE n := 3; END_IF", 2),
        ("CASE 4 OF 1, 2: n := 1; 3..5, 9: n := 2; n := n + 1; ELSE n := 9; END_CASE;", 3),
        ("CASE n - 1 OF 0: ; -1: CASE n OF 1: n := 5; ELSE n := 6; END_CASE; END_CASE;", 6),
        ("FOR i := -1 TO 0 BY -1 DO n := n + 1; END_FOR;", 0),
        ("FOR i := 1 TO 9 DO IF i = 2 THEN CONTINUE; ELSIF i = 5 THEN EXIT; END_IF; n := n + i; END_FOR;", 8),
        ("FOR i := 1 TO 9 DO IF i = 5 THEN EXIT; END_IF; END_FOR; n := i;", 5),
        ("FOR i := 1 TO 9 DO i := i + 1; IF i = 4 THEN CONTINUE; END_IF; n := n + i; END_FOR;", 26),
        ("n := 3; FOR i := 1 TO n DO n := n + 1; END_FOR;", 6),
        ("WHILE n < 5 DO n := n + 2; END_WHILE;", 6),
        ("REPEAT n := n + 1; CONTINUE; n := 99; UNTIL n >= 3 END_REPEAT;", 3),
        (
            "WHILE TRUE DO FOR n := 1 TO 9 DO IF n = 4 THEN RETURN; END_IF; END_FOR; END_WHILE; n := 0;",
            4,
        ),
        ("n := 1; RETURN; n := 2;", 1),
        ("ALGORITHM Run VAR_TEMP a, b : INT := n + 2; END_VAR n := a * b; END_ALGORITHM", 4),
        ("VAR CONSTANT K : INT := 3; END_VAR VAR a : ARRAY[1..K] OF INT; END_VAR n := UPPER_BOUND(a, 1);", 3),
        ("var_temp N : int; end_var n := 5; this.N := n + 1;", 6),
        ("VAR method, by, dt : INT; END_VAR method := 1; by := 2; dt := 3; n := method + by + dt;", 6),
        ("(* a *) n := /* b */ 1; // n := 2;\r{pragma} n := n + 1;", 2),
        ("n.15 := TRUE; n.%B0 := 16#01;", -32767),
        ("n := -1; n.15 := FALSE;", 32767),
        ("SPLIT_DATE(D#2024-02-29, DAY => i, YEAR => n); n := n + i;", 2053),
        ("ALGORITHM MOD n := 7 MOD 4; END_ALGORITHM", 3),
        ("", 0),
    ],
)
def test_statements_leave_their_result(text, expected):
    assert run("i, n: INT", text).n == expected


def test_a_temporary_starts_anew_in_each_run():
    call = compiled("n: INT", "VAR_TEMP t : INT := 1; END_VAR t := t + 1; n := t;")
    assert [call().n, call().n] == [2, 2]


def test_assignment_copies():
    state = run("a, b: ARRAY[-1..1, 2..3] OF WORD", "a[0, 3] := 5; b := a; a[0][3].8 := TRUE;")
    assert (state.a[1], state.b[1]) == ((0, 0x105), (0, 5))


def test_a_loop_sorts_a_large_array_and_leaves_a_tuple_also_when_it_returns():
    text = """
        FOR i := 1 TO 49 DO FOR j := 1 TO 50 - i DO
            IF a[j] > a[j + 1] THEN x := a[j]; a[j] := a[j + 1]; a[j + 1] := x; END_IF;
        END_FOR; IF i = 49 THEN RETURN; END_IF; END_FOR;"""
    call = compiled("a: ARRAY[1..50] OF INT; i, j, x: INT", text)
    assert call(a=tuple(range(50, 0, -1))).a == tuple(range(1, 51))


@pytest.mark.parametrize("form", ["case", "wide case", "if"])
def test_a_thousand_branches_compile_and_the_first_match_wins(form):
    labels = [*range(1000), 5]
    if form == "if":
        text = (
            " ELS".join(f"IF n = {k} THEN n := {-at};" for at, k in enumerate(labels))
            + " ELSE n := 1; END_IF;"
        )
    else:
        text = "".join(f"{k}: n := {-at};" for at, k in enumerate(labels))
        text = f"CASE n OF {text} {'5000..9000: ;' * (form != 'case')} ELSE n := 1; END_CASE;"
    call = compiled("n: INT", text)
    assert [call(n=n).n for n in (0, 5, 6, 999, 1000)] == [0, -5, -6, -999, 1]


def test_clocks_read_logical_time():
    state = compiled("t: TIME; d: DT", "t := NOW_MONOTONIC(); d := NOW();")(now_ns=1234)
    assert (state.t, state.d) == (1234, 1234)


def test_a_real_overflows_to_infinity():
    assert run("r: REAL := 3.0E38", "r := r * 2;").r == math.inf


def test_arrays_that_hold_nan_are_never_equal():
    assert run("a: ARRAY[0..0] OF LREAL := [NaN]; same: BOOL", "same := a = a;").same is False


SWAP = (
    "METHOD swap VAR_IN_OUT x, y : INT; END_VAR VAR_TEMP t : INT; END_VAR t := x; x := y; y := t; END_METHOD"
)
BUMP = """METHOD bump : INT
    VAR_INPUT step : INT := 1; END_VAR VAR_OUTPUT odd : BOOL; END_VAR
    n := n + step; bump := n; odd := n.0;
END_METHOD"""
FACTORIAL = """METHOD factorial : INT VAR_INPUT k : INT; END_VAR
    factorial := 1; IF k < 2 THEN RETURN; END_IF; factorial := k * factorial(k - 1);
END_METHOD"""
TOTAL = """METHOD total : DINT VAR_INPUT row : ARRAY[*] OF INT; END_VAR VAR_TEMP k : DINT; END_VAR
    FOR k := LOWER_BOUND(row, 1) TO UPPER_BOUND(row, 1) DO total := total + k * row[k]; END_FOR;
END_METHOD"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n := factorial(5);", 120),
        ("bump(); THIS.bump(step := 10);", 11),
        ("n := n + bump(5) + n;", 10),
        ("n := n + bump(step := 5, odd => b) + BOOL_TO_INT(b);", 6),
        ("bump(2, NOT odd => b); n := BOOL_TO_INT(b);", 1),
        ("b := FALSE AND bump() > 0 AND bump() > 0;", 2),
        ("WHILE bump(odd => b) < 4 DO END_WHILE;", 4),
        ("IF n = 0 THEN ; ELSIF bump(odd => b) > 0 THEN ; END_IF;", 0),
        ("swap(n, a[3]); n := n + 10 * a[3];", 6),
        ("n := total(a) + total([1, 1]);", 29),
    ],
)
def test_methods_take_arguments_in_every_form_and_run_from_left_to_right(text, expected):
    methods = (SWAP, BUMP, FACTORIAL, TOTAL)
    assert run("n: INT; b: BOOL; a: ARRAY[2..3] OF INT := [5, 6]", text, methods=methods).n == expected


def test_an_algorithm_can_call_another():
    assert run("n: INT", "this.RST(); n := n + 1;", algorithms=(CodeDecl("RST", "n := 41;"),)).n == 42


def test_an_algorithm_does_not_hide_the_function_of_its_name():
    assert run("r: REAL", "r := SQRT(4.0);", algorithms=(CodeDecl("SQRT", ""),)).r == 2.0


def test_a_pin_that_was_generic_converts_as_a_connection_does():
    pins = InterfaceDecl(inputs=(VariableDecl("IN", "ANY_NUM"),), outputs=(VariableDecl("OUT", "ANY_NUM"),))
    declared = "IN: REAL := 1.75; OUT, n: INT; x: LREAL := 2.75"
    state = run(declared, "OUT := x; n := IN * 1.0;", interface=pins)
    assert (state.OUT, state.n) == (3, 2)


def test_an_old_file_may_leave_an_initial_string_unquoted():
    state = run("a: STRING := two words; b: WSTRING := WSTRING#x-0", "")
    assert (state.a, state.b) == ("two words", "x-0")


def test_variables_can_be_locals_of_the_function_that_the_code_stands_in():
    scope, _ = scope_of("n: INT", methods=(BUMP,))
    emitter, module = Emitter(), ast.parse("def run(n):\n for _ in range(3): pass\n return n")
    environment = Environment(lambda name: ast.Name(name, ast.Load()), ast.Constant(None), ast.Constant(0))
    step = emitter.statements(scope.algorithm(CodeDecl("A", "bump(2); RETURN;")), environment)
    module.body[0].body[0].body = [ast.If(emitter.expression(scope.guard("n < 4"), environment), step, [])]
    exec(compile(ast.fix_missing_locations(module), "<test>", "exec"), emitter.globals)
    assert emitter.globals["run"](1) == 5


def test_a_routine_tells_what_it_reads_and_writes_also_through_methods():
    scope, _ = scope_of("n, x, y, z: INT; a: ARRAY[0..1] OF INT", methods=(BUMP,))
    routine = scope.algorithm(CodeDecl("A", "x := y; a[0] := bump();"))
    assert (routine.reads, routine.writes) == ({"y", "a", "n"}, {"x", "a", "n"})


def test_generic_pins_pass_the_check_before_they_have_types():
    scope, _ = scope_of("IN, OUT: ANY_NUM; a: ARRAY[*] OF INT")
    text = "IF IN > 0 THEN OUT := ABS(IN) + a[UPPER_BOUND(a, 1)]; END_IF;"
    assert "OUT" in scope.algorithm(CodeDecl("A", text)).writes


def test_assignments_chain_from_right_to_left():
    state = run("a: DINT; b: SINT; c: INT := 257", "a := b := c;")
    assert (state.a, state.b) == (1, 1)


def test_a_string_grows_up_to_a_character_written_past_its_end():
    code = "FOR i := 1 TO 2 DO s[i] := 'a'; END_FOR; s[4] := 'b'; s[5] := '$00'; s[i * 2] := 'c';"
    state = run("s: STRING[5]; i: INT", code)
    assert state.s == "aa\0b"
    assert [fault.partition(": ")[2] for fault in state.faults] == ["the index 6 is outside 1..5"]


def test_arguments_without_names_fill_the_inputs_before_the_in_outs():
    add = "METHOD Add VAR_IN_OUT x: INT; END_VAR VAR_INPUT step: INT; END_VAR x := x + step; END_METHOD"
    assert run("n: INT := 1", "Add(2, n);", methods=[add]).n == 3


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("ARRAY[1..3] OF INT := [3(9)]", (2, 3, 9)),
        ("ARRAY[-1..3] OF LREAL := [5(9.0)]", (9.0, 1.0, 2.0, 3.0, 9.0)),
        ("ARRAY[0..1] OF INT", (1, 2)),
    ],
)
def test_arrays_with_other_bounds_are_assigned_by_index(target, expected):
    assert run(f"a: ARRAY[0..2] OF INT := [1, 2, 3]; b: {target}", "b := a;").b == expected


def test_each_dimension_is_assigned_by_index():
    declared = "a: ARRAY[0..1, 0..1] OF INT := [1, 2, 3, 4]; b: ARRAY[1..2, 1..2] OF INT := [4(9)]"
    assert run(declared, "b := a;").b == ((4, 9), (9, 9))


def test_an_array_passes_through_a_narrower_in_out_and_keeps_the_rest():
    method = "METHOD Twice VAR_IN_OUT v : ARRAY[1..2] OF INT; END_VAR v[1] := v[1] * 2; END_METHOD"
    assert run("a: ARRAY[0..3] OF INT := [1, 2, 3, 4]", "Twice(a);", methods=[method]).a == (1, 4, 3, 4)


def test_case_labels_may_be_variables():
    call = compiled(
        "n, r: INT; idle: INT := 2; top: INT := 9",
        "CASE n OF idle: r := 1; 0, idle..top: r := 2; ELSE r := 3; END_CASE;",
    )
    assert [call(n=n).r for n in (2, 0, 9, 10, 1)] == [1, 2, 2, 3, 3]


def test_a_caret_makes_a_keyword_a_name():
    assert run("r: INT", "VAR_TEMP ^until : INT := 4; END_VAR ^r := ^until;").r == 4


def test_a_lone_zero_initialises_an_array():
    assert run("a: ARRAY[0..1] OF BYTE := 0", ";").a == (0, 0)
