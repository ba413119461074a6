from pathlib import Path
from typing import Annotated

import typer

from iec61499.errors import ModelError, Place, Problem
from tercet.cli.options import Libraries


def export(
    project: Annotated[
        Path,
        typer.Argument(
            exists=True, file_okay=False, metavar="PROJECT", help="The folder of a 4diac IDE project."
        ),
    ],
    types: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TYPE]...", help="Block types, such as VOTE_MEDIAN_7; the default is the usual ones."
        ),
    ] = None,
    libraries: Libraries = None,
) -> None:
    """Write .fbt interfaces of Tercet's blocks, and of your Python blocks, into a 4diac IDE project."""
    from tercet.exporting import plan_export

    try:
        for file in plan_export(project, libraries or (), types or ()):
            file.path.parent.mkdir(exist_ok=True)
            file.path.write_text(file.text, encoding="utf-8")
            print(file.path)
    except OSError as error:
        raise ModelError(
            Problem(f"cannot write there: {error.strerror}", Place(str(error.filename)))
        ) from None
