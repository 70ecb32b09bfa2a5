"""Robust least squares on the stator's voltage equation, with the rotor's angle known up to a constant.

Over each period, u = R i + drop + (change of the flux linkage) / period. The equation's error is averaged
over short windows in the rotor's frame, since the difference of two noisy currents would otherwise read as a
smaller inductance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support.checks import Array
from ._frames import PHASE_AXES

WINDOW = 12  # periods
_MOST_WINDOWS = 4000
_ITERATIONS = 7
_BLOCKS = 24  # stretches of the log, whose errors are taken as independent
_OUTLIER = 8  # typical errors, at which a window has half its weight
_LEAST_EXCITATION = 4  # times the information that the current's noise alone would seem to give
_KNEE = 0.02  # of the largest current, where the dead time's loss is first taken to level off
_LOSS_TURN = 0.04  # rad in one period, as in motor/detail/model.hpp

_ESSENTIAL = ("resistance", "inductance", "flux", "offset")
# Each is fitted if the log can tell it from those before it. The last four are the encoder's own error, once
# and twice a turn of the shaft.
_OPTIONAL = ("voltage_drop", "delay", "saliency", "speed_resistance", "cos_1", "sin_1", "cos_2", "sin_2")


class Fit(NamedTuple):
    values: dict[str, float]  # SI; the inductance is Lq, and the saliency Ld - Lq
    sd: dict[str, float]  # of those that were fitted
    rotor_angle: Array  # unwrapped
    rotor_current: Any  # d + j q


@dataclass(frozen=True)
class _Windows:
    """Each array is (windows, samples)."""

    u: Any
    i: Any
    encoder: Array
    speed: Array  # (windows, 1)
    harmonics: Any  # exp(j shaft angle)
    to_rotor: Any  # with the window's weights
    period: float

    def average(self, volts: Any) -> Array:
        """d and q of each window, one after the other."""
        return np.asarray((volts * self.to_rotor).sum(axis=1).view(float))

    def dead_time(self, knee: float) -> Any:
        phases = (self.i[..., None] * PHASE_AXES.conj()).real
        before, after = phases[:, :-1], phases[:, 1:]
        size = np.abs(before) + np.abs(after) + 1e-9 * knee
        return 2 / 3 * ((before + after) / size * np.tanh(size / (2 * knee))) @ PHASE_AXES

    def linearised(self, p: dict[str, float], loss: Any) -> tuple[Array, dict[str, Array]]:
        """The equation's error, and by how much each parameter lowers it."""
        period, w, i = self.period, self.speed, self.i
        shapes = _angle_shapes(w, self.harmonics)
        rotor = np.exp(1j * (self.encoder + sum(p[name] * shape for name, shape in shapes.items())))
        dq = i * rotor.conj()
        # The trapezoid rule, with the Euler-Maclaurin term for the current's curvature.
        bend = (
            np.diff(p["resistance"] * i + 1j * w * p["flux"] * rotor)
            * period
            / (12 * p["inductance"] or math.inf)
        )
        mean = (i[:, 1:] + i[:, :-1]) / 2 + bend
        reactance = p["inductance"] * w**2 / (np.abs(w) + _LOSS_TURN / period)
        linear = {
            "resistance": mean,
            "speed_resistance": reactance * mean,
            "voltage_drop": loss,
            "inductance": np.diff(i) / period,
            "saliency": np.diff(dq.real * rotor) / period,
            "flux": np.diff(rotor) / period,
        }
        by_angle = (1j * p["flux"] + 1j * p["saliency"] * dq.conj()) * rotor / period
        columns = {name: self.average(volts) for name, volts in linear.items()}
        error = self.average(self.u) - sum(p[name] * column for name, column in columns.items())
        return error, columns | {
            name: self.average(np.diff(by_angle * shape)) for name, shape in shapes.items()
        }


def fit_voltage(u: Any, i: Any, encoder: Array, period: float, pole_pairs: int) -> Fit:
    """`u` and `i` are complex and `encoder` is unwrapped; NaN marks what is absent."""
    windows = _windows(u, i, encoder, period, pole_pairs)
    peak = float(np.percentile(np.abs(windows.i), 99.9))
    volts = np.abs(windows.u).mean(axis=1)
    scale = np.repeat(
        1 / np.hypot(volts, np.median(volts) + 1e-3 * volts.max()), 2
    )  # errors grow with the voltage
    loss = windows.dead_time(_KNEE * peak)
    p, weights = _first_guess(windows, loss, scale)

    noisy = _with_more_noise(windows)
    names: list[str] = []
    for iteration in range(_ITERATIONS):
        if iteration == _ITERATIONS // 2 and "voltage_drop" in names:
            loss = _best_dead_time(windows, p, names, weights, peak)
        error, columns = windows.linearised(p, loss)
        if not names:
            shaken = noisy.linearised(p, noisy.dead_time(_KNEE * peak))[1]
            noise = {name: shaken[name] - column for name, column in columns.items()}
            names = _determinable(columns, noise, weights)
        design = _matrix(columns, names, weights)
        step = _solve(design, error * weights)
        p |= {name: p[name] + change for name, change in zip(names, step, strict=True)}
        error = error - _matrix(columns, names, np.ones_like(weights)) @ step
        weights = _robust(error, scale)

    design = _matrix(columns, names, weights)
    sd = _jackknife(design, error * weights)
    sd[_excitation(design, _matrix(noise, names, weights)) < _LEAST_EXCITATION] = math.inf
    speed = np.nan_to_num(np.gradient(encoder)) / period
    shapes = _angle_shapes(speed, np.exp(1j * encoder / pole_pairs)) | {"delay": np.zeros(1)}
    angle = encoder + sum(p[name] * shape for name, shape in shapes.items())
    values = {name: float(value) for name, value in p.items()}
    return Fit(values, dict(zip(names, sd.tolist(), strict=True)), angle, i * np.exp(-1j * angle))


def _angle_shapes(speed: Array, shaft: Any) -> dict[str, Any]:
    """The rotor's angle is the encoder's plus these, each times its parameter."""
    twice = shaft**2
    return {
        "offset": -1,
        "delay": speed,
        "cos_1": shaft.real,
        "sin_1": shaft.imag,
        "cos_2": twice.real,
        "sin_2": twice.imag,
    }


def _windows(u: Any, i: Any, encoder: Array, period: float, pole_pairs: int) -> _Windows:
    whole = ~sliding_window_view(np.isnan(u + i + encoder), WINDOW + 1).any(axis=1)
    starts = np.flatnonzero(whole)[:: WINDOW // 2]
    if len(starts) < _BLOCKS:
        raise ValueError(
            f"the log has too few stretches of {WINDOW + 1} complete samples with a steady encoder"
        )
    if len(starts) > _MOST_WINDOWS:  # half of them spread evenly, and half where the current is largest
        evenly = starts[np.linspace(0, len(starts) - 1, _MOST_WINDOWS // 2).astype(int)]
        starts = np.union1d(
            evenly, starts[np.argsort(np.abs(i[starts + WINDOW // 2]))[-_MOST_WINDOWS // 2 :]]
        )
    rows = starts[:, None] + np.arange(WINDOW + 1)
    angle, taper = encoder[rows], np.hanning(WINDOW + 2)[1:-1]
    to_rotor = taper / taper.sum() * np.exp(-0.5j * (angle[:, 1:] + angle[:, :-1]))
    speed = (angle[:, -1:] - angle[:, :1]) / (WINDOW * period)
    return _Windows(u[rows[:, :-1]], i[rows], angle, speed, np.exp(1j * angle / pole_pairs), to_rotor, period)


def _first_guess(windows: _Windows, loss: Any, scale: Array) -> tuple[dict[str, float], Array]:
    """For a round rotor the equation is linear in R, L, the drop, and the flux times exp(-j offset)."""
    p = dict.fromkeys(_ESSENTIAL + _OPTIONAL, 0.0)
    volts, columns = windows.linearised(p | {"flux": 1}, loss)
    volts = volts + columns["flux"]
    names = ["resistance", "inductance", "voltage_drop", "flux", "offset"]
    design = _matrix(columns, names, np.ones_like(scale))
    leverage = np.linalg.norm(design / (np.percentile(np.abs(design), 99, axis=0) + 1e-300), axis=1)
    weights = scale / np.maximum(leverage, 2) ** 2
    for _ in range(_ITERATIONS):
        found = _solve(design * weights[:, None], volts * weights)
        weights = _robust(volts - design @ found, scale)
    p |= {"resistance": found[0], "inductance": found[1]}
    return p | {"flux": math.hypot(*found[3:]), "offset": math.atan2(found[4], found[3])}, weights


def _best_dead_time(
    windows: _Windows, p: dict[str, float], names: list[str], weights: Array, peak: float
) -> Any:
    """The loss with the knee that fits best."""
    error, columns = windows.linearised(p, np.zeros_like(windows.u))

    def cost(loss: Any) -> float:
        design = _matrix(columns | {"voltage_drop": windows.average(loss)}, names, weights)
        return float(np.linalg.norm(error * weights - design @ _solve(design, error * weights)))

    return min((windows.dead_time(_KNEE * peak * 2.0**k) for k in range(-3, 3)), key=cost)


def _with_more_noise(windows: _Windows) -> _Windows:
    """With as much again as the current has, which shows how much of each regressor is noise."""
    rough = np.diff(windows.i * np.exp(-1j * windows.encoder), 2)
    sd = np.median(np.abs(rough)) / math.sqrt(6 * math.log(4))
    noise = np.random.default_rng(0).normal(scale=sd, size=(*windows.i.shape, 2)) @ np.array([1, 1j])
    return replace(windows, i=windows.i + noise)


def _determinable(columns: dict[str, Array], noise: dict[str, Array], weights: Array) -> list[str]:
    names = list(_ESSENTIAL)
    for name in _OPTIONAL:
        trial = [*names, name]
        excitation = _excitation(_matrix(columns, trial, weights), _matrix(noise, trial, weights))
        if excitation.min() > _LEAST_EXCITATION:
            names = trial
    return names


def _excitation(design: Array, noise: Array) -> Array:
    """For each parameter, the power of what its regressor alone can explain, over that of the noise in it."""
    sizes = np.linalg.norm(design, axis=0) + 1e-300
    design, noise = design / sizes, noise / sizes
    alone = np.linalg.inv(design.T @ design + 1e-12 * np.eye(len(sizes)))
    floor = 1e-6 * (alone**2).sum(axis=0)  # no model holds to better than a thousandth
    return np.asarray(((design @ alone) ** 2).sum(axis=0) / (((noise @ alone) ** 2).sum(axis=0) + floor))


def _jackknife(design: Array, error: Array) -> Array:
    """Standard deviations, from the fits that each leave out one stretch of the log."""
    block = np.arange(len(error)) * _BLOCKS // len(error)
    fits = [_solve(design[block != k], error[block != k]) for k in range(_BLOCKS)]
    return np.asarray(np.std(fits, axis=0) * math.sqrt(_BLOCKS - 1))


def _robust(error: Array, scale: Array) -> Array:
    """The square roots of Cauchy's weights."""
    size = np.abs((error * scale).view(complex))
    typical = max(float(np.median(size)), 1e-3)
    return np.asarray(scale * np.repeat(1 / np.hypot(1, size / (_OUTLIER * typical)), 2))


def _matrix(columns: dict[str, Array], names: list[str], weights: Array) -> Array:
    return np.column_stack([columns[name] * weights for name in names])


def _solve(design: Array, target: Array) -> Array:
    sizes = np.linalg.norm(design, axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(design / sizes, target, rcond=1e-9)[0] / sizes)
