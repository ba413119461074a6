"""The ends of one channel, without an engine or a council around them."""

from replication import wire
from replication.context import Context
from replication.packets import Data, mix, seal
from replication.topology import Group, Topology
from voters.strategies import find_voter


def channel_of(senders=1, voter="majority", receivers=1, tolerance=0.0, **settings):
    sender = Group("up", tuple(f"s{k}" for k in range(senders)), find_voter(voter, tolerance), **settings)
    receiver = Group("down", tuple(f"r{k}" for k in range(receivers)))
    return Topology([sender, receiver], [("up", "down")]).channels[0]


def context_of(group, reports=None):
    def report(kind, message):
        if reports is not None:
            reports.append(kind)

    return Context(group, 0, group.devices[0], group.heartbeat_ns, [], report)


def conform(channel, port, values):
    return tuple(values)


def stream_of(*values, history=0):
    """The messages of a replica that sends these values at the times 10, 20..."""
    messages, link = [], 0
    for counter, value in enumerate(values, 1):
        body, previous, link = wire.pack((0, (value,))), link, mix(link, history + counter)
        messages.append((10 * counter, body, previous, link, seal(counter, 10 * counter, body, link)))
    return tuple(messages)


def data_of(messages, promise_ns=0, first=1, lineage=b"era1"):
    return Data(
        0,
        1,
        lineage,
        first,
        messages[first - 1 :],
        len(messages),
        messages[-1][3] if messages else 0,
        promise_ns,
    )


def value_of(body):
    return wire.unpack(body)[1][0]
