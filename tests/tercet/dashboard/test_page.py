"""The page in headless Chromium, on real processes."""

import os
import signal

import pytest

from sifbs.addresses import LOOPBACK, Address
from tercet import RunningSystem, load_system
from tercet.dashboard.server import Dashboard
from tercet.injecting import Injector
from tercet.launcher import Launcher
from tests.support.browser import chromium, texts
from tests.support.dashboards import dashboard_command, made_incident, made_report, request
from tests.support.processes import Run, tercet, wait_until
from tests.support.systems import assert_unbroken, write_counter


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def sees(browser, selector, text):
    wait_until(lambda: any(text in each for each in texts(browser, selector)), f'"{text}" in {selector}')


def test_it_sees_a_replica_go_down_and_come_back_and_the_system_change(browser, tmp_path):
    old = write_counter(tmp_path / "old", period="20ms")
    new = write_counter(tmp_path / "new", period="20ms", on=("plc_a", "plc_b", "plc_d"))
    state, margin = '[data-device="plc_b"] .state', '[data-group="logic"] .margin'
    with dashboard_command(old) as url:
        browser.get(url)
        sees(browser, "#detail", "system counter is not running")
        with Run(old, tmp_path / "first") as run:
            sees(browser, "#headline", "Every replica is active")
            sees(browser, margin, "can lose 1 more")
            assert not texts(browser, "button")

            pid = run.pids()["plc_b"]
            os.kill(pid, signal.SIGSTOP)  # Killed outright, it might be back before the page looks.
            sees(browser, state, "down")
            sees(browser, margin, "cannot lose another")
            assert 'tercet_device_up{device="plc_b"} 0.0' in request(url, "/metrics").text
            os.kill(pid, signal.SIGKILL)
            sees(browser, state, "active")
            sees(browser, "#events .repair", "plc_b: votes again")
            assert texts(browser, "#lanes rect.down")
            assert browser.find_element("css selector", "#latency .series-1 .line").get_attribute("d")

            run.wait_until_active()
            assert tercet("apply", old, new).returncode == 0
            sees(browser, '[data-device="plc_d"] .state', "active")
            sees(browser, "#events .update", "switched to version")
            assert_unbroken(run.numbers())
        sees(browser, "#headline", "The system does not answer")
        with Run(new, tmp_path / "second"):
            sees(browser, "#headline", "Every replica is active")
            sees(browser, "#events .fault", "plc_b: does not answer")
        assert browser.get_log("browser") == []
    sees(browser, "#headline", "No news from the dashboard")


def test_a_corrupted_replica_is_outvoted_and_repaired(browser, tmp_path):
    system, printed = load_system(write_counter(tmp_path, period="20ms")), tmp_path / "output.txt"
    with printed.open("w") as output:
        launcher = Launcher(system, output=output, inject_faults=True)
        with (
            RunningSystem(system, launcher) as running,
            Dashboard(running.status, Address(LOOPBACK, 0), faults=Injector(launcher)) as dashboard,
        ):
            browser.get(dashboard.url)
            sees(browser, "#headline", "Every replica is active")
            sees(browser, "button", "corrupt")
            browser.find_element("css selector", '[aria-label="corrupt plc_c"]').click()
            sees(browser, "#events .fault", "replica plc_c of group logic disagrees")
            sees(browser, "#events .repair", "plc_c: votes again")
    assert_unbroken([int(line.split()[-1]) for line in printed.read_text().splitlines()])


def test_names_and_messages_are_shown_as_text(browser):
    name = '<img src="icon.svg"><b>&amp;'
    report = made_report(group=name, incidents=[made_incident(1, name, name, name)], **{name: "active"})
    with Dashboard(lambda: report | {"name": name}, Address(LOOPBACK, 0)) as dashboard:
        browser.get(dashboard.url)
        for selector in ("h1", "h2", "h3", "#headline", "#events", "#series", "#clocks", "#lanes"):
            sees(browser, selector, name)
        assert len(texts(browser, "img")) == 1
