"""`locked` and `angle_sd` against the simulator's truth."""

import warnings

import numpy as np
import pytest

import recurva as rv
from motor_drives import HUB, METHODS, cycle, degrees_off, hub, misjudged, rms

every_method = pytest.mark.parametrize("method", METHODS)


def fed(voltage, current, rate, motor, method):
    return rv.motor.Observer(rate, motor, method).feed(voltage, current)


@every_method
def test_a_hub_motor_is_followed_at_walking_pace_behind_dead_time(method):
    drive = hub(20)
    error = degrees_off(fed(drive.voltage, drive.current, 5000, HUB, method).angle, drive.angle)
    assert rms(error[2500:]) < 3


@every_method
def test_a_load_held_at_rest_unlocks_the_angle_until_the_rotor_turns_again(method):
    drive = hub(0)
    assert np.abs(drive.speed[6000:10_000]).max() < 1
    with pytest.warns(UserWarning, match="stood still under load"):
        result = rv.motor.observe(drive.voltage, drive.current, 5000, HUB, method)
    error = degrees_off(result.angle, drive.angle)
    assert result.locked[1500:4000].all() and result.locked[12_000:].all()
    assert not result.locked[6000:10_000].any()
    assert error[result.locked].max() < 20
    assert np.mean(error < 3 * np.degrees(result.angle_sd)) > 0.99


@every_method
def test_a_rotor_that_stops_without_a_load_is_unlocked_too(method):
    _, rate, true = cycle("servo")
    drive = rv.motor.simulate(true, rate, np.repeat([400, 0], [1000, 2000]), max_current=8, noise=0.02)
    locked = fed(drive.voltage, drive.current, rate, true, method).locked
    assert locked[500:1000].all() and not locked[2000:].any()


@every_method
@pytest.mark.parametrize("slip", [1.5, np.pi])
def test_a_slip_unlocks_the_angle_within_a_millisecond_until_it_is_found(method, slip):
    drive, rate, true = cycle("servo")
    turn = np.exp(1j * slip * (np.arange(4400) >= 3000))
    voltage, current = (((values[:4400] @ [1, 1j]) * turn).view(float).reshape(-1, 2) for values in drive[:2])
    result = fed(voltage, current, rate, true, method)
    wrong = degrees_off(result.angle, drive.angle[:4400] + np.angle(turn)) > 30
    assert (wrong & result.locked).sum() <= rate // 1000
    assert result.locked[-200:].all() and not wrong[-200:].any()


@every_method
@pytest.mark.parametrize("fault", ["noise", "absent", "frozen", "millivolts"])
def test_samples_that_no_motor_could_give_are_not_locked(method, fault):
    drive, rate, true = cycle("servo")
    signals = np.hstack(drive[:2])[:4400]
    signals[3000:] = {
        "noise": np.random.default_rng(0).normal(size=(1400, 4)) * signals.std(axis=0),
        "absent": np.nan,
        "frozen": signals[3000],
        "millivolts": signals[3000:] * [1000, 1000, 1, 1],
    }[fault]
    locked = fed(signals[:, :2], signals[:, 2:], rate, true, method).locked
    assert locked[2999] and not locked[3100:].any()


@every_method
@pytest.mark.parametrize("column", [1, 3], ids=["voltage", "current"])
def test_swapped_phases_are_not_locked(method, column):
    drive, rate, true = cycle("servo")
    signals = np.hstack(drive[:2])[2000:3500]
    signals[:, column] *= -1
    assert not fed(signals[:, :2], signals[:, 2:], rate, true, method).locked.any()


@every_method
def test_a_flux_that_cannot_be_corrected_locks_no_wrong_angle(method):
    drive, rate, true = cycle("servo")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = rv.motor.observe(drive.voltage, drive.current, rate, misjudged(true, flux=4), method)
    assert result.locked.mean() < 0.1
    assert degrees_off(result.angle, drive.angle)[result.locked].max(initial=0) < 10
