"""No service manager runs here, so these tests verify the unit and start its command as systemd would."""

import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from configparser import ConfigParser
from pathlib import Path

import pytest

from tests.support.namespaces import Network, program
from tests.support.processes import LIMIT_S, ROOT, TERCET, is_alive, tercet, wait_until

UNIT, REALTIME = ROOT / "deploy/systemd/tercet@.service", ROOT / "deploy/systemd/realtime.conf"
COMMAND = "/opt/tercet/bin/tercet"
NOBODY = 65534


def service(*paths):
    parser = ConfigParser(interpolation=None)
    parser.read(paths)
    return parser["Service"]


@pytest.mark.parametrize("drop_ins", [[], [REALTIME]])
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path, drop_ins):
    (tmp_path / UNIT.name).write_text(UNIT.read_text().replace(COMMAND, sys.executable))
    (tmp_path / f"{UNIT.name}.d").mkdir()
    for path in drop_ins:
        shutil.copy(path, tmp_path / f"{UNIT.name}.d")
    command = [program("systemd-analyze", "systemd"), "verify", tmp_path / "tercet@plc_a.service"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_the_units_command_runs_unprivileged_pinned_in_real_time_and_keeps_the_watchdog():
    unit, core = service(UNIT, REALTIME), max(os.sched_getaffinity(0))
    assert (unit["Type"], unit["User"]) == ("notify", "tercet")
    with (
        Network() as network,
        tempfile.TemporaryDirectory() as name,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        folder = Path(name)
        shutil.copy(ROOT / "deploy/system.toml", folder)
        assert tercet("keys", folder).returncode == 0
        manager.bind(f"{folder}/notify")
        manager.settimeout(LIMIT_S)
        for path in (folder, *folder.rglob("*")):
            os.chown(path, NOBODY, NOBODY)

        def expand(text):
            places = {"%i": "plc_a", "%S": f"{folder}/lib", "%t": f"{folder}/run", "/etc/tercet": name}
            for mark, value in places.items():
                text = text.replace(mark, value)
            return shlex.split(text)

        # The right to read stands in for an installation that every user may read.
        user = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "--no-new-privs"]
        user += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        command = [
            *network.switch.prefix,
            *("chrt", f"--{unit['CPUSchedulingPolicy']}", unit["CPUSchedulingPriority"]),
            "taskset",
            "-c",
            str(core),
            *user,
            *TERCET,
            *expand(unit["ExecStart"])[1:],
        ]
        environment = dict(each.split("=") for each in expand(unit["Environment"]))
        environment |= {
            "NOTIFY_SOCKET": f"{folder}/notify",
            "WATCHDOG_USEC": "2000000",
            "HOME": "/nonexistent",
        }
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen(command, env=os.environ | environment, stderr=log) as launcher,
        ):

            def told(word):
                while word not in (said := manager.recv(4096).decode()):
                    assert launcher.poll() is None
                return said

            try:
                pid = int(told("READY=1").partition("(pid ")[2].rstrip(")"))
                assert (Path(f"/proc/{pid}").stat().st_uid, os.sched_getaffinity(pid)) == (NOBODY, {core})
                assert (os.sched_getscheduler(pid), os.sched_getparam(pid).sched_priority) == (
                    os.SCHED_FIFO,
                    40,
                )
                os.kill(pid, signal.SIGSTOP)
                wait_until(lambda: told("WATCHDOG=1") and not is_alive(pid), "the hung device to be ended")
                launcher.terminate()
                while manager.recv(4096) != b"STOPPING=1":
                    pass
                assert launcher.wait(LIMIT_S) == 0
            finally:
                launcher.kill()
        messages = [json.loads(line)["message"] for line in (folder / "log").read_text().splitlines()]
        assert "device plc_a has hung for 2 s; ending it" in messages
        assert (folder / "lib/tercet/plc_a/state.json").exists()
