"""Runs xplus3 on five real processes, kills two replicas in turn, and measures what that does to the results.

The second kill leaves the first victim as half of the majority, which proves that it has really rejoined.
With --dashboard, the demo runs until Ctrl-C and you cause the faults, from a page in your browser.
The exit status is 1 if a result was lost, repeated or wrong, or if a replica did not come back.
"""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from sifbs.addresses import LOOPBACK, Address
from tercet import ModelError, RunningSystem, load_system
from tercet.injecting import Injector
from tercet.launcher import Launcher

PERIOD_S = 0.1
FIRST_RESULT = 4
LAST_RESULT = 65_535 + 3
"""The sensor's counter stops there, after almost two hours."""
GROUP = "logic"
VICTIMS = ("plc_b", "plc_a")
CALM_S = 3.0
"""How long all replicas are seen to be active before each kill, and before the end."""
PATIENCE_S = 20.0
"""How long the demo waits for a replica or a result before it gives up."""
CELL_S = 0.2
STATES = {
    "active": ("▇", "green"),
    "down": ("x", "bold red"),
    "starting": ("░", "yellow"),
    "recovering": ("▒", "cyan"),
    "silenced": ("s", "magenta"),
}


class Results:
    """Checks each voted result, as it arrives, against the numbers that the sensor counts."""

    def __init__(self) -> None:
        self.count = self.lost = self.repeated = 0
        self.longest_gap_s = 0.0
        self.unshown: deque[tuple[int, float]] = deque()
        self._expected, self._arrived_s = FIRST_RESULT, 0.0

    def read(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.add(int(line.rpartition("=")[2]), time.monotonic())

    def add(self, value: int, now_s: float) -> None:
        if self.count:
            self.longest_gap_s = max(self.longest_gap_s, now_s - self._arrived_s)
        self.count, self._arrived_s = self.count + 1, now_s
        skipped = value - self._expected
        if skipped < 0:
            self.repeated += 1
        else:
            self.lost += skipped
            self._expected = value + 1
        self.unshown.append((value, now_s))

    @property
    def is_unbroken(self) -> bool:
        return not self.lost and not self.repeated

    def __str__(self) -> str:
        return (
            f"{self.count} results, {self.lost} lost, {self.repeated} repeated; "
            f"longest gap {self.longest_gap_s * 1000:.0f} ms, at a period of {PERIOD_S * 1000:.0f} ms"
        )


class Demo:
    """Follows the running system, and keeps what there is to show of it."""

    def __init__(self, running: RunningSystem, results: Results, say: Callable[[Text], None] | None) -> None:
        self.results = results
        self.states: dict[str, str] = {}
        self.pids: dict[str, int | None] = {}
        self.latest: deque[int] = deque(maxlen=40)
        self.cells: deque[tuple[dict[str, str], bool]] = deque(maxlen=200)
        """For each moment, the replicas' states and whether a result came."""
        self.notes: deque[Text] = deque(maxlen=8)
        self.redraw: Callable[[], None] = lambda: None
        self._running, self._say = running, say
        self._start_s = self._cell_s = time.monotonic()
        self._has_result = False

    def note(self, text: str, style: str = "") -> None:
        line = Text.assemble((f"{time.monotonic() - self._start_s:5.1f} s  ", "dim"), (text, style))
        self.notes.append(line)
        if self._say:
            self._say(line)

    def kill_in_turn(self, faults: Injector) -> None:
        """Raises TimeoutError."""
        self._wait(lambda: self._are_all_active() and self.results.count > 0, "the system to start")
        for victim in VICTIMS:
            self._stay_calm()
            self._kill(faults, victim)
        self._stay_calm()

    def look(self) -> None:
        time.sleep(PERIOD_S)
        status = self._running.status()
        self.pids = {device["name"]: device["pid"] for device in status["devices"]}
        for replica in next(group["replicas"] for group in status["groups"] if group["name"] == GROUP):
            self._see(replica["device"], replica["state"])
        now_s = time.monotonic()
        while self.results.unshown:
            value, arrived_s = self.results.unshown.popleft()
            self._close_cells(arrived_s)
            self._has_result = True
            self.latest.append(value)
            if self._say:
                states = "  ".join(f"{device} {state:10}" for device, state in self.states.items())
                self.note(f"x + 3 = {value:<5} {states}".rstrip())
        self._close_cells(now_s)
        self.redraw()

    def _close_cells(self, until_s: float) -> None:
        while self._cell_s + CELL_S <= until_s:
            if self.latest:
                self.cells.append((dict(self.states), self._has_result))
            self._cell_s, self._has_result = self._cell_s + CELL_S, False

    def _see(self, device: str, state: str) -> None:
        self.states[device] = state
        if self.cells and state != "active":  # However short a fault is, it takes a cell.
            cell = self.cells[-1][0]
            cell[device] = state if cell[device] == "active" else cell[device]

    def _kill(self, faults: Injector, victim: str) -> None:
        pid, killed_s, count = self.pids[victim], time.monotonic(), self.results.count
        faults.kill(victim)
        self._see(victim, "down")
        others = " and ".join(device for device in self.states if device != victim)
        self.note(f"killed {victim} (SIGKILL to pid {pid}); {others} carry on", "bold red")
        self._wait(lambda: self.pids[victim] not in (pid, None), f"{victim} to restart")
        self.note(
            f"{victim} restarted as pid {self.pids[victim]}, and asks its peers for their state", "yellow"
        )
        self._wait(self._are_all_active, f"{victim} to rejoin")
        took = f"{time.monotonic() - killed_s:.1f} s after the kill"
        self.note(f"{victim} rejoined {took}; {self.results.count - count} results came meanwhile", "green")

    def _are_all_active(self) -> bool:
        return set(self.states.values()) == {"active"}

    def _stay_calm(self) -> None:
        goal = self.results.count + round(CALM_S / PERIOD_S)
        self._wait(lambda: self.results.count >= goal and self._are_all_active(), "more results")

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            if time.monotonic() > deadline_s:
                raise TimeoutError(f"waited {PATIENCE_S:g} s in vain for {what}")
            self.look()


def draw(demo: Demo, width: int) -> Panel:
    room = max(1, width - 22)
    cells = list(demo.cells)[-room:]
    rows = Table.grid(padding=(0, 1))
    for column_width in (6, 10, room):
        rows.add_column(width=column_width, no_wrap=True)
    for device, state in demo.states.items():
        strip = Text.assemble(*(STATES[states[device]] for states, _ in cells))
        rows.add_row(device, Text(state, STATES[state][1]), strip)
    strip = Text.assemble(*(("▇", "blue") if came else ("_", "bold red") for _, came in cells))
    rows.add_row("voted", "results", strip)
    rows.add_row(
        "",
        "",
        Text.assemble(*(part for name, cell in STATES.items() for part in (cell, (f" {name} ", "dim")))),
    )
    fitting = max(1, (width - 14) // (len(str(max(demo.latest, default=0))) + 2))
    *older, newest = [str(value) for value in demo.latest][-fitting:] or ["..."]
    parts = [
        Text("sensor counts x  →  three replicas add 3  →  panel votes and prints", "dim"),
        "",
        Text.assemble("x + 3 =  ", *((f"{value}  ", "dim") for value in older), (newest, "bold")),
        "",
        rows,
        "",
        Text(str(demo.results), "bold" if demo.results.is_unbroken else "bold red"),
        *(("", *demo.notes) if demo.notes else ()),
    ]
    return Panel(Group(*parts), title="Tercet: x + 3 on five processes", border_style="dim", width=width)


def verdict(results: Results, failure: str) -> tuple[Text, int]:
    if not results.is_unbroken or failure:
        return Text(f"FAILED: {failure or 'the results are broken'}: {results}", "bold red"), 1
    if not results.count:
        return Text("Ended before the first result"), 0
    if results.longest_gap_s >= 2 * PERIOD_S:
        return Text(f"Nothing was lost, but a result came late: {results}", "bold yellow"), 0
    return Text(f"The results never paused: {results}", "bold green"), 0


@contextmanager
def launch(results: Results, inject_faults: bool) -> Iterator[tuple[RunningSystem, Injector]]:
    """Run the system, with what it prints going to `results`. Its log is shown only if something fails."""
    system = load_system(Path(__file__).parent)
    reading, writing = os.pipe()
    with open(reading) as lines, ThreadPoolExecutor() as threads, tempfile.TemporaryFile("w+") as log:
        reader = threads.submit(results.read, lines)
        try:
            with open(writing, "w") as output:
                launcher = Launcher(system, output=output, log=log, inject_faults=inject_faults)
                with RunningSystem(system, launcher) as running:
                    yield running, Injector(launcher)
        except (ModelError, TimeoutError):
            log.seek(0)
            sys.stderr.write(log.read())
            raise
        reader.result()


def run(console: Console, results: Results, with_dashboard: bool, cleanup: ExitStack) -> None:
    running, faults = cleanup.enter_context(launch(results, with_dashboard))
    is_drawn = console.is_terminal and not console.is_dumb_terminal and console.encoding.startswith("utf")
    demo = Demo(running, results, None if is_drawn else partial(console.print, soft_wrap=True))
    if with_dashboard:
        from tercet.dashboard.server import Dashboard

        dashboard = Dashboard(running.status, Address(LOOPBACK, 0), faults=faults)
        console.print(
            f"Open {cleanup.enter_context(dashboard).url}\nand break a replica. Ctrl-C ends the demo."
        )
    if is_drawn:
        live = cleanup.enter_context(Live(console=console, auto_refresh=False))
        demo.redraw = lambda: live.update(draw(demo, min(console.width, 100)), refresh=True)
    if with_dashboard:
        while LAST_RESULT not in demo.latest:
            demo.look()
    else:
        demo.kill_in_turn(faults)


def interrupt(*_: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--dashboard", action="store_true", help="serve a page with buttons that cause faults"
    )
    arguments = parser.parse_args()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    console, results, failure = Console(highlight=False, markup=False), Results(), ""
    try:
        with suppress(KeyboardInterrupt), ExitStack() as cleanup:
            run(console, results, arguments.dashboard, cleanup)
    except ModelError as error:
        print(error, file=sys.stderr)
        return 1
    except TimeoutError as error:
        failure = str(error)
    line, status = verdict(results, failure)
    console.print(line, soft_wrap=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
