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


def test_landmarks_correct_a_robots_odometry(run):
    errors = run("robot_localisation")["errors"]
    assert errors["smoothed"] < errors["filtered"] < 0.3 * errors["odometry alone"]


def test_inertial_navigation_beats_its_fixes_and_finds_the_biases(run):
    found = run("gnss_imu")
    assert np.median(found["position_error"]) < 1.18  # the median distance of a fix
    assert (np.abs(found["found"].mean[-1, 10:] - found["biases"]) < 3 * found["found"].sd[-1, 9:]).all()


def test_the_imm_beats_both_its_filters_and_tells_the_turns(run):
    found = run("manoeuvring_target")
    errors, turning = found["errors"], found["turn_rate"] != 0
    assert errors["IMM"] < 0.9 * errors["agile"] < errors["steady"]
    agile = found["estimates"]["IMM"].mode_probability[:, 1]
    assert agile[turning].mean() > 0.5 and agile[~turning].mean() < 0.25
