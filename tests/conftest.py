import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--refresh-snapshots",
        action="store_true",
        help="record today's public names, command options and saved formats in tests/compatibility",
    )


@pytest.fixture(scope="session")
def refresh(request):
    """Whether stored snapshots are to be written again before they are compared."""
    return request.config.getoption("--refresh-snapshots")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings. Its absence skips a test, unless RECURVA_REQUIRE_DATA is set."""
    folder = Path(os.environ.get("RECURVA_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("RECURVA_REQUIRE_DATA") else pytest.skip
        stop(f"no recordings in {folder}; set RECURVA_DATA to their folder")
    return folder
