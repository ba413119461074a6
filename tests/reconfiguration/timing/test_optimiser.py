from itertools import permutations
from math import inf
from random import Random

import pytest

from reconfiguration.operations import Operation, Service
from reconfiguration.ordering import broken_dependency
from reconfiguration.timing import optimiser
from reconfiguration.timing.optimiser import Status, objective, optimise
from reconfiguration.timing.preemptive import prioritise
from reconfiguration.timing.suspension import Span, Suspensions, find_suspensions
from tests.support.timing import random_update, tasks_of

MINUTE_NS = 60 * 10**9


def every_blocking(dependencies, suspensions):
    """B^R under every valid order. Orders that have done the same operations share their continuations."""
    layer = {frozenset(): {(0,) * suspensions.level_count}}
    for _ in dependencies:
        following = {}
        for done, sums in layer.items():
            for step in (each for each in dependencies.keys() - done if dependencies[each].keys() <= done):
                held = [s.level for s in suspensions.spans if s.first in done | {step} and s.last not in done]
                ceiling, cost = min(held, default=inf), suspensions.times_ns[step]
                following.setdefault(done | {step}, set()).update(
                    tuple(so_far + cost * (ceiling <= level) for level, so_far in enumerate(each))
                    for each in sums
                )
        layer = following
    return layer[frozenset(dependencies)]


def assert_is_best(start, dependencies, suspensions, limits, blockings):
    solution = optimise(start, dependencies, suspensions, limits, MINUTE_NS)
    best = min(objective(each, limits) for each in blockings)
    assert solution.status is (Status.NONE if best == inf else Status.OPTIMAL)
    assert broken_dependency(solution.sequence, dependencies) is None
    assert objective(suspensions.blocking_ns(solution.sequence), limits) == pytest.approx(best)
    return "none" if best == inf else "same" if solution.sequence == tuple(start) else "better"


def planned(seed):
    random = Random(seed)
    plan, times = random_update(random, size=4)
    tasks = prioritise(tasks_of(plan.old, blocks=times), tasks_of(plan.new, blocks=times))
    return (
        random,
        plan,
        find_suspensions(plan, tasks, {each: random.randint(1, 9) for each in plan.operations}),
    )


def test_on_random_plans_the_optimum_is_that_of_exhaustive_search():
    outcomes = []
    for random, plan, suspensions in map(planned, range(60)):
        if len(plan.operations) <= 18:
            limits = [each * random.uniform(0.8, 2) + 1 for each in suspensions.blocking_ns(plan.operations)]
            blockings = every_blocking(plan.dependencies, suspensions)
            outcomes.append(
                assert_is_best(plan.operations, plan.dependencies, suspensions, limits, blockings)
            )
    assert len(outcomes) > 25
    assert set(outcomes) == {"none", "same", "better"}


def test_on_any_graph_and_spans_the_optimum_is_the_best_of_all_permutations():
    outcomes = set()
    for random in map(Random, range(60)):
        steps = [Operation(Service.WRITE, (str(n),)) for n in range(7)]
        waits = {b: {a: "" for a in steps[:n] if random.random() < 0.3} for n, b in enumerate(steps)}
        pairs = [(a, b) for b in steps for a in (b, *waits[b])]
        spans = [Span(*pair, random.randrange(3)) for pair in random.sample(pairs, 4)]
        suspensions = Suspensions(spans, {step: random.randint(1, 9) for step in steps}, 3)
        valid = (order for order in permutations(steps) if not broken_dependency(order, waits))
        limits = [random.randint(8, 25) * level for level in (1, 2, 3)]
        outcomes.add(assert_is_best(steps, waits, suspensions, limits, map(suspensions.blocking_ns, valid)))
    assert outcomes == {"none", "same", "better"}


def improvable():
    for _, plan, suspensions in map(planned, range(60)):
        limits = suspensions.blocking_ns(plan.operations)
        best = optimise(plan.operations, plan.dependencies, suspensions, limits, MINUTE_NS).sequence
        if best != plan.operations:
            yield plan, suspensions, best


@pytest.mark.parametrize(("time_limit_ns", "variables_max"), [(0, 40_000), (MINUTE_NS, 10)])
def test_a_search_that_is_cut_short_claims_nothing_and_keeps_the_heuristic_order(
    monkeypatch, time_limit_ns, variables_max
):
    plan, suspensions, best = next(improvable())
    monkeypatch.setattr(optimiser, "VARIABLES_MAX", variables_max)
    for order, status in ((plan.operations, Status.FEASIBLE), (best, Status.UNKNOWN)):
        limits = suspensions.blocking_ns(order)
        solution = optimise(plan.operations, plan.dependencies, suspensions, limits, time_limit_ns)
        assert (solution.status, solution.sequence) == (status, plan.operations)
