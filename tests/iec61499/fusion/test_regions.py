"""What is fused, and what a change leaves alone. The random networks show that it behaves the same."""

import gc

import pytest

from iec61499.block import Block, BlockError, OutputEvent, input_event
from iec61499.engine import Engine
from iec61499.fusion import binding
from iec61499.fusion.program import program_of
from iec61499.network import Network
from reconfiguration.execution import prepare
from reconfiguration.plan import make_plan
from tests.support.engines import Recorder, basic, flat, net
from tests.support.random_networks import BOX, EITHER, TELL


def line(length, types=()):
    blocks = [f"b{n}:{dict(types).get(n, 'E_CTU')}" for n in range(length)]
    return flat(
        net(blocks, "START.COLD>b0.CU", *(f"b{n}.CUO>b{n + 1}.CU" for n in range(length - 1))), OWN_CTU
    )


OWN_CTU = basic(
    "Own",
    ("CU", "CUO(CV)", "", "CV:UINT"),
    {"A": [], "B": [("CV := CV + 2;", "CUO")]},
    [("A", "B", "CU"), ("B", "A")],
)


def queued(engine, chain):
    """Run a chain, and return the blocks that got an event from the queue and not from fused code."""
    seen, ports = [], [port for node in engine._nodes.values() for port in node.ports.values()]
    handlers = [port.handler for port in ports]
    for port in ports:
        port.handler = lambda block, handler=port.handler: (seen.append(block.name), handler(block))
    chain()
    for port, handler in zip(ports, handlers, strict=True):
        port.handler = handler
    return seen


@pytest.mark.parametrize(
    "decl",
    [
        net("a:Box b:Box c:Box", "START.COLD>a.REQ a.CNF>b.REQ b.CNF>c.REQ a.OUT>b.IN"),
        net("a:E_CTU,PV=500 s:E_SWITCH", "START.COLD>a.CU a.CUO>s.EI a.Q>s.G s.EO0>a.CU"),
        net("a:F_ADD b:F_MUL c:F_GT", "START.COLD>a.REQ a.CNF>b.REQ a.CNF>c.REQ"),
        net([f"b{n}:E_T_FF" for n in range(300)], *(f"START.COLD>b{n}.CLK" for n in range(300))),
    ],
    ids=["composites", "loop", "operators", "wide"],
)
def test_a_chain_needs_no_queue(decl):
    network = flat(decl, BOX, EITHER, TELL)
    engine, plain = Engine(network), Engine(network, fused=False)
    assert queued(plain, plain.start)
    assert not queued(engine, engine.start)
    assert engine.snapshot() == plain.snapshot()


def test_branches_that_meet_again_do_not_multiply_the_code():
    def size(count):
        wires = [f"b{n}.CNF>b{n + 1}.REQ" for n in range(count - 1)]
        decl = net([f"b{n}:Box" for n in range(count)], "START.COLD>b0.REQ", *wires)
        return sum(len(region.events) for region in program_of(flat(decl, BOX, EITHER, TELL)).regions)

    assert size(10) <= 2.1 * size(5)


def test_an_update_compiles_only_what_it_touches_and_leaves_all_fused():
    old, new = line(1000), line(1000, {500: "Own"})
    engine = Engine(old)
    engine.start()
    execution = prepare(make_plan(old, new))
    before, after = program_of(old).regions, program_of(new).regions
    assert len(before) > 5
    assert len(after - before) == 1
    execution.stage(engine)
    execution.commit(engine, 0)
    assert not queued(engine, lambda: engine.restart("COLD", 1))
    assert engine.read_pin("b999", "CV") == 2


def test_parts_of_one_shape_share_their_code():
    parts = [part for region in program_of(line(2000)).regions for part in region.parts]
    assert len({id(part.code) for part in parts}) < 10 < len(parts) / 4


def test_a_network_that_is_built_by_services_is_fused_once_it_is_busy(monkeypatch):
    monkeypatch.setattr(binding, "_PATIENCE", 0)
    network, engine = line(5), Engine(Network())
    for name, block in network.blocks.items():
        engine.create_block(block)
        engine.start_block(name)
    for connection in network.events:
        engine.connect_event(connection)
    assert queued(engine, engine.start)
    for _ in range(300):
        engine.restart("COLD", 0)
    assert not queued(engine, engine.start)


def test_an_observer_sees_every_event_and_fusion_returns_after_it():
    engine, seen = Engine(line(5)), []
    engine.observer = lambda _, block, event, data: seen.append(block)
    engine.start()
    assert seen == ["START", "b0", "b1", "b2", "b3", "b4"]
    engine.observer = None
    assert not queued(engine, engine.start)


class Meddler(Block):
    CNF = OutputEvent()

    @input_event()
    def REQ(self):
        self.report(f"collecting: {gc.isenabled()}")
        self.engine.stop_block("c")
        self.CNF()


def test_a_block_may_change_the_network_in_mid_chain_and_the_collector_waits():
    decl = net("a:E_CTU m:Meddler b:E_CTU c:E_CTU", "START.COLD>a.CU a.CUO>m.REQ a.CUO>b.CU m.CNF>c.CU")
    engine = Engine(flat(decl, Meddler), Recorder())
    engine.start()
    assert [engine.read_pin(name, "CV") for name in "abc"] == [1, 1, 0]
    assert len(engine.read_state("c")["kept"]) == 1
    assert engine.host.reports == ["m: collecting: False"]
    assert gc.isenabled()


def test_an_endless_algorithm_in_fused_code_names_its_block():
    states = {"A": [], "B": [("WHILE TRUE DO X := X; END_WHILE;", None)]}
    endless = basic("Endless", ("REQ", "", "X:INT"), states, [("A", "B", "REQ"), ("B", "A")])
    engine = Engine(flat(net("a:E_CTU e:Endless", "START.COLD>a.CU a.CUO>e.REQ"), endless))
    with pytest.raises(BlockError, match=r"block e: .*does not end"):
        engine.start()


def test_text_from_a_model_stays_text():
    text = "_own_0 self {} \\n"
    states = {"A": [], "B": [(f"OUT := CONCAT(OUT, '{text}');", "CNF")]}
    quoter = basic("Quoter", ("REQ", "CNF(OUT)", "", "OUT:STRING"), states, [("A", "B", "REQ"), ("B", "A")])
    engine = Engine(flat(net("a:Quoter b:Quoter", "START.COLD>a.REQ a.CNF>b.REQ"), quoter))
    assert not queued(engine, engine.start)
    assert engine.read_state("b")["latched"] == {"OUT": text}
