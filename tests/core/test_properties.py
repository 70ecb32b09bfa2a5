"""What must hold for any model, checked on seeded random ones."""

import pickle

import numpy as np
import pytest

import recurva as rv
from core.problems import (
    Problem,
    assert_close,
    assert_same,
    every_estimator,
    every_kalman_filter,
    linear,
    swinging,
)

seeds = pytest.mark.parametrize("seed", range(6))


def any_problem(seed):
    """Sizes, gaps and the ranks of Q and P0 are all drawn."""
    random = np.random.default_rng(seed)
    n, m, p = random.integers([1, 1, 0], [11, 7, 3]).tolist()
    problem = linear(seed, n, m, p, gaps=random.uniform(0, 0.5))
    noise, start = (random.normal(size=(n, random.integers(1, n + 1))) for _ in range(2))
    problem.P0 = start @ start.T
    return problem.changed(Q=noise @ noise.T)


@every_kalman_filter
@seeds
def test_covariances_are_semi_definite_and_smoothing_only_shrinks_them(kind, seed):
    problem = any_problem(seed)
    kf = problem.build(kind)
    filtered, smoothed = kf.filter(problem.y, problem.u).cov, kf.smooth(problem.y, problem.u).cov
    for matrices in (filtered, smoothed, filtered - smoothed):
        assert np.array_equal(matrices, matrices.swapaxes(1, 2))
        assert np.linalg.eigvalsh(matrices).min() > -1e-10 * filtered.max()


@every_estimator
@seeds
def test_streaming_equals_batch_equals_many_series(kind, seed):
    problem = any_problem(seed)
    kf = problem.build(kind, update_first=seed % 2)
    batch, halves = kf.filter(problem.y, problem.u), kf.copy()
    assert_same(kf.filter_many([-problem.y, problem.y], problem.u), batch, 1e-11, series=1)
    for t, (y, u) in enumerate(problem.samples()):
        halves.predict(u)
        assert np.array_equal(kf.step(y, u), batch.mean[t])
        assert np.array_equal(halves.update(y), batch.mean[t])
        assert np.array_equal(kf.innovation, batch.innovation[t], equal_nan=True)
        if batch.cov is not None:
            assert np.array_equal(kf.P, batch.cov[t])
            assert np.array_equal(kf.nis, batch.nis[t], equal_nan=True)
            assert np.array_equal(kf.innovation_variance, batch.innovation_variance[t], equal_nan=True)
    assert batch.loglik is None or kf.loglik == pytest.approx(batch.loglik, rel=1e-14)


@every_estimator
@seeds
def test_a_pickle_in_mid_stream_carries_on_exactly(kind, seed):
    problem = any_problem(seed) if seed or kind in ("kf", "kf-root") else swinging(steps=25)
    kf, samples = problem.build(kind, update_first=seed % 2), problem.samples()
    for y, u in samples[: 3 * seed]:
        kf.step(y, u)
    kf.predict(samples[0][1])
    restored = pickle.loads(pickle.dumps(kf))
    assert np.array_equal(restored.update(samples[0][0]), kf.update(samples[0][0]))
    for y, u in samples[3 * seed :]:
        assert np.array_equal(restored.step(y, u), kf.step(y, u))
    assert getattr(restored, "loglik", None) == getattr(kf, "loglik", None)
    assert_same(
        pickle.loads(pickle.dumps(restored.filter(problem.y, problem.u))), kf.filter(problem.y, problem.u), 0
    )


def in_other_units(problem, a, b):
    """With each state multiplied by a and each channel by b."""
    model = problem.model
    rescaled = rv.LinearModel(
        model.F * np.outer(a, 1 / a),
        model.H * np.outer(b, 1 / a),
        model.Q * np.outer(a, a),
        model.R * np.outer(b, b),
        *((model.B * a[:, None], model.D * b[:, None]) if model.inputs else ()),
    )
    return Problem(rescaled, problem.x0 * a, problem.P0 * np.outer(a, a), problem.y * b, problem.u)


@every_kalman_filter
@seeds
def test_each_state_and_channel_may_have_its_own_unit(kind, seed):
    problem, random = any_problem(seed), np.random.default_rng(seed)
    sizes = problem.model.states, problem.model.channels
    a, b = (10 ** (np.full(k, [-9.0, 9.0][seed]) if seed < 2 else random.uniform(-9, 9, k)) for k in sizes)
    rescaled = in_other_units(problem, a, b)
    for call in ("filter", "smooth"):
        expected, found = (getattr(p.build(kind, gate=3), call)(p.y, p.u) for p in (problem, rescaled))
        assert_close(found.mean / a, expected.mean)
        assert_close(found.cov / np.outer(a, a), expected.cov)
        assert_close(found.nis, expected.nis)
        used = ~np.isnan(problem.y) & ~expected.rejected
        assert_close(found.loglik + (used * np.log(b)).sum(), expected.loglik)


@pytest.mark.parametrize("kind", ["lms", "lms-recorded"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_normalised_lms_is_free_of_units(kind, unit):
    problem = linear(p=1, gaps=0.2)
    rescaled = in_other_units(problem, np.full(3, unit), np.array([1e-9, 1e9]))
    expected, found = (p.build(kind).filter(p.y, p.u).mean for p in (problem, rescaled))
    assert_close(found / unit, expected)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
@pytest.mark.parametrize("callback", [False, True])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_nonlinear_model_and_its_prior_are_free_of_units(kind, callback, unit):
    def run(k):
        problem = swinging(
            steps=10,
            rates=lambda x, u, p: [x[1], -9.81 * k * k / p.length * np.sin(x[0] / k)],
            measure=lambda x, u, p: [k * np.sin(x[0] / k)],
            Q=k * k * np.diag([1e-6, 1e-4]),
            R=k * k * 0.01,
            params={"length": 1.2 * k},
            callback=callback,
        )
        problem.x0, problem.P0 = k * np.array([0.9, 0]), k * k * problem.P0
        estimate = problem.build(kind, estimate={"length": rv.Prior(0.2 * k)}).smooth(k * problem.y)
        return np.column_stack([estimate.mean, estimate.params["length"]]) / k

    assert_close(run(unit), run(1), 1e-7 if callback else 1e-9)
