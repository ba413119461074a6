"""Bringing a replica back is an update from a donor's blocks to the same blocks on another device."""

from iec61499.engine import Engine, Snapshot
from iec61499.network import Network
from reconfiguration.plan import Plan, group_plan, make_plan


def reintegration_plan(network: Network) -> Plan:
    """The plan for a device that has nothing: CREATE the group, READ at the donor, WRITE, START."""
    return group_plan(make_plan(network, network), Network(), network)


def reintegrate(plan: Plan, engine: Engine, snapshot: Snapshot, time_ns: int) -> None:
    """Carry out a reintegration plan in bulk, on an engine of `plan.new` that has not been started.

    Building that engine was the plan's CREATEs, and the donor's snapshot is all its READs. Every WRITE is a
    plain copy, so they are one restore. The STARTs open the service blocks, and send no COLD. Raises
    ValueError, and changes nothing, if the snapshot is not one of this network.
    """
    if plan.old.blocks or plan.starts or engine.network.blocks != plan.new.blocks:
        raise ValueError("this is not the reintegration plan of the engine's network")
    engine.restore(snapshot)
    engine.resume(time_ns)
