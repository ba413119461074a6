import pytest

from tercet import ModelError, load_system
from tercet.modbus.witness import SAMPLES_MIN, OutputWitness
from tercet.system import deployment_of
from tercet.transition import plan_update
from tests.support.modbus import MS, at, write_system


def deployed(folder, *arguments, **options):
    return deployment_of(load_system(write_system(folder, *arguments, **options)))


def test_the_defaults_follow_from_the_application(tmp_path):
    decl = deployed(tmp_path, 'safe = { h1 = 9 }\nsources = { b = "127.0.0.2" }').modbus
    assert (decl.group.name, decl.servers, decl.settings.replicas) == ("logic", ["voter"], 3)
    assert decl.settings.expiry_ns == 1500 * MS and decl.settings.sources == {2: "127.0.0.2"}
    assert decl.voter_settings.safe == {at("c0"): (0,), at("h0"): (0,), at("h1"): (9,)}


def more(type="MODBUS_OUTPUT_1", **parameters):
    pins = "".join(f', {pin} = "{value}"' for pin, value in parameters.items())
    return f'more = {{ type = "{type}"{pins} }}'


@pytest.mark.parametrize(
    ("modbus", "blocks", "cause"),
    [
        ('expiry = "600ms"', "", "twice the patience"),
        ('group = "logik"', "", "did you mean logic"),
        ('expirey = "2s"', "", "did you mean expiry"),
        ('plant = "nowhere"', "", "HOST:PORT"),
        ('plant = "gone.py:Plant"', "", "cannot load"),
        ('plant = "pathlib:Path"', "", "give it a method step"),
        ('plant_listen = "127.0.0.1:5020"', "", "where a model listens"),
        ("registers = 1", "", "the voter has no h0..1"),
        ('values = { "h1..2" = "DINT" }', "", "only a part of the value"),
        ('sources = { d = "127.0.0.1" }', "", "unknown key"),
        ("", more(ADDRESS="'h1'", SD_1="INT#1"), "writes to h1 too"),
        ("", more(ADDRESS="'h5..6'", SD_1="INT#1"), "names 2 addresses"),
        ("", more(SD_1="INT#1"), "give the block an address"),
        ("", more(ADDRESS="'h5'", SD_1="INT#1", REFRESH="T#1s"), "a third of the voter's expiry"),
        ("", more(ADDRESS="'h5'", SD_1="INT#1", REFRESH="T#0s"), "at least 1ms"),
        ("", more(ADDRESS="'h5'", SD_1="INT#1", SERVER="'plant'"), "names no plant"),
        ("", more(ADDRESS="'h5'", SD_1="INT#1", SERVER="'x'"), "SERVER: .* not an address"),
        ("", more("MODBUS_READ_1", ADDRESS="'h5'"), "put it in a group of its own"),
        ("", more("MODBUS_WRITE_1", ADDRESS="'h5'"), "put it in a group of its own"),
    ],
)
def test_a_mistake_is_found_when_the_file_is_loaded(tmp_path, modbus, blocks, cause):
    with pytest.raises(ModelError, match=rf"system.toml:\d+: .*{cause}"):
        deployed(tmp_path, modbus, blocks=blocks)


def test_an_update_may_change_the_outputs_but_not_the_voter(tmp_path):
    old = deployed(tmp_path / "old")
    assert plan_update(old, deployed(tmp_path / "more", blocks=more(ADDRESS="'h5'", SD_1="INT#1"))).operations
    for new in (
        deployed(tmp_path / "safe", "safe = { c0 = true }"),
        deployed(tmp_path / "two", on='"a", "b"'),
    ):
        with pytest.raises(ModelError, match="must stay as they are"):
            plan_update(old, new)


@pytest.mark.parametrize(("voted", "objects"), [((0, 5), False), ((0, 0), False), ((0, 6), True)])
def test_chaos_objects_to_an_output_that_lasts_without_a_majority(tmp_path, voted, objects):
    witness = OutputWitness(deployed(tmp_path).modbus)
    for sample in range(2 * SAMPLES_MIN):
        witness.compare(sample * 50 * MS, [(1,), voted], [[(1,), (0, 5)], [(1,), (0, 5)], [(1,), (0, 6)]])
    assert bool(list(witness.judge(None))) == objects
