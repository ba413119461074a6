import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from tercet import runs
from tests.support.processes import LIMIT_S, TERCET, is_alive, tercet, wait_until
from tests.support.systems import PYTHON_COUNTER, write_counter

SCRIPT = """faults = [
  { kind = "loss", at = "0s", lasting = "400ms", rate = 0.2 },
  { kind = "delay", at = "0s", lasting = "400ms", on = "panel", by = "150ms" },
  { kind = "crash", at = "200ms", lasting = "200ms", on = "plc_a" },
]"""


@pytest.fixture(autouse=True)
def runtime_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TERCET_RUNTIME_DIR", str(tmp_path / "runs"))
    return tmp_path / "runs"


def test_scripted_faults_are_reported_as_json_while_the_files_own_port_is_in_use(tmp_path, runtime_folder):
    (tmp_path / "faults.toml").write_text(SCRIPT)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        system = write_counter(
            tmp_path, more=f'[devices.plc_a]\naddress = "127.0.0.1:{taken.getsockname()[1]}"'
        )
        result = tercet("chaos", system, "--faults", tmp_path / "faults.toml", "--json")
        taken.setblocking(False)
        with pytest.raises(BlockingIOError):
            taken.accept()
    assert result.returncode == 0, result.stdout
    report = json.loads(result.stdout)
    assert report["ok"]
    assert report["injected"] == {"loss": 1, "delay": 1, "crash": 1}
    assert report["outputs"].pop("checked") > 0
    assert report["outputs"] == {"lost": 0, "wrong": 0, "repeated": 0}
    assert report["reports"]["rejoined"] >= 1
    assert report["faults"][1]["latency_ns"] >= 150_000_000
    assert all(fault["recovery_ns"] > 0 for fault in report["faults"])
    assert "0 faults" in result.stderr
    assert not list(runtime_folder.iterdir())


def test_a_broken_invariant_is_explained_and_gives_status_1(tmp_path):
    system = write_counter(tmp_path, type="Counter", on=["plc_a", "plc_b"], settings='voter = "one_of_n"')
    (system / "counter.py").write_text(PYTHON_COUNTER.replace("+= 1", "= os.getpid()"))
    result = tercet("chaos", system, "--for", "1ms", "--seed", "3")
    assert result.returncode == 1
    assert "seed 3 breaks Agreement" in result.stdout
    assert "are its blocks deterministic?" in result.stdout
    assert " 0 wrong" not in result.stdout


def test_an_interrupt_ends_frozen_devices_too_and_reports_what_was_seen(tmp_path, runtime_folder):
    (tmp_path / "faults.toml").write_text('faults = [{ kind = "pause", lasting = "1000s" }]')
    command = [*TERCET, "chaos", write_counter(tmp_path, on=["plc_a"]), "--faults", tmp_path / "faults.toml"]

    def frozen():
        pids = [device.pid for run in runs.list_runs() for device in run.devices.values()]
        return all(pid and ") T " in Path(f"/proc/{pid}/stat").read_text() for pid in pids) and pids

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            pids = wait_until(frozen, "every device to be frozen")
        finally:
            os.kill(process.pid, signal.SIGINT)
        output = process.communicate(timeout=LIMIT_S)[0]
    assert process.returncode == 130
    assert "pause on all for 1000s" in output
    assert "cut short: it was interrupted" in output
    assert not any(map(is_alive, pids))
    assert not list(runtime_folder.iterdir())


def test_the_help_warns_of_real_outputs():
    assert "REAL outputs" in tercet("chaos", "--help").stdout
