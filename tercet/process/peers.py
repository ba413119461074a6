"""What a device knows of the others outside the protocol: their clocks, the links to them, and their
versions.

It probes each about once a second. Probes are control messages, so they pass between devices that refuse each
other's frames, and can tell why those are refused. They travel on the links that carry the frames.
"""

from collections import deque
from typing import Any

from replication.clock import Estimate, Sample
from replication.wire import WIRE_VERSION
from sifbs.zeromq import Transport
from tercet import control
from tercet.clock import Clock, host_offset_ns
from tercet.control import Message
from tercet.deployment import Deployment
from tercet.differences import describe_difference, outline
from tercet.node import Node
from tercet.process.staging import Staging

OPS = ("probe", "echo")
PERIOD_NS = 10**9
SILENCE_MAX_NS = 10 * 10**9
"""After this long without an echo, what is known of a peer is out of date."""
MEASURING_NS = 2 * 10**9
ROUND_TRIPS_MAX = 4096


class _Peer:
    def __init__(self, silence_max_ns: int) -> None:
        self.estimate = Estimate(silence_max_ns)
        self.round_trips_ns: list[int] = []
        """Those since `tercet links` last fetched them."""
        self.pending: deque[int] = deque(maxlen=32)
        self.probed_ns = 0
        self.version: tuple[object, object] = (None, None)
        self.difference = ""


class Peers:
    def __init__(self, node: Node, staging: Staging, transport: Transport, clock: Clock) -> None:
        self._node, self._staging, self._transport, self._clock = node, staging, transport, clock
        self._peers: dict[str, _Peer] = {}
        self._deployment: Deployment | None = None
        self._outline: dict[str, bytes] = {}
        self._measuring_until_ns = self._judged_ns = 0
        self._is_out_of_bounds = self._seemed_out_of_bounds = False
        self._source_fault = ""

    def tick(self) -> None:
        """Called ten times a second."""
        now_ns = self._clock.now_ns()
        if self._deployment is not self._node.deployment:
            self._deployment, self._outline = self._node.deployment, {}
            names = [name for name in self._deployment.topology.devices if name != self._node.device]
            silence_max_ns = max(SILENCE_MAX_NS, len(names) * PERIOD_NS // 2)
            self._peers = {name: self._peers.get(name) or _Peer(silence_max_ns) for name in names}
            for peer in self._peers.values():
                peer.version, peer.difference = (None, None), ""
        if now_ns < self._measuring_until_ns:
            for name in self._peers:
                self._probe(name)
        elif self._peers:
            name = min(self._peers, key=lambda each: self._peers[each].probed_ns)
            if now_ns - self._peers[name].probed_ns >= PERIOD_NS:
                self._probe(name)
        if now_ns - self._judged_ns >= PERIOD_NS:
            self._judged_ns = now_ns
            self._judge_clocks(now_ns)

    def receive(self, name: str, message: Message) -> None:
        """Take a probe or an echo. Raises KeyError, TypeError or ValueError if it is malformed."""
        arrived_ns = self._clock.now_ns()
        if (peer := self._peers.get(name)) is None:
            return
        sent_ns, version = _time_ns(message["sent_ns"]), self._node.deployment.fingerprint
        if message["op"] == "probe":
            echo: Message = {"op": "echo", "sent_ns": sent_ns, "arrived_ns": arrived_ns}
            if message["explain"] and message["version"] != version:
                echo["outline"] = self._own_outline()
            self._send(name, {**echo, "answered_ns": self._clock.now_ns()})
        elif sent_ns in peer.pending:
            peer.pending.remove(sent_ns)
            theirs_ns = _time_ns(message["arrived_ns"]), _time_ns(message["answered_ns"])
            peer.estimate.add(Sample.of_exchange(sent_ns, *theirs_ns, arrived_ns))
            if arrived_ns < self._measuring_until_ns and len(peer.round_trips_ns) < ROUND_TRIPS_MAX:
                peer.round_trips_ns.append(arrived_ns - sent_ns)
            self._compare(name, peer, message)

    def measure(self) -> dict[str, list[int]]:
        """Probe ten times as often for a while, and return the round trips since the last call."""
        now_ns = self._clock.now_ns()
        was_measuring, self._measuring_until_ns = now_ns < self._measuring_until_ns, now_ns + MEASURING_NS
        round_trips_ns = {}
        for name, peer in self._peers.items():
            round_trips_ns[name], peer.round_trips_ns = peer.round_trips_ns if was_measuring else [], []
        return round_trips_ns

    def status(self) -> dict[str, Any]:
        clock, bound_ns = self._clock, self._bound_ns
        now_ns, reference = clock.now_ns(), clock.reference
        samples = self._samples(now_ns)
        return {
            "differences": {
                name: peer.difference
                for name, peer in self._peers.items()
                if peer.difference and name in samples
            },
            "clock": {
                "source": reference.source,
                "server": reference.server,
                "synchronised": not reference.fault,
                "detail": reference.fault,
                "offset_ns": reference.target_ns - clock.offset_ns,
                "host_offset_ns": clock.offset_ns - host_offset_ns(),
                "skew_max_ns": bound_ns,
                "out_of_bounds": bool(self._clock_fault(samples, now_ns)),
                "peers": {
                    name: {
                        "skew_ns": sample.offset_ns,
                        "error_ns": sample.error_ns(now_ns),
                        "round_trip_ns": sample.round_trip_ns,
                        "out_of_bounds": sample.exceeds(bound_ns, now_ns),
                    }
                    for name, sample in samples.items()
                },
            },
        }

    @property
    def _bound_ns(self) -> int:
        return self._node.deployment.description.clock.skew_max_ns

    def _probe(self, name: str) -> None:
        peer = self._peers[name]
        peer.probed_ns = self._clock.now_ns()
        peer.pending.append(peer.probed_ns)
        explain = name in self._node.mismatched or peer.version[1] not in (
            None,
            self._node.deployment.fingerprint,
        )
        self._send(
            name, {"op": "probe", "sent_ns": peer.probed_ns, "explain": explain and not peer.difference}
        )

    def _send(self, name: str, message: Message) -> None:
        own = {
            "device": self._node.device,
            "wire": WIRE_VERSION,
            "version": self._node.deployment.fingerprint,
        }
        self._transport.send([(name, control.encode({**message, **own}))])

    def _own_outline(self) -> dict[str, bytes]:
        self._outline = self._outline or outline(self._node.deployment)
        return self._outline

    def _compare(self, name: str, peer: _Peer, echo: Message) -> None:
        wire, version = echo["wire"], echo["version"]
        if peer.version != (wire, version):
            peer.version, peer.difference = (wire, version), ""
        if peer.difference or self._staging.ticket:
            return
        if wire != WIRE_VERSION:
            peer.difference = (
                f"it speaks wire version {wire!r:.8}, and this device {WIRE_VERSION}; "
                "install the same Tercet release on every host"
            )
        elif version != self._node.deployment.fingerprint and "outline" in echo:
            cause = (
                "it missed an update"
                if version in self._staging.current.history
                else "it runs another version"
            )
            peer.difference = (
                f"{cause}: {describe_difference(self._own_outline(), dict(echo['outline']))}; "
                "`tercet apply SYSTEM SYSTEM` brings every device to the version that the system runs"
            )
        if peer.difference:
            self._node.report("", "mismatch", f"does not vote with {name}, because {peer.difference}")

    def _samples(self, now_ns: int) -> dict[str, Sample]:
        return {name: best for name, peer in self._peers.items() if (best := peer.estimate.best(now_ns))}

    def _clock_fault(self, samples: dict[str, Sample], now_ns: int) -> str:
        """One clock that is off disagrees with every other, and each of those with only that one."""
        behind_ns = self._clock.reference.target_ns - self._clock.offset_ns
        if abs(behind_ns) > self._bound_ns:
            return f"it is {_describe(-behind_ns)} its source, and is being slewed"
        apart = sorted(each.offset_ns for each in samples.values() if each.exceeds(self._bound_ns, now_ns))
        if len(apart) > len(samples) // 2:
            skew = _describe(-apart[len(apart) // 2])
            return f"it is {skew} most other devices; check the time service of its host"
        return ""

    def _judge_clocks(self, now_ns: int) -> None:
        report, fault = self._node.report, self._clock_fault(self._samples(now_ns), now_ns)
        # It takes two looks in a row: at the first, the one peer measured so far may be the one that is off.
        is_steady, self._seemed_out_of_bounds = bool(fault) == self._seemed_out_of_bounds, bool(fault)
        if is_steady and bool(fault) != self._is_out_of_bounds:
            self._is_out_of_bounds = bool(fault)
            report(
                "",
                "clock",
                f"its clock is out of bounds: {fault}" if fault else "its clock is within bounds again",
            )
        reference = self._clock.reference
        if bool(reference.fault) != bool(self._source_fault):
            self._source_fault = reference.fault
            lost = f"its clock is not synchronised: {reference.fault}"
            report(
                "", "clock", lost if reference.fault else f"its clock follows NTP server {reference.server}"
            )


def _describe(skew_ns: int) -> str:
    return f"{abs(skew_ns) / 1e6:.1f} ms {'ahead of' if skew_ns > 0 else 'behind'}"


def _time_ns(value: object) -> int:
    if type(value) is not int or not 0 <= value < 2**62:
        raise TypeError("not a time")
    return value
