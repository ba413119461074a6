import re
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from tercet import ModbusVoter, ModelError
from tests.support.modbus import Master, Module
from tests.support.processes import LIMIT_S, TERCET, free_ports, tercet, wait_until


@contextmanager
def command(*options):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    arguments = [*TERCET, "modbus-voter", "--listen", address, "--replicas", "3", *options]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert f"listens on {address}" in process.stderr.readline()
            yield address
        finally:
            process.terminate()
        assert "Traceback" not in process.stderr.read() and process.wait(LIMIT_S) == 0


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs the Debian package mbpoll")
def test_mbpoll_writes_as_three_replicas_with_one_wrong_and_reads_the_right_vote():
    def mbpoll(unit, type, reference, *values, count=None):
        options = ["-1", "-o", "10", "-p", port, "-a", unit, "-t", type, "-r", reference]
        arguments = [*options, *(["-c", count] if count else []), "127.0.0.1", *values]
        done = subprocess.run(["mbpoll", *map(str, arguments)], capture_output=True, text=True)
        return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M) if not done.returncode else done.stderr

    with command() as address:
        port = address.rpartition(":")[2]
        for type, reference, right, wrong in (
            ("0", 1, ["1"], ["0"]),
            ("0", 2, ["1", "0"], ["0", "1"]),
            ("4", 1, ["1234"], ["666"]),
            ("4:float", 11, ["21.5"], ["99.25"]),
        ):
            for unit, values in ((1, wrong), (2, right), (3, right)):
                assert mbpoll(unit, type, reference, *values) == []
            assert mbpoll(100, type, reference, count=len(right)) == right
        assert "Illegal function" in mbpoll(100, "4", 1, "5")
        assert "Illegal data address" in mbpoll(1, "4", 60000, "5")


def test_the_command_forwards_the_vote_and_leaves_the_module_safe_when_it_ends():
    with Module() as module:
        options = ("--forward", module.address, "--forward-unit", "2", "--safe", "h1=-1", "--expiry", "1h")
        with command(*options) as address, Master(address) as master:
            for unit in (1, 2):
                master.write(unit, 0, 7, 8)
            wait_until(lambda: module.get("h0..1", unit=2) == [7, 8])
        assert module.get("h0..1", unit=2) == [0, 0xFFFF]


def test_wrong_usage_gives_status_2_and_a_port_in_use_status_1():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = ("modbus-voter", "--replicas", 3, "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
        wrong, busy = tercet(*arguments, "--safe", "c1=maybe"), tercet(*arguments)
    assert wrong.returncode == 2 and "safe.c1" in wrong.stderr
    assert busy.returncode == 1 and "already in use" in busy.stderr


def test_the_library_reports_health_and_goes_safe_by_itself():
    reports = []
    with Module() as module:
        options = {"safe": {"h0..1": 1.5}, "values": {"h0..1": "REAL"}, "forward": module.address}
        with (
            ModbusVoter(1, expiry="200ms", report=reports.append, **options) as voter,
            Master(voter.address) as master,
        ):
            master.write(1, 0, 1, 2)
            wait_until(lambda: ("h0..1", (1, 2)) in module.writes and module.get("h0..1") == [0x3FC0, 0])
            status = voter.status()
    assert (status["quorum"], status["forwarding"]) == ("lost", "ok") and "NO QUORUM" in reports[-1]
    assert status["replicas"] == [{"unit": 1, "state": "silent", "disagreements": 0}]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"replicas": 0}, "from 1 to 32"),
        ({"voter": "most"}, "use any, all, majority"),
        ({"expiry": "soon"}, "not a duration"),
        ({"expiry": "0"}, "at least 10ms"),
        ({"listen": "502"}, "HOST:PORT"),
        ({"coils": 70000}, "from 0 to 65536"),
        ({"safe": {"d0": 1}}, "coils or holding registers"),
        ({"safe": {"h0": 70000}}, "whole number"),
        ({"safe": {"c0..2": [1, 0]}}, "a list of 3"),
        ({"safe": {"c0..2": 1, "c1": 0}}, "same address"),
        ({"safe": {"h20000": 1}}, "no such address"),
        ({"safe": {"h1": 1}, "values": {"h0..1": "DINT"}}, "middle of the value"),
        ({"safe": {"h0..1": 1e39}, "values": {"h0..1": "REAL"}}, "fits a REAL"),
        ({"values": {"h0": "REAL"}}, 'write "h0..1"'),
        ({"values": {"h0": "TEXT"}}, "must name a type"),
        ({"tolerance": 0.5}, "only to the outputs"),
        ({"sources": {4: "127.0.0.1"}}, "unknown key"),
        ({"sources": {1: "plc:502"}}, "IP address"),
        ({"listen": "127.0.0.1:5020", "forward": "127.0.0.1:5020"}, "own address"),
        ({"listen": "127.0.0.1:5020", "forward": "localhost:5020"}, "own address"),
    ],
)
def test_a_bad_option_is_refused_with_its_remedy(options, cause):
    with pytest.raises(ModelError, match=cause):
        ModbusVoter(**{"replicas": 3, **options})
