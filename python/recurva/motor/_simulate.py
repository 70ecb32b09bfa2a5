"""A simulated drive, with a known speed and angle. It shares no equations with the observer's model."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._models.nonlinear import Model
from .._support.checks import Array, number, positive, real_array, require_finite
from .._support.geometry import wrap_angle
from ._motor import Motor, require_motor

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_CURRENT_LOOP, _SPEED_LOOP = 0.25, 0.015  # bandwidths, in radians per sample
_LEAST_SUBSTEPS, _MOST_SUBSTEPS = 2, 50


class Drive(NamedTuple):
    """The result of `simulate`.

    Attributes:
        voltage: `(T, 2)` in V, as commanded; row k acts until row k + 1.
        current: `(T, 2)` in A, as measured.
        speed: `(T,)`, the true electrical speed in rad/s.
        angle: `(T,)`, the true electrical angle in rad.
    """

    voltage: Array
    current: Array
    speed: Array
    angle: Array


def simulate(
    motor: Motor,
    rate: float,
    speed: ArrayLike,
    load: ArrayLike = 0.0,
    *,
    max_current: float,
    noise: float = 0.0,
    voltage_drop: float = 0.0,
    angle: float = 0.0,
    seed: int | None = 0,
) -> Drive:
    """Simulate a motor under field-oriented speed control with a perfect encoder.

    Args:
        motor: Its true constants, the inertia among them.
        rate: Samples per second, of the controller and of the result.
        speed: `(T,)`, the commanded electrical speed in rad/s. The motor starts at the first value.
        load: Torque in N m, one number or `(T,)`.
        max_current: The controller's limit in A.
        noise: Standard deviation of each measured current, in A.
        voltage_drop: What each phase of the inverter loses against its current, in V, as dead time does;
            if 0, the motor's.
        angle: The electrical angle at the start, in rad.
        seed: For the noise.
    """
    motor, period = require_motor(motor), 1 / positive(rate, "rate")
    command = require_finite(real_array(speed, "speed"), "speed")
    if command.ndim != 1 or not len(command):
        raise ValueError(f"speed has shape {command.shape}, but it must be (T,) and not empty")
    torque = require_finite(real_array(load, "load"), "load")
    if torque.shape not in ((), command.shape):
        raise ValueError(f"load has shape {torque.shape}, but it must be one number or {command.shape}")
    errors = np.random.default_rng(seed).normal(
        scale=positive(noise, "noise", allow_zero=True), size=(len(command), 2)
    )
    drop = positive(voltage_drop, "voltage_drop", allow_zero=True) or motor.voltage_drop
    loop = _ClosedLoop(motor, period, positive(max_current, "max_current"), drop, np.abs(command).max())
    model = Model(transition=loop.step, measure=lambda x, u, p: x[:1], Q=np.zeros((11, 11)), R=np.eye(1))
    start = np.zeros(11)
    start[2:4] = command[0], number(angle, "angle") - command[0] * period
    inputs = np.column_stack([command, np.broadcast_to(torque, command.shape), errors])
    states = model.simulate(len(command), start, inputs, noise=False)[0]
    return Drive(states[:, 4:6], states[:, 6:8], states[:, 2], wrap_angle(states[:, 3]))


def _rotate(vector: Any, cos: Any, sin: Any) -> tuple[Any, Any]:
    return cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1]


class _ClosedLoop:
    """The state is i_d, i_q, speed, angle, the voltage, the measured current, and three integrators."""

    def __init__(self, motor: Motor, period: float, limit: float, drop: float, top_speed: float) -> None:
        if motor.inertia is None:
            raise ValueError("the motor's inertia is None, but a simulation needs it")
        self.motor, self.inertia, self.period, self.limit, self.drop = (
            motor,
            motor.inertia,
            period,
            limit,
            drop,
        )
        fastest = max(motor.resistance / min(motor.inductance), top_speed)
        self.substeps = max(math.ceil(4 * fastest * period), _LEAST_SUBSTEPS)
        if self.substeps > _MOST_SUBSTEPS:
            raise ValueError(f"rate is {1 / period:g} Hz, which is too low for this motor and speed")

    def step(self, x: Any, u: Any, p: Any) -> list[Any]:
        plant, h = x[:4], self.period / self.substeps
        for _ in range(self.substeps):
            k1 = self.rates(plant, x[4:6], u[1])
            k2 = self.rates(plant + h / 2 * k1, x[4:6], u[1])
            k3 = self.rates(plant + h / 2 * k2, x[4:6], u[1])
            k4 = self.rates(plant + h * k3, x[4:6], u[1])
            plant = plant + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        measured = np.array(_rotate(plant[:2], np.cos(plant[3]), np.sin(plant[3]))) + u[2:4]
        voltage, integrals = self.control(measured, plant[2], plant[3], u[0], x[8:])
        return [*plant, *voltage, *measured, *integrals]

    def rates(self, plant: Any, voltage: Any, load: Any) -> Any:
        motor, (i_d, i_q, speed, angle) = self.motor, plant
        (l_d, l_q), cos, sin = motor.inductance, np.cos(angle), np.sin(angle)
        if self.drop:
            axes = np.array([[1, 0], [-0.5, 0.75**0.5], [-0.5, -(0.75**0.5)]])
            phases = axes @ np.array(_rotate((i_d, i_q), cos, sin))
            voltage = voltage - 2 / 3 * self.drop * np.tanh(phases / (0.02 * self.limit)) @ axes
        u_d, u_q = _rotate(voltage, cos, -sin)
        flux_d, flux_q = l_d * i_d + motor.flux, l_q * i_q
        torque = 1.5 * motor.pole_pairs * (flux_d * i_q - flux_q * i_d)
        return np.array(
            [
                (u_d - motor.resistance * i_d + speed * flux_q) / l_d,
                (u_q - motor.resistance * i_q - speed * flux_d) / l_q,
                motor.pole_pairs * (torque - load) / self.inertia,
                speed,
            ]
        )

    def control(self, current: Any, speed: Any, angle: Any, command: Any, integrals: Any) -> Any:
        motor, (l_d, l_q) = self.motor, self.motor.inductance
        gain = 2 * _SPEED_LOOP / self.period * self.inertia / (1.5 * motor.pole_pairs**2 * motor.flux)
        wanted = gain * (command - speed) + integrals[2]
        target_q = np.clip(wanted, -self.limit, self.limit)
        # The most torque per ampere.
        target_d = (
            2 * (l_d - l_q) * target_q**2 / (motor.flux + np.hypot(motor.flux, 2 * (l_d - l_q) * target_q))
        )
        i_d, i_q = _rotate(current, np.cos(angle), -np.sin(angle))
        error_d, error_q = _CURRENT_LOOP * (target_d - i_d), _CURRENT_LOOP * (target_q - i_q)
        u_d = l_d / self.period * error_d + integrals[0] - speed * l_q * i_q
        u_q = l_q / self.period * error_q + integrals[1] + speed * (l_d * i_d + motor.flux)
        midway = angle + speed * self.period / 2
        return _rotate((u_d, u_q), np.cos(midway), np.sin(midway)), [
            integrals[0] + motor.resistance * error_d,
            integrals[1] + motor.resistance * error_q,
            integrals[2] + _SPEED_LOOP / 2 * (target_q - integrals[2]),
        ]
