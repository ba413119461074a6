import pytest

from tercet.testing import Bench


def draws(bench, prefix="", count=200):
    bench.fire(f"{prefix}INIT")
    return [bench.fire(f"{prefix}REQ")[0].data["VAL"] for _ in range(count)]


def test_random_numbers_are_uniform_and_depend_only_on_the_seed():
    first = draws(Bench("FB_RANDOM", SEED=7))
    assert first == draws(Bench("FB_RANDOM", SEED=7)) != draws(Bench("FB_RANDOM", SEED=8))
    assert {int(value * 10) for value in first} == set(range(10))


def test_unseeded_generators_differ_between_blocks_but_not_between_replicas():
    one, other = (Bench.network({"a": "FB_RANDOM", "b": "FB_RANDOM"}) for _ in range(2))
    assert draws(one, "a.", 3) == draws(other, "a.", 3) != draws(one, "b.", 3)


def test_the_generator_is_wholly_in_the_blocks_state():
    one, other = Bench("FB_RANDOM", SEED=7), Bench("FB_RANDOM")
    draws(one, count=3)
    other["generator"] = one["generator"]
    assert one.fire("REQ") == other.fire("REQ")


def test_dual_hysteresis_switches_outside_the_band_and_back_inside_the_dead_zone():
    switch = Bench("DualHysteresis", QI=True)
    assert switch.fire("REQ") == []
    assert switch.fire("INIT") == [("INITO", {"QO": True})]
    seen = []
    for level in (0.5, 0.65, 0.75, 0.65, 0.55, 0.35, 0.25, 0.35, 0.45, 0.9):
        seen += [(level, *event.data.values()) for event in switch.fire("REQ", INPUT=level)]
    off, up, down = (False, False), (True, False), (False, True)
    assert seen == [(0.5, *off), (0.75, *up), (0.55, *off), (0.25, *down), (0.45, *off), (0.9, *up)]
    assert switch.fire("INIT", QI=False) == [("INITO", {"QO": False})]
    assert not switch["DO_UP"]


def test_the_ramp_steps_between_its_limits_without_overflow():
    ramp = Bench("RampLimitFS", VAL_ZERO=-5, VAL_FULL=20, SLOW=1, FAST=2**31 - 1, PV=7)
    events = ["ZERO", "FULL", "DOWN_SLOW", "UP_FAST", "DOWN_FAST", "DOWN_FAST", "UP_SLOW", "LOAD"]
    assert [ramp.fire(event)[0].data["OUT"] for event in events] == [-5, 20, 19, 20, -5, -5, -4, 7]


RANGES = {"MIN_IN": 4.0, "MAX_IN": 20.0, "MIN_OUT": 0.0, "MAX_OUT": 100.0}
LIMITS = {**RANGES, "MIN_IN_LIM": 3.0, "MAX_IN_LIM": 21.0, "MIN_OUT_FIX": -1.0, "MAX_OUT_FIX": 999.0}


@pytest.mark.parametrize(
    ("type", "inputs", "outputs"),
    [
        ("SCALE", {"IN": 8.0, **RANGES}, [25.0]),
        ("SCALE_LIM", {"IN": 8.0, **LIMITS}, [25.0]),
        ("SCALE_LIM", {"IN": 2.0, **LIMITS}, [-1.0]),
        ("SCALE_LIM", {"IN": 22.0, **LIMITS}, [999.0]),
        ("FIELDBUS_PERCENT_TO_WORD", {"RI": 1.0}, [0xFAFF]),
        ("FIELDBUS_WORD_TO_PERCENT", {"WI": 0xFAFF}, [1.0, 0xFAFF]),
        ("FIELDBUS_WORD_TO_PERCENT", {"WI": 0xFB00}, [0.0, 0]),
    ],
)
def test_scaling(type, inputs, outputs):
    assert list(Bench(type).fire("REQ", **inputs)[0].data.values()) == outputs


def test_a_range_based_pulse_repeats_with_distance():
    pulse = Bench("RangeBasedPulse", DIST_OFF=1, DIST_HIGH=3, DIST_LOW=2)
    assert [pulse.fire("REQ", DIST_IN=at)[0].data["Q"] for at in range(8)] == [0, 0, 1, 1, 0, 0, 0, 1]
