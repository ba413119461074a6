import json
import re

from defusedxml import ElementTree

from tests.support.processes import tercet
from tests.support.timing import EXAMPLES

PRESS = EXAMPLES / "press"

SLOW = """
import time

from tercet import Block, OutputEvent, input_event


class Slow(Block):
    CNF = OutputEvent()

    @input_event()
    def REQ(self):
        time.sleep(0.002)
        self.CNF()
"""

UNPROFILED = """
libraries = ["."]
[blocks]
clock = { type = "E_CYCLE", DT = "T#100ms" }
gate = { type = "E_SWITCH", G = false }
slow = { type = "Slow" }
never = { type = "E_CTU" }
[connections]
events = ["START.COLD -> clock.START", "clock.EO -> gate.EI", "gate.EO0 -> slow.REQ", "gate.EO1 -> never.CU"]
"""


def test_analyze_labels_both_models_and_a_missed_deadline_is_a_finding(tmp_path):
    result = tercet("analyze", PRESS / "old")
    assert result.returncode == 0
    assert re.findall(r"^(Run to completion|Preemptive)", result.stdout, re.M) == [
        "Run to completion",
        "Preemptive",
    ]
    assert re.search(r"stroke: input -> logic -> output +6\.700", result.stdout)
    (tmp_path / "system.toml").write_text((PRESS / "old/system.toml").read_text().replace("T#40ms", "T#6ms"))
    result = tercet("analyze", tmp_path, "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["verdict"]) == (1, "may miss")
    assert report["preemptive"]["tasks"][0]["laxity_ns"] > 0


def test_plan_prints_the_optimised_order_and_draws_it_beside_the_heuristic(tmp_path):
    example = EXAMPLES / "paper-2"
    result = tercet("plan", example / "old", example / "new", "--json", "--timeline", tmp_path / "t.svg")
    report = json.loads(result.stdout)
    assert (result.returncode, report["timing"]["preemptive"]["status"]) == (1, "optimal")
    assert report["timing"]["preemptive"]["tasks"][0]["gain"] > 0
    heuristic, optimised = (
        [title.text for title in panel.findall(".//{*}title") if not title.text.startswith("blocked")]
        for panel in ElementTree.parse(tmp_path / "t.svg").findall("{*}g")
    )
    assert heuristic != optimised
    assert [title.partition(" (")[0] for title in optimised] == [
        f"{s['service']} {s['target']}" for s in report["steps"]
    ]


def test_a_system_without_timing_still_plans_and_names_its_tasks():
    example = EXAMPLES.parent / "updates" / "stateless"
    result = tercet("plan", example / "old", example / "new")
    assert result.returncode == 0
    assert "Not analysed\n  task clock: no execution time for clock, count.CU" in result.stdout


def test_a_profile_says_how_it_was_made_and_closes_the_gaps(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "system.toml").write_text(UNPROFILED + '[timing]\nprofile = "times.json"')
    assert "must end in .json" in tercet("profile", tmp_path, "--output", tmp_path / "system.toml").stderr
    result = tercet("profile", tmp_path, "--for", "300ms", "--margin", "2")
    assert result.returncode == 0, result.stderr
    assert "never reached never.CU" in result.stdout
    assert "multiplied by 2" in " ".join(json.loads((tmp_path / "times.json").read_text())["method"])
    (task,) = json.loads(tercet("analyze", tmp_path, "--json").stdout)["run_to_completion"]["tasks"]
    assert task["gaps"] == []
    assert task["wcet_ns"] >= 2 * 2_000_000  # A sleep is never short.
