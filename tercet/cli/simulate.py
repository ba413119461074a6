"""`tercet simulate`: run a system under simulated faults, and check the invariants."""

import os
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tercet.cli.options import Libraries, SystemPath, duration_ns

if TYPE_CHECKING:
    from tercet.simulation.campaign import Totals

SEEDS = 100
SEEDS_MAX = 10**9


def simulate(
    system: SystemPath,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, max=SEEDS_MAX, help=f"How many seeds: {SEEDS}, or 1 with --seed or --faults."),
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The first seed, or the one to replay.")] = None,
    faults: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="A file of faults, in place of random ones."),
    ] = None,
    update: Annotated[
        Path | None,
        typer.Option(metavar="NEW", exists=True, help="Apply a live update to this system in each run."),
    ] = None,
    duration: Annotated[
        str | None, typer.Option("--for", help="The virtual time over which each run's faults are spread.")
    ] = None,
    show_timeline: Annotated[
        bool, typer.Option("--timeline", help="Print the first seed's timeline.")
    ] = False,
    jobs: Annotated[int, typer.Option(min=0, max=256, help="Processes to use; 0 for one on each core.")] = 0,
    libraries: Libraries = None,
) -> None:
    """Run the replicated system under simulated faults, and check the invariants."""
    from tercet.simulation.api import make_trial
    from tercet.simulation.campaign import campaign
    from tercet.simulation.runs import reduce, run
    from tercet.simulation.timeline import explain, timeline
    from tercet.system import load_system

    window_ns = None if duration is None else duration_ns(duration)
    old = load_system(system, libraries or ())
    new = load_system(update, libraries or ()) if update else None
    try:
        trial = make_trial(old, faults, seed or 0, new, window_ns)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--update") from None
    count = seeds or (SEEDS if seed is None and faults is None and not show_timeline else 1)
    lines = []
    # What a Python block prints, once for every replica and seed, would bury the result.
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        if show_timeline:
            lines += [*timeline(run(trial).history), ""]
        chosen = range(trial.seed, trial.seed + count)
        totals = follow(campaign(lambda each: replace(trial, seed=each), chosen, jobs), count)
        for failed in totals.failed[:1]:
            options = {"--faults": faults, "--update": update, "--for": duration, "--seed": failed}
            words = [str(w) for pair in options.items() if pair[1] is not None for w in pair]
            words += [w for folder in libraries or () for w in ("-L", str(folder))]
            replay = shlex.join(["tercet", "simulate", str(system), *words])
            lines += [explain(reduce(run(replace(trial, seed=failed)))), "", f"To replay it: {replay}", ""]
    print(*lines, totals, sep="\n")
    if trial.deployment.topology.channels and not (totals.counted["outputs"] or totals.failed):
        print(
            "no event passed between the groups; if events are rare, give --for a longer time",
            file=sys.stderr,
        )
    if totals.failed or totals.is_update_broken:
        raise typer.Exit(1)


def follow(growing: "Iterator[Totals]", count: int) -> "Totals":
    """Return the final totals. Progress goes to standard error: on a terminal, in one line."""
    is_terminal = sys.stderr.isatty()
    period_s = 0.2 if is_terminal else 10.0
    started_s = shown_s = time.monotonic()
    for totals in growing:
        if time.monotonic() - shown_s >= period_s:
            shown_s = time.monotonic()
            left_s = (shown_s - started_s) * (count - totals.seeds) / totals.seeds
            line = (
                f"{totals.seeds:,} of {count:,} seeds, {len(totals.failed)} failed, about {left_s:.0f} s left"
            )
            print(f"\r{line}\x1b[K" if is_terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
    if is_terminal:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)
    return totals
