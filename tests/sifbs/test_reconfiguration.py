from itertools import pairwise

from tercet.testing import Bench

COUNTING = {"clock": ("E_CYCLE", {"DT": "T#1ms"}), "old": "E_CTU", "sum": ("F_ADD", {"IN2": "UINT#0"})}
WIRES = ["START.COLD -> clock.START", "clock.EO -> old.CU", "old.CUO -> sum.REQ", "old.CV -> sum.IN1"]


def ends(source, target, age=""):
    names = (f"{age}{pin}" for pin in ("SRC_FB", "SRC_FB_OUT", "DST_FB", "DST_FB_IN"))
    return dict(zip(names, (*source.split("."), *target.split(".")), strict=True))


def run_steps(ide, *steps):
    """Deploy the steps as a sequence in a resource of their own, run it, and return each one's STATUS."""
    blocks = {f"s{n}": (type, {"QI": 1, "DST": "R", **pins}) for n, (type, pins) in enumerate(steps)}
    ide.deploy(blocks, ["START.COLD -> s0.REQ", *(f"{a}.CNF -> {b}.REQ" for a, b in pairwise(blocks))], "RCA")
    return [ide.read(f"{name}.STATUS", to="RCA").strip('"') for name in blocks]


def test_an_application_replaces_a_block_of_another_while_that_runs(ide):
    ide.deploy(COUNTING, WIRES)
    ide.advance(5)
    statuses = run_steps(
        ide,
        ("ST_CREATE_FB", {"FB_NAME": "new", "FB_TYPE": "E_CTU"}),
        ("ST_SET_PARM", {"ELEM_NAME": "new", "ELEM_DATA_IN": "CV", "PARM_VAL": "100"}),
        ("ST_CREATE_CONN", ends("new.CUO", "sum.REQ")),
        ("EC_START_ELEM", {"ELEM_NAME": "new"}),
        ("EC_STOP_ELEM", {"ELEM_NAME": "old"}),
        ("ST_REC_CONN", ends("clock.EO", "old.CU", "OLD_") | ends("clock.EO", "new.CU", "NEW_")),
        ("ST_DEL_CONN", ends("old.CV", "sum.IN1")),
        ("ST_CREATE_CONN", ends("new.CV", "sum.IN1")),
        ("EC_KILL_ELEM", {"ELEM_NAME": "old"}),
        ("ST_DEL_FB", {"FB_NAME": "old"}),
        ("EC_SET_EVT", {"FB_NAME": "new", "FB_EVENT_IO": "CU"}),
    )
    assert set(statuses) == {"RDY"}
    ide.advance(5)
    assert (ide.read("sum.OUT"), ide.read("old.CV")) == ("UINT#106", "NO_SUCH_OBJECT")


def test_a_refused_step_gives_the_reason_and_changes_nothing(ide):
    ide.deploy(COUNTING, WIRES)
    statuses = run_steps(
        ide,
        ("ST_REC_CONN", ends("clock.EO", "old.CU", "OLD_") | ends("old.Q", "old.R", "NEW_")),
        ("ST_CREATE_FB", {"FB_NAME": "x", "FB_TYPE": "Nothing"}),
        ("ST_DEL_FB", {"FB_NAME": "old", "DST": "Nowhere"}),
        ("EC_STOP_ELEM", {"ELEM_NAME": "old", "QI": 0}),
    )
    assert statuses == ["NO_SUCH_OBJECT", "UNSUPPORTED_TYPE", "INVALID_DST", "Not Ready"]
    ide.advance(3)
    assert (ide.read("old.CV"), ide.read("s0.QO", to="RCA")) == ("3", "FALSE")


def test_no_timer_runs_in_the_middle_of_a_sequence(ide):
    steps = {
        "off": ("EC_STOP_ELEM", {"QI": 1, "DST": "R", "ELEM_NAME": "old"}),
        "on": ("EC_START_ELEM", {"QI": 1, "DST": "R", "ELEM_NAME": "old"}),
        "often": ("E_CYCLE", {"DT": "T#500us"}),
    }
    wires = ["START.COLD -> often.START", "often.EO -> off.REQ", "off.CNF -> on.REQ"]
    ide.deploy(COUNTING | steps, WIRES + wires)
    ide.advance(50)
    assert ide.read("old.CV") == "50"


def test_outside_a_device_the_blocks_refuse():
    with Bench("ST_DEL_FB", QI=True) as bench:
        bench.fire("REQ")
        assert (bench["QO"], bench["STATUS"]) == (False, "UNSUPPORTED_CMD")
