import json
import re
import subprocess
import sys

from defusedxml import ElementTree

from tests.support.systems import write_counter
from tests.support.updates import EXAMPLES


def plan(*arguments):
    command = [sys.executable, "-m", "tercet", "plan", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)


def pair(example):
    return EXAMPLES / example / "old", EXAMPLES / example / "new"


def edited(folder, example, *replacements):
    text = (pair(example)[1] / "system.toml").read_text()
    for before, after in replacements:
        assert before in text
        text = text.replace(before, after)
    (folder / "system.toml").write_text(text)
    return folder


def test_the_text_shows_phases_reasons_and_dropped_state(tmp_path):
    result = plan(*pair("stateless"), "--graph", tmp_path / "plan.svg")
    assert result.returncode == 0, result.stderr
    assert re.findall(r"^R[A-Z]+ ", result.stdout, re.MULTILINE) == ["RINIT ", "RECONF ", "RDINIT "]
    assert re.search(r"●.* STOP add +after \d+ \(STOP ordering\)", result.stdout)
    assert "  add (deleted)\n    DROPPED: IN1, IN2, OUT" in result.stdout
    labels = [text.text for text in ElementTree.parse(tmp_path / "plan.svg").findall(".//{*}text")]
    assert any(label.endswith("CREATE CON count.CUO -> scale.REQ") for label in labels)


def test_json_tells_of_moves_and_of_group_changes(tmp_path):
    new = edited(tmp_path, "move", ('"plc_c"]', '"plc_d"]\noffset = "5ms"'))
    result = plan(pair("move")[0], new, "--json", "--graph", tmp_path / "plan.dot")
    report = json.loads(result.stdout)
    assert report["moves"] == [{"block": "count", "from": "input", "to": "logic"}]
    changes = {change["setting"]: change["new"] for change in report["groups"]}
    assert changes == {"devices": ["plc_a", "plc_b", "plc_d"], "offset_ns": 5_000_000}
    services = [step["service"] for step in report["steps"] if step["target"] == "count"]
    assert services == ["STOP", "READ", "DELETE FB", "CREATE FB", "WRITE", "START"]
    assert all(wait["step"] < step["step"] for step in report["steps"] for wait in step["waits_for"])
    assert (tmp_path / "plan.dot").read_text().count("[label=") == len(report["steps"])


def test_guards_and_transformed_state_are_shown():
    result = plan(*pair("one-to-one"))
    assert "transformed: Trips, ECC state" in result.stdout
    assert "waits up to 5s for all to hold)\n  NOT crane.Lifting" in result.stdout


def test_equal_systems_need_nothing():
    assert "nothing to do" in plan(pair("move")[0], pair("move")[0]).stdout


def test_an_invalid_update_is_a_finding(tmp_path):
    new = edited(tmp_path, "move", ("[blocks]", '[update]\ndrop = ["cuont"]\n[blocks]'))
    result = plan(pair("move")[0], new)
    assert (result.returncode, result.stdout) == (1, "")
    assert re.fullmatch(r".*system\.toml.*no block cuont; did you mean count\?\n", result.stderr)


def test_a_change_of_log_size_alone_is_shown(tmp_path):
    result = plan(pair("move")[1], edited(tmp_path, "move", ('"plc_c"]', '"plc_c"]\nlog_size = 64')))
    assert "logic: log_size 8192 -> 64" in result.stdout


def test_a_change_to_the_code_of_a_voter_is_a_new_version(tmp_path):
    old, new = (write_counter(tmp_path / name, settings='voter = "own:Own"') for name in ("min", "max"))
    for folder in (old, new):
        (folder / "own.py").write_text(
            "from tercet import Voter\nclass Own(Voter):\n"
            f"    def choose(self, values, n): return {folder.name}(values)"
        )
    assert re.search(r"logic: voter own \(code \w+\) -> own \(code \w+\)", plan(old, new).stdout)
