from pathlib import Path

import pytest

import tercet as api
from iec61499.errors import ModelError
from tercet.system import deployment_of
from tercet.timing.analysis import UpdateAnalysis
from tercet.transition import Transition
from tests.support.processes import Run, tercet, wait_until
from tests.support.systems import assert_unbroken, write_counter

BLOCKS = """
import time

from tercet import Block, OutputEvent, ServiceBlock, input_event


class Slow(Block):
    @input_event()
    def REQ(self):
        time.sleep(0.003)


class New(ServiceBlock):
    outside_input = False
    CNF = OutputEvent()

    @input_event()
    def REQ(self):
        self.CNF()


class Old(New):
    def close(self):
        self.host.print(self.name)
"""

TWO_TASKS = """
name = "two"
libraries = ["."]
[blocks]
slow = {{ type = "E_CYCLE", DT = "T#20s" }}
fast = {{ type = "E_CYCLE", DT = "T#10s" }}
a = {{ type = "{type}" }}
c = {{ type = "{type}" }}
b = {{ type = "{type}" }}
[connections]
events = ["slow.EO -> a.REQ", "a.CNF -> b.REQ", "slow.EO -> c.REQ", "fast.EO -> b.REQ"]
[timing]
blocks."*" = "1ms"
operations."*" = "1ms"
device = {{ dispatch = "1ms", switch = "{switch}" }}
"""


def test_misses_are_counted_for_the_late_task_alone_and_no_device_loads_the_solver(tmp_path):
    system = write_counter(
        tmp_path / "system",
        blocks='tick = { type = "E_CYCLE", DT = "T#50ms" }\nslow = { type = "Slow" }',
        events='"START.COLD -> tick.START", "tick.EO -> slow.REQ"',
        more='[groups.ticks]\nblocks = ["tick"]\non = ["sensor"]\n'
        '[timing.tasks]\nclock.deadline = "1h"\nhasty = { source = "tick", deadline = "2ms" }',
    )
    (system / "blocks.py").write_text(BLOCKS)
    with Run(system, tmp_path) as run:

        def misses():
            return {task["name"]: task["misses"] for task in run.status()["tasks"]}

        wait_until(lambda: misses().get("hasty", 0) >= 3, "three misses")
        assert misses()["clock"] == 0
        assert "past 2 ms, by up to" in tercet("status", system).stdout
        for pid in run.pids().values():
            assert "ortools" not in Path(f"/proc/{pid}/maps").read_text()
    assert_unbroken(run.numbers())


def write_versions(folder, switch):
    for type in ("Old", "New"):
        (folder / type).mkdir()
        (folder / type / "system.toml").write_text(TWO_TASKS.format(type=type, switch=switch))
        (folder / type / "blocks.py").write_text(BLOCKS)
    return folder / "Old", folder / "New"


def test_apply_refuses_an_infeasible_plan_until_forced_and_then_uses_the_optimised_order(tmp_path):
    old, new = write_versions(tmp_path, switch="11s")
    analysis = UpdateAnalysis(Transition(*(deployment_of(api.load_system(each)) for each in (old, new)), ""))
    heuristic, optimised = (
        [step.target for step in steps if step.service == "DELETE FB"]
        for steps in (analysis.plan.operations, analysis.sequence)
    )
    assert heuristic != optimised
    with Run(old, tmp_path) as run:
        run.wait_until_active("main")
        refused = tercet("apply", old, new)
        assert (refused.returncode, run.lines) == (1, [])
        assert "infeasible: task fast may take" in refused.stderr
        assert tercet("apply", old, new, "--force").returncode == 0
        assert run.lines == optimised
        assert "ortools" not in Path(f"/proc/{run.pids()['main']}/maps").read_text()


def test_python_refuses_an_infeasible_plan_until_forced(tmp_path):
    old, new = map(api.load_system, write_versions(tmp_path, switch="1h"))
    with api.start(old) as running:
        with pytest.raises(ModelError, match="infeasible"):
            running.apply(new)
        running.apply(new, force=True)
        assert running.status()["devices"][0]["version"] == deployment_of(new).fingerprint.hex()
