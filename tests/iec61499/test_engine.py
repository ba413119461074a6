import pytest

from iec61499.block import Block, BlockError, Output, OutputEvent, ServiceBlock, input_event
from iec61499.datatypes import DINT
from iec61499.engine import Engine
from tests.support.engines import fire, flat, net, running


class Twice(Block):
    OUT: int = Output(DINT)
    CNF = OutputEvent("OUT")

    @input_event()
    def REQ(self):
        for _ in range(2):
            self.OUT += 1
            self.CNF()
        self.OUT = 99


class Feed(ServiceBlock):
    RD: int = Output(DINT)
    IND = OutputEvent("RD")


def names(trace):
    return [event[0] for event in trace]


def test_delivery_is_breadth_first_and_in_connection_order():
    engine = running(net("a:Add b:Add c:Add d:Add e:Add", "a.CNF>c.REQ a.CNF>b.REQ b.CNF>d.REQ c.CNF>e.REQ"))
    assert names(fire(engine, "a.REQ")) == ["a.CNF", "c.CNF", "b.CNF", "e.CNF", "d.CNF"]


def test_outputs_are_latched_on_emit_and_sampled_on_dequeue():
    engine = running(net("a:Twice log:Log", "a.CNF>log.REQ a.OUT>log.IN"), Twice)
    fire(engine, "a.REQ")
    assert engine.block("log").seen == [2, 2]


def test_a_parameter_on_a_connected_input_lasts_until_the_first_sampling():
    engine = running(net("a:Add b:Add,IN=7", "a.OUT>b.IN"))
    assert engine.read_pin("b", "IN") == 7
    assert fire(engine, "b.REQ") == [("b.CNF", 1)]


def test_data_given_with_an_event_wins_over_the_connection_once():
    engine = running(net("a:Add b:Add", "a.OUT>b.IN"))
    assert fire(engine, "b.REQ", IN=5) + fire(engine, "b.REQ") == [("b.CNF", 6), ("b.CNF", 1)]


def test_a_connection_narrows_as_forte_does():
    engine = running(net("a:Add,IN=69999 b:INT2INT", "a.CNF>b.REQ a.OUT>b.IN"))
    assert fire(engine, "a.REQ")[-1] == ("b.CNF", 4464)


def test_one_event_fans_out_to_5000_blocks():
    leaves = [f"b{i}" for i in range(5000)]
    engine = running(net(["a:Add", *(f"{b}:Add" for b in leaves)], *(f"a.CNF>{b}.REQ" for b in leaves)))
    assert names(fire(engine, "a.REQ"))[1:] == [f"{b}.CNF" for b in leaves]


def test_messages_that_reach_a_busy_subscriber_keep_their_own_data():
    engine = running(net("feed:Feed log:Log", "feed.IND>log.REQ feed.RD>log.IN"), Feed)
    engine.block("feed").post("IND", 1)
    engine.block("feed").post("IND", 2)
    while engine.host.posted:
        engine.run_posted(engine.host.posted.popleft(), 5)
    assert engine.block("log").seen == [1, 2]


def test_an_injector_runs_a_chain_at_its_time():
    engine = Engine(flat(net("feed:Feed log:Log", "feed.IND>log.REQ feed.RD>log.IN"), Feed))
    inject = engine.injector("feed", "IND")
    inject(10, (4,))
    inject(20, (5,))
    assert (engine.block("log").seen, engine.now_ns) == ([4, 5], 20)


def test_start_fires_cold_and_resume_does_not():
    network = flat(net("log:Log", "START.COLD>log.REQ"))
    cold, resumed = Engine(network), Engine(network)
    cold.start(0)
    resumed.resume(0)
    assert (cold.block("log").seen, resumed.block("log").seen) == ([0], [])


def test_the_watchdog_names_the_blocks_of_an_endless_event_loop():
    engine = running(net("a:Add b:Add c:Add", "c.CNF>a.REQ a.CNF>b.REQ b.CNF>a.REQ"), events_max=5000)
    with pytest.raises(BlockError, match=r"watchdog.*5,000 events.*running [ab], [ab];") as caught:
        fire(engine, "c.REQ")
    assert caught.value.block in ("a", "b")
    engine.disconnect_event(engine.fan_out("b", "CNF")[0])
    assert len(fire(engine, "c.REQ")) == 3


def test_a_long_chain_that_ends_is_left_alone():
    decl = net("n:E_CTU,PV=30000 s:E_SWITCH", "n.CUO>s.EI n.Q>s.G s.EO0>n.CU")
    engine = Engine(flat(decl), events_max=60_010)
    engine.fire("n", "CU", 0)
    assert engine.read_pin("n", "CV") == 30000


def test_the_watchdog_stops_a_loop_that_multiplies_its_events():
    decl = net("a:E_SPLIT", "a.EO1>a.EI a.EO2>a.EI")
    with pytest.raises(BlockError, match="block a: the watchdog"):
        Engine(flat(decl), events_max=100_000).fire("a", "EI", 0)


def test_an_exception_names_the_block_and_line_and_abandons_the_chain():
    class Broken(Block):
        @input_event()
        def REQ(self):
            raise KeyError("valve")

    engine = running(net("a:Add bad:Broken log:Log", "a.CNF>bad.REQ a.CNF>log.REQ"), Broken)
    with pytest.raises(BlockError, match=r"block bad: KeyError: 'valve' \(.*test_engine.py:\d+\)"):
        fire(engine, "a.REQ")
    fire(engine, "log.REQ", IN=3)
    assert engine.block("log").seen == [3]


def test_a_failing_observer_is_not_blamed_on_a_block():
    def closed_pipe(*_):
        raise BrokenPipeError

    engine = running(net("a:Add"))
    engine.observer = closed_pipe
    with pytest.raises(BrokenPipeError):
        engine.fire("a", "REQ", 0)


def test_services_are_opened_once_and_all_closed_even_if_one_fails():
    calls = []

    class Link(ServiceBlock):
        def open(self):
            calls.append(f"open {self.name}")

        def close(self):
            calls.append(f"close {self.name}")
            if self.name == "b":
                raise OSError("stuck")

    engine = running(net("a:Link b:Link"), Link)
    engine.resume(1)
    with pytest.raises(BlockError, match="block b: OSError: stuck"):
        engine.close()
    assert calls == ["open a", "open b", "close b", "close a"]


def test_an_event_emitted_while_a_service_opens_is_delivered():
    class Eager(Feed):
        def open(self):
            self.emit("IND", (1,))

    engine = running(net("feed:Eager log:Log", "feed.IND>log.REQ feed.RD>log.IN"), Eager)
    assert engine.block("log").seen == [1]
