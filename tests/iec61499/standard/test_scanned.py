import pytest

from tercet.testing import Bench


def scan(bench, pins, rows, output):
    """One REQ for each row of levels, such as "10"."""
    levels = [{pin: bit == "1" for pin, bit in zip(pins.split(), row, strict=True)} for row in rows.split()]
    return [int(bench.fire("REQ", **level)[0].data[output]) for level in levels]


@pytest.mark.parametrize(
    ("type", "pins", "rows", "output", "expected"),
    [
        ("FB_SR", "S1 R", "00 10 00 11 01", "Q1", [0, 1, 1, 1, 0]),
        ("FB_RS", "S R1", "00 10 00 11 00", "Q1", [0, 1, 1, 0, 0]),
        ("FB_R_TRIG", "CLK", "1 1 0 1", "Q", [1, 0, 0, 1]),
        ("FB_F_TRIG", "CLK", "0 1 0 0", "Q", [0, 0, 1, 0]),
        ("FB_CTU", "CU R", "10 00 10 11", "CV", [1, 1, 2, 0]),
        ("FB_CTD", "CD LD", "10 11 10", "CV", [-1, 0, -1]),
        ("FB_CTD_UDINT", "CD LD", "10", "CV", [0]),
        ("FB_CTUD_LINT", "CU CD R LD", "1000 1100 1000 0100 1011", "CV", [1, 1, 2, 1, 0]),
    ],
)
def test_scanned_blocks(type, pins, rows, output, expected):
    assert scan(Bench(type), pins, rows, output) == expected


@pytest.mark.parametrize(("type", "high"), [("FB_CTUD", 2**15 - 1), ("FB_CTUD_ULINT", 2**64 - 1)])
def test_counters_stop_at_the_end_of_their_range(type, high):
    counter = Bench(type, PV=high - 1)
    assert scan(counter, "CU LD", "01 10 10", "CV") == [high - 1, high, high]
    assert (counter["QU"], counter["QD"]) == (True, False)
