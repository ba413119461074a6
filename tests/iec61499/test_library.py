import os
import sys

import pytest

from iec61499 import folders, model
from iec61499.block import Block
from iec61499.errors import ModelError
from iec61499.library import Library
from iec61499.model import Scope
from tests.support.model_files import block_type, constants_file, simple_type, write

PYTHON_BLOCK = "from iec61499.block import Block\n{1}\nclass {0}(Block):\n    {2}\n"


def python_block(name, top="", body="pass"):
    return PYTHON_BLOCK.format(name, top, body)


def test_names_and_extensions_match_in_any_case_at_any_depth(tmp_path):
    write(tmp_path / "a" / ".lib" / "b" / "MIXER.FBT", simple_type("Mixer"))
    library = Library([tmp_path])
    assert library.block("mixer").name == "Mixer"
    assert library.block("pkg::Mixer#v2:SHA3-512:AAAA") is library.block("Mixer")
    assert library.block("Mixr") is None


def test_a_type_is_found_in_a_file_of_another_name(tmp_path):
    write(tmp_path / "copy.fbt", simple_type("Mixer"))
    assert Library([tmp_path]).block("Mixer").name == "Mixer"


@pytest.mark.parametrize(
    ("name", "scope", "package"),
    [
        ("a::T", Scope(), "a"),
        ("B::t", Scope("a"), "b"),
        ("T", Scope("a"), "a"),
        ("T", Scope("a", ("b::T",)), "b"),
        ("T", Scope("c", ("b::*",)), "b"),
        ("T", Scope("a", ("b::*",)), "a"),
        ("c::T", Scope(), None),
    ],
)
def test_packages_and_imports_choose_between_namesakes(tmp_path, name, scope, package):
    for each in "ab":
        write(tmp_path / each / "T.fbt", simple_type("T", package=each))
    found = Library([tmp_path]).block(name, scope)
    assert (found and found.scope.package) == package


def test_namesakes_that_differ_are_an_error_unless_an_earlier_folder_decides(tmp_path):
    write(tmp_path / "a" / "T.fbt", simple_type("T", "OUT := 1;"))
    write(tmp_path / "a" / "same" / "T.fbt", simple_type("T", "OUT := 1;"))
    second = write(tmp_path / "b" / "T.fbt", simple_type("T", "OUT := 2;"))
    with pytest.raises(ModelError, match="T is defined here and, differently, in"):
        Library([tmp_path]).block("T")
    assert Library([tmp_path / "a"]).block("T").algorithms[0].text == "OUT := 1;"
    assert Library([tmp_path / "b", tmp_path]).block("T").place.path == str(second)


def test_a_project_type_wins_over_a_builtin_and_a_bare_interface_does_not(tmp_path):
    write(tmp_path / "E_CTU.fbt", simple_type("E_CTU"))
    write(tmp_path / "E_CYCLE.fbt", block_type("E_CYCLE"))
    write(tmp_path / "E_SR.fbt", simple_type("E_SR", package="mine"))
    write(tmp_path / "Valve.fbt", block_type("Valve"))
    library, plain = Library([tmp_path]), Library()
    assert library.block("E_CTU").place.path == str(tmp_path / "E_CTU.fbt")
    assert library.block("E_CYCLE") is plain.block("E_CYCLE")
    assert library.block("iec61499::events::E_SR") is plain.block("E_SR")
    assert isinstance(library.block("Valve"), model.ServiceDecl)


@pytest.mark.parametrize("name", ["Speed", "limits::SPEED", "plant::Limits::Speed", "plant::Speed"])
def test_a_constant_is_found_by_any_of_its_names(tmp_path, name):
    write(tmp_path / "Limits.gcf", constants_file("Limits", "plant", Speed=7))
    assert Library([tmp_path]).constant(name)[1].initial == "7"


def test_an_import_chooses_between_constants(tmp_path):
    write(tmp_path / "A.gcf", constants_file("A", "p", Speed=1))
    write(tmp_path / "B.gcf", constants_file("B", "p", Speed=2))
    library = Library([tmp_path])
    assert library.constant("Speed", Scope("", ("p::B::Speed",)))[1].initial == "2"
    assert library.constant("A::Speed", Scope("", ("p::A",)))[1].initial == "1"
    assert library.constant("C::Speed") is None
    with pytest.raises(ModelError, match="differently"):
        library.constant("Speed")


@pytest.mark.parametrize("settled", [False, True])
def test_a_file_added_while_running_is_found(tmp_path, settled):
    if settled:
        os.utime(tmp_path, (0, 0))
    library = Library([tmp_path])
    assert library.block("Late") is None
    write(tmp_path / "new" / "Late.fbt", block_type("Late"))
    assert isinstance(library.block("Late"), model.ServiceDecl)
    write(tmp_path / "late.py", "")
    assert isinstance(library.block("Late"), model.ServiceDecl)
    write(tmp_path / "late.py", python_block("Late"))
    assert issubclass(library.block("Late"), Block)


def test_a_broken_file_troubles_only_its_users_and_can_be_mended_while_running(tmp_path):
    write(tmp_path / "Bad.fbt", "<FBType")
    good = write(tmp_path / "Good.fbt", simple_type("Good"))
    library = Library([tmp_path])
    assert library.block("Good") and library.block("Other") is None
    assert library.files_used == (good,)
    with pytest.raises(ModelError, match=r"Bad\.fbt:1"):
        library.block("Bad")
    write(tmp_path / "Bad.fbt", simple_type("Bad"))
    assert library.block("Bad").name == "Bad"


def test_only_the_python_file_that_defines_the_block_is_imported(tmp_path):
    write(tmp_path / "script.py", "raise SystemExit(3)")
    write(tmp_path / "broken.py", "class Other(:")
    write(tmp_path / "unused.py", python_block("Unused", "raise RuntimeError"))
    write(
        tmp_path / "plain.py",
        "from enum import Enum\nraise RuntimeError\nclass Pump(Enum): pass\nclass E_SR: pass",
    )
    used = write(tmp_path / "used.py", python_block("PumpBlock", body="type_name = 'Pump'"))
    library = Library([tmp_path])
    assert library.block("PUMP").__name__ == "PumpBlock"
    assert library.block("E_SR") is Library().block("E_SR")
    assert library.files_used == (used,)


@pytest.mark.parametrize(
    ("top", "error"),
    [
        ("import no_such_library", r"b\.py:2: .*no_such_library.*install it"),
        ("1 / 0", r"b\.py:2: importing the file raised ZeroDivisionError"),
        ("def f(:", r"b\.py:2: invalid Python"),
    ],
)
def test_a_python_file_that_fails_is_reported_with_its_line(tmp_path, top, error):
    write(tmp_path / "b.py", python_block("Pump", top))
    with pytest.raises(ModelError, match=error):
        Library([tmp_path]).block("Pump")


def test_two_libraries_hold_two_versions_of_a_block_and_of_its_helper(tmp_path):
    path_before = list(sys.path)
    gains = []
    for gain in (1, 2):
        block = write(
            tmp_path / "b.py", python_block("Pump", "import pump_tuning", "_gain = pump_tuning.GAIN")
        )
        helper = write(tmp_path / "pump_tuning.py", f"GAIN = {gain}")
        library = Library([tmp_path])
        gains.append(library.block("Pump")._gain)
        assert set(library.files_used) == {block, helper}
    assert gains == [1, 2]
    assert "pump_tuning" not in sys.modules and sys.path == path_before


def test_tools_folders_are_not_searched_and_a_link_that_loops_is_harmless(tmp_path):
    write(tmp_path / ".history" / "T.fbt", simple_type("T"))
    write(tmp_path / "env" / "pyvenv.cfg", "")
    write(tmp_path / "env" / "T.fbt", simple_type("T"))
    (tmp_path / "loop").symlink_to(tmp_path)
    assert Library([tmp_path]).block("T") is None


def test_a_missing_or_huge_folder_is_reported(tmp_path, monkeypatch):
    with pytest.raises(ModelError, match="types: cannot search the folder"):
        Library([tmp_path / "types"]).block("T")
    monkeypatch.setattr(folders, "ENTRIES_MAX", 1)
    write(tmp_path / "a" / "b", "")
    with pytest.raises(ModelError, match="more than 1 files"):
        Library([tmp_path]).block("T")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ENABLED", 1),
        ("ERROR_INDI_3bit", 6),
        ("VALID_SIGNAL_W", 0xFAFF),
        ("NOT_AVAILABLE_DW", 0xFF00_0000),
        ("ERROR_INDI_WM", 0xFEFF),
    ],
)
def test_the_fieldbus_constants_are_there_for_whoever_imports_them(name, value):
    scope = Scope("", (f"eclipse4diac::signalprocessing::FIELDBUS_SIGNAL::{name}",))
    assert Library().constant(name, scope)[1].initial == str(value)
    assert Library().constant(f"FIELDBUS_SIGNAL::{name}")[1].initial == str(value)
    assert Library().constant(name) is None


def test_a_broken_namesake_matters_unless_an_earlier_folder_has_the_name(tmp_path):
    write(tmp_path / "good" / "T.fbt", simple_type("T"))
    write(tmp_path / "bad" / "T.fbt", "<FBType")
    assert Library([tmp_path / "good", tmp_path / "bad"]).block("T").name == "T"
    with pytest.raises(ModelError, match="not well-formed"):
        Library([tmp_path]).block("T")


@pytest.mark.parametrize(("name", "value"), [("WORD_QUARTER_02", 0x30), ("SHIFT_QUARTER_31", 62)])
def test_the_quarter_constants_are_built_in(name, value):
    imports = (
        "eclipse4diac::signalprocessing::FIELDBUS_SIGNAL::*",
        "eclipse4diac::utils::const::quarterconst::*",
    )
    assert Library().constant(name, Scope("", imports))[1].initial == str(value)
    assert Library().constant(name) is None


def test_process_io_has_a_built_in_interface_that_gives_way_to_any_file(tmp_path):
    write(tmp_path / "old.fbt", block_type("QX"))
    write(tmp_path / "io.py", python_block("IW"))
    library = Library([tmp_path])
    assert [pin.type for pin in library.block("eclipse4diac::io::ix").interface.outputs][-1] == "BOOL"
    assert [pin.type for pin in library.block("QL").interface.inputs][-1] == "LWORD"
    assert [pin.name for pin in library.block("IE").interface.outputs] == ["QO", "STATUS"]
    assert library.block("QX").place.path == str(tmp_path / "old.fbt")
    assert issubclass(library.block("IW"), Block)
