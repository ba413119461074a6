import os
import subprocess
import sys

from tests.support.processes import ROOT

# In this seed, a replica is taught two different decisions at once.
REPORTS = """
from tercet.simulation.runs import run
from tests.support.plants import trial
print(run(trial(1578)).reports)
"""


def test_a_run_does_not_depend_on_how_python_hashes():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", REPORTS], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        )
        for seed in ("1", "2")
    )
    assert "rejoined" in first
    assert first == second
