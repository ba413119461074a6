from collections import deque
from random import Random

import pytest

from reconfiguration.operations import Service
from reconfiguration.timing.preemptive import Periodic, laxity_ns, prioritise, response_ns, tolerance_ns
from reconfiguration.timing.suspension import find_suspensions
from tests.support.timing import US, random_update, tasks_of
from tests.support.updates import network

# Table I of the paper, in microseconds: T, C, B^FB, laxity; then B^R and laxity, heuristic and optimised.
EXAMPLE_1 = [
    (1000, 300, 100, 600.00, 1280, -680.00, 190, 410.00),
    (4000, 600, 100, 1413.71, 1470, -56.29, 1240, 173.71),
    (5500, 350, 0, 1463.70, 1470, -6.30, 1320, 143.70),
]
EXAMPLE_2 = [
    (1000, 250, 100, 650.00, 1280, -630.00, 480, 170.00),
    (2500, 200, 50, 1196.07, 1340, -143.93, 660, 536.07),
    (4000, 300, 50, 1449.05, 1600, -150.95, 1300, 149.05),
    (5000, 350, 0, 1409.14, 1660, -250.86, 1370, 39.14),
    (7000, 350, 0, 1529.44, 1660, -130.56, 1510, 19.44),
]


@pytest.mark.parametrize("table", [EXAMPLE_1, EXAMPLE_2])
def test_the_laxities_are_those_of_the_papers_table(table):
    tasks = [Periodic("", row[0] * US, row[0] * US, row[1] * US, row[2] * US) for row in table]
    for index, (*_, calm, heuristic_us, heuristic, optimised_us, optimised) in enumerate(table):
        found = [
            round(laxity_ns(tasks, index, each * US) / US, 2) for each in (0, heuristic_us, optimised_us)
        ]
        assert found == [calm, heuristic, optimised]


def test_exact_analysis_accepts_a_full_processor_that_the_utilisation_bound_refuses():
    tasks = [Periodic("a", 10, 10, 5), Periodic("b", 20, 20, 10)]
    assert laxity_ns(tasks, 1) < 0
    assert [response_ns(tasks, 0), response_ns(tasks, 1), response_ns(tasks, 1, 1)] == [5, 20, None]
    assert [tolerance_ns(tasks, 0), tolerance_ns(tasks, 1)] == [5, 0]
    assert tolerance_ns([Periodic("a", 10, 10, 10), tasks[1]], 1) == -1


def test_a_task_is_held_up_by_a_block_that_only_others_share():
    application = network(
        "a:E_CYCLE,DT=T#1ms b:E_CYCLE,DT=T#2ms c:E_CYCLE,DT=T#3ms x:Hop y:Hop",
        "a.EO>x.REQ c.EO>x.REQ x.CNF>y.REQ",
    )
    tasks = prioritise(tasks_of(application, blocks={"*": 1, "x": 10, "y": 20}))
    assert [(task.shared_ns, task.section_ns) for task in tasks] == [(30, 20), (0, 20), (0, 0)]


class Processor:
    """A preemptive scheduler with ceilings, a nanosecond at a time. It knows nothing of the analysis.

    The reconfiguration really rewires a graph, and has the ceiling of each stopped block that a task reaches.
    """

    def __init__(self, plan, sequence, times):
        self.times, self.steps, self.spent = times, deque(sequence), 0
        self.edges = [(c.source, c.target) for c in plan.old.events]
        self.stopped = set()
        clocks = {name: block.parameters["DT"] for name, block in plan.old.blocks.items() if name[0] == "c"}
        self.periods = dict(sorted(clocks.items(), key=lambda clock: clock[1]))
        self.ceilings = {}
        for level, clock in enumerate(self.periods):
            for side in (plan.old, plan.new):
                for block in self.walk(clock, [(c.source, c.target) for c in side.events], ()):
                    self.ceilings.setdefault(block, level)

    def walk(self, clock, edges, walls):
        blocks = [clock]
        for block in blocks:
            blocks += [target for source, target in edges if source == block and block not in walls]
        return blocks

    def run(self, phases, begins):
        jobs, worst = [], dict.fromkeys(self.periods, 0)
        for now in range(400):
            for level, (clock, period) in enumerate(self.periods.items()):
                if now >= phases[level] and (now - phases[level]) % period == 0:
                    jobs.append(
                        {"clock": clock, "level": level, "released": now, "todo": [clock], "spent": 0}
                    )
            # Whoever holds a ceiling wins a tie.
            ready = [((self.ceilings[j["todo"][0]], 0) if j["spent"] else (j["level"], 1), j) for j in jobs]
            if self.steps and now >= begins:
                ready.append(((self.ceiling_of_update(), 0), None))
            if ready:
                job = min(ready, key=lambda entry: entry[0])[1]
                if job is None:
                    self.reconfigure()
                elif self.execute(job):
                    jobs.remove(job)
                    worst[job["clock"]] = max(worst[job["clock"]], now + 1 - job["released"])
        return list(worst.values())

    def ceiling_of_update(self):
        reached = {block for clock in self.periods for block in self.walk(clock, self.edges, self.stopped)}
        return min((self.ceilings.get(block, 99) for block in reached & self.stopped), default=99)

    def execute(self, job):
        block = job["todo"][0]
        assert block not in self.stopped
        job["spent"] += 1
        if job["spent"] == self.times[block]:
            job["todo"], job["spent"] = job["todo"][1:] + [b for a, b in self.edges if a == block], 0
        return not job["todo"]

    def reconfigure(self):
        step = self.steps[0]
        if not self.spent and step.service in (Service.STOP, Service.CREATE_FB):
            self.stopped.update(step.blocks)
        self.spent += 1
        if self.spent == self.times[step]:
            self.steps.popleft()
            self.spent = 0
            if step.service is Service.START:
                self.stopped.difference_update(step.blocks)
            elif step.service is Service.CREATE_CON:
                self.edges.append(step.blocks)
            elif step.service is Service.DELETE_CON:
                self.edges.remove(step.blocks)


def test_a_simulated_preemptive_scheduler_never_exceeds_the_bound():
    compared = reached = 0
    for seed in range(60):
        random = Random(seed)
        plan, times = random_update(random, size=5)
        tasks = prioritise(tasks_of(plan.old, blocks=times), tasks_of(plan.new, blocks=times))
        costs = {operation: random.randint(1, 2) for operation in plan.operations}
        sequence = plan.following(
            [each.key for each in random.sample(plan.operations, len(costs))]
        ).operations
        blocking = find_suspensions(plan, tasks, costs).blocking_ns(sequence)
        bounds = [response_ns(tasks, index, each) for index, each in enumerate(blocking)]
        for _ in range(8):
            together = random.randrange(30)
            phases = [together if random.random() < 0.7 else random.randrange(30) for _ in tasks]
            observed = Processor(plan, sequence, times | costs).run(phases, begins=0)
            for seen, bound in zip(observed, bounds, strict=True):
                if bound is not None:
                    assert seen <= bound, f"seed {seed}"
                    compared += 1
                    reached += seen >= bound - 1
    assert compared > 500
    assert reached > 20
