"""The dependency rules: which operation waits for which, and why.

The first 13 rules are Table II of Prenzel and Steinhorst, "Automated Dependency Resolution for Dynamic
Reconfiguration of IEC 61499". The others are implied by that paper, or needed for the same promise.

The promise: carried out in any order that keeps these rules, with chains running between the steps, a plan
loses no event, and no chain meets both versions. The change sweeps from source to sink behind a wall of
stopped blocks. Blocks stop in the order of the old connections, so nothing old sends into the wall. A block
starts only once the blocks it feeds are stopped, so nothing new gets past it.

The rules cannot form a cycle. Each leads forwards in STOP, READ, TRANSFORM, DELETE CON, DELETE FB,
CREATE FB, CREATE CON, WRITE, START, or along the connections, where a feedback loop is one operation.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

from reconfiguration.flow import Flow
from reconfiguration.operations import Operation, Service
from reconfiguration.ordering import Dependencies


@dataclass(frozen=True, slots=True)
class Flows:
    """The connections of the old and of the new application, and the new one's data connections alone."""

    old: Flow
    new: Flow
    new_data: Flow


Keys = Callable[[Operation, Flows], Iterable[Hashable]]


def _blocks(operation: Operation, _: Flows) -> Iterable[str]:
    return operation.blocks


def _sources(operation: Operation, _: Flows) -> Iterable[str]:
    return operation.sources


def _old_feeders(operation: Operation, flows: Flows) -> Iterable[str]:
    return flows.old.before(operation.blocks)


def _new_feeders(operation: Operation, flows: Flows) -> Iterable[str]:
    return flows.new.before(operation.blocks)


def _fed(operation: Operation, flows: Flows) -> Iterable[str]:
    return flows.new.after(operation.blocks)


def _sampled_by_fed(operation: Operation, flows: Flows) -> Iterable[str]:
    fed = flows.new.after(operation.blocks)
    return fed + flows.new_data.before(fed)


def _data_target(operation: Operation, _: Flows) -> Iterable[str]:
    connection = operation.connection
    return [connection.target] if connection and operation.position is None else []


def _pin(operation: Operation, _: Flows) -> Iterable[Hashable]:
    """The pin at which connections compete: an event output's fan-out, or a data input."""
    connection = operation.connection
    assert connection is not None
    if operation.position is None:
        return [(connection.target, connection.target_pin)]
    return [(connection.source, connection.source_pin)]


def _follows(operation: Operation, _: Flows) -> Iterable[Hashable]:
    return [operation.follows] if operation.follows else []


def _connection(operation: Operation, _: Flows) -> Iterable[Hashable]:
    return [operation.connection]


@dataclass(frozen=True, slots=True)
class Rule:
    """A `then` operation waits for each `first` operation that `offers` a key it `wants`."""

    name: str
    first: Service
    then: Service
    reason: str
    wants: Keys = _blocks
    offers: Keys = _blocks


CREATE_FB, CREATE_CON = Service.CREATE_FB, Service.CREATE_CON
DELETE_FB, DELETE_CON = Service.DELETE_FB, Service.DELETE_CON
START, STOP = Service.START, Service.STOP
READ, TRANSFORM, WRITE = Service.READ, Service.TRANSFORM, Service.WRITE

# fmt: off
PAPER_RULES = (
    Rule("STOP before START", STOP, START, "a running block is stopped before it is started again"),
    Rule("CREATE FB before START", CREATE_FB, START, "a block is created before it is started"),
    Rule("STOP before DELETE FB", STOP, DELETE_FB, "a block is stopped before it is deleted"),
    Rule("START ordering", START, START, "blocks start from source to sink", _new_feeders),
    Rule("STOP ordering", STOP, STOP, "blocks stop from source to sink", _old_feeders),
    Rule("STOP before CREATE CON", STOP, CREATE_CON, "a block is stopped before it gains a connection"),
    Rule("STOP before DELETE CON", STOP, DELETE_CON, "a block is stopped before it loses a connection"),
    Rule("CREATE FB before CREATE CON", CREATE_FB, CREATE_CON, "a block is created before it is connected"),
    Rule("DELETE CON before DELETE FB", DELETE_CON, DELETE_FB, "a block is disconnected, then deleted"),
    Rule("DELETE CON before START", DELETE_CON, START, "a block starts without its old connections"),
    Rule("STOP before READ", STOP, READ, "a block is stopped before its state is read"),
    Rule("STOP before WRITE", STOP, WRITE, "a block is stopped before its state is written"),
    Rule("WRITE before START", WRITE, START, "a block starts with its state written"),
)
IMPLIED_RULES = (
    Rule("CREATE CON before START", CREATE_CON, START, "a block starts with its new connections"),
    Rule("CREATE FB before WRITE", CREATE_FB, WRITE, "a block is created before its state is written"),
    Rule("READ before TRANSFORM", READ, TRANSFORM, "a transformation needs all its sources", _sources),
    Rule("TRANSFORM before WRITE", TRANSFORM, WRITE, "state is written once it is transformed"),
    Rule("READ before WRITE", READ, WRITE, "state is read before it is written elsewhere", _sources),
    Rule("READ before overwriting", READ, WRITE, "a block's state is read before it is written over"),
    Rule("READ before START", READ, START, "a block's state is read before it runs on"),
    Rule("READ before DELETE FB", READ, DELETE_FB, "a block's state is read before it is deleted"),
    Rule("DELETE FB before CREATE FB", DELETE_FB, CREATE_FB, "the old block gives up its name first"),
    Rule("DELETE CON before CREATE CON", DELETE_CON, CREATE_CON, "a pin's old connections go first",
         _pin, _pin),
    Rule("fan-out ordering", CREATE_CON, CREATE_CON, "an event's connections are made in their order",
         _follows, _connection),
    Rule("data before WRITE", CREATE_CON, WRITE, "a block's inputs are connected, then written",
         offers=_data_target),
    Rule("no data before WRITE", DELETE_CON, WRITE, "a block's inputs are disconnected, then written",
         offers=_data_target),
    Rule("STOP ahead of START", STOP, START, "what a started block sends must not reach old blocks", _fed),
    Rule("new data ahead of START", CREATE_CON, START, "a kept event samples the new connections",
         _fed, _data_target),
    Rule("old data ahead of START", DELETE_CON, START, "a kept event samples no old connection",
         _fed, _data_target),
    Rule("WRITE ahead of START", WRITE, START, "a kept event samples the carried state", _sampled_by_fed),
)
# fmt: on
RULES = PAPER_RULES + IMPLIED_RULES


def find_dependencies(operations: Sequence[Operation], flows: Flows) -> Dependencies:
    """Apply every rule. Where several rules give one dependency, the first in the table is named."""
    by_service = defaultdict(list)
    for operation in operations:
        by_service[operation.service].append(operation)
    dependencies: dict[Operation, dict[Operation, str]] = {operation: {} for operation in operations}
    for rule in RULES:
        offered = defaultdict(list)
        for first in by_service[rule.first]:
            for key in rule.offers(first, flows):
                offered[key].append(first)
        for then in by_service[rule.then] if offered else ():
            for key in rule.wants(then, flows):
                for first in offered.get(key, ()):
                    if first is not then:
                        dependencies[then].setdefault(first, rule.name)
    return dependencies
