"""What one device has to do to go from one version of a system to the next, worked out in advance."""

from collections.abc import Mapping, Sequence
from typing import Any

from iec61499.engine import Engine, require_runnable
from iec61499.errors import ModelError, Problem
from iec61499.network import Network
from reconfiguration.execution import Execution, prepare
from reconfiguration.plan import Plan, group_plan, make_plan
from reconfiguration.transfer import Transfer
from tercet.deployment import Deployment
from tercet.modbus.table import check_update
from tercet.partition import End, pin_name, subscriber_name

Export = tuple[str, str]
"""A block whose state another group or device needs, after the group that it is in."""


def plan_update(old: Deployment, new: Deployment) -> Plan:
    """Raises ModelError if the new version cannot follow the old."""
    require_runnable(new.application)
    check_update(old.modbus, new.modbus)
    return make_plan(old.application, new.application, new.update, old.placement, new.placement)


def check_quorums(old: Deployment, new: Deployment, absent: Sequence[str]) -> None:
    """Raise ModelError unless each group can go through the update without the absent devices."""
    for group in (*old.topology.groups, *new.topology.groups):
        missing = [device for device in group.devices if device in absent]
        needed = 1 if group.quorum == 1 else max(group.quorum, group.size // 2 + 1)
        if group.size - len(missing) < needed:
            raise ModelError(
                Problem(
                    f"group {group.name} cannot be updated without {', '.join(missing)}, which is not running"
                )
            )


class Transition:
    """The slow part of an update. It touches nothing that runs, so a thread may build it."""

    def __init__(self, old: Deployment, new: Deployment, device: str, order: Sequence[str] = ()) -> None:
        """`order` has the keys of the whole plan's operations, if not in the heuristic order."""
        self.old, self.new = old, new
        self.devices = tuple(dict.fromkeys((*old.topology.devices, *new.topology.devices)))
        self.executions: dict[str, Execution] = {}
        """By group: what this device does to it."""
        self.imports: dict[str, dict[str, Export]] = {}
        """By group: where each state comes from that this device needs for it."""
        self.exports: set[Export] = set()
        """The states that any device needs."""
        self._latches: dict[str, list[tuple[str, End]]] = {}
        """By group: the subscribers' pins that would not show what their source latches in the switch."""
        self._latched: dict[str, list[Any]] = {}
        """By group: the staged values of those pins."""
        self._old_delays_ns = old.topology.delays_ns()
        self.plans: dict[tuple[str, str], Plan] = {}
        """By group and device, for every device."""
        self.whole = whole = plan_update(old, new)
        self._transfers = {name: transfer for transfer in whole.transfers for name in transfer.carries}
        old_devices = {group.name: group.devices for group in old.topology.groups}
        new_devices = {group.name: group.devices for group in new.topology.groups}
        for name in {**old_devices, **new_devices}:
            before, after = old_devices.get(name, ()), new_devices.get(name, ())
            for stays in {(each in before, each in after) for each in (*before, *after)}:
                plan, imports = self._plan_group(whole, name, *stays)
                plan = plan.following(order) if order else plan
                alike = (each for each in (*before, *after) if (each in before, each in after) == stays)
                self.plans |= {(name, each): plan for each in alike}
                self.exports.update(imports.values())
                if stays == (device in before, device in after):
                    self.executions[name], self.imports[name] = prepare(plan), imports
        sources = {block for name in self.executions for _, (block, _) in self._latches.get(name, ())}
        transfers = [self._transfers[block] for block in sorted(sources & self._transfers.keys())]
        self._sources = prepare(Plan(Network(), Network(), set(), transfers, {}))

    def cut_ns(self, group: str, time_ns: int) -> int:
        """When a group switches. Behind an offset that is later, once the last old event has come."""
        return time_ns + self._old_delays_ns.get(group, 0)

    def stage(
        self, group: str, engine: Engine, time_ns: int, states: Mapping[str, Mapping[str, Any]]
    ) -> None:
        """Try a group's plan, with the states that it imports. Raises GuardFalse or TransferError."""
        engine.now_ns = self.cut_ns(group, time_ns)
        self.executions[group].stage(engine, states)
        self._latched[group] = [self._latch(end, time_ns, states) for _, end in self._latches.get(group, ())]

    def commit(self, group: str, engine: Engine, time_ns: int, is_new: bool) -> None:
        """Carry a staged plan out. Each pin that crosses into the group then has its source's value."""
        cut_ns = self.cut_ns(group, time_ns)
        if is_new:
            engine.resume(cut_ns)
        self.executions[group].commit(engine, cut_ns)
        for (subscriber, end), value in zip(self._latches.get(group, ()), self._latched[group], strict=True):
            engine.write_pin(subscriber, pin_name(end), value)

    def _latch(self, end: End, time_ns: int, states: Mapping[str, Mapping[str, Any]]) -> Any:
        """What a block of another group has latched once it has switched."""
        block, pin = end
        if transfer := self._transfers.get(block):
            states = self._sources.transform(
                transfer, states, self.cut_ns(self.new.placement[block], time_ns)
            )
        elif block not in self.whole.in_place:
            return self.whole.new.blocks[block].type.interface.output[pin].initial
        return states[block]["latched"][pin]

    def _plan_group(
        self, whole: Plan, name: str, was_here: bool, is_here: bool
    ) -> tuple[Plan, dict[str, Export]]:
        old_network = self.old.networks.get(name, Network())
        inserted = {
            n: block for n, block in old_network.blocks.items() if n not in self.old.application.blocks
        }
        plan = group_plan(
            whole,
            old_network if was_here else Network(),
            self.new.networks[name] if is_here else Network(),
            inserted,
        )
        needed = set(plan.imports)
        if is_here:
            self._latches[name] = self._stale_latches(name)
            for _, (block, _) in self._latches[name]:
                transfer = self._transfers.get(block)
                needed.update(transfer.sources if transfer else {block} & whole.in_place)
        return plan, {block: (self.old.placement.get(block, name), block) for block in needed}

    def _stale_latches(self, group: str) -> list[tuple[str, End]]:
        found = []
        for (sender, receiver), crossing in self.new.crossings.items():
            known = self.old.crossings.get((sender, receiver))
            for block, pin in crossing.pins if receiver == group else ():
                transfer = self._transfers.get(block)
                is_kept = _keeps(transfer, block, pin) if transfer else block in self.whole.in_place
                if not (is_kept and known and (block, pin) in known.pins):
                    found.append((subscriber_name(sender), (block, pin)))
        return found


def _keeps(transfer: Transfer, block: str, pin: str) -> bool:
    """Whether a transfer leaves an output with its name and its value."""
    carry = transfer.carries[block]
    is_copied = carry.origin is not None and carry.origin.name == block and pin in carry.copies
    is_set = any((formula.target, formula.variable) == (block, pin) for formula in transfer.formulas)
    return is_copied and not is_set and transfer.function is None
