"""The observer against the simulator's truth and against real encoders."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import recurva as rv
from motor_drives import DRIVES, METHODS, cycle, degrees_off, misjudged, motor, real_log, rms

FOUND = 10  # degrees; after a loss, the estimated resistance takes a while to settle again

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
@pytest.mark.parametrize("name", DRIVES)
def test_one_tuning_follows_every_motor_from_an_unknown_angle_through_a_reversal(name, method):
    drive, rate, true = cycle(name)
    result, settled = (
        rv.motor.observe(drive.voltage, drive.current, rate, true, method),
        slice(rate // 4, None),
    )
    assert rms(degrees_off(result.angle, drive.angle)[settled]) < (1 if method == "sslms" else 0.5)
    assert rms((result.speed - drive.speed)[settled]) < 0.01 * DRIVES[name][2]
    assert result.locked[settled].mean() > 0.98  # not quite all, as the rotor passes through rest
    assert not result.locked[: rate // 20].any()
    assert not result.rejected.any()


@pytest.mark.parametrize("method", ["ekf", "sslms"])
@pytest.mark.parametrize("name", DRIVES)
@pytest.mark.parametrize("sign", [1, -1])
def test_constants_from_a_data_sheet_are_good_enough(name, method, sign):
    drive, rate, true = cycle(name)
    given = misjudged(true, resistance=1.25**sign, flux=1.07**sign, inductance=0.9**sign, inertia=2.0**sign)
    result = rv.motor.observe(drive.voltage, drive.current, rate, given, method)
    error = degrees_off(result.angle, drive.angle)[rate // 4 :]
    assert (np.median(error) if method == "sslms" else rms(error)) < 5


@pytest.mark.parametrize("name", DRIVES)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_ekf_needs_no_inertia_and_corrects_constants_that_are_far_off(name, sign):
    drive, rate, true = cycle(name)
    given = replace(misjudged(true, resistance=1.3**sign, flux=1.1**sign, inductance=0.8**sign), inertia=None)
    result = rv.motor.observe(drive.voltage, drive.current, rate, given)
    assert rms(degrees_off(result.angle, drive.angle)[rate // 4 :]) < 2.5
    torque = 1.5 * true.pole_pairs * true.flux * DRIVES[name][3]
    assert result.load[-300:].mean() == pytest.approx(-0.4 * torque, rel=0.1)


@every_method
@pytest.mark.parametrize(
    ("name", "volts"), [("drone", 0.3), ("gimbal", 0.3), ("servo", 3), ("industrial", 6)]
)
def test_the_dead_time_is_found_and_leaves_the_angle_right(name, volts, method):
    drive, rate, true = cycle(name, volts)
    result = rv.motor.observe(drive.voltage, drive.current, rate, true, method)
    assert rms(degrees_off(result.angle, drive.angle)[rate // 4 :]) < 1
    assert result.voltage_drop[-1] == pytest.approx(volts, rel=0.25 if method == "sslms" else 0.1)


@every_method
@pytest.mark.parametrize("speed", [-2500, 300])
def test_a_turning_rotor_is_found_from_every_angle(method, speed):
    true, rate, _, limit = DRIVES["drone"]
    drive = rv.motor.simulate(true, rate, np.full(1000, speed), 0.1, max_current=limit, noise=0.1)
    for turn in np.arange(12) * np.pi / 6:
        rotation = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
        result = rv.motor.observe(drive.voltage @ rotation, drive.current @ rotation, rate, true, method)
        assert degrees_off(result.angle, drive.angle + turn)[300:].max() < 5


@every_method
def test_a_rotor_that_reverses_unseen_is_found_again(method):
    drive, rate, true = cycle("servo")
    rows = np.r_[: round(0.45 * rate), round(1.1 * rate) : len(drive.angle)]
    result = rv.motor.observe(drive.voltage[rows], drive.current[rows], rate, true, method)
    assert degrees_off(result.angle, drive.angle[rows])[-rate // 4 :].max() < FOUND


@every_method
def test_a_long_rest_does_not_spoil_the_start(method):
    true, rate, _, limit = DRIVES["servo"]
    drive = rv.motor.simulate(
        true, rate, np.repeat([0, 400], [3 * rate, 1000]), max_current=limit, noise=0.03, angle=3
    )
    result = rv.motor.observe(drive.voltage, drive.current, rate, true, method)
    assert not result.locked[: 3 * rate].any()
    assert degrees_off(result.angle, drive.angle)[-700:].max() < 3


@every_method
def test_resistance_flux_and_load_are_estimated(method):
    drive, rate, true = cycle("servo")
    given = misjudged(true, resistance=0.75, flux=1.05)
    result = rv.motor.observe(drive.voltage, drive.current, rate, given, method)
    assert result.resistance[-1] == pytest.approx(true.resistance, rel=0.08)
    assert result.flux[-1] == pytest.approx(true.flux, rel=0.015)
    assert result.load[-500:].mean() == pytest.approx(-0.4 * 1.5 * 4 * 0.1 * 8, rel=0.03)
    held = rv.motor.observe(drive.voltage, drive.current, rate, given, method, estimate_resistance=False)
    np.testing.assert_allclose(held.resistance, given.resistance, rtol=1e-12)


@every_method
@pytest.mark.parametrize("size", [2e3, -1e6, 1e300, np.inf])
def test_absurd_samples_are_reported_and_do_no_harm(method, size):
    drive, rate, true = cycle("servo")
    voltage, current = drive.voltage.copy(), drive.current.copy()
    bad_currents, bad_voltages = [0, 1500, *range(3000, 3008), 6000], [2000, 4000, 4001, 6000]
    current[bad_currents, 0], voltage[bad_voltages, 1] = size, size
    result = rv.motor.observe(voltage, current, rate, true, method)
    assert degrees_off(result.angle, drive.angle)[rate // 4 :].max() < 5
    found = set(np.flatnonzero(result.rejected))
    assert found >= set(bad_currents)
    assert all({row, row + 1} & found for row in bad_voltages)
    assert found <= {*bad_currents, *bad_voltages, *np.add(bad_voltages, 1)}


@every_method
def test_absent_values_are_bridged_and_not_called_absurd(method):
    drive, rate, true = cycle("servo")
    voltage, current = drive.voltage.copy(), np.ma.array(drive.current, copy=True)
    current[:5] = current[2000:2030] = current[3200:3300, 0] = np.ma.masked
    voltage[2000:2030] = voltage[4200, 1] = np.nan
    result = rv.motor.observe(voltage, current, rate, true, method)
    assert degrees_off(result.angle, drive.angle)[rate // 4 :].max() < 5
    assert not result.rejected.any()


@every_method
@pytest.mark.parametrize("seed", range(4))
def test_nonsense_gives_finite_numbers_and_the_observer_recovers(method, seed):
    drive, rate, true = cycle("servo")
    random, observer = np.random.default_rng(seed), rv.motor.Observer(rate, true, method)
    nonsense = observer.feed(*random.normal(size=(2, 2000, 2)) * 10 ** random.uniform(-3, 5, (2, 2000, 1)))
    assert all(np.isfinite(values).all() for values in vars(nonsense).values())
    assert not nonsense.locked.any()
    result = observer.feed(drive.voltage, drive.current)
    assert degrees_off(result.angle, drive.angle)[-500:].max() < FOUND


@every_method
def test_steps_chunks_and_a_pickle_give_the_numbers_of_the_batch_call(method):
    drive, rate, true = cycle("servo")
    voltage, current = drive.voltage[:900], drive.current[:900].copy()
    current[500] = 400
    expected = np.column_stack(list(vars(rv.motor.observe(voltage, current, rate, true, method)).values()))
    observer, rows = rv.motor.Observer(rate, true, method), []
    for k in range(600):
        reading = observer.step(voltage[k], current[k] if k % 2 else current[k].tolist())
        rows.append([*reading, reading.angle_sd, reading.voltage_drop])
        if k in (100, 500):
            observer = pickle.loads(pickle.dumps(observer))
    observer.copy().feed(voltage, current)
    rest = pickle.loads(pickle.dumps(observer.feed(voltage[600:], current[600:])))
    np.testing.assert_array_equal(np.vstack([rows, np.column_stack(list(vars(rest).values()))]), expected)
    observer.reset()
    np.testing.assert_array_equal(observer.feed(voltage, current).angle, expected[:, 1])


def test_a_reading_is_a_tuple_of_seven_that_keeps_its_other_attributes_in_a_pickle():
    reading = rv.motor.Observer(5000, DRIVES["servo"][0]).step([1.0, 0.0], [0.0, 0.0])
    assert reading._fields == ("speed", "angle", "load", "resistance", "flux", "locked", "rejected")
    assert reading == (0, 0, 0, 1.9, 0.1, False, False)
    assert pickle.loads(pickle.dumps(reading)).angle_sd == pytest.approx(np.pi / 3**0.5)  # of a uniform angle


def test_phases_with_a_common_voltage_give_the_alpha_beta_result():
    drive, rate, true = cycle("industrial")
    axes = np.exp(-2j * np.pi / 3 * np.arange(3))
    voltage, current = (np.outer(values @ [1, 1j], axes).real for values in drive[:2])
    expected = rv.motor.observe(drive.voltage, drive.current, rate, true)
    result = rv.motor.observe(voltage + 270, current, rate, true)
    assert degrees_off(result.angle, expected.angle)[rate // 4 :].max() < 1e-4
    observer = rv.motor.Observer(rate, true)
    assert [observer.step(voltage[k] + 270, current[k]).speed for k in range(20)] == list(result.speed[:20])


@every_method
@pytest.mark.parametrize(("volts", "amperes"), [(2.0**-10, 2.0**10), (2.0**13, 2.0**3)])
def test_a_rescaled_motor_gives_the_same_angles(method, volts, amperes):
    drive, rate, true = cycle("industrial")
    ohms = volts / amperes
    scaled = misjudged(true, resistance=ohms, inductance=ohms, flux=volts, inertia=volts * amperes)
    expected = rv.motor.observe(drive.voltage, drive.current, rate, true, method)
    result = rv.motor.observe(volts * drive.voltage, amperes * drive.current, rate, scaled, method)
    assert degrees_off(result.angle, expected.angle).max() < 1e-6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"voltage": np.zeros((2, 9))}, r"voltage has shape \(2, 9\)"),
        ({"current": np.zeros((8, 2))}, "voltage has 9 rows, but current has 8"),
        ({"current": np.zeros((9, 2), complex)}, "current must be .* real numbers"),
        ({"rate": 1e-4}, "rate is 0.0001.* samples per second"),
        ({"motor": {}}, "motor is a dict"),
        ({"motor": motor(1, 1e-200, 1, 1, 1)}, "SI units"),
        ({"method": "lms"}, "method is 'lms'.* 'sslms'"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    good = {
        "voltage": np.zeros((9, 2)),
        "current": np.zeros((9, 2)),
        "rate": 5000,
        "motor": DRIVES["servo"][0],
    }
    with pytest.raises((ValueError, TypeError), match=message):
        rv.motor.observe(**(good | change))


def test_a_bad_step_or_pickle_changes_nothing():
    observer = rv.motor.Observer(5000, DRIVES["servo"][0])
    assert len(observer.feed(np.zeros((0, 2)), np.zeros((0, 2))).angle) == 0
    observer.step([1, 0], [0, 0])
    before = pickle.dumps(observer)
    with pytest.raises(ValueError, match=r"current has shape \(\)"):
        observer.step([1.0, 2.0], 3.0)
    assert pickle.dumps(observer) == before
    saved = observer.__getstate__()
    saved["content"]["state"][3] += 1
    with pytest.raises(ValueError, match="damaged"):
        rv.motor.Observer.__new__(rv.motor.Observer).__setstate__(saved)


def test_threads_that_share_an_observer_get_finite_numbers():
    drive, rate, true = cycle("servo")
    observer = rv.motor.Observer(rate, true)

    def work(k):
        return observer.step(drive.voltage[k], drive.current[k]) if k % 2 else observer.feed(*drive[:2])

    with ThreadPoolExecutor(4) as pool:
        assert all(np.isfinite(result.angle).all() for result in pool.map(work, range(12)))


def test_streaming_needs_numpy_alone():
    code = """
import sys, recurva as rv
motor = rv.motor.Motor(resistance=1, inductance=1e-3, flux=0.1, pole_pairs=4, inertia=1e-3)
rv.motor.Observer(1e4, motor).step([1, 0], [0, 0])
assert not {"scipy", "pandas", "matplotlib", "typer", "rich"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("enroute_steps_and_reversals_2", 5),
        ("enroute_steps_and_reversals_3", 6.5),
        ("enroute_steps_and_reversals_4", 10),
        ("steps_and_reversals", 6),
    ],
)
def test_real_reversals_agree_with_the_encoder_and_the_flag_is_honest(data, name, most):
    voltage, current, _, truth, given, _ = real_log(data, name)
    rough = replace(misjudged(given, resistance=1.3, inductance=0.8, flux=1.1), inertia=None)
    for method, constants in [*((method, given) for method in METHODS), ("ekf", rough)]:
        result = rv.motor.observe(voltage, current, 4500, constants, method)
        error = degrees_off(result.angle, truth)
        scored = error[len(error) * 3 // 4 :]
        assert np.median(scored) < 5
        assert method == "sslms" or rms(scored) < most
        assert np.mean(result.locked & (error > 30)) < 0.002
        assert result.locked[error < 15].mean() > (0.7 if method == "sslms" else 0.85)
        assert np.mean(error < 3 * np.degrees(result.angle_sd) + 6) > 0.98  # 6 for the encoder's own error
        assert result.rejected.sum() < 10
