"""The difference between two networks, and the operations that patch it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set

from iec61499.network import Connection, Network
from reconfiguration.flow import Flow
from reconfiguration.operations import Operation, Service
from reconfiguration.rules import Flows
from reconfiguration.startup import is_restart
from reconfiguration.transfer import Transfer


def find_flows(old: Network, new: Network) -> Flows:
    return Flows(_flow(old, old.events + old.data), _flow(new, new.events + new.data), _flow(new, new.data))


def _flow(network: Network, connections: Iterable[Connection]) -> Flow:
    # A restart block sends nothing while an application runs.
    return Flow((c.source, c.target) for c in connections if not is_restart(network.blocks[c.source]))


def find_operations(
    old: Network, new: Network, in_place: Set[str], transfers: Sequence[Transfer], flows: Flows
) -> list[Operation]:
    """Every operation of the plan, in no useful order. Blocks that are not `in_place` are replaced."""
    changes = [
        *_block_changes(Service.CREATE_FB, new, in_place),
        *_block_changes(Service.DELETE_FB, old, in_place),
        *_event_changes(old, new, in_place),
        *_data_changes(Service.DELETE_CON, old.data, set(new.data), in_place),
        *_data_changes(Service.CREATE_CON, new.data, set(old.data), in_place),
        *_state_changes(transfers, new),
    ]
    region = _region(changes, old, new)
    stops = _switches(Service.STOP, flows.old, region & old.blocks.keys())
    starts = _switches(Service.START, flows.new, region & new.blocks.keys())
    return [*changes, *stops, *starts]


def _block_changes(service: Service, network: Network, in_place: Set[str]) -> Iterator[Operation]:
    for name, instance in network.blocks.items():
        if name not in in_place:
            yield Operation(service, (name,), detail=instance.type.name)


def _event_changes(old: Network, new: Network, in_place: Set[str]) -> Iterator[Operation]:
    """Keep the connections that already stand in the new fan-out order, and make the others again."""
    old_fans, new_fans = _fan_outs(old), _fan_outs(new)
    kept = set()
    for pin, fan in old_fans.items():
        new_position = {connection: index for index, connection in enumerate(new_fans.get(pin, ()))}
        last = -1
        for position, c in enumerate(fan):
            if c.source in in_place and c.target in in_place and new_position.get(c, -1) > last:
                last = new_position[c]
                kept.add(c)
            else:
                yield Operation(Service.DELETE_CON, (c.source, c.target), c, position)
    for fan in new_fans.values():
        follows = None
        for position, c in enumerate(fan):
            if c not in kept:
                yield Operation(Service.CREATE_CON, (c.source, c.target), c, position, follows)
                follows = c


def _fan_outs(network: Network) -> dict[tuple[str, str], list[Connection]]:
    fans = defaultdict(list)
    for connection in network.events:
        fans[connection.source, connection.source_pin].append(connection)
    return fans


def _data_changes(
    service: Service, connections: Iterable[Connection], other: Set[Connection], in_place: Set[str]
) -> Iterator[Operation]:
    for c in connections:
        if not (c in other and c.source in in_place and c.target in in_place):
            yield Operation(service, (c.source, c.target), c)


def _state_changes(transfers: Sequence[Transfer], new: Network) -> Iterator[Operation]:
    for source in dict.fromkeys(name for transfer in transfers for name in transfer.sources):
        yield Operation(Service.READ, (source,))
    for transfer in transfers:
        sources = tuple(transfer.sources)
        targets = tuple(name for name in transfer.carries if name in new.blocks)
        if transfer.transforms:
            yield Operation(Service.TRANSFORM, targets, sources=sources)
        for name in targets:
            yield Operation(Service.WRITE, (name,), sources=sources, detail=transfer.carries[name].summary())


def _region(changes: Sequence[Operation], old: Network, new: Network) -> set[str]:
    """The blocks that must stop, so that no chain meets both versions.

    Those are the blocks that change; the blocks that send events to a block whose inputs change, so that
    events wait there and not with the wrong data; any block at which a chain forks towards two changes; and
    all that lie between these.
    """
    events = Flow((c.source, c.target) for c in old.events + new.events)
    whole = old.events + old.data + new.events + new.data
    restarts = {name for side in (old, new) for name, block in side.blocks.items() if is_restart(block)}
    flow = Flow((c.source, c.target) for c in whole if c.source not in restarts)

    touched = {name for operation in changes for name in operation.blocks}
    sampling = [
        operation.blocks[-1]
        for operation in changes
        if operation.service is Service.WRITE or (operation.connection and operation.position is None)
    ]
    touched |= set(events.before(sampling)) - restarts
    upstream = flow.upstream(touched)
    forks = {name for name in upstream if len(upstream.intersection(events.after([name]))) > 1}
    return upstream & flow.downstream(touched | forks)


def _switches(service: Service, flow: Flow, blocks: Set[str]) -> Iterator[Operation]:
    for members in flow.components(blocks):
        yield Operation(service, members, detail="feedback loop" if len(members) > 1 else "")
