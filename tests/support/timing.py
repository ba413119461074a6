"""Systems with timing, and random updates of them."""

import tomllib
from pathlib import Path

from reconfiguration.plan import make_plan
from reconfiguration.timing.chains import EventGraph
from reconfiguration.timing.declared import Timing
from reconfiguration.timing.tasks import find_tasks
from tercet.system import deployment_of, from_table
from tercet.system_file import Locator
from tests.support.updates import network

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "timing"
US = 1000


def deployed(toml, folder=Path()):
    return deployment_of(from_table(tomllib.loads(toml), folder, (), Locator("system.toml", toml)))


def tasks_of(application, **timing):
    return find_tasks(EventGraph({"main": application}, {}, {}), Timing(**timing))


def random_update(random, size):
    """Two or three clocks feed `size` blocks, of which some change. Returns the plan and their times."""
    clocks = [f"c{n}" for n in range(random.randint(2, 3))]
    names = [f"b{n}" for n in range(size)]
    periods = random.sample(range(25, 160), len(clocks))
    edges = {(clock, random.choice(names)) for clock in clocks}
    edges |= {(a, b) for n, a in enumerate(names) for b in names[n + 1 :] if random.random() < 1 / size}
    changes = {name: random.choice(["type", "name", "parameter"]) for name in random.sample(names, 2)}

    def build(changes):
        def named(name):
            return name.replace("b", "n") if changes.get(name) == "name" else name

        kinds = {"type": "Skip", "parameter": "Hop,K=1"}
        blocks = [f"{clock}:E_CYCLE,DT=T#{period}ns" for clock, period in zip(clocks, periods, strict=True)]
        blocks += [f"{named(name)}:{kinds.get(changes.get(name), 'Hop')}" for name in names]
        events = [f"{named(a)}.{'EO' if a in clocks else 'CNF'}>{named(b)}.REQ" for a, b in sorted(edges)]
        return network(" ".join(blocks), " ".join(events))

    plan = make_plan(build({}), build(changes))
    return plan, {name: random.randint(1, 4) for name in {**plan.old.blocks, **plan.new.blocks}}
