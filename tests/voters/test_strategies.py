import math
import sys
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from voters.relays import RELAY_CIRCUITS
from voters.strategies import BUILTIN_VOTERS, MISSING, Verdict, Voter, VoterError, find_voter

NAN, INF = math.nan, math.inf
scalars = st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=3)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=6)


def vote(name, *inputs, tolerance=0.0):
    return find_voter(name, tolerance).vote(inputs)


@pytest.mark.parametrize("name", BUILTIN_VOTERS)
@given(value=values, n=st.integers(1, 9))
def test_identical_copies_give_exactly_that_value(name, value, n):
    assert repr(vote(name, *[value] * n)) == repr(Verdict(value, (), (), True))


@pytest.mark.parametrize("name", ["majority", "median"])
@given(value=values, n=st.integers(1, 7), tolerance=st.sampled_from([0.0, 0.5, 1e300]), data=st.data())
def test_a_quorum_of_identical_copies_settles_the_vote_whatever_the_others_say(
    name, value, n, tolerance, data
):
    voter = find_voter(name, tolerance)
    liars = n - voter.quorum(n)
    others = data.draw(st.lists(values | st.just(MISSING), min_size=liars, max_size=liars))
    inputs = data.draw(st.permutations([value] * voter.quorum(n) + others))
    assert voter.settled
    assert repr(voter.vote(inputs).value) == repr(value)


@pytest.mark.parametrize("name", ["majority", "median", "average"])
@given(st.lists(st.sampled_from([0.0, -0.0, 0.1, 0.4, 0.7, NAN, INF, MISSING]), min_size=1, max_size=4))
def test_the_result_does_not_depend_on_the_order_of_the_inputs(name, inputs):
    assert len({repr(vote(name, *order, tolerance=0.35).value) for order in permutations(inputs)}) == 1


@given(
    st.lists(st.floats(allow_nan=False), min_size=3, max_size=3),
    st.lists(st.floats(), min_size=2, max_size=2),
)
def test_liars_cannot_move_the_median_outside_the_honest_readings(honest, liars):
    assert min(honest) <= vote("median", *honest, *liars).value <= max(honest)


@pytest.mark.parametrize(
    ("name", "inputs", "value", "disagreed"),
    [
        ("majority", (7, 9, 7), 7, (1,)),
        ("majority", (7, MISSING, 7), 7, ()),
        ("majority", (1, 2, 3), MISSING, (0, 1, 2)),
        ("majority", (1, 1, 2, 2), MISSING, (0, 1, 2, 3)),
        ("majority", (7, MISSING, MISSING), MISSING, ()),
        ("majority", (NAN, 1.0, NAN), NAN, (1,)),
        ("majority", (0.0, -0.0, -0.0), -0.0, ()),
        ("majority", (1, True, True), True, (0,)),
        ("majority", ((1, "a"), (1, "b"), (2, "b")), MISSING, (0, 1, 2)),
        ("median", (5, 1, 3), 3, (0, 1)),
        ("median", (4, 1, 3, 2), 2, (0, 1, 2)),
        ("median", (2.0, NAN, 1.0), 1.0, (0, 1)),
        ("median", (2.0, NAN, MISSING), MISSING, (0, 1)),
        ("median", (True, False, MISSING), MISSING, (0, 1)),
        ("median", ("a", "c", "b"), MISSING, (0, 1, 2)),
        ("median", ((1, 9.0, "on"), (2, 7.0, "on"), (3, 8.0, "off")), (2, 8.0, "on"), (0, 1, 2)),
        ("average", (1, 2), 2, (0,)),
        ("average", (2, 3), 2, (1,)),
        ("average", (-0.0, 0.0), 0.0, ()),
        ("average", (2**64 - 1, 2**64 - 3), 2**64 - 2, (0, 1)),
        ("average", (2.0**1023, 1.5 * 2.0**1023), 1.25 * 2.0**1023, (0, 1)),
        ("average", (1.0, NAN, INF, 3.0), 2.0, (0, 1, 2, 3)),
        ("average", (MISSING, 4.0, MISSING), 4.0, ()),
        ("average", ((1.0, True), (3.0, False)), MISSING, (0, 1)),
        ("one_of_n", (MISSING, 4, 5), 4, (2,)),
        ("one_of_n", (MISSING, MISSING), MISSING, ()),
    ],
)
def test_verdicts(name, inputs, value, disagreed):
    missing = tuple(index for index, given in enumerate(inputs) if given is MISSING)
    assert repr(vote(name, *inputs)) == repr(Verdict(value, disagreed, missing, value is not MISSING))


def test_a_tolerance_applies_to_reals_and_not_to_counts():
    assert vote("majority", 20.0, 20.4, 20.8, tolerance=0.5) == (20.4, (), (), True)
    assert vote("majority", (1, 20.3), (1, 20.0), (1, 35.0), tolerance=0.5) == ((1, 20.0), (2,), (), True)
    assert not vote("majority", 20, 21, 22, tolerance=5.0).quorum


def test_quorums():
    quorums = {name: [find_voter(name).quorum(n) for n in (1, 2, 3, 4, 5)] for name in BUILTIN_VOTERS}
    assert quorums["majority"] == quorums["median"] == [1, 2, 2, 3, 3]
    assert quorums["average"] == quorums["one_of_n"] == [1] * 5


def test_relay_circuits_work_bit_by_bit():
    parallel, series = RELAY_CIRCUITS["any"](), RELAY_CIRCUITS["all"]()
    assert parallel.vote([False, MISSING, True]) == (True, (0,), (1,), True)
    assert parallel.vote([0b011, 0b110]).value == 0b111
    assert series.vote([(True, 0b011), (False, 0b110)]).value == (False, 0b010)
    assert not series.vote([True, True, MISSING]).quorum


class Highest(Voter):
    def choose(self, values, n):
        return max(values)


def test_a_users_voter_is_asked_member_by_member():
    voter = find_voter(Highest)
    assert voter.vote([(1, 5.0), (2, 4.0), MISSING]) == ((2, 5.0), (0, 1), (2,), True)
    assert not voter.vote([1, MISSING, MISSING]).quorum
    assert not voter.settled


def test_a_users_voter_is_found_by_module_and_by_entry_point(tmp_path, monkeypatch):
    source = (
        "from voters.strategies import Voter\nclass Low(Voter):\n def choose(self, v, n): return min(v)\n"
    )
    (tmp_path / "plant_voters.py").write_text(source)
    (info := tmp_path / "plant-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plant\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tercet.voters]\nlowest = plant_voters:Low\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert vote("plant_voters:Low", 3, 1, 2).value == vote("lowest", 3, 1, 2).value == 1
    del sys.modules["plant_voters"]


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"choose": lambda *_: 1 / 0}, "raised ZeroDivisionError"),
        ({"choose": lambda *_: None}, "gave None for"),
        ({"choose": lambda *_: 1.5}, "return a value of the inputs' type"),
        ({"vote": lambda *_: 2}, "return a Verdict"),
        ({"vote": lambda *_: Verdict(2, (3,), (), True)}, "indices below 3"),
        ({"choose": Highest.choose, "quorum": lambda *_: 0}, "from 1 to 3"),
    ],
)
def test_a_users_voter_that_misbehaves_is_named(methods, cause):
    voter = find_voter(type("Odd", (Voter,), methods))
    with pytest.raises(VoterError, match=f"Odd.*{cause}"):
        voter.quorum(3)
        voter.vote([1, 2, 3])


@pytest.mark.parametrize(
    ("name", "tolerance", "cause"),
    [
        ("mayority", 0.0, "did you mean majority"),
        ("no_such_module:X", 0.0, "installed or on PYTHONPATH"),
        ("math:pi", 0.0, "not a voter"),
        (Voter, 0.0, "give it a method choose"),
        ("median", -1.0, "0 or more"),
        ("median", NAN, "0 or more"),
    ],
)
def test_a_voter_that_cannot_be_made_is_refused_with_the_remedy(name, tolerance, cause):
    with pytest.raises(ValueError, match=cause):
        find_voter(name, tolerance)
