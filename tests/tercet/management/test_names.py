"""What 4diac IDE sends and expects beyond plain names and values."""

import pytest

from tercet.management import resource
from tests.support.management import request
from tests.support.model_files import write

INNER = """<DataType Name="Inner"><CompilerInfo packageName="my::pk"/><StructuredType>
<VarDeclaration Name="x" Type="REAL" InitialValue="1.5"/><VarDeclaration Name="on" Type="BOOL"/>
</StructuredType></DataType>"""
OUTER = """<DataType Name="Outer"><CompilerInfo packageName="my::pk"/><StructuredType>
<VarDeclaration Name="s" Type="STRING"/><VarDeclaration Name="n" Type="my::pk::Inner"/>
</StructuredType></DataType>"""
MOVE = "F_MOVE_1my::pk::Outer"


@pytest.fixture(autouse=True)
def structs(tmp_path):
    write(tmp_path / "Inner.dtp", INNER)
    write(tmp_path / "Outer.dtp", OUTER)


def test_a_source_that_ends_in_not_is_negated(ide):
    blocks = {"a": "BOOL2BOOL", "b": "BOOL2BOOL", "n": "INT2INT", "m": "INT2INT"}
    ide.deploy(blocks, ["a.OUT.NOT -> b.IN", "START.COLD -> a.REQ", "a.CNF -> b.REQ"])
    assert ide.read("b.OUT") == "TRUE"
    assert ide.ask("QUERY", "Connection", Source="*", Destination="b.IN")[0][0].get("Source") == "a.OUT.NOT"
    assert ide.connect("n.OUT.NOT", "m.IN") == "INVALID_OPERATION"
    assert (ide.connect("a.OUT.NOT", "b.IN", "DELETE"), ide.connect("a.OUT", "b.IN")) == (None, None)
    ide.fire("a.REQ")
    assert ide.read("b.OUT") == "FALSE"


def test_members_of_an_input_are_parameters_that_outlast_a_reset(ide):
    ide.deploy({"move": (MOVE, {"IN.s": "'a, b := c'", "IN.n.on": "TRUE"})})
    assert (ide.write("move.IN.n.x", "2.5"), ide.write("move.IN.n.y", "1")) == (None, "NO_SUCH_OBJECT")
    assert [ide.do(action) for action in ("STOP", "RESET", "START")] == [None] * 3
    assert ide.read("move.IN") == "(s:='a, b := c',n:=(x:=2.5,on:=TRUE))"


def test_a_member_of_an_output_is_written_but_not_forced(ide):
    ide.deploy({"move": MOVE})
    assert (ide.write("move.OUT.n.on", "TRUE"), ide.read("move.OUT.n")) == (None, "(x:=1.5,on:=TRUE)")
    assert ide.write("move.OUT.n.on", "FALSE", force="true") == "INVALID_OPERATION"


@pytest.mark.parametrize(
    "type",
    ["conv::STRUCT_DEMUX_1my::pk::Outer____s,n%x#v2:SHA3-512:a__b", "STRUCT_DEMUX_1my__pk__Outer____n%x"],
)
def test_a_demultiplexer_shows_members_of_members(ide, type):
    wires = ["parts.n%x -> x.IN", "START.COLD -> parts.REQ", "parts.CNF -> x.REQ"]
    ide.deploy({"parts": (type, {"IN": "(n:=(x:=4.0))"}), "x": "REAL2REAL"}, wires)
    ide.watch("parts.n%x", "x.OUT")
    assert ide.watched() == {"parts.n%x": "4.0", "x.OUT": "4.0"}


def test_a_block_under_test_has_a_uuid_in_its_name(ide):
    name = "E_CTU_0c9e1f2a-77b1-4c0e-9d55-3a1f0e8b6c42"
    ide.deploy({})
    assert (ide.block("CREATE", name, "E_CTU"), ide.block("START", name)) == (None, None)
    assert (ide.write(f"{name}.CU", "$E"), ide.read(f"{name}.CV")) == (None, "1")


def test_a_response_is_ascii_whatever_a_value_holds(ide):
    ide.deploy({"text": ("STRING2STRING", {"IN": "'5 °C €'"})})
    assert ide.send("R", request("READ", "Connection", Source="text.IN")).isascii()
    assert ide.read("text.IN") == "'5 °C €'"


def test_a_generic_parameter_of_the_same_type_is_set_without_checking_the_resource(ide, monkeypatch):
    ide.deploy({"add": ("F_ADD", {"IN1": "INT#1", "IN2": "INT#2"})})
    with monkeypatch.context() as patched:
        patched.delattr(resource, "patch")
        assert ide.write("add.IN2", "INT#5") is None
    ide.fire("add.REQ")
    assert ide.read("add.OUT") == "INT#6"
