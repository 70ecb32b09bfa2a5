"""Each mistake in a log gets one warning that names it. Sound logs get none, as any warning fails a test."""

import numpy as np
import pytest

import recurva as rv
from motor_drives import cycle, misjudged


def vectors(values):
    return np.column_stack([values.real, values.imag])


def two_phases(vector):
    return vector.real + 1j * (vector * np.exp(-2j * np.pi / 3)).real


@pytest.mark.parametrize("name", ["servo", "drone", "industrial"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda u, i, rotor: (u / rotor, i / rotor), "d and q in the rotor's frame"),
        (lambda u, i, _: (u, i.conj()), "two phases of one of them are swapped"),
        (lambda u, i, _: (1j * u.conj(), i), "two phases of one of them are swapped"),
        (lambda u, i, _: (u, two_phases(i)), "the current traces an ellipse"),
        (lambda u, i, _: (two_phases(u), i), "the voltage traces an ellipse"),
        (lambda u, i, _: (u, 1000 * i), "check the constants and the units"),
        (lambda u, i, _: (u, -i), "signs"),
    ],
)
def test_a_mistake_in_the_signals_is_named(name, spoil, cause):
    drive, rate, true = cycle(name)
    u, i = spoil(drive.voltage @ [1, 1j], drive.current @ [1, 1j], np.exp(1j * drive.angle))
    with pytest.warns(RuntimeWarning, match=cause):
        rv.motor.observe(vectors(u), vectors(i), rate, true)


@pytest.mark.parametrize("every", [20, 30, 41])
def test_too_slow_a_log_is_blamed_and_not_locked_on_a_wrong_speed(every):
    drive, rate, true = cycle("servo")
    with pytest.warns(RuntimeWarning, match="sample rate .* is too low for this speed"):
        result = rv.motor.observe(drive.voltage[::every], drive.current[::every], rate / every, true)
    assert not (result.locked & (np.abs(result.speed - drive.speed[::every]) > 200)).any()


@pytest.mark.parametrize("method", ["ekf", "sslms"])
@pytest.mark.parametrize(("name", "factor"), [("flux", 3**0.5), ("flux", 3**-0.5), ("resistance", 5)])
def test_a_constant_too_wrong_to_be_corrected_is_named(name, factor, method):
    drive, rate, true = cycle("servo")
    with pytest.warns(RuntimeWarning, match="is at its limit"):
        rv.motor.observe(drive.voltage, drive.current, rate, misjudged(true, **{name: factor}), method)


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e200])
@pytest.mark.filterwarnings("ignore:.* do not fit this motor")
def test_a_log_of_one_value_is_never_locked(value):
    _, rate, true = cycle("servo")
    assert not rv.motor.observe(*np.full((2, 100, 2), value), rate, true).locked.any()
