import io
import os
import signal
import subprocess
import sys
from datetime import timedelta

import pytest

import tercet
from tercet.system import deployment_of
from tests.support.processes import ROOT, is_alive, wait_until


class Scale(tercet.Block):
    IN: int = tercet.Input("DINT")
    BY: int = tercet.Input("DINT")
    OUT: int = tercet.Output("DINT")
    CNF = tercet.OutputEvent("OUT")

    @tercet.input_event("IN", "BY")
    def REQ(self):
        self.OUT = self.IN * self.BY
        self.CNF()


class Highest(tercet.Voter):
    def choose(self, values, n):
        return max(values)


def build(name, adder, pin, period, voter="majority", **parameters):
    system = tercet.System(name, libraries=[ROOT / "examples/xplus3/types"])
    system.add_block("clock", "E_CYCLE", DT=period)
    system.add_block("count", "E_CTU")
    system.add_block("add", adder, **parameters)
    system.add_block("show", "OUT_ANY_CONSOLE", QI=True, LABEL="'x + 3'")
    for pair in ("START.COLD clock.START", "clock.EO count.CU", "count.CUO add.REQ", "add.CNF show.REQ"):
        system.connect_event(*pair.split())
    system.connect_data("count.CV", f"add.{pin}")
    system.connect_data("add.OUT", "show.IN")
    system.add_group("input", blocks=["clock", "count"], on=["sensor"])
    system.add_group(
        "logic", blocks=["add"], on=["plc_a", "plc_b", "plc_c"], voter=voter, offset=timedelta(0)
    )
    system.add_group("output", blocks=["show"], on=["panel"])
    return system


def test_python_builds_the_same_system_as_the_file():
    built, loaded = build("xplus3", "XPLUS3", "X", "T#100ms"), tercet.load_system(ROOT / "examples/xplus3")
    assert deployment_of(built).fingerprint == deployment_of(loaded).fingerprint


def test_a_system_with_its_own_classes_runs_and_is_updated(tmp_path):
    def numbers():
        return [int(line.rpartition(" ")[2]) for line in (tmp_path / "out").read_text().split("\n")[:-1]]

    old, new = (build("scale", Scale, "IN", "T#10ms", Highest, BY=by) for by in (1, -1))
    with (tmp_path / "out").open("w") as output, tercet.start(old, output=output) as running:
        wait_until(numbers, "output")
        running.apply(new)
        wait_until(lambda: numbers()[-1] < 0, "output of the new version")
        pids = [device["pid"] for device in running.status()["devices"]]
    assert not any(map(is_alive, pids))
    assert [abs(number) for number in numbers()] == list(range(1, len(numbers()) + 1))


def counting(*on, **update):
    system = tercet.System("counting")
    system.add_block("count", "E_CTU")
    system.add_group("logic", blocks=["count"], on=on, voter="one_of_n")
    system.configure("update", **update)
    return system


def test_a_device_is_added_again_just_after_it_was_given_up_or_while_it_is_down():
    def pids():
        return {device["name"]: device["pid"] for device in running.status()["devices"]}

    with tercet.start(counting("a"), restart=False) as running:
        with pytest.raises(tercet.ModelError, match="time limit"):
            running.apply(counting("a", "b", guards=("count.Q",), time_limit=timedelta(milliseconds=1)))
        running.apply(counting("a", "b"))
        os.kill(pids()["b"], signal.SIGKILL)
        wait_until(lambda: pids()["b"] is None, "the device to be down")
        running.apply(counting("a"))
        running.apply(counting("a", "b"))
        assert is_alive(pids()["b"])


def test_the_system_that_was_started_can_be_changed_and_applied():
    system = counting("a")
    with tercet.start(system) as running:
        system.connect_event("START.COLD", "count.R")
        running.apply(system)
        assert running.status()["version"] == deployment_of(system).fingerprint.hex()


def test_output_to_what_is_no_file_is_refused():
    with pytest.raises(ValueError, match="`output` must be an open file"):
        tercet.start(counting("a"), output=io.StringIO())


def test_a_class_that_no_other_process_can_load_is_refused_with_the_remedy(capfd):
    class Hidden(Scale):
        pass

    system = tercet.System("hidden")
    system.add_block("hidden", Hidden)
    with pytest.raises(tercet.ModelError, match="could not start"):
        tercet.start(system)
    assert "top level of its file" in capfd.readouterr().err


def test_a_script_that_starts_its_system_on_import_is_told_so(tmp_path):
    lines = ["import tercet", "class Idle(tercet.Block): pass", "system = tercet.System('script')"]
    (tmp_path / "script.py").write_text(
        "\n".join([*lines, "system.add_block('idle', Idle)", "tercet.start(system)"])
    )
    result = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=100
    )
    assert result.returncode == 1
    assert 'if __name__ == "__main__"' in result.stderr


SCRIPT_WITH_A_NEIGHBOUR = """
import os, signal
import tercet
import factors

class Scale(tercet.Block):
    FACTOR = factors.FACTOR

class First(tercet.Voter):
    def choose(self, values, n):
        return values[0]

if __name__ == "__main__":
    system = tercet.System("script")
    system.add_block("scale", Scale)
    system.add_group("logic", blocks=["scale"], on=["a", "b"], voter=First)
    with tercet.start(system) as running:
        os.remove(factors.__file__)
        os.kill(pid := running.status()["devices"][0]["pid"], signal.SIGKILL)
        while (device := running.status()["devices"][0])["pid"] == pid or not device["answers"]:
            running.wait("50ms")
        print("restarted")
"""


def test_a_script_whose_classes_need_a_neighbour_runs_and_restarts_without_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT_WITH_A_NEIGHBOUR)
    (tmp_path / "factors.py").write_text("FACTOR = 2")
    result = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=100
    )
    assert result.stdout == "restarted\n", result.stderr


def test_the_public_names_are_these():
    assert all(getattr(tercet, name) is not None for name in tercet.__all__)
    assert sorted(tercet.__all__) == [
        *("Block", "BlockError", "InOut", "Input", "Layer", "MISSING", "ModbusVoter", "ModelError"),
        *("Output", "OutputEvent", "RunningSystem", "ServiceBlock", "System", "Var", "Verdict", "Voter"),
        *("VoterBlock", "input_event", "load_system", "start"),
    ]
