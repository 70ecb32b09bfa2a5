"""Seeded problems, every kind of estimator built on them, and statsmodels as the reference."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import recurva as rv

GAUSSIAN = ["kf", "kf-root", "ekf", "ekf-root", "ukf", "ukf-root"]
NONLINEAR = GAUSSIAN[2:]
every_kalman_filter = pytest.mark.parametrize("kind", GAUSSIAN)
every_nonlinear_filter = pytest.mark.parametrize("kind", NONLINEAR)
every_estimator = pytest.mark.parametrize("kind", [*GAUSSIAN, "lms", "lms-recorded"])
both_forms = pytest.mark.parametrize("kind", GAUSSIAN[:2])


def assert_close(actual, expected, tolerance=1e-9):
    """Equal shapes, NaN in the same places, and errors within `tolerance` of the largest expected value."""
    expected = np.asarray(expected, float)
    assert np.shape(actual) == expected.shape
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)


def assert_same(actual, expected, tolerance=1e-9, series=None):
    """Two estimates agree; `series` picks one from the first."""
    for name in ("mean", "cov", "innovation", "innovation_variance", "nis", "loglik"):
        if (wanted := getattr(expected, name, None)) is not None:
            found = getattr(actual, name)
            assert_close(found if series is None else found[series], wanted, tolerance)


def wrap(angle):
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def covariance(random, size, *leading):
    factor = random.standard_normal((*leading, size, size + 2))
    return factor @ factor.swapaxes(-1, -2) / (size + 2) + 0.1 * np.eye(size)


def recorded(model):
    """A constant linear model as functions, so that Jacobians and sigma points are really used."""
    F, H, B, D = model.F, model.H, model.B, model.D
    return rv.Model(
        transition=lambda x, u, p: F @ x + B @ u if model.inputs else F @ x,
        measure=lambda x, u, p: H @ x + D @ u if model.inputs else H @ x,
        Q=model.Q,
        R=model.R,
        inputs=model.inputs,
        state_angles=model.state_angles,
        measurement_angles=model.measurement_angles,
    )


def build(kind, model, x0, P0, **options):
    if isinstance(model, rv.LinearModel) and kind not in ("kf", "kf-root", "lms"):
        model = recorded(model)
    if kind.startswith("lms"):
        return rv.StateSpaceLMS(model, x0, 0.3, normalized=True, **options)
    name, _, root = kind.partition("-")
    estimator = {"kf": rv.KalmanFilter, "ekf": rv.ExtendedKalmanFilter, "ukf": rv.UnscentedKalmanFilter}[name]
    return estimator(model, x0, P0, square_root=bool(root), **options)


@dataclass
class Problem:
    model: object
    x0: np.ndarray
    P0: np.ndarray
    y: np.ndarray
    u: np.ndarray | None = None

    def build(self, kind, **options):
        return build(kind, self.model, self.x0, self.P0, **options)

    def changed(self, **matrices):
        return replace(self, model=self.model.replace(**matrices))

    def samples(self):
        return list(zip(self.y, [None] * len(self.y) if self.u is None else self.u, strict=True))


def linear(seed=0, n=3, m=2, p=0, steps=25, gaps=0.0, varying=""):
    """A stable random model with full covariances; `varying` lists the matrices that change with time."""
    random = np.random.default_rng(seed)

    def draw(name, *shape):
        leading = (steps,) * (name in varying)
        return covariance(random, *shape, *leading) if name in "QR" else random.normal(size=leading + shape)

    F = draw("F", n, n)
    F *= 0.95 / np.linalg.norm(F, 2, axis=(-2, -1), keepdims=True)
    inputs = {"B": draw("B", n, p), "D": draw("D", m, p)} if p else {}
    model = rv.LinearModel(F, draw("H", m, n), draw("Q", n), draw("R", m), **inputs)
    y = 2 * random.normal(size=(steps, m))
    y[random.random(y.shape) < gaps] = np.nan
    u = random.normal(size=(steps, p)) if p else None
    return Problem(model, random.normal(size=n), covariance(random, n), y, u)


def swing(x, u, p):
    angle, rate = x
    return [rate, -9.81 / p.length * np.sin(angle)]


def pendulum(**changes):
    arguments = {
        "rates": swing,
        "measure": lambda x, u, p: [np.sin(x[0])],
        "Q": np.diag([1e-6, 1e-4]),
        "R": [[0.01]],
        "dt": 0.02,
        "params": {"length": 1.0},
    }
    return rv.Model(**arguments | changes)


def swinging(steps=60, seed=0, **changes):
    y = pendulum().simulate(steps, [1, 0], seed=seed).measurements
    return Problem(pendulum(**changes), np.array([0.9, 0.1]), np.diag([0.05, 0.1]), y)


def by_statsmodels(problem, update_first=False):
    """The filtered and the smoothed estimate. There, the matrices of step t lead out of it, not into it."""
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    model, steps = problem.model, len(problem.y)
    F, H, Q, R, B, D = (np.broadcast_to(a := getattr(model, k), (steps, *a.shape[-2:])) for k in "FHQRBD")
    u = np.zeros((steps, 0)) if problem.u is None else problem.u
    push, offset = (np.einsum("tij,tj->ti", matrix, u) for matrix in (B, D))
    peer = KalmanSmoother(model.channels, model.states, tolerance=0)
    peer.bind(np.array(problem.y, order="C"))
    peer["selection"] = np.eye(model.states)
    for name, value in {"design": H, "obs_cov": R, "obs_intercept": offset}.items():
        peer[name] = np.moveaxis(value, 0, -1).copy()
    for name, value in {"transition": F, "state_cov": Q, "state_intercept": push}.items():
        peer[name] = np.moveaxis(np.roll(value, -1, axis=0), 0, -1).copy()
    x0, P0 = problem.x0, problem.P0
    peer.initialize_known(*((x0, P0) if update_first else (F[0] @ x0 + push[0], F[0] @ P0 @ F[0].T + Q[0])))
    run, absent = peer.smooth(), np.isnan(problem.y)
    shared = {
        "innovation": np.where(absent, np.nan, run.forecasts_error.T),
        "innovation_variance": np.where(absent, np.nan, run.forecasts_error_cov.diagonal()),
        "nis": np.where(absent.all(axis=1), np.nan, np.nansum(run.standardized_forecasts_error**2, axis=0)),
        "loglik": run.llf,
    }
    return (
        SimpleNamespace(mean=run.filtered_state.T, cov=run.filtered_state_cov.T, **shared),
        SimpleNamespace(mean=run.smoothed_state.T, cov=run.smoothed_state_cov.T, **shared),
    )
