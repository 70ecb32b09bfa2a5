"""Against optical motion capture."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recurva as rv
from gait import recordings
from gait.recordings import flexion_error, rotation_error

pytestmark = pytest.mark.filterwarnings("ignore::recurva.gait.CalibrationWarning")


@pytest.fixture(scope="module")
def camargo(data):
    recording = recordings.camargo(data)
    return recording, rv.gait.estimate(*recording.signals)


def test_walking_angles_beat_an_orientation_filter_on_each_sensor(camargo):
    recording, found = camargo
    for joint, vqf in (("hip", 4.52), ("knee", 2.95)):  # VQF's errors on the same rows
        assert flexion_error(getattr(found, joint), recording.reference[joint]) < 0.9 * vqf
    assert abs(np.degrees(found.knee[:150].mean())) < 1


@pytest.mark.parametrize("jump_rule", ["phase", "norm"])
def test_markov_is_as_good_as_its_authors_conclude(camargo, jump_rule):
    recording, found = camargo
    markov = rv.gait.estimate(*recording.signals, found.calibration, method="markov", jump_rule=jump_rule)
    for joint, published in (("hip", 6.99), ("knee", 3.20)):
        assert flexion_error(getattr(markov, joint), recording.reference[joint]) < published


def test_the_reversed_thigh_accelerometer_is_found(camargo):
    recording, found = camargo
    # The person walks a circuit, so every segment turns the same way about the vertical.
    turned = {s: np.sum(recording.gyr[s] @ recording.acc[s].mean(0)) for s in recording.acc}
    assert turned["thigh"] * turned["trunk"] < 0 < turned["shank"] * turned["trunk"]
    assert [name for name, sensor in found.calibration.sensors.items() if sensor.acc_reversed] == ["thigh"]


def test_angles_do_not_depend_on_how_the_sensors_are_turned(camargo):
    recording, found = camargo
    turns = dict(zip(recording.acc, Rotation.random(4, random_state=1), strict=True))
    acc, gyr = ({s: readings[s] @ turns[s].as_matrix() for s in turns} for readings in recording.signals[:2])
    turned = rv.gait.estimate(acc, gyr, recording.rate)
    np.testing.assert_allclose([turned.hip, turned.knee], [found.hip, found.knee], atol=1e-6)
    np.testing.assert_array_equal(turned.phase, found.phase)


def test_the_foot_levels_the_leg_soon_after_a_start_in_mid_step(data):
    acc, gyr, rate = recordings.camargo(data, slice(3160)).signals
    found = rv.gait.estimate(acc, gyr, rate)
    standing = slice(650, 750)
    force = rv.gait.to_rotation(found.orientation["thigh"][standing]).apply(acc["thigh"][standing]).mean(0)
    assert np.degrees(np.arctan(np.hypot(*force[:2]) / abs(force[2]))) < 3


def test_the_knee_comes_back_within_seconds_of_a_corrupt_gyroscope(data):
    recording = recordings.camargo(data, slice(None))  # starts mid-step; rows 3161 to 3221 add 40 degrees
    error = np.degrees(rv.gait.estimate(*recording.signals).knee) - recording.reference["knee"]
    error -= error[800:3100].mean()
    assert np.abs(error[3161:3300]).max() > 15
    assert np.abs(error[3221 + 200 : 3700]).max() < 6


@pytest.mark.parametrize("task", ["landing", "cutting"])
def test_the_knee_holds_through_jumps(data, task):
    recording = recordings.fan(data, task)
    found = rv.gait.estimate(*recording.signals)
    assert flexion_error(found.knee, recording.reference["knee"]) < 1
    assert found.hip is None and not found.calibration.notes


@pytest.mark.parametrize("name", ["1D_02", "2D_02", "3D_01"])
def test_a_linkage_gives_its_whole_rotation_and_its_measured_lever_arms(data, name):
    recording = recordings.linkage(data, name)
    found = rv.gait.estimate(*recording.signals)
    assert rotation_error(found.orientation, recording.reference["joint"]) < 3
    assert found.calibration.undetermined == (() if name == "1D_02" else ("knee",))
    sensors, determined = (
        found.calibration.sensors,
        [0, 2] if name == "1D_02" else [0, 1, 2],
    )  # y is the hinge
    levers = np.array([sensors["thigh"].lower_lever, sensors["shank"].upper_lever])
    np.testing.assert_allclose(
        levers[:, determined], np.array(recording.reference["levers"])[:, determined], atol=0.015
    )


@pytest.mark.parametrize("side", ["left", "right"])
def test_phases_agree_with_the_heel_marker(data, side):
    recording = recordings.shoe(data, side)
    phase, speed = rv.gait.estimate(*recording.signals).phase, recording.reference["speed"]
    swings = np.count_nonzero(np.diff((phase == 3).astype(int)) == 1)
    assert abs(swings - 32) <= 2  # the marker's swings faster than 0.8 m/s
    assert np.mean(speed[phase == 1] < 0.2) > 0.95
    assert np.mean(phase[speed < 0.05] == 1) > 0.5  # the heel is still from its strike on, before the foot is
