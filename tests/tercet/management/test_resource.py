import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tercet.management import watches
from tests.support.management import LocalIde, request
from tests.support.model_files import simple_type, write
from tests.support.processes import free_ports

COUNTING = {"clock": ("E_CYCLE", {"DT": "T#1ms"}), "count": "E_CTU"}
TICKS = ["START.COLD -> clock.START", "clock.EO -> count.CU"]

TWICE = """<FBType Name="Twice"><InterfaceList>
<EventInputs><Event Name="REQ"><With Var="IN"/></Event></EventInputs>
<EventOutputs><Event Name="CNF"><With Var="OUT"/></Event></EventOutputs>
<InputVars><VarDeclaration Name="IN" Type="INT"/></InputVars>
<OutputVars><VarDeclaration Name="OUT" Type="INT"/></OutputVars></InterfaceList>
<FBNetwork><FB Name="mul" Type="F_MUL"><Parameter Name="IN2" Value="INT#2"/></FB>
<EventConnections><Connection Source="REQ" Destination="mul.REQ"/>
<Connection Source="mul.CNF" Destination="CNF"/></EventConnections>
<DataConnections><Connection Source="IN" Destination="mul.IN1"/>
<Connection Source="mul.OUT" Destination="OUT"/></DataConnections></FBNetwork></FBType>"""

SLEEPER = """<FBType Name="Sleeper"><InterfaceList>
<EventInputs><Event Name="GO"/></EventInputs><EventOutputs><Event Name="WOKEN"/></EventOutputs>
<Plugs><AdapterDeclaration Name="alarm" Type="ATimeOut"/></Plugs></InterfaceList>
<BasicFB><ECC><ECState Name="A"/><ECState Name="B"><ECAction Algorithm="set" Output="alarm.START"/></ECState>
<ECState Name="C"><ECAction Output="WOKEN"/></ECState>
<ECTransition Source="A" Destination="B" Condition="GO"/>
<ECTransition Source="B" Destination="C" Condition="alarm.TimeOut"/></ECC>
<Algorithm Name="set"><ST Text="alarm.DT := T#5ms;"/></Algorithm></BasicFB></FBType>"""


def test_a_cycle_does_not_drift(ide):
    ide.deploy(COUNTING, TICKS)
    ide.advance(10_000)
    assert ide.read("count.CV") == "10000"


def test_generic_pins_get_their_types_from_wiring_that_comes_in_any_order(ide):
    blocks = {"last": ("F_ADD", {"IN2": "T#1s"}), "first": "F_SUB", "source": ("TIME2TIME", {"IN": "T#2s"})}
    wires = ["first.OUT -> last.IN1", "first.CNF -> last.REQ", "source.OUT -> first.IN1"]
    ide.deploy(blocks, [*wires, "source.CNF -> first.REQ", "START.COLD -> source.REQ"], start=False)
    assert (ide.write("first.IN2", "T#500ms"), ide.do("START"), ide.read("last.OUT")) == (
        None,
        None,
        "T#2s500ms",
    )


def test_types_that_do_not_add_up_fail_the_start_which_can_be_tried_again(ide, capsys):
    ide.deploy({"add": ("F_ADD", {"IN1": "T#1s", "IN2": "REAL#1.0"})}, ["START.COLD -> add.REQ"], start=False)
    assert (ide.do("START"), ide.read("add.OUT")) == ("INVALID_OPERATION", "INVALID_OPERATION")
    assert (ide.write("add.IN2", "T#1s"), ide.do("START"), ide.read("add.OUT")) == (None, None, "T#2s")


def test_an_online_change_leaves_the_running_blocks_as_they_are(ide):
    ide.deploy(COUNTING, TICKS)
    ide.advance(3)
    assert ide.block("CREATE", "add", "F_ADD") is None
    assert (ide.connect("count.CUO", "add.REQ"), ide.connect("count.CV", "add.IN1")) == (None, None)
    ide.write("add.IN2", "UINT#10")
    ide.watch("add.REQ", "add.OUT")
    ide.advance(2)
    assert ide.watched() == {"add.REQ": "0", "add.OUT": "UINT#0"}
    assert ide.block("START", "add") is None
    ide.advance(1)
    assert ide.watched() == {"add.REQ": "1", "add.OUT": "UINT#16"}


def test_a_running_block_that_gets_other_types_keeps_its_watches_and_other_inputs(ide):
    ide.deploy({"pick": ("F_SEL", {"IN0": "INT#1", "IN1": "INT#2"}), "on": ("BOOL2BOOL", {"IN": 1})})
    ide.connect("on.OUT", "pick.G")
    ide.watch("pick.G", "pick.OUT", "pick.CNF")
    ide.fire("on.REQ")
    ide.fire("pick.REQ")
    assert (ide.write("pick.IN1", "STRING#'a'"), ide.write("pick.IN1", "REAL#2.5")) == (
        "INVALID_OPERATION",
        None,
    )
    assert ide.read("pick.G") == "TRUE"
    ide.fire("pick.REQ")
    assert ide.watched() == {"pick.G": "TRUE", "pick.OUT": "REAL#2.5", "pick.CNF": "2"}


def test_a_generic_input_that_loses_its_source_keeps_its_value(ide):
    blocks = {"source": ("REAL2REAL", {"IN": "2.5"}), "negate": "F_ABS"}
    ide.deploy(blocks, ["START.COLD -> source.REQ", "source.CNF -> negate.REQ", "source.OUT -> negate.IN"])
    assert ide.connect("source.OUT", "negate.IN", "DELETE") is None
    ide.fire("negate.REQ")
    assert ide.read("negate.OUT") == "REAL#2.5"


def test_a_resource_stops_starts_warm_and_after_a_reset_cold(ide):
    kinds = {"COLD": "cold", "WARM": "warm", "STOP": "stop"}
    wires = [f"START.{event} -> {block}.CU" for event, block in kinds.items()]
    ide.deploy(COUNTING | dict.fromkeys(kinds.values(), "E_CTU"), TICKS + wires)
    ide.watch("cold.CV", "warm.CV", "stop.CV", "count.CV")
    ide.advance(2)
    assert [ide.do(action) for action in ("START", "RESET", "STOP", "STOP", "START")] == [
        *("INVALID_STATE", "INVALID_STATE", None, "INVALID_STATE", None)
    ]
    ide.advance(2)
    assert [*ide.watched().values()] == ["1", "1", "1", "2"]
    assert [ide.do(action) for action in ("KILL", "START", "RESET", "START")] == [
        None,
        "INVALID_STATE",
        None,
        None,
    ]
    ide.advance(1)
    assert [*ide.watched().values()] == ["1", "0", "0", "1"]


def test_requests_reach_inside_composites_and_through_adapters(ide, tmp_path):
    write(tmp_path / "Twice.fbt", TWICE)
    write(tmp_path / "Sleeper.fbt", SLEEPER)
    blocks = {
        "App.Cell.twice": ("Twice", {"IN": 4, "mul.IN2": "INT#3"}),
        "sleeper": "Sleeper",
        "timer": "E_TimeOut",
    }
    wires = ["sleeper.alarm -> timer.TimeOutSocket", "START.COLD -> sleeper.GO"]
    ide.deploy(blocks, [*wires, "sleeper.WOKEN -> App.Cell.twice.REQ"])
    ide.watch("App.Cell.twice.mul.OUT", "App.Cell.twice.mul.REQ", "app.cell.TWICE.out", "sleeper.alarm.DT")
    ide.advance(5)
    assert [*ide.watched().values()] == ["INT#12", "1", "12", "T#5ms"]
    ide.block("CREATE", "other", "E_TimeOut")
    assert ide.connect("sleeper.alarm", "other.TimeOutSocket") == "INVALID_STATE"
    assert ide.connect("timer.TimeOutSocket", "other.TimeOutSocket") == "INVALID_OPERATION"
    assert ide.block("CREATE", "App.Cell.twice.mul", "E_SR") == "INVALID_STATE"


def test_a_forced_value_goes_downstream_until_it_is_released(ide):
    ide.deploy(COUNTING | {"copy": "UINT2UINT"}, [*TICKS, "count.CUO -> copy.REQ", "count.CV -> copy.IN"])
    assert ide.write("copy.IN", "50", force="true") is None
    assert [ide.block(action, "copy") for action in ("STOP", "RESET", "START")] == [None] * 3
    ide.advance(2)
    assert ide.read("copy.OUT") == "50"
    assert ide.write("copy.IN", "*", force="false") is None
    ide.advance(1)
    assert ide.read("copy.OUT") == "3"


def test_an_event_is_counted_from_the_start_but_unwatched_only_up_to_a_limit(ide):
    ide.deploy(COUNTING, TICKS)
    ide.advance(watches.UNWATCHED_COUNT_MAX + 500)
    ide.watch("START.COLD", "count.CU", "count.CUO")
    ide.advance(2000)
    assert [*ide.watched().values()] == ["1", "3000", "3000"]
    assert ide.write("count.CU", "$er") is None
    ide.advance(1)
    assert [*ide.watched().values()] == ["1", "1", "3001"]


def test_a_deleted_block_takes_its_connections_and_watches_with_it(ide):
    ide.deploy(COUNTING, TICKS)
    ide.watch("count.CV")
    assert [ide.block(action, "count") for action in ("STOP", "DELETE")] == [None, None]
    assert ide.block("CREATE", "count", "E_CTU") is None
    assert [c.get("Source") for c in ide.ask("QUERY", "Connection", Source="*")[0]] == ["START.COLD"]
    assert ide.watched() == {}


def test_a_type_file_can_be_added_and_edited_while_the_device_runs(ide, tmp_path):
    ide.deploy({})
    assert ide.block("CREATE", "a", "Stretch") == "UNSUPPORTED_TYPE"
    write(tmp_path / "Stretch.fbt", simple_type("Stretch", "OUT := IN +;"))
    ide.remove()
    ide.deploy({})
    assert ide.block("CREATE", "a", "Stretch") == "UNSUPPORTED_TYPE"
    for factor in (2, 3):
        write(tmp_path / "Stretch.fbt", simple_type("Stretch", f"OUT := IN * {factor};"))
        ide.remove()
        ide.deploy({"a": ("Stretch", {"IN": 5})}, ["START.COLD -> a.REQ"])
        assert ide.read("a.OUT") == str(5 * factor)
    write(tmp_path / "Late.fbt", simple_type("Late"))
    assert ide.block("CREATE", "b", "Late") is None


def test_qualified_and_hashed_names_are_deployed_as_ide_3_sends_them(ide, tmp_path):
    write(tmp_path / "T.fbt", simple_type("T", package="pkg"))
    hashed = "pkg::T#v2:SHA3-512:c2ln-_=="
    assert len(ide.ask("QUERY", "FBType", to="", Name=hashed)) == 0
    assert ide.do("QUERY", "FBType", to="", Name="pkg::Other#v2:SHA3-512:x") == "UNSUPPORTED_TYPE"
    assert ide.block("CREATE", "R", "iec61499::system::EMB_RES#v2:SHA3-512:x", to="") is None
    for name, type in [("App.a", hashed), ("App.b", "iec61499::events::E_CTU"), ("App.c", "F_MOVE_1INT")]:
        assert ide.block("CREATE", name, type) is None
    assert (ide.do("START"), ide.write("MGR_ID", "x", to=""), ide.do("START", to="")) == (None, None, None)
    assert {"T", "E_CTU", "PUBLISH_1"} < set(ide.ask("QUERY", "FBType", to="", Name="*")[0].text.split(", "))


def test_a_second_deployment_gets_the_sockets_of_the_first(ide):
    udp, tcp = free_ports(2)
    blocks = {"sub": ("SUBSCRIBE_0", {"QI": 1, "ID": f"localhost:{udp}"})}
    blocks["server"] = ("SERVER_0", {"QI": 1, "ID": f"localhost:{tcp}"})
    for _ in range(2):
        ide.deploy(blocks, ["START.COLD -> sub.INIT", "START.COLD -> server.INIT"])
        assert (ide.read("sub.QO"), ide.read("server.QO")) == ("TRUE", "TRUE")
        with socket.create_connection(("127.0.0.1", tcp)):
            ide.remove()


@pytest.mark.parametrize("method", ["__init__", "open", "REQ", "close"])
def test_a_faulty_block_is_named_and_the_other_resources_run_on(ide, tmp_path, capsys, method):
    source = "from tercet import *\nclass Bad(ServiceBlock):\n @input_event()\n def REQ(self): pass\n"
    (tmp_path / "bad.py").write_text(
        f"{source} {'@input_event()' * (method == 'REQ')}\n def {method}(self): 1 / 0"
    )
    ide.deploy(COUNTING, TICKS, "Other")
    ide.deploy({"bad": "Bad"}, ["START.COLD -> bad.REQ"], start=False)
    refused = ide.do("START")
    ide.remove()
    ide.advance(2)
    assert ide.read("count.CV", to="Other") == "2"
    assert (refused == "INVALID_OPERATION") == (method == "__init__")
    assert refused or "block bad" in capsys.readouterr().err


def test_the_watchdog_kills_a_resource_with_an_endless_loop(capsys):
    ide = LocalIde(events_max=5000)
    ide.deploy({"a": "E_SPLIT"}, ["START.COLD -> a.EI", "a.EO1 -> a.EI"])
    assert "--events-max" in capsys.readouterr().err
    assert (ide.do("START"), ide.do("RESET")) == ("INVALID_STATE", None)


NAMES = st.sampled_from(["a", "b", "c", "START", "x.y", "", "a.b c"])
PINS = st.builds(
    "{}.{}".format,
    NAMES,
    st.sampled_from(["CU", "CUO", "CV", "PV", "Q", "REQ", "CNF", "IN1", "IN2", "OUT", "IN", "COLD", "OUT.x"]),
)
LIFE = st.sampled_from(["START", "STOP", "KILL", "RESET", "DELETE"])
CHANGE = st.sampled_from(["CREATE", "CREATE", "DELETE"])
VALUES = st.sampled_from(["1", "T#1s", "REAL#1.5", "'a'", "$e", "$er", "*", "", "70000", "(", "TRUE"])
REQUESTS = st.one_of(
    st.builds(
        request, st.just("CREATE"), st.just("FB"), Name=NAMES, Type=st.sampled_from(["E_CTU", "F_ADD", "?"])
    ),
    st.builds(request, LIFE, st.just("FB"), Name=NAMES),
    st.builds(request, LIFE),
    st.builds(request, CHANGE, st.just("Connection"), Source=PINS, Destination=PINS),
    st.builds(request, CHANGE, st.just("Watch"), Source=PINS),
    st.builds(
        request,
        st.just("WRITE"),
        st.just("Connection"),
        Source=VALUES,
        Destination=PINS,
        force=st.sampled_from(["", "", "true", "false"]),
    ),
)


@given(st.lists(REQUESTS, min_size=10, max_size=40))
def test_a_refused_request_changes_nothing(requests):
    def everything():
        lists = [ide.send("R", request("QUERY", tag)) for tag in ("FB", "Connection")]
        watched, resource = ide.watched(), ide.device.resources["R"]
        decls = [block.decl for block in resource.draft.blocks.values()]
        return lists, watched, decls, resource.state, resource.engine.snapshot()

    ide = LocalIde(events_max=2000)
    blocks = {"a": "E_CTU", "b": ("F_ADD", {"IN2": "1"}), "c": "STRING2STRING"}
    ide.deploy(blocks, ["START.COLD -> a.CU", "a.CUO -> b.REQ", "a.CV -> b.IN1"])
    for xml in requests:
        before = everything()
        if "Reason" in ide.send("R", xml):
            assert everything() == before
