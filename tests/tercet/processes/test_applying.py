import os
import shutil
import signal
import subprocess
from itertools import pairwise

import pytest

from tests.support.processes import ROOT, TERCET, Run, free_ports, is_alive, tercet, wait_until
from tests.support.systems import PYTHON_COUNTER, assert_unbroken, write_counter

BY_TWO = PYTHON_COUNTER.replace("self.CV += 1", "self.CV += 2")


def write_versions(folder, update="", **changes):
    old = write_counter(folder / "old", type="Counter")
    new = write_counter(folder / "new", type="Counter", more=update, **changes)
    (new / "counter.py").write_text(BY_TWO)
    return old, new


def assert_switched_once(numbers):
    steps = [after - before for before, after in pairwise([0, *numbers])]
    assert steps == sorted(steps)
    assert set(steps) == {1, 2}


def test_a_new_block_version_takes_over_the_state_and_survives_a_restart(tmp_path):
    old, new = write_versions(tmp_path)
    with Run(old, tmp_path) as run:
        run.wait_until_active()
        run.wait_for_more(10)
        result = tercet("apply", old, new)
        assert result.returncode == 0, result.stderr
        assert tercet("status", new).returncode == 0
        # The launcher has not heard of this file, as when a command dies just after the switch.
        again = tercet("apply", old, copy := shutil.copytree(new, tmp_path / "copy"))
        assert (again.returncode, "OLD is not what is running" in again.stderr) == (1, True)
        assert tercet("status", copy).returncode == 0
        shutil.rmtree(new)
        run.kill("plc_a")
        run.wait_until_active()
        run.kill("plc_b")
        run.wait_for_more(50)
    assert_switched_once(run.numbers())


def test_a_group_gains_loses_and_changes_devices(tmp_path):
    shapes = [["plc_a", "plc_b"], ["plc_a", "plc_b", "plc_c"], ["plc_d"]]
    versions = [write_counter(tmp_path / str(len(on)), on=on) for on in shapes]
    with Run(versions[0], tmp_path) as run:
        run.wait_until_active()
        first = run.pids()["plc_a"]
        for (old, new), on in zip(pairwise(versions), shapes[1:], strict=True):
            result = tercet("apply", old, new)
            assert result.returncode == 0, result.stderr
            wait_until(lambda on=on: run.states() == dict.fromkeys(on, "active"), "the new replicas")
            run.wait_for_more(20)
        wait_until(lambda: not is_alive(first), "the retired device to end")
    assert_unbroken(run.numbers())


def test_an_update_goes_ahead_without_a_replica_that_is_down(tmp_path):
    old, new = write_versions(tmp_path)
    with Run(old, tmp_path, "--no-restart") as run:
        run.wait_until_active()
        run.wait_for_more(10)
        run.kill("plc_b")
        assert tercet("apply", old, new).returncode == 0
        run.wait_for_more(20)
    assert_switched_once(run.numbers())


def test_a_device_that_was_frozen_during_an_update_takes_it_from_its_host(tmp_path):
    old, new = write_versions(tmp_path)
    with Run(old, tmp_path) as run:
        run.wait_until_active()
        run.wait_for_more(10)
        os.kill(pid := run.pids()["plc_b"], signal.SIGSTOP)
        result = tercet("apply", old, new)
        os.kill(pid, signal.SIGCONT)
        assert (result.returncode, "plc_b is down" in result.stderr) == (0, True)
        run.wait_until_active()
        run.wait_for_more(20)
    assert "plc_b: restarts with version" in run.log
    assert_switched_once(run.numbers())


def test_updates_that_fail_leave_the_old_version_running_with_nothing_lost(tmp_path):
    old, new = write_versions(tmp_path)
    text = (new / "system.toml").read_text()
    (new / "carry.py").write_text("def carry(*states):\n    raise ValueError('no way')\n")
    raising = '[[update.transfer]]\nfrom = "count"\nto = "count"\nfunction = "carry.py:carry"'
    waiting = '[update]\nguards = ["count.CV < 0"]\ntime_limit = "{}"'
    with Run(old, tmp_path) as run:
        run.wait_until_active()
        for broken, cause in [
            (text.replace("count.CUO", "count.CUOO"), "CUOO"),
            (text + raising, "no way"),
            (text + waiting.format("500ms"), "count.CV < 0"),
        ]:
            (new / "system.toml").write_text(broken)
            result = tercet("apply", old, new)
            assert result.returncode == 1
            assert cause in result.stderr

        (new / "system.toml").write_text(text + waiting.format("1h"))
        with subprocess.Popen([*TERCET, "apply", old, new], stderr=subprocess.PIPE, text=True) as first:
            try:
                assert any("waiting" in line for line in first.stderr)
                second = tercet("apply", old, new)
                assert (second.returncode, "another update is under way" in second.stderr) == (1, True)
            finally:
                first.kill()
        run.wait_for_more(20)
        assert_unbroken(run.numbers())

        (new / "system.toml").write_text(text)
        wait_until(lambda: tercet("apply", old, new).returncode == 0, "the dead command's hold to lapse")
        run.wait_for_more(20)
    assert_switched_once(run.numbers())


def test_a_device_that_dies_during_an_update_leaves_one_version(tmp_path):
    old, new = write_versions(tmp_path, '[update]\nguards = ["count.CV < 0"]\ntime_limit = "1h"')
    with Run(old, tmp_path) as run:
        run.wait_until_active()
        with subprocess.Popen([*TERCET, "apply", old, new], stderr=subprocess.PIPE, text=True) as command:
            try:
                assert any("waiting" in line for line in command.stderr)
                run.kill("plc_c")
                assert command.wait(60) == 1
                assert "plc_c" in command.stderr.read()
            finally:
                command.kill()
        run.wait_until_active()
        run.wait_for_more(20)
        assert len({device["version"] for device in run.status()["devices"]}) == 1
    assert_unbroken(run.numbers())


@pytest.mark.parametrize("scenario", ["stateless", "move", "one-to-one", "many-to-many"])
def test_each_example_update_applies_to_real_processes(tmp_path, scenario):
    old, new = (ROOT / "examples/updates" / scenario / version for version in ("old", "new"))
    with Run(old, tmp_path) as run:
        wait_until(lambda: run.lines, "the first output")
        before = {device["version"] for device in run.status()["devices"]}
        result = tercet("apply", old, new)
        assert result.returncode == 0, result.stderr
        printed = len(run.lines)
        wait_until(lambda: len(run.lines) > printed + 2, "output of the new version")
        report = run.status()
    (version,) = {device["version"] for device in report["devices"]}
    assert version not in before
    assert not {incident["kind"] for incident in report["incidents"]} & {"lost", "silenced", "cold_start"}


def test_a_channel_that_is_never_at_rest_is_named_by_plan_and_apply_with_the_remedy(tmp_path):
    old, new = (
        write_counter(
            tmp_path / name,
            blocks='seen = { type = "E_CTU" }',
            events='"clock.EO -> seen.CU"',
            settings='offset = "50ms"',
            more='[update]\ntime_limit = "1s"',
            period=period,
        )
        for name, period in (("old", "5ms"), ("new", "6ms"))
    )
    assert "group logic to output: over 50ms" in tercet("plan", old, new).stdout
    with Run(old, tmp_path) as run:
        run.wait_until_active()
        result = tercet("apply", old, new)
    assert result.returncode == 1
    assert "in flight for 50 ms" in result.stderr and "pause their source" in result.stderr
    assert_unbroken(run.numbers())


def test_a_change_to_the_timing_table_alone_is_applied_and_survives_a_restart(tmp_path):
    old, new = (
        write_counter(tmp_path / deadline, more=f'[timing.tasks]\nclock.deadline = "{deadline}"')
        for deadline in ("1h", "2h")
    )
    assert "Only [timing] differs" in tercet("plan", old, new).stdout
    with Run(old, tmp_path) as run:
        run.wait_until_active()
        assert tercet("apply", old, new).returncode == 0
        assert "nothing to do" in tercet("apply", new, new).stdout
        run.kill("plc_a")
        run.wait_until_active()
        replicas = [replica for group in run.status()["groups"] for replica in group["replicas"]]
    assert {replica["tasks"]["clock"]["deadline_ns"] for replica in replicas} == {7200 * 10**9}
    assert_unbroken(run.numbers())


def test_a_change_of_address_alone_is_refused_and_not_taken_for_no_change(tmp_path):
    (port,) = free_ports(1)
    old = write_counter(tmp_path / "old", on=["plc"])
    new = write_counter(tmp_path / "new", on=["plc"], more=f'[devices.plc]\naddress = "127.0.0.1:{port}"')
    with Run(old, tmp_path):
        result = tercet("apply", old, new)
    assert (result.returncode, "device plc cannot move" in result.stderr) == (1, True)
