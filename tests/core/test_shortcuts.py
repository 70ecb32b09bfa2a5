"""The shortcuts that make the filters fast change no result: steady gains, skipped zeros, and no sigma points
for an affine measurement."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, unscented_transform
from scipy.linalg import block_diag, solve_discrete_are

import recurva as rv
from core.problems import assert_close, assert_same, by_statsmodels, covariance, linear


def assert_matches_statsmodels(problem, tolerance=1e-11):
    kf, (filtered, smoothed) = problem.build("kf"), by_statsmodels(problem)
    assert_same(kf.filter(problem.y, u=problem.u), filtered, tolerance)
    assert_same(kf.smooth(problem.y, u=problem.u), smoothed, tolerance)
    ys, us = np.stack([problem.y] * 3), None if problem.u is None else np.stack([problem.u] * 3)
    assert_same(kf.smooth_many(ys, u=us), smoothed, tolerance, series=2)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (4, 2), (12, 1), (18, 9)])
def test_a_steady_gain_holds_only_between_gaps(n, m):
    problem = linear(n=n, m=m, p=1, steps=900)
    problem.y[300] = problem.y[600, 0] = np.nan
    assert_matches_statsmodels(problem)

    kf, model = problem.build("kf"), problem.model
    for estimate in (kf.filter(problem.y, u=problem.u), kf.smooth(problem.y, u=problem.u)):
        assert (estimate.cov[440:460] == estimate.cov[450]).all()
    riccati = solve_discrete_are(model.F.T, model.H.T, model.Q, model.R)
    assert_close(model.F @ estimate.cov[-1] @ model.F.T + model.Q, riccati, 1e-12)


@pytest.mark.parametrize("name", "FHQR")
def test_a_matrix_that_changes_late_ends_the_steady_gain(name):
    problem = linear(steps=400)
    matrices = np.repeat(getattr(problem.model, name)[None], 400, axis=0)
    matrices[200] *= 0.5
    changed = problem.changed(**{name: matrices})
    assert_matches_statsmodels(changed)

    kf = problem.build("kf")
    means = [kf.step(y, **{name: matrices[t]} if t == 200 else {}) for t, y in enumerate(problem.y)]
    assert_close(means, by_statsmodels(changed)[0].mean, 1e-11)


@pytest.mark.parametrize("unit", [1e-90, 1, 1e90])
def test_the_gain_is_not_steady_while_a_correlation_still_fades(unit):
    Q, P0 = np.diag([1, 0.19, 0.19]), np.array([[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]])
    model = rv.LinearModel(np.diag([0.5, 0.9, 0.9]), np.eye(1, 3), unit**2 * Q, unit**2)
    estimate = rv.KalmanFilter(model, np.zeros(3), unit**2 * P0).filter(np.zeros(100))
    assert_close(estimate.cov[-1, 1, 2] / unit**2, 0.8 * 0.81**100)


def test_a_gated_sample_ends_the_steady_gain():
    problem = linear(steps=400)
    problem.y[200, 1] = 1e4
    estimate = problem.build("kf", gate=50).smooth(problem.y)
    problem.y[200, 1] = np.nan
    assert_close(estimate.cov, by_statsmodels(problem)[1].cov, 1e-11)


def test_a_filter_saved_on_a_steady_gain_goes_on_with_the_same_digits():
    problem = linear(steps=300)
    kf = problem.build("kf")
    for y in problem.y[:200]:
        kf.step(y)
    restored = pickle.loads(pickle.dumps(kf))
    for y in problem.y[200:]:
        assert (kf.step(y) == restored.step(y)).all() and (kf.P == restored.P).all()


def companion(n, random):
    return np.vstack([random.uniform(-1, 1, n) / n, np.eye(n - 1, n)])


def blocks(n, random):
    return block_diag(*random.uniform(-0.5, 0.5, (n // 2, 2, 2)), np.zeros((n % 2, n % 2)))


def few_entries(m, n, random):
    return np.eye(n)[random.integers(n, size=m)] * random.uniform(1, 2, (m, 1))


@pytest.mark.parametrize("shape", [companion, blocks])
@pytest.mark.parametrize(("n", "m"), [(9, 1), (12, 12), (13, 4), (21, 9), (35, 17)])
def test_zeros_in_the_matrices_are_skipped_without_a_trace(shape, n, m):
    random = np.random.default_rng(n)
    problem = linear(n=n, m=m, p=2, gaps=0.2).changed(F=shape(n, random), H=few_entries(m, n, random))
    assert_matches_statsmodels(problem)


def test_the_zeros_may_move_from_step_to_step():
    random, problem = np.random.default_rng(0), linear(n=16, m=5, steps=12, varying="FH")
    F, H = problem.model.F.copy(), problem.model.H.copy()
    for t in (0, 1, 2, 5, 6, 9):
        F[t], H[t] = (companion, blocks)[t % 2](16, random), few_entries(5, 16, random)
    varying = problem.changed(F=F, H=H)
    assert_matches_statsmodels(varying)

    kf = problem.changed(F=F[0], H=H[0]).build("kf")
    overrides = [{"F": F[t], "H": H[t]} if t % 3 else {} for t in range(12)]
    F[::3], H[::3] = F[0], H[0]
    means = [kf.step(y, **given) for y, given in zip(problem.y, overrides, strict=True)]
    assert_close(means, by_statsmodels(problem.changed(F=F, H=H))[0].mean)


@pytest.mark.parametrize("kind", ["ukf", "ukf-root"])
def test_an_affine_measurement_gives_what_sigma_points_would(kind):
    random = np.random.default_rng(0)
    problem = linear(n=5, m=3, p=1)

    def measure(x, u, p):
        return [x[0] * u[0] - x[4], 2 * x[1] + x[2] - x[3] + x[4] + 1, p.gain * x[2]]

    Q, R = covariance(random, 5), covariance(random, 3)
    model = rv.Model(transition=lambda x, u, p: np.sin(x), measure=measure, Q=Q, R=R, params={"gain": 3})
    ukf, points = replace(problem, model=model).build(kind), MerweScaledSigmaPoints(5, 1, 2, 0)
    for y, u in problem.samples():
        ukf.predict(u)
        x, P, sigmas = ukf.x, ukf.P, points.sigma_points(ukf.x, ukf.P)
        images = np.array([measure(point, u, SimpleNamespace(gain=3)) for point in sigmas])
        expected, S = unscented_transform(images, points.Wm, points.Wc, R)
        gain = (points.Wc * (sigmas - x).T) @ (images - expected) @ np.linalg.inv(S)
        ukf.update(y)
        assert_close(ukf.x, x + gain @ (y - expected))
        assert_close(ukf.P, P - gain @ S @ gain.T)
