import pytest

from iec61499.application import load_application
from iec61499.errors import ModelError
from tests.support.model_files import application, connections, device, fb, mapping, system, write


@pytest.fixture
def load(tmp_path):
    def summary(*content, name=None):
        network = load_application(write(tmp_path / "Plant.sys", system(*content)), name)
        links = [f"{each.source}>{each.destination}" for each in (*network.events, *network.data)]
        return [block.name for block in network.blocks], links

    return summary


APP = application("App", fb("a", "E_CTU"), fb("b", "E_CTU"), connections("Event", "a.CUO>b.CU"))


def test_a_two_part_mapping_brings_the_resources_start_connections(load):
    resource = device("D", connections("Event", "START.COLD>App.a.CU"))
    expected = (["a", "b", "START"], ["a.CUO>b.CU", "START.COLD>a.CU"])
    assert load(APP, resource, mapping("App.a", "D.R"), mapping("App.b", "D.R"), name="app") == expected


def test_the_copies_of_a_three_part_mapping_add_nothing(load):
    copies = fb("a", "E_CTU") + fb("renamed", "E_CTU")
    resource = device("D", copies, connections("Event", "START.COLD>a.CU", "a.CUO>renamed.CU"))
    expected = (["a", "b", "START"], ["a.CUO>b.CU", "START.COLD>a.CU"])
    assert load(APP, resource, mapping("App.a", "D.R.a"), mapping("App.b", "D.R.renamed")) == expected


def test_a_name_gets_its_application_or_resource_in_front_only_if_it_clashes(load):
    other = application("Other", fb("a", "E_SR"))
    resource = device(
        "D", fb("b", "E_SR"), fb("c", "E_SR"), connections("Event", "b.EO>Other.a.S", "App.b.CUO>c.S")
    )
    assert load(APP, other, resource) == (
        ["App.a", "b", "Other.a", "D.R.b", "c"],
        ["App.a.CUO>b.CU", "D.R.b.EO>Other.a.S", "b.CUO>c.S"],
    )


def test_one_application_takes_only_its_own_share_of_a_resource(load):
    wiring = connections(
        "Event", "START.COLD>mine.EI", "mine.EO1>App.a.CU", "START.COLD>yours.EI", "yours.EO1>Other.x.S"
    )
    resource = device("D", fb("mine", "E_SPLIT"), fb("yours", "E_SPLIT"), wiring)
    elsewhere = device("E", fb("alone", "E_SR"))
    assert load(APP, application("Other", fb("x", "E_SR")), resource, elsewhere, name="App") == (
        ["a", "b", "START", "mine"],
        ["a.CUO>b.CU", "START.COLD>mine.EI", "mine.EO1>a.CU"],
    )


def test_the_resources_share_one_start_and_one_trigger(load):
    content = (
        fb("E_TRIG", "iec61499::events::E_TRIG", EVENTTYPE="'EInit'"),
        connections("Event", "START.COLD>E_TRIG.REQ"),
    )
    assert load(device("D", *content), device("E", *content)) == (
        ["START", "E_TRIG"],
        ["START.COLD>E_TRIG.REQ"],
    )


def test_a_connection_across_devices_is_not_delivered_again_by_its_subscriber(load):
    sender = device("D", fb("pub", "PUBLISH_0"), connections("Event", "App.a.CUO>pub.REQ"))
    receiver = device(
        "E", fb("sub", "SUBSCRIBE_0"), connections("Event", "sub.IND>App.b.CU", "sub.IND>App.b.R")
    )
    mappings = mapping("App.a", "D.R"), mapping("App.b", "E.R")
    assert load(APP, sender, receiver, *mappings)[1] == ["a.CUO>b.CU", "a.CUO>pub.REQ", "sub.IND>b.R"]


def test_only_what_stands_in_for_a_connection_across_devices_is_dropped(load):
    app = application(
        "App",
        fb("a", "E_CTU"),
        fb("b", "E_CTU"),
        connections("Event", "a.CUO>b.CU"),
        connections("Data", "a.CV>b.PV"),
    )
    blocks = fb("sub", "SUBSCRIBE_1") + fb("copy", "UINT2UINT") + fb("clock", "E_CYCLE")
    events = connections("Event", "sub.IND>copy.REQ", "copy.CNF>App.b.CU", "clock.EO>App.b.CU")
    receiver = device("E", blocks, events, connections("Data", "copy.OUT>App.b.PV"))
    _, links = load(app, device("D"), receiver, mapping("App.a", "D.R"), mapping("App.b", "E.R"))
    assert links == ["a.CUO>b.CU", "sub.IND>copy.REQ", "clock.EO>b.CU", "a.CV>b.PV"]


def test_an_unknown_application_is_reported_with_the_known_ones(load):
    with pytest.raises(ModelError, match="unknown application Ap; the file has App"):
        load(APP, name="Ap")
