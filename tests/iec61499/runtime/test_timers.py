import pytest

from iec61499.block import BlockError
from iec61499.engine import Engine
from tests.support.engines import fire, flat, net, running, started


def test_a_1_ms_cycle_ticks_10000_times_in_10_s_with_no_drift():
    engine = Engine(flat(net("c:E_CYCLE,DT=T#1ms", "START.COLD>c.START")))
    ticks = []
    engine.observer = lambda time_ns, block, *_: block == "c" and ticks.append(time_ns)
    engine.start(7)
    for now_ns in (*range(0, 10**10, 3_333_333), 10**10 + 7):
        engine.advance(now_ns)
    assert ticks == [7 + n * 1_000_000 for n in range(1, 10_001)]


def test_timers_of_one_time_run_in_the_order_they_were_set_also_after_a_transfer():
    network = flat(net("a:Alarm,DT=10 b:Alarm,DT=10 c:Alarm,DT=10"))
    original, restored, written = started(network), started(network), started(network)
    for name in "bacb":
        fire(original, f"{name}.ONCE")
    restored.restore(original.snapshot())
    for name in "cba":
        written.write_state(name, original.read_state(name))
    for engine in (original, restored, written):
        engine.advance(10)
        assert engine.trace == [("a.EO",), ("c.EO",), ("b.EO",)]


def test_a_cancelled_timer_does_not_run():
    engine = running(net("a:Alarm,DT=10 b:Alarm,DT=20"))
    for event in ("a.EVERY", "b.ONCE", "a.STOP"):
        fire(engine, event)
    assert engine.next_timer_ns == 20
    engine.advance(100)
    assert (engine.trace, engine.next_timer_ns, engine.now_ns) == ([("b.EO",)], None, 100)


def test_restarting_a_timer_for_ever_takes_bounded_memory():
    engine = running(net("a:Alarm,DT=1000000"))
    for now_ns in range(5000):
        fire(engine, "a.ONCE", now_ns)
    assert len(engine.timers._times) < 100
    assert engine.next_timer_ns == 1_004_999


def test_the_watchdog_stops_timers_that_let_no_time_pass():
    engine = running(net("a:Alarm,DT=0", "a.EO>a.ONCE"), events_max=100)
    fire(engine, "a.ONCE")
    with pytest.raises(BlockError, match=r"block a: .*no time pass"):
        engine.advance(1)
