"""Eclipse 4diac's suite for comparing runtimes: every case, with the whole trace that it must give."""

import json
import os
import subprocess
import sys

import pytest

from iec61499.application import load_application
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.reader import read_file
from tercet.catalog import make_library
from tests.support.model_files import tercet

EVENTS, PARAMETERS, DATA = "_01_EventConnections", "_02_Parameters", "_03_DataConnections"
WITH, ADAPTERS, SUBAPPS = "_04_DataWith", "_05_Adapter", "_07_Subapplications"
SPLIT = ["E_SPLIT.EO1", "E_SPLIT.EO2"]


def out(block, value):
    return (f"{block}.CNF", {"OUT": value})


def counted(block, count, reached, event="CUO"):
    return (f"{block}.{event}", {"Q": reached, "CV": count})


def passed_on(event, values, sent=True):
    """Four outputs, and the four blocks that show what their connections carry."""
    data = {f"DO{n}": value for n, value in enumerate(values, 1)}
    return [(event, data if sent else {}), *(out(block, value) for block, value in data.items())]


# (application, case): (the event to fire, the trace)
CASES = {
    (EVENTS, "Ex1a"): ("E_SPLIT.EI", [*SPLIT, "E_REND.EO"]),
    (EVENTS, "Ex1b"): ("E_SPLIT.EI", [*SPLIT, "E_REND.EO", "E_SPLIT2.EO1", "E_SPLIT2.EO2"]),
    (EVENTS, "Ex2a"): ("E_SPLIT.EI", [*SPLIT, "E_MERGE.EO", "E_MERGE.EO"]),
    (EVENTS, "Ex3a"): ("E_SPLIT.EI", [*SPLIT, counted("E_CTU", 1, False), counted("E_CTU", 2, True)]),
    (EVENTS, "Ex4"): ("E_CTU.R", [counted("E_CTU", 0, False, "RO"), counted("E_CTU", 1, False)]),
    # The comment names an output DOI1; the type's only output is OUT.
    (EVENTS, "Ex5a"): ("E_PERMIT.EI", ["E_PERMIT.EO", out("SimpleIO", True)]),
    # The comment expects two rounds. But PERMIT is connected, so its first sampling fetches the initial FALSE
    # of SimpleNOT.DO1 in place of the parameter, and the loop never begins.
    (EVENTS, "Ex6a"): ("E_PERMIT.EI", []),
    (EVENTS, "Ex6b"): ("E_PERMIT.EI", []),
    # The comment calls the block E_PERMIT.
    (PARAMETERS, "Ex1"): ("E_PERMIT_1.EI", ["E_PERMIT_1.EO"]),
    (PARAMETERS, "Ex2"): ("E_PERMIT.EI", []),
    (PARAMETERS, "Ex3"): ("E_PERMIT.EI", ["E_PERMIT.EO"]),
    (PARAMETERS, "Ex4"): ("E_PERMIT.EI", []),
    (PARAMETERS, "Ex5a"): ("INT2INT.REQ", [out("INT2INT", 5)]),
    (PARAMETERS, "Ex5b"): ("INT2INT.REQ", [out("INT2INT", 5)]),
    (PARAMETERS, "Ex5c"): ("INT2INT.REQ", [out("INT2INT", 5)]),
    (PARAMETERS, "Ex6"): ("F_ADD.REQ", [out("F_ADD", 13)]),
    (DATA, "Ex1a"): ("Fb1.REQ", [out("Fb1", True), out("Fb2", True)]),
    (DATA, "Ex1b"): ("Fb1.REQ", [out("Fb1", 5), out("Fb2", 5)]),
    (DATA, "Ex1c"): ("Fb1.REQ", [out("Fb1", 0xAFFE), out("Fb2", 0xAFFE)]),
    (DATA, "Ex2a"): ("Fb1.REQ", [out(block, True) for block in ("Fb1", "Fb2a", "Fb2b")]),
    (DATA, "Ex2b"): ("Fb1.REQ", [out(block, True) for block in ("Fb1", "Fb2a", "Fb2b", "Fb2c")]),
    (DATA, "Ex3"): ("FB1.CU", [counted("FB1", 1, True), out("FB2", True)]),
    (DATA, "Ex4a"): ("Fb1.CU", [counted("Fb1", 1, False), out("Fb2", 1), out("Fb3", 1)]),
    (DATA, "Ex4b"): ("Fb1.REQ", [out("Fb1", 1), out("Fb2", 1), counted("Fb3", 1, True)]),
    (DATA, "Ex5a"): ("Fb1.CU", [counted("Fb1", 1, False), out("Fb2", 6)]),
    (DATA, "Ex5b"): ("Fb1.CU", [counted("Fb1", 1, False), out("Fb2", 1.0)]),
    (WITH, "Ex1a"): ("WithInputs.REQ", passed_on("WithInputs.CNF", (True, -10, 15, 2.0))),
    # The comment gives these values, but says that they come from the type. They are the parameters.
    (WITH, "Ex1b"): ("WithInputs.UPDATE", passed_on("WithInputs.CNF", (False, 42, 21, 3.14))),
    (WITH, "Ex2a"): ("WithOutputs.REQ", passed_on("WithOutputs.CNF", (True, -42, 21, 3.14), sent=False)),
    # The comment expects CNF; the ECC answers UPDATE with UPDATEO.
    (WITH, "Ex2b"): ("WithOutputs.UPDATE", passed_on("WithOutputs.UPDATEO", (False, 21, 42, 4.9))),
    (ADAPTERS, "Ex1a"): ("Fb1.REQ", ["Fb1.adp.REQ", "Fb1.RSP", "Fb2.adp.CNF", "Fb1.CNF"]),
    # The comments of the next two name Fb2's CNF, DO1 and DO2. Only Fb1 has those pins.
    (ADAPTERS, "Ex2a"): (
        "Fb1.REQ",
        [
            ("Fb1.adp.REQ", {"adp.DI1": 5, "adp.DI2": True}),
            ("Fb2.adp.CNF", {"adp.DO1": 5, "adp.DO2": True}),
            "Fb1.CNF",
        ],
    ),
    (ADAPTERS, "Ex3a"): (
        "Fb1.REQ",
        [("Fb1.adp.REQ", {"adp.DI1": 5}), ("Fb2.adp.CNF", {"adp.DO1": 5}), "Fb1.CNF"],
    ),
    (ADAPTERS, "Ex4a"): ("DefaultOutputValueAdapter.REQ", ["DefaultOutputValueAdapter.CNF"]),
    (ADAPTERS, "Ex4b"): ("DefaultOutputValueAdapter.REQ", ["DefaultOutputValueAdapter.CNF"]),
}


@pytest.fixture
def examples(shared):
    return shared / "4diac" / "reference-examples" / "ReferenceExamples.sys"


def test_no_case_is_left_out(examples):
    cases = {(app.name, case.name) for app in read_file(examples).applications for case in app.network.blocks}
    assert cases == {*CASES, (SUBAPPS, "DelayedTree")}
    assert len(cases) == 36


@pytest.mark.parametrize(("application", "case"), CASES)
def test_a_case_gives_its_expected_trace(examples, application, case):
    trigger, expected = CASES[application, case]
    result = tercet("trace", examples, "--app", application, "--fire", f"{case}.{trigger}", "--json")
    assert (result.status, result.err) == (0, "")
    expected = [(each, {}) if isinstance(each, str) else each for each in expected]
    assert [(f"{line['block']}.{line['event']}", line["data"]) for line in result.lines] == [
        (f"{case}.{event}", pytest.approx(data)) for event, data in expected
    ]


@pytest.mark.parametrize(
    ("case", "block", "pins"),
    [
        # Their CNF has no WITH list, so the trace does not show these.
        ("Ex2a", "Fb1", {"DO1": 5, "DO2": True}),
        ("Ex3a", "Fb1", {"DO1": 5, "DO2": False}),
        # The comments expect the adapter's initial values on the outputs, but no state runs the algorithm
        # that would copy them. The adapter has them, and the outputs keep their own.
        ("Ex4a", "DefaultOutputValueAdapter", {"adp.DI1": 42, "adp.DI2": True, "DI1": 0, "DI2": False}),
        ("Ex4b", "DefaultOutputValueAdapter", {"adp.DI1": 42, "adp.DI2": True, "DI1": 0, "DI2": False}),
    ],
)
def test_an_adapter_case_leaves_its_expected_values(examples, case, block, pins):
    engine = Engine(elaborate(load_application(examples, ADAPTERS), make_library([examples.parent])))
    engine.start()
    engine.fire(f"{case}.{block}", "REQ", 0)
    assert {pin: engine.read_pin(f"{case}.{block}", pin) for pin in pins} == pins


def test_the_delayed_tree_gives_the_same_trace_in_every_process(examples):
    command = [sys.executable, "-m", "tercet", "trace", examples, "--app", SUBAPPS, "--json"]
    command += ["--fire", "DelayedTree.Start", "--for", "50ms"]
    traces = {
        subprocess.run(
            command, env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True, check=True
        ).stdout
        for seed in "123"
    }
    assert len(traces) == 1
    blocks = [json.loads(line)["block"].removeprefix("DelayedTree.") for line in traces.pop().splitlines()]
    # Neither cycle has a period, so both tick every millisecond, and both reach L11.
    assert blocks[:10] == ["E_CYCLE", "L0", "L10", "L11", "L20", "L21", "L23", "E_CYCLE_1", "L11", "L23"]
    assert (blocks.count("L20"), blocks.count("L23")) == (50, 100)
    assert "L22" in blocks


def test_the_delayed_tree_goes_on_alike_on_a_replica_that_joins_midway(examples):
    network = elaborate(load_application(examples, SUBAPPS), make_library([examples.parent]))
    first, second = Engine(network), Engine(network)
    first.start()
    first.fire("DelayedTree.E_CYCLE_1", "START", 0)
    first.fire("DelayedTree.E_CYCLE", "START", 0)
    first.advance(7_500_000)
    second.restore(first.snapshot())
    second.resume(7_500_000)

    def trace(engine):
        events = []
        engine.observer = lambda *event: events.append(event)
        engine.advance(50_000_000)
        return events

    assert trace(first) == trace(second) != []
    assert first.snapshot() == second.snapshot()
