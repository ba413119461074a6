import socket
import threading
import time
from contextlib import closing, contextmanager
from itertools import pairwise

import ntplib
import pytest

from replication.clock import Sample
from sifbs.addresses import Address
from tercet import clock
from tercet.host import ntp, timekeeper
from tercet.host.timekeeper import Timekeeper
from tercet.settings import ClockSettings
from tests.support.processes import wait_until

SECOND = 10**9


def kiss(code):
    return {"stratum": 0, "leap": 3, "ref_id": int.from_bytes(code, "big")}


def reply_to(request, ahead_s=0, **changes):
    asked, reply = ntplib.NTPPacket(), ntplib.NTPPacket(version=4, mode=4)
    asked.from_data(request)
    now = ntplib.system_to_ntp_time(time.time() + ahead_s) % 2**32
    vars(reply).update(stratum=2, orig_timestamp=asked.tx_timestamp, recv_timestamp=now, tx_timestamp=now)
    vars(reply).update(changes)
    return reply.to_data()


@contextmanager
def server(*replies):
    """Answers each request with a packet for each of `replies`: bytes, or changes to a good one."""

    def serve():
        while (asked := link.recvfrom(256))[0]:
            for reply in replies:
                link.sendto(reply if isinstance(reply, bytes) else reply_to(asked[0], **reply), asked[1])

    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        (thread := threading.Thread(target=serve)).start()
        try:
            yield Address(*link.getsockname())
        finally:
            link.sendto(b"", link.getsockname())
            thread.join()


@pytest.mark.parametrize("ahead_s", [-3600, 0, 30 * 365 * 86400])
def test_a_server_is_measured_also_after_ntp_time_wraps_round(ahead_s):
    with server({"ahead_s": ahead_s}) as address:
        sample = ntp.query(address, 30)
    assert abs(sample.offset_ns - clock.host_offset_ns() - ahead_s * SECOND) < sample.round_trip_ns + 10**5


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"leap": 3}, "not synchronised"),
        ({"stratum": 16}, "not synchronised"),
        ({"stratum": 0}, "not synchronised"),
        (kiss(b"DENY"), "kiss-of-death DENY"),
        ({"root_dispersion": 2}, "does not know the time"),
        ({"tx_timestamp": 0}, "impossible"),
        ({"recv_timestamp": 3.9e9, "tx_timestamp": 3.9e9 + 1000}, "impossible"),
    ],
)
def test_a_server_that_does_not_know_the_time_is_rejected(changes, cause):
    with server(changes) as address, pytest.raises(ntp.Rejected, match=cause):
        ntp.query(address, 30)


def test_replies_that_do_not_match_the_request_are_passed_over_even_a_kiss_of_death():
    strays = [b"noise", {"orig_timestamp": 1.0, **kiss(b"DENY")}, {"mode": 5}, {"version": 1}]
    with server(*strays, {"ahead_s": 100}) as address:
        assert ntp.query(address, 30).offset_ns - clock.host_offset_ns() > 50 * SECOND
    with server(*strays) as address, pytest.raises(ntp.Rejected) as raised:
        ntp.query(address, 0.1)
    assert not raised.value.kiss


def test_a_kiss_of_death_slows_the_polling_or_ends_it():
    def ask(_):
        if code := next(codes):
            raise ntp.Rejected("kissed", code)
        return Sample(0, 0, 0)

    codes = iter(["", "RATE", "RATE", "", "DENY"])
    polled = ntp.Server(Address("127.0.0.1", 123), 16 * SECOND, ask)
    assert [polled.poll() for _ in range(5)] == [ntp.RETRY_S, 32, 64, 64, None]
    assert polled.estimate.best(1) is None


def refusing(code):
    def ask(_):
        raise ntp.Rejected("no", code)

    return ask


def test_a_server_that_gives_no_time_is_soon_asked_no_more_often_than_it_was_set_to_be():
    polled = ntp.Server(Address("127.0.0.1", 123), 20 * SECOND, refusing(""))
    assert [polled.poll() for _ in range(6)] == [2, 4, 8, 16, 20, 20]


@pytest.mark.parametrize(("poll_s", "slowed_s"), [(16, 512), (3600, 3600)])
def test_a_server_that_limits_the_rate_is_never_asked_sooner_and_still_counts(poll_s, slowed_s):
    polled = ntp.Server(Address("127.0.0.1", 123), poll_s * SECOND, refusing("RATE"))
    polled.estimate.add(sample := Sample(time.monotonic_ns(), 0, 0))
    assert [polled.poll() for _ in range(5)][-1] == slowed_s
    assert polled.estimate.best(sample.time_ns + 2 * slowed_s * SECOND) == sample


def test_a_name_whose_first_address_has_no_server_is_tried_at_the_next(monkeypatch):
    with server({}) as address:
        found = [(socket.AF_INET, 0, 0, "", (host, address.port)) for host in ("127.0.0.2", address.host)]
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
        assert ntp.query(Address("both", address.port), 30)


def test_a_step_of_the_hosts_clock_is_followed_without_a_step(monkeypatch):
    keeper = Timekeeper(ClockSettings(slew_ppm=100_000))
    stepped_ns = keeper.clock.offset_ns - 10**7
    monkeypatch.setattr(timekeeper, "host_offset_ns", lambda: stepped_ns)
    readings = [keeper.clock.now_ns()]
    keeper.update()
    while keeper.clock.offset_ns != stepped_ns:
        readings.append(keeper.clock.now_ns())
    assert all(before <= after for before, after in pairwise([*readings, keeper.clock.now_ns()]))
    assert (keeper.reference.source, keeper.reference.server) == ("host", None)


def test_time_follows_most_servers_and_holds_when_none_is_usable():
    first, second = {"ahead_s": 100}, {"ahead_s": 100}
    wrong = {"ahead_s": -100}

    def updated():
        keeper.update()
        return keeper.reference

    def is_ahead():
        return abs(keeper.reference.target_ns - clock.host_offset_ns() - 100 * SECOND) < SECOND

    with (
        server(wrong) as outvoted,
        server(first) as one,
        server(second) as other,
        closing(Timekeeper(ClockSettings((outvoted, one, other), poll_ns=SECOND // 20))) as keeper,
    ):
        wait_until(lambda: updated().server in (str(one), str(other)) and is_ahead())
        wrong["leap"] = 3
        wait_until(lambda: not keeper._servers[0].estimate.best(time.monotonic_ns()))
        first["leap"] = second["leap"] = 3
        wait_until(lambda: updated().fault.count("it is not synchronised") == 3)
        assert is_ahead()
