"""A mistake is reported with its line, its cause and, where there is one, the remedy."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iec61499.errors import ModelError
from iec61499.model import CodeDecl, VariableDecl
from tests.support.structured_text import compiled, problems, scope_of

DECLARED = "Level, n: INT; r: REAL; b: BOOL; s: STRING; t: TIME; a: ARRAY[1..3] OF INT"
METHOD = "METHOD m VAR_INPUT gain : INT; END_VAR VAR_IN_OUT x : INT; END_VAR END_METHOD"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n := Levle;", "unknown variable Levle; did you mean Level?"),
        ("r := SQR(r);", "unknown function SQR; did you mean SQRT?"),
        ("VAR x : DINTT; END_VAR x := 1;", "unknown data type DINTT; did you mean DINT?"),
        ("VAR x : INT; X : INT; END_VAR", "X is declared twice"),
        ("n := r;", "convert it with REAL_TO_INT"),
        ("n := s;", "STRING does not convert to INT"),
        ("n := 40000;", "40000 is outside the range of INT (-32768..32767)"),
        ("n := 1.5;", "1.5 is no INT"),
        ("n := 99999999999999999999999;", "outside the range"),
        ("IF n THEN END_IF;", "INT does not convert to BOOL"),
        ("n := n + s;", "+ cannot take (INT, STRING)"),
        ("t := t + 5;", "only a duration"),
        ("t := T#5;", "5 is no duration"),
        ("n := a[4];", "the index 4 is outside 1..3"),
        ("n := a[r];", "expected an integer, not REAL"),
        ("n := n[1];", "INT is no array"),
        ("b := n.16;", "the index 16 is outside 0..15"),
        ("n := n.x;", "INT is no struct"),
        ("a := [1, 2, 3, 4];", "too many values"),
        ("a := ['x'(1)];", "a repetition is written like 3(0)"),
        ("K := 1;", "K is a constant"),
        ("n + 1 := 1;", "this is no variable"),
        ("n = 1;", "assign with :="),
        ("IF (b := TRUE) THEN END_IF;", "compare with ="),
        ("EXIT;", "EXIT stands outside any loop"),
        ("FOR r := 1 TO 2 DO END_FOR;", "plain integer variable"),
        ("VAR_TEMP v : ARRAY[0..n] OF INT; END_VAR", "must be a constant"),
        ("CASE n OF 5..1: ; END_CASE;", "the range 5..1 is empty"),
        ("n := LIMIT(1, 2);", "LIMIT needs a value for MX"),
        ("m(gian := 1, x := n);", "m has no parameter gian; did you mean gain?"),
        ("m(gain := 1);", "m needs a value for x"),
        ("m(1, 2);", "so it cannot be assigned to"),
        ("m(1, n, 3);", "m takes 2 arguments, not 3"),
        ("n := m(1, n);", "gives none"),
        ("n := 1", "expected ; after 1"),
        ("n := ;", "unexpected ';'; expected a value"),
        ("n := (1;", "expected )"),
        ("IF b n := 1; END_IF;", "expected THEN"),
        ("IF b THEN n := 1;", "expected END_IF"),
        ("s := 'open;", "this string is not closed"),
        ("(* open", "this comment is not closed"),
        ("n := 1 ? 2;", "unexpected character '?'"),
        ("ALGORITHM Run n := 1; END_METHOD", "expected END_ALGORITHM"),
    ],
)
def test_one_mistake_gives_one_message(text, message):
    context = {"methods": (METHOD,), "constants": (VariableDecl("K", "INT", "1"),)}
    ((line, found),) = problems(DECLARED, f"(* first\nsecond *)\n{text}", **context)
    assert line == 3
    assert message in found


def test_mistakes_of_syntax_names_and_types_come_in_one_pass():
    text = """n := 1 +;
        IF b b THEN
            n := Levle;
        END_IF;
        WHILE b DO n := * 2; END_WHILE;
        n := 1
        n := 2;
        s := r;"""
    assert [line for line, _ in problems(DECLARED, text)] == [1, 2, 3, 5, 6, 8]


def test_a_method_is_checked_though_nothing_calls_it():
    scope, _ = scope_of(DECLARED, methods=("METHOD unused\nn := nope; END_METHOD",))
    with pytest.raises(ModelError, match=r"Test\.fbt:11: unknown variable nope"):
        scope.check_methods()


def test_a_guard_has_no_effects():
    scope, _ = scope_of(DECLARED, methods=("METHOD ok : BOOL END_METHOD",))
    with pytest.raises(ModelError, match="cannot call a method"):
        scope.guard("ok()")


def test_another_language_is_refused():
    with pytest.raises(ModelError, match="written in C"):
        scope_of("")[0].algorithm(CodeDecl("A", "x++;", language="C"))


WORDS = (
    "n r b s a m 1 2.5 'x' T#1s := => ; ; , . .. .3 : ( ) [ ] + * NOT AND = IF THEN ELSE END_IF "
    "CASE OF END_CASE FOR TO DO END_FOR VAR END_VAR INT ARRAY EXIT MAX"
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=14).map(" ".join) | st.text(max_size=20))
def test_any_text_compiles_or_is_refused_with_a_message(text):
    try:
        assert callable(compiled(DECLARED, text, methods=(METHOD,)))
    except ModelError as error:
        assert error.problems
        assert all(problem.message and problem.place.line for problem in error.problems)


@pytest.mark.parametrize("text", ["CASE Next() OF n: ; END_CASE;", "rows[Next()] := row;"])
def test_a_method_is_refused_where_it_would_be_called_twice(text):
    declared = "n: INT; rows: ARRAY[0..1, 0..2] OF INT; row: ARRAY[0..1] OF INT"
    ((_, found),) = problems(declared, text, methods=["METHOD Next : INT n := n + 1; END_METHOD"])
    assert "put its result into a variable" in found
