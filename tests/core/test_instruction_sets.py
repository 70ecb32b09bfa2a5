"""Every instruction set gives the others' numbers. The level is fixed at import, so each gets a process."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from recurva import _native

LEVELS = _native.available_levels()


def python(*arguments, level):
    environment = os.environ | {"RECURVA_ISA": level}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    if len(LEVELS) < 2:
        pytest.skip(f"only {LEVELS[0]} is built and supported here, so there is nothing to compare it with")
    found = {}
    for level in LEVELS:
        file = tmp_path_factory.mktemp(level) / "results.npz"
        run = python(Path(__file__).with_name("every_recursion.py"), file, level=level)
        assert run.returncode == 0, run.stderr
        with np.load(file) as saved:
            assert saved["level"] == level
            found[level] = dict(
                zip(saved["names"], np.split(saved["values"], saved["ends"][:-1]), strict=True)
            )
    return found


@pytest.mark.parametrize("family", ["states", "functions", "adaptive", "eeg", "gait", "motor"])
def test_all_levels_agree(family, results):
    best, *others = LEVELS
    names = [name for name in results[best] if name.startswith(f"{family}/")]
    assert names
    for level in others:
        for name in names:
            expected = results[best][name]
            tolerance = 1e-9 * np.nanmax(np.abs(expected))
            assert np.isfinite(tolerance)
            np.testing.assert_allclose(
                results[level][name], expected, 0, tolerance, err_msg=f"{name} on {level}"
            )


def test_an_unknown_level_is_refused_with_the_choices():
    run = python("-c", "import recurva", level="sse9")
    assert (
        run.returncode
        and f"RECURVA_ISA is 'sse9', but this processor and build offer {LEVELS[0]}" in run.stderr
    )
