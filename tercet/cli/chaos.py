"""`tercet chaos`: run a system on real processes under faults, and check the invariants."""

import json
import os
import signal
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from tercet.chaos.progress import ProgressLine
from tercet.cli.options import AsJson, Libraries, SystemPath, duration_ns


def chaos(
    system: SystemPath,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="60s", help="How long to inject faults for.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the faults and their order.")] = 0,
    faults: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="A file of faults, in place of random ones."),
    ] = None,
    show_timeline: Annotated[
        bool, typer.Option("--timeline", help="Print the faults and what the devices reported.")
    ] = False,
    as_json: AsJson = False,
    libraries: Libraries = None,
) -> None:
    """Kill, freeze, corrupt and cut off real processes, and check the invariants.

    Service blocks drive their REAL outputs: do not run this against a machine in service.
    Every device runs on this host, on a free port, whatever address the file gives it.
    """
    from tercet.chaos import outcome as report
    from tercet.chaos.api import make_trial
    from tercet.chaos.conductor import conduct
    from tercet.simulation.timeline import timeline
    from tercet.system import load_system

    window_ns = None if duration is None else duration_ns(duration)
    signals: list[int] = []

    def interrupt(number: int, _: object) -> None:
        """The first signal ends the run with a report, and the second without."""
        signals.append(number)
        if len(signals) == 2:
            raise typer.Exit(128 + number)

    # What a Python block prints in the fault-free copy would spoil the result.
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), ProgressLine() as line:
        trial = make_trial(load_system(system, libraries or ()), faults, seed, window_ns)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN or number != signal.SIGHUP:
                signal.signal(number, interrupt)
        run = conduct(trial, lambda progress: line.show(progress, trial.duration_ns), lambda: bool(signals))
    outcome = report.outcome_of(run)
    events = list(timeline(run.history)) if show_timeline else []
    if as_json:
        print(json.dumps(report.as_json(outcome) | ({"timeline": events} if show_timeline else {})))
    else:
        parts = ["\n".join(events), outcome.explain(), "\n".join(report.as_text(outcome))]
        print(*filter(None, parts), sep="\n\n")
    if outcome.violations or signals:
        raise typer.Exit(1 if outcome.violations else 128 + signals[0])
