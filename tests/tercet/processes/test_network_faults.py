"""Hosts in network namespaces."""

from contextlib import ExitStack

import pytest

from iec61499.errors import ModelError
from tercet.keys import Role, add_keys
from tercet.running import start
from tercet.system import load_system
from tests.support.hosts import WITH_KEYS, devices_of, on_host, placed, states_of
from tests.support.namespaces import Network, chronyd
from tests.support.processes import ROOT, wait_until
from tests.support.systems import assert_unbroken, write_counter

DEVICES = ("sensor", "plc_a", "plc_b", "plc_c", "panel")
PORT = 61600
# TCP waits 0.2 s, then 0.4 s and so on before it sends a lost segment again, so loss needs patience.
PATIENCE = 'patience = "2s"'
SERVER = (ROOT / "deploy/chrony/server.conf").read_text()
CLIENT = (ROOT / "deploy/chrony/client.conf").read_text() + "allow 127.0.0.1\n"
SKEWED = CLIENT.replace(" xleave", " xleave offset 0.1")


def test_listening_beyond_loopback_needs_keys_or_an_opt_out(tmp_path):
    def run(more):
        addresses = placed({device: f"192.0.2.1:{PORT + k}" for k, device in enumerate(DEVICES)})
        with start(load_system(write_counter(tmp_path, more=addresses + more)), only=["panel"]) as running:
            return wait_until(lambda: devices_of(running.status())["panel"].get("version"))

    with Network() as network:
        with pytest.raises(ModelError, match=r"system.toml:\d+: device panel needs keys .* insecure = true"):
            network.switch.call(lambda: run(""))
        assert network.switch.call(lambda: run("[security]\ninsecure = true"))


def test_nothing_is_lost_through_a_pulled_link_a_one_way_partition_loss_and_a_skewed_clock(tmp_path):
    with Network() as network, ExitStack() as skew, ExitStack() as stack:
        stack.enter_context(chronyd(network.switch, SERVER, tmp_path / "server"))
        hosts = {device: network.add_host() for device in DEVICES}
        skew.enter_context(chronyd(hosts["plc_c"], SKEWED, tmp_path / "skewed"))
        add_keys(tmp_path / "keys", dict.fromkeys(DEVICES, Role.DEVICE) | {"viewer": Role.VIEWER})
        tables = WITH_KEYS + placed({device: f"{host.address}:{PORT}" for device, host in hosts.items()})

        runs = {}
        for device, host in hosts.items():
            server = "127.0.0.1" if device == "plc_c" else network.switch.address
            clock = f'[clock]\nservers = ["{server}"]\npoll = "250ms"\nslew_ppm = 100000'
            more = f"{PATIENCE}\n{tables}{clock}"
            system = write_counter(tmp_path / device, period="20ms", settings=PATIENCE, more=more)
            runs[device] = on_host(system, system, "--only", device, secrets=[device], prefix=host.prefix)
            stack.callback(runs[device].stop)
        for run in runs.values():
            stack.enter_context(run)
        panel = runs["panel"]

        def status():
            return network.switch.call(panel.status)

        def missing(report):
            return [each["missing"] for each in report["groups"][2]["replicas"][0].get("inputs", ())]

        def all_vote(report):
            return set(states_of(report).values()) == {"active"} and missing(report) == [[]]

        def wait_until_all_vote():
            wait_until(lambda: all_vote(status()), "every replica to vote")

        def clocks_out_of_bounds():
            clocks = {name: device.get("clock") for name, device in devices_of(status()).items()}
            if all(clock and clock["synchronised"] and len(clock["peers"]) == 4 for clock in clocks.values()):
                return [name for name, clock in clocks.items() if clock["out_of_bounds"]]
            return None

        def skew_of_plc_c_ns():
            return (
                devices_of(status())["plc_a"]
                .get("clock", {"peers": {}})["peers"]
                .get("plc_c", {})
                .get("skew_ns", 0)
            )

        wait_until_all_vote()
        wait_until(lambda: clocks_out_of_bounds() == ["plc_c"], "the skew to be seen")
        wait_until(lambda: 90e6 < skew_of_plc_c_ns() < 110e6, "plc_c to follow its skewed server")

        with network.unplugged(hosts["plc_a"]):
            wait_until(lambda: missing(status()) == [["plc_a"]], "plc_a to be missed")
            panel.wait_for_more(10)
        wait_until_all_vote()

        # plc_b hears nobody, while its own connections still reach the others.
        with hosts["plc_b"].dropping(f"tcp dport {PORT}"):
            skew.close()
            stack.enter_context(chronyd(hosts["plc_c"], CLIENT, tmp_path / "client"))
            wait_until(lambda: missing(status()) == [["plc_b"]], "plc_b to be missed")
            panel.wait_for_more(10)
        wait_until_all_vote()

        # Without plc_a there is output only if plc_b has really caught up.
        with network.unplugged(hosts["plc_a"]):
            panel.wait_for_more(25)
        wait_until_all_vote()

        with ExitStack() as loss:
            for host in hosts.values():
                loss.enter_context(host.dropping("numgen random mod 100 < 5"))
            panel.wait_for_more(150)
        wait_until(lambda: clocks_out_of_bounds() == [], "the skew to be slewed away")
        wait_until_all_vote()
        panel.wait_for_more(10)
        report = status()

    assert_unbroken(panel.numbers())
    inputs = [
        each for group in report["groups"] for replica in group["replicas"] for each in replica["inputs"]
    ]
    assert [each["lost"] for each in inputs] == [0] * 4
    assert not any(each["disagreements"] for each in report["groups"][1]["replicas"])
    assert not any(device["restarts"] for device in report["devices"])
    assert "plc_c: its clock is out of bounds" in runs["plc_c"].log
