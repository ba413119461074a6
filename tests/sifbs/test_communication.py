import json
import re
import socket
import time

import pytest

from iec61499.elaborate import block_type
from iec61499.errors import ModelError
from sifbs import ip, layers
from tercet.catalog import make_library
from tercet.system import load_system
from tercet.testing import Bench
from tests.support.management import LocalIde, wait_for_links
from tests.support.processes import LIMIT_S, Run, free_ports, wait_until

HOST = "127.0.0.1"

LOG = """
from tercet import Block, Input, input_event

class Log(Block):
    QO = Input("BOOL")
    STATUS = Input("WSTRING")
    IN = Input("{type}")
    seen: list = []

    @input_event("QO", "STATUS", "IN")
    def REQ(self):
        self.seen.append(self.IN if self.QO else self.STATUS)
"""


def deploy(ide, folder, type, id, data="INT", **parameters):
    """Block `c`, opened at the start. Returns the list of what it receives: values, and STATUS for errors."""
    (folder / "log.py").write_text(LOG.format(type=data))
    answer = "CNF" if type.startswith(("PUBL", "CLIENT")) else "IND"
    wires = ["START.COLD -> c.INIT", f"c.{answer} -> log.REQ", "c.QO -> log.QO", "c.STATUS -> log.STATUS"]
    wires += ["c.RD_1 -> log.IN"] * (not type.startswith("PUBL"))
    ide.deploy({"c": (type, {"QI": 1, "ID": id, **parameters}), "log": "Log"}, wires)
    return ide.device.resources["R"].engine.block("log").seen


def wait_for(ide, seen, count):
    wait_until(lambda: ide.advance(0) or len(seen) >= count, f"{count} events")
    return seen


def status(ide):
    return ide.read("c.QO"), ide.read("c.STATUS").strip('"')


@pytest.fixture
def port():
    return free_ports(1)[0]


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind((HOST, 0))
        peer.settimeout(LIMIT_S)
        yield peer


def id_of(peer):
    return f"{HOST}:{peer.getsockname()[1]}"


@pytest.mark.parametrize(
    ("name", "sent", "received", "outside"),
    [
        ("PUBLISH_0", 0, 0, False),
        ("subscribe_12", 0, 12, True),
        ("CLIENT_2_1", 2, 1, True),
        ("SERVER_3", 3, 3, True),
    ],
)
def test_a_name_gives_the_arity(name, sent, received, outside):
    type = block_type(name, make_library())
    assert (len(type.interface.inputs), len(type.interface.outputs)) == (2 + sent, 2 + received)
    assert type.outside_input == outside


def test_an_arity_over_the_limit_is_refused():
    with pytest.raises(ModelError, match="at most 256 pins"):
        block_type("CLIENT_1_999999999", make_library())


def test_the_interfaces_are_those_of_4diac(shared):

    library, compared = make_library(), 0
    for line in (shared / "4diac/standard-interfaces.jsonl").read_text().splitlines():
        expected = json.loads(line)
        if expected["name"].startswith(("PUBLISH_", "SUBSCRIBE_", "CLIENT_", "SERVER_", "ST_", "EC_")):
            interface = library.block(expected["name"]).interface
            for side in ("event_inputs", "event_outputs"):
                events = {event.name: set(event.with_) for event in getattr(interface, side)}
                assert events == {name: set(pins) for name, pins in expected[side].items()}
            for side in ("inputs", "outputs"):
                assert [(p.name, p.type.name) for p in getattr(interface, side)] == [*expected[side].items()]
            compared += 1
    assert compared == 36


def test_a_publisher_shows_fortes_status(ide, udp):
    ide.deploy({"c": ("PUBLISH_2", {"QI": 1, "ID": id_of(udp), "SD_1": "INT#7", "SD_2": "STRING#'ok'"})})
    steps = [("REQ", 1, "NO_SOCKET"), ("INIT", 1, "OK"), ("REQ", 0, "INHIBITED"), ("REQ", 1, "OK")]
    for event, qi, expected in [*steps, ("INIT", 0, "TERMINATED"), ("REQ", 1, "NO_SOCKET")]:
        ide.write("c.QI", qi)
        ide.fire(f"c.{event}")
        assert status(ide) == ("TRUE" if expected == "OK" else "FALSE", expected)
    assert udp.recv(99).hex() == "4300075000026f6b"


@pytest.mark.parametrize(
    ("type", "id", "cause"),
    [
        ("PUBLISH_1", "", "is not an address"),
        ("PUBLISH_1", "127.0.0.1:99999", "is not an address"),
        ("PUBLISH_1", "127.0.0.300:1", "is not an IPv4 address"),
        ("PUBLISH_1", "fbdk[].pi[127.0.0.1:1]", "unknown layer pi"),
        ("PUBLISH_1", "fbdk[]", "needs a layer below it"),
        ("PUBLISH_1", "ip[127.0.0.1:1]", "takes bytes, and gets values"),
        ("PUBLISH_1", "fbdk[s].ip[127.0.0.1:1]", "unit of dates"),
        ("PUBLISH_1", "raw[].ip[127.0.0.1:1]", "carries one STRING"),
        ("PUBLISH_TO_GROUP_1", "logic", "beside REPLICATION_GROUP blocks"),
        ("CLIENT_1", "loc[a]", "only publishers and subscribers"),
    ],
)
def test_a_wrong_id_is_invalid_and_the_log_says_why(ide, tmp_path, capsys, type, id, cause):
    deploy(ide, tmp_path, type, f'"{id}"')
    assert status(ide) == ("FALSE", "INVALID_ID")
    assert cause in capsys.readouterr().err


def test_each_message_to_a_busy_subscriber_is_an_event_with_its_own_data(ide, tmp_path, port, udp):
    seen = deploy(ide, tmp_path, "SUBSCRIBE_1", f"{HOST}:{port}")
    for number in range(100):
        udp.sendto(b"\x43" + number.to_bytes(2), (HOST, port))
    udp.sendto(bytes.fromhex("430064430065"), (HOST, port))
    assert wait_for(ide, seen, 102) == list(range(102))


def test_a_wrong_datagram_does_not_spoil_the_next(ide, tmp_path, port, udp):
    seen = deploy(ide, tmp_path, "SUBSCRIBE_1", f"{HOST}:{port}")
    for wrong in ("4400000001", "4300", "", "430001ff", "05"):
        udp.sendto(bytes.fromhex(wrong), (HOST, port))
        udp.sendto(bytes.fromhex("430009"), (HOST, port))
    assert wait_for(ide, seen, 10) == ["DATA_TYPE_ERROR", 9] * 5


def test_datagrams_that_a_subscriber_cannot_hold_are_reported(ide, tmp_path, port, udp, monkeypatch, capsys):
    monkeypatch.setattr(ip, "BACKLOG_SIZE_MAX", 2000)
    seen = deploy(ide, tmp_path, "SUBSCRIBE_1", f"{HOST}:{port}")
    for _ in range(2000):
        udp.sendto(b"\x43\0\1", (HOST, port))
    wait_until(lambda: udp.sendto(b"\x43\0\2", (HOST, port)) and (ide.advance(0) or 2 in seen))
    assert len(seen) < 2000
    assert "datagrams were lost" in capsys.readouterr().err


def test_a_subscriber_binds_only_its_address_and_does_not_share_it(ide, tmp_path, port):
    deploy(ide, tmp_path, "SUBSCRIBE_1", f"{HOST}:{port}")
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.2", port))
    ide.deploy({"c": ("SUBSCRIBE_0", {"QI": 1, "ID": f"{HOST}:{port}"})}, ["START.COLD -> c.INIT"], "Second")
    assert ide.read("c.STATUS", to="Second") == '"INVALID_ID"'


@pytest.mark.parametrize("id", ["239.192.0.2:61500", "239.192.0.2:61500@127.0.0.1"])
def test_every_member_of_a_multicast_group_receives(own_network, ide, tmp_path, id):
    seen = deploy(ide, tmp_path, "SUBSCRIBE_1", id)
    blocks = {"c": ("SUBSCRIBE_1", {"QI": 1, "ID": id}), "n": "INT2INT"}
    blocks["p"] = ("PUBLISH_1", {"QI": 1, "ID": id, "SD_1": "INT#5"})
    ide.deploy(
        blocks, ["START.COLD -> c.INIT", "c.INITO -> p.INIT", "p.INITO -> p.REQ", "c.RD_1 -> n.IN"], "B"
    )
    assert wait_for(ide, seen, 1) == [5]
    ide.wait_for("c.RD_1", "INT#5", to="B")


def test_a_publisher_confirms_whatever_its_link_does(own_network, ide, tmp_path, capsys):
    deploy(ide, tmp_path, "PUBLISH_1", "192.0.2.1:61500")
    ide.fire("c.REQ")
    assert status(ide) == ("TRUE", "OK")
    assert "Network is unreachable" in capsys.readouterr().err


@pytest.mark.parametrize(("layer", "hex"), [("raw[]", "c3a4"), ("raw[bytes]", "e4")])
def test_raw_carries_the_bytes_of_a_string(ide, tmp_path, port, udp, layer, hex):
    seen = deploy(ide, tmp_path, "SUBSCRIBE_1", f"{layer}.ip[{HOST}:{port}]", "STRING")
    publisher = ("PUBLISH_1", {"QI": 1, "ID": f"{layer}.ip[{id_of(udp)}]", "SD_1": "STRING#'ä'"})
    ide.deploy({"p": publisher}, ["START.COLD -> p.INIT", "p.INITO -> p.REQ"], "B")
    assert udp.recv(9).hex() == hex
    udp.sendto(bytes.fromhex(hex), (HOST, port))
    assert wait_for(ide, seen, 1) == ["ä"]


def test_raw_joins_a_character_that_a_stream_has_parted(ide, tmp_path, port):
    seen = deploy(ide, tmp_path, "SERVER_0_1", f"raw[].ip[{HOST}:{port}]", "STRING")
    with socket.create_connection((HOST, port)) as client:
        client.sendall(b"5 \xe2\x82")
        assert wait_for(ide, seen, 1) == ["5 "]
        client.sendall(b"\xac")
        assert wait_for(ide, seen, 2) == ["5 ", "€"]


@pytest.mark.parametrize(
    ("dates", "layer", "number"), [("ns", "", 10**9), ("ms", "", 1000), ("ms", "ns", 10**9)]
)
def test_the_unit_of_dates_is_the_layers_or_else_the_devices(tmp_path, udp, dates, layer, number):
    ide = LocalIde(tmp_path, dates=dates)
    deploy(ide, tmp_path, "PUBLISH_1", f"fbdk[{layer}].ip[{id_of(udp)}]", SD_1="TOD#00:00:01")
    ide.fire("c.REQ")
    ide.close()
    assert udp.recv(9) == b"\x4e" + number.to_bytes(8)


def test_loc_joins_the_resources_of_a_device_if_their_types_are_equal(ide, tmp_path):
    seen = deploy(ide, tmp_path, "SUBL_1", "level")
    blocks = {"p": ("PUBLISH_1", {"QI": 1, "ID": "loc[level]", "SD_1": "INT#4"})}
    blocks["wrong"] = ("PUBL_1", {"QI": 1, "ID": "level", "SD_1": "REAL#4.0"})
    ide.deploy(blocks, ["START.COLD -> p.INIT", "START.COLD -> wrong.INIT", "p.INITO -> p.REQ"], "B")
    assert (seen, ide.read("wrong.STATUS", to="B")) == ([4], '"INVALID_ID"')


def test_a_client_confirms_when_the_reply_comes_and_tells_when_its_server_goes(ide, tmp_path):
    with socket.create_server((HOST, 0)) as server:
        seen = deploy(ide, tmp_path, "CLIENT_2_1", id_of(server), SD_1="BOOL#1", SD_2="SINT#2")
        ide.fire("c.REQ")
        with server.accept()[0] as connection:
            assert connection.recv(9).hex() == "414202"
            ide.wait_for("c.QO", "TRUE")
            assert seen == []
            for byte in bytes.fromhex("430001430002"):
                connection.sendall(bytes([byte]))
                time.sleep(0.002)
            assert wait_for(ide, seen, 2) == [1, 2]
    ide.wait_for("c.STATUS", '"TERMINATED"')
    ide.fire("c.INIT")
    ide.wait_for("c.STATUS", '"INVALID_ID"')
    assert seen == [1, 2]


def test_a_server_serves_one_client_after_another(ide, tmp_path, port):
    seen = deploy(ide, tmp_path, "SERVER_1", f"{HOST}:{port}", SD_1="INT#9")
    with socket.create_connection((HOST, port), LIMIT_S) as first:
        first.sendall(bytes.fromhex("430001"))
        wait_for(ide, seen, 1)
        with socket.create_connection((HOST, port), LIMIT_S) as second:
            assert second.recv(9) == b""
        ide.fire("c.RSP")
        assert first.recv(9).hex() == "430009"
        first.sendall(bytes.fromhex("ee"))
        wait_for(ide, seen, 2)
        first.sendall(bytes.fromhex("43000243"))
    with socket.create_connection((HOST, port), LIMIT_S) as third:
        third.sendall(bytes.fromhex("430003"))
        assert wait_for(ide, seen, 4) == [1, "DATA_TYPE_ERROR", 2, 3]


def test_a_peer_that_reads_nothing_does_not_hold_the_device_up(ide, tmp_path):
    with socket.create_server((HOST, 0)) as server:
        seen = deploy(ide, tmp_path, "CLIENT_1", id_of(server), SD_1=f"STRING#'{'x' * 60_000}'")
        for _ in range(1000):
            ide.fire("c.REQ")
        assert set(seen) == {"SEND_FAILED"}


class Doubled(layers.Layer):
    gives = "values"

    def send(self, data):
        self.below.send(tuple(2 * value for value in data))


def test_a_new_layer_is_a_class_and_an_entry_point(ide, tmp_path, monkeypatch):
    (tmp_path / "extra-1.dist-info").mkdir()
    (tmp_path / "extra-1.dist-info/METADATA").write_text("Name: extra\nVersion: 1\n")
    (tmp_path / "extra-1.dist-info/entry_points.txt").write_text(
        f"[tercet.layers]\ntwice = {__name__}:Doubled"
    )
    monkeypatch.syspath_prepend(tmp_path)
    seen = deploy(ide, tmp_path, "SUBL_1", "a")
    publisher = ("PUBLISH_1", {"QI": 1, "ID": "twice[].loc[a]", "SD_1": "INT#4"})
    ide.deploy({"p": publisher}, ["START.COLD -> p.INIT", "p.INITO -> p.REQ"], "B")
    assert seen == [8]


@pytest.mark.parametrize("type", ["PUBLISH_1", "SUBSCRIBE_1", "CLIENT_1", "SERVER_1", "PUBLISH_TO_GROUP_1"])
def test_no_socket_is_opened_on_virtual_time(type, monkeypatch):
    monkeypatch.delattr(socket, "socket")
    with Bench(type, QI=True, ID='"logic"' if "GROUP" in type else f'"{HOST}:1"') as bench:
        bench.fire("INIT")
        bench.fire("REQ" if type.startswith(("PUBLISH", "CLIENT")) else "RSP")
        assert (bench["QO"], bench["STATUS"]) == (True, "OK")


SYSTEM = """
[blocks]
sub = {{ type = "{sub}", QI = true, ID = '"{sub_id}"' }}
add = {{ type = "F_ADD", IN2 = "INT#3" }}
pub = {{ type = "{pub}", QI = true, ID = '"{pub_id}"' }}
[connections]
events = ["START.COLD -> sub.INIT", "START.COLD -> pub.INIT", "sub.IND -> add.REQ", "add.CNF -> pub.REQ"]
data = ["sub.RD_1 -> add.IN1", "add.OUT -> pub.SD_1"]
[groups.input]
blocks = ["sub"]
on = {on}
[groups.logic]
blocks = ["add", "pub"]
on = ["a", "b", "c"]
"""


def write_system(folder, sub_id, pub_id, sub="SUBSCRIBE_1", pub="PUBLISH_1", on=("io",)):
    (folder / "system.toml").write_text(
        SYSTEM.format(sub=sub, pub=pub, sub_id=sub_id, pub_id=pub_id, on=list(on))
    )
    return folder


def test_a_replicated_publisher_sends_again_once_its_replica_is_repaired(tmp_path, port, udp):
    def copies(number):
        udp.sendto(b"\x43" + number.to_bytes(2), (HOST, port))
        return [udp.recv(9) for _ in range(3)]

    with Run(write_system(tmp_path, f"{HOST}:{port}", id_of(udp)), tmp_path / "run") as run:
        wait_for_links(run, "sub", "pub", "pub", "pub")
        assert copies(1) == [b"\x43\0\4"] * 3
        run.kill("b")
        wait_until(lambda: "votes again" in run.log, "the repair")
        assert copies(2) == [b"\x43\0\5"] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": ("x", "y")}, "sub (SUBSCRIBE_1) takes input from outside"),
        ({"sub": "SUBL_1", "pub": "PUBL_1"}, "loc[name] does not reach group"),
        ({"pub": "PUBLISH_TO_GROUP_1"}, "connect the blocks of two groups directly"),
    ],
)
def test_a_system_refuses_blocks_that_cannot_work_where_they_are(tmp_path, options, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        load_system(write_system(tmp_path, "name", "name", **options)).network()
