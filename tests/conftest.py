import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough", deadline=None, max_examples=2000, suppress_health_check=list(HealthCheck)
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def shared():
    """The reference material beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "4diac").is_dir():
        pytest.skip("needs the Eclipse 4diac test files in ../shared/4diac")
    return folder


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips", action="store_true", help="fail a test that skips, unless it is marked forte"
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips") and not item.get_closest_marker("forte"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session", autouse=True)
def private_runtime_folder(tmp_path_factory):
    """Keeps the systems that tests start apart from those that the user runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TERCET_RUNTIME_DIR", str(tmp_path_factory.mktemp("runs")))
        patch.setenv("TERCET_STATE_DIR", str(tmp_path_factory.mktemp("state")))
        yield
