"""Which way a joint bends, where it is zero, and readings that cannot be right."""

import warnings

import numpy as np
import pytest

from gait import recordings, walkers
from gait.walkers import of
from recurva import gait

KNEE = ("thigh", "shank")


def error(found, recording, joint="knee"):
    return np.abs(np.degrees(getattr(found, joint)) - recording.reference[joint]).mean()


def notes_on(acc, gyr, rate):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gait.CalibrationWarning)
        return " ".join(gait.calibrate(acc, gyr, rate).notes)


@pytest.mark.parametrize(("name", "side"), [("01_00", "left"), ("01_00", "right"), ("03_01", "left")])
def test_a_fast_walk_without_standing_bends_the_knee_forward_from_zero(data, name, side):
    recording = walkers.fast_walker(data, name, side)
    with pytest.warns(gait.CalibrationWarning, match=r"knee is zero at its straightest.*standing="):
        knee = np.degrees(gait.estimate(*recording.signals).knee)
    bending = recording.gyr["shank"][:, 1] - recording.gyr["thigh"][:, 1]  # y points left
    assert np.corrcoef(np.gradient(knee), bending)[0, 1] > 0.95
    least, most = np.quantile(knee, [0.02, 0.98])
    assert -5 < least < 5 and 48 < most < 70  # as in normal gait


@pytest.mark.parametrize(("overextension", "bend"), [(0, 12), (8, 20), (0, 0)])
def test_a_stiff_knee_keeps_its_sign_and_so_does_the_hip(overextension, bend):
    recording = walkers.stiff_walk(overextension, bend)
    found = gait.estimate(*recording.signals)
    assert error(found, recording) < 1 and error(found, recording, "hip") < 1


def test_weak_evidence_is_said_and_the_option_that_it_names_settles_it():
    recording = walkers.stiff_walk(25, 8, speed=0)  # on a treadmill
    with pytest.warns(gait.CalibrationWarning, match=r"sign .* may be reversed.*left="):
        gait.calibrate(*of(recording, *KNEE))
    calibration = gait.calibrate(*of(recording, *KNEE), left={"shank": recording.reference["left"]["shank"]})
    assert error(gait.estimate(*of(recording, *KNEE), calibration), recording) < 1


@pytest.mark.parametrize("seated", [60, 90, 110])
def test_chair_rises_that_start_seated_are_zero_when_standing(seated):
    recording = walkers.chair_rises(seated, pause=1.5)
    assert error(gait.estimate(*of(recording, *KNEE)), recording) < 1


def test_chair_rises_without_a_pause_are_zero_at_the_top_and_say_so():
    recording = walkers.chair_rises(90, pause=-0.3)
    signals = of(recording, *KNEE)
    with pytest.warns(gait.CalibrationWarning, match="never keeps still while upright"):
        assert error(gait.estimate(*signals), recording) < 2


def test_a_stated_pose_is_what_the_angles_read_in_it():
    recording = walkers.chair_rises(90, pause=-0.3)
    calibration = gait.calibrate(*of(recording, *KNEE), pose={"knee": np.radians(90), "hip": np.radians(80)})
    assert error(gait.estimate(*of(recording, *KNEE), calibration), recording) < 1


def test_a_crouch_that_is_stated_is_not_taken_for_zero(walk, found):
    pose = {"hip": 0.2, "knee": 0.3, "ankle": 0.1}
    crouched = gait.estimate(*of(walk, *gait.SEGMENTS), gait.calibrate(walk.acc, walk.gyr, 50, pose=pose))
    for joint, angle in pose.items():
        assert np.median(getattr(crouched, joint) - getattr(found, joint)) == pytest.approx(angle, abs=0.005)


@pytest.mark.parametrize(
    ("pose", "rows", "message"),
    [
        ({"knee": 90}, slice(None), "5157 degrees"),
        ({"elbow": 0.1}, slice(None), "key 'elbow'"),
        ({"knee": 0.2}, slice(300, None), "never keeps still in the pose"),
    ],
)
def test_an_impossible_pose_is_refused(walk, pose, rows, message):
    with pytest.raises(ValueError, match=message):
        gait.calibrate({"shank": walk.acc["shank"][rows]}, {"shank": walk.gyr["shank"][rows]}, 50, pose=pose)


@pytest.mark.parametrize(
    ("segments", "given"), [(KNEE, 30), (KNEE, 100), (("foot",), 25), (("foot",), 80), (("shank",), 25)]
)
def test_a_wrong_rate_is_named_with_the_right_one(walk, segments, given):
    acc, gyr, _ = of(walk, *segments)
    told = notes_on(acc, gyr, given).partition("fit a rate of about ")[2]
    assert float(told.split()[0]) == pytest.approx(50, rel=0.12)


def test_real_readings_fit_their_own_rate_and_no_other(data):
    for acc, gyr, rate in (
        walkers.patient(data, "109", "left").signals,
        recordings.fan(data, "landing").signals,
    ):
        assert "rate" not in notes_on(acc, gyr, rate)
        assert "fit a rate" in notes_on(acc, gyr, rate * 1.6)


def test_a_gyroscope_that_reads_too_much_and_clips_is_not_taken_for_degrees(data):
    with pytest.raises(ValueError, match=r"clips.*scale") as caught:
        gait.estimate(*walkers.fast_walker(data, "03_01", "right").signals)
    assert "radians" not in str(caught.value)


@pytest.mark.parametrize("segment", ["shank", "foot"])
def test_an_accelerometer_without_gravity_is_named(segment):
    walk = gait.simulate(12, standing=0)
    free = walk.acc[segment] - gait.to_rotation(walk.orientation[segment]).inv().apply([0, 0, 9.80665])
    with pytest.raises(ValueError, match=rf"acc\['{segment}'\].*gravity"):
        gait.estimate(walk.acc | {segment: free}, walk.gyr, walk.rate)
