import pytest

from iec61499.errors import ModelError
from tercet.testing import Bench
from tests.support.model_files import write


def variables(tag, type, names):
    lines = "".join(f'<VarDeclaration Name="{name}" Type="{type}"/>' for name in names)
    return f"<{tag}>{lines}</{tag}>"


def event(tag, name, pins):
    with_ = "".join(f'<With Var="{pin}"/>' for pin in pins)
    return f'<{tag}><Event Name="{name}">{with_}</Event></{tag}>'


def gate(type, inputs):
    events = event("EventInputs", "REQ", inputs) + event("EventOutputs", "CNF", ["OUT"])
    return events + variables("InputVars", type, inputs) + variables("OutputVars", type, ["OUT"])


def adapters(sockets, plugs):
    pins = (
        "".join(f'<AdapterDeclaration Name="{n}" Type="Wire"/>' for n in side) for side in (sockets, plugs)
    )
    return "<Sockets>{}</Sockets><Plugs>{}</Plugs>".format(*pins)


@pytest.fixture
def bench(tmp_path):
    def make(generic_class, interface, back=""):
        wire = event("EventOutputs", "E", ["D"]) + variables("OutputVars", "BOOL", ["D"]) + back
        write(
            tmp_path / "Wire.adp",
            f'<AdapterType Name="Wire"><InterfaceList>{wire}</InterfaceList></AdapterType>',
        )
        mark = f"""<Attribute Name="eclipse4diac::core::GenericClassName" Value="'{generic_class}'"/>"""
        write(
            tmp_path / "T.fbt", f'<FBType Name="T"><InterfaceList>{interface}</InterfaceList>{mark}</FBType>'
        )
        return Bench("T", libraries=[tmp_path])

    return make


@pytest.mark.parametrize(
    ("generic_class", "type", "values", "result"),
    [
        ("GEN_AND", "BOOL", (True, True, False), False),
        ("GEN_OR", "BOOL", (False, False, True), True),
        ("GEN_XOR", "BYTE", (1, 3, 4), 6),
        ("GEN_ADD", "SINT", (100, 27, 1), -128),
    ],
)
def test_an_operator_runs_with_the_pins_of_its_file(bench, generic_class, type, values, result):
    data = dict(zip("ABC", values, strict=True))
    assert bench(generic_class, gate(type, data)).fire("REQ", **data) == [("CNF", {"OUT": result})]


def test_a_splitter_repeats_its_socket_on_each_plug(bench):
    splitter = bench("GEN_Wire_SPLIT", adapters(["IN"], ["A", "B"]))
    assert splitter.fire("IN.E", D=True) == [("A.E", {"A.D": True}), ("B.E", {"B.D": True})]


def test_an_operator_on_adapters_answers_each_event(bench):
    both = bench("GEN_Wire_AND", adapters(["A", "B"], ["OUT"]))
    assert both.fire("A.E", D=True) == [("OUT.E", {"OUT.D": False})]
    assert both.fire("B.E", D=True) == [("OUT.E", {"OUT.D": True})]


@pytest.mark.parametrize(
    "arguments",
    [
        ("GEN_AND", gate("REAL", "AB")),
        ("GEN_LOG", gate("BOOL", "AB")),
        ("GEN_Other_SPLIT", adapters(["IN"], ["A", "B"])),
        ("GEN_Wire_SPLIT", adapters(["IN"], ["A", "B"]), event("EventInputs", "BACK", [])),
    ],
)
def test_an_interface_that_does_not_fit_still_needs_a_class(bench, arguments):
    with pytest.raises(ModelError, match="has only an interface"):
        bench(*arguments)
