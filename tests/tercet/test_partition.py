"""However an application is cut into groups, it prints what it prints on one device."""

from itertools import product

import pytest

from tercet import System
from tercet.testing import simulate

# Each case has three parts; `show` goes with the last.
CASES = {
    "data crosses without its event": (
        [["fast", "count"], ["slow"], []],
        "START.COLD>fast.START START.COLD>slow.START fast.EO>count.CU slow.EO>show.REQ",
        "count.CV>show.IN",
    ),
    "the event takes a longer way than the data": (
        [["fast", "count"], ["relay"], []],
        "START.COLD>fast.START fast.EO>count.CU count.CUO>relay.EI relay.EO1>show.REQ",
        "count.CV>show.IN",
    ),
    "the data is latched after the event is sent and before it is sampled": (
        [["fast", "count"], [], []],
        "START.COLD>fast.START fast.EO>count.CU fast.EO>show.REQ",
        "count.CV>show.IN",
    ),
    "the data is latched just after it is sampled": (
        [["fast", "count"], [], []],
        "START.COLD>fast.START fast.EO>show.REQ fast.EO>count.CU",
        "count.CV>show.IN",
    ),
    "the source never fires": (
        [["count"], ["fast"], []],
        "START.COLD>fast.START fast.EO>show.REQ",
        "count.CV>show.IN",
    ),
    "negated data crosses": (
        [["fast", "count"], ["gate"], []],
        "START.COLD>fast.START fast.EO>count.CU count.CUO>gate.EI gate.EO>show.REQ",
        "count.CV>show.IN NOT_count.Q>gate.PERMIT",
    ),
}
BLOCKS = {
    "fast": ("E_CYCLE", {"DT": "T#7ms"}),
    "slow": ("E_CYCLE", {"DT": "T#31ms"}),
    "count": ("E_CTU", {"PV": 6}),
    "relay": ("E_SPLIT", {}),
    "gate": ("E_PERMIT", {}),
    "show": ("OUT_ANY_CONSOLE", {"QI": True}),
}


def printed(case, names=(), middle=()):
    parts, events, data = CASES[case]
    parts = [*parts[:-1], [*parts[-1], "show"]]
    system = System("cut")
    for name in (name for part in parts for name in part):
        system.add_block(name, BLOCKS[name][0], **BLOCKS[name][1])
    for connect, texts in ((system.connect_event, events), (system.connect_data, data)):
        for text in texts.split():
            connect(*text.replace("NOT_", "NOT ").split(">"))
    for name, part, devices in zip(names, parts, (["a"], middle, ["z"]), strict=False):
        if part:
            system.add_group(name, blocks=part, on=devices)
    outcome = simulate(system, faults=[], duration="200ms")
    assert not outcome.violations
    return outcome.printed[:6]


@pytest.mark.parametrize(
    ("case", "names", "middle"), list(product(CASES, ["pqr", "rqp"], [["a"], ["b", "c", "d"]]))
)
def test_cutting_changes_no_output(case, names, middle):
    whole = printed(case)
    assert len(whole) >= 5
    assert printed(case, names, middle) == whole
