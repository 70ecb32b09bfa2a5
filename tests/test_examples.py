"""The programs in examples/ run, and show what they claim."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.chdir(tmp_path)
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return variables

    return run


def test_radar_tracks_through_the_wrap(run):
    found = run("radar")
    errors = found["errors"]
    assert np.abs(np.diff(found["echoes"][:, 1])).max() > 6
    assert errors["smoothed"] < errors["filtered"] < 0.6 * errors["radar alone"]


def test_pendulum_finds_its_length(run):
    found = run("pendulum")
    assert abs(found["length"] - 1.4) < 3 * found["sd"] < 0.03


def test_two_sensors_beat_one_and_their_noise_is_found(run):
    found = run("two_sensors")
    assert [found["fix_noise"], found["wheel_noise"]] == pytest.approx([2, 0.3], rel=0.15)
    assert found["error"] < 0.6 and found["report"].consistent
