"""Small applications for the planner's tests, and ways to update them."""

import tomllib
from pathlib import Path

import msgpack

from iec61499.block import Block, InOut, Input, Output, OutputEvent, ServiceBlock, Var, input_event
from iec61499.datatypes import BOOL, DINT, STRING
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.errors import Place
from iec61499.host import Host
from iec61499.library import Library
from iec61499.model import BlockDecl, ConnectionDecl, NetworkDecl
from reconfiguration.execution import prepare
from reconfiguration.plan import make_plan
from tercet.update_file import read_update

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "updates"
MS = 1_000_000


class LoggingHost(Host):
    def __init__(self):
        super().__init__()
        self.lines = []
        self.reports = []

    def print(self, text):
        self.lines.append(text)

    def report(self, block, message):
        self.reports.append((block, message))


class Hop(Block):
    """Notes each event, and passes only the first on, so that a chain ends even in a loop."""

    IN: int = Input(DINT)
    K: int = Input(DINT)
    OUT: int = Output(DINT)
    seen: bool = Var(BOOL)
    CNF = OutputEvent("OUT")

    @input_event("IN", "K")
    def REQ(self):
        self.host.print(f"{self.name} {self._version} {self.K}")
        if not self.seen:
            self.seen = True
            self.CNF()

    _version = "Hop"


class Skip(Hop):
    _version = "Skip"


class Bump(Block):
    N: int = InOut(DINT)
    CNF = OutputEvent("N")

    @input_event("N")
    def REQ(self):
        self.N += 1
        self.CNF()


class Link(ServiceBlock):
    ID: str = Input(STRING)
    INITO = OutputEvent()
    OUT: int = Output(DINT)
    IND = OutputEvent("OUT")

    @input_event("ID")
    def INIT(self):
        self.host.print(f"init {self.name}")
        self.INITO()

    def open(self):
        if self.ID == "refuses":
            raise OSError("no such port")
        self.host.print(f"open {self.name} {self.ID}")

    def close(self):
        if self.ID == "sticks":
            raise OSError("stuck")
        self.host.print(f"close {self.name} {self.ID}")


def library_of(*folders):
    library = Library(folders)
    for block in (Hop, Skip, Bump, Link):
        library.add(block)
    return library


LIBRARY = library_of()


def network(blocks, events="", data="", library=LIBRARY):
    """`network("a:E_CTU b:Hop,K=2", "a.CUO>b.REQ", "a.CV>b.IN")`"""
    declared = []
    for block in blocks.split():
        name, _, rest = block.partition(":")
        type, *parameters = rest.split(",")
        declared.append(BlockDecl(name, type, dict(parameter.split("=") for parameter in parameters)))
    events, data = (tuple(ConnectionDecl(*c.split(">")) for c in text.split()) for text in (events, data))
    return elaborate(NetworkDecl(tuple(declared), events, data), library)


def update(toml, folder=Path()):
    return read_update(tomllib.loads(toml), folder, Place("new.toml"))


def running(application):
    engine = Engine(application, LoggingHost())
    engine.start(0)
    return engine


def switch(engine, new, toml="", folder=Path()):
    """Update a running engine at once, and return the plan."""
    plan = make_plan(engine.network, new, update(toml, folder))
    execution = prepare(plan)
    execution.stage(engine)
    execution.commit(engine, engine.now_ns)
    return plan


def over_the_wire(value):
    return msgpack.unpackb(msgpack.packb(value), use_list=False)


def assert_runs(engine, application):
    """The engine is as if `application` had been loaded afresh, and given the engine's state."""
    fresh = Engine(application)
    assert engine.network.blocks == application.blocks
    assert sorted(engine.network.data) == sorted(application.data)
    for name, block in application.blocks.items():
        assert engine.is_running(name)
        assert not engine.read_state(name)["kept"]
        for event in block.type.interface.event_output:
            assert engine.fan_out(name, event) == fresh.fan_out(name, event)
    fresh.restore(over_the_wire(engine.snapshot()))
    assert fresh.snapshot() == engine.snapshot()
