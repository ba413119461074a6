"""Systems for the simulator: every scenario, size and voter, with logic in which any wrong order shows."""

from functools import cache
from random import Random

from iec61499.datatypes import UDINT
from tercet import Block, Input, Output, OutputEvent, System, Var, input_event
from tercet.simulation.runs import Trial
from tercet.system import deployment_of

PATIENCE_MS = 400
TIMING = {"patience": f"{PATIENCE_MS}ms", "heartbeat": "100ms"}
VOTERS = ("majority", "median", "average", "one_of_n")


class Mixer(Block):
    """Its output depends on every event so far, on their order, and on their logical times."""

    A: int = Input(UDINT)
    B: int = Input(UDINT)
    FACTOR: int = Input(UDINT, 31)
    OUT: int = Output(UDINT)
    events: int = Var(UDINT)
    CNF = OutputEvent("OUT")
    ECHO = OutputEvent("OUT")

    @input_event("A", "FACTOR")
    def RA(self):
        self._mix(self.A)

    @input_event("B", "FACTOR")
    def RB(self):
        self._mix(self.B + 7)

    @input_event("FACTOR")
    def TICK(self):
        self._mix(3)
        self.ECHO()

    def _mix(self, value):
        self.events += 1
        self.OUT = (self.OUT * self.FACTOR + value + self.events + self.now_ns // 1000) % 1_000_003
        self.CNF()


class Plant:
    """Builds a system group by group. Each group has one Mixer, named after it."""

    def __init__(self, **settings):
        self.system = System("plant")
        self._settings = TIMING | settings
        self._inputs = {}

    def group(self, name, on, *senders, every_ms=0, extra=(), factor=31, **settings):
        self.system.add_block(name, Mixer, FACTOR=factor)
        blocks = [name, *extra]
        if every_ms:
            self.system.add_block(f"{name}_clock", "E_CYCLE", DT=f"T#{every_ms}ms")
            self.system.connect_event("START.COLD", f"{name}_clock.START")
            self.system.connect_event(f"{name}_clock.EO", f"{name}.TICK")
            blocks.append(f"{name}_clock")
        self.system.add_group(name, blocks=blocks, on=on, **self._settings | settings)
        for sender in senders:
            self.connect(sender, name)
        return self

    def connect(self, sender, receiver, event="CNF"):
        pin = self._inputs[receiver] = "B" if receiver in self._inputs else "A"
        self.system.connect_event(f"{sender}.{event}", f"{receiver}.R{pin}")
        self.system.connect_data(f"{sender}.OUT", f"{receiver}.{pin}")
        return self


def devices(count, prefix="plc"):
    return [f"{prefix}_{letter}" for letter in "abcdef"[:count]]


def one_to_one(n, voter, **settings):
    return Plant(**settings).group("source", ["sensor"], every_ms=130).group("sink", ["panel"], "source")


def one_to_many(n, voter, **settings):
    plant = Plant(**settings).group("source", ["sensor"], every_ms=130)
    return plant.group("logic", devices(n), "source", voter=voter)


def many_to_one(n, voter, **settings):
    plant = Plant(**settings).group("logic", devices(n), every_ms=130, voter=voter)
    return plant.group("sink", ["panel"], "logic")


def many_to_many(n, voter, **settings):
    """The two groups share devices, but for one."""
    plant = Plant(**settings).group("first", devices(n), every_ms=150, voter=voter)
    plant.group("logic", [*devices(n)[1:3], "panel"][-min(n, 3) :], "first", voter=voter)
    return plant.group("sink", ["panel"], "logic")


def pipeline(n, voter, *, factor=31, on=None, **settings):
    plant = Plant(**settings).group("source", ["sensor"], every_ms=130)
    plant.group("logic", on or devices(n), "source", voter=voter, factor=factor)
    return plant.group("sink", ["panel"], "logic")


def two_sources(n, voter, *, every_ms=0, **settings):
    plant = Plant(**settings).group("left", ["sensor"], every_ms=170).group("right", ["gauge"], every_ms=230)
    plant.group("logic", devices(n), "left", "right", every_ms=every_ms, voter=voter)
    return plant.group("sink", ["panel"], "logic")


def timers(n, voter, **settings):
    return two_sources(n, voter, every_ms=190, offset="20ms", **settings)


def unequal_offsets(n, voter, *, factor=31, **settings):
    """The left source always has an event in flight."""
    plant = Plant(**settings).group("left", ["sensor"], every_ms=70, offset="150ms")
    plant.group("right", ["gauge"], every_ms=230)
    plant.group("logic", devices(n), "left", "right", voter=voter, factor=factor)
    return plant.group("sink", ["panel"], "logic")


def diamond(n, voter, **settings):
    """Both inputs of the logic carry the same times, so only the tie-break orders them."""
    plant = Plant(**settings).group("source", ["sensor"], every_ms=170).group("side", ["gauge"], "source")
    plant.group("logic", devices(n), "source", "side", voter=voter)
    return plant.group("sink", ["panel"], "logic")


def open_cycle(n, voter, **settings):
    plant = Plant(**settings).group("machine", ["sensor"], every_ms=150)
    plant.group("logic", devices(n), voter=voter).connect("machine", "logic", "ECHO")
    return plant.connect("logic", "machine")


def replicated_cycle(n, voter, **settings):
    plant = Plant(**settings).group("first", devices(n), every_ms=170, voter=voter, offset="400ms")
    plant.group("logic", devices(min(n, 3), "box"), voter=voter, offset="400ms")
    return plant.connect("first", "logic", "ECHO").connect("logic", "first")


def with_counter(n, voter, where, **settings):
    """A counter of the source's events, in one group or another."""
    plant = Plant(**settings)
    plant.system.add_block("count", Mixer)
    extra = {name: ["count"] if name == where else [] for name in ("source", "logic")}
    plant.group("source", ["sensor"], every_ms=150, extra=extra["source"])
    plant.group("logic", devices(n), voter=voter, extra=extra["logic"])
    return plant.group("sink", ["panel"], "logic").connect("source", "count").connect("count", "logic")


SHAPES = {
    shape.__name__: shape
    for shape in (
        one_to_one,
        one_to_many,
        many_to_one,
        many_to_many,
        pipeline,
        two_sources,
        timers,
        diamond,
        open_cycle,
        replicated_cycle,
    )
}
UPDATES = {
    "new_parameter": lambda n, v, **s: (pipeline(n, v, **s), pipeline(n, v, factor=37, **s)),
    "move_in": lambda n, v, **s: (with_counter(n, v, "source", **s), with_counter(n, v, "logic", **s)),
    "move_out": lambda n, v, **s: (with_counter(n, v, "logic", **s), with_counter(n, v, "source", **s)),
    "add_device": lambda n, v, **s: (pipeline(n, v, **s), pipeline(n + 1, v, **s)),
    "swap_device": lambda n, v, **s: (pipeline(n, v, **s), pipeline(n, v, on=devices(n + 1)[1:], **s)),
    "new_timer": lambda n, v, **s: (two_sources(n, v, offset="20ms", **s), timers(n, v, **s)),
}


@cache
def deployments(name, n, voter, log_size=None):
    """The system of a shape, or the two of an update."""
    built = (SHAPES | UPDATES)[name](n, voter, log_size=log_size)
    plants = built if name in UPDATES else (built,)
    return tuple(deployment_of(plant.system) for plant in plants)


def case(seed):
    """The shape, replicas, voter and log size that a seed of the campaign tries."""
    random = Random(seed)
    name = random.choice([*SHAPES, *UPDATES])
    return (
        name,
        random.choice((2, 2, 3, 3, 3, 5)),
        random.choice(VOTERS),
        random.choice((None, None, None, 8)),
    )


def trial(seed):
    old, *new = deployments(*case(seed))
    return Trial(old, seed, update=next(iter(new), None))
