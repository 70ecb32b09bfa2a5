"""Simulated drives of very different sizes, and the measure of an angle's error."""

from dataclasses import replace
from functools import cache

import numpy as np

import recurva as rv


def motor(resistance, inductance, flux, pole_pairs, inertia):
    return rv.motor.Motor(
        resistance=resistance, inductance=inductance, flux=flux, pole_pairs=pole_pairs, inertia=inertia
    )


# The motor, its sample rate, top electrical speed and current limit.
DRIVES = {
    "drone": (motor(0.09, 40e-6, 0.003, 7, 6e-5), 10_000, 2500, 30),
    "gimbal": (motor(6, 2e-3, 0.008, 11, 2e-5), 8000, 800, 1.5),
    "servo": (motor(1.9, 3e-3, 0.1, 4, 1.8e-4), 5000, 800, 8),
    "traction": (motor(0.02, (0.2e-3, 0.5e-3), 0.07, 4, 0.03), 8000, 1200, 250),
    "industrial": (motor(3.6, (0.036, 0.051), 0.545, 3, 0.015), 4000, 400, 9),
}
METHODS = ("ekf", "ukf", "sslms")


@cache
def cycle(name):
    """1.5 s from rest at an angle of 2 rad: two speed steps, three load steps and a reversal."""
    true, rate, top, limit = DRIVES[name]
    time = np.arange(round(1.5 * rate)) / rate
    speed = top * np.select([time < 0.05, time < 0.5, time < 0.9], [0, 0.5, 1], -0.5)
    load = np.select([time < 0.35, time < 0.7, time < 1.3], [0, 0.5, 0.15], -0.4)
    torque = 1.5 * true.pole_pairs * true.flux * limit
    drive = rv.motor.simulate(
        true, rate, speed, load * torque, max_current=limit, noise=0.003 * limit, angle=2
    )
    return drive, rate, true


def misjudged(true, **factors):
    return replace(true, **{name: np.multiply(getattr(true, name), by) for name, by in factors.items()})


def degrees_off(angle, truth):
    return np.degrees(np.abs(np.angle(np.exp(1j * (angle - truth)))))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
