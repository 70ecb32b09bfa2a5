"""The EKF and UKF against filterpy, the integrator, statistical consistency, and callback mode."""

import math
import pickle

import numpy as np
import pytest
from filterpy import kalman as filterpy
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import chi2

import recurva as rv
from core.problems import (
    Problem,
    assert_close,
    assert_same,
    build,
    every_kalman_filter,
    every_nonlinear_filter,
    linear,
    pendulum,
    swinging,
)


def move(x, u=None, p=None):
    return np.array(
        [x[0] + 0.1 * x[1], x[1] - 0.4 * np.sin(x[0]) + 0.05 * x[2], 0.9 * x[2] + 0.1 * x[0] * x[1]]
    )


def move_jacobian(x):
    return np.array([[1, 0.1, 0], [-0.4 * np.cos(x[0]), 1, 0.05], [0.1 * x[1], 0.1 * x[0], 0.9]])


def sense(x, u=None, p=None):
    return np.array([np.hypot(x[0] - 4, x[2]), np.exp(0.3 * x[1])])


def sense_jacobian(x):
    distance, gain = sense(x)
    return np.array([[(x[0] - 4) / distance, 0, x[2] / distance], [0, 0.3 * gain, 0]])


@pytest.fixture(scope="module")
def curved():
    noises = linear(3).model
    model = rv.Model(transition=move, measure=sense, Q=0.01 * noises.Q, R=0.02 * noises.R)
    y = model.simulate(40, [1, 0, 0.5], seed=2).measurements
    return Problem(model, np.array([0.8, 0.2, 0.3]), 0.1 * linear(4).P0, y)


def prepared(peer, problem):
    peer.x, peer.P, peer.Q, peer.R = problem.x0.copy(), problem.P0.copy(), problem.model.Q, problem.model.R
    return peer


@pytest.mark.parametrize("kind", ["ekf", "ekf-root"])
def test_ekf_matches_filterpy_and_its_smoother_the_textbook(kind, curved):
    peer = prepared(filterpy.ExtendedKalmanFilter(3, 2), curved)
    peer.predict_x = lambda u: setattr(peer, "x", move(peer.x))
    means, covariances, loglik = [], [], 0
    for y in curved.y:
        peer.F = move_jacobian(peer.x)
        peer.predict()
        peer.update(y, sense_jacobian, sense)
        means.append(peer.x)
        covariances.append(peer.P)
        loglik += peer.log_likelihood
    filtered, smoothed = curved.build(kind).filter(curved.y), curved.build(kind).smooth(curved.y)
    assert_close(filtered.mean, means)
    assert_close(filtered.cov, covariances)
    assert_close(filtered.loglik, loglik)

    for t in reversed(range(len(means) - 1)):
        F, P = move_jacobian(means[t]), covariances[t]
        predicted = F @ P @ F.T + peer.Q
        gain = P @ F.T @ np.linalg.inv(predicted)
        means[t] = means[t] + gain @ (means[t + 1] - move(means[t]))
        covariances[t] = P + gain @ (covariances[t + 1] - predicted) @ gain.T
    assert_close(smoothed.mean, means)
    assert_close(smoothed.cov, covariances)


@pytest.mark.parametrize(
    ("kind", "alpha", "beta", "kappa"),
    [
        *((kind, *points) for kind in ("ukf", "ukf-root") for points in [(1, 2, 0), (0.1, 2, 1), (1, 0, 2)]),
        ("ukf", 1, 0, -1),
    ],
)
def test_ukf_and_its_smoother_match_filterpy(kind, alpha, beta, kappa, curved):
    points = filterpy.MerweScaledSigmaPoints(3, alpha, beta, kappa)
    if (alpha, beta) == (1, 0):
        points = filterpy.JulierSigmaPoints(3, kappa)
    peer = prepared(filterpy.UnscentedKalmanFilter(3, 2, 1, sense, move, points), curved)
    means, covariances = [], []
    for y in curved.y:
        peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # releases before 2.0 do not draw afresh
        peer.update(y)
        means.append(peer.x)
        covariances.append(peer.P)
    ukf = curved.build(kind, alpha=alpha, beta=beta, kappa=kappa)
    for estimate, expected in (
        (ukf.filter(curved.y), (means, covariances)),
        (ukf.smooth(curved.y), peer.rts_smoother(np.array(means), np.array(covariances))),
    ):
        assert_close(estimate.mean, expected[0])
        assert_close(estimate.cov, expected[1])


def test_rk4_converges_at_fourth_order():
    def rates(t, x):
        return [x[1], -9.81 * math.sin(x[0])]

    exact = solve_ivp(rates, (0, 1), [2, 0], method="DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    errors = [
        np.linalg.norm(pendulum(dt=0.25, substeps=k).simulate(4, [2, 0], noise=False).states[-1] - exact)
        for k in (8, 16, 32, 64)
    ]
    assert -np.diff(np.log2(errors)) == pytest.approx([4, 4, 4], abs=0.15)


def test_linearize_gives_the_matrix_exponential_at_rest():
    small = pendulum(substeps=10).linearize([0, 0], dt=0.04)
    assert_close(small.F, expm(0.04 * np.array([[0, 1], [-9.81, 0]])))
    assert_close(small.H, [[1, 0]])
    half, Q = expm(0.02 * np.array([[0, 1], [-9.81, 0]])), pendulum().Q
    assert_close(small.Q, half @ Q @ half.T + Q)


@every_kalman_filter
@pytest.mark.parametrize("call", ["filter_many", "smooth_many"])
def test_nees_lies_within_its_chi_square_bounds(kind, call):
    runs, problem = 200, linear(n=2) if kind.startswith("kf") else swinging()
    P0, random = 0.05 * problem.P0, np.random.default_rng(5)
    starts = random.multivariate_normal(problem.x0, P0, runs)
    states, ys = map(
        np.array, zip(*(problem.model.simulate(60, x, seed=random) for x in starts), strict=True)
    )
    estimate = getattr(problem.build(kind), call)(ys, P0=P0)
    error = (estimate.mean - states)[..., None]
    nees = (error.swapaxes(-1, -2) @ np.linalg.solve(estimate.cov, error)).sum(axis=0).ravel()
    low, high = chi2.interval(0.999, 2 * runs)
    assert all(low < value < high for value in nees[[0, 20, 40, 59]])


def test_simulated_noise_has_the_models_covariances():
    problem = linear(p=1, steps=40_000)
    model, u = problem.model, problem.u
    x, y = model.simulate(len(u), problem.x0, u, seed=0)
    assert_close(np.cov((x[1:] - x[:-1] @ model.F.T - u[1:] @ model.B.T).T), model.Q, 0.03)
    assert_close(np.cov((y - x @ model.H.T - u @ model.D.T).T), model.R, 0.03)
    assert np.array_equal(model.simulate(len(u), problem.x0, u, seed=0).measurements, y)
    assert not np.array_equal(model.simulate(len(u), problem.x0, u, seed=1).measurements, y)


@every_nonlinear_filter
def test_parameters_change_per_call_as_if_they_were_the_models(kind):
    problem, longer = swinging(), {"length": 1.7}
    expected = swinging(params=longer).build(kind).filter(problem.y)
    kf = problem.build(kind)
    assert_same(kf.filter(problem.y, params=longer), expected)
    assert_same(problem.changed(params=longer).build(kind).filter(problem.y), expected)
    assert_close([kf.step(y, params=longer) for y in problem.y], expected.mean)
    assert abs(kf.filter(problem.y).loglik - expected.loglik) > 1


def swing_in_plain_python(x, u, p):
    return [x[1], -9.81 / p.length * math.sin(x[0]) if x[0] < 100 else 0.0]


@pytest.mark.parametrize("kind", ["ekf", "ekf-root", "ukf", "ukf-root", "lms"])
def test_callback_mode_runs_any_python_and_agrees_with_recording(kind):
    problem = swinging(steps=12)
    slow = swinging(steps=12, rates=swing_in_plain_python, callback=True).build(kind)
    fast, tolerance = (
        problem.build(kind),
        1e-12 if "ukf" in kind else 1e-8,
    )  # differences stand in for Jacobians
    expected = fast.filter(problem.y)
    assert_same(slow.filter(problem.y), expected, tolerance)
    assert_same(slow.filter_many([problem.y] * 2, threads=2), expected, tolerance, series=1)
    restored = pickle.loads(pickle.dumps(slow))
    assert_close([restored.step(y) for y in problem.y], expected.mean, tolerance)
    if kind != "lms":
        assert_same(slow.smooth(problem.y), fast.smooth(problem.y), tolerance)


def test_callback_mode_estimates_parameters():
    problem, prior = swinging(steps=20), {"length": rv.Prior(sd=0.3, positive=True)}
    slow = swinging(rates=swing_in_plain_python, callback=True).build("ekf", estimate=prior)
    expected = problem.build("ekf", estimate=prior).filter(problem.y)
    assert_close(slow.filter(problem.y).params["length"], expected.params["length"], 1e-8)


def test_what_cannot_be_recorded_names_the_line_and_the_cure():
    with pytest.raises(rv.RecordingError, match=r"(?s)np\.where.*x\[x < 100\]"):
        pendulum(rates=lambda x, u, p: x[x < 100])


def test_an_error_in_a_callback_reaches_the_caller_and_keeps_the_state():
    def fragile(x, u, p):
        return [math.sqrt(u[0]) * x[0]]

    model = rv.Model(transition=fragile, measure=lambda x, u, p: x, Q=1, R=1, inputs=1, callback=True)
    kf = build("ekf", model, 1, 1)
    before = kf.step(2, 1)
    for call in (lambda: kf.step(2, -1), lambda: kf.step(2, -1, R=9), lambda: kf.filter([2, 2], [1, -1])):
        with pytest.raises(ValueError, match=r"math domain|nonnegative"):
            call()
    assert np.array_equal(kf.x, before)
    assert_close(kf.step(3, 1), kf.filter([2, 3], [1, 1]).mean[-1])


def test_a_callback_that_returns_the_wrong_size_is_named():
    with pytest.raises(ValueError, match=r"measure returns shape \(2,\), but it must return \(1,\)"):
        swinging(measure=lambda x, u, p: x, callback=True).build("ukf").step(0.5)
