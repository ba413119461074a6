"""Plans: the ordered operations that turn one running network into another."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from types import MappingProxyType

from iec61499.network import Instance, Network
from reconfiguration.carry import carry_by_name, connected_inputs
from reconfiguration.delta import find_flows, find_operations
from reconfiguration.expressions import Expression
from reconfiguration.operations import Operation
from reconfiguration.ordering import Dependencies, broken_dependency, order
from reconfiguration.resolution import Resolution
from reconfiguration.rules import find_dependencies
from reconfiguration.startup import is_restart
from reconfiguration.transfer import Transfer
from reconfiguration.update import NOTHING_DECLARED, Update


@dataclass(frozen=True, slots=True)
class Plan:
    old: Network
    new: Network
    in_place: Set[str]
    """The blocks that live on. All others are deleted or created, or both."""
    transfers: Sequence[Transfer]
    predecessors: Mapping[str, str]
    """For a new block, the old block whose place it takes."""
    guards: Sequence[Expression] = ()
    starts: Sequence[tuple[str, str]] = ()
    """The start-up events, as (block, event input), that follow the last operation."""
    fresh: Set[str] = frozenset()
    """The blocks among which start-up events travel."""
    time_limit_ns: int = NOTHING_DECLARED.time_limit_ns
    operations: tuple[Operation, ...] = ()
    dependencies: Dependencies = field(default_factory=dict)

    @property
    def reads(self) -> frozenset[str]:
        """The old blocks whose state the guards and transfers take."""
        sources = [name for transfer in self.transfers for name in transfer.sources]
        return frozenset(sources).union(*(guard.blocks for guard in self.guards))

    @property
    def imports(self) -> frozenset[str]:
        """Those of `reads` that live on other devices."""
        return self.reads.difference(self.old.blocks)

    def reordered(self, sequence: Sequence[Operation]) -> "Plan":
        """The same plan in another order. Raises ValueError if that breaks a dependency."""
        if broken := broken_dependency(sequence, self.dependencies):
            raise ValueError(broken)
        return replace(self, operations=tuple(sequence))

    def following(self, keys: Sequence[str]) -> "Plan":
        """The same plan, with the operations that have these keys in this order, as far as the rules allow.

        Any other operation comes just before the first that waits for it, or else at the end.
        """
        ranks = {key: rank for rank, key in enumerate(keys)}
        due = {operation: ranks.get(operation.key, len(keys)) for operation in self.operations}
        for operation in reversed(self.operations):
            for earlier in self.dependencies[operation]:
                due[earlier] = min(due[earlier], due[operation])
        return self.reordered(sorted(self.operations, key=due.__getitem__))


def make_plan(
    old: Network,
    new: Network,
    update: Update = NOTHING_DECLARED,
    old_groups: Mapping[str, str] = MappingProxyType({}),
    new_groups: Mapping[str, str] = MappingProxyType({}),
) -> Plan:
    """Plan the update of a whole application. Raises ModelError if `update` does not fit the two networks.

    The two mappings give each block's group: a block that changes group moves, with its state.
    """
    found = Resolution(old, new, update, old_groups, new_groups)
    state = found.in_place, found.transfers, found.predecessors
    return _ordered(Plan(old, new, *state, found.guards, found.starts, found.fresh, update.time_limit_ns))


def group_plan(
    whole: Plan, old: Network, new: Network, elsewhere: Mapping[str, Instance] = MappingProxyType({})
) -> Plan:
    """Restrict the plan of a whole application to one group on one device.

    `old` and `new` are what the device runs for that group: some of the application's blocks, and inserted
    publishers and subscribers. Either may be empty. A block that is not yet on the device takes its state
    from another device if the application has it, or if `elsewhere` does.
    """
    connected = connected_inputs(old), connected_inputs(new)
    transfers = [transfer for transfer in whole.transfers if new.blocks.keys() & transfer.carries.keys()]
    written = {name for transfer in transfers for name in transfer.carries}
    predecessors = {name: before for name, before in whole.predecessors.items() if name in new.blocks}
    in_place, inserted = set(), set()
    for name, block in new.blocks.items():
        here = old.blocks.get(name)
        if is_restart(block):
            if here and here.type == block.type:
                in_place.add(name)
        elif name in whole.in_place and here:
            in_place.add(name)
        elif name in whole.new.blocks:
            if name in whole.in_place and name not in written:
                carry = carry_by_name(whole.old.blocks[name], block, frozenset(), frozenset())
                transfers.append(Transfer.by_name(carry))
        elif origin := here or elsewhere.get(name):
            predecessors[name] = name
            if here and here.type == block.type:
                in_place.add(name)
            if name not in in_place or origin.parameters != block.parameters:
                transfers.append(Transfer.by_name(carry_by_name(origin, block, *connected)))
        else:
            inserted.add(name)

    cold = [c for c in new.events if c.source_pin == "COLD" and is_restart(new.blocks[c.source])]
    starts = [(c.target, c.target_pin) for c in cold if c.target in inserted]
    starts += [(block, event) for block, event in whole.starts if block in new.blocks]
    guards = [guard for guard in whole.guards if guard.blocks[0] in old.blocks]
    fresh = whole.fresh & new.blocks.keys()
    plan = Plan(old, new, in_place, transfers, predecessors, guards, starts, fresh, whole.time_limit_ns)
    return _ordered(plan)


def _ordered(plan: Plan) -> Plan:
    flows = find_flows(plan.old, plan.new)
    operations = find_operations(plan.old, plan.new, plan.in_place, plan.transfers, flows)
    dependencies = find_dependencies(operations, flows)
    return replace(plan, operations=order(dependencies), dependencies=dependencies)
