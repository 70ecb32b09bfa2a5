"""The motor's constants, and the simulator."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import recurva as rv
from motor_drives import DRIVES, cycle, misjudged, motor


def textbook_step(true, current, speed, angle, load, voltage, period):
    """The d-q equations by SciPy's adaptive integrator: current as a complex number, speed and angle."""
    (l_d, l_q), p = true.inductance, true.pole_pairs

    def rates(_, state):
        i_d, i_q, speed, angle = state
        u = voltage * np.exp(-1j * angle)
        return [
            (u.real - true.resistance * i_d + speed * l_q * i_q) / l_d,
            (u.imag - true.resistance * i_q - speed * (l_d * i_d + true.flux)) / l_q,
            p * (1.5 * p * (true.flux + (l_d - l_q) * i_d) * i_q - load) / true.inertia,
            speed,
        ]

    start = current * np.exp(-1j * angle)
    end = solve_ivp(rates, (0, period), [start.real, start.imag, speed, angle], rtol=1e-11, atol=1e-12).y[
        :, -1
    ]
    return complex(*end[:2]) * np.exp(1j * end[3]), end[2], end[3]


def test_the_simulated_voltage_of_a_row_leads_to_the_next_row():
    true, rate, top, limit = DRIVES["industrial"]
    drive = rv.motor.simulate(true, rate, np.linspace(top, 0, 60), 3.0, max_current=limit, angle=1)
    voltage, current = drive.voltage @ [1, 1j], drive.current @ [1, 1j]
    expected = textbook_step(true, current[40], drive.speed[40], drive.angle[40], 3.0, voltage[40], 1 / rate)
    assert current[41] == pytest.approx(expected[0], rel=1e-6)
    assert drive.speed[41] == pytest.approx(expected[1], rel=1e-6)
    assert drive.angle[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", DRIVES)
def test_the_simulated_controller_reaches_its_command(name):
    assert cycle(name)[0].speed[-1] == pytest.approx(-0.5 * DRIVES[name][2], rel=0.02)


def test_a_voltage_drop_makes_the_controller_ask_for_more():
    true, rate, _, limit = DRIVES["servo"]
    plain, lossy = (
        rv.motor.simulate(true, rate, np.full(3000, 300), 3, max_current=limit, voltage_drop=drop).voltage[
            1000:
        ]
        for drop in (0, 2)
    )
    # The fundamental of a square wave.
    assert np.hypot(*lossy.T).mean() - np.hypot(*plain.T).mean() == pytest.approx(2 * 4 / np.pi, rel=0.05)


def test_a_motor_is_a_value_that_pickles():
    true = DRIVES["servo"][0]
    assert pickle.loads(pickle.dumps(true)) == true == motor(1.9, [3e-3, 3e-3], 0.1, 4, 1.8e-4)
    with pytest.raises(AttributeError):
        true.flux = 1


def test_a_data_sheet_s_forms_give_the_values_per_phase():
    given = rv.motor.Motor(line_resistance=0.2, line_inductance=(6e-5, 8e-5), kv=340, pole_pairs=7)
    assert (given.resistance, given.inductance, given.inertia) == (0.1, (3e-5, 4e-5), None)
    # At 340 rpm the back-EMF between two terminals peaks at one volt.
    assert 3**0.5 * given.flux * 7 * 340 * np.pi / 30 == pytest.approx(1)
    assert pickle.loads(pickle.dumps(given)) == given
    with pytest.raises(ValueError, match="inertia is None, but a simulation needs it"):
        rv.motor.simulate(given, 10_000, [1.0], max_current=1)


def test_each_constant_is_given_in_exactly_one_form():
    with pytest.raises(TypeError, match="either flux or kv, not both"):
        rv.motor.Motor(resistance=1, inductance=1e-3, flux=0.1, kv=10, pole_pairs=1)
    with pytest.raises(TypeError, match=r"either resistance or line_resistance$"):
        rv.motor.Motor(inductance=1e-3, flux=0.1, pole_pairs=1)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ({"resistance": 0}, "resistance is 0"),
        ({"flux": np.nan}, "flux is nan"),
        ({"inertia": -1}, "inertia is -0.00018"),
        ({"inductance": [1, 1000]}, "both are in H"),
        ({"inductance": [[1], [1]]}, r"inductance has shape \(2, 2\)"),
        ({"pole_pairs": 0.6}, "pole_pairs is .* whole number"),
    ],
)
def test_a_bad_constant_is_named(factors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        misjudged(DRIVES["servo"][0], **factors)
