import json

import typer

from reconfiguration.timing.devices import Verdict
from tercet.cli.options import AsJson, Libraries, SystemPath
from tercet.system import deployment_of, load_system
from tercet.timing.analysis import Analysis
from tercet.timing.report import system_report
from tercet.timing.text import system_lines


def analyze(system: SystemPath, libraries: Libraries = None, as_json: AsJson = False) -> None:
    """Say whether each task keeps its deadline, and which offsets the groups need. Runs nothing."""
    report = system_report(Analysis(deployment_of(load_system(system, libraries or ()))))
    print(json.dumps(report) if as_json else "\n".join(system_lines(report)))
    if report["verdict"] is Verdict.MISSES:
        raise typer.Exit(1)
