"""Classic ill-conditioned problems against the textbook recursion in 120 digits."""

import warnings
from functools import cache

import mpmath
import numpy as np
import pytest

import recurva as rv
from core.problems import Problem, every_kalman_filter


def nearly_equal_sensors(delta):
    """Dyer and McReynolds' problem: two precise sensors that differ by `delta`."""
    H = np.array([[1, 1, 1], [1, 1, 1 + delta]])
    model = rv.LinearModel(np.eye(3), H, np.zeros((3, 3)), delta**2 * np.eye(2))
    return Problem(model, np.zeros(3), np.eye(3), model.simulate(3, [0.5, -1, 0.7], seed=0).measurements)


def vague_start(variance):
    """A tracker that knows nothing at first."""
    model = rv.LinearModel([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], [1, 0, 0], np.diag([0, 0, 1e-4]), 0.3)
    return Problem(
        model, np.zeros(3), variance * np.eye(3), model.simulate(8, [1, 2, 0.1], seed=0).measurements
    )


def precise_then_coarse(epsilon):
    """Bierman's problem: 1 + epsilon^2 rounds to 1."""
    model = rv.LinearModel(np.eye(2), [[1, epsilon], [1, 1]], np.zeros((2, 2)), np.eye(2))
    return Problem(model, np.zeros(2), np.eye(2) / epsilon**2, np.array([[1, np.nan], [np.nan, 2], [0.5, 3]]))


def fading_mode(pole):
    """No process noise and a fast mode: the covariance that a smoother inverts turns singular."""
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    model = rv.LinearModel(turn @ np.diag([1, pole]) @ turn.T, [1, 0], np.zeros((2, 2)), 1)
    return Problem(model, np.zeros(2), np.eye(2), model.simulate(10, [1, 2], seed=0).measurements)


CASES = [
    *((nearly_equal_sensors, 10.0**-k) for k in (2, 4, 5, 6, 8, 9)),
    *((vague_start, 10.0**k) for k in (4, 8, 10, 13, 16, 18)),
    *((precise_then_coarse, 10.0**-k) for k in (3, 6, 9)),
    *((fading_mode, pole) for pole in (0.3, 0.01)),
]
# Under ten digits cancel in these, so no form has cause to complain.
MILD = [
    *((nearly_equal_sensors, 10.0**-k) for k in (2, 4)),
    *((vague_start, 10.0**k) for k in (4, 8)),
    (precise_then_coarse, 10.0**-3),
    *((fading_mode, pole) for pole in (0.3, 0.01)),
]
cases = pytest.mark.parametrize(("make", "severity"), CASES)


@cache
def exact(make, severity):
    """Filtered and smoothed (means, covariances). R is diagonal, so channels can go one at a time."""
    problem = make(severity)
    with mpmath.workdps(120):
        F, H, Q, R = (mpmath.matrix(getattr(problem.model, name).tolist()) for name in "FHQR")
        x, P, filtered = mpmath.matrix(problem.x0.tolist()), mpmath.matrix(problem.P0.tolist()), []
        for y in problem.y:
            x, P = F * x, F * P * F.T + Q
            for j in np.flatnonzero(~np.isnan(y)).tolist():
                h = H[j, :]
                gain = P * h.T / ((h * P * h.T)[0] + R[j, j])
                x, P = x + gain * (float(y[j]) - (h * x)[0]), P - gain * h * P
            filtered.append((x, P))
        smoothed = filtered[-1:]
        for x, P in filtered[-2::-1]:
            predicted, (later_x, later_P) = F * P * F.T + Q, smoothed[0]
            gain = P * F.T * predicted**-1
            smoothed.insert(0, (x + gain * (later_x - F * x), P + gain * (later_P - predicted) * gain.T))
    return {
        name: (np.array([list(x) for x, _ in run], float), np.array([P.tolist() for _, P in run], float))
        for name, run in (("filter", filtered), ("smooth", smoothed))
    }


def error(estimate, expected):
    """In standard deviations for the means, and in their products for the covariances."""
    mean, cov = expected
    sd = np.sqrt(cov.diagonal(axis1=1, axis2=2))
    return max(
        np.abs((estimate.mean - mean) / sd).max(),
        np.abs((estimate.cov - cov) / sd[:, None] / sd[..., None]).max(),
    )


@pytest.mark.parametrize("kind", ["kf-root", "ekf-root", "ukf-root"])
@cases
def test_the_square_root_forms_are_right(kind, make, severity):
    problem = make(severity)
    for call, expected in exact(make, severity).items():
        assert error(getattr(problem.build(kind), call)(problem.y), expected) < 1e-5


@pytest.mark.parametrize("kind", ["kf", "ekf", "ukf"])
@cases
def test_the_plain_forms_are_right_or_point_to_the_square_root_form(kind, make, severity):
    problem = make(severity)
    for call, expected in exact(make, severity).items():
        with warnings.catch_warnings():
            warnings.simplefilter("error", rv.PrecisionWarning)
            try:
                assert error(getattr(problem.build(kind), call)(problem.y), expected) < 1e-4
            except (rv.PrecisionWarning, rv.EstimationError) as complaint:
                assert "square_root=True" in str(complaint) and (make, severity) not in MILD


@every_kalman_filter
def test_stepping_and_many_series_point_there_too(kind):
    problem = vague_start(1e13)
    kf = problem.build(kind)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for y in problem.y:
            kf.step(y)
        kf.filter_many([problem.y] * 3)
    expected = [] if "root" in kind else [(rv.PrecisionWarning, __file__)] * 2
    assert [(warning.category, warning.filename) for warning in caught] == expected


def test_smoothing_a_noiseless_state_that_decays_to_a_large_mean_keeps_its_digits():
    """Its start is the only unknown, so the smoother is a weighted least-squares fit of that."""
    steps = np.arange(1, 81)
    noise = np.random.default_rng(0).normal(size=80)
    kf = rv.KalmanFilter(rv.LinearModel(F=0.5, H=1, Q=0, R=1, B=1), 2e6, 1e4)
    offset = 0.5**steps @ noise / (0.25**steps).sum() / (1 + 1e-4 / (0.25**steps).sum())
    smoothed = kf.smooth(2e6 + noise, np.full(80, 1e6))
    assert abs(smoothed.mean[0, 0] - 2e6 - offset / 2) < 1e-8
