from collections import deque
from functools import cache

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iec61499.engine import Engine, ServiceError
from iec61499.network import Network
from iec61499.runtime import plain
from tests.support.engines import fire, flat, net, running, started


@cache
def plant():
    return flat(
        net(
            "t:Alarm,DT=3 u:Alarm,DT=6 n:E_CTU,PV=4 f:E_T_FF add:Add log:Log",
            "t.EO>n.CU u.EO>f.CLK u.EO>n.R n.CUO>add.REQ add.CNF>log.REQ n.CV>add.IN add.OUT>log.IN",
        )
    )


STEPS = st.lists(
    st.sampled_from(["t.EVERY", "t.ONCE", "t.STOP", "u.EVERY", "u.ONCE", "n.CU", "f.CLK", "n", "t", 1, 3, 7]),
    max_size=15,
)


def play(engine, steps):
    for step in steps:
        if isinstance(step, int):
            engine.advance(engine.now_ns + step)
        elif "." in step:
            fire(engine, step, engine.now_ns)
        elif engine.is_running(step):
            engine.stop_block(step)
        else:
            engine.start_block(step)


@given(STEPS, STEPS, STEPS, st.booleans())
def test_a_restored_engine_goes_on_exactly_as_its_donor(before, own_past, after, use_list):
    network = plant()
    donor = started(network)
    copy = started(Network(dict(reversed(network.blocks.items())), network.events, network.data))
    play(donor, before)
    play(copy, own_past)
    copy.restore(msgpack.unpackb(msgpack.packb(donor.snapshot()), use_list=use_list))
    copy.resume(donor.now_ns)
    for engine in (donor, copy):
        engine.trace.clear()
        play(engine, after)
    assert copy.trace == donor.trace
    assert msgpack.packb(copy.snapshot()) == msgpack.packb(donor.snapshot())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda s: (2, *s[1:]),
        lambda s: s[:3],
        lambda s: (),
        lambda s: (s[0], b"other", *s[2:]),
        lambda s: (*s[:2], (*s[2][:-1], (0, ("text",), ())), *s[3:]),
        lambda s: (*s[:4], (("nobody", ()),), s[5]),
    ],
)
def test_a_snapshot_that_does_not_fit_is_refused_and_changes_nothing(spoil):
    engine = started(plant())
    fresh = engine.snapshot()
    play(engine, ["t.EVERY", 7])
    before = engine.snapshot()
    with pytest.raises(ValueError, match="cannot be restored"):
        engine.restore(spoil(fresh))
    assert engine.snapshot() == before


def test_state_is_read_by_name_and_written_in_part():
    engine = running(net("a:Add,IN=4 log:Log", "a.OUT>log.IN"))
    fire(engine, "a.REQ")
    assert engine.read_state("a") == {
        "ecc": None,
        "variables": {"IN": 4, "STEP": 1, "OUT": 5},
        "latched": {"OUT": 5},
        "timers": {},
        "kept": (),
    }
    engine.write_state("a", {"latched": {"OUT": 8}})
    fire(engine, "log.REQ")
    assert (engine.block("log").seen, engine.read_pin("a", "OUT")) == ([8], 5)


@pytest.mark.parametrize(
    "state",
    [
        {"variables": {"PV": 1, "CV": "x"}},
        {"variables": {"PV": 1}, "ecc": "NOWHERE"},
        {"timers": {"": (1,)}},
        {"x": 1},
    ],
)
def test_a_wrong_state_changes_nothing(state):
    engine = started(plant())
    before = engine.snapshot()
    with pytest.raises(ServiceError):
        engine.write_state("n", state)
    assert engine.snapshot() == before


SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.binary()
PLAIN = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner)
        | st.lists(inner).map(tuple)
        | st.lists(inner).map(lambda items: deque(items, 3))
        | st.dictionaries(SCALARS | st.tuples(SCALARS), inner)
    ),
    max_leaves=8,
)


@given(PLAIN)
def test_plain_values_survive_msgpack_with_their_kinds_and_order(value):
    assert repr(plain.decode(msgpack.unpackb(msgpack.packb(plain.encode(value))))) == repr(value)


def test_two_engines_of_one_network_share_no_state():
    one, other = Engine(plant()), Engine(plant())
    before = other.snapshot()
    one.fire("n", "CU", 0)
    assert other.snapshot() == before != one.snapshot()
