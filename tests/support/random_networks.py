"""Random networks in which any change of order, or of data, shows in the state or in the reports."""

from iec61499 import model
from iec61499.block import Block, Input, Output, OutputEvent, Var, input_event
from iec61499.datatypes import DINT, UINT
from iec61499.elaborate import elaborate
from iec61499.standard.declare import pins
from tests.support.engines import basic, library_of, net


class Moody(Block):
    """Emits nothing, one event or several. It claims less than that."""

    IN: int = Input(DINT)
    OUT: int = Output(DINT)
    calls: int = Var(UINT)
    A = OutputEvent("OUT")
    B = OutputEvent("OUT")
    C = OutputEvent()

    @input_event("IN", emits=["A", "B"])
    def REQ(self):
        self.calls += 1
        self.report(f"got {self.IN}")
        for event in ("A", "B", "A", "", "BA", "A", "C", "AA")[self.calls % 8]:
            self.OUT = 3 * self.OUT + self.IN + 1
            self.emit(event)
        if self.calls % 37 == 0:
            raise KeyError(self.calls)


FACE = ("REQ(IN)", "CNF(OUT)", "IN:DINT", "OUT:DINT")
MIX = "OUT := 5 * OUT + IN + 1;"
# An algorithm can only tell when it runs by a fault.
TELL = basic(
    "Tell",
    FACE,
    {"IDLE": [], "RUN": [(f"{MIX} OUT := OUT + 1 / (IN - IN);", "CNF")]},
    [("IDLE", "RUN", "REQ"), ("RUN", "IDLE")],
)
PHASES = basic(
    "Phases",
    ("REQ(IN) R", "A(OUT) B(ODD)", "IN:DINT", "OUT:DINT ODD:BOOL"),
    {
        "ONE": [("ODD := NOT ODD;", None)],
        "TWO": [(MIX, "A"), ("OUT := OUT + 2;", "B")],
        "THREE": [("", "B"), ("VAR_TEMP i : INT; END_VAR FOR i := 1 TO 3 DO OUT := OUT + i; END_FOR;", "A")],
    },
    [
        ("ONE", "TWO", "REQ", "IN MOD 3 <> 1"),
        ("ONE", "THREE", "REQ"),
        ("TWO", "THREE", None, "OUT MOD 4 = 0"),
        ("TWO", "ONE", "REQ"),
        ("THREE", "ONE", "REQ"),
        ("THREE", "TWO", "R"),
    ],
)
SPIN = basic(
    "Spin",
    FACE,
    {"IDLE": [], "RUN": [("OUT := OUT + 1;", "CNF")]},
    [("IDLE", "RUN", "REQ"), ("RUN", "RUN", None, "OUT MOD 3 = 1"), ("RUN", "IDLE")],
)
EITHER = basic(
    "Either",
    ("REQ(IN)", "A(OUT) B(OUT)", "IN:DINT", "OUT:DINT"),
    {"IDLE": [], "LEFT": [(MIX, "A")], "RIGHT": [(MIX, "B")]},
    [("IDLE", "LEFT", "REQ", "OUT MOD 7 < 3"), ("IDLE", "RIGHT", "REQ"), ("LEFT", "IDLE"), ("RIGHT", "IDLE")],
)
BOX = model.CompositeDecl(
    name="Box",
    interface=pins(*FACE),
    network=net(
        "e:Either t:Tell m:E_MERGE",
        "REQ>e.REQ e.A>t.REQ e.B>m.EI2 t.CNF>m.EI1 m.EO>CNF IN>e.IN e.OUT>t.IN t.OUT>OUT",
    ),
)
LIBRARY = library_of(Moody, TELL, PHASES, SPIN, EITHER, BOX)

# Event inputs, event outputs, data inputs and data outputs. A pin that ends in ? is a BOOL.
_REQUEST = ("REQ", "CNF", "IN", "OUT")
KINDS = {
    "Tell": _REQUEST,
    "Spin": _REQUEST,
    "Box": _REQUEST,
    "Either": ("REQ", "A B", "IN", "OUT"),
    "Moody": ("REQ", "A B C", "IN", "OUT"),
    "Phases": ("REQ R", "A B", "IN", "OUT ODD?"),
    "E_SPLIT": ("EI", "EO1 EO2", "", ""),
    "E_MERGE": ("EI1 EI2", "EO", "", ""),
    "E_REND": ("EI1 EI2", "EO", "", ""),
    "E_SWITCH": ("EI", "EO0 EO1", "G?", ""),
    "E_PERMIT,PERMIT=TRUE": ("EI", "EO", "PERMIT?", ""),
    "E_T_FF": ("CLK", "EO", "", "Q?"),
    "E_CTU,PV=3": ("CU R", "CUO RO", "PV", "CV Q?"),
    "E_DELAY,DT=T#2ms": ("START STOP", "EO", "", ""),
    "E_CYCLE,DT=T#3ms": ("START", "EO", "", ""),
    "F_ADD,IN1=DINT#1,IN2=DINT#2": ("REQ", "CNF", "", "OUT"),
    "F_DINT_TO_INT": _REQUEST,
}
_WEIGHTS = [{"Tell": 5, "Either": 4, "Moody": 2}.get(kind, 1) for kind in KINDS]


class Sketch:
    """A network that `mutate` edits. Most connections lead a little way forward."""

    def __init__(self, random, size):
        self.random = random
        self.kinds = {f"b{n}": random.choices(list(KINDS), _WEIGHTS)[0] for n in range(size)}
        self.events, self.data = {("START", "COLD", "b0", self._pins("b0", 0)[0]): None}, {}
        self._density, self._backwards = random.choice([0.8, 1, 1.3]), random.choice([0, 0.03, 0.15])
        for name in self.kinds:
            self._wire(name)

    def _pins(self, name, role):
        return KINDS[self.kinds[name]][role].split()

    def _near(self, name, back):
        names, random = list(self.kinds), self.random
        at = names.index(name) + (-random.randint(0, 4) if back else random.randint(1, 4))
        return names[at] if 0 <= at < len(names) else None

    def _wire(self, name):
        random = self.random
        for output in self._pins(name, 1):
            for _ in range(int(self._density + random.random() / 2)):
                if target := self._near(name, random.random() < self._backwards):
                    self.events[name, output, target, random.choice(self._pins(target, 0))] = None
        for pin in self._pins(name, 2):
            sources = [
                (source, output)
                for source in filter(None, (self._near(name, random.random() < 0.8) for _ in range(5)))
                for output in self._pins(source, 3)
                if output.endswith("?") == pin.endswith("?")
            ]
            if sources and random.random() < 0.9:
                self.data[name, pin] = random.choice(sources)

    def mutate(self):
        """Rewire one block, and perhaps put a block of another kind in its place."""
        name = self.random.choice(list(self.kinds)[1:])
        self.events = {c: None for c in self.events if c[0] != name}
        self.data = {target: source for target, source in self.data.items() if target[0] != name}
        if self.random.random() < 0.5:
            new = f"{name}x"
            self.kinds = {(new if n == name else n): kind for n, kind in self.kinds.items()}
            self.kinds[new] = self.random.choices(list(KINDS), _WEIGHTS)[0]
            pin = self._pins(new, 0)[0]
            self.events = {((*c[:2], new, pin) if c[2] == name else c): None for c in self.events}
            self.data = {target: source for target, source in self.data.items() if source[0] != name}
            name = new
        self._wire(name)

    def network(self):
        events = [f"{a}.{output}>{b}.{pin}" for a, output, b, pin in self.events]
        data = [f"{a}.{output}>{b}.{pin}".replace("?", "") for (b, pin), (a, output) in self.data.items()]
        return elaborate(net([f"{n}:{kind}" for n, kind in self.kinds.items()], *events, *data), LIBRARY)

    def any_input(self):
        names = list(self.kinds)
        name = self.random.choice(names[: self.random.choice([1, 3, len(names)])])
        return name, self.random.choice(self._pins(name, 0))
