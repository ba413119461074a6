import heapq
from itertools import count, pairwise
from random import Random

import pytest

from reconfiguration.timing.devices import UNBOUNDED_NS, Verdict, busy_period_ns
from tercet import Block, Input, Output, OutputEvent, System, input_event
from tercet.node import Node
from tercet.system import deployment_of
from tercet.timing.analysis import Analysis, UpdateAnalysis
from tercet.transition import Transition
from tercet.updating import Staged
from tests.support.timing import EXAMPLES, US, deployed

MS = 1000 * US
NETWORK_US, MESSAGE_US, OPERATION_US = 400, 10, 50
PRESS = (EXAMPLES / "press/old/system.toml").read_text()


class Work(Block):
    """Tells its device how long it takes, and when its task's event was."""

    COST: int = Input("LINT")
    VERSION: int = Input("INT")
    IN: int = Input("LINT")
    OUT: int = Output("LINT")
    CNF = OutputEvent("OUT")

    @input_event("IN")
    def REQ(self):
        self.OUT = self.IN or self.now_ns
        self.host.print(f"{self.name} {self.COST} {self.OUT} {self.VERSION}")
        self.CNF()


def random_system(seed, version):
    """Tasks that pass through random groups, which may be replicated, share devices, and have offsets."""
    random, system = Random(seed), System("random")
    groups = {f"g{n}": [] for n in range(random.randint(1, 4))}
    times, has_cycle = {}, False
    for task in range(random.randint(1, 3)):
        route = sorted(random.choices(list(groups), k=random.randint(1, 4)))
        route += route[:1] * (random.random() < 0.2)
        has_cycle |= route != sorted(route)
        names = [f"t{task}_{n}" for n in range(len(route))]
        system.add_block(f"t{task}", "E_CYCLE", DT=f"T#{random.randint(8, 30)}ms")
        system.connect_event("START.COLD", f"t{task}.START")
        system.connect_event(f"t{task}.EO", f"{names[0]}.REQ")
        groups[route[0]].append(f"t{task}")
        times[f"t{task}"] = "0"
        for name, group in zip(names, route, strict=True):
            cost_us = random.randint(50, 900)
            system.add_block(name, Work, COST=cost_us * US, VERSION=version)
            groups[group].append(name)
            times[name] = f"{cost_us}us"
        for a, b in pairwise(names):
            system.connect_event(f"{a}.CNF", f"{b}.REQ")
            system.connect_data(f"{a}.OUT", f"{b}.IN")
    for n, (name, blocks) in enumerate(groups.items()):
        on = random.choice([[name], ["shared"], [f"{name}{k}" for k in "abc"]] if n else [[name], ["shared"]])
        offset = "15ms" if has_cycle and len(on) > 1 else random.choice(["0", "0", "1ms", "8ms"])
        if blocks:
            system.add_group(name, blocks=blocks, on=on, offset=offset)
    device = {"dispatch": "0", "message": f"{MESSAGE_US}us", "network": f"{NETWORK_US}us", "switch": "0"}
    system.configure("timing", blocks=times, device=device, operations={"*": f"{OPERATION_US}us"})
    return deployment_of(system)


class Device:
    """The product's own node, on a processor on which blocks, frames and operations take time."""

    live = False

    def __init__(self, deployment, name, latencies):
        self.now_ns, self.frames, self.latencies = 0, [], latencies
        self.node = Node(deployment, name, self, clock=lambda: self.now_ns)

    def print(self, group, text):
        name, cost_ns, event_ns, version = text.split()
        self.now_ns += int(cost_ns)
        key = (name.partition("_")[0], int(version))
        self.latencies[key] = max(self.latencies.get(key, 0), self.now_ns - int(event_ns))

    def report(self, incident):
        assert incident.kind == "updated", incident

    def end(self):
        raise AssertionError("no block ends the system")

    def attach(self, group, engine):
        pass

    def stage(self, transition):
        def commit():
            writes = sum(len(each.plan.transfers) for each in transition.executions.values())
            self.now_ns += writes * OPERATION_US * US

        self.node.updater.stage(Staged(b"ticket", transition, commit))

    def step(self, now_ns):
        self.now_ns = now_ns + len(self.frames) * MESSAGE_US * US
        for frame in self.frames:
            self.node.receive(self.now_ns, frame)
        due_ns = self.node.step(self.now_ns)
        sent, self.frames = self.node.outgoing[:], []
        self.node.outgoing.clear()
        self.now_ns += len(sent) * MESSAGE_US * US
        return due_ns, sent


def simulate(old, new, random):
    """The worst latency of each task and version: between start-up and the update, and through the update."""
    latencies, order, arrived = {}, count(), {}
    devices = {name: Device(old, name, latencies) for name in old.topology.devices}
    wakes = dict.fromkeys(devices, MS)
    heap = [(MS, next(order), name, None) for name in devices]
    settled, attempt_ns, end_ns, undisturbed = False, 800 * MS, 1400 * MS, {}
    while (entry := heapq.heappop(heap))[0] < end_ns:
        now_ns, _, name, frame = entry
        device = devices[name]
        if now_ns > 500 * MS and not settled:
            settled = True
            latencies.clear()
        if device.node.deployment is new:
            end_ns = min(end_ns, now_ns + 100 * MS)
        elif now_ns > max(attempt_ns, device.now_ns):
            if not undisturbed:
                undisturbed = dict(latencies)
                for other in devices:
                    devices[other].stage(Transition(old, new, other))
            attempt_ns = now_ns + 200 * MS
            device.node.updater.attempt(now_ns, now_ns + 30 * MS + random.randrange(20 * MS))
        if frame is not None:
            device.frames.append(frame)
            wake_ns = min(wakes[name], max(now_ns, device.now_ns))
        elif now_ns == wakes[name]:
            due_ns, sent = device.step(now_ns)
            for receiver, each in sent:
                delay_ns = random.choice([NETWORK_US * US, random.randint(1, NETWORK_US * US)])
                at_ns = arrived[name, receiver] = max(
                    arrived.get((name, receiver), 0), device.now_ns + delay_ns
                )
                heapq.heappush(heap, (at_ns, next(order), receiver, each))
            wake_ns, wakes[name] = max(due_ns, device.now_ns, now_ns + 1), None
        else:
            continue
        if wake_ns != wakes[name]:
            wakes[name] = wake_ns
            heapq.heappush(heap, (wake_ns, next(order), name, None))
    return undisturbed, latencies


def test_real_nodes_on_simulated_processors_never_exceed_the_bounds():
    ratios, switched = [], 0
    for seed in range(24):
        old, new = random_system(seed, 1), random_system(seed, 2)
        analysis = UpdateAnalysis(Transition(old, new, ""))
        undisturbed, observed = simulate(old, new, Random(seed))
        ratios += [undisturbed[each.task.name, 1] / each.end_ns for each in analysis.old.latencies]
        for version, latencies in ((1, analysis.waiting or analysis.old.latencies), (2, analysis.switching)):
            for latency in latencies:
                assert not latency.gaps
                assert observed.get((latency.task.name, version), 0) <= latency.end_ns, f"seed {seed}"
        switched += ("t0", 2) in observed
    assert switched >= 20  # A cycle that always has an event on its way never comes to rest.
    assert 0.95 < max(ratios) <= 1
    assert sorted(ratios)[len(ratios) // 2] > 0.5


def test_a_busy_period_takes_in_the_work_that_comes_during_it():
    assert busy_period_ns([(3, 10, 0), (6, 40, 0)]) == 9
    assert busy_period_ns([(3, 10, 0), (8, 40, 0)]) == 14
    assert busy_period_ns([(3, 10, 8), (6, 40, 0)]) == 12
    assert busy_period_ns([(5, 10, 0), (20, 40, 0)]) == UNBOUNDED_NS


def with_offsets(offsets_ns, more=""):
    text = PRESS.replace("[groups.output]\n", f"[groups.output]\n{more}\n")
    for group, offset_ns in offsets_ns.items():
        text = text.replace(f"[groups.{group}]\n", f'[groups.{group}]\noffset = "{offset_ns}ns"\n')
    return Analysis(deployed(text))


def test_with_the_offset_that_a_group_needs_its_receiver_never_waits():
    needed_ns = with_offsets({}).bounds.offset_needed_ns("input")
    assert with_offsets({"input": needed_ns}).bounds.wait_ns["logic"] == 0
    assert with_offsets({"input": needed_ns - 1}).bounds.wait_ns["logic"] == 1


def test_too_short_an_offset_is_a_finding_where_late_events_are_discarded():
    needed_ns = with_offsets({}).bounds.offset_needed_ns("logic")
    verdicts = [
        with_offsets({"logic": each}, 'late = "discard"').verdict for each in (needed_ns, needed_ns - 1)
    ]
    assert verdicts == [Verdict.MEETS, Verdict.MISSES]


@pytest.mark.parametrize("key", ["dispatch", "message", "network"])
def test_a_missing_overhead_is_named_and_not_taken_as_zero(key):
    start = PRESS.index(f"{key} = ")
    analysis = Analysis(deployed(PRESS[:start] + PRESS[PRESS.index(",", start) + 1 :]))
    assert analysis.verdict is Verdict.UNKNOWN
    assert analysis.latencies[0].gaps == [f"[timing.device] lacks {key}"]
