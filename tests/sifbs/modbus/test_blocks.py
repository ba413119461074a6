import socket
import threading
from types import SimpleNamespace

import pytest

from sifbs.addresses import parse_address
from sifbs.modbus import client
from sifbs.modbus.links import Job
from tercet.modbus.status import read_once
from tercet.testing import Bench
from tests.support.modbus import Live, Module, at


@pytest.fixture
def module():
    with Module() as module:
        yield module


def block(type, module, address, takes=(), **parameters):
    return Live(type, takes, SERVER=f"'{module.address}'", ADDRESS=f"'{address}'", **parameters)


def test_one_block_reads_all_four_areas_on_request(module):
    module.set("c1", [1])
    module.set("d2", [1])
    module.set("h3..4", [0x3FC0, 0])
    module.set("i5..6", [0xFFFF, 77])
    with block("MODBUS_READ_5", module, "c1,d2,h3..4,i5..6", ("BOOL", "BOOL", "REAL", "INT")) as live:
        values = {"RD_1": True, "RD_2": True, "RD_3": 1.5, "RD_4": -1, "RD_5": 77}
        assert live.fire() == {"": "CNF", "QO": True, "STATUS": "OK", **values}


def test_each_request_is_written_and_confirmed_in_order(module):
    options = {"SD_1": "TRUE", "SD_2": "DINT#0", "LOW_WORD_FIRST": "TRUE", "REFRESH": "T#0s"}
    with block("MODBUS_WRITE_2", module, "c0,h8..9", **options) as live:
        for value in (1, 0x20003):
            live.engine.fire("it", "REQ", 0, {"SD_2": value})
        live.until(lambda: len(live.events) == 2)
    assert [cells for where, cells in module.writes if where == "h8..9"] == [(1, 0), (3, 2)]
    assert all(event["QO"] for event in live.events)


def test_an_array_is_split_at_the_protocols_limit(module):
    values = "[" + ",".join(f"DINT#{k}" for k in range(100)) + "]"
    with block("MODBUS_WRITE_1", module, "h0", SD_1=values) as live:
        assert live.fire()["QO"]
    assert [where for where, _ in module.writes[:2]] == ["h0..121", "h122..199"]
    assert read_once(parse_address(module.address), 1, at("h0..199"), 30)[1::2] == tuple(range(100))


@pytest.mark.parametrize(("fallback", "expected"), [("''", 0), ("'HOLD'", 42), ("'-1'", -1)])
def test_a_server_that_stops_gives_bad_quality_and_the_fallback_and_polling_resumes(
    module, fallback, expected
):
    module.set("i0", [42])
    with block("MODBUS_READ_1", module, "i0", ("INT",), PERIOD="T#20ms", FALLBACK=fallback) as live:
        assert live.next(QO=True)["RD_1"] == 42
        module.stop()
        failed = live.next(QO=False)
        assert failed["RD_1"] == expected and module.address in failed["STATUS"] and not live.links["it"][0]
        assert not live.next()["QO"]
        module.start()
        assert live.next(QO=True)["RD_1"] == 0 and live.links["it"][0]


def test_writing_resumes_by_itself_when_the_server_restarts(module):
    with block("MODBUS_WRITE_1", module, "h0", SD_1="UINT#5", REFRESH="T#40ms") as live:
        assert live.fire()["QO"]
        module.stop()
        assert not live.fire(SD_1=6)["QO"]
        module.start()
        live.until(lambda: module.get("h0") == [6])


def test_a_request_succeeds_at_once_on_a_connection_that_the_server_has_dropped(module):
    with block("MODBUS_READ_1", module, "h0") as live:
        assert live.fire()["QO"]
        module.stop()
        module.start()
        assert live.fire()["QO"]


def test_two_units_behind_one_port_are_both_served(module):
    module.set("h0", [11], unit=1)
    module.set("h0", [22], unit=2)
    with block("MODBUS_READ_1", module, "h0") as one, block("MODBUS_READ_1", module, "h0", UNIT="2") as two:
        assert (one.fire()["RD_1"], two.fire()["RD_1"], one.fire()["RD_1"]) == (11, 22, 11)


def test_an_exception_of_the_server_is_named(module):
    with block("MODBUS_READ_1", module, "h6000") as live:
        assert "refuses h6000: exception 2 (illegal data address)" in live.fire()["STATUS"]


@pytest.mark.parametrize("answer", [None, b"\0\1\0\0\0\3\1\3\0", b"\0\1\0\0\0\2\1\x83", b"nonsense" * 4])
def test_a_server_that_hangs_or_talks_nonsense_holds_no_chain_up(answer):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = f"'127.0.0.1:{listener.getsockname()[1]}'"
        with Live("MODBUS_READ_1", SERVER=server, ADDRESS="'h0'", TIMEOUT="T#200ms") as live:
            live.engine.fire("it", "REQ", 0)
            assert not live.events
            with listener.accept()[0] as connection:
                connection.sendall(answer or b"")
                assert not live.next()["QO"]


def test_a_link_that_cannot_keep_up_says_so(monkeypatch):
    monkeypatch.setattr(client, "JOBS_MAX", 3)
    failures = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        link = client.TcpLink(parse_address(f"127.0.0.1:{listener.getsockname()[1]}"), 1)
        for _ in range(5):
            link.submit(Job([(at("h0"), (1,))], 30 * 10**9, lambda _, failure: failures.append(failure)))
        assert "cannot keep up" in failures[0]
    link.close(30)
    assert len(failures) == 5


@pytest.mark.parametrize(("refresh", "expected"), [("T#1h", [1, 4]), ("T#0s", [1, 2, 3, 4])])
def test_writes_that_have_waited_too_long_give_way_unless_each_one_counts(
    module, monkeypatch, refresh, expected
):
    clock, released, write = SimpleNamespace(monotonic=lambda: 0.0), threading.Event(), module.write
    monkeypatch.setattr(client, "time", clock)
    module.write = lambda *request: (write(*request), released.wait(30))
    with block("MODBUS_WRITE_1", module, "h0", SD_1="UINT#0", REFRESH=refresh, TIMEOUT="T#30s") as live:
        for value in (1, 2, 3, 4):
            live.engine.fire("it", "REQ", 0, {"SD_1": value})
        live.until(lambda: module.writes)
        clock.monotonic = lambda: 31.0
        released.set()
        live.until(lambda: len(live.events) == 4)
    assert [cells[0] for _, cells in module.writes] == expected
    assert [value for value, event in enumerate(live.events, 1) if event["QO"]] == expected


def test_an_output_confirms_whatever_its_link_does(module):
    with block("MODBUS_OUTPUT_2", module, "c0..1", SD_1="TRUE", SD_2="FALSE") as live:
        assert live.fire() == {"": "CNF"}
        live.until(lambda: module.writes.count(("c0..1", (1, 0))) >= 3)
        module.stop()
        live.until(lambda: not live.links["it"][0])
        assert live.fire() == {"": "CNF"} and live.events == [{"": "CNF"}]
        module.start()


def test_on_virtual_time_a_request_says_that_there_is_no_link():
    bench = Bench("MODBUS_READ_1", SERVER="'127.0.0.1:502'", ADDRESS="'h0'", PERIOD="T#10ms")
    assert bench.advance("1s") == []
    assert bench.fire("REQ") == [
        ("CNF", {"QO": False, "STATUS": "there is no link on virtual time", "RD_1": 0})
    ]


@pytest.mark.parametrize("id", ["{}:20:3:2:0..2:10..11", "tcp:{}:2:20:h0..2:h10..11"])
def test_4diacs_client_polls_and_writes_in_both_field_orders(module, id):
    module.set("h0..2", [1, 2, 0xFFFF], unit=2)
    id = f'"modbus[{id.format(module.address)}]"'
    with Live("CLIENT_1_2", ("UDINT", "INT"), QI="TRUE", ID=id, SD_1="REAL#1.5") as live:
        assert live.fire("INIT")["QO"], live.reports
        assert live.next(QO=True, RD_1=0x10002)["RD_2"] == -1
        live.fire()
        live.until(lambda: module.get("h10..11", unit=2) == [0x3FC0, 0])
        module.stop()
        assert live.next(QO=False)["STATUS"] == "RECV_FAILED"
        module.start()
        live.next(QO=True, RD_1=0)


def test_4diacs_client_confirms_a_write_and_refuses_a_bad_id(module):
    with Live("CLIENT_1_0", QI="TRUE", ID=f'"modbus[{module.address}:1:0::c3]"', SD_1="TRUE") as live:
        live.fire("INIT")
        assert live.fire()["QO"] and module.get("c3") == [1]
    with Live("CLIENT_1_0", QI="TRUE", ID=f'"modbus[{module.address}:1:0::d3]"', SD_1="TRUE") as live:
        assert live.fire("INIT")["STATUS"] == "INVALID_ID" and "field writes" in live.reports[0]
