import pytest
from hypothesis import given
from hypothesis import strategies as st

from iec61499.datatypes import BOOL, INT, REAL
from sifbs.modbus.addressing import Area, Code, Range, Refusal
from sifbs.modbus.image import WRITES_PER_SPAN_MAX, Quorum, Standing, VotedImage
from sifbs.modbus.layout import from_cells, to_cells
from sifbs.modbus.settings import Settings
from tests.support.modbus import MS, at
from voters.strategies import Voter

SILENT, AGREES, DISAGREES = Standing


class Vote:
    """Replicas count from 1. Votes expire after 1000 ms, and the grace time is 100 ms."""

    def __init__(self, replicas=3, **settings):
        self.now_ns, self.reports = 0, []
        settings = {"expiry_ns": 1000 * MS, "grace_ns": 100 * MS, "coils": 20, "registers": 600, **settings}
        self.image = VotedImage(Settings(replicas, **settings), 0, self.reports.append)

    def write(self, replicas, text, *cells):
        for replica in str(replicas):
            self.image.write(self.now_ns, int(replica) - 1, at(text), cells)

    def wait(self, ms):
        """Step the image only when it asks to be."""
        self.now_ns += ms * MS
        while self.image.due_ns <= self.now_ns:
            self.image.step(self.image.due_ns)

    def __getitem__(self, text):
        return self.image.voted(at(text))

    @property
    def alarms(self):
        return [report for report in self.reports if not report.endswith(" votes")]


def test_a_wrong_replica_is_outvoted_and_reported_once_the_grace_time_is_over():
    vote = Vote()
    vote.write(1, "h0", 666)
    assert vote["h0"] == (0,)
    vote.write(23, "h0", 7)
    assert vote["h0"] == (7,) and not vote.alarms
    vote.wait(100)
    assert vote.image.standings == [DISAGREES, AGREES, AGREES]
    vote.write(1, "h0", 7)
    assert vote.alarms == ["replica 1 is outvoted on h0", "replica 1 agrees again"]
    assert vote.image.disagreements == [1, 0, 0]


@pytest.mark.parametrize("voter", ["majority", "median", "average", "one_of_n", "any", "all"])
@given(st.lists(st.tuples(st.integers(1, 3), st.tuples(*[st.integers(0, 3)] * 3), st.integers(0, 400))))
def test_registers_written_together_never_come_out_mixed(voter, writes):
    vote, written = Vote(voter=voter, safe={at("h0..2"): (9, 9, 9)}), {(9, 9, 9)}
    for replica, cells, pause_ms in writes:
        vote.write(replica, "h0..2", *cells)
        written.add(cells)
        assert vote["h0..2"] in written
        vote.wait(pause_ms)
        assert vote["h0..2"] in written


@pytest.mark.parametrize("voter", ["majority", "median", "average", "any"])
def test_an_interlocked_pair_is_never_on_together(voter):
    vote = Vote(voter=voter)
    for replica, cells in ((1, (1, 0)), (2, (0, 1)), (3, (1, 0)), (3, (0, 1)), (1, (0, 1))):
        vote.write(replica, "c0..1", *cells)
        assert vote["c0..1"] != (1, 1)
    assert vote["c0..1"] == (0, 1)


def test_a_replica_that_writes_a_pair_in_halves_cannot_part_it():
    vote = Vote()
    vote.write(1, "h0..1", 1, 2)
    vote.write(2, "h0..1", 3, 4)
    vote.write(3, "h0", 1)
    vote.write(3, "h1", 4)
    assert vote["h0..1"] == (0, 0)


def test_outputs_written_apart_are_voted_apart():
    vote = Vote()
    for replica, values in ((1, (9, 2)), (2, (1, 9)), (3, (1, 2))):
        vote.write(replica, "h0", values[0])
        vote.write(replica, "h1", values[1])
    assert vote["h0..1"] == (1, 2)


def test_a_replica_that_scribbles_over_everything_changes_nothing_and_its_span_parts_again():
    vote = Vote()
    vote.write(12, "h0", 1)
    vote.write(12, "h5", 2)
    vote.write(3, "h0..9", *[7] * 10)
    vote.write(3, "c3", 1)
    for _ in range(2):
        vote.wait(400)
        vote.write(12, "h0", 1)
        assert vote["h0..6"] + vote["c3"] == (1, 0, 0, 0, 0, 2, 0, 0)
    assert vote.image.standings == [AGREES, AGREES, DISAGREES]
    vote.wait(400)
    assert vote.image.driven == [at("h0"), at("h5")] and not vote.image.losses


@pytest.mark.parametrize("voter", ["majority", "median", "one_of_n"])
@pytest.mark.parametrize("lags", [(0, 1), (1, 0), (0, 1, 2), (2, 0, 1)])
def test_replicas_that_are_never_level_cause_no_glitch_and_no_alarm(voter, lags):
    vote, shown = Vote(voter=voter), []
    for step in range(100):
        for replica, lag in sorted(enumerate(lags, 1), key=lambda each: each[1]):
            vote.write(replica, "h0..1", max(step - lag, 0), 1)
            shown.append(vote["h0"][0])
        vote.wait(20)
    assert shown == sorted(shown) and set(shown) >= set(range(97))
    assert not vote.alarms


@given(st.lists(st.integers(0, 2), max_size=12), st.randoms(), st.booleans())
def test_the_output_takes_the_replicas_course_however_their_writes_interleave(values, random, one_is_dead):
    course = [value for value, before in zip(values, [0, *values], strict=False) if value != before]
    vote, shown = Vote(), [0]
    left = {replica: list(course) for replica in ((1, 2) if one_is_dead else (1, 2, 3))}
    vote.write("".join(map(str, left)), "h0", 0)
    while waiting := [replica for replica in left if left[replica]]:
        replica = random.choice(waiting)
        vote.write(replica, "h0", left[replica].pop(0))
        vote.wait(1)
        shown += vote["h0"] if vote["h0"][0] != shown[-1] else ()
    vote.wait(500)
    assert shown == [0, *course] and vote["h0"] == (shown[-1],) and not vote.alarms


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 9)), max_size=30))
def test_a_liar_cannot_bring_an_old_value_back_with_the_help_of_a_late_replica(writes):
    vote, reached, shown = Vote(), {1: 0, 2: 0}, []
    vote.write(123, "h0", 0)
    for replica, lie in [(1, 0), (1, 0), (3, 2), (2, 0), (3, 1), *writes]:
        if replica in reached:
            reached[replica] += 1
        vote.write(replica, "h0", reached.get(replica, lie))
        shown += vote["h0"]
        assert shown[-1] <= max(reached.values())
    assert shown == sorted(shown)


def test_what_a_replica_writes_while_it_catches_up_backs_no_later_value():
    vote = Vote()
    vote.write(123, "h0", 0)
    for value in (1, 2, 3):
        vote.write(12, "h0", value)
    vote.wait(150)
    for value in (1, 2, 3):
        vote.write(3, "h0", value)
    vote.write(1, "h0", 2)
    assert vote["h0"] == (3,)


def test_silent_replicas_expire_and_the_outputs_go_safe_at_the_configured_time():
    vote = Vote(safe={at("c1"): (1,)})
    vote.write(123, "c0..1", 1, 0)
    vote.wait(600)
    vote.write(12, "c0..1", 1, 0)
    vote.wait(999)
    assert vote.image.standings == [AGREES, AGREES, SILENT] and vote["c0..1"] == (1, 0)
    vote.wait(1)
    assert vote["c0..1"] == (0, 1) and vote.image.quorum is Quorum.LOST
    assert "NO QUORUM: 0 of 3 replicas write" in vote.reports[-1]

    vote.write(12, "h0", 5)
    assert vote.image.quorum is Quorum.VOTING
    assert vote["c0..1"] == (0, 1), "an expired image does not come back"


def test_outputs_hold_without_a_quorum_if_so_configured():
    vote = Vote(hold=True)
    vote.write(123, "h0", 5)
    vote.wait(5000)
    vote.write(1, "h0", 6)
    assert vote["h0"] == (5,) and "hold their values" in " ".join(vote.alarms)


def test_replicas_that_all_differ_get_the_grace_time_and_then_the_safe_state():
    vote = Vote()
    vote.write(123, "h0", 5)
    vote.write(1, "h0", 6)
    vote.write(2, "h0", 7)
    vote.wait(99)
    assert vote["h0"] == (5,)
    vote.wait(1)
    assert vote["h0"] == (0,) and "too few replicas agree on h0" in vote.reports[-1]


def test_a_voter_that_never_hears_a_replica_says_so():
    vote = Vote()
    vote.wait(999)
    assert vote.image.quorum is Quorum.STARTING
    vote.wait(1)
    assert vote.image.quorum is Quorum.LOST


@pytest.mark.parametrize(("writes_expire", "expected"), [(False, 1), (True, 0)])
def test_an_output_that_is_no_longer_written_expires_only_if_each_write_must_be_repeated(
    writes_expire, expected
):
    vote = Vote(writes_expire=writes_expire)
    vote.write(123, "c0", 1)
    for _ in range(4):
        vote.write(123, "h0", 5)
        vote.wait(400)
    assert vote["c0"] + vote["h0"] == (expected, 5) and vote.image.quorum is Quorum.VOTING


def test_relay_circuits():
    parallel, series = Vote(voter="any"), Vote(voter="all")
    for vote in (parallel, series):
        vote.write(12, "c0", 1)
        vote.write(3, "c0", 0)
        vote.write(123, "c1", 1)
    assert parallel["c0..1"] == (1, 1) and series["c0..1"] == (0, 1)
    for vote in (parallel, series):
        vote.wait(900)
        vote.write(1, "c1", 1)
        vote.wait(100)
    assert parallel["c0..1"] == (1, 1) and series["c0..1"] == (0, 0)


def test_declared_values_are_voted_one_by_one_as_numbers():
    values = {at("h0..1"): REAL, at("h2"): INT, at("c0"): BOOL}
    vote = Vote(voter="median", values=values, low_word_first=True, tolerance=0.75)
    for replica, real, integer in ((1, -1.0, -2), (2, -0.5, 3), (3, 70000.0, 1)):
        vote.write(replica, "h0..2", *to_cells(REAL, real, True), *to_cells(INT, integer, True))
    assert (from_cells(REAL, vote["h0..1"], True), vote["h2"]) == (-0.5, (1,))
    with pytest.raises(Refusal, match="illegal data address"):
        vote.write(1, "h1..2", 0, 0)


def test_copies_within_the_tolerance_agree():
    vote = Vote(values={at("h0"): INT}, tolerance=2)
    for replica, value in ((1, 100), (2, 102), (3, 200)):
        vote.write(replica, "h0", value)
    vote.wait(200)
    assert vote["h0"] == (100,) and vote.image.standings == [AGREES, AGREES, DISAGREES]


class Highest(Voter):
    def choose(self, values, n):
        return max(values) if max(values) != 13 else 1 // 0


def test_a_users_voter_is_used_and_its_failure_is_no_quorum():
    vote = Vote(voter=Highest)
    vote.write(1, "h0", 4)
    vote.write(2, "h0", 9)
    assert vote["h0"] == (9,)
    vote.write(3, "h0", 13)
    vote.wait(100)
    assert vote["h0"] == (0,) and "ZeroDivisionError" in " ".join(vote.alarms)


def test_overlapping_writes_are_bounded():
    vote = Vote()
    for start in range(WRITES_PER_SPAN_MAX):
        vote.image.write(0, 0, Range(Area.HOLDING_REGISTERS, start, start + 2), (1, 1))
    vote.write(1, "h0..1", 2, 2)
    with pytest.raises(Refusal) as refusal:
        vote.write(1, "h0..2", 3, 3, 3)
    assert refusal.value.code == Code.SERVER_DEVICE_FAILURE and vote.image.written(0, at("h0")) == (2,)
