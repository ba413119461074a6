"""`tercet check`: load, type-check and compile files, and run nothing."""

import json
import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iec61499.errors import Problem
from tercet.cli.options import AsJson, Libraries

if TYPE_CHECKING:
    from tercet.checking import Finding


def check(
    paths: Annotated[
        list[Path],
        typer.Argument(exists=True, metavar="PATH...", help="Model files, system files or folders."),
    ],
    libraries: Libraries = None,
    as_json: AsJson = False,
) -> None:
    """Load, type-check and compile files, or every model file in a folder. Nothing is run."""
    from tercet.checking import check_paths

    # What a Python file prints when it is imported must not break into the result.
    with redirect_stdout(sys.stderr):
        findings = list(check_paths(paths, libraries or ()))
    failed = [finding for finding in findings if finding.problems]
    if as_json:
        print(json.dumps({"files": [_as_json(finding) for finding in findings]}))
    else:
        for finding in failed:
            for problem in finding.problems:
                where = problem.place if _is_own(problem, finding) else f"{finding.path}: in {problem.place}"
                print(f"{where if problem.place.path else finding.path}: {problem.message}")
        files = "1 file" if len(findings) == 1 else f"{len(findings)} files"
        print(f"{files} checked, {len(failed) or 'none'} with errors")
    if failed:
        raise typer.Exit(1)


def _is_own(problem: Problem, finding: "Finding") -> bool:
    return not problem.place.path or os.path.realpath(problem.place.path) == os.path.realpath(finding.path)


def _as_json(finding: "Finding") -> dict[str, object]:
    """An error in another file, which this one uses, has that file's `path`."""
    errors = [
        {"line": problem.place.line, "message": problem.message}
        | ({} if _is_own(problem, finding) else {"path": problem.place.path})
        for problem in finding.problems
    ]
    return {"path": str(finding.path), "ok": not errors, "errors": errors}
