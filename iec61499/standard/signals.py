"""Signal processing, random numbers, and the clock as a block."""

from iec61499.block import Block, Input, Output, OutputEvent, Var, input_event
from iec61499.datatypes import REAL, UINT, ULINT
from iec61499.model import BasicDecl, FunctionDecl
from iec61499.standard.declare import Rule, Table, basic, computed, function, pins

_FIELDBUS_FULL_SCALE = 0xFAFF  # the words above it are error codes in SAE J1939 and ISO 11783


class FB_RANDOM(Block):
    """Uniform in [0, 1), by SplitMix64. SEED 0 stands for the block's name and the logical time of INIT."""

    SEED: int = Input(UINT)
    VAL: float = Output(REAL)
    generator: int = Var(ULINT)
    INITO = OutputEvent(type="EInit")
    CNF = OutputEvent("VAL")

    @input_event("SEED", emits=["INITO"], type="EInit")
    def INIT(self) -> None:
        self.generator = self.SEED or self.now_ns & ULINT.high
        if not self.SEED:
            for byte in self.name.encode():
                self.generator = self._draw() ^ byte
        self.INITO()

    @input_event(emits=["CNF"])
    def REQ(self) -> None:
        self.VAL = (self._draw() >> 40) / (1 << 24)
        self.CNF()

    def _draw(self) -> int:
        bits = self.generator = (self.generator + 0x9E3779B97F4A7C15) & ULINT.high
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & ULINT.high
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & ULINT.high
        return bits ^ bits >> 31


def _dual_hysteresis(name: str) -> BasicDecl:
    def go(zone: int, when: str) -> Rule:
        switches = "DO_UP := QI AND zone = 1; DO_DOWN := QI AND zone = -1;"
        return Rule("REQ", f"zone := {zone}; known := TRUE; QO := QI; {switches}", "CNF", f"ready AND {when}")

    restart = "ready := QI; known := FALSE; zone := 0; QO := QI; DO_UP := FALSE; DO_DOWN := FALSE;"
    return basic(
        name,
        pins(
            "INIT(QI) REQ(QI,MI,DEAD,INPUT,HYSTERESIS)",
            "INITO(QO) CNF(DO_UP,DO_DOWN)",
            "QI:BOOL MI:REAL=0.5 DEAD,HYSTERESIS:REAL=0.1 INPUT:REAL",
            "QO,DO_UP,DO_DOWN:BOOL",
        ),
        [
            Rule("INIT", restart, "INITO", when="QI <> ready"),
            go(0, "(NOT known OR zone = 1 AND INPUT < MI + DEAD OR zone = -1 AND INPUT > MI - DEAD)"),
            go(1, "zone = 0 AND INPUT >= MI + DEAD + HYSTERESIS"),
            go(-1, "zone = 0 AND INPUT <= MI - DEAD - HYSTERESIS"),
        ],
        "ready,known:BOOL zone:SINT",
    )


def _ramp(name: str) -> BasicDecl:
    def step(sign: str, size: str) -> str:
        bound = "MIN(DINT_TO_LINT(VAL_FULL)" if sign == "+" else "MAX(DINT_TO_LINT(VAL_ZERO)"
        return f"OUT := LINT_TO_DINT({bound}, DINT_TO_LINT(OUT) {sign} {size}));"

    events = (
        "ZERO(VAL_ZERO) UP_SLOW(SLOW) UP_FAST(FAST) DOWN_SLOW(SLOW) DOWN_FAST(FAST) FULL(VAL_FULL) LOAD(PV)"
    )
    codes = {
        "ZERO": "OUT := VAL_ZERO;",
        "UP_SLOW": step("+", "SLOW"),
        "UP_FAST": step("+", "FAST"),
        "DOWN_SLOW": step("-", "SLOW"),
        "DOWN_FAST": step("-", "FAST"),
        "FULL": "OUT := VAL_FULL;",
        "LOAD": "OUT := PV;",
    }
    interface = pins(events, "CNF(OUT)", "PV,VAL_ZERO,SLOW,FAST,VAL_FULL:DINT", "OUT:DINT")
    return basic(name, interface, [Rule(event, code, "CNF") for event, code in codes.items()])


_SCALED = "(IN - MIN_IN) * (MAX_OUT - MIN_OUT) / (MAX_IN - MIN_IN) + MIN_OUT"


def _scale_limited(name: str) -> FunctionDecl:
    inputs = "IN,MAX_IN,MIN_IN,MAX_IN_LIM,MIN_IN_LIM,MAX_OUT,MIN_OUT,MAX_OUT_FIX,MIN_OUT_FIX:REAL"
    code = f"""
        IF IN < MIN_IN_LIM THEN {name} := MIN_OUT_FIX;
        ELSIF IN > MAX_IN_LIM THEN {name} := MAX_OUT_FIX;
        ELSE {name} := {_SCALED};
        END_IF;"""
    return function(name, inputs, ":REAL", code)


def _from_fieldbus(name: str) -> FunctionDecl:
    code = f"""
        IF WORD_TO_UINT(WI) <= {_FIELDBUS_FULL_SCALE} THEN
            WO := WI; {name} := UINT_TO_REAL(WORD_TO_UINT(WI)) / {_FIELDBUS_FULL_SCALE}.0;
        END_IF;"""
    return function(name, "WI:WORD", ":REAL WO:WORD", code)


BLOCKS: Table = {
    "FB_RANDOM": lambda _: FB_RANDOM,
    "DualHysteresis": _dual_hysteresis,
    "RampLimitFS": _ramp,
    "RangeBasedPulse": lambda name: computed(
        name,
        "DIST_IN,DIST_OFF,DIST_HIGH,DIST_LOW:UDINT",
        "Q:BOOL",
        "Q := DIST_HIGH <= (DIST_OFF + DIST_IN) MOD (DIST_LOW + DIST_HIGH);",
    ),
    "SCALE": lambda name: function(
        name, "IN,MAX_IN,MIN_IN,MAX_OUT,MIN_OUT:REAL", ":REAL", f"{name} := {_SCALED};"
    ),
    "SCALE_LIM": _scale_limited,
    "FIELDBUS_WORD_TO_PERCENT": _from_fieldbus,
    "FIELDBUS_PERCENT_TO_WORD": lambda name: function(
        name, "RI:REAL", ":WORD", f"{name} := UDINT_TO_WORD(REAL_TO_UDINT(RI * {_FIELDBUS_FULL_SCALE}.0));"
    ),
    "F_NOW": lambda name: function(name, "", ":DATE_AND_TIME", f"{name} := NOW();"),
    "F_NOW_MONOTONIC": lambda name: function(name, "", ":TIME", f"{name} := NOW_MONOTONIC();"),
    "TIMESTAMP_NS": lambda name: function(
        name, "startDate:DATE_AND_TIME", ":ULINT", f"{name} := TIME_IN_NS_TO_ULINT(NOW() - startDate);"
    ),
}
