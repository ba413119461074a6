"""Blocks that route, count and remember events."""

from collections.abc import Callable, Mapping

from iec61499.block import Block
from iec61499.compiler.python import python_type
from iec61499.datatypes import UDINT, UINT, DataType, Elementary
from iec61499.definitions import Template
from iec61499.model import BasicDecl, InterfaceDecl
from iec61499.network import BlockType
from iec61499.standard.declare import Rule, Table, basic, numbered, pins, request, typed

_BY_G = ("NOT G", "G")


def _fixed(interface: InterfaceDecl, *rules: Rule, internals: str = "") -> Callable[[str], BasicDecl]:
    return lambda name: basic(name, interface, rules, internals)


def _split(name: str, n: int = 2) -> BasicDecl:
    outputs = numbered("EO{}", n, between=" ")
    return basic(name, pins("EI", outputs), [Rule("EI", emit=outputs)])


def _merge(name: str, n: int = 2) -> BasicDecl:
    rules = [Rule(f"EI{k}", emit="EO") for k in range(1, n + 1)]
    return basic(name, pins(numbered("EI{}", n), "EO"), rules)


def _rendezvous(name: str, n: int = 2) -> BasicDecl:
    forget = "count := 0; came := nobody;"
    rules = [Rule("R", forget)]
    for k in range(n):
        rules += [
            Rule(f"EI{k + 1}", forget, "EO", when=f"NOT came[{k}] AND count = {n - 1}"),
            Rule(f"EI{k + 1}", f"count := count + 1; came[{k}] := TRUE;", when=f"NOT came[{k}]"),
        ]
    return basic(name, pins(f"{numbered('EI{}', n)} R", "EO"), rules, f"count:UINT came,nobody:BOOL[{n}]")


def _multiplex(name: str, n: int) -> BasicDecl:
    rules = [Rule(f"EI{k + 1}", f"K := {k};", "EO") for k in range(n)]
    return basic(name, pins(numbered("EI{}", n), "EO(K)", outputs="K:UINT"), rules)


def _demultiplex(name: str, n: int, first: int = 1) -> BasicDecl:
    rules = [Rule("EI", emit=f"EO{first + k}", when=f"K = {k}") for k in range(n)]
    return basic(name, pins("EI(K)", numbered("EO{}", n, first), "K:UINT"), rules)


def _permit(name: str, n: int) -> BasicDecl:
    rules = [Rule(f"EI{k}", emit=f"EO{k}", when="PERMIT") for k in range(1, n + 1)]
    return basic(name, pins(numbered("EI{}(PERMIT)", n), numbered("EO{}", n), "PERMIT:BOOL"), rules)


def _switch(name: str, n: int) -> BasicDecl:
    rules = [Rule(f"EI{k}", emit=f"EO{k}_{g}", when=when) for k in range(n) for g, when in enumerate(_BY_G)]
    return basic(name, pins(numbered("EI{}(G)", n, 0), numbered("EO{}_0 EO{}_1", n, 0), "G:BOOL"), rules)


def _select(name: str, n: int) -> BasicDecl:
    rules = [Rule(f"EI{k}_{g}", emit=f"EO{k}", when=when) for k in range(n) for g, when in enumerate(_BY_G)]
    return basic(name, pins(numbered("EI{}_0(G) EI{}_1(G)", n, 0), numbered("EO{}", n, 0), "G:BOOL"), rules)


def _latch_pins(n: int, type: str) -> InterfaceDecl:
    taken, given = numbered("D{}", n), numbered("Q{}", n)
    return pins(f"CLK({taken})", f"EO({given})", f"{taken}:{type}", f"{given}:{type}")


def _latches(name: str, n: int) -> BasicDecl:
    changed = numbered("D{} <> Q{}", n, between=" OR ")
    rule = Rule("CLK", numbered("Q{} := D{};", n, between=" "), "EO", when=changed)
    return basic(name, _latch_pins(n, "BOOL"), [rule])


class _AnyLatches(Block):
    def CLK(self) -> None:
        values = self.sampled("CLK")
        if any(value != self[pin.name] for value, pin in zip(values, self.interface.outputs, strict=True)):
            self.emit("EO", values)


def _any_latches(name: str, n: int) -> Template:
    """Each output has the type of its own input."""
    declared = _latch_pins(n, "ANY")

    def build(types: Mapping[str, DataType]) -> BlockType:
        paired = {f"{side}{k}": types[f"D{k}"] for side in "DQ" for k in range(1, n + 1)}
        return python_type(_AnyLatches, name, typed(declared, paired))

    return Template(name, typed(declared), build)


def _edges(rising: str, falling: str) -> Callable[[str], BasicDecl]:
    return _fixed(
        pins("EI(QI)", f"{rising} {falling}", "QI:BOOL"),
        Rule("EI", "high := TRUE;", rising, when="QI AND NOT high"),
        Rule("EI", "high := FALSE;", falling, when="high AND NOT QI"),
        internals="high:BOOL",
    )


def _up_down_counter(name: str, type: Elementary) -> BasicDecl:
    flags = "QU := CV >= PV; QD := CV = 0;"
    return basic(
        name,
        pins(
            "CU(PV) CD R LD(PV)",
            "CO(QU,CV,QD) RO(QU,CV,QD) LDO(QU,QD,CV)",
            f"PV:{type}",
            f"QU,QD:BOOL CV:{type}",
        ),
        [
            Rule("CU", f"CV := CV + 1; {flags}", "CO", when=f"CV < {type.high}"),
            Rule("CD", f"CV := CV - 1; {flags}", "CO", when="CV > 0"),
            Rule("R", f"CV := 0; {flags}", "RO"),
            Rule("LD", f"CV := PV; {flags}", "LDO"),
        ],
    )


_SET = Rule("S", "Q := TRUE;", "EO", when="NOT Q")
_RESET = Rule("R", "Q := FALSE;", "EO", when="Q")
_TOGGLE = Rule("CLK", "Q := NOT Q;", "EO")
_LATCH = Rule("CLK", "Q := D;", "EO", when="D <> Q")
_STOPWATCH_READ = "TD := NOW_MONOTONIC() - started;"

BLOCKS: Table = {
    "E_SPLIT": _split,
    "E_SPLIT_{n}": _split,
    "E_MERGE": _merge,
    "E_MERGE_{n}": _merge,
    "E_REND": _rendezvous,
    "E_REND_{n}": _rendezvous,
    "E_MUX_{n}": _multiplex,
    "E_DEMUX": lambda name: _demultiplex(name, 4, first=0),
    "E_DEMUX8": lambda name: _demultiplex(name, 8, first=0),
    "E_DEMUX_{n}": _demultiplex,
    "E_PERMIT": _fixed(pins("EI(PERMIT)", "EO", "PERMIT:BOOL"), Rule("EI", emit="EO", when="PERMIT")),
    "E_SELECT": _fixed(
        pins("EI0(G) EI1(G)", "EO", "G:BOOL"),
        Rule("EI0", emit="EO", when="NOT G"),
        Rule("EI1", emit="EO", when="G"),
    ),
    "E_SWITCH": _fixed(
        pins("EI(G)", "EO0 EO1", "G:BOOL"), Rule("EI", emit="EO1", when="G"), Rule("EI", emit="EO0")
    ),
    "E_PERMIT_{n}": _permit,
    "E_SELECT_{n}": _select,
    "E_SWITCH_{n}": _switch,
    "E_SR": _fixed(pins("S R", "EO(Q)", outputs="Q:BOOL"), _SET, _RESET),
    "E_RS": _fixed(pins("R S", "EO(Q)", outputs="Q:BOOL"), _SET, _RESET),
    "E_T_FF": _fixed(pins("CLK", "EO(Q)", outputs="Q:BOOL"), _TOGGLE),
    "E_T_FF_SR": _fixed(pins("S R CLK", "EO(Q)", outputs="Q:BOOL"), _SET, _RESET, _TOGGLE),
    "E_D_FF": _fixed(pins("CLK(D)", "EO(Q)", "D:BOOL", "Q:BOOL"), _LATCH),
    "E_D_FF_ANY": _fixed(pins("CLK(D)", "EO(Q)", "D:ANY", "Q:ANY"), _LATCH),
    "E_D_FF_{n}": _latches,
    "E_D_FF_ANY_{n}": _any_latches,
    "E_MOVE": _fixed(request("IN:ANY", "OUT:ANY"), Rule("REQ", "OUT := IN;", "CNF", when="IN <> OUT")),
    "E_R_TRIG": _edges("EO", ""),
    "E_F_TRIG": _edges("", "EO"),
    "E_RF_TRIG": _edges("ER", "EF"),
    "E_CTU": _fixed(
        pins("CU(PV) R", "CUO(Q,CV) RO(Q,CV)", "PV:UINT", "Q:BOOL CV:UINT"),
        Rule("CU", "CV := CV + 1; Q := CV >= PV;", "CUO", when=f"CV < {UINT.high}"),
        Rule("R", "CV := 0; Q := FALSE;", "RO"),
    ),
    "E_CTD": _fixed(
        pins("CD LD(PV)", "CDO(Q,CV) LDO(Q,CV)", "PV:UINT", "Q:BOOL CV:UINT"),
        Rule("CD", "CV := CV - 1; Q := CV = 0;", "CDO", when="CV > 0"),
        Rule("LD", "CV := PV; Q := CV = 0;", "LDO"),
    ),
    "E_CTUD": lambda name: _up_down_counter(name, UINT),
    "E_CTUD_UDINT": lambda name: _up_down_counter(name, UDINT),
    "E_TABLE_CTRL": _fixed(
        pins("INIT(DT,N) CLK", "CLKO(DTO,CV)", "DT:TIME[4] N:UINT", "DTO:TIME CV:UINT"),
        Rule("INIT", "CV := 0; DTO := DT[0];", "CLKO", when="N > 0"),
        Rule("INIT", "CV := 0; DTO := DT[0];"),
        Rule("CLK", "CV := CV + 1; DTO := DT[CV];", "CLKO", when="CV < 3 AND CV + 1 < N"),
    ),
    "E_STOPWATCH": _fixed(
        pins("START ET STOP RESET", "EO(TD) ETO(TD) RESETO(TD)", outputs="TD:TIME"),
        Rule("START", "running := TRUE; started := NOW_MONOTONIC();", when="NOT running"),
        Rule("ET", _STOPWATCH_READ, "ETO", when="running"),
        Rule("STOP", f"running := FALSE; {_STOPWATCH_READ}", "EO", when="running"),
        Rule("RESET", "running := FALSE; TD := T#0s;", "RESETO"),
        internals="running:BOOL started:TIME",
    ),
}
