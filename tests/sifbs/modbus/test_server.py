import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sifbs.modbus import server
from tercet import ModbusVoter
from tests.support.modbus import Master, frame


@pytest.fixture(scope="module")
def voter():
    with ModbusVoter(3, expiry="1h", coils=100, registers=200, sources={3: "127.0.0.3"}) as voter:
        yield voter


@pytest.fixture
def master(voter):
    with Master(voter.address) as master:
        yield master


def test_all_four_write_functions_vote(voter, master):
    for unit in (1, 2):
        assert master.ask(unit, "05 0000 ff00") == "050000ff00"
        assert master.ask(unit, "06 0000 1234") == "0600001234"
        assert master.ask(unit, "0f 0001 0003 01 05") == "0f00010003"
        assert master.ask(unit, "10 0001 0002 04 0001 0002") == "1000010002"
    assert master.ask(100, "01 0000 0004") == "01010b"
    assert master.ask(100, "03 0000 0003") == "0306123400010002"
    assert master.ask(3, "03 0000 0001") == "03020000", "each replica reads its own image"
    assert master.ask(100, "02 0000 0004") == "020107", "a quorum, and replicas 1 and 2 agree"
    assert voter.read("c0..3,h0") == [1, 1, 0, 1, 0x1234]


@pytest.mark.parametrize(
    ("unit", "request_", "answer"),
    [
        (1, "2b 0e 01 00", "ab01"),
        (1, "08 0000 1234", "8801"),
        (1, "17 0000 0001 0000 0001 02 0001", "9701"),
        (1, "63", "e301"),
        (100, "06 0000 0001", "8601"),
        (100, "0f 0000 0001 01 01", "8f01"),
        (1, "05 0064 ff00", "8502"),
        (1, "10 00c7 0002 04 0001 0002", "9002"),
        (100, "03 ffff 0002", "8302"),
        (100, "04 0100 0001", "8402"),
        (1, "02 0000 0001", "8202"),
        (1, "05 0000 0001", "8503"),
        (100, "03 0000 0000", "8303"),
        (100, "03 0000 007e", "8303"),
        (100, "01 0000 07d1", "8103"),
        (1, "10 0000 0002 02 0001", "9003"),
        (1, "0f 0000 0009 01 ff", "8f03"),
        (1, "10 00", "9003"),
        (100, "03 0000", "8303"),
        (100, "03 0000 0001 00", "8303"),
        (0, "06 0000 0001", "860b"),
        (4, "03 0000 0001", "830b"),
        (255, "01 0000 0001", "810b"),
    ],
)
def test_a_bad_request_gets_the_exception_of_the_specification(master, unit, request_, answer):
    assert master.ask(unit, request_) == answer
    assert master.ask(100, "03 0063 0001") == "03020000"


def test_a_unit_that_is_tied_to_an_address_takes_writes_only_from_there(voter, master):
    assert master.ask(3, "06 0050 0001") == "860a"
    with Master(voter.address, source="127.0.0.3") as third:
        assert third.ask(3, "06 0050 0000") == "0600500000"


@pytest.mark.parametrize(
    "data",
    [b"GET / HTTP/1.1\r\n\r\n", bytes.fromhex("0001 0000 0000 01"), bytes.fromhex("0001 0000 ffff 01 03")],
)
def test_a_broken_frame_costs_only_its_own_connection(voter, master, data):
    with Master(voter.address) as other:
        other.socket.sendall(data)
        assert other.answer() is None
    assert master.ask(100, "03 0063 0001") == "03020000"


def test_a_frame_that_never_ends_is_given_up(voter, monkeypatch):
    monkeypatch.setattr(server, "FRAME_LIMIT_S", 0.05)
    with Master(voter.address) as master:
        master.socket.sendall(frame(100, "03 0063 0001")[:-1])
        assert master.answer() is None


def test_frames_may_come_in_pieces_or_many_at_once(master):
    request = frame(100, "03 0063 0001")
    for byte in request:
        master.socket.sendall(bytes([byte]))
    master.socket.sendall(request * 50)
    assert [master.answer() for _ in range(51)] == ["03020000"] * 51


def test_idle_connections_give_way_before_a_replicas(monkeypatch):
    monkeypatch.setattr(server, "CONNECTIONS_MAX", 4)
    with ModbusVoter(1) as voter, Master(voter.address) as replica, contextlib.ExitStack() as stack:
        replica.write(1, 0, 5)
        for _ in range(10):
            assert stack.enter_context(Master(voter.address)).ask(100, "04 0000 0001") == "04020001"
        replica.write(1, 0, 6)


def test_any_request_is_answered():
    with ModbusVoter(3) as voter, Master(voter.address) as master:

        @given(
            st.sampled_from([1, 2, 100, 9]),
            st.sampled_from([0, 1, 2, 3, 4, 5, 6, 15, 16, 200]),
            st.binary(max_size=9),
        )
        def ask(unit, function, data):
            assert int(master.ask(unit, f"{function:02x}{data.hex()}")[:2], 16) in (function, function | 0x80)

        ask()
