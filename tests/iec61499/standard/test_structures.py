import pytest

from iec61499.elaborate import elaborate
from iec61499.errors import ModelError
from iec61499.library import Library
from iec61499.model import BlockDecl, NetworkDecl
from tercet.testing import Bench


@pytest.fixture
def types(tmp_path):
    structs = {
        "Motor": 'Name="speed" Type="INT" InitialValue="9"/><VarDeclaration Name="label" Type="STRING"',
        "Line": 'Name="motor" Type="Motor"/><VarDeclaration Name="length" Type="REAL"',
    }
    for name, members in structs.items():
        text = (
            f'<DataType Name="{name}"><StructuredType><VarDeclaration {members}/></StructuredType></DataType>'
        )
        (tmp_path / f"{name}.dtp").write_text(text)
    return [tmp_path]


def fed(source, type, pin, *more, libraries=(), **parameters):
    """A block `b` whose generic pin takes its type from `a`, which may lead on to a STRING."""
    blocks = {"a": f"F_MOVE_1{source}", "b": (type, parameters), "c": "STRING2STRING"}
    return Bench.network(blocks, "a.CNF -> b.REQ", f"a.OUT -> b.{pin}", *more, libraries=libraries)


def test_a_struct_is_built_and_taken_apart(types):
    assert Bench("STRUCT_MUX_1Motor", libraries=types).fire("REQ", label="m") == [("CNF", {"OUT": (9, "m")})]
    parts = Bench("STRUCT_DEMUX_1line", libraries=types).fire("REQ", IN=((1, "m"), 2.5))
    assert parts == [("CNF", {"motor": (1, "m"), "length": 2.5})]


@pytest.mark.parametrize(
    ("type", "attributes", "output", "expected"),
    [
        ("STRUCT_MUX", {"StructuredType": "Motor"}, "OUT", "Motor"),
        ("STRUCT_DEMUX", {"StructuredType": "Motor"}, "speed", "INT"),
        ("F_MOVE", {"DataType": "Line"}, "OUT", "Line"),
        ("F_MOVE", {"DataType": "ANY"}, "OUT", "DINT"),
    ],
)
def test_an_attribute_gives_the_type(types, type, attributes, output, expected):
    network = elaborate(NetworkDecl((BlockDecl("a", type, attributes=attributes),)), Library(types))
    assert network.blocks["a"].type.interface.output[output].type.name == expected


def test_f_move_without_a_type_passes_on_whatever_it_gets():
    assert Bench("F_MOVE", IN="'a'").fire("REQ") == [("CNF", {"OUT": "a"})]


@pytest.mark.parametrize(
    ("type", "results"),
    [("F_LOWER_BOUND", [1, -2, 0]), ("F_UPPER_BOUND", [2, 4, 0]), ("F_LEN_ARRAY", [2, 7, 0])],
)
def test_the_extent_of_each_dimension(type, results):
    bench = fed("ARRAY[1..2, -2..4] OF INT", type, "ARR")
    assert [bench.fire("b.REQ", DIM=dimension)[0].data["OUT"] for dimension in (1, 2, 3)] == results
    assert len(bench.reports) == 1


def test_an_array_is_built_copied_and_taken_apart():
    assert Bench("VALUES2ARRAY_2_INT").fire("REQ", IN_1=1, IN_2=2) == [("CNF", {"OUT": (1, 2)})]
    assert Bench("ARRAY2ARRAY_2_INT").fire("REQ", IN=(1, 2)) == [("CNF", {"OUT": (1, 2)})]
    assert len(Bench("ARRAY2ARRAY_1000_INT")["OUT"]) == 1000
    assert Bench("ARRAY2VALUES_2_INT").fire("REQ", IN=(1, 2)) == [("CNF", {"OUT_1": 1, "OUT_2": 2})]


@pytest.mark.parametrize(
    ("type", "cause"),
    [
        ("STRUCT_MUX", "needs a struct type"),
        ("STRUCT_MUX_1INT", "INT is not a struct"),
        ("STRUCT_DEMUX_1Motr", "did you mean Motor"),
        ("F_MOVE_1ANY_NUM", "family of types"),
    ],
)
def test_a_wrong_type_in_the_name_is_refused(types, type, cause):
    with pytest.raises(ModelError, match=cause):
        Bench(type, libraries=types)


@pytest.mark.parametrize(("index", "found", "changed"), [(0, 0, (0, 0)), (2, 6, (5, 7)), (3, 0, (0, 0))])
def test_an_index_counts_from_the_arrays_lower_bound(index, found, changed):
    get = fed("ARRAY[1..2] OF INT", "GET_AT_INDEX", "IN_ARRAY", INDEX=index)
    assert get.fire("a.REQ", IN=(5, 6))[-1].data == {"QO": index == 2, "OUT": found}
    put = fed("ARRAY[1..2] OF INT", "SET_AT_INDEX", "IN_ARRAY", INDEX=index, VALUE="7")
    assert put.fire("a.REQ", IN=(5, 6))[-1].data == {"QO": index == 2, "OUT_ARRAY": changed}


@pytest.mark.parametrize("type", ["GET_AT_INDEX", "SET_AT_INDEX", "GET_STRUCT_VALUE"])
def test_a_block_that_is_not_connected_yet_loads_and_reports_a_request(type):
    bench = Bench(type)
    assert bench.fire("REQ")[0].data["QO"] is False
    assert len(bench.reports) == 1


LINE = ((1, "m"), 2.5)


@pytest.mark.parametrize(
    ("member", "wires", "result"),
    [
        ("motor.label", ["b.output -> c.IN"], (True, "m")),
        ("motor.speed", ["b.output -> c.IN"], (False, "")),
        ("motor.SPEED", [], (True, 1.0)),
        ("length.x", [], (False, 0.0)),
    ],
)
def test_a_member_is_read_by_name(types, member, wires, result):
    bench = fed("Line", "GET_STRUCT_VALUE", "in_struct", *wires, libraries=types, member=f"'{member}'")
    assert tuple(bench.fire("a.REQ", IN=LINE)[-1].data.values()) == result
    assert len(bench.reports) == (not result[0])


@pytest.mark.parametrize(("member", "result"), [("motor.speed", ((4, "m"), 2.5)), ("motor.label", LINE)])
def test_a_member_is_written_by_name(types, member, result):
    parameters = {"member": f"'{member}'", "element_value": "INT#4"}
    bench = fed("Line", "SET_STRUCT_VALUE", "in_struct", libraries=types, **parameters)
    assert bench.fire("a.REQ", IN=LINE)[-1].data == {"out_struct": result}
    assert len(bench.reports) == (result == LINE)


def test_a_provider_passes_its_array_on():
    (event,) = Bench("PROVIDE_ARR_0003_INT", D1="[4, 5, 6]").fire("INIT")
    assert (event.name, event.data) == ("INITO", {"D1": (4, 5, 6)})
