"""`identify` against the simulator's constants, and against those fitted elsewhere to a real log."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import recurva as rv
from motor_drives import DRIVES, cycle, degrees_off, real_log, rms


def identified(drive, rate, true, angle=None):
    angle = drive.angle if angle is None else angle
    return rv.motor.identify(drive.voltage, drive.current, rate, angle, pole_pairs=true.pole_pairs)


@pytest.mark.parametrize(
    ("name", "volts"), [("drone", 0.3), ("gimbal", 0.3), ("servo", 3), ("traction", 0), ("industrial", 6)]
)
def test_the_constants_the_dead_time_and_the_encoder_s_offset_and_delay_are_found(name, volts):
    drive, rate, true = cycle(name, volts)
    late = np.interp(np.arange(len(drive.angle)) - 0.5, np.arange(len(drive.angle)), np.unwrap(drive.angle))
    found = identified(drive, rate, true, (late + 2.5) % (2 * np.pi))
    assert found.resistance == pytest.approx(true.resistance, rel=0.05)
    assert found.inductance[1] == pytest.approx(true.inductance[1], rel=0.04)
    assert found.flux == pytest.approx(true.flux, rel=0.01)
    assert found.inertia == pytest.approx(true.inertia, rel=0.3)
    assert found.voltage_drop == pytest.approx(volts, rel=0.1, abs=0.05)
    assert found.encoder_offset == pytest.approx(2.5, abs=0.01)
    assert found.encoder_delay == pytest.approx(0.5 / rate, rel=0.15)
    if name in ("traction", "industrial"):
        assert found.inductance[0] == pytest.approx(true.inductance[0], rel=0.05)


def test_corrupt_and_absent_samples_and_a_coarse_eccentric_encoder_do_little_harm():
    drive, rate, _ = cycle("servo", 3)
    shaft, random = np.unwrap(drive.angle) / 4, np.random.default_rng(0)
    angle = 4 * np.round((shaft + 0.02 * np.sin(shaft + 1)) * 1024 / np.pi) * np.pi / 1024 % (2 * np.pi)
    spoilt = [drive.voltage.copy(), drive.current.copy(), angle]
    for values in spoilt:
        for size in (np.nan, np.inf, -1e30, 1e4, 30, 2):
            values.flat[random.integers(values.size, size=3)] = size
    found = rv.motor.identify(*spoilt[:2], rate, spoilt[2], pole_pairs=4)
    np.testing.assert_allclose(
        [found.resistance, found.inductance[1], found.flux], [1.9, 3e-3, 0.1], rtol=0.05
    )


def test_the_result_is_a_motor_that_pickles_and_prints_what_it_could_not_determine():
    _, rate, true = cycle("servo")
    drive = rv.motor.simulate(
        true, rate, np.linspace(100, 700, 5000), np.linspace(0, 2, 5000) ** 2, max_current=8, noise=0.02
    )
    found = identified(drive, rate, true)
    assert isinstance(found, rv.motor.Motor) and pickle.loads(pickle.dumps(found)) == found
    assert replace(found, inertia=1).inertia == 1
    assert found.inertia is None and found.sd["inertia"] == np.inf  # the acceleration never changes
    assert "not determined" in str(found).splitlines()[4]
    assert abs(found.resistance - 1.9) < 4 * found.sd["resistance"] + 0.01 < 0.3


@pytest.mark.parametrize("name", ["servo", "drone", "traction"])
def test_one_steady_operating_point_is_refused(name):
    true, rate, top, limit = DRIVES[name]
    load = 0.5 * 1.5 * true.pole_pairs * true.flux * limit
    drive = rv.motor.simulate(
        true, rate, np.full(6000, top / 2), load, max_current=limit, noise=0.003 * limit
    )
    with pytest.raises(ValueError, match=r"does not determine .* speed and load to vary"):
        identified(rv.motor.Drive(*(values[2000:] for values in drive)), rate, true)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda u, i, angle: (u, i, -angle), "counts backwards"),
        (lambda u, i, angle: (u, i, np.degrees(angle)), "electrical degrees"),
        (lambda u, i, angle: (u, i, np.unwrap(angle) / 4), "the shaft's angle"),
        (lambda u, i, angle: (u, i * [1, -1], angle), "swapped"),
        (lambda u, i, angle: (u, -i, angle), "wrong sign"),
        (lambda u, i, angle: (u, 0 * i, angle), "current is zero"),
        (lambda u, i, angle: (0 * u, i, angle), "voltage is zero"),
        (lambda u, i, angle: (u, i, angle[1:]), r"angle has shape \(7499,\)"),
        (lambda u, i, angle: (u, i, angle * np.nan), "0 complete samples"),
        (lambda u, i, angle: (u[:280], i[:280], angle[:280]), "fewer than 3 electrical turns"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused_with_the_cause(spoil, cause):
    drive, rate, _ = cycle("servo")
    voltage, current, angle = spoil(drive.voltage, drive.current, drive.angle)
    with pytest.raises(ValueError, match=cause):
        rv.motor.identify(voltage, current, rate, angle, pole_pairs=4)


def test_a_real_inverter_s_dead_time_is_told_from_the_resistance(data):
    voltage, current, encoder, truth, _, given = real_log(data, "steps_and_reversals")
    end = len(truth) * 3 // 4
    found = rv.motor.identify(voltage[:end], current[:end], 4500, encoder[:end], pole_pairs=7)
    # The notes that come with the log give 0.4 V and 0.06 ohm.
    assert (found.voltage_drop, found.resistance) == pytest.approx((0.4, 0.06), rel=0.25)
    assert found.flux == pytest.approx(given["flux"], rel=0.03)
    assert found.encoder_offset == pytest.approx(given["encoder_offset_rad"], abs=0.03)
    assert rms(degrees_off(rv.motor.observe(voltage, current, 4500, found).angle, truth)[end:]) < 5
