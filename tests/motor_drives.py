"""Simulated drives of very different sizes, and the measure of an angle's error."""

import json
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
def cycle(name, voltage_drop=0):
    """1.5 s from rest at an angle of 2 rad: two speed steps, three load steps and a reversal."""
    true, rate, top, limit = DRIVES[name]
    time = np.arange(round(1.5 * rate)) / rate
    speed = top * np.select([time < 0.05, time < 0.5, time < 0.9], [0, 0.5, 1], -0.5)
    load = np.select([time < 0.35, time < 0.7, time < 1.3], [0, 0.5, 0.15], -0.4)
    torque = 1.5 * true.pole_pairs * true.flux * limit
    drive = rv.motor.simulate(
        true,
        rate,
        speed,
        load * torque,
        max_current=limit,
        noise=0.003 * limit,
        angle=2,
        voltage_drop=voltage_drop,
    )
    return drive, rate, true


HUB = motor(0.12, (2.6e-4, 3e-4), 0.021, 15, 0.25)


@cache
def hub(last_speed):
    """At 5 kHz: slows down under load behind an inverter that loses 1 V, and speeds up again after 2 s."""
    speed = np.interp(np.arange(15_000) / 5000, [0.6, 1, 2, 2.4], [250, last_speed, last_speed, 150])
    return rv.motor.simulate(HUB, 5000, speed, 6, max_current=35, noise=0.1, voltage_drop=1, angle=1)


def real_log(data, name):
    """Voltage, current, the encoder's angle as read and as corrected, the motor, and its JSON."""
    path = data / "motor" / "openmotordrive" / f"{name}.csv"
    log, given = (
        np.loadtxt(path, delimiter=",", skiprows=1),
        json.loads(path.with_suffix(".json").read_text()),
    )
    truth = log[:, 6] - given["encoder_offset_rad"] + log[:, 5] * given["encoder_delay_s"]
    constants = motor(*(given[key] for key in ("R", "L", "flux", "pole_pairs", "J")))
    return log[:, 1:3], log[:, 3:5], log[:, 6], truth, constants, given


def misjudged(true, **factors):
    return replace(true, **{name: np.multiply(getattr(true, name), by) for name, by in factors.items()})


def degrees_off(angle, truth):
    return np.degrees(np.abs(np.angle(np.exp(1j * (angle - truth)))))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
