from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

from iec61499.block import BlockError
from iec61499.engine import require_runnable
from iec61499.errors import ModelError, Problem
from tercet.cli.options import Libraries, SystemPath, duration_ns, write_file
from tercet.system import deployment_of, load_system, origin_of
from tercet.timing.profile_file import format_profile
from tercet.timing.profiling import measure

_MARGIN_MAX = 1000


def profile(
    system: SystemPath,
    libraries: Libraries = None,
    duration: Annotated[str, typer.Option("--for", help="How much virtual time to run.")] = "10s",
    margin: Annotated[float, typer.Option(help="Multiply every time by this.")] = 3.0,
    old: Annotated[
        Path | None,
        typer.Option("--from", metavar="OLD", exists=True, help="Also time the transfers of this update."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(help="By default the file that the system names, or profile.json beside it."),
    ] = None,
) -> None:
    """Measure execution times on this computer, for `analyze`, `plan` and `apply`."""
    if not 1 <= margin <= _MARGIN_MAX:
        raise typer.BadParameter(f"it must be from 1 to {_MARGIN_MAX}", param_hint="--margin")
    run_ns, loaded = duration_ns(duration), load_system(system, libraries or ())
    deployment = deployment_of(loaded)
    before = deployment_of(load_system(old, libraries or ())) if old else None
    path = output or deployment.timing.profile or origin_of(loaded)[1] / "profile.json"
    if path.suffix.lower() != ".json":
        raise ModelError(Problem(f"{path} was not written; a profile's name must end in .json"))
    require_runnable(deployment.application)
    try:
        measured, method = measure(deployment, run_ns, margin, before)
    except BlockError as error:
        raise ModelError(Problem(f"nothing was written, because the run failed: {error}")) from None
    write_file(path, format_profile(measured, method))
    print(*(fill(paragraph, 100) for paragraph in method), sep="\n")
    print(f"\nWrote {len(measured.measured)} execution times to {path}.")
    if not deployment.timing.profile or path.resolve() != deployment.timing.profile.resolve():
        print("To use them, name that file as `profile` in the system's [timing] table.")
