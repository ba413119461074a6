import pytest

from tercet.testing import Bench

MS = 1_000_000


@pytest.mark.parametrize(
    ("type", "steps"),
    [
        ("EC_COUPLER", [("EI", {}, "EO")]),
        ("MERGE", [("EI1", {}, "EO"), ("EI2", {}, "EO")]),
        ("PERMIT", [("EI", {"PERMIT": False}, ""), ("EI", {"PERMIT": True}, "EO")]),
        ("SELECT", [("EI0", {"G": False}, "EO"), ("EI1", {"G": False}, ""), ("EI1", {"G": True}, "EO")]),
        ("SPLIT", [("EI", {}, "EO1 EO2")]),
        ("SWITCH", [("EI", {"G": False}, "EO1"), ("EI", {"G": True}, "EO2")]),
        ("DEMUX", [("EI", {"K": 0}, "EO0"), ("EI", {"K": 3}, "EO3"), ("EI", {"K": 4}, "")]),
        ("R_TRIG", [("EI", {"QI": True}, "EO"), ("EI", {"QI": True}, ""), ("EI", {"QI": False}, "")]),
        ("F_TRIG", [("EI", {"QI": True}, ""), ("EI", {"QI": False}, "EO"), ("EI", {"QI": False}, "")]),
        ("REND", [("EI1", {}, ""), ("EI2", {}, "EO"), ("EI2", {}, ""), ("R", {}, ""), ("EI1", {}, "")]),
    ],
)
def test_a_block_routes_events_only_while_it_is_initialised(type, steps):
    block = Bench(f"RT_E_{type}")
    for working in (None, True, False):
        if working is not None:
            assert block.fire("INIT", QI=working) == ["INITO"]
            assert block["QO"] is working
        for event, data, emitted in steps:
            assert block.fire(event, **data) == (emitted.split() if working else [])


@pytest.mark.parametrize(("type", "more", "ticks"), [("CYCLE", {}, 4), ("TRAIN", {"N": 3}, 3)])
def test_sources_tick_on_logical_time(type, more, ticks):
    block = Bench(f"RT_E_{type}", DT="T#10ms", Deadline="T#2ms", **more)
    block.fire("START")
    assert [event.time_ns for event in block.advance("45ms")] == [10 * MS * n for n in range(1, ticks + 1)]


def test_a_delay_needs_init():
    delay = Bench("RT_E_DELAY", DT="T#10ms", QI=True)
    delay.fire("START")
    assert delay.advance("20ms") == []
    delay.fire("INIT")
    delay.fire("START")
    assert [event.time_ns for event in delay.advance("20ms")] == [30 * MS]


def test_a_bridge_hands_on_what_was_last_written_with_its_types():
    bridge = Bench("RT_Bridge_2", SD_1="INT#0", SD_2="STRING#''")
    assert bridge.fire("WR", SD_1=7, SD_2="a") == []
    assert [event.data for event in bridge.fire("RD")] == [{"RD_1": 7, "RD_2": "a"}]
