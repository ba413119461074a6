from types import SimpleNamespace

import pytest

from tercet import control
from tercet.clock import Reference, host_offset_ns
from tercet.process.peers import Peers
from tercet.system import deployment_of, load_system
from tests.support.systems import write_counter

DEVICES = ("sensor", "plc_a", "plc_b", "panel")


class Site:
    """Devices that only probe each other, on virtual time, over links that take a millisecond."""

    def __init__(self, folder, skews_ns=()):
        deployment = deployment_of(load_system(write_counter(folder, on=DEVICES[1:3])))
        self.now_ns, self.frames, self.reports, self.skews_ns = 10**18, [], [], dict(skews_ns)
        self.peers = {name: self._make(name, deployment) for name in DEVICES}

    def _make(self, name, deployment):
        def report(_, kind, message):
            self.reports.append((name, kind, message))

        node = SimpleNamespace(device=name, deployment=deployment, mismatched={}, report=report)
        clock = SimpleNamespace(
            offset_ns=host_offset_ns(), now_ns=lambda: self.now_ns + self.skews_ns.get(name, 0)
        )
        clock.reference = Reference(clock.offset_ns)
        return Peers(node, SimpleNamespace(ticket=b""), SimpleNamespace(send=self.frames.extend), clock)

    def run(self, seconds, change=lambda message: message):
        for _ in range(10 * seconds):
            self.now_ns += 10**8
            for peers in self.peers.values():
                peers.tick()
                while self.frames:
                    self.now_ns += 10**6
                    receiver, frame = self.frames.pop()
                    message = change(control.decode(frame))
                    self.peers[receiver].receive(message["device"], message)


@pytest.mark.parametrize("device", ["sensor", "panel"])
def test_only_the_clock_that_is_off_is_reported_and_only_while_it_is(tmp_path, device):
    site = Site(tmp_path, {device: -50_000_000})
    site.run(4)
    clocks = {name: peers.status()["clock"] for name, peers in site.peers.items()}
    assert [name for name, clock in clocks.items() if clock["out_of_bounds"]] == [device]
    assert clocks["plc_a"]["peers"][device]["skew_ns"] == -50_000_000
    site.skews_ns.clear()
    site.run(4)
    assert [report[:2] for report in site.reports] == [(device, "clock")] * 2
    assert "50.0 ms behind most other devices" in site.reports[0][2]
    assert "within bounds again" in site.reports[1][2]


def test_a_device_of_another_wire_version_is_named_once(tmp_path):
    site = Site(tmp_path)
    site.run(3, lambda message: message | {"wire": 99} if message["device"] == "plc_b" else message)
    assert "it speaks wire version 99" in site.peers["panel"].status()["differences"]["plc_b"]
    assert sorted(report[:2] for report in site.reports) == [
        (name, "mismatch") for name in ("panel", "plc_a", "sensor")
    ]
