from dataclasses import replace

import pytest

from iec61499 import engine as engine_module
from iec61499.block import Block, BlockError, input_event
from iec61499.engine import ServiceError
from iec61499.network import Connection, Instance
from tests.support.engines import fire, flat, net, running, started

LINE = net("a:Add log:Log", "a.CNF>log.REQ a.OUT>log.IN")


def test_a_stopped_block_keeps_its_events_each_with_its_data():
    engine = running(LINE)
    engine.stop_block("log")
    for value in (1, 2, 3):
        fire(engine, "a.REQ", IN=value)
    assert engine.block("log").seen == []
    engine.start_block("log")
    fire(engine, "a.REQ", IN=4)
    assert engine.block("log").seen == [2, 3, 4, 5]


def test_a_block_stopped_as_in_forte_loses_its_events_and_timers():
    engine = running(net("t:Alarm,DT=5"))
    fire(engine, "t.EVERY")
    engine.stop_block("t", keep=False)
    fire(engine, "t.ONCE")
    engine.start_block("t")
    assert engine.next_timer_ns is None


def test_a_stopped_block_keeps_its_timers_and_outside_events():
    engine = running(net("t:Alarm,DT=5 a:Add"))
    fire(engine, "t.EVERY")
    engine.stop_block("t")
    engine.stop_block("a")
    engine.advance(12)
    engine.injector("a", "CNF")(12, (7,))
    assert engine.trace == []
    engine.start_block("t")
    engine.start_block("a")
    assert engine.trace == [("t.EO",), ("t.EO",), ("a.CNF", 7)]


def test_kept_events_pass_to_a_successor():
    engine = running(LINE)
    network = engine.network
    fire(engine, "a.REQ", IN=1)
    engine.stop_block("log")
    fire(engine, "a.REQ", IN=2)
    state = engine.read_state("log")
    engine.delete_block("log")
    assert engine.network.events == engine.network.data == ()
    engine.create_block(network.blocks["log"])
    engine.connect_event(network.events[0])
    engine.connect_data(network.data[0])
    engine.write_state("log", state)
    engine.start_block("log")
    assert engine.block("log").seen == [2, 3]
    assert engine.network == network


def test_too_many_kept_events_are_reported(monkeypatch):
    monkeypatch.setattr(engine_module, "KEPT_EVENTS_MAX", 2)
    engine = running(LINE)
    engine.stop_block("log")
    fire(engine, "a.REQ")
    fire(engine, "a.REQ")
    with pytest.raises(BlockError, match=r"block log: .*more than 2 events wait"):
        fire(engine, "a.REQ")


def test_a_connection_takes_its_place_in_the_fan_out():
    engine = running(net("a:Add b:Add c:Add d:Add", "a.CNF>b.REQ a.CNF>d.REQ"))
    engine.connect_event(Connection("a", "CNF", "c", "REQ"), 1)
    engine.disconnect_event(Connection("a", "CNF", "b", "REQ"))
    assert [event for event, _ in fire(engine, "a.REQ")] == ["a.CNF", "c.CNF", "d.CNF"]


def test_a_disconnected_input_keeps_its_value_until_it_gets_a_parameter():
    engine = running(LINE)
    fire(engine, "a.REQ", IN=1)
    engine.disconnect_data(engine.network.data[0])
    fire(engine, "a.REQ", IN=5)
    engine.set_parameter("log", "IN", 9)
    fire(engine, "a.REQ")
    assert engine.block("log").seen == [2, 2, 9]
    assert engine.network.blocks["log"].parameters == {"IN": 9}


def test_a_block_may_reconfigure_the_network_in_mid_chain():
    class Builder(Block):
        @input_event()
        def REQ(self):
            self.engine.create_block(replace(self.engine.instance("a"), name="new"))
            self.engine.fire("new", "REQ", self.now_ns, {"IN": 10})
            self.engine.start_block("new")

    engine = running(net("a:Add b:Builder c:Add", "a.CNF>b.REQ a.CNF>c.REQ"), Builder)
    assert fire(engine, "a.REQ") == [("a.CNF", 1), ("c.CNF", 1), ("new.CNF", 11)]


@pytest.mark.parametrize(
    ("reason", "request_"),
    [
        ("NO_SUCH_OBJECT", lambda e: e.stop_block("nobody")),
        ("NO_SUCH_OBJECT", lambda e: e.fire("a", "RQE", 0)),
        ("NO_SUCH_OBJECT", lambda e: e.connect_event(Connection("a", "CNF", "log", "IN"))),
        ("NO_SUCH_OBJECT", lambda e: e.disconnect_data(Connection("a", "OUT", "a", "IN"))),
        ("INVALID_STATE", lambda e: e.connect_event(e.network.events[0])),
        ("INVALID_STATE", lambda e: e.connect_data(e.network.data[0])),
        ("INVALID_STATE", lambda e: e.create_block(Instance("a", e.instance("log").type))),
        ("INVALID_STATE", lambda e: e.delete_block("a")),
        ("INVALID_STATE", lambda e: e.start_block("a")),
        ("INVALID_OPERATION", lambda e: e.connect_data(Connection("a", "OUT", "a", "IN", negated=True))),
        ("BAD_PARAMS", lambda e: e.write_pin("a", "IN", "five")),
    ],
)
def test_a_refused_request_has_a_reason_and_changes_nothing(reason, request_):
    engine = started(flat(LINE))
    before = engine.snapshot(), engine.network
    with pytest.raises(ServiceError) as caught:
        request_(engine)
    assert caught.value.reason == reason
    assert (engine.snapshot(), engine.network) == before
