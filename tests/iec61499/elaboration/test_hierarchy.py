from dataclasses import replace

import pytest

from iec61499 import model
from iec61499.elaborate import check_type
from iec61499.errors import ModelError
from iec61499.standard.declare import pins
from tests.support.engines import basic, fire, flat, library_of, net, running

FACE = pins("REQ(IN) BARE", "CNF(OUT) QUIET", "IN:DINT", "OUT:DINT")
INSIDE = net("add:Add", "REQ>add.REQ BARE>add.REQ add.CNF>CNF IN>add.IN add.OUT>OUT")
COMPOSITE = model.CompositeDecl(name="C", interface=FACE, network=INSIDE)
SUBAPP = model.SubAppDecl(name="S", interface=FACE, network=INSIDE)
RACE = "a.CNF>x.REQ a.CNF>b.REQ a.OUT>x.IN b.CNF>c.REQ x.CNF>d.REQ x.OUT>d.IN"


def test_each_crossing_of_a_composites_boundary_takes_a_turn_in_the_queue():
    trace = fire(running(net("a:Add b:Add c:Add d:Add x:C", RACE), COMPOSITE), "a.REQ")
    assert trace == [("a.CNF", 1), ("b.CNF", 1), ("x.add.CNF", 2), ("c.CNF", 1), ("x.CNF", 2), ("d.CNF", 3)]


@pytest.mark.parametrize("block", ["x:S", model.BlockDecl("x", "", inline=SUBAPP)])
def test_a_subapplication_adds_no_delay(block):
    trace = fire(running(net(["a:Add", "b:Add", "c:Add", "d:Add", block], RACE), SUBAPP), "a.REQ")
    assert trace == [("a.CNF", 1), ("x.add.CNF", 2), ("b.CNF", 1), ("d.CNF", 3), ("c.CNF", 1)]


def test_a_composite_applies_its_with_list_and_a_subapplication_does_not():
    engine = running(
        net("a:Add,IN=4 c:C s:S", "a.CNF>c.BARE a.CNF>s.BARE a.OUT>c.IN a.OUT>s.IN"), COMPOSITE, SUBAPP
    )
    assert {("c.add.CNF", 1), ("s.add.CNF", 6)} <= set(fire(engine, "a.REQ"))


@pytest.mark.parametrize("type", ["C", "S"])
def test_parameters_reach_the_members_with_no_event(type):
    engine = running(net(f"x:{type},IN=4,add.STEP=10"), COMPOSITE, SUBAPP)
    assert fire(engine, "x.add.REQ")[0] == ("x.add.CNF", 14)


def test_connections_may_reach_into_subapplications_in_any_letter_case():
    engine = running(net("a:Add x:S", "A.cnf>X.ADD.req"), SUBAPP)
    assert fire(engine, "a.REQ")[-1] == ("x.add.CNF", 1)


def test_a_loop_of_bare_subapplication_pins_ends():
    wire = model.SubAppDecl(name="W", interface=FACE, network=net("", "REQ>CNF IN>OUT"))
    network = flat(net("a:Add w:W", "a.CNF>w.REQ w.CNF>w.REQ w.OUT>w.IN w.OUT>a.IN"), wire)
    assert network.events == network.data == ()


def test_a_type_that_contains_itself_is_refused():
    outer = replace(COMPOSITE, network=net("s:S"))
    with pytest.raises(ModelError, match=r"C contains itself \(C > S > C\)"):
        flat(net("x:C"), outer, replace(SUBAPP, network=net("c:C")))


@pytest.mark.parametrize(("width", "depth", "limit"), [(10, 12, "200,000 blocks"), (1, 100, "64 deep")])
def test_a_model_past_the_limits_is_refused_before_it_is_expanded(width, depth, limit):
    types = [
        replace(SUBAPP, name=f"T{i}", network=net([f"b{k}:T{i + 1}" for k in range(width)]))
        for i in range(depth)
    ]
    with pytest.raises(ModelError, match=limit):
        flat(net("x:T0"), *types, replace(SUBAPP, name=f"T{depth}"))


LINK = model.AdapterDecl(name="Link", interface=pins("ANSWER(R)", "ASK(Q)", "R:INT", "Q:INT"))
PLUG, SOCKET = ({side: (model.AdapterPinDecl("link", "Link"),)} for side in ("plugs", "sockets"))
ASKER = basic(
    "Asker",
    replace(pins("REQ", "CNF(OUT)", "", "OUT:INT"), **PLUG),
    {"IDLE": [], "ASKED": [("link.Q := 20;", "link.ASK")], "DONE": [("OUT := link.R;", "CNF")]},
    [("IDLE", "ASKED", "REQ"), ("ASKED", "DONE", "link.ANSWER", "link.R > 0"), ("DONE", "IDLE")],
)
ANSWERER = basic(
    "Answerer",
    replace(pins("", ""), **SOCKET),
    {"IDLE": [], "GO": [("link.R := link.Q + 1;", "link.ANSWER")]},
    [("IDLE", "GO", "link.ASK"), ("GO", "IDLE")],
)
SOCKETED = replace(pins("", ""), **SOCKET)
WIRED = net("add:Add", "link.ASK>add.REQ link.Q>add.IN add.CNF>link.ANSWER add.OUT>link.R")


@pytest.mark.parametrize(
    "peer",
    [
        ANSWERER,
        model.CompositeDecl(name="P", interface=SOCKETED, network=WIRED),
        model.CompositeDecl(name="P", interface=SOCKETED, network=net("b:Answerer", "link>b.link")),
        model.SubAppDecl(name="P", interface=SOCKETED, network=net("b:Answerer", "link>b.link")),
    ],
)
def test_an_adapter_carries_events_and_data_both_ways(peer):
    engine = running(net(f"a:Asker p:{peer.name}", "a.link>p.link"), LINK, ASKER, ANSWERER, peer)
    assert fire(engine, "a.REQ")[-1] == ("a.CNF", 21)
    check_type(peer, library_of(LINK, ANSWERER))


@pytest.mark.parametrize("kind", [None, model.CompositeDecl, model.SubAppDecl])
def test_both_ends_of_an_adapter_share_its_in_out_variable(kind):
    link = replace(
        LINK, interface=replace(pins("ANSWER(V)", "ASK(V)"), in_outs=(model.VariableDecl("V", "INT"),))
    )
    asker = basic(
        "Asker",
        ASKER.interface,
        {"IDLE": [], "ASKED": [("link.V := link.V + 10;", "link.ASK")], "DONE": [("OUT := link.V;", "CNF")]},
        [("IDLE", "ASKED", "REQ"), ("ASKED", "DONE", "link.ANSWER"), ("DONE", "IDLE")],
    )
    states = {"IDLE": [], "GO": [("link.V := link.V + 1;", "link.ANSWER")]}
    types = [link, asker, basic("Answerer", SOCKETED, states, [("IDLE", "GO", "link.ASK"), ("GO", "IDLE")])]
    blocks, name = "a:Asker b:Answerer", "a"
    if kind:
        plugged = replace(pins("", ""), **PLUG)
        types.append(kind(name="A", interface=plugged, network=net("x:Asker", "x.link>link")))
        types.append(kind(name="B", interface=SOCKETED, network=net("x:Answerer", "link>x.link")))
        blocks, name = "a:A b:B", "a.x"
    engine = running(net(blocks, "a.link>b.link"), *types)
    assert [fire(engine, f"{name}.REQ")[-1][1] for _ in range(2)] == [11, 22]


def test_an_adapter_event_enters_a_composite_with_no_turn_of_its_own():
    peer = model.CompositeDecl(name="P", interface=SOCKETED, network=WIRED)
    network = flat(net("a:Asker p:P", "a.link>p.link"), LINK, ASKER, peer)
    assert "a.link.ASK -> p.add.REQ" in map(str, network.events)


@pytest.mark.parametrize(
    ("wires", "message"),
    [("a.link>b.link", "one plug and one socket"), ("a.link>p.link b.link>p.link", "only one peer")],
)
def test_a_wrong_adapter_connection_is_refused(wires, message):
    with pytest.raises(ModelError, match=message):
        flat(net("a:Asker b:Asker p:Answerer", wires), LINK, ASKER, ANSWERER)


def shared_face(type="INT"):
    return replace(pins("REQ(IO)", "CNF(IO)"), in_outs=(model.VariableDecl("IO", type),))


def bump(code="IO := IO + 1;", type="INT"):
    transitions = [("IDLE", "GO", "REQ"), ("GO", "IDLE")]
    return basic("Bump", shared_face(type), {"IDLE": [], "GO": [(code, "CNF")]}, transitions)


@pytest.mark.parametrize("kind", [model.CompositeDecl, model.SubAppDecl])
@pytest.mark.parametrize("order", [1, -1])
def test_var_in_out_pins_share_one_variable(kind, order):
    box = kind(
        name="Box", interface=shared_face(), network=net("m:Bump", "REQ>m.REQ m.CNF>CNF IO>m.IO m.IO>IO")
    )
    data = ["a.IO>box.IO", "box.IO>b.IO"][::order]
    engine = running(net("a:Bump,IO=10 box:Box b:Bump", "a.CNF>box.REQ box.CNF>b.REQ", *data), bump(), box)
    assert fire(engine, "a.REQ")[-1] == ("b.CNF", 13)
    assert fire(engine, "a.REQ")[0] == ("a.CNF", 14)


def test_a_disconnected_var_in_out_goes_its_own_way():
    engine = running(net("a:Bump b:Bump c:Bump", "a.IO>b.IO b.IO>c.IO"), bump())
    fire(engine, "c.REQ")
    engine.disconnect_data(engine.network.data[0])
    assert [fire(engine, f"{name}.REQ")[0][1] for name in "cba"] == [2, 3, 2]


def test_an_array_of_any_length_takes_that_of_its_source():
    sized = replace(bump("", "ARRAY[1..3] OF INT"), name="Sized")
    last = bump("IO[UPPER_BOUND(IO, 1)] := 7;", "ARRAY[*] OF INT")
    check_type(last, library_of())
    assert fire(running(net("a:Sized b:Bump", "a.IO>b.IO"), sized, last), "b.REQ") == [("b.CNF", (0, 0, 7))]
