"""Corrupts a replica on request. A device loads this only if its launcher was started to inject faults."""

from contextlib import suppress
from typing import Any

from iec61499.runtime.wiring import ServiceError
from replication import wire
from replication.lifecycle import State
from tercet.application import GroupApplication
from tercet.control import Message
from tercet.node import Node


def corrupt(node: Node, request: Message) -> Message:
    """Flip the variables of a group's blocks, and the values of the next event that it sends.

    The second makes the fault show in a group that keeps no state from one event to the next.
    """
    group = request["group"]
    if group not in node.replicas or node.replicas[group].state is not State.ACTIVE:
        raise ValueError(f"it has no active replica of group {group!s:.64}")
    application = node.applications[group]
    engine = application.engine
    for name in engine.network.blocks.keys() & node.deployment.application.blocks.keys():
        plain = engine.instance(name).type.plain_variables
        for variable, value in engine.read_state(name)["variables"].items():
            if variable not in plain:
                with suppress(ServiceError):  # The flipped value may be outside the variable's type.
                    engine.write_state(name, {"variables": {variable: flip(value)}})
    _flip_next_event(application)
    node.report(group, "injected", "its state was corrupted on request")
    return {}


def flip(value: Any) -> Any:
    """Another value of the same type for every truth value and number, however deeply nested."""
    match value:
        case bool():
            return not value
        case int():
            return value ^ 1
        case float():
            return -value or 1.0
        case tuple():
            return tuple(map(flip, value))
    return value


def disarm(application: GroupApplication) -> None:
    """Leave the next event as it is, if `corrupt` has not had one to flip yet."""
    vars(application).pop("publish", None)


def _flip_next_event(application: GroupApplication) -> None:
    # The instance's attribute hides the method for one call, so a device that is not tampered with pays
    # nothing.
    def publish(receiver: str, body: bytes) -> None:
        disarm(application)
        port, values = wire.unpack(body)
        application.publish(receiver, wire.pack((port, flip(values))))

    vars(application)["publish"] = publish
