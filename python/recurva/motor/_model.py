"""The motor's equations, as an ordinary model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._models.nonlinear import Model
from ._motor import Motor

# In the order of recurva::motor::detail::Entry.
STATES = ("i_alpha", "i_beta", "speed", "angle", "load", "log_resistance", "log_flux")


def rotate(vector: Any, cos: Any, sin: Any) -> tuple[Any, Any]:
    return cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1]


def transition(x: Any, u: Any, p: Any) -> list[Any]:
    """One sample period under a constant voltage.

    In complex stator coordinates, `Lq i' + R i = u - (m exp(j angle))'` with the active flux
    `m = flux + (Ld - Lq) i_d`. This is integrated in closed form at the period's mean speed, so the step may
    be longer than L / R. It is exact when Ld = Lq; otherwise m is taken at its mean inside the integral.
    """
    current, (speed, angle, load, log_resistance, log_flux) = x[:2], x[2:]
    resistance, flux = p.resistance * np.exp(log_resistance), p.flux * np.exp(log_flux)
    saliency = p.inductance_d - p.inductance_q
    per_torque = p.pole_pairs / p.inertia

    def acceleration(i_d: Any, i_q: Any) -> Any:
        return per_torque * (1.5 * p.pole_pairs * (flux + saliency * i_d) * i_q - load)

    cos, sin = np.cos(angle), np.sin(angle)
    old_d, old_q = rotate(current, cos, -sin)
    old_acceleration = acceleration(old_d, old_q)
    mean_speed = speed + 0.5 * p.period * old_acceleration
    turn = mean_speed * p.period
    turn_cos, turn_sin = np.cos(turn), np.sin(turn)
    cos, sin = rotate((cos, sin), turn_cos, turn_sin)

    # From here on, in the rotor's frame at the end of the period.
    pole = resistance / p.inductance_q
    rise = -np.expm1(-pole * p.period)
    decay = 1 - rise
    free_d, free_q = rotate(decay * current + rise / resistance * u, cos, -sin)
    kept_d, kept_q = decay * turn_cos, -decay * turn_sin
    # pole (1 - kept) / (pole + j speed) / 2
    share = 0.5 * pole / (pole * pole + mean_speed * mean_speed)
    lag_d, lag_q = rotate((1 - kept_d, -kept_q), share * pole, -share * mean_speed)
    old_active = flux + saliency * old_d
    i_d = (p.inductance_q * free_d + old_active * (kept_d + lag_d) - flux * (1 - lag_d)) / (
        p.inductance_d - saliency * lag_d
    )
    i_q = free_q + (old_active * (kept_q + lag_q) + (flux + saliency * i_d) * lag_q) / p.inductance_q

    new_speed = mean_speed + 0.5 * p.period * acceleration(i_d, i_q)
    return [*rotate((i_d, i_q), cos, sin), new_speed, angle + turn, load, log_resistance, log_flux]


def measure(x: Any, u: Any, p: Any) -> Any:
    return x[:2]


def constants(motor: Motor, rate: float) -> dict[str, float]:
    """The model's parameters, named as the fields of recurva::motor::Settings."""
    return {
        "resistance": motor.resistance,
        "inductance_d": motor.inductance[0],
        "inductance_q": motor.inductance[1],
        "flux": motor.flux,
        "pole_pairs": motor.pole_pairs,
        "inertia": motor.inertia,
        "period": 1 / rate,
    }


def motor_model(motor: Motor, rate: float) -> Model:
    """Q and R are placeholders: the observer sets them at every step."""
    return Model(
        transition=transition,
        measure=measure,
        Q=np.zeros((len(STATES), len(STATES))),
        R=np.eye(2),
        params=constants(motor, rate),
        inputs=2,
        state_angles=[STATES.index("angle")],
        state_names=STATES,
        measurement_names=STATES[:2],
    )
