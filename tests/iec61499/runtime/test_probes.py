from collections import Counter

import pytest

from iec61499.elaborate import elaborate
from iec61499.engine import Engine, ServiceError
from iec61499.library import Library
from iec61499.model import BlockDecl, ConnectionDecl, NetworkDecl


def engine_of(blocks, connections, **options):
    decl = NetworkDecl(
        tuple(BlockDecl(name, *block) for name, block in blocks.items()),
        connections=tuple(ConnectionDecl(*each.split(" -> ")) for each in connections),
    )
    engine = Engine(elaborate(decl, Library()), **options)
    engine.start()
    return engine


@pytest.fixture(params=[True, False], ids=["fused", "queued"])
def line(request):
    """A counter whose value passes two more blocks."""
    blocks = {"a": ("E_CTU",), "b": ("UINT2UINT",), "c": ("F_ADD", {"IN2": "UINT#100"}), "d": ("UINT2UINT",)}
    events = ["a.CUO -> b.REQ", "b.CNF -> c.REQ", "c.CNF -> d.REQ"]
    engine = engine_of(
        blocks, [*events, "a.CV -> b.IN", "b.OUT -> c.IN1", "c.OUT -> d.IN"], fused=request.param
    )
    count(engine)
    return engine


def count(engine, times=1):
    for _ in range(times):
        engine.fire("a", "CU", 0)
    return engine.read_pin("d", "OUT")


def test_taps_see_each_event_until_they_are_removed(line):
    seen = Counter()
    events = [("a", "CU"), ("b", "REQ"), ("c", "CNF"), ("d", "CNF")]
    for event in events:
        line.tap(*event, lambda event=event: seen.update([event]))
    assert count(line, 3) == 104
    line.fusion.refresh()
    assert count(line, 2) == 106
    for event in events:
        line.tap(*event, None)
    assert count(line) == 107
    assert seen == dict.fromkeys(events, 5)


def test_a_tap_leaves_the_state_as_it_is(line):
    before = line.snapshot()
    line.tap("b", "REQ", lambda: None)
    line.tap("b", "CNF", lambda: None)
    assert line.snapshot() == before


def test_a_stopped_block_counts_nothing(line):
    seen = []
    line.tap("b", "REQ", lambda: seen.append(1))
    line.stop_block("b", keep=False)
    count(line)
    line.start_block("b")
    assert (count(line), seen) == (103, [1])


def test_a_tap_may_remove_itself_in_the_middle_of_a_loop():
    blocks = {"a": ("E_CTU", {"PV": "5000"}), "stop": ("E_SWITCH",)}
    engine = engine_of(blocks, ["a.CUO -> stop.EI", "a.Q -> stop.G", "stop.EO0 -> a.CU"])
    seen = []

    def tap():
        seen.append(1)
        if len(seen) == 10:
            engine.tap("a", "CUO", None)

    engine.tap("a", "CUO", tap)
    engine.fire("a", "CU", 0)
    assert (len(seen), engine.read_pin("a", "CV")) == (10, 5000)


@pytest.mark.parametrize(
    ("block", "pin", "forced", "released"),
    [("b", "IN", 107, 104), ("b", "OUT", 107, 104), ("c", "IN2", 10, 11), ("a", "CV", 107, 108)],
)
def test_a_forced_pin_keeps_its_value_until_it_is_released(line, block, pin, forced, released):
    line.force(block, pin, 7)
    count(line)
    line.fusion.refresh()
    assert (count(line), line.read_pin(block, pin)) == (forced, 7)
    line.release(block, pin)
    assert count(line) == released


def test_a_force_outlasts_a_new_parameter_and_a_new_connection(line):
    connection = next(c for c in line.network.data if c.target == "b")
    line.force("b", "IN", 7)
    line.disconnect_data(connection)
    line.set_parameter("b", "IN", 9)
    line.connect_data(connection)
    assert count(line) == 107


def test_only_what_exists_can_be_probed(line):
    with pytest.raises(ServiceError, match="no event CUX"):
        line.tap("a", "CUX", print)
    with pytest.raises(ServiceError, match="no data pin CU"):
        line.force("a", "CU", 1)
