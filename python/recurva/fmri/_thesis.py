"""The thesis's experiment: a block stimulus, white noise, and one pass of a joint EKF or UKF."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._filters.kalman import ExtendedKalmanFilter, UnscentedKalmanFilter
from .._models.prior import Prior
from .._plotting.figures import COLOURS, GREY, panels
from .._support.checks import Array, count, positive
from ._balloon import REST, TYPICAL, balloon
from ._fit import fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETERS = {"epsilon": "ε (1/s²)", "tau_s": "τs (s)", "tau_f": "τf (s)", "tau_0": "τ0 (s)", "E0": "E0"}
COURSES = ("flow", "volume", "deoxyhaemoglobin", "BOLD")

# The thesis states none of these.
STEP, SECONDS, BLOCK, PERIOD = 0.1, 240, 10, 30  # s
VARIATION = (
    0.25  # the true parameters lie within this fraction of the typical ones, where every method starts
)
_PROCESS_NOISE = 1e-5  # the variance added to each state in a second

# What the thesis reports of the errors in the states, and of the parameters.
CLAIMS = {
    "EKF, no process noise": ("imprecise", "not recovered"),
    "EKF, process noise": ("0.001 to 0.01", "recovered roughly"),
    "UKF, no process noise": ("not reported", "not reported"),
    "UKF, process noise": ("about 0.1", "not converged"),
}


class Outcome(NamedTuple):
    """One method over all draws. Those on which it broke down count as infinite errors."""

    state_errors: Array  # the median RMS error of each of COURSES
    param_errors: Array  # the median relative error of each of PARAMETERS
    coverage: float  # of the 95% intervals, over all parameters
    failures: int
    first: Array  # (steps or 1, parameters), the course of the first draw's estimates


@dataclass
class Reproduction:
    outcomes: dict[str, Outcome]
    first_truth: Array

    def plot(self) -> Figure:
        """The parameters of the first draw, as the single passes go."""
        with panels(2, 3, size=(13, 7)) as (figure, grid):
            figure.suptitle("Simulated block experiment: parameters during one pass")
            for k, (axes, label) in enumerate(zip(grid.flat, PARAMETERS.values(), strict=False)):
                for name, colour in zip(CLAIMS, COLOURS, strict=False):
                    course = self.outcomes[name].first[:, k]
                    axes.plot(np.arange(len(course)) * STEP, course, color=colour, lw=1.2, label=name)
                axes.axhline(self.first_truth[k], color=GREY, ls="--", label="truth")
                axes.plot(
                    SECONDS, self.outcomes["EKF, iterated"].first[-1, k], "k*", ms=12, label="EKF, iterated"
                )
                axes.set(xlabel="Time (s)", ylabel=label)
            grid[1, 2].axis("off")
            grid[1, 2].legend(*grid[0, 0].get_legend_handles_labels(), loc="center")
        return figure


def reproduce(draws: int, contrast: float, seed: int) -> Reproduction:
    """`contrast` is the standard deviation of the response over that of the noise."""
    draws, contrast = count(draws, "--draws", most=1000), positive(contrast, "--contrast")
    random, steps = np.random.default_rng(count(seed, "--seed", least=0)), round(SECONDS / STEP)
    typical = np.array([TYPICAL[name] for name in PARAMETERS])
    truth = typical * random.uniform(1 - VARIATION, 1 + VARIATION, (draws, len(typical)))
    events = {"onset": np.arange(BLOCK, SECONDS, PERIOD), "duration": BLOCK}
    since = ((np.arange(steps) - 0.5) * STEP)[:, None] - events["onset"]
    u = ((since > 0) & (since < BLOCK)).any(axis=1)

    model = balloon(STEP)
    fine = model.replace(substeps=4)
    runs = [
        fine.simulate(steps, REST, u, noise=False, params=dict(zip(PARAMETERS, row, strict=True)))
        for row in truth
    ]
    courses = np.array([np.hstack([run.states[:, 1:], run.measurements]) for run in runs])
    noise = courses[..., -1].std(axis=1, keepdims=True) / contrast
    bold = courses[..., -1] + noise * random.normal(size=(draws, steps))

    def judge(estimated: Array, params: Array, low: Array, high: Array) -> Outcome:
        errors = np.sqrt(np.mean((estimated - courses) ** 2, axis=1)), np.abs(params[:, -1] / truth - 1)
        states, relative = (np.median(np.where(np.isnan(error), np.inf, error), axis=0) for error in errors)
        covered = float(np.mean((low <= truth) & (truth <= high)))
        return Outcome(states, relative, covered, int(np.isnan(params[:, -1, 0]).sum()), params[0])

    priors = {
        name: Prior(VARIATION * TYPICAL[name], bounds=(0, 1 if name == "E0" else np.inf))
        for name in PARAMETERS
    }
    outcomes = {}
    for name in CLAIMS:
        kind = ExtendedKalmanFilter if name.startswith("EKF") else UnscentedKalmanFilter
        Q = np.eye(4) * _PROCESS_NOISE * STEP * ("no process" not in name)
        joint = kind(model.replace(Q=Q), REST, np.zeros((4, 4)), estimate=priors)
        one = joint.filter_many(bold, u, cov=False, R=noise[..., None] ** 2)
        params, sd = (
            np.stack([part[key] for key in PARAMETERS], axis=-1) for part in (one.params, one.params_sd)
        )
        estimated = np.concatenate([one.mean[..., 1:], bold[..., None] - one.innovation], axis=-1)
        outcomes[name] = judge(estimated, params, *(params[:, -1] + z * sd[:, -1] for z in (-1.96, 1.96)))
    for method in ("ekf", "ukf"):
        result = fit(bold.T, events, STEP, method, drift=None, delay=0)
        estimated = np.concatenate([result.states[..., 1:], result.fitted[..., None]], axis=-1).swapaxes(0, 1)
        params = np.stack([result.params[key] for key in PARAMETERS], axis=-1)[:, None]
        low, high = np.stack([result.intervals()[key] for key in PARAMETERS], axis=-1)
        outcomes[f"{method.upper()}, iterated"] = judge(estimated, params, low, high)
    return Reproduction(outcomes, truth[0])
