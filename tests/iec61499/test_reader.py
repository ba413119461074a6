from xml.sax.saxutils import quoteattr

import pytest

from iec61499 import model
from iec61499.errors import ModelError
from iec61499.reader import read_file
from tests.support.model_files import block_type, compiler_info, connections, fb, simple_type, write


@pytest.fixture
def read(tmp_path):
    return lambda text: read_file(write(tmp_path / "T.fbt", text))


def actions(declared):
    return {state.name: [(a.algorithm, a.output) for a in state.actions] for state in declared.states}


@pytest.mark.parametrize(
    ("condition", "event", "guard"),
    [
        ("1", None, None),
        ("[1]", None, None),
        ("REQ", "REQ", None),
        ("req [ A[1] > 0 ]", "req", "A[1] > 0"),
        ("[IN > 0]", None, "IN > 0"),
        ("REQ&(IN > 0)", "REQ", "(IN > 0)"),
        ("REQ AND NOT IN", "REQ", "NOT IN"),
        ("adp.E1[adp.D1 > 0]", "adp.E1", "adp.D1 > 0"),
        ("NOT IN", None, "NOT IN"),
        ("IN", None, "IN"),
        ("IN & OUT", None, "IN & OUT"),
        ("IN[2]", None, "IN[2]"),
        ("TRUE", None, "TRUE"),
        ("COMMAND", "COMMAND", None),
        ("OPERAND > 3", None, "OPERAND > 3"),
    ],
)
def test_conditions_of_every_dialect_are_split(read, condition, event, guard):
    transition = f'<ECTransition Source="S" Destination="S" Condition={quoteattr(condition)}/>'
    (found,) = read(
        block_type("T", f'<BasicFB><ECC><ECState Name="S"/>{transition}</ECC></BasicFB>')
    ).transitions
    assert (found.event, found.guard) == (event, guard)


@pytest.mark.parametrize(
    ("size", "type_"),
    [
        ("", "INT"),
        ("0", "INT"),
        ("4", "ARRAY[0..3] OF INT"),
        ("-2..2", "ARRAY[-2..2] OF INT"),
        ("2, 1..3", "ARRAY[0..1, 1..3] OF INT"),
        ("*", "ARRAY[*] OF INT"),
        ("N", "ARRAY[0..(N) - 1] OF INT"),
    ],
)
def test_array_sizes_become_st_types(read, size, type_):
    member = f'<VarDeclaration Name="m" Type="INT" ArraySize="{size}" InitialValue=""/>'
    (found,) = read(f'<DataType Name="T"><StructuredType>{member}</StructuredType></DataType>').members
    assert (found.type, found.initial) == (type_, None)


def test_data_types_of_every_kind(read):
    def data_type(body):
        return read(f'<DataType Name="T">{body}</DataType>')

    values = '<EnumeratedValue Name="Idle"/><EnumeratedValue Name="Busy"/>'
    assert data_type(f"<EnumeratedType>{values}</EnumeratedType>").values == ("Idle", "Busy")
    assert data_type('<DirectlyDerivedType BaseType="INT" InitialValue="3"/>').initial == "3"
    array = '<ArrayType BaseType="BOOL"><Subrange LowerLimit="1" UpperLimit="8"/></ArrayType>'
    assert data_type(array).base == "ARRAY[1..8] OF BOOL"


@pytest.mark.parametrize("name", ["REQ", "AnyName"])
def test_an_older_simple_block_runs_its_algorithm_and_confirms(read, name):
    declared = read(
        block_type("T", f'<SimpleFB><Algorithm Name="{name}"><ST Text=""/></Algorithm></SimpleFB>')
    )
    assert actions(declared) == {"REQ": [(name, None), (None, "CNF")]}


def test_a_newer_simple_block_spells_its_actions_out(read):
    state = '<ECState Name="REQ"><ECAction Algorithm="A"/></ECState><Algorithm Name="A"><ST/></Algorithm>'
    assert actions(read(block_type("T", f"<SimpleFB>{state}</SimpleFB>"))) == {"REQ": [("A", None)]}


def test_a_package_and_imports_are_the_scope_of_the_type_and_its_network(read):
    declared = read(block_type("T", "<FBNetwork/>", package="a::b", imports=["c::*"]))
    assert declared.qualified_name == "a::b::T"
    assert declared.network.scope == model.Scope("a::b", ("c::*",))
    assert not declared.network.bare_strings


def test_a_network_keeps_what_has_meaning_and_drops_what_is_only_drawn(read):
    declared = read(
        f"""<FBType Name="T">{compiler_info()}
        <InterfaceList><Plugs><AdapterDeclaration Name="adp" Type="Link"/></Plugs></InterfaceList>
        <FBNetwork>{fb("adp", "Link")}<Group Name="G"/><Comment Comment="note"/>
        <FB Name="m" Type="F_MOVE"><Attribute Name="DataType" Value="INT"/><Attribute Name="Color" Value="1"/>
          <Parameter Name="IN" Value="1"/><Parameter Name="OUT.x" Value=""/></FB>
        <SubApp Name="s"><SubAppInterfaceList/><SubAppNetwork>{fb("inner", "E_SR")}</SubAppNetwork></SubApp>
        <DataConnections><Connection dx1="5"/>
          <Connection Source="a.Q" Destination="b.G"><Attribute Name="Negated" Value="true"/></Connection>
        </DataConnections></FBNetwork></FBType>"""
    )
    move, subapp = declared.network.blocks
    assert (move.parameters, move.attributes) == ({"IN": "1"}, {"DataType": "INT"})
    assert [block.name for block in subapp.inline.network.blocks] == ["inner"]
    assert [connection.negated for connection in declared.network.data] == [True]


def test_every_problem_of_a_file_is_reported_in_one_pass(read):
    network = f"""<FBNetwork><FB Name="a"/>
    {fb("b; import os", "E_SR")}<EventConnections><Conection/>
    <Connection Source="a.EO"/></EventConnections>{connections("Data", "a.Q>b.G")}</FBNetwork>"""
    with pytest.raises(ModelError) as raised:
        read(block_type("T", network))
    assert [(problem.place.line, problem.message) for problem in raised.value.problems] == [
        (8, "<FB> a has no Type"),
        (9, "'b; import os' is not a valid name; use letters, digits and underscores"),
        (10, "unknown element <Conection> in <EventConnections>; did you mean Connection?"),
        (11, "<Connection> has no Destination"),
    ]


def test_another_kind_of_xml_is_refused(read):
    with pytest.raises(ModelError, match="<project> does not begin a model file"):
        read("<project/>")


def test_the_digest_follows_the_content_and_not_how_it_was_saved(read, tmp_path):
    text = simple_type("T", "OUT := IN; // Rührwerk")
    saved = '<?xml version="1.0" encoding="ISO-8859-1"?>\n' + text
    (tmp_path / "other.fbt").write_bytes(saved.replace("\n", "\r\n").encode("latin-1"))
    assert read_file(tmp_path / "other.fbt").digest == read(text).digest != read(simple_type("T")).digest
