import shutil
from pathlib import Path

from tests.support.processes import tercet

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_seeds_run_in_parallel_and_are_summed_up():
    result = tercet("simulate", EXAMPLES / "xplus3", "--seeds", "40", "--jobs", "2")
    assert result.returncode == 0, result.stdout
    assert result.stdout.startswith("40 seeds: every invariant held\ninjected:")


def test_an_update_is_simulated_with_its_timeline(tmp_path):
    (tmp_path / "faults.toml").write_text(
        'faults = [{ kind = "crash", at = "1s", lasting = "1s", on = "plc_b" }]'
    )
    move = EXAMPLES / "updates" / "move"
    result = tercet(
        "simulate", move / "old", "--update", move / "new", "--faults", tmp_path / "faults.toml", "--timeline"
    )
    assert result.returncode == 0
    assert result.stdout.count("switched to version") == 5 and "votes again" in result.stdout


def test_a_failure_gives_the_seed_the_faults_that_matter_and_a_timeline(tmp_path):
    (tmp_path / "faults.toml").write_text(
        'faults = [{ kind = "loss", lasting = "1s", rate = 0.1 }, { kind = "flip", at = "1s", on = "plc_z" }]'
    )
    refused = tercet("simulate", EXAMPLES / "xplus3", "--faults", tmp_path / "faults.toml")
    assert refused.returncode == 1 and "faults.toml:1" in refused.stderr and "Traceback" not in refused.stderr

    (tmp_path / "faults.toml").write_text(
        'faults = [{ kind = "duplicate", lasting = "1s" }, { kind = "lie", on = "sensor", about = "values" }]'
    )
    result = tercet("simulate", EXAMPLES / "xplus3", "--faults", tmp_path / "faults.toml", "--seed", "7")
    assert result.returncode == 1
    assert result.stdout.startswith("seed 7 breaks ")
    assert 'faults = [\n  { kind = "lie", at = "0s", on = ["sensor"], about = "values" },\n]' in result.stdout
    assert "lie strikes sensor" in result.stdout and "--seed 7" in result.stdout


def test_an_update_that_changes_nothing_is_wrong_usage():
    assert tercet("simulate", EXAMPLES / "xplus3", "--update", EXAMPLES / "xplus3").returncode == 2


def test_an_update_whose_transfer_raises_is_a_finding(tmp_path):
    old = EXAMPLES / "updates" / "move" / "old"
    new = shutil.copytree(old.with_name("new"), tmp_path / "new")
    (new / "transfer.py").write_text("def carry(old, new):\n    raise KeyError('Level')\n")
    with (new / "system.toml").open("a") as file:
        file.write('\n[[update.transfer]]\nfrom = "count"\nfunction = "transfer.py:carry"\n')
    (tmp_path / "faults.toml").write_text("faults = []")
    result = tercet("simulate", old, "--update", new, "--faults", tmp_path / "faults.toml")
    assert result.returncode == 1
    assert "updated:   in 0 of 1 seed\n" in result.stdout and "raised KeyError: 'Level'" in result.stdout
