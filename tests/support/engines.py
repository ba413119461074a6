"""Small networks and types for the engine's tests, written as text."""

from iec61499 import model
from iec61499.block import Block, Input, Output, OutputEvent, input_event
from iec61499.datatypes import DINT
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.host import Host
from iec61499.library import Library
from iec61499.standard.declare import pins


class Add(Block):
    IN: int = Input(DINT)
    STEP: int = Input(DINT, 1)
    OUT: int = Output(DINT)
    CNF = OutputEvent("OUT")

    @input_event("IN", "STEP")
    def REQ(self):
        self.OUT = self.IN + self.STEP
        self.CNF()


class Log(Block):
    IN: int = Input(DINT)
    seen: list = []  # noqa: RUF012

    @input_event("IN")
    def REQ(self):
        self.seen.append(self.IN)


class Alarm(Block):
    DT: int = Input(DINT)
    EO = OutputEvent()

    @input_event("DT")
    def ONCE(self):
        self.set_timer(self.DT)

    @input_event("DT")
    def EVERY(self):
        self.set_timer(self.DT, repeat=True)

    @input_event()
    def STOP(self):
        self.cancel_timer()

    def on_timer(self, name):
        self.EO()


class Recorder(Host):
    def __init__(self):
        super().__init__()
        self.reports = []

    def report(self, block, message):
        self.reports.append(f"{block}: {message}")


def net(blocks, *connections, **options):
    """`blocks` is "a:Add,STEP=2 b:Log", or a list of such words and declarations. `!` negates."""
    declared = []
    for word in blocks.split() if isinstance(blocks, str) else blocks:
        if isinstance(word, str):
            name, rest = word.split(":", 1)
            type, *parameters = rest.split(",")
            word = model.BlockDecl(name, type, dict(each.split("=", 1) for each in parameters))
        declared.append(word)
    wires = tuple(
        model.ConnectionDecl(*text.removeprefix("!").split(">"), negated=text.startswith("!"))
        for line in connections
        for text in line.split()
    )
    return model.NetworkDecl(tuple(declared), connections=wires, **options)


def basic(name, interface, states, transitions, **fields):
    """A state has (code, output) pairs; a transition is (source, destination, event, guard)."""
    algorithms, declared = [], []
    for state, actions in states.items():
        steps = []
        for code, output in actions:
            algorithms.append(model.CodeDecl(f"a{len(algorithms)}", code))
            steps.append(model.ActionDecl(algorithms[-1].name, output))
        declared.append(model.StateDecl(state, tuple(steps)))
    return model.BasicDecl(
        name=name,
        interface=pins(*interface) if isinstance(interface, tuple) else interface,
        algorithms=tuple(algorithms),
        states=tuple(declared),
        transitions=tuple(model.TransitionDecl(*each) for each in transitions),
        **fields,
    )


def library_of(*definitions, folders=()):
    named = {getattr(d, "__name__", None) or d.name: d for d in (Add, Log, Alarm, *definitions)}
    return Library(folders, [named.get])


def flat(decl, *definitions, folders=()):
    return elaborate(decl, library_of(*definitions, folders=folders))


def started(network, **options):
    """A started engine, with `trace`: each output event as ("block.event", *data)."""
    engine = Engine(network, Recorder(), **options)
    engine.trace = []
    engine.observer = lambda _, block, event, data: engine.trace.append((f"{block}.{event}", *data.values()))
    engine.start()
    return engine


def running(decl, *definitions, folders=(), **options):
    return started(flat(decl, *definitions, folders=folders), **options)


def fire(engine, event, time_ns=0, **data):
    before = len(engine.trace)
    engine.fire(*event.rsplit(".", 1), time_ns, data)
    return engine.trace[before:]
