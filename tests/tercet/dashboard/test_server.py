import socket
import threading
from contextlib import ExitStack
from unittest.mock import Mock, call
from urllib.parse import urlsplit

import pytest

from sifbs.addresses import LOOPBACK, Address
from tercet.dashboard import monitor
from tercet.dashboard.server import FREEZE_S, Dashboard
from tercet.dashboard.web import CONNECTIONS_MAX
from tercet.injecting import Injector
from tests.support.dashboards import made_incident, made_report, request, view_of
from tests.support.processes import ROOT, tercet, wait_until

ANY_PORT = Address(LOOPBACK, 0)
KILL = "/fault?kind=kill&device=a"


def healthy():
    return made_report(a="active", b="active", c="active")


@pytest.fixture(scope="module")
def url():
    with Dashboard(healthy, ANY_PORT, host_names=["Wall.example"]) as dashboard:
        yield dashboard.url


@pytest.fixture
def demo():
    """A dashboard with buttons: its URL, the headers that its own page sends, and its injector."""
    faults = Mock(Injector)
    with Dashboard(healthy, ANY_PORT, faults=faults) as dashboard:
        origin, token = dashboard.url.split("/#")
        yield origin, {"Origin": origin, "X_Tercet_Token": token}, faults


def test_it_is_read_only_unless_given_an_injector(url):
    assert request(url, KILL, "POST", Origin=url[:-1]).status == 405
    assert request(url, "/faults").status == 404
    assert "#" not in url


def test_its_own_page_may_inject_faults(demo):
    url, headers, faults = demo
    for kind, status in (("kill", 200), ("freeze", 200), ("corrupt", 200), ("burn", 400)):
        assert request(url, f"/fault?kind={kind}&device=a&group=logic", "POST", **headers).status == status
    assert faults.mock_calls == [call.kill("a"), call.freeze("a", FREEZE_S), call.corrupt("a", "logic")]


def test_no_other_page_may_inject_faults(demo):
    url, headers, faults = demo
    for change, status in (
        ({"X_Tercet_Token": None}, 403),
        ({"X_Tercet_Token": "gu\xe9ss"}, 403),
        ({"Origin": None}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "http://other.example", "Host": "other.example"}, 421),
    ):
        sent = {name: value for name, value in (headers | change).items() if value}
        assert request(url, KILL, "POST", **sent).status == status
    assert request(url, KILL, **headers).status == 404
    assert not faults.mock_calls
    for path in ("/", "/view.json", "/faults"):
        assert headers["X_Tercet_Token"] not in request(url, path).text


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8499", 200),
        ("[::1]:8499", 200),
        ("wall.EXAMPLE", 200),
        ("other.example:8499", 421),
        ("127.0.0.1.other.example", 421),
        ("localhost@other.example", 421),
        ("", 421),
    ],
)
def test_it_answers_only_to_its_own_names(url, host, status):
    assert request(url, "/view.json", Host=host).status == status


@pytest.mark.parametrize(("path", "status"), [("/", 200), ("/metrics", 200), ("/../server.py", 404)])
def test_every_reply_forbids_framing_and_outside_assets(url, path, status):
    response = request(url, path)
    assert response.status == status
    policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy


def test_viewers_cause_no_request_to_the_devices(monkeypatch):
    monkeypatch.setattr(monitor, "PERIOD_S", 3600)
    read = Mock(side_effect=healthy)
    with Dashboard(read, ANY_PORT) as dashboard:
        for path in ("/", "/view.json", "/metrics") * 20:
            assert request(dashboard.url, path).status == 200
    assert read.call_count == 1


def test_stalled_viewers_hold_up_neither_polling_nor_other_viewers(monkeypatch):
    monkeypatch.setattr(monitor, "PERIOD_S", 0.1)
    # More than the sockets' buffers take, so that sending it to a viewer that does not read blocks.
    report = made_report(a="active", incidents=[made_incident(1, "a", "block", "x" * 5_000_000)])
    read, threads = Mock(return_value=report), threading.active_count()
    with ExitStack() as viewers, Dashboard(read, ANY_PORT) as dashboard:
        for index in range(2 * CONNECTIONS_MAX):
            viewer = viewers.enter_context(socket.create_connection((LOOPBACK, urlsplit(dashboard.url).port)))
            viewer.sendall(
                b"GET /vi" if index % 16 else b"GET /view.json HTTP/1.0\r\nHost: localhost\r\n\r\n"
            )
        polls = read.call_count
        wait_until(lambda: read.call_count > polls + 2, "further polls")
        assert view_of(dashboard.url)["name"] == "made"
        wait_until(lambda: threading.active_count() <= threads + 2 + CONNECTIONS_MAX, "threads to end", 5)


def test_bad_arguments_are_refused_with_the_remedy():
    with socket.create_server((LOOPBACK, 0)) as taken:
        address = f"{LOOPBACK}:{taken.getsockname()[1]}"
        in_use = tercet("dashboard", ROOT / "examples/xplus3", "--listen", address)
        missing = tercet("dashboard", "none.toml", "--listen", address)
    assert (in_use.returncode, missing.returncode) == (1, 2)
    assert "the port is in use; choose another with --listen" in in_use.stderr
    assert "none.toml" in missing.stderr
    assert tercet("dashboard", ROOT / "examples/xplus3", "--listen", "8499").returncode == 2
