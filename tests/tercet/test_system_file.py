import re
from pathlib import Path

import pytest

from tercet import ModelError, load_system
from tercet.system import deployment_of

EXAMPLES = Path(__file__).parents[2] / "examples"
GOOD = """\
name = "plant"
[blocks]
clock = { type = "E_CYCLE", DT = "T#100ms" }
count = { type = "E_CTU" }
show  = { type = "OUT_ANY_CONSOLE", QI = true, LABEL = "'Zähler'" }
[connections]
events = [
  "START.COLD -> clock.START",
  "clock.EO -> count.CU",
  "count.CUO -> show.REQ",
]
data = ["count.CV -> show.IN"]
[groups.input]
blocks = ["clock"]
on = ["sensor"]
[groups.logic]
blocks = ["count"]
on = ["plc_a", "plc_b", "plc_c"]
voter = "majority"
[groups.output]
blocks = ["show"]
on = ["panel"]
"""


def load(folder, text, encoding="utf-8"):
    (folder / "system.toml").write_bytes(text.encode(encoding))
    return deployment_of(load_system(folder))


def problems(folder, text):
    with pytest.raises(ModelError) as raised:
        load(folder, text)
    return [(problem.place.line, problem.message) for problem in raised.value.problems]


@pytest.mark.parametrize(
    ("good", "bad", "line", "says"),
    [
        ('"E_CTU"', '"E_CTUU"', 4, "E_CTUU.*did you mean E_CTU"),
        ('type = "E_CTU"', "PV = 1", 4, "needs a type"),
        ("DT =", "DTT =", 3, "DTT.*did you mean DT"),
        ('"T#100ms"', '"fast"', 3, "fast"),
        ('"T#100ms"', "2024-03-01", 3, "IEC 61131-3 literal"),
        ('count.CU"', 'count.CUU"', 9, "CUU.*did you mean CU"),
        ("clock.EO ->", "clock.EO =>", 9, "is not a connection"),
        ("count.CV -> show.IN", "count.CV -> show.LABEL", 12, "UINT.*STRING"),
        ('name = "plant"', 'nmae = "plant"', 1, "unknown key; did you mean name"),
        ('name = "plant"', "format = 2", 1, "reads format 1, not 2"),
        ('name = "plant"', 'application = "Plant.sys"', 1, "give only one"),
        ('name = "plant"', "name = plant", 1, "invalid TOML"),
        ("voter =", "votre =", 19, "unknown key; did you mean voter"),
        ('"majority"', '"majorty"', 19, "did you mean majority"),
        ('"majority"', '"no.such:Voter"', 19, "cannot load"),
        ('voter = "majority"', 'offset = "5 parsecs"', 19, "not a duration"),
        ('voter = "majority"', "offset = 5", 19, 'not a duration.*"5ms"'),
        ('voter = "majority"', 'late = "drop"', 19, '"wait" or "discard"'),
        ('voter = "majority"', 'late = "discard"', 16, "give input an offset"),
        ('voter = "majority"', 'patience = "60ms"\nheartbeat = "50ms"', 19, "at least two heartbeats"),
        ('"plc_c"', '"plc_a"', 18, "plc_a is named twice"),
        ('"plc_c"', '"plc c"', 18, "is not a name"),
        ('["sensor"]', "[]", 15, "name 1 to 15 devices"),
        ('["count"]', '["count", "cuont"]', 17, "unknown block cuont; did you mean count"),
        ('["show"]', '["show", "count"]', 21, "count is in two groups, logic and output"),
        ("[blocks]", '[blocks]\nidle = { type = "E_SR" }', 3, "idle is in no group"),
        ('["panel"]', '["panel"]\n[devices.plc_aa]', 23, "unknown device plc_aa.*did you mean plc_a"),
        ('["panel"]', '["panel"]\n[devices.panel]\naddress = "panel"', 24, "write HOST:PORT"),
    ],
)
def test_a_mistake_is_reported_with_its_line_and_remedy(tmp_path, good, bad, line, says):
    assert good in GOOD
    found = problems(tmp_path, GOOD.replace(good, bad, 1))
    assert any(at == line and re.search(says, message) for at, message in found), found


def test_mistakes_of_different_kinds_come_in_one_pass(tmp_path):
    text = GOOD.replace('"E_CTU"', '"E_CTUU"').replace("voter =", "votre =").replace("name =", "nmae =")
    assert sorted(line for line, _ in problems(tmp_path, text)) == [1, 4, 19]


def test_a_missing_library_folder_is_a_warning_until_a_type_is_missing_too(tmp_path, capsys):
    text = GOOD.replace("[blocks]", 'libraries = ["nowhere"]\n[blocks]')
    assert load(tmp_path, text).fingerprint == load(tmp_path, GOOD).fingerprint
    assert re.search("warning: .*:2: libraries: there is no folder", capsys.readouterr().err)
    (_, unknown), (line, missing) = problems(tmp_path, text.replace("E_CTU", "Packer"))
    assert "Packer" in unknown and line == 2 and "there is no folder" in missing


def test_outside_input_is_refused_in_a_replicated_group(tmp_path):
    text = GOOD.replace("[blocks]", '[blocks]\near = { type = "GROUP_HEALTH" }').replace('["count"]', '["*"]')
    ((line, message),) = problems(tmp_path, text)
    assert line == 3
    assert re.search("ear .*from outside.*put it in a group of its own", message)


def test_a_cycle_of_replicated_groups_needs_an_offset(tmp_path):
    text = GOOD.replace('["panel"]', '["panel", "spare"]').replace(
        "events = [", 'events = ["show.CNF -> count.R",'
    )
    ((_, message),) = problems(tmp_path, text)
    assert re.search("form a cycle.*give one of them an offset", message)
    assert all(channel.waited for channel in load(tmp_path, text + 'offset = "5ms"').topology.channels)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_another_way_is_the_same_system(tmp_path, encoding):
    clean = load(tmp_path, GOOD).fingerprint
    text = ("# coding: cp1252\n" if encoding == "cp1252" else "") + GOOD.replace("majority", "Majority")
    assert (
        load(tmp_path, text.replace('["count"]', '["COUNT"]').replace("\n", "\r\n"), encoding).fingerprint
        == clean
    )


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("100ms", "101ms"),
        ("plc_c", "plc_d"),
        ("majority", "median"),
        ("count.CV", "count.Q"),
        ("plant", "other"),
    ],
)
def test_any_change_that_matters_is_another_version(tmp_path, before, after):
    assert load(tmp_path, GOOD).fingerprint != load(tmp_path, GOOD.replace(before, after)).fingerprint


def test_with_no_groups_everything_runs_on_one_device(tmp_path):
    deployment = load(tmp_path, GOOD.partition("[groups")[0])
    assert deployment.topology.devices == ("main",)
    assert deployment.networks["main"].blocks == deployment.application.blocks


def test_a_voter_beside_the_system_file_is_found(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from tercet import Voter\n\nclass Highest(Voter):\n"
        "    def choose(self, values, n):\n        return max(values)\n"
    )
    deployment = load(tmp_path, GOOD.replace('"majority"', '"mine:Highest"'))
    assert deployment.topology.groups[1].voter.vote([1, 7, 3]).value == 7
    assert tmp_path / "mine.py" in deployment.files


def test_groups_name_the_subapplications_of_a_4diac_project():
    placement = deployment_of(load_system(EXAMPLES / "tank")).placement
    assert [name for name, group in placement.items() if group == "control"] == [
        "Control.Limits",
        "Control.Starts",
    ]


def test_the_system_file_of_the_interface_loads_as_written(shared, tmp_path):
    text = re.search(r"```toml\n(.*?)```", (shared / "interface.md").read_text(), re.DOTALL)[1]
    (tmp_path / "types").mkdir()
    assert load(tmp_path, text).topology.devices == ("sensor", "plc_a", "plc_b", "plc_c", "panel")
