from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iec61499 import model
from iec61499.block import BlockError
from iec61499.elaborate import block_type, check_type
from iec61499.errors import ModelError, Place
from iec61499.standard.declare import pins
from tests.support.engines import basic, fire, flat, library_of, net, running

FACE = ("A B", "X(N) Y(N)", "", "N:INT")
GUARDS = {None: lambda n: True, "N MOD 2 = 0": lambda n: n % 2 == 0, "N < 5": lambda n: n < 5}
STEPS_MAX = 60


def interpret(outputs, transitions, events):
    """The standard's rules, one by one. Returns the trace and the last state, or None if it never rests."""
    state, n, trace = 0, 0, []
    for event in events:
        for _ in range(STEPS_MAX):
            ready = (t for t in transitions if t[0] == state and t[2] in (None, event) and GUARDS[t[3]](n))
            if (transition := next(ready, None)) is None:
                break
            state, event = transition[1], None
            for output in outputs[state]:
                n += 1
                trace.append((f"b.{output}", n))
        else:
            return None
    return trace, f"S{state}"


STATE = st.integers(0, 3)


@settings(max_examples=120, deadline=None)
@given(
    st.lists(st.text("XY", max_size=2), min_size=4, max_size=4),
    st.lists(
        st.tuples(STATE, STATE, st.sampled_from(["A", "B", None]), st.sampled_from(list(GUARDS))), max_size=10
    ),
    st.text("AB", min_size=1, max_size=8),
)
def test_a_compiled_ecc_does_what_the_rules_say(outputs, transitions, events):
    states = {f"S{i}": [("N := N + 1;", each) for each in names] for i, names in enumerate(outputs)}
    decl = basic("T", FACE, states, [(f"S{a}", f"S{b}", *condition) for a, b, *condition in transitions])
    engine = running(net("b:T"), decl)
    engine.transitions_max = STEPS_MAX
    causes = engine.instance("b").type.causes
    try:
        for event in events:
            assert {name[2:] for name, _ in fire(engine, f"b.{event}")} <= causes[event]
        result = engine.trace, engine.read_state("b")["ecc"]
    except BlockError:
        result = None
    assert result == interpret(outputs, transitions, events)


def test_the_watchdog_names_the_block_and_state_of_an_endless_ecc():
    decl = basic("T", FACE, {"IDLE": [], "SPIN": []}, [("IDLE", "SPIN", "A"), ("SPIN", "SPIN")])
    with pytest.raises(BlockError, match="block b: the watchdog stopped its ECC in state SPIN"):
        fire(running(net("b:T"), decl), "b.A")


def one_step(code, face=FACE, **fields):
    return basic(
        "T", face, {"IDLE": [], "GO": [(code, "X")]}, [("IDLE", "GO", "A"), ("GO", "IDLE")], **fields
    )


def test_the_watchdog_names_the_block_of_an_endless_algorithm():
    with pytest.raises(BlockError, match="block b: "):
        fire(running(net("b:T"), one_step("WHILE TRUE DO END_WHILE;")), "b.A")


def test_a_division_by_zero_is_reported_and_the_block_goes_on():
    engine = running(net("b:T"), one_step("N := 7 / N;"))
    assert fire(engine, "b.A") == [("b.X", 0)]
    assert [report[:3] for report in engine.host.reports] == ["b: "]


def test_an_ecc_of_a_thousand_states_compiles():
    states = {f"S{i}": [] for i in range(1000)} | {"END": [("N := 1;", "X")]}
    names = list(states)
    decl = basic("T", FACE, states, [("S0", "S1", "A"), *pairwise(names[1:])])
    assert fire(running(net("b:T"), decl), "b.A") == [("b.X", 1)]


def test_a_simple_block_runs_the_state_of_each_event():
    chart = basic("T", FACE, {"a": [("N := N + 1;", "x")], "B": [("N := 0;", "Y")]}, [])
    decl = model.SimpleDecl(
        name="T", interface=chart.interface, algorithms=chart.algorithms, states=chart.states
    )
    engine = running(net("b:T"), decl)
    assert [fire(engine, f"b.{event}") for event in "AAB"] == [[("b.X", 1)], [("b.X", 2)], [("b.Y", 0)]]
    assert engine.instance("b").type.causes == {"A": {"X"}, "B": {"Y"}}


def test_names_from_a_model_never_become_code():
    evil = "'); raise SystemExit #\n"
    face = replace(
        pins("A", "X"), event_outputs=(model.EventDecl(evil),), inputs=(model.VariableDecl(evil * 2, "INT"),)
    )
    decl = basic(evil, face, {"IDLE": [], evil: [("", evil)]}, [("IDLE", evil, "A")])
    engine = running(net([model.BlockDecl("b", evil.split("#")[0])]), replace(decl, name=evil.split("#")[0]))
    assert fire(engine, "b.A") == [(f"b.{evil}",)]


def test_every_problem_of_a_type_is_reported_at_once():
    states = {"IDLE": [], "GO": [("M := 1;", "Z")]}
    decl = basic(
        "T", FACE, states, [("IDLE", "GOO", "C"), ("GO", "IDLE", None, "K > 1")], place=Place("T.fbt", 2)
    )
    with pytest.raises(ModelError) as caught:
        check_type(decl, library_of())
    text = str(caught.value)
    assert len(caught.value.problems) == 5
    assert "T.fbt:2: T has no state GOO; did you mean GO?" in text
    assert "no event output Z" in text and "no event input C" in text


def test_a_fingerprint_follows_the_code_and_not_the_place():
    library = library_of()
    one, moved, edited = (
        block_type(decl, library).fingerprint
        for decl in (one_step("N := 1;"), one_step("N := 1;", place=Place("x.fbt")), one_step("N := 2;"))
    )
    assert one == moved != edited


def test_a_fingerprint_follows_the_functions_that_the_code_calls(tmp_path):
    def with_function(result):
        folder = tmp_path / result
        folder.mkdir()
        (folder / "F.fct").write_text(
            '<Function Name="F"><InterfaceList><OutputVars><VarDeclaration Name="" Type="INT"/></OutputVars>'
            f"</InterfaceList><FunctionBody><ST>FUNCTION F : INT F := {result}; END_FUNCTION</ST>"
            "</FunctionBody></Function>"
        )
        return flat(net("b:T"), one_step("N := F();"), folders=[folder]).blocks["b"].type

    assert with_function("1") != with_function("2")


def preset_block():
    face = pins("A INIT(K,L)", "X(N)", "K:INT=1 L:INT", "N:INT")
    return one_step("N := 10 * K + L;", face, place=Place("T.fbt", 1))


def test_an_initial_value_from_a_file_lasts_until_the_parameter_is_sampled():
    engine = running(net("b:T,K=2,L=3"), preset_block())
    assert fire(engine, "b.A") + fire(engine, "b.INIT") + fire(engine, "b.A") == [("b.X", 13), ("b.X", 23)]
    engine.write_pin("b", "K", 4)
    assert fire(engine, "b.INIT") + fire(engine, "b.A") == [("b.X", 43)]


def test_a_parameter_that_no_connected_event_samples_is_reported():
    (report,) = running(net("b:T,K=2", "START.COLD>b.A"), preset_block()).host.reports
    assert report.startswith("b: K keeps its type's initial value until INIT samples")
    assert not running(net("b:T,K=2", "START.COLD>b.INIT START.COLD>b.A"), preset_block()).host.reports
