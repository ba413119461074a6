from collections import deque

import pytest

from tercet import ModelError, RunningSystem, load_system
from tercet.injecting import Injector
from tercet.launcher import Launcher
from tercet.process.faults import flip
from tercet.process.latency import WINDOW_NS, Latency
from tests.support.processes import wait_until


def test_latency_is_summed_for_ever_and_its_worst_kept_for_a_second():
    latency = Latency()
    latency.collect(0, deque([10**9]), is_active=False)
    latency.collect(1, deque([10**9]), is_active=True)  # It may have replayed these in order to rejoin.
    latency.collect(2, deque([10, 50]), is_active=True)
    latency.collect(3, deque([30]), is_active=True)
    assert latency.status() == {"count": 3, "sum_ns": 90, "mean_ns": 30, "max_ns": 50}
    latency.collect(3 + WINDOW_NS, deque(), is_active=True)
    assert latency.status() == {"count": 3, "sum_ns": 90, "mean_ns": None, "max_ns": None}


def test_flipping_changes_every_number_and_keeps_its_type():
    assert repr(flip((True, 255, -128, (0.0, 2.5), "IDLE"))) == "(False, 254, -127, (1.0, -2.5), 'IDLE')"


def test_an_ordinary_device_reports_latency_and_cannot_be_corrupted(tmp_path):
    (tmp_path / "system.toml").write_text(
        '[blocks]\nclock = { type = "E_CYCLE", DT = "T#10ms" }\n'
        '[connections]\nevents = ["START.COLD -> clock.START"]\n'
        '[groups.all]\nblocks = ["clock"]\non = ["plc"]\n'
    )
    system = load_system(tmp_path)
    launcher = Launcher(system)
    with RunningSystem(system, launcher) as running:

        def measured():
            latency = running.status()["groups"][0]["replicas"][0].get("latency", {})
            return latency.get("max_ns") and latency

        latency = wait_until(measured)
        assert 0 <= latency["mean_ns"] <= latency["max_ns"] <= latency["sum_ns"]
        with pytest.raises(ModelError, match="cannot corrupt device plc"):
            Injector(launcher).corrupt("plc", "all")
        assert "injected" not in running.status()["devices"][0]["incident_counts"]
    with pytest.raises(ModelError, match="device plc is not running"):
        Injector(launcher).kill("plc")
