import os
from collections import Counter
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--refresh-snapshots",
        action="store_true",
        help="record today's public names, command options and saved formats in tests/compatibility",
    )


def pytest_terminal_summary(terminalreporter):
    """Count the skipped tests by reason; pytest's own summary takes a line for each test."""
    skipped = terminalreporter.stats.get("skipped", [])
    if skipped:
        terminalreporter.section(f"{len(skipped)} skipped")
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count:>5}  {reason}")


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
