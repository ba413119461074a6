"""How long an update holds a running system still.

Every group stops at its cut, whether or not it changes. When the last has come to rest, each device tries its
plans, the devices agree, and each carries out all its operations between two chains. So the pause is the same
for every task, and no order of the operations shortens it.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from reconfiguration.execution import at_once
from reconfiguration.operations import Operation, Service
from reconfiguration.plan import Plan
from reconfiguration.timing.chains import Chain, Delivery, EventGraph
from reconfiguration.timing.declared import Timing, listed, service_key
from reconfiguration.timing.devices import UNBOUNDED_NS, Bounds, lacking
from replication.topology import Topology

_AGREEING_HOPS = 4
"""One for each device's yes, one to accept the outcome, and two to open the channels again."""


@dataclass(frozen=True)
class Pause:
    resting_ns: int
    """From the first cut until every group has run all that came before its own."""
    staging_ns: int
    agreeing_ns: int
    switching_ns: int
    cuts_ns: Mapping[str, int]
    gaps: list[str]

    @property
    def total_ns(self) -> int:
        return min(UNBOUNDED_NS, self.resting_ns + self.staging_ns + self.agreeing_ns + self.switching_ns)

    def of_group(self, group: str, switches: bool = True) -> int:
        """For an attempt that switches, or for one that ends with the old version running on."""
        return self.total_ns - self.cuts_ns.get(group, 0) - (0 if switches else self.switching_ns)


def may_be_in_flight(topology: Topology) -> bool:
    """Whether an event sent before its sender's cut may belong after its receiver's, failing the attempt."""
    cuts_ns = topology.delays_ns()
    return any(
        not c.waited or cuts_ns.get(c.sender.name, 0) + c.offset_ns > cuts_ns.get(c.receiver.name, 0)
        for c in topology.channels
    )


def find_pause(old: Bounds, plans: Mapping[tuple[str, str], Plan], timing: Timing) -> Pause:
    """`plans` holds what each device does to each group, by group and device."""
    topology = old.topology
    cuts_ns = topology.delays_ns()
    rests = {
        group.name: cuts_ns.get(group.name, 0) + old.lag_ns(group.name) + old.asking_ns[group.name]
        for group in topology.groups
    }
    # A group that does not wait for a channel has still to ask whether anything is on its way.
    asked = (
        max(rests[c.sender.name], rests[c.receiver.name]) + 2 * old.hop_ns(c) + old.lag_ns(c.sender.name)
        for c in topology.channels
        if not c.waited
    )
    resting_ns = max([*rests.values(), *asked])

    costs = _Costs(timing)
    staging: Counter[str] = Counter()
    switching: Counter[str] = Counter()
    for (group, device), plan in plans.items():
        tried = [each for each in plan.operations if each.service in (Service.TRANSFORM, Service.WRITE)]
        reads = [Operation(Service.READ, ())] * (len(plan.reads) + len(plan.guards))
        staging[device] += costs.operations_ns([*reads, *tried])
        switching[device] += costs.operations_ns(at_once(plan)) + costs.start_up_ns(group, plan)

    others = len(staging) - 1
    rounds = _AGREEING_HOPS + any(plan.imports or plan.operations for plan in plans.values()) if others else 0
    keys = ["switch", *(["message", "network"] if others else [])]
    switch_ns, message_ns, network_ns = (timing.overheads.get(k, 0) for k in ("switch", "message", "network"))
    gaps = [
        *(["the old version cannot be analysed"] if any(old.gaps.values()) else []),
        *lacking("device", [key for key in keys if key not in timing.overheads]),
        *costs.gaps(),
    ]
    agreeing_ns = rounds * (network_ns + 2 * others * message_ns)
    return Pause(
        resting_ns, max(staging.values()), agreeing_ns, switch_ns + max(switching.values()), cuts_ns, gaps
    )


class _Costs:
    """Adds up the times that are known, and notes the others."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._services: set[str] = set()
        self._deliveries: set[str] = set()

    def operations_ns(self, operations: list[Operation]) -> int:
        times = [(each, self._timing.operation_ns(each)) for each in operations]
        self._services.update(service_key(each.service) for each, time_ns in times if time_ns is None)
        return sum(time_ns or 0 for _, time_ns in times)

    def start_up_ns(self, group: str, plan: Plan) -> int:
        graph = EventGraph({group: plan.new}, {}, {})

        def weigh(delivery: Delivery) -> int:
            time_ns = self._timing.execution_ns(graph.block(delivery), delivery.event)
            if time_ns is None:
                self._deliveries.add(str(delivery))
            return time_ns or 0

        chains = [
            Chain(graph, Delivery(group, *start), lambda d: d.block in plan.fresh) for start in plan.starts
        ]
        self._deliveries.update(f"the loop through {chain.loop}" for chain in chains if chain.loop)
        return sum(chain.worst(weigh) for chain in chains)

    def gaps(self) -> list[str]:
        untimed = [f"no execution time for {listed(sorted(self._deliveries))}"] if self._deliveries else []
        return [*lacking("operations", sorted(self._services)), *untimed]
