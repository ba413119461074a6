import pytest
from hypothesis import given
from hypothesis import strategies as st

from replication.topology import Group, Topology, TopologyError
from voters.strategies import find_voter


def group(name, size=1, **settings):
    return Group(name, tuple(f"{name}{k}" for k in range(size)), **settings)


@pytest.mark.parametrize(
    ("voter", "size", "quorum", "liars"),
    [
        ("majority", 2, 2, 0),
        ("majority", 3, 2, 1),
        ("median", 4, 3, 1),
        ("median", 5, 3, 2),
        ("one_of_n", 5, 1, 0),
        ("average", 3, 1, 0),
    ],
)
def test_the_voter_sets_the_quorum_and_the_liars_that_are_tolerated(voter, size, quorum, liars):
    made = group("g", size, voter=find_voter(voter))
    assert (made.quorum, made.liars_max) == (quorum, liars)


def test_upstream_groups_rank_first_and_names_decide_the_rest():
    logic = group("logic", 3)
    edges = [("z", "a"), ("a", "logic"), ("z", "logic"), ("y", "logic")]
    topology = Topology([group("a"), group("z"), group("y"), logic], edges)
    assert [channel.sender.name for channel in topology.inputs(logic)] == ["y", "z", "a"]


def test_a_cycle_is_opened_at_its_unreplicated_group():
    topology = Topology([group("io"), group("logic", 3)], [("io", "logic"), ("logic", "io")])
    assert {channel.receiver.name: channel.waited for channel in topology.channels} == {
        "logic": True,
        "io": False,
    }


def test_a_cycle_of_replicated_groups_needs_an_offset():
    edges = [("a", "b"), ("b", "a")]
    with pytest.raises(TopologyError, match="give one of them an offset"):
        Topology([group("a", 2), group("b", 2)], edges)
    paced = Topology([group("a", 2, offset_ns=1000), group("b", 2)], edges)
    assert all(channel.waited and 0 < channel.pace_ns < 1000 for channel in paced.channels)


def test_discarding_needs_an_offset():
    with pytest.raises(TopologyError, match="every message would be late"):
        Topology([group("a"), group("b", discard_late=True)], [("a", "b")])


def test_a_group_is_delayed_by_the_least_sum_of_offsets():
    groups = [group("a", offset_ns=5), group("b", offset_ns=7), group("c"), group("d")]
    assert Topology(groups, [("a", "b"), ("b", "c"), ("a", "d"), ("b", "d")]).delays_ns() == {
        "a": 0,
        "b": 5,
        "c": 12,
        "d": 5,
    }


def test_sources_with_unequal_offsets_switch_so_that_no_event_is_in_flight():
    groups = [group("a", offset_ns=20), group("b"), group("c", offset_ns=3), group("d", offset_ns=9)]
    topology = Topology([*groups, group("e")], [("a", "c"), ("b", "c"), ("c", "e"), ("d", "e")])
    assert topology.delays_ns() == {"a": 0, "b": 20, "c": 20, "d": 14, "e": 23}
    assert not topology.gaps_ns()


@given(
    st.lists(st.tuples(st.integers(1, 2), st.integers(1, 9)), min_size=6, max_size=6),
    st.sets(st.permutations("abcdef").map(lambda names: tuple(names[:2])), max_size=9),
)
def test_no_group_switches_later_than_its_senders_can_promise(settings, edges):
    groups = [group(name, size, offset_ns=ns) for name, (size, ns) in zip("abcdef", settings, strict=True)]
    topology = Topology(groups, edges)
    delays = topology.delays_ns()
    assert min(delays.values()) == 0
    for each in topology.channels:
        assert not each.waited or delays[each.receiver.name] <= delays[each.sender.name] + each.offset_ns


def test_a_control_loop_needs_a_gap_as_long_as_its_offsets():
    groups = [group("io", offset_ns=5), group("logic", 3, offset_ns=7)]
    assert Topology(groups, [("io", "logic"), ("logic", "io")]).gaps_ns() == {("logic", "io"): 12}
