import pytest

from iec61499.compiler.declared import read_interface
from iec61499.elaboration.shapes import Shapes
from iec61499.errors import ModelError
from iec61499.model import ServiceDecl
from iec61499.reader import read_file
from tercet.catalog import TERCET_BLOCKS, make_library
from tercet.cli.export import export
from tests.support.model_files import simple_type, write
from tests.support.processes import tercet

MIXER = """
from tercet import *

class Mixer(Block):
    NOTE = Input("STRING[20]", "a<b & 'c'")
    LEVELS = Input("ARRAY[1..2, 0..1] OF REAL", [[1, 2], [3, 4]])
    ANYTHING = Input("ANY_NUM")
    SHARED = InOut("INT")
    OUT = Output("TIME", 10**9)
    CNF = OutputEvent("OUT")

    @input_event("NOTE", "LEVELS", "ANYTHING", "SHARED")
    def REQ(self): ...
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "Type Library").mkdir()
    write(tmp_path / "mixer.py", MIXER)
    return tmp_path


def test_exported_files_declare_the_same_pins_and_give_way_to_the_real_blocks(project):
    result = tercet("export", project)
    files = sorted((project / "Type Library/tercet").iterdir())
    assert sorted(result.stdout.splitlines()) == list(map(str, files))
    assert {path.stem for path in files} == {*TERCET_BLOCKS, "Mixer"}
    library = make_library([project])
    for path in files:
        declared, definition = read_interface(read_file(path), library)[0], library.block(path.stem)
        real = Shapes.of(library).shape(definition).interface
        assert not isinstance(definition, ServiceDecl)
        assert (set(declared.inputs), set(declared.outputs)) == (set(real.inputs), set(real.outputs))
        for side in ("event_inputs", "event_outputs"):
            assert [(e.name, e.with_) for e in getattr(declared, side)] == [
                (e.name, e.with_) for e in getattr(real, side)
            ]


def test_a_second_export_follows_the_block(project):
    export(project, ["mixer", "CLIENT_3_2"])
    write(project / "mixer.py", MIXER.replace("NOTE", "REMARK"))
    export(project, ["Mixer"])
    assert "REMARK" in (project / "Type Library/tercet/Mixer.fbt").read_text()
    assert "RD_2" in (project / "Type Library/tercet/CLIENT_3_2.fbt").read_text()


def test_a_file_of_the_users_is_never_replaced(project):
    own = project / "Type Library/tercet/VOTE_MEDIAN_3.fbt"
    write(own, simple_type("VOTE_MEDIAN_3"))
    export(project)
    with pytest.raises(ModelError, match="the project has its own"):
        export(project, ["VOTE_MEDIAN_3"])
    assert own.read_text() == simple_type("VOTE_MEDIAN_3")


def test_an_unknown_type_writes_nothing(project):
    with pytest.raises(ModelError, match="did you mean Mixer"):
        export(project, ["VOTE_MEDIAN_7", "Mixr"])
    assert not (project / "Type Library/tercet").exists()
