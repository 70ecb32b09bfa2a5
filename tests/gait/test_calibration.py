import json
import pickle

import numpy as np
import pytest

import recurva as rv
from gait.recordings import only, rms_degrees
from recurva.gait import Calibration, CalibrationWarning, SensorCalibration, to_rotation

KNEE = ("thigh", "shank")


def left_of(sensor):
    return to_rotation(sensor.mounting).inv().apply([0, 1, 0])


def cut(walk, rows, segments=rv.gait.SEGMENTS):
    return *({s: readings[s][rows] for s in segments} for readings in (walk.acc, walk.gyr)), walk.rate


def test_mountings_biases_and_lever_arms_are_found(walk, found):
    assert not found.calibration.notes
    for name, true in walk.calibration.sensors.items():
        sensor = found.calibration.sensors[name]
        assert np.degrees((to_rotation(sensor.mounting) * to_rotation(true.mounting).inv()).magnitude()) < 3
        np.testing.assert_allclose(sensor.gyr_bias, true.gyr_bias, atol=0.002)
    for name, lever in (("thigh", "upper_lever"), ("thigh", "lower_lever"), ("shank", "upper_lever")):
        ours, true = (c.sensors[name] for c in (found.calibration, walk.calibration))
        error = to_rotation(true.mounting).apply(getattr(ours, lever) - getattr(true, lever))
        assert np.abs(error[[0, 2]]).max() < 0.01  # any point along a hinge will do


def test_a_calibration_serves_another_walk_at_another_rate(found):
    other = rv.gait.simulate(15, 100, stride=1.4, turning=-0.2)  # the same seed, so the same sensors
    assert rms_degrees(rv.gait.estimate(other.acc, other.gyr, 100, found.calibration).knee - other.knee) < 0.5


def test_a_late_accelerometer_is_found():
    fine = rv.gait.simulate(25, 500)
    acc = {s: fine.acc[s][10 - 2 * (s == "shank") :: 5][:2400] for s in KNEE}
    gyr = {s: fine.gyr[s][10::5][:2400] for s in KNEE}
    sensors = rv.gait.calibrate(acc, gyr, 100).sensors
    assert sensors["shank"].acc_delay - sensors["thigh"].acc_delay == pytest.approx(0.004, abs=0.0015)


@pytest.mark.parametrize("segment", rv.gait.SEGMENTS)
def test_a_reversed_accelerometer_is_named_and_undone(walk, found, segment):
    with pytest.warns(CalibrationWarning, match=f"{segment} accelerometer has the opposite sign"):
        undone = rv.gait.estimate(walk.acc | {segment: -walk.acc[segment]}, walk.gyr, walk.rate)
    np.testing.assert_allclose([undone.hip, undone.knee], [found.hip, found.knee], atol=2e-3)


def test_without_movement_the_axes_are_flagged_and_orientations_still_given(walk):
    with pytest.warns(CalibrationWarning, match="hardly moves"):
        still = rv.gait.estimate(*cut(walk, slice(100)))
    assert still.calibration.undetermined == ("hip", "knee")
    assert np.isnan([still.hip, still.knee]).all()
    for name, quaternions in still.orientation.items():
        np.testing.assert_allclose(
            to_rotation(quaternions[-1]).apply(walk.acc[name][:100].mean(0))[:2], 0, atol=0.1
        )


def test_stated_left_axes_stand_in_for_movement(walk):
    left = {name: left_of(sensor) for name, sensor in walk.calibration.sensors.items()}
    with pytest.warns(CalibrationWarning, match="lever arms"):
        calibration = rv.gait.calibrate(*cut(walk, slice(100)), left=left)
    assert rms_degrees(rv.gait.estimate(walk.acc, walk.gyr, 50, calibration).knee - walk.knee) < 2


def test_a_stated_left_sets_the_sign_of_flexion(walk):
    signals, roughly_left = cut(walk, slice(None), KNEE), left_of(walk.calibration.sensors["shank"]) + 0.2
    for sign in (1, -1):
        calibration = rv.gait.calibrate(*signals, left={"shank": sign * roughly_left})
        assert rms_degrees(rv.gait.estimate(*signals, calibration).knee - sign * walk.knee) < 0.5


def test_stated_values_are_kept_and_the_rest_is_found(walk):
    true = walk.calibration.sensors["shank"]
    stated = {field: {"shank": getattr(true, field)} for field in ("mounting", "upper_lever", "gyr_bias")}
    calibration = rv.gait.calibrate(walk.acc, walk.gyr, 50, **stated)
    for field, values in stated.items():
        np.testing.assert_array_equal(getattr(calibration.sensors["shank"], field), values["shank"])
    assert rms_degrees(rv.gait.estimate(walk.acc, walk.gyr, 50, calibration).knee - walk.knee) < 0.5


def test_sitting_at_the_start_is_not_taken_for_standing():
    walk = rv.gait.simulate(32, standing=20, sitting=(0, 10))
    found = rv.gait.estimate(*cut(walk, slice(250, None)))
    assert rms_degrees(found.knee - walk.knee[250:]) < 1


def test_a_recording_without_standing_is_flagged_and_keeps_its_sign(walk):
    with pytest.warns(CalibrationWarning, match="never keeps still"):
        found = rv.gait.estimate(*cut(walk, slice(200, None)))
    assert np.degrees(np.std((found.knee - walk.knee[200:])[150:])) < 1.5


def test_a_stated_posture_is_the_zero():
    walk = rv.gait.simulate(26, sitting=(15, 25))
    left = {"thigh": left_of(walk.calibration.sensors["thigh"])}
    signals = cut(walk, slice(None), KNEE)
    found = rv.gait.estimate(*signals, rv.gait.calibrate(*signals, standing=(20, 22), left=left))
    assert rms_degrees(found.knee - (walk.knee - walk.knee[1050])) < 1


def test_gyroscopes_converted_twice_are_flagged(walk):
    with pytest.warns(CalibrationWarning) as caught:
        rv.gait.calibrate(walk.acc, {s: np.radians(v) for s, v in walk.gyr.items()}, 50)
    assert any("rad/s twice" in str(warning.message) for warning in caught)


def test_swapped_sensors_are_flagged(walk):
    acc, gyr = ({"thigh": readings["shank"], "shank": readings["thigh"]} for readings in (walk.acc, walk.gyr))
    with pytest.warns(CalibrationWarning, match="swapped"):
        rv.gait.calibrate(acc, gyr, 50)


def test_sensors_on_different_clocks_are_flagged(walk):
    acc, gyr = ({"thigh": v["thigh"][25:], "shank": v["shank"][:-25]} for v in (walk.acc, walk.gyr))
    with pytest.warns(CalibrationWarning) as caught:
        rv.gait.calibrate(acc, gyr, 50)
    assert any("one clock" in str(warning.message) for warning in caught)


def test_a_saved_calibration_gives_the_same_numbers(walk, found, tmp_path):
    found.calibration.save(tmp_path / "leg.json")
    for copy in (Calibration.load(tmp_path / "leg.json"), pickle.loads(pickle.dumps(found.calibration))):
        np.testing.assert_array_equal(rv.gait.estimate(walk.acc, walk.gyr, 50, copy).knee, found.knee)


def test_a_calibration_serves_some_of_its_sensors(walk, found):
    part = rv.gait.estimate(only(walk.acc, KNEE), only(walk.gyr, KNEE), 50, found.calibration)
    assert part.calibration.segments == KNEE and rms_degrees(part.knee - walk.knee) < 0.5


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(version=99), "version 99.*upgrade"),
        (lambda saved: saved.pop("kind"), "not a gait calibration"),
        (lambda saved: saved.update(sensors=[]), "damaged"),
        (lambda saved: saved["sensors"].update(arm=saved["sensors"]["foot"]), "key 'arm'"),
        (lambda saved: saved["sensors"]["foot"].pop("mounting"), "lacks 'mounting'"),
        (lambda saved: saved["sensors"]["foot"].update(mounting=[0, 0, 0, 0]), "length 0"),
        (lambda saved: saved["sensors"]["foot"].update(gyr_bias=[0, None, 0]), r"gyr_bias\[1\] is nan"),
        (lambda saved: saved["sensors"]["foot"].update(faces_forward="no"), "True or False"),
    ],
)
def test_a_damaged_file_is_refused_with_the_reason(found, damage, message):
    saved = json.loads(found.calibration.to_json())
    damage(saved)
    with pytest.raises(ValueError, match=message):
        Calibration.from_json(json.dumps(saved))


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"standing": (5, 99)}, "within the 20 s"),
        ({"left": {"thigh": [0, 0, 0]}}, "must be a direction"),
        ({"left": {"arm": [0, 1, 0]}}, "key 'arm'"),
        ({"lower_lever": {"thigh": [0, 0, -20]}}, "must be in m"),
        ({"mounting": {"thigh": np.eye(3)}}, "one quaternion"),
    ],
)
def test_bad_statements_are_named(walk, stated, message):
    with pytest.raises(ValueError, match=message):
        rv.gait.calibrate(walk.acc, walk.gyr, 50, **stated)


def test_a_calibration_can_be_written_by_hand(walk):
    sensors = {s: SensorCalibration(to_rotation(walk.calibration.sensors[s].mounting)) for s in KNEE}
    found = rv.gait.estimate(only(walk.acc, KNEE), only(walk.gyr, KNEE), 50, Calibration(sensors))
    assert rms_degrees(found.knee - walk.knee) < 3
