import pytest

from tests.support.processes import Run, tercet
from tests.support.systems import write_counter


@pytest.mark.parametrize(
    "command",
    ["run ?", "status ?", "chaos ?", "simulate ?", "simulate . --update ?", "plan ? .", "apply . ?"],
)
def test_a_path_that_does_not_exist_is_wrong_usage(tmp_path, command):
    result = tercet(*command.replace("?", "missing.toml").split(), cwd=write_counter(tmp_path))
    assert (result.returncode, result.stdout) == (2, "")
    assert "missing.toml" in result.stderr


def test_a_running_system_is_found_by_a_file_that_has_gone(tmp_path):
    file = write_counter(tmp_path) / "system.toml"
    with Run(file, tmp_path):
        file.unlink()
        assert tercet("status", file).returncode == 0
