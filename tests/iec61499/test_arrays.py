import pytest

from iec61499.errors import ModelError
from tercet import Block, Input, Output, OutputEvent, input_event
from tercet.testing import Bench


class Source(Block):
    OUT = Output("ARRAY[0..2] OF INT", [1, 2, 3])
    IND = OutputEvent("OUT")


def connected(bounds):
    class Sink(Block):
        IN = Input(f"ARRAY[{bounds}] OF DINT")

        @input_event("IN")
        def REQ(self):
            pass

    return Bench.network({"a": Source, "b": Sink}, "a.IND -> b.REQ", "a.OUT -> b.IN")


@pytest.mark.parametrize(("bounds", "value"), [("0..2", (1, 2, 3)), ("1..3", (2, 3, 0)), ("0..0", (1,))])
def test_a_connection_copies_an_array_by_index(bounds, value):
    bench = connected(bounds)
    bench.fire("a.IND")
    assert bench["b.IN"] == value


def test_arrays_with_no_index_in_common_are_refused():
    with pytest.raises(ModelError, match="no index in common"):
        connected("3..5")
