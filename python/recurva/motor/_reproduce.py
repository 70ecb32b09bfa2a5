"""The two-phase motor experiment of Rodrigues, Fernandes and de Souza, on simulated data as theirs was.

What the paper leaves open is taken from Simon's article, which it cites; docs/motor.md lists those choices.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._filters.kalman import ExtendedKalmanFilter
from .._filters.lms import StateSpaceLMS
from .._models.nonlinear import Model
from .._plotting.figures import panels
from .._support.checks import Array, count
from .._support.geometry import wrap_angle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATES = {"i_a": "A", "i_b": "A", "speed": "rad/s", "angle": "rad"}

# Tables 1 to 3, as printed.
PUBLISHED: dict[str, dict[str, Any]] = {
    "squared_error": {
        "SSLMS": (2.0574e-5, 3.5495e-5, 0.0034, 0.0012),
        "SSNLMS": (8.3852e-5, 6.1230e-5, 0.0058, 0.049),
        "SSZA-LMS": (2.0967e-6, 3.3808e-6, 2.6481e-4, 7.2144e-5),
    },
    "rmse": {
        "SSLMS": (0.0057, 0.0077, 0.0546, 0.0377),
        "SSNLMS": (0.0092, 0.0094, 0.0724, 0.0734),
        "SSZA-LMS": (0.0021, 0.0025, 0.0132, 0.0098),
    },
    "global_error": {"SSLMS": 0.0048, "SSNLMS": 0.0061, "SSZA-LMS": 2.8832e-4},
}

DURATION = 5.0  # s; the second half is scored

_CONSTANTS = {"resistance": 2.0, "inductance": 0.003, "flux": 0.1, "inertia": 0.002, "friction": 0.001}
_STEP, _STEPS_PER_SAMPLE = 0.0002, 5
_VOLTAGE_NOISE, _ACCELERATION_NOISE, _CURRENT_NOISE = 0.001, 0.5, 0.01  # V, rad/s^2, A
_START = (1.0, 3.0, 0.5, 2.0)
_MOST_DRAWS = 1000


@dataclass(frozen=True)
class Reproduction:
    """`curves` holds each method's `(T, 4)` squared errors, averaged over the draws."""

    draws: int
    time: Array
    curves: dict[str, Array]

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        """As `PUBLISHED`, by the paper's equations 34 to 36."""
        squared = {name: curve[self.time > DURATION / 2].mean(axis=0) for name, curve in self.curves.items()}
        return {
            "squared_error": squared,
            "rmse": {name: np.sqrt(values) for name, values in squared.items()},
            "global_error": {name: values.mean() for name, values in squared.items()},
        }

    def plot(self) -> Figure:
        with panels(2, 2, size=(11, 7.5), sharex=True) as (figure, axes):
            figure.suptitle(f"Convergence on the simulated two-phase motor, over {self.draws} draws")
            for k, (panel, (state, unit)) in enumerate(zip(axes.flat, STATES.items(), strict=True)):
                for name, curve in self.curves.items():
                    style = "--" if "equal" in name else "-"
                    panel.semilogy(self.time, np.sqrt(curve[:, k]), style, linewidth=1.2, label=name)
                panel.axvspan(DURATION / 2, DURATION, color="black", alpha=0.05, label="scored")
                panel.set(title=state, ylabel=f"RMS error ({unit})", xlabel="Time (s)" if k > 1 else "")
            figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
        return figure


def reproduce(draws: int, seed: int) -> Reproduction:
    """Simulate the motor with `draws` seeds from `seed` on, and run every method on all the runs."""
    draws, seed = count(draws, "--draws", most=_MOST_DRAWS), count(seed, "--seed", least=0)
    plant, model = _model(1), _model(_STEPS_PER_SAMPLE)
    clock = np.arange(round(DURATION / _STEP))[:, None] * _STEP
    runs = (plant.simulate(len(clock), _START, clock, seed=seed + k) for k in range(draws))
    sampled = np.array([np.hstack(run)[_STEPS_PER_SAMPLE - 1 :: _STEPS_PER_SAMPLE].copy() for run in runs])
    truth, currents, starts = sampled[..., :4], sampled[..., 4:], clock[::_STEPS_PER_SAMPLE]

    guess = np.zeros(4)
    methods = {
        "SSLMS": StateSpaceLMS(model, guess, mu=0.2),
        "SSNLMS": StateSpaceLMS(model, guess, mu=0.4, normalized=True),
        "SSZA-LMS": StateSpaceLMS(model, guess, mu=0.05, rho=1e-5),
        "SSLMS, equal step": StateSpaceLMS(model, guess, mu=0.05),
        "EKF": ExtendedKalmanFilter(model, guess, np.diag(np.square(_START))),
    }
    curves = {}
    for name, method in methods.items():
        error = method.filter_many(currents, starts, cov=False).mean - truth
        error[..., 3] = wrap_angle(error[..., 3])
        curves[name] = np.mean(error**2, axis=0)
    return Reproduction(draws, starts[:, 0] + _STEPS_PER_SAMPLE * _STEP, curves)


def _model(steps: int) -> Model:
    """`steps` of the paper's equation 37. The input is the time at which they begin."""

    def transition(x: Any, u: Any, p: Any) -> Any:
        for k in range(steps):
            x = x + _STEP * _rates(x, u[0] + k * _STEP, p)
        return x

    current = _VOLTAGE_NOISE / _CONSTANTS["inductance"]
    return Model(
        transition=transition,
        measure=lambda x, u, p: x[:2],
        Q=steps * np.diag(np.square([current, current, _ACCELERATION_NOISE, 0])) * _STEP**2,
        R=_CURRENT_NOISE**2 * np.eye(2),
        params=_CONSTANTS,
    )


def _rates(x: Any, time: Any, p: Any) -> Any:
    i_a, i_b, speed, angle = x
    sin, cos = np.sin(angle), np.cos(angle)
    return np.array(
        [
            (np.sin(2 * np.pi * time) - p.resistance * i_a + speed * p.flux * sin) / p.inductance,
            (np.cos(2 * np.pi * time) - p.resistance * i_b - speed * p.flux * cos) / p.inductance,
            (1.5 * p.flux * (i_b * cos - i_a * sin) - p.friction * speed) / p.inertia,
            speed,
        ]
    )
