from itertools import pairwise

import pytest

from iec61499.block import BlockError
from iec61499.engine import Engine
from iec61499.network import Network
from reconfiguration.execution import GuardFalse, TransferError, prepare
from reconfiguration.operations import Service
from reconfiguration.plan import group_plan, make_plan
from reconfiguration.reintegration import reintegrate, reintegration_plan
from reconfiguration.stepping import steps
from tests.support.updates import (
    MS,
    LoggingHost,
    assert_runs,
    network,
    over_the_wire,
    running,
    switch,
    update,
)


def counting(clock="clock", period="10ms", more="", events=""):
    return network(
        f"{clock}:E_CYCLE,DT=T#{period} count:E_CTU {more}",
        f"START.COLD>{clock}.START {clock}.EO>count.CU {events}",
    )


def ticks(engine, block):
    times = []
    engine.observer = lambda time_ns, name, *_: name == block and times.append(time_ns // MS)
    return times


def test_a_new_period_counts_from_the_pending_tick():
    engine = running(counting())
    times = ticks(engine, "count")
    engine.advance(25 * MS)
    switch(engine, counting(period="4ms"))
    engine.advance(40 * MS)
    assert times == [10, 20, 30, 34, 38]
    assert_runs(engine, counting(period="4ms"))


def test_a_renamed_cycle_keeps_its_beat():
    engine = running(counting())
    times = ticks(engine, "count")
    engine.advance(25 * MS)
    plan = switch(engine, counting("beat"), 'rename = { clock = "beat" }')
    engine.advance(50 * MS)
    assert times == [10, 20, 30, 40, 50]
    assert not plan.starts


@pytest.mark.parametrize("period", ["10ms", "7ms"])
@pytest.mark.parametrize("clock", ["clock", "beat"])
@pytest.mark.parametrize("pace_ms", [3, 10, 25])
def test_no_tick_is_lost_or_repeated_while_its_clock_is_stopped(clock, period, pace_ms):
    engine = running(counting())
    new = counting(clock, period)
    plan = make_plan(engine.network, new, update(f'rename = {{ clock = "{clock}" }}\ndrop = ["count.Q"]'))
    for _ in steps(prepare(plan), engine):
        engine.advance(engine.now_ns + pace_ms * MS)
    engine.advance(1000 * MS)
    assert_runs(engine, new)
    if period == "10ms":
        assert engine.read_pin("count", "CV") == 100
    else:
        assert 100 < engine.read_pin("count", "CV") <= 1000 // 7


def test_a_new_cycle_is_started_once_and_old_blocks_get_no_cold_start():
    engine = running(counting(events="START.COLD>count.R"))
    engine.advance(25 * MS)
    times = ticks(engine, "slow")
    switch(engine, counting(more="slow:E_CYCLE,DT=T#30ms", events="START.COLD>count.R START.COLD>slow.START"))
    engine.advance(90 * MS)
    assert times == [55, 85]
    assert engine.read_pin("count", "CV") == 9


def test_new_blocks_in_an_init_chain_are_initialised_once_and_old_ones_never():
    def chain(names):
        events = " ".join(f"{a}.INITO>{b}.INIT" for a, b in pairwise(names))
        return network(" ".join(f"{name}:Link" for name in names), f"START.COLD>{names[0]}.INIT {events}")

    engine = running(chain("ab"))
    engine.host.lines.clear()
    switch(engine, chain("waxybz"))
    assert [line[5:] for line in engine.host.lines if line.startswith("init")] == list("wxyz")
    assert_runs(engine, chain("waxybz"))


def test_a_start_up_event_can_be_named():
    engine = running(counting())
    plan = switch(engine, counting(more="late:E_DELAY,DT=T#5ms"), 'start = ["LATE.start"]')
    assert plan.starts == [("late", "START")]
    assert engine.next_timer_ns == 5 * MS


def test_a_service_block_is_reopened_for_a_new_parameter():
    engine = running(network("link:Link,ID='x'", "START.COLD>link.INIT"))
    switch(engine, network("link:Link,ID='y'", "START.COLD>link.INIT"))
    assert engine.host.lines == ["open link x", "init link", "close link x", "open link y"]


def test_a_replaced_service_block_hands_on_the_messages_it_kept():
    old, new = (network(f"link:Link,ID='{id}' hop:Hop", "link.IND>hop.REQ", "link.OUT>hop.K") for id in "xy")
    engine = running(old)
    sent = 0
    for sent, _ in enumerate(steps(prepare(make_plan(old, new)), engine), 1):
        engine.fire("link", "IND", 0, {"OUT": sent})
    assert [line for line in engine.host.lines if "Hop" in line] == [f"hop Hop {n + 1}" for n in range(sent)]


def test_a_commit_completes_although_a_block_fails_to_close():
    engine = running(network("old:Link,ID='sticks'"))
    switch(engine, network("new:Link"))
    assert_runs(engine, network("new:Link"))
    assert "failed to close" in engine.host.reports[0][1]


def test_a_commit_completes_although_a_block_fails_to_open():
    engine = running(network("old:Hop"))
    new = network("a:Link,ID='refuses' b:Link")
    with pytest.raises(BlockError, match="no such port"):
        switch(engine, new)
    assert engine.network.blocks == new.blocks
    assert engine.is_running("b")


def test_an_input_that_loses_its_connection_takes_its_parameter_and_no_stale_value():
    engine = running(network("a:Hop b:Hop", "a.CNF>b.REQ", "a.OUT>b.K"))
    engine.write_pin("a", "OUT", 7)
    engine.fire("a", "REQ", 0)
    switch(engine, network("a:Hop b:Hop", "a.CNF>b.REQ"))
    engine.fire("b", "REQ", 0)
    assert engine.host.lines[1:] == ["b Hop 7", "b Hop 0"]


def test_latched_data_survives_the_replacement_of_its_source():
    engine = running(network("a:Hop b:Hop", "", "a.OUT>b.K"))
    engine.write_state("a", {"variables": {"OUT": 9}, "latched": {"OUT": 7}})
    switch(engine, network("a:Skip b:Hop", "", "a.OUT>b.K"))
    engine.fire("b", "REQ", 0)
    assert engine.host.lines == ["b Hop 7"]
    assert engine.read_pin("a", "OUT") == 9


@pytest.mark.parametrize("moved", ["a", "b", "c", "abc"])
def test_a_shared_variable_stays_shared_and_keeps_its_value(moved):
    application = network("a:Bump b:Bump c:Bump", "", "a.N>b.N b.N>c.N")
    engine, undisturbed = running(application), running(application)
    execution = prepare(make_plan(application, application, new_groups=dict.fromkeys(moved, "other")))
    for _ in range(2):
        for name in "cba":
            engine.fire(name, "REQ", 0)
            undisturbed.fire(name, "REQ", 0)
        execution.stage(engine)
        execution.commit(engine, 0)
    assert engine.read_pin("a", "N") == 6
    assert engine.snapshot() == undisturbed.snapshot()


def test_an_input_with_a_parameter_keeps_what_it_sampled_when_its_source_is_replaced():
    engine = running(network("a:Hop b:Hop,K=1", "", "a.OUT>b.K"))
    engine.write_pin("a", "OUT", 7)
    engine.fire("b", "REQ", 0)
    switch(engine, network("a:Skip b:Hop,K=1", "", "a.OUT>b.K"))
    assert engine.read_pin("b", "K") == 7


def test_fan_out_order_is_that_of_the_new_application():
    def fan(names):
        return network(
            "s:Hop " + " ".join(f"{n}:Hop" for n in names), " ".join(f"s.CNF>{n}.REQ" for n in names)
        )

    engine = running(fan("abcd"))
    plan = switch(engine, fan("xcayb"))
    engine.fire("s", "REQ", 0)
    assert [line[0] for line in engine.host.lines] == list("sxcayb")
    made = [operation for operation in plan.operations if operation.service is Service.CREATE_CON]
    assert all(first in plan.dependencies[then] for first, then in pairwise(made))


def test_a_false_guard_changes_nothing_and_staging_can_be_repeated():
    engine = running(counting())
    execution = prepare(make_plan(counting(), counting(period="1s"), update('guards = "count.CV >= 3"')))
    snapshot = engine.snapshot()
    with pytest.raises(GuardFalse, match=r"count\.CV >= 3"):
        execution.stage(engine)
    with pytest.raises(RuntimeError, match="staged before"):
        execution.commit(engine, 0)
    assert engine.snapshot() == snapshot
    engine.advance(30 * MS)
    execution.stage(engine)
    execution.commit(engine, 30 * MS)
    assert_runs(engine, counting(period="1s"))


def test_a_guard_that_divides_by_zero_is_an_error():
    with pytest.raises(TransferError, match="zero"):
        switch(running(counting()), counting(period="1s"), 'guards = "10 / count.CV > 1"')


def test_a_guard_that_times_out_leaves_the_old_application_running():
    engine = running(counting())
    plan = make_plan(counting(), counting("beat"), update('guards = "count.CV > 99"\ntime_limit = "50ms"'))
    with pytest.raises(GuardFalse):
        for _ in steps(prepare(plan), engine):
            engine.advance(engine.now_ns + 10 * MS)
    assert engine.read_pin("count", "CV") == 5
    assert_runs(engine, counting())


def test_a_guard_is_judged_where_its_first_block_lives():
    old = network("a:Hop b:Hop")
    whole = make_plan(old, old, update('guards = "a.seen = b.seen"'))
    first, second = (group_plan(whole, part, part) for part in (network("a:Hop"), network("b:Hop")))
    assert (first.imports, second.imports, second.guards) == ({"b"}, set(), [])
    with pytest.raises(TransferError, match="state of b"):
        prepare(first).stage(running(first.old))


def test_a_device_joins_with_the_state_of_its_peers_and_leaves_again():
    group = counting(more="inserted:Hop")
    peer = running(group)
    peer.fire("inserted", "REQ", 0)
    peer.advance(25 * MS)
    whole = make_plan(counting(), counting())
    joining = prepare(group_plan(whole, Network(), group, elsewhere=group.blocks))
    engine = running(Network())
    joining.stage(engine, over_the_wire({name: peer.read_state(name) for name in joining.plan.imports}))
    joining.commit(engine, 25 * MS)
    assert engine.snapshot() == peer.snapshot()

    leaving = prepare(group_plan(whole, group, Network()))
    leaving.stage(engine)
    leaving.commit(engine, 25 * MS)
    assert_runs(engine, Network())
    assert engine.next_timer_ns is None


def test_reintegration_in_bulk_equals_its_plan_carried_out_step_by_step():
    group = counting(more="link:Link", events="START.COLD>link.INIT")
    donor = running(group)
    donor.advance(25 * MS)
    plan = reintegration_plan(group)
    services = [operation.service for operation in plan.operations if operation.blocks == ("count",)]
    assert [s for s in services if s is not Service.CREATE_FB] == [Service.READ, Service.WRITE, Service.START]

    bulk, stepped = Engine(group, LoggingHost()), running(Network())
    reintegrate(plan, bulk, over_the_wire(donor.snapshot()), 25 * MS)
    list(steps(prepare(plan), stepped, {name: donor.read_state(name) for name in plan.imports}))
    for engine in (donor, bulk, stepped):
        engine.advance(100 * MS)
    assert bulk.snapshot() == stepped.snapshot() == donor.snapshot()
    assert bulk.host.lines == stepped.host.lines == ["open link "]


def test_reintegration_refuses_the_snapshot_of_another_network():
    engine = Engine(counting())
    with pytest.raises(ValueError, match="other blocks"):
        reintegrate(reintegration_plan(counting()), engine, running(counting("beat")).snapshot(), 0)
    with pytest.raises(ValueError, match="not the reintegration plan"):
        reintegrate(reintegration_plan(counting("beat")), engine, engine.snapshot(), 0)
