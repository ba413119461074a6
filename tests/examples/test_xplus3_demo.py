import os
import pty
import re
import runpy
import signal
import subprocess
import sys

import pytest

from tercet.runs import list_runs
from tests.support.processes import ROOT, is_alive

DEMO = ROOT / "examples/xplus3/demo.py"


def test_replicas_are_killed_and_rejoin_and_no_result_is_lost():
    result = subprocess.run([sys.executable, DEMO], capture_output=True, text=True, timeout=150)
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    values = [int(value) for value in re.findall(r"x \+ 3 = (\d+)", result.stdout)]
    assert len(values) >= 90
    assert values == list(range(4, 4 + len(values)))
    story = re.findall(r"killed plc_.|plc_. rejoined", result.stdout)
    assert story == ["killed plc_b", "plc_b rejoined", "killed plc_a", "plc_a rejoined"]
    assert re.search(r"0 lost, 0 repeated; longest gap \d+ ms, at a period of 100 ms\n$", result.stdout)
    assert "\x1b" not in result.stdout


def test_ctrl_c_in_a_terminal_leaves_nothing_behind():
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "PYTHONUTF8": "1", "COLUMNS": "80"}
    with subprocess.Popen([sys.executable, DEMO], stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        try:
            while not re.search(rb"[1-9]\d* results", shown):
                shown += os.read(ours, 65536)
            (run,) = [run for run in list_runs() if run.pid == process.pid]
        finally:
            process.send_signal(signal.SIGINT)
        with pytest.raises(OSError):  # That is how a terminal ends.
            while more := os.read(ours, 65536):
                shown += more
    os.close(ours)
    assert process.returncode == 0, shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l"), "the cursor is left hidden"
    assert not any(is_alive(device.pid) for device in run.devices.values())
    assert not os.path.exists(run.folder)


@pytest.mark.parametrize(
    ("arrivals", "status", "words"),
    [
        ({0.0: 4, 0.1: 5, 0.21: 6}, 0, "never paused: 3 results, 0 lost, 0 repeated; longest gap 110 ms"),
        ({0.0: 4, 0.5: 5}, 0, "a result came late"),
        ({0.0: 4, 0.1: 7}, 1, "2 lost"),
        ({0.0: 5}, 1, "1 lost"),
        ({0.0: 4, 0.1: 4, 0.2: 5}, 1, "0 lost, 1 repeated"),
        ({}, 0, "before the first result"),
    ],
)
def test_the_verdict_follows_from_what_arrived(arrivals, status, words):
    demo = runpy.run_path(str(DEMO))
    results = demo["Results"]()
    for time_s, value in arrivals.items():
        results.add(value, time_s)
    line, given = demo["verdict"](results, "")
    assert given == status
    assert words in line.plain
