import pytest

from iec61499.errors import ModelError
from reconfiguration.execution import GuardFalse, TransferError
from reconfiguration.fates import fates
from reconfiguration.plan import make_plan
from tests.support.updates import EXAMPLES, assert_runs, library_of, network, running, switch, update

TALLY = """
from iec61499.block import Block, Output, OutputEvent, Var, input_event

class Tally(Block):
    OUT: int = Output("{out}")
    {variable}
    history: list = []
    CNF = OutputEvent("OUT")

    @input_event()
    def REQ(self):
        self.OUT += {step}
        self.history.append(self.OUT)
        self.CNF()
"""


def crane(version):
    return network("crane:Crane", library=library_of(EXAMPLES / "one-to-one" / version / "types"))


def tally(folder, out="INT", variable="", step=1):
    (folder / "tally.py").write_text(TALLY.format(out=out, variable=variable, step=step))
    return network("tally:Tally", library=library_of(folder))


def fired(application, block, event, times):
    engine = running(application)
    for _ in range(times):
        engine.fire(block, event, 0)
    return engine


def test_a_new_python_version_is_loaded_over_the_file_of_the_running_one(tmp_path):
    engine = fired(tally(tmp_path), "tally", "REQ", 2)
    new = tally(tmp_path, out="DINT", step=100)
    engine.fire("tally", "REQ", 0)
    (fate,) = fates(switch(engine, new))
    engine.fire("tally", "REQ", 0)
    assert engine.block("tally").history == [1, 2, 3, 103]
    assert (fate.kept, fate.dropped) == (("OUT", "history"), ())
    assert_runs(engine, new)


def test_a_variable_that_is_gone_or_narrowed_is_announced_as_dropped(tmp_path):
    engine = fired(tally(tmp_path, "DINT", 'gone: int = Var("INT")'), "tally", "REQ", 2)
    (fate,) = fates(switch(engine, tally(tmp_path, "SINT")))
    assert (fate.kept, fate.dropped) == (("history",), ("OUT", "gone"))
    assert engine.read_pin("tally", "OUT") == 0


def test_a_table_maps_ecc_states_and_variables_of_a_new_st_version():
    engine = fired(crane("old"), "crane", "STEP", 5)
    table = '[[transfer]]\nfrom = "CRANE"\nstates.lowering = "placing"\nvariables.mass = "trips * 25"'
    (fate,) = fates(switch(engine, crane("new"), table))
    state = engine.read_state("crane")
    assert (state["ecc"], state["variables"]) == ("Placing", {"Moved": 50, "Mass": 50})
    assert (fate.transformed, fate.dropped, fate.waits_in) == (("Trips", "$ecc"), (), ("Idle",))


def test_the_update_waits_in_an_ecc_state_that_the_new_version_lacks():
    engine = running(crane("old"))
    with pytest.raises(GuardFalse, match="crane is in the ECC state Idle"):
        switch(engine, crane("new"))
    engine.fire("crane", "STEP", 0)
    switch(engine, crane("new"))
    assert engine.read_state("crane")["ecc"] == "Lifting"


@pytest.mark.parametrize(
    ("drop", "ecc", "moved", "dropped"),
    [
        ("crane", "Idle", 0, ("Moved", "Trips", "$ecc")),
        ("crane.moved", "Lowering", 0, ("Moved",)),
        ("crane.$ecc", "Idle", 25, ("$ecc",)),
    ],
)
def test_dropped_state_starts_anew(drop, ecc, moved, dropped):
    engine = fired(crane("old"), "crane", "STEP", 2)
    (fate,) = fates(switch(engine, crane("old"), f'drop = ["{drop}"]'))
    assert (engine.read_state("crane")["ecc"], engine.read_pin("crane", "Moved")) == (ecc, moved)
    assert fate.dropped == dropped


def test_two_blocks_can_swap_names():
    application = network("a:E_CTU b:E_CTU")
    engine = fired(application, "a", "CU", 3)
    switch(engine, application, 'rename = { a = "b", b = "a" }')
    assert [engine.read_pin(name, "CV") for name in "ab"] == [0, 3]


def test_a_subapplication_is_renamed_with_its_members():
    engine = fired(network("Line.a:E_CTU Liner:E_CTU"), "Line.a", "CU", 3)
    switch(engine, network("Cell.a:E_CTU Liner:E_CTU"), 'rename = { Line = "Cell" }')
    assert engine.read_pin("Cell.a", "CV") == 3


def test_a_table_joins_many_blocks_and_a_source_may_live_on():
    engine = fired(network("a:E_CTU b:E_CTU"), "a", "CU", 3)
    engine.fire("b", "CU", 0)
    table = '[[transfer]]\nfrom = ["a", "b"]\nto = ["x", "y"]\n'
    table += 'variables = { x.CV = "a.CV + b.CV", "y.Q" = true }'
    plan = switch(engine, network("b:E_CTU x:E_CTU y:E_CTU"), table)
    assert [engine.read_pin(*pin) for pin in (("b", "CV"), ("x", "CV"), ("y", "Q"))] == [1, 4, True]
    assert engine.read_state("x")["latched"]["CV"] == 4
    assert {fate.block: "Q" in fate.dropped for fate in fates(plan)} == {"a": True, "b": False}


def with_function(folder, body):
    (folder / "transfer.py").write_text(f"def convert(old, new):\n    {body}\n")
    return '[[transfer]]\nfrom = "tally"\nfunction = "transfer.py:convert"'


def test_a_function_sees_plain_variables_and_what_carried_by_name(tmp_path):
    engine = fired(tally(tmp_path), "tally", "REQ", 3)
    body = 'new["tally"]["OUT"] += sum(old["tally"]["history"]); new["tally"]["history"].pop(0)'
    switch(engine, tally(tmp_path, step=2), with_function(tmp_path, body), tmp_path)
    assert (engine.read_pin("tally", "OUT"), engine.block("tally").history) == (9, [2, 3])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('old["tally"]["history"].clear(); 1 / 0', r"raised ZeroDivisionError.*transfer\.py:2"),
        ("raise SystemExit(3)", "raised SystemExit"),
        ('new["tally"]["OUT"] = 70000', "70000 does not fit INT"),
        ('new["tally"]["OUT"] = "many"', r"cannot set tally\.OUT"),
        ('new["tally"]["OTU"] = 1', "no such variable; did you mean OUT"),
        ('new["tally"]["history"] = object()', r"cannot set tally\.history"),
        ('new["tally"]["$ecc"] = "Idle"', "no ECC state Idle"),
        ('new["other"] = {}', "one dict for each of its targets"),
        ('return {"OUT": 1}', "must fill in its second argument"),
    ],
)
def test_a_faulty_function_gives_a_clear_error_and_changes_nothing(tmp_path, body, message):
    engine = fired(tally(tmp_path), "tally", "REQ", 3)
    snapshot = engine.snapshot()
    with pytest.raises(TransferError, match=message):
        switch(engine, tally(tmp_path, step=2), with_function(tmp_path, body), tmp_path)
    assert engine.snapshot() == snapshot


TRANSFER = '[[transfer]]\nfrom = "crane"\n'


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('rename = { crone = "crane" }', "no block crone; did you mean crane"),
        ('rename = { crane = "hoist" }', "new application has no block hoist"),
        ('drop = ["crane.Trip"]', "no variable Trip; did you mean Trips"),
        ('drop = ["hoist"]', "old application has no block hoist"),
        ('start = ["crane.STOP"]', "no event input STOP"),
        ('guards = ["crane.Idel"]', "did you mean Idle"),
        ('guards = ["crone.Idle"]', "did you mean crane"),
        ('guards = ["crane.Trips + 1"]', "BOOL"),
        ('guards = ["crane.Idle AND"]', "in `crane.Idle AND`"),
        ('guards = ["TRUE"]', "reads no block"),
        (TRANSFER + 'states = { Idle = "Hom" }', "no ECC state Hom; did you mean Home"),
        (TRANSFER + 'variables = { Mas = "1" }', "did you mean Mass"),
        (TRANSFER + "variables = { Mass = \"'heavy'\" }", "UDINT"),
        (TRANSFER + TRANSFER, "target of two transfers"),
    ],
)
def test_an_update_that_does_not_fit_names_file_cause_and_remedy(table, message):
    with pytest.raises(ModelError, match=rf"^new\.toml: update\.\w+: .*{message}"):
        make_plan(crane("old"), crane("new"), update(table))


def test_a_transfer_that_would_lose_its_sources_is_refused():
    with pytest.raises(ModelError, match="nothing takes the state of a, b"):
        make_plan(
            network("a:Hop b:Hop"), network("c:Hop"), update('transfer = { from = ["a", "b"], to = "c" }')
        )


def test_text_in_a_guard_stays_text():
    engine = running(network("link:Link,ID='link.OUT'"))
    plan = switch(engine, network("other:Hop"), "guards = \"link.ID = 'link.OUT' (* no.block *)\"")
    assert [reading.name for reading in plan.guards[0].readings] == ["ID"]
