"""4diac's real-time event blocks.

In FORTE each output of such a block starts a chain on a thread of its own. Here the event goes on in the
running chain, so that replicas stay alike. `Tmin`, `Deadline` and `WCET` are for the timing analysis, and
change nothing that a block does.
"""

from collections.abc import Callable, Mapping

from iec61499.block import Block, Input, Output, OutputEvent, input_event
from iec61499.compiler.python import python_type
from iec61499.datatypes import BOOL, DataType
from iec61499.model import BasicDecl
from iec61499.network import BlockType
from iec61499.standard.declare import Rule, Table, basic, numbered, pins, typed
from iec61499.standard.timers import E_CYCLE, E_DELAY, series

_SILENT: dict[str, frozenset[str]] = {"START": frozenset(), "STOP": frozenset()}


class _Delay(E_DELAY):
    QI: bool = Input(BOOL)
    QO: bool = Output(BOOL)
    INITO = OutputEvent("QO")

    @input_event("QI")
    def INIT(self) -> None:
        self.QO = self.QI
        self.INITO()

    def _start(self) -> None:
        if self.QO:
            super()._start()


def _cycle(name: str) -> BlockType:
    interface = pins("START(DT,Deadline,WCET) STOP", "EO", "DT,Deadline,WCET:TIME", "QO:BOOL")
    return python_type(E_CYCLE, name, typed(interface), causes=_SILENT)


def _delay(name: str) -> BlockType:
    interface = pins(
        "INIT(QI,Tmin,Deadline,WCET) START(DT) STOP",
        "INITO(QO) EO",
        "QI:BOOL DT,Tmin,Deadline,WCET:TIME",
        "QO:BOOL",
    )
    return python_type(_Delay, name, typed(interface), causes={**_SILENT, "INIT": frozenset({"INITO"})})


def _coupler(
    events: str, inputs: str, *rules: Rule, outputs: tuple[str, ...] = ("",), internals: str = ""
) -> Callable[[str], BasicDecl]:
    """A block that follows its rules after an INIT with QI. `outputs` end the names of its timing pins."""
    times = ",".join(["Tmin", *(f"Deadline{end},WCET{end}" for end in outputs)])
    emitted = " ".join(f"EO{end.removeprefix('_EO')}" for end in outputs)
    gated = [rule._replace(when=f"QO AND ({rule.when or 'TRUE'})") for rule in rules]
    return lambda name: basic(
        name,
        pins(
            f"INIT(QI,{times}) {events}", f"INITO(QO) {emitted}", f"QI:BOOL {inputs} {times}:TIME", "QO:BOOL"
        ),
        [Rule("INIT", "QO := QI;", "INITO"), *gated],
        internals,
    )


def _edge(rising: str, falling: str) -> Callable[[str], BasicDecl]:
    return _coupler(
        "EI(QI)",
        "",
        Rule("EI", "high := TRUE;", rising, when="QI AND NOT high"),
        Rule("EI", "high := FALSE;", falling, when="high AND NOT QI"),
        internals="high:BOOL",
    )


class _Bridge(Block):
    """WR stores values, and RD hands them to another chain."""

    @classmethod
    def output_types(cls, inputs: Mapping[str, DataType]) -> Mapping[str, DataType]:
        return {f"R{pin[1:]}": type for pin, type in inputs.items()}

    def on_event(self, event: str) -> None:
        if event == "RD":
            self.emit("RDO", self.sampled("WR"))


def _bridge(name: str, n: int) -> BlockType:
    given, taken = numbered("SD_{}", n), numbered("RD_{}", n)
    interface = pins(f"RD WR({given})", f"RDO({taken})", f"{given}:ANY", f"{taken}:ANY")
    return python_type(_Bridge, name, typed(interface), causes={"WR": frozenset()})


_TWO = ("_EO1", "_EO2")

BLOCKS: Table = {
    "RT_E_CYCLE": _cycle,
    "RT_E_DELAY": _delay,
    "RT_E_TRAIN": series(
        "START(DT,N,Deadline,WCET) STOP", "EO(CV)", "DT:TIME N:UINT Deadline,WCET:TIME", "CV:UINT"
    ),
    "RT_E_EC_COUPLER": _coupler("EI", "", Rule("EI", emit="EO")),
    "RT_E_MERGE": _coupler("EI1 EI2", "", Rule("EI1", emit="EO"), Rule("EI2", emit="EO")),
    "RT_E_PERMIT": _coupler("EI(PERMIT)", "PERMIT:BOOL", Rule("EI", emit="EO", when="PERMIT")),
    "RT_E_SELECT": _coupler(
        "EI0(G) EI1(G)", "G:BOOL", Rule("EI0", emit="EO", when="NOT G"), Rule("EI1", emit="EO", when="G")
    ),
    "RT_E_REND": _coupler(
        "EI1 EI2 R",
        "",
        Rule("EI1", "came := 0;", "EO", when="came = 2"),
        Rule("EI2", "came := 0;", "EO", when="came = 1"),
        Rule("EI1", "came := 1;"),
        Rule("EI2", "came := 2;"),
        Rule("R", "came := 0;"),
        internals="came:USINT",
    ),
    "RT_E_R_TRIG": _edge("EO", ""),
    "RT_E_F_TRIG": _edge("", "EO"),
    "RT_E_SPLIT": _coupler("EI", "", Rule("EI", emit="EO1 EO2"), outputs=_TWO),
    "RT_E_SWITCH": _coupler(
        "EI(G)", "G:BOOL", Rule("EI", emit="EO1", when="NOT G"), Rule("EI", emit="EO2"), outputs=_TWO
    ),
    "RT_E_DEMUX": _coupler(
        "EI(K)",
        "K:UINT",
        *(Rule("EI", emit=f"EO{k}", when=f"K = {k}") for k in range(4)),
        outputs=tuple("0123"),
    ),
    "RT_Bridge_{n}": _bridge,
}
