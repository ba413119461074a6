"""Measures what a device spends outside its blocks, on the real protocol code in one process."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median_high

from iec61499.engine import Engine
from tercet.deployment import Deployment
from tercet.incidents import Incident
from tercet.node import Node
from tercet.system import System, deployment_of

_TICK_NS = 1_000_000
_TICKS = 200
_INSTALLS = 5


class _Silent:
    """An environment in which nothing leaves the process."""

    live = False

    def print(self, group: str, text: str) -> None: ...

    def post(self, group: str, event: Callable[[], object]) -> None: ...

    def report(self, incident: Incident) -> None: ...

    def end(self) -> None: ...

    def attach(self, group: str, engine: Engine) -> None: ...


def timed(action: Callable[[], object]) -> int:
    start_ns = time.perf_counter_ns()
    action()
    return time.perf_counter_ns() - start_ns


def measure_overheads(deployment: Deployment) -> dict[str, int]:
    alone, late_ns = _ticks(["a", "a"])
    pair, _ = _ticks(["a", "b"])
    installs = []
    for device in deployment.topology.devices:
        node = Node(deployment, device, _Silent())
        installs.append(median_high(timed(partial(node.install, deployment)) for _ in range(_INSTALLS)))
    # Of a switch, the replicas are made anew, and the attempt costs about a step for each of three answers.
    return {"dispatch": alone + late_ns, "message": pair, "switch": max(installs) + 3 * pair}


def _ticks(devices: list[str]) -> tuple[int, int]:
    """Let a clock drive a counter. Return the slower device's time for a tick, and how late a sleep ends."""
    system = System("overheads")
    system.add_block("clock", "E_CYCLE", DT=f"T#{_TICK_NS}ns")
    system.add_block("count", "E_CTU")
    system.connect_event("START.COLD", "clock.START")
    system.connect_event("clock.EO", "count.CU")
    for device, blocks in {devices[1]: ["count"], devices[0]: ["*"]}.items():
        system.add_group(device, blocks=blocks, on=[device])
    nodes = {device: Node(deployment_of(system), device, _Silent()) for device in devices}
    inboxes: dict[str, list[bytes]] = {device: [] for device in nodes}
    times: dict[str, list[int]] = {device: [] for device in nodes}
    sleeps = []

    def step(node: Node, now_ns: int) -> None:
        for frame in inboxes[node.device]:
            node.receive(now_ns, frame)
        node.step(now_ns)

    for now_ns in range(_TICK_NS, _TICKS * _TICK_NS, _TICK_NS):
        for device, node in nodes.items():
            sleeps.append(timed(partial(time.sleep, _TICK_NS / 1e9)) - _TICK_NS)
            times[device].append(timed(partial(step, node, now_ns)))
            inboxes[device].clear()
            for receiver, frame in node.outgoing:
                inboxes[receiver].append(frame)
            node.outgoing.clear()
    return max(map(median_high, times.values())), max(0, median_high(sleeps))
