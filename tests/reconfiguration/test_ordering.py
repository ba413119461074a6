from itertools import pairwise

import pytest

from reconfiguration.drawing import direct_waits, lanes
from reconfiguration.operations import Service
from reconfiguration.ordering import phases
from reconfiguration.plan import make_plan
from reconfiguration.rules import PAPER_RULES
from tests.support.updates import network


def line(names, kind="Hop"):
    events = " ".join(f"{a}.CNF>{b}.REQ" for a, b in pairwise(names))
    return network(" ".join(f"{name}:{kind}" for name in names), events)


def switched(plan, service):
    return [operation.target for operation in plan.operations if operation.service is service]


def test_equal_applications_need_no_step():
    assert make_plan(line("abc"), line("abc")).operations == ()


def test_the_papers_first_scenario_sweeps_from_source_to_sink():
    plan = make_plan(line("ABCDE"), line("AFCGE"))
    assert switched(plan, Service.STOP) == list("ABCDE")
    assert switched(plan, Service.START) == list("AFCGE")
    texts = [f"{operation.service} {operation.target}" for operation in plan.operations]
    assert texts.index("START A") < texts.index("STOP D")
    phase = dict(zip(texts, phases(plan.operations), strict=True))
    assert phase["CREATE FB F"] == phase["CREATE FB G"] == "RINIT"
    assert phase["STOP A"] == phase["START E"] == "RECONF"
    assert phase["DELETE FB B"] == phase["DELETE FB D"] == "RDINIT"


def test_blocks_away_from_the_change_keep_running():
    plan = make_plan(line("abcdefg"), line("abcXefg"))
    assert switched(plan, Service.STOP) == list("cde")


def test_a_feedback_loop_stops_and_starts_as_one():
    events = "s.CNF>a.REQ a.CNF>b.REQ b.CNF>c.REQ c.CNF>a.REQ"
    plan = make_plan(network("s:Hop a:Hop b:Hop c:Hop", events), network("s:Hop a:Skip b:Hop c:Hop", events))
    assert switched(plan, Service.STOP) == switched(plan, Service.START) == ["s", "a, b, c"]


def test_a_fork_towards_two_changes_is_stopped():
    events = "s.CNF>p.REQ s.CNF>q.REQ p.CNF>a.REQ q.CNF>b.REQ"
    old, new = (network(f"s:Hop p:Hop q:Hop a:{kind} b:{kind}", events) for kind in ("Hop", "Skip"))
    assert switched(make_plan(old, new), Service.STOP)[0] == "s"


def test_each_rule_of_the_paper_takes_effect():
    events = "a.CNF>b.REQ b.CNF>c.REQ"
    plan = make_plan(network("a:Hop b:Hop c:Hop", events), network("a:Hop b:Skip c:Hop", events))
    used = {rule for earlier in plan.dependencies.values() for rule in earlier.values()}
    assert len(PAPER_RULES) == 13
    assert {rule.name for rule in PAPER_RULES} <= used


def test_one_block_of_a_wide_fan_out_is_replaced_without_touching_the_others():
    def fan(first):
        blocks = f"s:Hop b0:{first} " + " ".join(f"b{n}:Hop" for n in range(1, 50))
        return network(blocks, " ".join(f"s.CNF>b{n}.REQ" for n in range(50)))

    assert {name for step in make_plan(fan("Hop"), fan("Skip")).operations for name in step.blocks} == {
        "s",
        "b0",
    }


def test_a_line_deeper_than_the_stack_is_planned():
    names = [f"b{n}" for n in range(1200)]
    assert switched(make_plan(line(names), line(names, "Hop,K=1")), Service.START) == names


def test_an_order_that_breaks_a_dependency_is_refused():
    plan = make_plan(line("ab"), line("ac"))
    with pytest.raises(ValueError, match="must wait for"):
        plan.reordered(plan.operations[::-1])
    with pytest.raises(ValueError, match="each of the plan's operations once"):
        plan.reordered(plan.operations[1:])


def test_a_drawing_leaves_out_only_implied_dependencies():
    plan = make_plan(line("ABCDE"), line("AFCGE"))
    reach = []
    for index, direct in enumerate(direct_waits(plan.operations, plan.dependencies)):
        implied = set().union(*(reach[earlier] for earlier in direct))
        reach.append(implied | set(direct))
        assert not implied & set(direct)
        assert {plan.operations.index(e) for e in plan.dependencies[plan.operations[index]]} <= reach[index]


def test_lanes_fork_and_join():
    diamond = [[], [0], [0], [1, 2]]
    assert [row.rstrip() for row in lanes(diamond, 8)] == ["●", "├─●", "● │", "●─╯"]
    assert lanes(diamond, 1) is None
