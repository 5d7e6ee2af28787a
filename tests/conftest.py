from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def reference():
    """The folder of outside reference data; tests that need it skip when it is absent."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("../shared/reference is absent")
    return SHARED / "reference"
