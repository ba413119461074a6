from hypothesis import given
from hypothesis import strategies as st

from replication.clock import MILLION, Estimate, Sample, Slew, choose

SECOND = 10**9
offsets = st.integers(-(10**13), 10**13)
delays = st.integers(0, SECOND)


def exchange(time_ns, offset_ns, out_ns, back_ns, held_ns=0):
    arrived_ns = time_ns + out_ns + offset_ns
    return Sample.of_exchange(time_ns, arrived_ns, arrived_ns + held_ns, time_ns + out_ns + held_ns + back_ns)


@given(offsets, st.lists(st.tuples(delays, delays, delays), min_size=1, max_size=20))
def test_the_truth_is_within_the_error_however_the_delays_are_split(offset_ns, trips):
    estimate, now_ns = Estimate(60 * SECOND), 0
    for trip in trips:
        estimate.add(sample := exchange(now_ns, offset_ns, *trip))
        now_ns = sample.time_ns
        best = estimate.best(now_ns)
        assert abs(best.offset_ns - offset_ns) <= best.error_ns(now_ns) <= sample.error_ns(now_ns)
        assert not best.exceeds(abs(offset_ns), now_ns)


def test_a_delayed_sample_does_not_move_the_estimate_but_a_changed_clock_does():
    estimate = Estimate(10 * SECOND)
    estimate.add(exchange(0, 5000, 100, 100))
    estimate.add(exchange(SECOND, 5000, 50_000_000, 100))
    assert estimate.best(2 * SECOND).offset_ns == 5000
    estimate.add(exchange(2 * SECOND, SECOND, 10**6, 10**6))
    assert estimate.best(3 * SECOND).offset_ns == SECOND
    assert estimate.best(13 * SECOND) is None


def test_servers_outvote_one_that_is_precise_and_wrong():
    good, better, wrong = Sample(0, 900, 4000), Sample(0, 0, 2000), Sample(0, SECOND, 10)
    assert choose([good, wrong, better], 0, 1000) == better
    assert choose([good, wrong], 0, 1000) is None
    assert choose([wrong], 0, 1000) == wrong
    assert choose([], 0, 1000) is None


@given(st.lists(st.tuples(offsets, st.integers(1, 10**12)), min_size=1, max_size=8), st.integers(1, 100_000))
def test_a_slew_never_steps_keeps_to_its_rate_and_arrives(changes, rate_ppm):
    slew, now_ns = Slew(0), SECOND
    for target_ns, wait_ns in changes:
        before_ns = slew.offset_ns(now_ns)
        slew = slew.towards(target_ns, now_ns, rate_ppm)
        assert slew.offset_ns(now_ns) == before_ns
        now_ns += wait_ns
        assert abs(slew.offset_ns(now_ns) - before_ns) <= wait_ns * rate_ppm // MILLION + 1
        assert slew.offset_ns(now_ns + 1) + 1 >= slew.offset_ns(now_ns)
        assert slew.offset_ns(slew.until_ns) == target_ns
