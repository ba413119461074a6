"""Small systems that several tests run."""

from pathlib import Path

COUNTER = """
name = "counter"
libraries = ["."]

[blocks]
clock = {{ type = "E_CYCLE", DT = "T#{period}" }}
count = {{ type = "{type}" }}
show  = {{ type = "OUT_ANY_CONSOLE", QI = true, LABEL = "'n'" }}
{blocks}

[connections]
events = ["START.COLD -> clock.START", "clock.EO -> count.CU", "count.CUO -> show.REQ", {events}]
data   = ["count.CV -> show.IN", {data}]

[groups.input]
blocks = ["clock"]
on = ["sensor"]

[groups.logic]
blocks = ["count"]
on = {on}
{settings}

[groups.output]
blocks = ["*"]
on = ["panel"]
{more}
"""

PYTHON_COUNTER = """
import os
from pathlib import Path

from tercet import Block, Output, OutputEvent, input_event


class Counter(Block):
    CV: int = Output("DINT")
    CUO = OutputEvent("CV")

    @input_event()
    def CU(self):
        self.CV += 1
        # A test makes one device misbehave, once, by leaving a file with its name.
        fault = Path(__file__).with_name(os.environ.get("TERCET_DEVICE", "") + ".fault")
        if fault.exists():
            code = fault.read_text()
            fault.unlink()
            exec(code)
        self.CUO()
"""


def write_counter(folder, on=("plc_a", "plc_b", "plc_c"), **changes):
    """A clock, a replicated counter at 200 events a second, and a console that prints `n = 1`, `n = 2`..."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    parts = dict.fromkeys(("blocks", "events", "data", "settings", "more"), "")
    parts |= {"period": "5ms", "type": "E_CTU", "on": str(list(on)), **changes}
    (folder / "system.toml").write_text(COUNTER.format(**parts))
    if parts["type"] == "Counter":
        (folder / "counter.py").write_text(PYTHON_COUNTER)
    return folder


def inject(folder, device, code):
    """Have the Python counter on one device run this code once."""
    Path(folder, "pending").write_text(code)
    Path(folder, "pending").rename(Path(folder, f"{device}.fault"))


def assert_unbroken(numbers, step=1):
    """Nothing lost, repeated, reordered or wrong, from the first event on."""
    assert numbers
    assert numbers == list(range(step, step * len(numbers) + 1, step))
