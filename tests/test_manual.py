"""The commands and code that the README and the manual show are run, as a reader would."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from tests.support.processes import ROOT, tercet, wait_until

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]


def fenced(page):
    """Each code block, with its language and the paragraph before it."""
    return re.findall(r"((?:.+\n)+)\n```(\w+)\n((?s:.*?))```", (ROOT / page).read_text())


@pytest.fixture
def environment():
    return {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def test_the_tutorial_works_from_an_empty_folder(tmp_path, environment):
    results = tmp_path / "results.txt"

    def numbers():
        return [int(line.rpartition(" ")[2]) for line in results.read_text().split("\n")[:-1]]

    def is_whole():
        status = tercet("status", tmp_path, "--json")
        groups = json.loads(status.stdout)["groups"] if status.returncode == 0 else []
        return {replica["state"] for group in groups for replica in group["replicas"]} == {"active"}

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        ["bash", "-e"], cwd=tmp_path, env=environment, start_new_session=True, **pipes
    ) as shell:
        try:
            for before, language, code in fenced("docs/tutorial.md"):
                if language != "sh":
                    path = tmp_path / re.findall(r"`([\w/.]+)`:\n", before)[0]
                    path.parent.mkdir(exist_ok=True)
                    path.write_text((path.read_text() if path.exists() else "") + code)
                    continue
                if results.exists():
                    printed = len(numbers())
                    wait_until(is_whole, "every replica to be active")
                    wait_until(lambda printed=printed: len(numbers()) > printed + 1, "more results")
                background = "until [ -e results.txt ]; do :; done\n" if code.endswith("&\n") else ""
                print(f"{code}{background}echo; echo step done", file=shell.stdin, flush=True)
                assert "step done\n" in shell.stdout, code
            shell.communicate("wait\n", timeout=60)
        finally:
            if shell.poll() != 0:
                os.killpg(shell.pid, signal.SIGKILL)
    steps = [after - before for before, after in pairwise([0, *numbers()])]
    assert steps == sorted(steps, reverse=True)
    assert (steps[0], steps[-1]) == (12, 6)


def test_the_commands_of_the_readme_work(tmp_path, environment):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    lines = [
        line for _, language, code in fenced("README.md") if language == "sh" for line in code.splitlines()
    ]
    ours = [line for line in lines if line.startswith("tercet ")]
    assert ours
    for line in ours:
        result = subprocess.run(
            ["bash", "-c", line], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        assert result.stdout
    # These make environments of their own, and one of them runs this test.
    for line in (line for line in lines if line.startswith("make ")):
        subprocess.run(["bash", "-c", line.replace("make", "make -n", 1)], cwd=ROOT, check=True)


def test_the_python_example_of_the_manual_runs(tmp_path):
    (code,) = [code for _, language, code in fenced("docs/system-file.md") if language == "python"]
    (tmp_path / "counting.py").write_text(code)
    result = subprocess.run([sys.executable, tmp_path / "counting.py"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert {"active", "starting", "recovering"} & set(result.stdout.splitlines())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"`[^`]*`", "", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_a_built_wheel_runs_the_example_outside_the_checkout(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    packaged = {path.relative_to(tmp_path / "site") for path in (tmp_path / "site").rglob("*")}
    for package in ("iec61499", "voters", "replication", "reconfiguration", "sifbs", "tercet"):
        sources = {
            path.relative_to(ROOT)
            for path in (ROOT / package).rglob("*")
            if path.is_file() and path.suffix != ".pyc"
        }
        assert sources <= packaged
    shutil.copytree(ROOT / "examples/xplus3", tmp_path / "xplus3")
    result = tercet(
        "run", "xplus3", "--for", "2s", cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    )
    assert result.stdout.startswith("x + 3 = 4\n")
