import shutil
from pathlib import Path

import msgpack
import pytest

from sifbs.addresses import Address
from tercet import ModelError, System, load_system
from tercet.bundle import make_bundle, read_bundle
from tercet.system import deployment_of
from tests.support.systems import write_counter

EXAMPLES = Path(__file__).parents[2] / "examples"


def type_paths(deployment):
    return {block.type.place.path for block in deployment.application.blocks.values()}


@pytest.mark.parametrize("example", ["xplus3", "tank", "updates/many-to-many/new"])
def test_a_bundle_gives_the_same_system_when_the_files_are_gone(tmp_path, example):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    system = load_system(tmp_path / "examples" / example)
    packed = make_bundle(system, {"a": Address("::1", 5)}).pack()
    shutil.rmtree(tmp_path / "examples")
    bundle = read_bundle(packed)
    assert bundle.addresses == {"a": Address("::1", 5)}
    assert bundle.deploy(tmp_path / "scratch").fingerprint == deployment_of(system).fingerprint


def test_the_users_own_files_are_used_until_they_are_edited(tmp_path):
    folder = write_counter(tmp_path / "plant", type="Counter")
    system = System("plant", libraries=[folder])
    system.add_block("count", "Counter")
    bundle = make_bundle(system, {})
    assert type_paths(bundle.deploy(tmp_path / "scratch")) == {str(folder / "counter.py")}
    (folder / "counter.py").write_text("broken(")
    (copy,) = type_paths(bundle.deploy(tmp_path / "scratch"))
    assert Path(copy).is_relative_to(tmp_path / "scratch")


@pytest.mark.parametrize(
    ("packed", "says"),
    [(b"\xc1", "damaged"), (msgpack.packb([1]), "damaged"), (msgpack.packb({"format": 99}), "format 99")],
)
def test_an_unreadable_bundle_is_refused(packed, says):
    with pytest.raises(ModelError, match=says):
        read_bundle(packed)
