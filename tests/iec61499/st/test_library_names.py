"""Data types, global constants, functions and inner blocks that come from a library's files."""

import subprocess
import sys

import pytest

from iec61499.datatypes import ANY_NUM, INT, STRING
from iec61499.errors import ModelError
from iec61499.library import Library
from iec61499.model import BlockDecl, CodeDecl
from tests.support.structured_text import problems, run, scope_of


def variables(*rows):
    return "".join(f'<VarDeclaration Name="{n}" Type="{t}" InitialValue="{v}"/>' for n, t, v in rows)


def struct(name, *members):
    return f'<DataType Name="{name}"><StructuredType>{variables(*members)}</StructuredType></DataType>'


def constants(*rows):
    return (
        '<GlobalConstants Name="Limits"><CompilerInfo packageName="plant"/>'
        f"<GlobalConstants>{variables(*rows)}</GlobalConstants></GlobalConstants>"
    )


def function(name, text):
    body = f"<FunctionBody><ST><![CDATA[{text}]]></ST></FunctionBody>"
    return f'<Function Name="{name}"><InterfaceList/>{body}</Function>'


FILES = {
    "Point.dtp": struct("Point", ("x", "INT", "1"), ("y", "INT", "")),
    "Path.dtp": struct("Path", ("points", "ARRAY[1..SIZE] OF Point", "[(y := TWICE)]"), ("mode", "Mode", "")),
    "Mode.dtp": '<DataType Name="Mode"><EnumeratedType><EnumeratedValue Name="Idle"/>'
    '<EnumeratedValue Name="Busy"/></EnumeratedType></DataType>',
    "Limits.gcf": constants(("TWICE", "INT", "SIZE * 2"), ("SIZE", "INT", "2")),
    "Scale.fct": function(
        "Scale",
        "IMPORT plant::Limits::*; "
        "FUNCTION Scale : INT VAR_INPUT x : INT; END_VAR Scale := x * TWICE; END_FUNCTION",
    ),
    "Double.fct": function(
        "Double", "FUNCTION Double : ANY_NUM VAR_INPUT x : ANY_NUM; END_VAR Double := x + x; END_FUNCTION"
    ),
    "SQRT.fct": function("SQRT", "FUNCTION SQRT : INT SQRT := 42; END_FUNCTION"),
}


@pytest.fixture
def library_with(tmp_path):
    def make(**changed):
        for name, text in {**FILES, **{name.replace("_", "."): t for name, t in changed.items()}}.items():
            (tmp_path / name).write_text(text)
        return Library([tmp_path])

    return make


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n := p.points[1].y + P.Points[2].X;", 5),
        ("p.points[2].x := 9; q := p.points[2]; n := q.x;", 9),
        ("q := (y := n + 3); n := q.x + q.y;", 4),
        ("IF q = Point#(x := 1) THEN n := 1; END_IF;", 1),
        ("p.mode := busy; IF p.mode = Mode#Busy AND p.mode <> Mode::Idle THEN n := 1; END_IF;", 1),
        ("CASE p.mode OF Busy: n := 1; Mode#Idle: n := 2; END_CASE;", 2),
        ("CASE 4 OF Limits::SIZE: n := 1; plant::Limits::TWICE: n := 2; END_CASE;", 2),
        ("n := scale(x := 3);", 12),
        ("n := Double(INT#20000) / 2 + REAL_TO_INT(Double(0.5));", -12767),
        ("n := SQRT();", 42),
    ],
)
def test_code_uses_what_the_library_declares(library_with, text, expected):
    assert run("n: INT; p: Path; q: Point", text, library=library_with()).n == expected


def test_a_parameter_is_a_literal_a_constant_or_an_expression(library_with):
    namespace = library_with().resolver.namespace()
    assert [namespace.constant(text, INT)[1] for text in ("", "7", "Limits::SIZE", "SIZE + 1")] == [
        0,
        7,
        2,
        3,
    ]
    assert namespace.constant("TWICE", ANY_NUM) == (INT, 4)


@pytest.mark.parametrize(
    ("text", "type", "message"),
    [
        ("70000", INT, "outside the range of INT"),
        ("SIZEE", INT, "did you mean SIZE"),
        ("hello", STRING, "in quotes"),
        ("two words", STRING, "in quotes"),
        ("Scale(1)", INT, "no constant value"),
        ("1 / 0", INT, "no constant value"),
    ],
)
def test_a_wrong_parameter_is_refused(library_with, text, type, message):
    with pytest.raises(ModelError, match=message):
        library_with().resolver.namespace().constant(text, type)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"Point_dtp": struct("Point", ("back", "Path", ""))}, "defined by itself"),
        ({"Limits_gcf": constants(("TWICE", "INT", "SIZE"), ("SIZE", "INT", "TWICE"))}, "defined by itself"),
        ({"Point_dtp": struct("Point", ("x", "INT", ""), ("X", "INT", ""))}, "declared twice"),
        (
            {"Point_dtp": struct("Point", ("x", "ARRAY[0..999, 0..9999] OF INT", ""))},
            "the limit is 1,000,000",
        ),
    ],
)
def test_a_wrong_declaration_is_refused(library_with, changed, message):
    with pytest.raises(ModelError, match=message):
        library_with(**changed).resolver.namespace().data_type("Path")


def test_a_mistake_in_a_called_function_names_its_file(library_with):
    library = library_with(Scale_fct=function("Scale", "FUNCTION Scale : INT\nScale := nope; END_FUNCTION"))
    with pytest.raises(ModelError, match=r"Scale\.fct:2: unknown variable nope"):
        run("n: INT", "n := Scale();", library=library)


def test_the_digest_follows_meaning_and_not_layout(library_with):
    def digest(text, **changed):
        return scope_of("n: INT", library_with(**changed))[0].algorithm(CodeDecl("A", text)).digest

    plain = digest("n := Scale(n);")
    assert plain == digest("(* same *)\nN := scale( n );")
    assert plain != digest("n := Scale(n);", Limits_gcf=constants(("TWICE", "INT", "5")))


def test_inner_blocks_keep_their_own_state_and_run_their_ecc():
    blocks = (BlockDecl("up", "E_CTU", {"PV": "2"}), BlockDecl("other", "E_CTU"))
    text = "up.CU(); up.CU(Q => full); other.CU(PV := 9); n := 10 * up.CV + other.CV; up.R(); n := n + up.CV;"
    state = run("n: UINT; full: BOOL", text, blocks=blocks)
    assert (state.n, state.full) == (21, True)


def test_a_standard_timer_runs_inside_a_block():
    state = run(
        "q: BOOL",
        "timer(IN := TRUE, PT := T#0s); timer(); q := timer.Q;",
        blocks=(BlockDecl("timer", "FB_TON"),),
    )
    assert state.q is True


def test_an_inner_block_that_cannot_be_called_is_refused():
    with pytest.raises(ModelError, match="beside this block in a composite"):
        scope_of("", blocks=(BlockDecl("delay", "E_DELAY"),))
    assert (
        "did you mean up.CV" in problems("n: UINT", "n := up.CVV;", blocks=(BlockDecl("up", "E_CTU"),))[0][1]
    )


def test_a_block_that_contains_itself_is_refused(library_with):
    inner = "".join(f'<FB Name="b{k}" Type="Nest"/>' for k in range(20))
    body = f"<SimpleFB><InternalVars>{inner}</InternalVars></SimpleFB>"
    nest = f'<FBType Name="Nest"><InterfaceList/>{body}</FBType>'
    with pytest.raises(ModelError, match="contain themselves"):
        scope_of("", library_with(Nest_fbt=nest), blocks=(BlockDecl("nest", "Nest"),))


def test_literals_and_plain_types_do_not_load_the_parser():
    code = (
        "import sys; from iec61499.library import Library; names = Library().resolver.namespace();"
        "print(names.constant('T#1s', names.data_type('time'))[1], 'lark' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1000000000 False\n"
