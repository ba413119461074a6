"""Systems with keys, whose devices are started apart."""

import json
from contextlib import ExitStack
from itertools import pairwise

import zmq

from replication import wire
from sifbs.addresses import Address
from sifbs.curve import call_with_keys, new_key_pair
from sifbs.zeromq import new_dealer
from tercet import control
from tercet.applying import apply_update
from tercet.keys import Role, add_keys, find_secret, read_keyring
from tercet.links import measure_links
from tercet.reaching import find_target
from tercet.system import load_system
from tests.support.hosts import WITH_KEYS, devices_of, on_host, placed, states_of
from tests.support.processes import free_ports, tercet, wait_until
from tests.support.systems import PYTHON_COUNTER, assert_unbroken, write_counter


def write_version(folder, ports, on, step=1):
    addresses = {device: f"127.0.0.1:{ports[device]}" for device in ("sensor", "panel", *on)}
    system = write_counter(folder, on=on, period="20ms", type="Counter", more=WITH_KEYS + placed(addresses))
    (system / "counter.py").write_text(PYTHON_COUNTER.replace("CV += 1", f"CV += {step}"))
    return system


def make_site(folder, devices):
    add_keys(
        folder / "keys", dict.fromkeys(devices, Role.DEVICE) | {"ann": Role.OPERATOR, "vic": Role.VIEWER}
    )
    return dict(zip(devices, free_ports(len(devices)), strict=True))


def apply(old, new):
    return apply_update(find_target(old), load_system(old), load_system(new))


def wait_until_active(run):
    wait_until(lambda: set(states_of(run.status()).values()) == {"active"}, "every replica to be active")


def test_without_the_right_key_a_peer_can_neither_vote_nor_manage(tmp_path):
    ports, folder = make_site(tmp_path, ["sensor", "panel", "retired"]), tmp_path / "keys"
    system = write_version(tmp_path / "system", ports, ["sensor"])
    keyring, address = read_keyring(folder), Address("127.0.0.1", ports["panel"])
    own = {name: find_secret(keyring, [name], [folder], "") for name in keyring}
    with on_host(system, tmp_path / "host", secrets=ports) as run, ExitStack() as stack:
        context = stack.enter_context(zmq.Context())

        def panel():
            return devices_of(run.status())["panel"]

        def client(pair):
            return stack.enter_context(
                control.Client({"panel": address}, {}, pair, {"panel": own["panel"].public})
            )

        def send(pair, frame, routing_id="sensor"):
            dealer = stack.enter_context(new_dealer(context, address.host))
            dealer.routing_id = routing_id.encode()
            if pair:
                call_with_keys(dealer, pair, own["panel"].public)
            dealer.connect(f"tcp://{address}")
            dealer.send(frame)
            return dealer

        # A frame in the sensor's name gets no further than the handshake, or the check of its sender.
        frame = wire.encode(bytes(8) + bytes.fromhex(panel()["version"]), "sensor", ())
        for pair in (None, new_key_pair()):
            stranger = client(pair)
            wait_until(
                lambda c=stranger: c.ask(["panel"], {"op": "status"}, 0.1) or c.refusals, "the refusal"
            )
            assert stranger.refusals
            send(pair, frame)
        wait_until(lambda: panel()["refused_connections"] >= 2, "the unknown key to be counted")
        # Each poses as another device, because a ROUTER ignores a connection whose routing id is still taken.
        for count, (name, posed) in enumerate(
            {"retired": "sensor", "vic": "panel", "ann": "retired"}.items(), 1
        ):
            dealer = send(own[name], frame, posed)
            wait_until(lambda count=count: panel()["dropped_frames"]["foreign"] == count, f"{name}'s frame")
            dealer.close()
        assert "retired sent it in the name of sensor" in run.log

        clients = {name: client(own[name]) for name in ("sensor", "vic", "ann")}
        for name, each in clients.items():
            assert each.ask(["panel"], {"op": "status"}, 30)["panel"]["name"] == "panel"
            reply = each.ask(["panel"], {"op": "release", "ticket": b"none"}, 30)["panel"]
            assert reply == (
                {} if name == "ann" else {"error": "only an operator's key may change the system"}
            )

        links = measure_links(find_target(system), 10**9)
        assert [(link["from"], link["to"]) for link in links["links"]] == [
            ("panel", "sensor"),
            ("sensor", "panel"),
        ]
        assert all(group["recommended_offset_ns"] >= group["heartbeat_ns"] for group in links["groups"])

        add_keys(folder, {"wes": Role.VIEWER})
        public = folder / "public.toml"
        public.write_text(
            "".join(line for line in public.read_text().splitlines(True) if not line.startswith("vic"))
        )
        assert apply(system, system)
        assert "withdrawn" in clients["vic"].ask(["panel"], {"op": "status"}, 30)["panel"]["error"]
        assert not apply(system, system)
        assert panel()["restarts"] == 0
        run.wait_for_more(5)
    assert_unbroken(run.numbers())


def test_updates_from_another_host_outlast_restarts_reach_a_device_that_was_down_and_add_one(tmp_path):
    ports = make_site(tmp_path, ["sensor", "panel", "plc_a", "plc_b"])
    first = write_version(tmp_path / "1", ports, ["sensor", "panel", "plc_a"])
    second = write_version(tmp_path / "2", ports, ["sensor", "panel", "plc_a"], step=2)
    third = write_version(tmp_path / "3", ports, ["sensor", "panel", "plc_a", "plc_b"], step=3)

    def plc_a():
        return on_host(first, tmp_path / "a", "--only", "plc_a", "--log-format", "json", secrets=["plc_a"])

    main = on_host(first, tmp_path / "main", "--only", "sensor", "--only", "panel", secrets=ports)
    spare = on_host(first, tmp_path / "b", "--spare", f"plc_b=127.0.0.1:{ports['plc_b']}", secrets=["plc_b"])
    with main as run, spare:
        run.wait_for_more(5)
        assert apply(first, second)
        with plc_a():
            told = "does not vote with plc_a, because it missed an update: they differ in type Counter"
            wait_until(lambda: told in run.log, "the mismatch to be explained")
            assert states_of(run.status())["plc_a"] == "silenced"
            assert "plc_a does not vote, because it missed an update" in tercet("status", first).stdout
            assert apply(first, second)
            wait_until_active(run)
            assert apply(second, third)
            wait_until_active(run)
        (third / "counter.py").unlink()
        with plc_a() as restarted:
            wait_until_active(run)
            run.wait_for_more(5)
            report = run.status()
    assert {device["version"] for device in report["devices"]} == {report["version"]}
    assert list(devices_of(report)) == list(ports)
    entries = [json.loads(line) for line in restarted.log.splitlines()]
    assert "an update has replaced these files" in entries[0]["message"]
    assert ("rejoined", "plc_a", "logic") in [
        (each["kind"], each["device"], each["group"]) for each in entries
    ]
    steps = [after - before for before, after in pairwise([0, *run.numbers()])]
    assert (steps, set(steps)) == (sorted(steps), {1, 2, 3})
