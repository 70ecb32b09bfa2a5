"""The state estimators and RLS beside their peers, on simulated data. Each peer's answer is checked."""

import cv2
import jax
import kalman_py
import numpy as np
import padasip
import pytest
import simdkalman
from dynamax import nonlinear_gaussian_ssm as nlgssm
from peers import Linear, linear_peers, with_gaps
from scipy.linalg import block_diag

import recurva as rv

T = 10_000
SIZES = [(4, 2), (12, 1), (18, 9)]


# Each test's least lead is about half of what docs/performance.md reports.


@pytest.mark.parametrize(("n", "m"), SIZES)
@pytest.mark.parametrize("call", ["filter", "smooth"])
def test_linear(race, call, n, m):
    p = Linear.random(n, m, T)
    y, ours, compiled = with_gaps(p.y), getattr(p.recurva(), call), getattr(p.recurva().compile(), call)
    peers = linear_peers(p, y, call == "smooth")
    assert race(f"{call} ({n}, {m})", (lambda: ours(y), T), peers, compiled=lambda: compiled(y)) > (
        7 if n == 4 else 3
    )


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_complete_data_where_the_gain_settles(race, n, m):
    p = Linear.random(n, m, T)
    ours, peers = p.recurva(), linear_peers(p, p.y, slow=False)
    name, compiled = f"filter ({n}, {m}), no gaps", ours.compile()
    assert (
        race(name, (lambda: ours.filter(p.y), T), peers, chart=False, compiled=lambda: compiled.filter(p.y))
        > 5
    )


def test_a_weekly_seasonal_model_whose_matrix_is_mostly_zeros(race):
    p = Linear.random(53, 1, 1000)
    p.F = block_diag([[1, 1], [0, 1]], np.vstack([-np.ones(51), np.eye(50, 51)]))
    p.H = np.eye(1, 53) + np.eye(1, 53, 2)
    y, ours = with_gaps(p.y), p.recurva()
    peers, compiled = linear_peers(p, y, slow=False), ours.compile()
    name = "filter (53, 1), seasonal"
    assert (
        race(name, (lambda: ours.filter(y), len(y)), peers, chart=False, compiled=lambda: compiled.filter(y))
        > 2
    )


def test_one_step_from_python(race):
    p = Linear.random(4, 2, T)
    ours, peer = p.recurva(), cv2.KalmanFilter(4, 2, 0, cv2.CV_64F)
    peer.transitionMatrix, peer.measurementMatrix, peer.processNoiseCov = p.F.copy(), p.H.copy(), p.Q.copy()
    peer.measurementNoiseCov, peer.errorCovPost = p.R.copy(), np.eye(4)
    rows, columns = list(with_gaps(p.y)), list(p.y[..., None])

    def run_ours(count=T, kf=ours):
        for row in rows[:count]:
            kf.step(row)

    def run_peer(count=T):
        for column in columns[:count]:
            peer.predict()
            peer.correct(column)

    compiled = ours.compile()
    run_ours(9), run_peer(9)
    np.testing.assert_allclose(ours.x, peer.statePost[:, 0], atol=1e-9)
    assert (
        race("step (4, 2)", (run_ours, T), {"OpenCV": (run_peer, T)}, compiled=lambda: run_ours(kf=compiled))
        > 6
    )


def motor_rates(x, xp):
    a, b, speed, angle = x
    sin, cos = xp.sin(angle), xp.cos(angle)
    torque = 0.15 * (b * cos - a * sin) - 0.001 * speed
    return xp.array(
        [
            (0.3 - 1.9 * a + 0.1 * speed * sin) / 0.003,
            (0.4 - 1.9 * b - 0.1 * speed * cos) / 0.003,
            torque / 0.00018,
            speed,
        ]
    )


def motor_step(x, dt=0.001):
    slopes = [motor_rates(x, jax.numpy)]
    for share in (0.5, 0.5, 1):
        slopes.append(motor_rates(x + share * dt * slopes[-1], jax.numpy))
    return x + dt / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])


@pytest.mark.parametrize(
    ("name", "kind"), [("EKF", "ExtendedKalmanFilter"), ("UKF", "UnscentedKalmanFilter")]
)
def test_recorded_model_with_rk4(race, name, kind):
    Q, R, x0, P0 = 1e-6 * np.eye(4), 1e-4 * np.eye(2), np.zeros(4), 0.01 * np.eye(4)
    model = rv.Model(
        rates=lambda x, u, p: motor_rates(x, np), measure=lambda x, u, p: x[:2], Q=Q, R=R, dt=0.001
    )
    y = model.simulate(T, x0, seed=0).measurements
    ours, gaps, on_device = getattr(rv, kind)(model, x0, P0), with_gaps(y), jax.numpy.array(y)

    peer = getattr(kalman_py, kind)(motor_step, lambda x: x[:2], Q, R, x0, P0)
    first = ours.forecast(1)
    params = nlgssm.ParamsNLGSSM(first.mean[0], first.cov[0], motor_step, Q, lambda x: x[:2], R)
    if name == "EKF":
        compiled = jax.jit(lambda y: nlgssm.extended_kalman_filter(params, y))
    else:
        compiled = jax.jit(
            lambda y: nlgssm.unscented_kalman_filter(params, y, nlgssm.UKFHyperParams(1, 2, 0))
        )
    peers = {
        "kalman-py": lambda: peer.filter(on_device, 0.001, backend="jax").means.block_until_ready(),
        "dynamax": lambda: jax.block_until_ready(compiled(on_device)).filtered_means,
    }
    for library, work in peers.items():
        np.testing.assert_allclose(work(), ours.filter(y).mean, atol=1e-4, err_msg=library)
    fast, peers = ours.compile(), {library: (work, T) for library, work in peers.items()}
    assert (
        race(
            f"{name} with RK4 (4, 2)",
            (lambda: ours.filter(gaps), T),
            peers,
            compiled=lambda: fast.filter(gaps),
        )
        > 3
    )


def test_many_series_with_their_own_gaps(race):
    p, rng = Linear.random(4, 2, 1), np.random.default_rng(0)
    ys = rng.normal(size=(512, 500, 2))
    ys[rng.random(ys.shape[:2]) < 0.1] = np.nan
    ours, peer = p.recurva(), simdkalman.KalmanFilter(p.F, p.Q, p.H, p.R)

    def run_peer():
        return peer.compute(ys, 0, *p.first_prediction, filtered=True, smoothed=False, observations=False)

    np.testing.assert_allclose(run_peer().filtered.states.mean, ours.filter_many(ys).mean, atol=1e-9)
    samples, compiled = 512 * 500, ours.compile()
    lead = race(
        "512 series (4, 2)",
        (lambda: ours.filter_many(ys, threads=1), samples),
        {"simdkalman": (run_peer, samples)},
        compiled=lambda: compiled.filter_many(ys, threads=1),
    )
    assert lead > 12


def test_rls(race):
    rng = np.random.default_rng(0)
    regressors = rng.normal(size=(T, 12))
    target, ours = regressors.sum(1) + 0.1 * rng.normal(size=T), rv.RLS(12, forgetting=0.99)

    def run_peer():
        return padasip.filters.FilterRLS(12, mu=0.99, w="zeros").run(target[:3000], regressors[:3000])[2]

    np.testing.assert_allclose(run_peer()[-1], ours.filter(regressors, target).weights[2998], atol=1e-7)
    assert (
        race("RLS, 12 weights", (lambda: ours.filter(regressors, target), T), {"padasip": (run_peer, 3000)})
        > 60
    )
