"""Predictions, gains, distances and the iterated update. All data are simulated."""

import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares

import recurva as rv
from core.problems import assert_close, assert_same, build, every_kalman_filter, linear


@every_kalman_filter
def test_details_and_distances_follow_the_textbook_recursion(kind):
    problem = linear(n=4, m=3, p=1, gaps=0.3, steps=12)
    model, kf, x, P = problem.model, problem.build(kind), problem.x0, problem.P0
    found = kf.filter(problem.y, problem.u, details=True)
    assert_same(found, kf.filter(problem.y, problem.u), 0)
    assert_close(kf.smooth_many([problem.y] * 2, problem.u, details=True).gain[1], found.gain)
    for k, (y, u) in enumerate(problem.samples()):
        x, P, used = model.F @ x + model.B @ u, model.F @ P @ model.F.T + model.Q, ~np.isnan(y)
        S, K, e = (
            model.H @ P @ model.H.T + model.R,
            np.zeros((4, 3)),
            np.nan_to_num(y - model.H @ x - model.D @ u),
        )
        inverse = np.linalg.inv(S[used][:, used])
        K[:, used] = P @ model.H.T[:, used] @ inverse
        for name, expected in {
            "predicted_mean": x,
            "predicted_cov": P,
            "innovation_cov": S,
            "gain": K,
        }.items():
            assert_close(getattr(found, name)[k], expected)
        kf.predict(u)
        before = pickle.dumps(kf)
        distances = [d[used] @ inverse @ d[used] if used.any() else np.nan for d in (e, e + 50)]
        assert_close(kf.replace(gate=1).distance([], u), [])
        assert_close(kf.distance([y, y + 50]), distances)
        assert pickle.dumps(kf) == before
        x, P = x + K @ e, P - K @ model.H @ P
        assert_close(kf.update(y), x)


def test_a_distance_goes_the_short_way_round_and_ignores_the_gate():
    model = rv.LinearModel(F=1, H=1, Q=0, R=0.01, state_angles=[0], measurement_angles=[0])
    assert_close(
        rv.KalmanFilter(model, [3.1], 0.03, gate=2).distance([-3.1, 0.1]),
        [(2 * np.pi - 6.2) ** 2 / 0.04, 225],
    )


@pytest.mark.parametrize("kind", ["ekf", "ekf-root"])
def test_the_iterated_update_finds_the_most_probable_state(kind):
    def polar(x, u=None, p=None):
        return np.array([np.hypot(*x), np.arctan2(x[1], x[0])])

    sd, x0, y = np.array([0.02, 0.01]), np.array([3.0, 1.0]), np.array([2.0, 1.2])
    model = rv.Model(transition=lambda x, u, p: x, measure=polar, Q=np.zeros((2, 2)), R=np.diag(sd**2))
    best = least_squares(
        lambda x: np.r_[(x - x0) / 2, (polar(x) - y) / sd], x0, "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    kf = build(kind, model, x0, 4 * np.eye(2), iterations=20)
    assert np.abs(kf.replace(iterations=1).step(y) - best.x).max() > 0.5
    assert_close(kf.step(y), best.x, 1e-8)
    assert_close(kf.P, np.linalg.inv(best.jac.T @ best.jac), 1e-7)
    assert_close(kf.smooth_many([[[np.nan] * 2, y]] * 2).mean[1, 0], best.x, 1e-8)
