from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def reference():
    """The folder of outside reference data; tests that need it skip when it is absent."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("../shared/reference is absent")
    return SHARED / "reference"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the large reference cases")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: a large reference case, run only with --slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("needs --slow")
