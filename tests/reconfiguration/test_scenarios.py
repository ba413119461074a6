"""The paper's four scenarios, as in examples/updates, with a clock ticking all through the update."""

from itertools import count

import pytest

from reconfiguration.execution import GuardFalse, prepare
from reconfiguration.stepping import steps
from tercet.system import deployment_of, load_system
from tercet.transition import plan_update
from tests.support.updates import EXAMPLES, MS, assert_runs, running

TICKS = 200


def at_once(execution, engine):
    while True:
        try:
            execution.stage(engine)
        except GuardFalse:
            yield
        else:
            execution.commit(engine, engine.now_ns)
            return


@pytest.fixture(params=[(at_once, 100), (steps, 30), (steps, 100), (steps, 230)], ids=lambda p: p[0].__name__)
def shown(request):
    """Runs an example, with the update beginning after some ticks, and gives the values that it printed."""
    carry_out, pace_ms = request.param

    def run(example, ticks_before):
        old, new = (deployment_of(load_system(EXAMPLES / example / version)) for version in ("old", "new"))
        plan = plan_update(old, new)
        engine = running(plan.old)
        times_ns = count((100 * ticks_before + 50) * MS, pace_ms * MS)
        engine.advance(next(times_ns))
        for _ in carry_out(prepare(plan), engine):
            engine.advance(next(times_ns))
        engine.advance(TICKS * 100 * MS)
        assert_runs(engine, plan.new)
        assert not engine.host.reports
        return [int(line.split()[-1].rpartition("#")[2]) for line in engine.host.lines], engine

    return run


def test_stateless_every_value_is_wholly_old_or_wholly_new(shown):
    values, _ = shown("stateless", 5)
    old = [2 * (x + 3) for x in range(1, TICKS + 1)]
    new = [10 * x + 1 for x in range(1, TICKS + 1)]
    assert any(values == old[:switch] + new[switch:] for switch in range(5, TICKS // 2))


def test_a_moved_counter_counts_on(shown):
    values, _ = shown("move", 5)
    assert values == [x + 3 for x in range(1, TICKS + 1)]


@pytest.mark.parametrize("ticks_before", [6, 7, 8], ids=["idle", "lifting", "lowering"])
def test_one_to_one_the_mass_adds_up_across_versions(shown, ticks_before):
    values, _ = shown("one-to-one", ticks_before)
    assert values == [25 * trip for trip in range(1, len(values) + 1)]
    assert TICKS // 4 <= len(values) < TICKS // 3


@pytest.mark.parametrize("ticks_before", [5, 6])
def test_many_to_many_no_part_is_lost(shown, ticks_before):
    values, engine = shown("many-to-many", ticks_before)
    assert values == list(range(1, TICKS + 1))
    assert engine.read_pin("sorter", "Parts") == (TICKS // 2, TICKS // 2)
