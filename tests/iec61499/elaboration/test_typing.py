import pytest

from iec61499 import model
from iec61499.block import Block, Input, Output, OutputEvent, ServiceBlock, input_event
from iec61499.datatypes import ANY, BOOL, INT, Member, StructType
from iec61499.elaborate import check_type
from iec61499.engine import Engine
from iec61499.errors import ModelError, Place
from iec61499.standard.declare import pins, request
from tests.support.engines import basic, fire, flat, library_of, net, running


class Receive(ServiceBlock):
    RD = Output(ANY)


def types(network, block):
    interface = network.blocks[block].type.interface
    return " ".join(pin.type.name for pin in (*interface.inputs, *interface.outputs))


@pytest.mark.parametrize(
    ("blocks", "wires", "expected"),
    [
        ("x:F_ADD,IN1=INT#1,IN2=REAL#1.5", "", "INT REAL REAL"),
        ("x:F_ADD,IN2=3 n:E_CTU", "n.CV>x.IN1", "UINT UINT UINT"),
        ("x:F_ADD,IN2=70000 n:E_CTU", "n.CV>x.IN1", "UINT DINT DINT"),
        ("x:F_ADD,IN1=1,IN2=1.5", "", "LREAL LREAL LREAL"),
        ("x:F_ADD n:E_CTU", "x.OUT>n.PV", "UINT UINT UINT"),
        ("x:F_ADD,IN2=SINT#1 m:F_MOVE", "x.OUT>m.IN m.OUT>x.IN1", "SINT SINT SINT"),
        ("m:F_MOVE x:F_ADD,IN2=1 n:E_CTU", "x.OUT>m.IN m.OUT>x.IN1 x.OUT>n.PV", "UINT UINT UINT"),
        ("x:F_MOVE y:F_MOVE z:F_MOVE,IN=T#1s", "y.OUT>x.IN z.OUT>y.IN", "TIME TIME"),
        ("x:F_SQRT n:E_CTU", "n.CV>x.IN", "REAL REAL"),
        ("x:Receive n:E_CTU", "x.RD>n.PV", "UINT"),
        ("x:Receive a:F_ADD,IN2=LREAL#1", "x.RD>a.IN1", "LREAL"),
        ("x:Receive m:F_MOVE n:E_CTU", "x.RD>m.IN m.OUT>n.PV", "UINT"),
    ],
)
def test_generic_pins_take_their_types_from_connections_and_parameters(blocks, wires, expected):
    assert types(flat(net(blocks, wires), Receive), "x") == expected


def test_a_sum_wraps_at_the_width_of_its_inputs_wherever_it_goes():
    engine = running(net("x:F_ADD,IN1=INT#32767,IN2=INT#1 log:Log", "x.CNF>log.REQ x.OUT>log.IN"))
    fire(engine, "x.REQ")
    assert engine.block("log").seen == [-32768]


def test_a_long_line_of_generic_blocks_needs_no_recursion_and_one_type():
    blocks = [*(f"m{i}:F_MOVE" for i in range(3000)), "m3000:F_MOVE,IN=BYTE#1"]
    network = flat(net(blocks, *(f"m{i + 1}.OUT>m{i}.IN" for i in range(3000))))
    assert types(network, "m0") == "BYTE BYTE"
    assert len({id(block.type) for block in network.blocks.values()}) == 1


def test_structured_text_is_compiled_for_each_use_of_a_generic_type():
    states = {"IDLE": [], "GO": [("OUT := IN + IN;", "CNF")]}
    double = basic(
        "Double", request("IN:ANY_NUM", "OUT:ANY_NUM"), states, [("IDLE", "GO", "REQ"), ("GO", "IDLE")]
    )
    check_type(double, library_of())
    engine = running(net("a:Double,IN=USINT#200 b:Double,IN=LREAL#0.25"), double)
    assert fire(engine, "a.REQ") + fire(engine, "b.REQ") == [("a.CNF", 144), ("b.CNF", 0.5)]


@pytest.mark.parametrize("kind", [model.CompositeDecl, model.SubAppDecl])
def test_types_flow_through_generic_boundaries(kind):
    inside = net("m:F_MOVE", "REQ>m.REQ m.CNF>CNF IN>m.IN m.OUT>OUT")
    box = kind(name="Box", interface=request("IN:ANY", "OUT:ANY"), network=inside)
    check_type(box, library_of())
    engine = running(net("box:Box,IN=WORD#7 x:F_MOVE", "START.COLD>box.REQ box.CNF>x.REQ box.OUT>x.IN"), box)
    assert (types(engine.network, "x"), engine.trace[-1]) == ("WORD WORD", ("x.CNF", 7))


POINT = StructType("Point", (Member("x", INT, 1), Member("on", BOOL, False)))


class Pass(Block):
    IN = Input(POINT)
    OUT = Output(POINT)
    CNF = OutputEvent("OUT")

    @input_event("IN")
    def REQ(self):
        self.emit("CNF", (self.IN,))


def test_connections_select_gather_and_negate_members():
    engine = running(
        net(
            ["a:Pass,IN=(x:=5)", "m:F_MOVE", "b:Pass,IN=(x:=9)"],
            "a.CNF>m.REQ m.CNF>b.REQ a.OUT.X>m.IN !a.OUT.on>b.IN.on",
        ),
        Pass,
    )
    assert fire(engine, "a.REQ")[1:] == [("m.CNF", 5), ("b.CNF", (9, True))]


def test_negations_and_parameters_pass_through_a_subapplication():
    inside = net("m:F_MOVE", "!IN>m.IN")
    box = model.SubAppDecl(name="Box", interface=pins("", "", "IN:BOOL"), network=inside)
    engine = running(net("a:Pass twice:Box set:Box,IN=TRUE idle:Box", "!a.OUT.on>twice.IN"), Pass, box)
    assert [fire(engine, f"{name}.m.REQ")[0][1] for name in ("twice", "set", "idle")] == [False, False, True]


def test_only_older_files_may_leave_a_string_unquoted():
    blocks = "a:STRING2STRING,IN=localhost:61499 b:F_MOVE,IN=STRING#x/y"
    network = flat(net(blocks, bare_strings=True))
    assert [block.parameters["IN"] for block in network.blocks.values()] == ["localhost:61499", "x/y"]
    with pytest.raises(ModelError, match=r"a\.IN: "):
        flat(net(blocks))


@pytest.mark.parametrize(
    ("blocks", "wires", "message"),
    [
        ("a:E_CUT m:F_NOT", "a.CV>m.IN", "a: unknown block type E_CUT; did you mean E_CTU"),
        ("a:Add a:Add", "", "there is a block a already"),
        ("a:Add,STEPS=1", "", "a (Add) has no data input STEPS; did you mean STEP?"),
        ("a:Add,STEP=1.5", "", "a.STEP: "),
        ("adder:Add", "adder.CNF>addr.REQ", "there is no block addr; did you mean adder?"),
        ("a:Add", "a.CFN>a.REQ", "a (Add) has no pin CFN"),
        ("a:Add", "a.CNF>a", "a names no pin; write block.pin"),
        ("a:Add", "a.CNF>a.IN", "a.CNF is an event pin and a.IN a data pin"),
        ("a:Add", "a.IN>a.STEP", "IN is an input, so it cannot be the source"),
        ("a:Add b:Add", "a.OUT>a.IN b.OUT>a.IN", "only one source, and this one has a.OUT already"),
        ("a:Add s:STRING2STRING", "a.OUT>s.IN", "a.OUT -> s.IN: DINT does not convert to STRING"),
        ("a:Add", "!a.OUT>a.IN", "only a BOOL can be negated"),
        ("a:Add p:Pass", "p.OUT.xx>a.IN", "Point has no member xx; did you mean x?"),
        ("s:STRING2STRING x:F_ADD m:F_NOT", "s.OUT>x.IN1 x.OUT>m.IN", "x.IN1 takes ANY_MAGNITUDE"),
        ("x:F_ADD,IN1=T#1s,IN2=INT#1", "", "x (F_ADD) cannot be used with IN1: TIME, IN2: INT"),
    ],
)
def test_each_mistake_gives_one_problem_with_its_cause(blocks, wires, message):
    with pytest.raises(ModelError) as caught:
        flat(net(blocks, wires), Pass)
    assert [message in problem.message for problem in caught.value.problems] == [True], str(caught.value)


def test_all_problems_come_in_one_pass_each_at_its_place():
    decl = model.NetworkDecl(
        (
            model.BlockDecl("a", "Nope", place=Place("x.sys", 1)),
            model.BlockDecl("b", "Add", {"IN": "?"}, Place("x.sys", 2)),
        ),
        events=(model.ConnectionDecl("b.CNF", "b.GO", Place("x.sys", 3)),),
    )
    with pytest.raises(ModelError) as caught:
        flat(decl)
    assert sorted(problem.place.line for problem in caught.value.problems) == [1, 2, 3]


def test_a_service_with_only_an_interface_passes_and_its_error_shows_a_class_that_runs(tmp_path):
    face = pins("INIT(QI) REQ(LEVEL)", "INITO(QO) CNF(QO)", "QI:BOOL LEVEL:INT[2] N:INT=3", "QO:BOOL")
    valve = model.ServiceDecl(name="Valve", interface=face)
    check_type(valve, library_of())
    with pytest.raises(
        ModelError, match="v cannot run, because its type Valve has only an interface"
    ) as caught:
        Engine(flat(net("v:Valve"), valve))
    (tmp_path / "valve.py").write_text(str(caught.value).split(":\n\n", 1)[1])
    engine = running(net("v:Valve"), folders=[tmp_path])
    assert engine.instance("v").type.interface == flat(net("v:Valve"), valve).blocks["v"].type.interface
    assert fire(engine, "v.REQ") == [("v.CNF", False)]
