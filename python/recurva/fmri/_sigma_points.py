"""The points and weights of the library's unscented transform, for a function that it cannot record."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._filters.kalman import UnscentedKalmanFilter
from .._models.nonlinear import Model
from .._support.checks import Array


class SigmaPoints(NamedTuple):
    """For a standard normal. Each matrix of weights multiplies the points' images `(2n + 1, m)`."""

    points: Array  # (2n + 1, n), the centre first
    mean: Array  # (2n + 1,)
    slope: Array  # (n, 2n + 1): the statistical linearisation
    error: Array  # (n, 2n + 1): a square root of the covariance that the linearisation leaves


@lru_cache(maxsize=32)
def sigma_points(n: int) -> SigmaPoints:
    """Read off the UKF: if each point's image is a unit vector of its own, the moments are the weights.

    The points lie sqrt(3) standard deviations out, which matches a Gaussian's fourth moment.
    """
    size, seen = 2 * n + 1, {(0.0,) * n: 0}

    def measure(x: Array, u: Any, p: Any) -> Any:
        return np.r_[x, np.eye(size)[seen.setdefault(tuple(x.round(12)), len(seen))]]

    noise = np.eye(n + size)
    model = Model(transition=lambda x, u, p: x, measure=measure, Q=np.zeros((n, n)), R=noise, callback=True)
    ahead = UnscentedKalmanFilter(model, np.zeros(n), np.eye(n), alpha=1, beta=1, kappa=3 - n).forecast(1)
    cov = np.asarray(ahead.measurement_cov)[0] - noise
    slope = cov[:n, n:]
    variances, axes = np.linalg.eigh(cov[n:, n:] - slope.T @ slope)
    error = (axes[:, -n:] * np.sqrt(variances[-n:])).T
    return SigmaPoints(np.array(list(seen)), ahead.measurement[0, n:], slope, error)
