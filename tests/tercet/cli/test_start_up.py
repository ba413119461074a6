import subprocess
import sys


def test_asking_for_the_status_loads_no_compiler():
    code = "import sys, tercet.cli.status; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "tercet.status" in modules and "iec61499.st" not in modules
