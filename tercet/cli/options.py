"""Arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from iec61499.errors import ModelError, Place, Problem
from tercet.runs import list_runs
from tercet.tables import parse_duration


def _require_known(path: Path) -> Path:
    """A system that runs is still found by a file that has gone."""
    if not os.path.exists(path) and not any(os.path.realpath(path) in run.paths for run in list_runs()):
        raise typer.BadParameter(f"Path '{path}' does not exist.")
    return path


SystemPath = Annotated[
    Path,
    typer.Argument(
        metavar="SYSTEM", callback=_require_known, help="A system file, or a folder that holds system.toml."
    ),
]
Libraries = Annotated[
    list[Path] | None,
    typer.Option("-L", metavar="DIR", exists=True, file_okay=False, help="A further library folder."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
EventsMax = Annotated[
    int, typer.Option(min=0, metavar="N", help="The most events in one chain; 0 for no limit.")
]
OldPath = Annotated[Path, typer.Argument(metavar="OLD", exists=True, help="The system that is running.")]
NewPath = Annotated[
    Path, typer.Argument(metavar="NEW", exists=True, help="The system that is to replace it.")
]


def write_file(path: Path, text: str) -> None:
    try:
        path.write_text(text, "utf-8")
    except OSError as error:
        raise ModelError(Problem(f"cannot write the file: {error.strerror}", Place(str(path)))) from None


def duration_ns(text: str, option: str = "--for") -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=option) from None
