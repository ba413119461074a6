"""Kahn's ordering with priorities, and the three phases of a sequence."""

import heapq
from collections.abc import Mapping, Sequence
from enum import StrEnum

from reconfiguration.operations import Operation, Service

Dependencies = Mapping[Operation, Mapping[Operation, str]]
"""For each operation: those it waits for, each with the name of the rule that says so."""


class Phase(StrEnum):
    RINIT = "RINIT"
    RECONF = "RECONF"
    RDINIT = "RDINIT"


# Of the operations that are ready, the first here goes first: start early, stop late.
PRIORITIES = (
    Service.START,
    Service.WRITE,
    Service.TRANSFORM,
    Service.READ,
    Service.CREATE_FB,
    Service.CREATE_CON,
    Service.DELETE_CON,
    Service.DELETE_FB,
    Service.STOP,
)


def order(dependencies: Dependencies) -> tuple[Operation, ...]:
    """Put the operations in an order that keeps every dependency. Ties keep the order of the mapping."""
    operations = list(dependencies)
    needed = _needed_to_start(dependencies)
    rank = {}
    for index, operation in enumerate(operations):
        cleans_up = operation not in needed and operation.service is not Service.STOP
        rank[operation] = (cleans_up, PRIORITIES.index(operation.service), index)
    waiting = {operation: len(earlier) for operation, earlier in dependencies.items()}
    followers: dict[Operation, list[Operation]] = {operation: [] for operation in operations}
    for operation, earlier in dependencies.items():
        for other in earlier:
            followers[other].append(operation)

    ready = sorted(rank[operation] for operation in operations if not waiting[operation])
    sequence = []
    while ready:
        operation = operations[heapq.heappop(ready)[-1]]
        sequence.append(operation)
        for follower in followers[operation]:
            waiting[follower] -= 1
            if not waiting[follower]:
                heapq.heappush(ready, rank[follower])
    assert len(sequence) == len(operations), "the rules are layered, so they cannot form a cycle"
    return tuple(sequence)


def _needed_to_start(dependencies: Dependencies) -> set[Operation]:
    pending = [operation for operation in dependencies if operation.service is Service.START]
    needed = set(pending)
    while pending:
        fresh = dependencies[pending.pop()].keys() - needed
        needed |= fresh
        pending.extend(fresh)
    return needed


def phases(sequence: Sequence[Operation]) -> list[Phase]:
    """The phase of each operation: RECONF lasts from the first STOP or READ to the last START or STOP."""
    services = [operation.service for operation in sequence]
    opening = [index for index, service in enumerate(services) if service in (Service.STOP, Service.READ)]
    closing = [index for index, service in enumerate(services) if service in (Service.STOP, Service.START)]
    first = min(opening, default=len(services))
    last = max(closing, default=len(services))
    return [
        Phase.RINIT if index < first else Phase.RECONF if index <= last else Phase.RDINIT
        for index in range(len(services))
    ]


def broken_dependency(sequence: Sequence[Operation], dependencies: Dependencies) -> str | None:
    """Say why `sequence` is no valid order of the operations, or return None if it is one."""
    if len(sequence) != len(dependencies) or set(sequence) != dependencies.keys():
        return "the sequence must hold each of the plan's operations once"
    done: set[Operation] = set()
    for operation in sequence:
        for earlier, rule in dependencies[operation].items():
            if earlier not in done:
                return f"{operation} must wait for {earlier} ({rule})"
        done.add(operation)
    return None
