import json
import os
import signal
import socket
import subprocess

import zmq

from replication import wire
from tests.support.processes import ROOT, TERCET, Run, free_ports, is_alive, tercet, wait_until
from tests.support.systems import assert_unbroken, write_counter


def addresses(devices, ports):
    return "\n".join(f'[devices.{d}]\naddress = "127.0.0.1:{p}"' for d, p in zip(devices, ports, strict=True))


def test_the_example_runs_for_the_time_given():
    result = tercet("run", ROOT / "examples/xplus3", "--for", "2s")
    assert result.returncode == 0
    lines = result.stdout.splitlines()
    assert lines
    assert lines == [f"x + 3 = {x + 3}" for x in range(1, len(lines) + 1)]


def test_status_has_the_documented_shape_and_fails_once_the_system_has_ended(tmp_path):
    with Run(write_counter(tmp_path, on=["plc_a", "panel"]), tmp_path) as run:
        run.wait_until_active()
        report = json.loads(tercet("status", tmp_path / "system.toml", "--json").stdout)
        assert [device["name"] for device in report["devices"]] == ["sensor", "plc_a", "panel"]
        assert all(is_alive(device["pid"]) for device in report["devices"])
        replicas = [(each["device"], each["state"]) for each in report["groups"][1]["replicas"]]
        assert replicas == [("plc_a", "active"), ("panel", "active")]
        assert "can lose 0 more of its 2 replicas" in tercet("status", tmp_path).stdout
        again = tercet("run", tmp_path)
        assert (again.returncode, "running already" in again.stderr) == (1, True)
    assert run.process.returncode == 0
    assert not any(is_alive(device["pid"]) for device in report["devices"])
    after = tercet("status", tmp_path)
    assert (after.returncode, "not running" in after.stderr) == (1, True)


def test_killing_the_launcher_leaves_no_device_behind_not_even_a_frozen_one(tmp_path):
    with Run(write_counter(tmp_path, on=["plc_a"]), tmp_path) as run:
        pids = list(run.pids().values())
        os.kill(pids[0], signal.SIGSTOP)
        run.process.kill()
        wait_until(lambda: not any(map(is_alive, pids)), "the devices to end")
    assert "not running" in tercet("status", tmp_path).stderr


def test_two_systems_run_side_by_side(tmp_path):
    folders = [write_counter(tmp_path / name, on=["sensor", "panel"]) for name in "ab"]
    with Run(folders[0], folders[0]) as first, Run(folders[1], folders[1]) as second:
        first.wait_for_more(30)
        second.wait_for_more(30)
        assert not set(first.pids().values()) & set(second.pids().values())
    assert_unbroken(first.numbers())
    assert_unbroken(second.numbers())


def test_a_port_in_use_is_reported_before_anything_runs(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        system = write_counter(tmp_path, more=addresses(["plc_b"], [taken.getsockname()[1]]))
        result = tercet("run", system)
    line = len((system / "system.toml").read_text().splitlines())
    assert (result.returncode, result.stdout) == (1, "")
    assert f"system.toml:{line}: device plc_b cannot listen" in result.stderr
    assert "the port is in use" in result.stderr


def test_devices_started_apart_form_one_system_and_lose_nothing(tmp_path):
    devices = ["sensor", "plc_a", "plc_b", "panel"]
    system = write_counter(tmp_path, on=devices[1:3], more=addresses(devices, free_ports(4)))
    with (
        Run(system, tmp_path / "first", "--only", "sensor", "--only", "plc_a"),
        Run(system, tmp_path / "second", "--only", "plc_b", "--only", "panel") as run,
    ):
        run.wait_for_more(100)
        assert all(run.pids().values())
    assert_unbroken(run.numbers())


def test_wrong_choices_of_devices_and_durations_are_refused(tmp_path):
    system = write_counter(tmp_path)
    result = tercet("run", system, "--only", "plc_aa")
    assert result.returncode == 1
    assert "unknown device plc_aa; did you mean plc_a?" in result.stderr
    assert "need fixed addresses" in result.stderr
    assert tercet("run", system, "--for", "soon").returncode == 2


def test_bad_frames_are_counted_and_the_device_goes_on(tmp_path):
    with Run(write_counter(tmp_path, on=["panel"]), tmp_path) as run, zmq.Context() as context:
        address = run.status()["devices"][1]["address"]
        with socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2]))) as stranger:
            stranger.sendall(b"GET / HTTP/1.0\r\n\r\n")
        with context.socket(zmq.DEALER) as sender:
            sender.connect(f"tcp://{address}")
            foreign = wire.encode(bytes(16), "sensor", ())
            for frame in (
                b"",
                b"noise",
                foreign[:-1] + b"?",
                b"TQ\x01\xc1",
                foreign,
                bytes(wire.FRAME_SIZE_MAX + 1),
            ):
                sender.send(frame)
            sender.send_multipart([b"two", b"parts"])
            expected = {"malformed": 5, "oversized": 1, "foreign": 1}
            wait_until(lambda: run.status()["devices"][1].get("dropped_frames") == expected, "the counts")
        run.wait_for_more(20)
    assert_unbroken(run.numbers())


def test_the_system_ends_when_nobody_reads_its_output(tmp_path):
    command = [*TERCET, "run", str(write_counter(tmp_path, on=["panel"]))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "n = 1\n"
            process.stdout.close()
            assert process.wait(60) == 0
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()
