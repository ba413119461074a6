import json
import shutil

import pytest

from tercet.bundle import make_bundle
from tercet.system import load_system
from tests.support.model_files import (
    application,
    block_type,
    connections,
    constants_file,
    device,
    fb,
    mapping,
    simple_type,
    system,
    tercet,
    write,
)


def check(*arguments):
    result = tercet("check", *arguments, "--json")
    files = json.loads(result.out)["files"]
    assert result.status == (0 if all(file["ok"] for file in files) else 1)
    return {file["path"].rpartition("/")[2]: file["errors"] for file in files}


def test_an_error_has_its_file_line_and_cause(tmp_path):
    path = write(tmp_path / "Mixer.fbt", simple_type("Mixer", "OUT := 1;\nOUT := INN;"))
    message = "unknown variable INN; did you mean IN?"
    assert json.loads(tercet("check", path, "--json").out) == {
        "files": [{"path": str(path), "ok": False, "errors": [{"line": 9, "message": message}]}]
    }
    result = tercet("check", tmp_path)
    assert (result.status, result.out) == (1, f"{path}:9: {message}\n1 file checked, 1 with errors\n")


def test_code_in_an_attribute_is_on_the_line_of_its_element(tmp_path):
    body = (
        '<SimpleFB><Algorithm Name="REQ"><ST Text="// one&#13;&#10;&#10;OUT := x;"/></Algorithm></SimpleFB>'
    )
    (error,) = check(write(tmp_path / "T.fbt", block_type("T", body)))["T.fbt"]
    assert error["line"] == 8 and "unknown variable x" in error["message"]


def test_a_folder_is_checked_whole_and_other_files_are_left_alone(tmp_path):
    write(tmp_path / "types" / "GOOD.FBT", simple_type("Good"))
    write(tmp_path / "types" / "Valve.fbt", block_type("Valve"))
    write(tmp_path / "types" / "Limits.gcf", constants_file("Limits", Top="40000"))
    write(tmp_path / "Plant.sys", system(application("App", fb("g", "Good"), fb("v", "Valve"))))
    write(tmp_path / "forte.fboot", "nonsense")
    write(tmp_path / "line.toml", 'name = "line"\n[blocks]\nx = { type = "Nothing" }\n')
    write(tmp_path / "pyproject.toml", "[project]")
    write(tmp_path / "script.py", "raise SystemExit(3)")
    assert {name: not errors for name, errors in check(tmp_path).items()} == {
        "GOOD.FBT": True,
        "Valve.fbt": True,
        "Plant.sys": True,
        "Limits.gcf": False,
        "forte.fboot": False,
        "line.toml": False,
    }


def test_a_system_has_all_its_errors_in_one_pass(tmp_path):
    broken = write(tmp_path / "Bad.fbt", simple_type("Bad", "OUT := ;"))
    blocks = fb("a", "E_CTUU") + fb("b", "Bad") + fb("c", "E_CTU", PV="-1")
    app = application("App", blocks, connections("Event", "c.CUO>c.CD"))
    errors = check(write(tmp_path / "P.sys", system(app, device("D"), mapping("App.a", "D.Q"))))["P.sys"]
    assert sorted(error["line"] for error in errors if "path" not in error) == [2, 4, 5, 6]
    assert [(error["path"], error["line"]) for error in errors if "path" in error] == [(str(broken), 8)]


def test_projects_in_one_folder_share_its_libraries_but_not_each_others_types(tmp_path):
    write(tmp_path / ".lib" / "Common.fbt", simple_type("Common"))
    write(tmp_path / "a" / "Own.fbt", simple_type("Own"))
    for name in "ab":
        write(tmp_path / name / f"{name}.sys", system(application("App", fb("x", "Own"), fb("y", "Common"))))
    errors = check(tmp_path)
    assert errors["a.sys"] == []
    assert len(errors["b.sys"]) == 1 and "Own" in errors["b.sys"][0]["message"]
    assert check(tmp_path / "b", "-L", tmp_path / "a", "-L", tmp_path / ".lib") == {"b.sys": []}


def test_a_type_is_checked_against_the_4diac_project_that_it_is_in(tmp_path):
    write(tmp_path / "parts" / "Part.fbt", simple_type("Part"))
    whole = write(
        tmp_path / "wholes" / "Whole.fbt", block_type("Whole", f"<FBNetwork>{fb('p', 'Part')}</FBNetwork>")
    )
    assert "unknown block type Part" in check(whole)["Whole.fbt"][0]["message"]
    write(tmp_path / ".project", "")
    assert check(whole) == {"Whole.fbt": []}


@pytest.mark.parametrize("arguments", [[], ["missing.fbt"], [".", "-L", "missing"]])
def test_wrong_usage_has_status_two(arguments):
    assert tercet("check", *arguments).status == 2


def test_nothing_to_check_is_a_finding(tmp_path):
    assert "holds no model files" in check(tmp_path)[tmp_path.name][0]["message"]
    assert "not a model file" in check(write(tmp_path / "notes.txt", ""))["notes.txt"][0]["message"]


def project_file(*links, nature="org.eclipse.fordiac.ide.systemmanagement.FordiacNature"):
    linked = "".join(f"<link><type>2</type><locationURI>{each}</locationURI></link>" for each in links)
    natures = f"<natures><nature>{nature}</nature></natures>"
    return f"<projectDescription>{natures}<linkedResources>{linked}</linkedResources></projectDescription>"


@pytest.fixture
def workspace(tmp_path):
    """Two projects that keep their system in a subfolder, and link to different versions of a library."""
    for version in (1, 2):
        write(tmp_path / f".lib/my lib-{version}/typelib/Lib.fbt", simple_type("Lib", f"OUT := {version};"))
        project = tmp_path / f"p{version}"
        links = (f"WORKSPACE_LOC/.lib/my%20lib-{version}/typelib", "ECLIPSE_HOME/types", "WORKSPACE_LOC/gone")
        write(project / ".project", project_file(*links))
        write(project / "types/Own.fbt", simple_type("Own", f"OUT := {version}0;"))
        network = f"<FBNetwork>{fb('lib', 'Lib')}{fb('own', 'Own')}</FBNetwork>"
        write(project / "more/User.fbt", block_type("User", network))
        write(project / "systems/Plant.sys", system(application("App", fb("user", "User"))))
    return tmp_path


@pytest.mark.parametrize("path", [".", "p1", "p1/more", "p1/more/User.fbt", "p1/systems/Plant.sys"])
def test_any_part_of_a_project_is_checked_with_the_whole_and_its_linked_libraries(
    workspace, monkeypatch, path
):
    assert tercet("check", workspace / path).status == 0
    monkeypatch.chdir(workspace / "p2/more")
    assert tercet("check", f"../../{path}").status == 0


def test_a_system_runs_with_the_libraries_that_its_project_links_to(workspace):
    write(workspace / "system.toml", 'application = "p2/systems/Plant.sys"')
    for file in ("p2/systems/Plant.sys", "system.toml"):
        trace = tercet(
            "trace", workspace / file, "--fire", "user.lib.REQ", "--fire", "user.own.REQ", "--json"
        )
        assert [line["data"] for line in trace.lines] == [{"OUT": 2}, {"OUT": 20}]


def test_a_host_without_the_workspace_gets_the_linked_types_with_the_system(workspace, tmp_path_factory):
    path = write(workspace / "system.toml", 'application = "p2/systems/Plant.sys"')
    bundle = make_bundle(load_system(path), {})
    shutil.rmtree(workspace)
    assert bundle.deploy(tmp_path_factory.mktemp("state")).fingerprint == bundle.fingerprint


@pytest.mark.parametrize(
    "text",
    [
        project_file("WORKSPACE_LOC/p1/../.lib/my%20lib-1", "WORKSPACE_LOC/", "WORKSPACE_LOC/%00"),
        project_file("WORKSPACE_LOC/.lib/my%20lib-1", nature="org.eclipse.jdt.core.javanature"),
        "<projectDescription",
    ],
)
def test_links_are_followed_only_for_a_4diac_project_and_only_down_from_its_workspace(workspace, text):
    write(workspace / "p1/.project", text)
    assert "unknown block type Lib" in check(workspace / "p1/more/User.fbt")["User.fbt"][0]["message"]


def test_an_empty_import_is_ignored(tmp_path):
    assert check(write(tmp_path / "T.fbt", simple_type("T", imports=[""]))) == {"T.fbt": []}


def test_a_name_in_another_package_is_not_suggested_as_its_own_correction(tmp_path):
    write(tmp_path / "Limits.gcf", constants_file("Limits", "new", TOP=9))
    write(tmp_path / "T.fbt", simple_type("T", "OUT := TOP;", package="mine", imports=["old::Limits::TOP"]))
    write(tmp_path / "U.fbt", block_type("U", f"<FBNetwork>{fb('t', 'old::T')}</FBNetwork>"))
    assert [errors[0]["message"] for errors in check(tmp_path).values() if errors] == [
        "unknown variable TOP; the package or import does not fit new::Limits::TOP",
        "t: unknown block type old::T; the package or import does not fit mine::T",
    ]
