import re
from pathlib import Path

import pytest

from iec61499.errors import ModelError
from tercet.testing import Bench
from tests.support.engines import Add, Log


def test_one_block_is_tried_by_the_names_of_its_pins():
    counter = Bench("E_CTU", PV=2)
    assert counter.fire("CU") == ["CUO"]
    assert counter.fire("CU") == [("CUO", {"Q": True, "CV": 2})]
    counter["CV"] = 7
    assert counter.fire("CU", PV=9) == [("CUO", {"Q": False, "CV": 8})]
    assert (counter["PV"], len(counter.events)) == (9, 3)


def test_a_network_runs_on_virtual_time():
    bench = Bench.network(
        {"clock": ("E_CYCLE", {"DT": "T#1h"}), "add": (Add, {"STEP": 5}), "log": Log},
        *("START.COLD -> clock.START", "clock.EO -> add.REQ", "add.CNF -> log.REQ"),
        *("add.OUT -> add.IN", "add.OUT -> log.IN"),
    )
    events = bench.advance("2h30m")
    assert events == ["clock.EO", ("add.CNF", {"OUT": 5}), "clock.EO", ("add.CNF", {"OUT": 10})]
    assert (events[-1].time_ns, bench.now_ns, bench["log.seen"]) == (7200 * 10**9, 9000 * 10**9, [5, 10])


def test_reports_and_printed_lines_are_recorded():
    bench = Bench.network(
        {"div": ("F_DIV", {"IN1": 1, "IN2": 0}), "show": ("OUT_ANY_CONSOLE", {"QI": True, "LABEL": "'q'"})},
        *("div.CNF -> show.REQ", "div.OUT -> show.IN"),
    )
    bench.fire("div.REQ")
    assert "zero" in bench.reports[0]
    assert bench.printed == ["q = 0"]


def test_a_subapplication_is_tried_like_a_block(tmp_path):
    (tmp_path / "Twice.sub").write_text(
        """<SubAppType Name="Twice"><SubAppInterfaceList>
        <SubAppEventInputs><SubAppEvent Name="REQ"/></SubAppEventInputs>
        <SubAppEventOutputs><SubAppEvent Name="CNF"/></SubAppEventOutputs>
        <InputVars><VarDeclaration Name="IN" Type="INT"/></InputVars>
        <OutputVars><VarDeclaration Name="OUT" Type="INT"/></OutputVars></SubAppInterfaceList>
        <SubAppNetwork><FB Name="add" Type="F_ADD"/><EventConnections>
        <Connection Source="REQ" Destination="add.REQ"/><Connection Source="add.CNF" Destination="CNF"/>
        </EventConnections><DataConnections><Connection Source="IN" Destination="add.IN1"/>
        <Connection Source="IN" Destination="add.IN2"/><Connection Source="add.OUT" Destination="OUT"/>
        </DataConnections></SubAppNetwork></SubAppType>"""
    )
    assert Bench("Twice", libraries=[tmp_path]).fire("REQ", IN=4) == [("CNF", {"OUT": 8})]


def test_mistakes_are_explained():
    with pytest.raises(ModelError, match="did you mean STEP"):
        Bench(Add, STEPS=1)
    with pytest.raises(ValueError, match="Add has no event REQQ; did you mean REQ"):
        Bench(Add).fire("REQQ")
    with pytest.raises(ValueError, match="whole nanoseconds"):
        Bench(Add).advance(0.5)


def test_the_examples_of_the_manual_run():
    page = Path(__file__).parents[2] / "docs" / "blocks.md"
    namespace = {"__name__": "manual"}
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(code, namespace)
    tests = [function for name, function in namespace.items() if name.startswith("test_")]
    assert len(tests) == 4
    for test in tests:
        test()
