import socket
import time
from contextlib import closing

import pytest

from sifbs.addresses import Address
from tercet.management import server
from tests.support.management import RemoteIde, frame, request, running_device
from tests.support.processes import free_ports, wait_until

QUERY = frame("", request("QUERY", "FB", Name="*", Type="*"))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    with running_device(tmp_path_factory.mktemp("device")) as ide:
        ide.deploy({"text": "STRING2STRING", "wide": "WSTRING2WSTRING", "count": "E_CTU"})
        yield ide


@pytest.fixture
def client(first):
    with closing(RemoteIde(first.port)) as ide:
        yield ide
    assert first.read("text.CNF") == "0"


def test_a_frame_may_come_byte_by_byte(client):
    for byte in QUERY:
        client.socket.sendall(bytes([byte]))
        time.sleep(0.001)
    assert 'name="R"' in client.receive()


def test_requests_sent_together_are_all_answered_in_order(client):
    requests = (f'<Request ID="{n}" Action="READ"><Watches/></Request>' for n in range(500))
    client.socket.sendall(b"".join(frame("", each) for each in requests))
    client.socket.shutdown(socket.SHUT_WR)
    assert [client.receive() for _ in range(501)] == [*(f'<Response ID="{n}" />' for n in range(500)), ""]


def test_a_truncated_request_is_not_carried_out(first, client):
    client.socket.sendall(frame("R", request("CREATE", "FB", Name="half", Type="E_SR"))[:-1])
    client.close()
    wait_until(lambda: "ended in the middle of a request" in first.process.output)
    assert first.do("QUERY", "FB", Name="half") == "NO_SUCH_OBJECT"


@pytest.mark.parametrize(
    "data", [b"GET / HTTP/1.1\r\n\r\n", b"\x50\0\1R\x51\0\0", QUERY + b"beyond its length"]
)
def test_bytes_that_are_no_frame_end_only_their_connection(client, data):
    client.socket.sendall(data)
    assert "INVALID_OBJECT" in [*iter(client.receive, "")][-1]


@pytest.mark.parametrize(
    "xml", ["", "<Request", '<Request ID="1" Action="READ"><Watches></Request>', "<" * 65_535]
)
def test_a_frame_that_holds_no_request_is_refused(client, xml):
    assert "INVALID_OBJECT" in client.send("", xml)
    assert client.watched() == {}


def test_the_ides_unescaped_text_is_read_as_it_is_meant(client):
    body = '<Request ID="1" Action="WRITE"><Connection Source="{}" Destination="{}" {}/></Request>'
    assert "Reason" not in client.send("R", body.format("&apos;R&D &lt;ä&gt;&apos;", "text.IN", ""))
    assert "Reason" not in client.send("R", body.format('"a<b & c"', "wide.IN", 'force="true" '))
    assert (client.read("text.IN"), client.read("wide.IN")) == ("'R&D <ä>'", '"a<b & c"')


def test_a_response_that_no_frame_can_hold_is_an_overflow(client):
    xml = request("WRITE", "Connection", Source="?", Destination="text.IN").replace("?", "&" * 20_000)
    assert "Reason" not in client.send("R", xml)
    assert client.read("text.IN") == "OVERFLOW"


def test_a_client_that_reads_nothing_does_not_hold_up_the_others(first, client):
    client.socket.setblocking(False)
    with pytest.raises(BlockingIOError):
        while True:
            client.socket.sendall(frame("", request("QUERY", "AdapterType", Name="*")) * 100)
    assert first.read("count.PV") == "0"


def test_watches_answer_again_after_the_link_drops(first, client):
    client.watch("count.CV")
    client.socket.sendall(QUERY[:9])
    with closing(RemoteIde(first.port)) as again:
        again.fire("count.CU")
        assert again.watched() == {"count.CV": "1"}
        assert again.do("DELETE", "Watch", Source="count.CV") is None


def test_it_binds_only_the_address_given(first):
    socket.create_server(("127.0.0.2", first.port)).close()


def test_stalled_and_surplus_clients_are_closed(monkeypatch):
    monkeypatch.setattr(server, "CLIENTS_MAX", 2)
    port, reports = free_ports(1)[0], []
    with closing(server.Server(Address("localhost", port), lambda *_: "", reports.append)) as serving:
        clients = [RemoteIde(port) for _ in range(3)]
        wait_until(lambda: serving.poll() or reports)
        assert clients[0].receive() == ""
        monkeypatch.setattr(server, "FRAME_PATIENCE_S", 0.01)
        clients[1].socket.sendall(QUERY[:9])
        wait_until(lambda: serving.poll() or reports[1:])
        assert (clients[1].receive(), "stalled" in reports[1]) == ("", True)
    for each in clients:
        each.close()
