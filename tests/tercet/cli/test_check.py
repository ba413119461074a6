import json

import pytest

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
