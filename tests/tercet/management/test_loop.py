import re
import socket

import pytest

from tests.support.management import Process, request, running_device, write_boot_file
from tests.support.processes import free_ports, wait_until


def saying(path, text):
    blocks = {"say": ("OUT_ANY_CONSOLE", {"QI": 1, "LABEL": text, "IN": "INT#1"}), "end": "STEST_END"}
    return write_boot_file(path, blocks, ["START.COLD -> say.REQ", "say.CNF -> end.REQ"])


def verdicts(process):
    return re.findall(r"\[TEST_CONDITION_(\w+)\]", process.output)


@pytest.mark.parametrize(
    ("name", "status", "expected"),
    [
        ("hard_pass_example", 0, ["PASSED"]),
        ("soft_pass_example", 0, ["PASSED"]),
        ("fail_example", 0, ["FAILED", "PASSED", "FAILED"]),
        ("missing_semicolon", 1, []),
        ("unknown_FB", 1, []),
    ],
)
def test_fortes_boot_files_pass_or_fail_as_their_names_say(shared, tmp_path, name, status, expected):
    with Process(tmp_path, "-f", shared / f"4diac/boot-files/{name}.fboot") as process:
        assert (process.wait(), verdicts(process)) == (status, expected)
        assert (f"{name}.fboot:12: " in process.output) == bool(status)


def test_fortes_client_and_server_find_each_other(shared, own_network, tmp_path):
    folder = shared / "4diac/boot-files"
    with Process(tmp_path, "-f", folder / "simple_server.fboot") as server:
        wait_until(lambda: "listening" in server.output)
        with Process(tmp_path, "-f", folder / "simple_client.fboot") as client:
            assert [(each.wait(), verdicts(each)) for each in (server, client)] == [(0, ["PASSED"])] * 2


@pytest.mark.parametrize("expected", ["option", "variable", "default"])
def test_the_boot_file_is_the_options_then_the_variables_then_the_default(tmp_path, expected):
    default = saying(tmp_path / "forte.fboot", "default")
    as_windows_saves_it = default.read_text().replace("\n", "\r\n\r\n").encode("utf-8-sig")
    default.write_bytes(as_windows_saves_it)
    flags = ["-f", saying(tmp_path / "a.fboot", "option")] * (expected == "option")
    variables = {"FORTE_BOOT_FILE": saying(tmp_path / "b.fboot", "variable")} if expected != "default" else {}
    with Process(tmp_path, *flags, environment=variables) as process:
        assert (process.wait(), f"{expected} = 1" in process.output) == (0, True)


def test_a_missing_boot_file_is_an_error_only_on_request(tmp_path):
    with Process(tmp_path, "-f", "none", environment={"FORTE_BOOT_FILE_FAIL_MISSING": "1"}) as process:
        assert (process.wait(), process.output) == (1, "none: there is no such boot file\n")
    with running_device(tmp_path, "-f", "none") as ide:
        assert ide.send("", request("KILL")) == ""
        assert (ide.process.wait(), "starts empty" in ide.process.output) == (0, True)


def test_a_deployment_takes_over_the_sockets_of_the_boot_file(tmp_path):
    blocks = {"server": ("SERVER_0", {"QI": 1, "ID": f"127.0.0.1:{free_ports(1)[0]}"})}
    write_boot_file(tmp_path / "forte.fboot", blocks, ["START.COLD -> server.INIT"])
    with running_device(tmp_path) as ide:
        assert ide.read("server.QO") == "TRUE"
        ide.remove()
        ide.deploy(blocks, ["START.COLD -> server.INIT"])
        assert ide.read("server.QO") == "TRUE"


def test_a_port_in_use_is_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with Process(tmp_path, "-c", address) as process:
            assert process.wait() == 1
            assert f"cannot listen on {address}: Address already in use" in process.output


@pytest.mark.parametrize("flags", [(), ("--events-max", 2_000_000)])
def test_a_chain_longer_than_the_watchdog_allows_needs_a_higher_limit(tmp_path, flags):
    blocks = {f"c{n}": ("E_CTU", {"PV": 12_000}) for n in range(100)} | {
        "more": "E_SWITCH",
        "end": "STEST_END",
    }
    wires = [f"c{n}.CUO -> c{n + 1}.CU" for n in range(99)] + ["c99.CUO -> more.EI", "c99.Q -> more.G"]
    wires += ["START.COLD -> c0.CU", "more.EO0 -> c0.CU", "more.EO1 -> end.REQ"]
    write_boot_file(tmp_path / "forte.fboot", blocks, wires)
    with Process(tmp_path, *flags) as process:
        if flags:
            assert process.wait() == 0
        else:
            wait_until(lambda: "--events-max" in process.output)


def test_a_signal_ends_the_device_even_in_an_endless_chain(tmp_path):
    write_boot_file(tmp_path / "forte.fboot", {"a": "E_SPLIT"}, ["START.COLD -> a.EI", "a.EO1 -> a.EI"])
    with Process(tmp_path, "--events-max", 0) as process:
        wait_until(lambda: "listening" in process.output)
        process.process.terminate()
        assert process.wait() == 0
