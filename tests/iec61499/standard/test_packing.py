import pytest

from iec61499.standard.declare import computed
from tercet.testing import Bench


@pytest.mark.parametrize(
    ("whole", "parts", "value", "expected"),
    [
        ("BYTE", "BOOLS", 0b1000_0110, [0, 1, 1, 0, 0, 0, 0, 1]),
        ("LWORD", "BOOLS", 1 << 63, [0] * 63 + [1]),
        ("WORD", "QUARTERS", 0b11_00_00_00_00_10_01_00, [0, 1, 2, 0, 0, 0, 0, 3]),
        ("DWORD", "BYTES", 0xFE030201, [1, 2, 3, 0xFE]),
        ("LWORD", "DWORDS", 2 << 32 | 1, [1, 2]),
        ("DWORD", "WORDS", 0xFE030201, [0x0201, 0xFE03]),
    ],
)
def test_a_bit_string_splits_from_its_low_end_and_assembles_again(whole, parts, value, expected):
    [split] = Bench(f"SPLIT_{whole}_INTO_{parts}").fire("REQ", IN=value)
    assert list(split.data.values()) == expected
    [assembled] = Bench(f"ASSEMBLE_{whole}_FROM_{parts}").fire("REQ", **split.data)
    assert list(assembled.data.values()) == [value]


def test_a_quarter_cannot_spill_into_its_neighbour():
    assert Bench("ASSEMBLE_BYTE_FROM_QUARTERS").fire("REQ", QUARTER_BYTE_01=0xFF) == [("CNF", {"": 0b1100})]


def test_the_functions_can_be_called_from_structured_text():
    caller = computed("Caller", "low:BYTE", "OUT:WORD", "OUT := ASSEMBLE_WORD_FROM_BYTES(low, BYTE#2);")
    assert Bench.network({"a": caller}).fire("a.REQ", low=1) == [("a.CNF", {"OUT": 0x0201})]
