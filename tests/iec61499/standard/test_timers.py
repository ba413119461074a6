import pytest

from tercet.testing import Bench

MS = 1_000_000


def timeline(bench, *steps, until_ms=100):
    """Fire (ms, event, data) steps, and give every output event as (ms, name, values...)."""
    for time_ms, event, *data in steps:
        bench.advance(time_ms * MS - bench.now_ns)
        bench.fire(event, **dict(*data))
    bench.advance(until_ms * MS - bench.now_ns)
    return [(event.time_ns / MS, event.name, *event.data.values()) for event in bench.events]


def test_a_cycle_of_one_millisecond_ticks_ten_thousand_times_in_ten_seconds():
    ticks = timeline(Bench("E_CYCLE", DT="T#1ms"), (0, "START"), until_ms=10_000)
    assert ticks == [(n, "EO") for n in range(1, 10_001)]


def test_a_running_cycle_ignores_start_and_keeps_its_period():
    steps = (0, "START", {"DT": 10 * MS}), (15, "START", {"DT": MS}), (35, "STOP")
    assert timeline(Bench("E_CYCLE"), *steps) == [(10, "EO"), (20, "EO"), (30, "EO")]


def test_a_period_written_to_a_running_cycle_counts_from_the_next_tick():
    cycle = Bench("E_CYCLE", DT="T#10ms")
    timeline(cycle, (0, "START"), until_ms=15)
    cycle["DT"] = 30 * MS
    assert timeline(cycle) == [(10, "EO"), (20, "EO"), (50, "EO"), (80, "EO")]


@pytest.mark.parametrize("type", ["E_CYCLE", "E_DELAY", "E_RDELAY"])
@pytest.mark.parametrize("delay", ["T#0s", "T#-5s"])
def test_no_delay_is_one_tick(type, delay):
    assert timeline(Bench(type, DT=delay), (0, "START"), until_ms=1) == [(1, "EO")]


@pytest.mark.parametrize(("type", "due_ms"), [("E_DELAY", 10), ("E_RDELAY", 15)])
def test_delays_differ_in_a_second_start_and_stop_cancels_both(type, due_ms):
    steps = (0, "START"), (5, "START"), (30, "START"), (39, "STOP")
    assert timeline(Bench(type, DT="T#10ms"), *steps) == [(due_ms, "EO")]


def test_a_train_has_n_events():
    train = Bench("E_TRAIN", DT="T#10ms", N=3)
    steps = (0, "START"), (50, "START"), (65, "STOP"), (70, "START", {"N": 0})
    assert timeline(train, *steps) == [(10, "EO", 0), (20, "EO", 1), (30, "EO", 2), (60, "EO", 0)]


def test_tables_wait_for_each_entry():
    delays = "[T#1ms, T#2ms, T#3ms, T#4ms]"
    assert timeline(Bench("E_TABLE", DT=delays, N=2), (0, "START")) == [(1, "EO", 0), (3, "EO", 1)]
    expected = [(1, "EO0"), (3, "EO1"), (6, "EO2"), (10, "EO3")]
    assert timeline(Bench("E_N_TABLE", DT=delays, N=9), (0, "START")) == expected


ON, OFF = {"IN": True}, {"IN": False}
LEVELS = (0, "REQ", ON), (5, "REQ", OFF), (8, "REQ", ON), (12, "REQ", ON), (40, "REQ", OFF), (44, "REQ", OFF)


@pytest.mark.parametrize(
    ("type", "delays", "edges_ms"),
    [
        ("E_TON", {"PT": "T#10ms"}, [18, 40]),
        ("E_TOF", {"PT": "T#10ms"}, [0, 50]),
        ("E_TONOF", {"PT_ON": "T#10ms", "PT_OFF": "T#20ms"}, [18, 60]),
        ("E_TP_RETRIG", {"PT": "T#10ms"}, [0, 18]),
        ("E_TLIM", {"PT": "T#10ms"}, [0, 5, 8, 18]),
        ("E_TP", {"PT": "T#10ms"}, [0, 10, 12, 22]),
    ],
)
def test_switching_timers_confirm_each_change(type, delays, edges_ms):
    expected = [(time_ms, "CNF", n % 2 == 0) for n, time_ms in enumerate(edges_ms)]
    assert timeline(Bench(type, **delays), *LEVELS) == expected


def test_reset_ends_a_pulse_and_cancels_an_on_delay():
    pulse = timeline(Bench("E_PULSE", PT="T#10ms"), (0, "REQ"), (4, "R"), (6, "REQ"))
    assert pulse == [(0, "CNF", True), (4, "CNF", False), (6, "CNF", True), (16, "CNF", False)]
    assert timeline(Bench("E_TONOF", PT_ON="T#10ms"), (0, "REQ", ON), (4, "R")) == []


@pytest.mark.parametrize(
    ("type", "expected"),
    [
        ("FB_TON", [(0, 0), (0, 0), (0, 0), (0, 4), (1, 10), (0, 0), (0, 0), (0, 0)]),
        ("FB_TOF", [(1, 0), (1, 0), (1, 0), (1, 0), (1, 0), (1, 0), (1, 4), (0, 10)]),
        ("FB_TP", [(1, 0), (1, 5), (1, 8), (0, 10), (0, 10), (0, 0), (0, 0), (0, 0)]),
    ],
)
@pytest.mark.parametrize("suffix", ["", "_LTIME"])
def test_scanned_timers_follow_iec_61131(type, suffix, expected):
    steps = sorted([*LEVELS, (30, "REQ", ON), (70, "REQ", OFF)], key=lambda step: step[0])
    assert [(q, et / MS) for _, _, q, et in timeline(Bench(type + suffix, PT="T#10ms"), *steps)] == expected


def test_every_request_lengthens_a_retriggered_pulse():
    pulse = timeline(Bench("E_PULSE_RETRIG", PT="T#10ms"), (0, "REQ"), (6, "REQ"))
    assert pulse == [(0, "CNF", True), (16, "CNF", False)]


def test_a_throttle_holds_early_events_and_sends_them_as_one():
    steps = (0, "EI"), (1, "INIT"), (2, "EI"), (3, "EI"), (50, "EI")
    assert timeline(Bench("E_TMIN", Tmin="T#10ms"), *steps) == [
        (1, "INITO"),
        (1, "EO"),
        (11, "EO"),
        (50, "EO"),
    ]


def test_a_throttled_latch_sends_the_latest_change():
    steps = [(time_ms, "CLK", {"D": value}) for time_ms, value in ((1, 5), (2, 6), (3, 7), (50, 7))]
    latch = Bench("E_D_FF_ANY_TMIN", Tmin="T#10ms")
    assert timeline(latch, (0, "INIT"), *steps) == [(0, "INITO"), (1, "EO", 5), (11, "EO", 7)]


def test_the_stopwatch_measures_from_the_first_start():
    steps = (1, "ET"), (2, "START"), (3, "START"), (7, "ET"), (9, "STOP"), (10, "STOP"), (11, "RESET")
    assert timeline(Bench("E_STOPWATCH"), *steps) == [
        (7, "ETO", 5 * MS),
        (9, "EO", 7 * MS),
        (11, "RESETO", 0),
    ]


@pytest.mark.parametrize(("type", "due_ms"), [("E_TimeOut", 10), ("E_RTimeOut", 15)])
def test_time_outs_answer_through_their_adapter(type, due_ms):
    steps = [(time_ms, "TimeOutSocket.START", {"DT": 10 * MS}) for time_ms in (0, 5)]
    assert timeline(Bench(type), *steps) == [(due_ms, "TimeOutSocket.TimeOut")]


@pytest.mark.parametrize("type", ["F_NOW", "F_NOW_MONOTONIC", "TIMESTAMP_NS"])
def test_clock_blocks_give_logical_time(type):
    assert timeline(Bench(type), (7, "REQ")) == [(7, "CNF", 7 * MS)]


def test_a_blinker_pulses_every_period_and_stop_switches_it_off():
    blinker = Bench("E_BLINK", TIMELOW="T#7ms", TIMEHIGH="T#3ms")
    edges = [(10, "CNF", True), (13, "CNF", False), (20, "CNF", True), (21, "CNF", False)]
    assert timeline(blinker, (0, "START"), (5, "START"), (21, "STOP")) == edges


@pytest.mark.parametrize(("count", "times"), [(0, []), (2, [10, 13, 20, 23])])
def test_a_blink_train_ends_after_its_count(count, times):
    train = Bench("E_BLINK_TRAIN", TIMELOW="T#7ms", TIMEHIGH="T#3ms", N=count)
    assert [time_ms for time_ms, *_ in timeline(train, (0, "START"))] == times
