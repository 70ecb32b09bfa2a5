"""The hidden states of one fitted series, from the Kalman smoother."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._filters.kalman import ExtendedKalmanFilter, UnscentedKalmanFilter
from .._support.checks import Array
from ._balloon import REST
from ._experiment import Experiment
from ._response import DELAY, model_params, model_with
from ._timeline import Timeline

# The shares of the residual's variance that may be the response to unmodelled neural activity.
_SHARES = np.array([0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
_SHARE_COST = 3.0  # log-likelihood that process noise must gain over none
_GAIN = 30.0  # the variance of BOLD (percent squared) that unit process noise on the signal gives near rest
_LEAST_NOISE = 1e-3  # percent

# A trace of noise on every state keeps the covariances regular, so the smoother stays in its fast form.
_NOISE_WEIGHTS, _LEAST_VARIANCE = (1.0, 1e-3, 1e-3, 1e-3), 1e-12
_DIFFERENCE = 0.01  # the step of the finite differences, in posterior standard deviations


def smooth(
    experiment: Experiment, bold: Array, mean: Array, cov: Array, noise: float, substeps: int
) -> tuple[Array, Array]:
    """The states `(scans, 4)` and their standard deviations, for a series without drift and confounds.

    The variance is the smoother's, plus what the uncertainty of the parameters adds to it.
    """
    kind = ExtendedKalmanFilter if experiment.method == "ekf" else UnscentedKalmanFilter
    kalman = kind(model_with(len(experiment.conditions), 2 * substeps), REST, _LEAST_VARIANCE * np.eye(4))
    runs = []
    parts = np.split(bold, np.cumsum(experiment.scans)[:-1])
    for events, times, scans in zip(experiment.events, experiment.times, parts, strict=True):
        delay = experiment.known_delay + mean[DELAY]
        line = Timeline(events, experiment.conditions, times, experiment.tr, delay)
        y = np.full(len(line.dt), np.nan)
        y[line.scans] = scans
        runs.append((line, y))

    def run_all(method: Any, rows: Array, shares: Array, cov: bool) -> list[Any]:
        variance = max(noise, _LEAST_NOISE) ** 2
        Q = (shares * variance / _GAIN)[:, None, None] * np.diag(_NOISE_WEIGHTS) + _LEAST_VARIANCE * np.eye(4)
        own = {"Q": Q, "R": ((1 - shares) * variance)[:, None, None], "params": model_params(rows)}
        return [
            method(np.tile(y, (len(rows), 1)), line.u, dt=line.dt, cov=cov, threads=1, **own)
            for line, y in runs
        ]

    trials = run_all(kalman.filter_many, np.tile(mean, (len(_SHARES), 1)), _SHARES, False)
    loglik = np.nan_to_num(sum(trial.loglik for trial in trials), nan=-np.inf) - _SHARE_COST * (_SHARES > 0)

    variances, axes = np.linalg.eigh(cov)
    rows = np.vstack([mean, mean + _DIFFERENCE * (axes * np.sqrt(np.maximum(variances, 0))).T])
    for share in _SHARES[np.argmax(loglik)], 0.0:  # with no process noise it is the fitted trajectory
        smoothed = run_all(kalman.smooth_many, rows, np.full(len(rows), share), True)
        if not any(run.failed.any() for run in smoothed):
            break
    states, sd = (
        np.concatenate(
            [getattr(run, name)[:, line.scans] for run, (line, _) in zip(smoothed, runs, strict=True)], 1
        )
        for name in ("mean", "sd")
    )
    return states[0], np.sqrt(sd[0] ** 2 + np.sum((states[1:] - states[0]) ** 2, axis=0) / _DIFFERENCE**2)
