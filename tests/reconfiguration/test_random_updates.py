"""Properties of plans between random applications, with loops, forks, renames and moves."""

import heapq
from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from iec61499.engine import Engine
from iec61499.network import Network
from reconfiguration.execution import prepare
from reconfiguration.fates import fates
from reconfiguration.operations import Service
from reconfiguration.ordering import Phase, phases
from reconfiguration.plan import group_plan, make_plan
from reconfiguration.stepping import steps
from tests.support.updates import assert_runs, network, over_the_wire, running

NAMES = "abcdefg"
names = st.sampled_from(NAMES)
kinds = st.sampled_from(["Hop", "Hop", "Hop,K=1", "Skip", "Skip,K=2"])
edges = st.tuples(names, names)
many = settings(max_examples=3 * settings().max_examples)


def build(blocks, events, data):
    return network(
        " ".join(f"{name}:{kind}" for name, kind in blocks.items() if kind),
        " ".join(f"{a}.CNF>{b}.REQ" for a, b in dict.fromkeys(events) if blocks.get(a) and blocks.get(b)),
        " ".join(f"{a}.OUT>{b}.IN" for b, a in data.items() if blocks.get(a) and blocks.get(b)),
    )


@st.composite
def pairs(draw):
    """The new application is mostly a small edit of the old one: that leaves the most running."""
    blocks = {name: draw(st.one_of(kinds, kinds, kinds, st.none())) for name in NAMES}
    events = draw(st.lists(edges, min_size=4, max_size=11))
    if draw(st.booleans()):
        events = [tuple(sorted(edge)) for edge in events if edge[0] != edge[1]]
    data = draw(st.dictionaries(names, names, max_size=3))
    most = draw(st.sampled_from([1, 2, 2, 7]))
    removed = draw(st.lists(edges, max_size=most)) + events[: draw(st.integers(0, 1))]
    new_events = [edge for edge in events if edge not in removed] + draw(st.lists(edges, max_size=most - 1))
    if draw(st.integers(0, 3)) == 0:
        new_events = draw(st.permutations(new_events))
    new_blocks = blocks | draw(st.dictionaries(names, st.none() | kinds, max_size=most))
    new_data = data | draw(st.dictionaries(names, st.none() | names, max_size=most - 1))
    return build(blocks, events, data), build(new_blocks, new_events, new_data)


def shuffled(plan, random):
    """The plan in any other order that keeps its dependencies."""
    waiting = {operation: set(earlier) for operation, earlier in plan.dependencies.items()}
    ready, sequence = [], []
    while waiting or ready:
        for operation in [operation for operation, earlier in waiting.items() if not earlier]:
            heapq.heappush(ready, (random.random(), plan.operations.index(operation), operation))
            del waiting[operation]
        sequence.append(heapq.heappop(ready)[-1])
        for earlier in waiting.values():
            earlier.discard(sequence[-1])
    return plan.reordered(sequence)


def chain(application, entry):
    engine = running(application)
    engine.fire(entry, "REQ", 0)
    return Counter(engine.host.lines)


@many
@given(pairs())
def test_the_order_keeps_every_dependency_and_the_three_phases(pair):
    plan = make_plan(*pair)
    position = {operation: index for index, operation in enumerate(plan.operations)}
    assert position.keys() == plan.dependencies.keys()
    assert all(position[e] < position[then] for then, earlier in plan.dependencies.items() for e in earlier)
    for operation, phase in zip(plan.operations, phases(plan.operations), strict=True):
        if phase is Phase.RINIT:
            assert not plan.in_place & set(operation.blocks)
        if phase is Phase.RDINIT:
            assert operation.service in (Service.DELETE_CON, Service.DELETE_FB)
    assert list(map(str, make_plan(*pair).operations)) == list(map(str, plan.operations))


@many
@given(pairs(), st.randoms(use_true_random=False))
def test_a_commit_ends_in_the_new_application_and_loses_only_what_the_plan_says(pair, random):
    old, new = pair
    engine = running(old)
    for value, name in enumerate(old.blocks, 1):
        engine.write_state(name, {"variables": {"IN": value, "OUT": -value, "seen": True}})
    before = {name: engine.read_state(name)["variables"] for name in old.blocks}
    snapshot = engine.snapshot()
    plan = shuffled(make_plan(old, new), random)
    execution = prepare(plan)
    execution.stage(engine)
    assert engine.snapshot() == snapshot
    execution.commit(engine, 0)
    assert_runs(engine, new)
    announced = {fate.block: fate.dropped + fate.transformed for fate in fates(plan)}
    for name, variables in before.items():
        after = engine.read_state(name)["variables"] if name in new.blocks else {}
        assert {v for v in variables if after.get(v) != variables[v]} <= set(announced.get(name, ()))


@many
@given(pairs(), st.randoms(use_true_random=False), st.booleans())
def test_an_event_between_any_two_steps_is_handled_wholly_by_one_version(pair, random, reorder):
    old, new = pair
    plan = make_plan(old, new)
    execution = prepare(shuffled(plan, random) if reorder else plan)
    for entry in sorted(old.blocks.keys() & new.blocks.keys())[:3]:
        whole = chain(old, entry), chain(new, entry)
        for moment in range(len(plan.operations)):
            engine = running(old)
            for step, _ in enumerate(steps(execution, engine)):
                if step == moment:
                    engine.fire(entry, "REQ", 0)
            assert Counter(engine.host.lines) in whole, f"{entry} fired after step {moment + 1}"
        if plan.operations:
            assert_runs(engine, new)


def part(application, groups, group):
    blocks = {name: block for name, block in application.blocks.items() if groups[name] == group}
    events, data = (
        tuple(c for c in connections if c.source in blocks and c.target in blocks)
        for connections in (application.events, application.data)
    )
    return Network(blocks, events, data)


placements = st.fixed_dictionaries({name: st.sampled_from("xy") for name in NAMES})


@given(pairs(), placements, placements)
def test_the_groups_together_end_in_the_state_of_one_engine(pair, was_in, is_in):
    old, new = pair
    whole = make_plan(old, new, old_groups=was_in, new_groups=is_in)
    single = Engine(old)
    engines = {group: running(part(old, was_in, group)) for group in "xy"}
    for value, name in enumerate(old.blocks, 1):
        for engine in (single, engines[was_in[name]]):
            engine.write_state(name, {"variables": {"IN": value}, "latched": {"OUT": value}})
    staged = [(single, prepare(make_plan(old, new)))]
    staged += [(e, prepare(group_plan(whole, e.network, part(new, is_in, g)))) for g, e in engines.items()]
    for engine, execution in staged:
        imports = {name: engines[was_in[name]].read_state(name) for name in execution.plan.imports}
        execution.stage(engine, over_the_wire(imports))
    for engine, execution in staged:
        execution.commit(engine, 0)
        assert_runs(engine, execution.plan.new)
    for name in new.blocks:
        assert engines[is_in[name]].read_state(name) == single.read_state(name)
