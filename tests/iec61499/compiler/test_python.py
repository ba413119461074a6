# ruff: noqa: RUF012
import subprocess
import sys
from collections import deque
from typing import ClassVar

import pytest

from iec61499.block import Block, BlockError, Input, Output, OutputEvent, Var, input_event
from iec61499.compiler.python import python_type
from iec61499.datatypes import BOOL, INT, REAL, STRING, USINT
from iec61499.elaborate import block_type
from iec61499.errors import ModelError
from iec61499.library import Library
from iec61499.network import Event, Interface, Pin
from tests.support.engines import Add, fire, net, running


class Memory(Block):
    IN: int = Input(INT)
    window = deque(maxlen=2)
    nested: dict = {"values": []}
    table: ClassVar[list] = [1]

    @input_event("IN")
    def REQ(self):
        self.window.append(self.IN)
        self.nested["values"].append(self.IN)


def test_instances_have_independent_state_mutable_defaults_included():
    engine = running(net("a:Memory b:Memory"), Memory)
    for value in (1, 2, 3):
        fire(engine, "a.REQ", IN=value)
    fire(engine, "b.REQ", IN=9)
    a, b = engine.block("a"), engine.block("b")
    assert (list(a.window), a.nested) == ([2, 3], {"values": [1, 2, 3]})
    assert (list(b.window), b.nested) == ([9], {"values": [9]})
    assert Memory.nested == {"values": []}
    assert engine.instance("a").type.plain_variables == ("window", "nested")


def test_values_are_brought_to_their_declared_types():
    class Sloppy(Block):
        IN = Input(USINT)
        OUT = Output(USINT)
        flag = Var(BOOL)
        ratio = Var(REAL)
        pair = Var("ARRAY[0..1] OF INT")
        CNF = OutputEvent("OUT")

        @input_event()
        def REQ(self):
            self.OUT, self.flag, self.ratio, self.pair = 300, 1, 0.1, [1, 40000]
            self.IN -= 1
            self.CNF()

    engine = running(net("a:Sloppy"), Sloppy)
    assert fire(engine, "a.REQ") == [("a.CNF", 44)]
    assert repr(engine.read_state("a")["variables"]) == repr(
        {"IN": 255, "OUT": 44, "flag": True, "ratio": 0.10000000149011612, "pair": (1, -25536)}
    )


def test_a_value_of_another_type_stops_the_block_and_names_the_pin():
    class Halves(Add):
        def REQ(self):
            self.OUT = self.IN / 2

    with pytest.raises(BlockError, match=r"block a: OUT is declared DINT: 0\.5 is no DINT"):
        fire(running(net("a:Halves,IN=1"), Halves), "a.REQ")


def test_a_subclass_may_change_an_initial_value():
    class AddTen(Add):
        STEP = 10

    assert fire(running(net("a:AddTen"), AddTen), "a.REQ") == [("a.CNF", 10)]


def test_state_that_cannot_be_stored_is_named():
    class Hoarder(Block):
        things: list = []

        @input_event()
        def REQ(self):
            self.things.append(object())

    engine = running(net("a:Hoarder"), Hoarder)
    fire(engine, "a.REQ")
    with pytest.raises(BlockError, match="block a: variable things: a object cannot be stored"):
        engine.snapshot()


def test_mistakes_in_a_class_are_reported_with_their_place():
    class Typos(Block):
        OUT = Output(INT)
        CNF = OutputEvent("OUTT")

        @input_event()
        def REQ(self):
            self.OUt = self._scratch = 1

    class Declarations(Block):
        name = Input(STRING)
        IN = Input(int)
        LEVEL = Input(INT, "high")
        seen: set = set()

    with pytest.raises(ModelError, match=r"(?s)WITH OUTT.*py:\d+: Typos assigns self.OUt.*did you mean OUT"):
        python_type(Typos)
    with pytest.raises(ModelError) as caught:
        python_type(Declarations)
    assert [p.message.split(":")[0] for p in caught.value.problems] == [
        f"Declarations.{name}" for name in ("name", "IN", "LEVEL", "seen")
    ]


def test_pins_made_at_run_time_may_have_any_name():
    class Copy(Block):
        def on_event(self, event):
            self.emit("emit", self.sampled(event))

    inputs, outputs = ("name", "x); import os #"), ("class", "_queue")
    interface = Interface(
        (Event("report", inputs),),
        (Event("emit", outputs),),
        tuple(Pin(name, INT, 1 + i) for i, name in enumerate(inputs)),
        tuple(Pin(name, INT) for name in outputs),
    )
    assert fire(running(net("a:T"), python_type(Copy, "T", interface)), "a.report") == [("a.emit", 1, 2)]


SOURCE = """
import msgpack
from iec61499.block import Block, Output, OutputEvent, input_event

class Size(Block):
    OUT = Output("INT")
    CNF = OutputEvent("OUT")

    @input_event()
    def REQ(self):
        self.OUT = len(msgpack.packb("abc"))
        self.CNF()
"""


def test_a_block_may_import_a_third_party_library(tmp_path):
    (tmp_path / "size.py").write_text(SOURCE)
    assert fire(running(net("a:Size"), folders=[tmp_path]), "a.REQ") == [("a.CNF", 4)]


def test_a_fingerprint_follows_the_source_and_not_the_path_or_process(tmp_path):
    texts = {"one": SOURCE, "other": SOURCE.replace("\n", "\r\n"), "edited": SOURCE.replace("abc", "abd")}
    found = {}
    for name, text in texts.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "size.py").write_bytes(text.encode())
        found[name] = block_type("Size", Library([tmp_path / name])).fingerprint
    assert found["one"] == found["other"] != found["edited"]
    program = (
        "import sys; from iec61499.elaborate import block_type; from iec61499.library import Library;"
        "print(*(block_type(name, Library(sys.argv[1:])).fingerprint for name in ('Size', 'F_ADD')))"
    )
    output = subprocess.check_output([sys.executable, "-c", program, tmp_path / "one"], text=True)
    assert output.split() == [found["one"], block_type("F_ADD", Library()).fingerprint]
