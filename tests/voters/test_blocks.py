import pytest

from iec61499.block import BlockError
from iec61499.errors import ModelError
from tercet.testing import Bench
from voters.blocks import VoterBlock, find_voter_block
from voters.strategies import Voter

MS = 1_000_000


def flagged(flags):
    return [k for k, flag in enumerate(flags, 1) if flag]


@pytest.mark.parametrize(
    ("type", "inputs", "result", "disagreed"),
    [
        ("VOTE_MAJORITY_3", "'a' 'b' 'a'", "a", [2]),
        ("vote_median_5", "INT#5 INT#1 REAL#3.5 INT#9 INT#2", 3.5, [1, 2, 4, 5]),
        ("VOTE_AVERAGE_2", "USINT#255 USINT#253", 254, [1, 2]),
        ("VOTE_AVERAGE_3", "REAL#0.5 REAL#0.5 REAL#0.5", 0.5, []),
        ("VOTE_ONE_OF_1", "TRUE", True, []),
        ("VOTE_MEDIAN_3", "[1,9] [2,7] [3,8]", (2, 8), [1, 2, 3]),
    ],
)
def test_req_votes_on_all_inputs(type, inputs, result, disagreed):
    voter = Bench(type, **{f"IN{k}": text for k, text in enumerate(inputs.split(), 1)})
    assert voter.fire("REQ") == ["CNF", "CHANGED"]
    assert (voter["OUT"], flagged(voter["DISAGREED"]), voter["OK"]) == (result, disagreed, not disagreed)
    assert voter.fire("REQ") + voter.advance("1h") == ["CNF"]


def test_without_a_quorum_the_output_is_held_and_not_confirmed():
    voter = Bench("VOTE_MAJORITY_3", IN1="INT#7", IN2="INT#7", IN3="INT#7")
    assert voter.fire("REQ", VALID1=False)[0].data["MISSING"] == (True, False, False)
    assert voter.fire("REQ", VALID1=False, IN2=8) == ["NO_QUORUM", "CHANGED"]
    assert (voter["OUT"], voter["QUORUM"], flagged(voter["DISAGREED"])) == (7, False, [2, 3])


@pytest.mark.parametrize("type", ["INT", "REAL"])
def test_the_tolerance_applies_to_integer_and_real_readings(type):
    voter = Bench("VOTE_MAJORITY_3", IN1=f"{type}#100", IN2=f"{type}#102", IN3=f"{type}#110")
    assert voter.fire("REQ")[0] == "NO_QUORUM"
    assert voter.fire("REQ", TOLERANCE=2.0)[0].data["OUT"] == 100
    assert voter.fire("REQ", TOLERANCE=-1.0)[0] == "NO_QUORUM"
    assert "TOLERANCE" in voter.reports[0]


def sensors(**settings):
    return Bench("VOTE_MEDIAN_3", IN1="INT#0", **{"WINDOW": "T#20ms", "TIMEOUT": "T#250ms", **settings})


def run(voter, periods):
    """Every 100 ms, the listed sensors read the period's number, 1 ms apart. Gives (ms, result or None)."""
    for number, alive in enumerate(periods):
        for k in alive:
            voter.advance((number * 100 + int(k)) * MS - voter.now_ns)
            voter.fire(f"EI{k}", **{f"IN{k}": number})
    voter.advance(len(periods) * 100 * MS - voter.now_ns)
    return [(event.time_ns // MS, event.data.get("OUT")) for event in voter.events if event != "CHANGED"]


def alarms(voter):
    return [
        (event.time_ns // MS, flagged(event.data["MISSING"])) for event in voter.events if event == "CHANGED"
    ]


def test_healthy_sensors_give_one_result_a_sample_with_no_delay():
    voter = sensors()
    assert run(voter, ["123"] * 3) == [(3, 0), (103, 1), (203, 2)]
    assert alarms(voter) == [(3, [])]


def test_a_dead_sensor_costs_no_sample_is_named_and_may_come_back():
    voter = sensors()
    results = run(voter, ["123", "12", "12", "12", "123", "123"])
    assert results == [(3, 0), (121, 1), (221, 2), (302, 3), (402, 4), (423, 4), (503, 5)]
    assert alarms(voter)[-2:] == [(253, [3]), (423, [])]
    assert voter["OK"]


def test_a_sensor_that_never_starts_delays_only_the_first_result():
    assert run(sensors(), ["13"] * 3) == [(21, 0), (103, 1), (203, 2)]


def test_silence_ends_the_quorum_once_and_results_resume():
    assert run(sensors(), ["123", "", "", "", "123"]) == [(3, 0), (252, None), (403, 4)]


def test_init_finds_sensors_that_never_report():
    voter = sensors()
    voter.fire("INIT")
    assert run(voter, [""] * 9) == [(250, None)]
    assert alarms(voter) == [(250, [1, 2, 3])]


def test_a_babbling_sensor_neither_moves_the_result_nor_breaks_the_quorum():
    voter = sensors()
    for time_ms in range(500):
        if time_ms % 100 == 0:
            voter.fire("EI2", IN2=5)
            voter.fire("EI3", IN3=5)
        voter.fire("EI1", IN1=-999)
        voter.advance(MS)
    assert "NO_QUORUM" not in voter.events
    assert {event.data["OUT"] for event in voter.events if event == "CNF"} == {5}


def test_sensors_that_send_on_change_never_time_out():
    results = run(sensors(WINDOW="T#0s", TIMEOUT="T#0s"), ["123", "", "", "", "12"])
    assert results == [(1, None), (2, 0), (3, 0), (401, 0), (402, 4)]


def test_a_users_voter_is_a_block_in_a_library_folder(tmp_path):
    (tmp_path / "hottest.py").write_text(
        "from tercet import Voter, VoterBlock\n"
        "class Hottest(Voter):\n    def choose(self, values, n):\n        return max(values)\n"
        "class HOTTEST_2(VoterBlock, voter=Hottest, inputs=2):\n    pass\n"
    )
    voter = Bench("HOTTEST_2", libraries=[tmp_path], IN1="REAL#1.5", IN2="REAL#2.5")
    assert voter.fire("REQ")[0].data["OUT"] == 2.5


def test_a_users_voter_that_fails_stops_the_block_and_is_named():
    class Forgetful(Voter):
        def choose(self, values, n):
            max(values)

    class Vote(VoterBlock, voter=Forgetful):
        pass

    with pytest.raises(BlockError, match="Forgetful gave None"):
        Bench(Vote).fire("REQ")


def test_wrong_voter_blocks_are_refused():
    with pytest.raises(ModelError, match="convert them to one type"):
        Bench("VOTE_MAJORITY_2", IN1="INT#1", IN2="'a'")
    with pytest.raises(TypeError, match="name its voter"):
        type("Vote", (VoterBlock,), {})
    assert [find_voter_block(name) for name in ("VOTE_MEDIAN_0", "VOTE_MEDIAN_65", "VOTE_X_3")] == [None] * 3
