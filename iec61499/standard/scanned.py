"""The function blocks of IEC 61131-3. Each REQ is one scan: they look at levels, and act only when asked."""

from functools import partial

from iec61499.datatypes import DINT, INT, LINT, UDINT, ULINT, Elementary
from iec61499.model import BasicDecl
from iec61499.standard.declare import Table, computed

_COUNTED_TYPES = {"": INT, "_DINT": DINT, "_LINT": LINT, "_UDINT": UDINT, "_ULINT": ULINT}


def _count_up(name: str, type: Elementary) -> BasicDecl:
    code = f"IF R THEN CV := 0; ELSIF CU AND CV < {type.high} THEN CV := CV + 1; END_IF; Q := CV >= PV;"
    return computed(name, f"CU,R:BOOL PV:{type}", f"Q:BOOL CV:{type}", code)


def _count_down(name: str, type: Elementary) -> BasicDecl:
    code = f"IF LD THEN CV := PV; ELSIF CD AND CV > {type.low} THEN CV := CV - 1; END_IF; Q := CV <= 0;"
    return computed(name, f"CD,LD:BOOL PV:{type}", f"Q:BOOL CV:{type}", code)


def _count_both_ways(name: str, type: Elementary) -> BasicDecl:
    code = f"""
        IF R THEN CV := 0;
        ELSIF LD THEN CV := PV;
        ELSIF CU AND NOT CD AND CV < {type.high} THEN CV := CV + 1;
        ELSIF CD AND NOT CU AND CV > {type.low} THEN CV := CV - 1;
        END_IF;
        QU := CV >= PV; QD := CV <= 0;"""
    return computed(name, f"CU,CD,R,LD:BOOL PV:{type}", f"QU,QD:BOOL CV:{type}", code)


def _timer(name: str, code: str, type: str) -> BasicDecl:
    return computed(name, f"IN:BOOL PT:{type}", f"Q:BOOL ET:{type}", code, "was:BOOL started:TIME")


_ELAPSED = "ET := MAX(T#0s, MIN(NOW_MONOTONIC() - started, PT));"

_ON_DELAY = f"""
    IF NOT IN THEN Q := FALSE; ET := T#0s;
    ELSIF NOT Q THEN
        IF NOT was THEN started := NOW_MONOTONIC(); END_IF;
        {_ELAPSED} Q := ET >= PT;
    END_IF;
    was := IN;"""

_OFF_DELAY = f"""
    IF IN THEN Q := TRUE; ET := T#0s;
    ELSIF Q THEN
        IF was THEN started := NOW_MONOTONIC(); END_IF;
        {_ELAPSED} Q := ET < PT;
    END_IF;
    was := IN;"""

_PULSE = f"""
    IF Q THEN {_ELAPSED} Q := ET < PT; END_IF;
    IF NOT Q THEN
        IF NOT IN THEN ET := T#0s;
        ELSIF NOT was THEN started := NOW_MONOTONIC(); ET := T#0s; Q := PT > T#0s;
        END_IF;
    END_IF;
    was := IN;"""

BLOCKS: Table = {
    "FB_SR": lambda name: computed(name, "S1,R:BOOL", "Q1:BOOL", "Q1 := S1 OR (Q1 AND NOT R);"),
    "FB_RS": lambda name: computed(name, "S,R1:BOOL", "Q1:BOOL", "Q1 := (S OR Q1) AND NOT R1;"),
    "FB_R_TRIG": lambda name: computed(
        name, "CLK:BOOL", "Q:BOOL", "Q := CLK AND NOT was; was := CLK;", "was:BOOL"
    ),
    "FB_F_TRIG": lambda name: computed(
        name, "CLK:BOOL", "Q:BOOL", "Q := was AND NOT CLK; was := CLK;", "was:BOOL"
    ),
    **{
        timer + suffix: partial(_timer, code=code, type=type)
        for timer, code in (("FB_TON", _ON_DELAY), ("FB_TOF", _OFF_DELAY), ("FB_TP", _PULSE))
        for suffix, type in (("", "TIME"), ("_LTIME", "LTIME"))
    },
    **{
        counter + suffix: partial(build, type=type)
        for counter, build in (("FB_CTU", _count_up), ("FB_CTD", _count_down), ("FB_CTUD", _count_both_ways))
        for suffix, type in _COUNTED_TYPES.items()
    },
}
