"""One free sensor, against optical motion capture and motions in closed form."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recurva as rv
from gait.free_sensor import broad, tilt_error, tilt_errors

RATE, GRAVITY = 100, np.array([0, 0, 9.80665])


def tumbling(seconds=40, still=0, shake=0):
    """Readings and the truth, for a turn to and fro about a fixed axis and a shake of `shake` m/s^2."""
    t = np.maximum(np.arange(seconds * RATE) / RATE - still, 0)[:, None]
    axis, start = np.array([0.6, 0.48, 0.64]), Rotation.from_rotvec([2.0, -1.0, 0.3])
    truth = start * Rotation.from_rotvec((1 - np.cos(2 * t)) * axis)
    force = GRAVITY + shake * np.minimum(t / 2, 1) * np.sin(t * [11, 13, 17])
    return truth.inv().apply(force), 2 * np.sin(2 * t) * axis, truth.as_quat(scalar_first=True)


# VQF's errors on the same rows, as bench/gait_accuracy.py prints them.
@pytest.mark.parametrize(("trial", "vqf"), [("07", 1.02), ("18", 0.61), ("25", 0.38)])
def test_the_tilt_is_as_good_as_vqf_on_the_public_benchmark(data, trial, vqf):
    acc, gyr, rate, reference = broad(data, trial)
    assert tilt_error(rv.gait.orientation(acc, gyr, rate), reference) < vqf
    assert tilt_error(rv.gait.orientation(acc, gyr, rate, delay=0.5 / rate), reference) < 1.02 * vqf


def test_a_start_in_violent_motion_is_soon_put_right(data):
    acc, gyr, rate, reference = broad(data, "18")
    for start in range(36, 60, 4):
        rows = slice(round(start * rate), round((start + 10) * rate))
        errors = tilt_errors(rv.gait.orientation(acc[rows], gyr[rows], rate), reference[rows])
        assert np.nanmax(errors[round(5 * rate) :]) < 5


def test_no_later_sample_is_used():
    acc, gyr, _ = tumbling(shake=10)
    whole = rv.gait.orientation(acc, gyr, RATE)
    for end in (1, 9, 1234):
        np.testing.assert_array_equal(rv.gait.orientation(acc[:end], gyr[:end], RATE), whole[:end])
    np.testing.assert_allclose(np.linalg.norm(whole, axis=1), 1, atol=1e-12)


def test_shaking_at_twice_gravity_hardly_tilts_it():
    acc, gyr, truth = tumbling(still=2, shake=20)
    assert tilt_errors(rv.gait.orientation(acc, gyr, RATE, delay=0), truth)[1500:].max() < 0.5


def test_a_bias_of_three_degrees_a_second_is_learned_at_rest_so_the_heading_holds():
    acc, gyr, truth = tumbling(60, still=5)
    found = rv.gait.to_rotation(rv.gait.orientation(acc, gyr + 0.03, RATE, delay=0))
    error = found * rv.gait.to_rotation(truth).inv()
    assert np.degrees((error[500].inv() * error[500:]).magnitude()).max() < 1  # unlearned, it would pass 100


def test_a_slow_turn_after_a_rest_is_not_taken_for_a_bias():
    gyr = np.zeros((30 * RATE, 3))
    gyr[10 * RATE :, 2] = 0.03
    found = rv.gait.orientation(np.tile(GRAVITY, (len(gyr), 1)), gyr, RATE, delay=0)
    assert rv.gait.to_rotation(found[-1]).as_rotvec()[2] == pytest.approx(0.6, abs=0.02)


def test_the_delay_of_the_readings_is_made_up_for():
    acc, gyr, truth = tumbling()
    late = [
        tilt_errors(rv.gait.orientation(acc[:-2], gyr[:-2], RATE, delay=delay), truth[2:]).max()
        for delay in (0, 0.02)
    ]
    assert late[0] > 1 and late[1] < 0.1


@pytest.mark.parametrize("instrument", [0, 1])
def test_a_short_gap_is_bridged_and_a_long_one_is_told(instrument):
    *readings, truth = tumbling()
    readings[instrument][1000:1010] = np.nan
    assert tilt_errors(rv.gait.orientation(*readings, RATE, delay=0), truth).max() < 2
    readings[instrument][2000:2100] = np.nan
    with pytest.warns(rv.gait.GapWarning, match="unknown in 7[01] of 4000 samples, the first at 20.[23]"):
        found = rv.gait.orientation(*readings, RATE, delay=0)
    assert np.isfinite(found).all() and tilt_errors(found, truth)[2200:].max() < 1


def test_the_tilt_recovers_from_a_fault_that_turns_it_upside_down():
    gyr = np.zeros((20 * RATE, 3))
    gyr[500:510, 0] = 10 * np.pi
    found = rv.gait.orientation(np.tile(GRAVITY, (len(gyr), 1)), gyr, RATE)
    errors = tilt_errors(found, np.tile([1, 0, 0, 0], (len(gyr), 1)))
    assert errors[515] > 170 and errors[1200:].max() < 3


def test_wrong_arguments_are_named():
    acc, gyr, _ = tumbling(5)
    for arguments, keywords, words in [
        ((acc / 9.81, gyr, RATE), {}, "if it is in g"),
        ((acc, np.degrees(gyr), RATE), {}, "deg/s"),
        ((acc, gyr[1:], RATE), {}, "gyr has 499 samples"),
        ((acc, gyr, 0.01), {}, "rate is 0.01"),
        ((acc, gyr, RATE), {"delay": 4}, "delay is 4, but it must be in seconds"),
        ((acc, gyr, RATE), {"delay": np.nan}, "delay"),
    ]:
        with pytest.raises(ValueError, match=words):
            rv.gait.orientation(*arguments, **keywords)


def test_the_leg_filter_makes_up_for_a_stated_delay_too():
    walk = rv.gait.simulate(20, RATE)
    late = [{name: values[:-1] for name, values in readings.items()} for readings in (walk.acc, walk.gyr)]
    plain, ahead = (
        rv.gait.estimate(*late, RATE, walk.calibration, settings={"chain.delay": delay})
        for delay in (0, 0.01)
    )
    assert (
        np.degrees(np.std(plain.knee - walk.knee[1:]))
        > 1
        > 3 * np.degrees(np.std(ahead.knee - walk.knee[1:]))
    )
    with pytest.raises(ValueError, match=r"chain.delay'\] is 10, but it must be 0 to 0.1 s"):
        rv.gait.Tracker(RATE, walk.calibration, settings={"chain.delay": 10})
