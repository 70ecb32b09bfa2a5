"""Many series side by side."""

import tracemalloc

import numpy as np
import pytest
import scipy.special

import recurva as rv
from core.problems import (
    assert_same,
    build,
    covariance,
    every_estimator,
    every_kalman_filter,
    linear,
    swinging,
)


def calls(kf):
    return [(kf.filter_many, kf.filter)] + ([(kf.smooth_many, kf.smooth)] if hasattr(kf, "smooth") else [])


def gappy(series, steps=20, channels=2):
    random = np.random.default_rng(series)
    ys = random.normal(size=(series, steps, channels))
    return np.where(random.random(ys.shape) < 0.3, np.nan, ys)


@every_estimator
@pytest.mark.parametrize("series", [1, 3, 19])
def test_each_series_has_its_own_gaps_inputs_start_and_noise(kind, series):
    random, kf, ys = np.random.default_rng(0), linear(p=1).build(kind), gappy(series)
    own = {"u": random.normal(size=(series, 20, 1)), "x0": random.normal(size=(series, 3))}
    if not kind.startswith("lms"):
        own |= {
            "P0": covariance(random, 3, series),
            "Q": covariance(random, 3, series),
            "R": covariance(random, 2, series, 20),
        }
    for many, single in calls(kf):
        together = many(ys, **own)
        assert not together.failed.any()
        for i, y in enumerate(ys):
            assert_same(together, single(y, **{name: value[i] for name, value in own.items()}), 1e-11, i)


@pytest.mark.parametrize("kind", ["ekf", "ukf", "ukf-root", "lms"])
def test_each_series_has_its_own_parameters_and_time_steps(kind):
    random, kf, ys = (
        np.random.default_rng(0),
        swinging().build(kind),
        0.8 + 0.05 * gappy(11, channels=1)[..., 0],
    )
    lengths, dt = random.uniform(0.5, 2, 11), random.uniform(0.005, 0.02, (11, 20))
    for many, single in calls(kf):
        together = many(ys, dt=dt, params={"length": lengths})
        for i, y in enumerate(ys):
            assert_same(together, single(y, dt=dt[i], params={"length": lengths[i]}), 1e-11, i)


@every_estimator
def test_results_do_not_depend_on_the_thread_count(kind):
    ys = gappy(53)
    for many, _ in calls(linear().build(kind)):
        for threads in (2, 5, 64):
            assert_same(many(ys, threads=threads), many(ys, threads=1), 0)


@every_estimator
def test_a_series_that_fails_is_flagged_and_spoils_no_other(kind):
    ys = gappy(12)
    broken = ys.copy()
    broken[5, 7, 0] = np.inf
    others = np.arange(12) != 5
    for many, single in calls(linear().build(kind)):
        clean, estimate = many(ys), many(broken)
        assert np.array_equal(estimate.failed, ~others)
        assert list(estimate.errors) == [5] and "at step 7, the measurement is infinite" in estimate.errors[5]
        assert np.array_equal(estimate.mean[others], clean.mean[others])
        kept = 7 if single.__name__ == "filter" else 0
        assert np.array_equal(estimate.mean[5, :kept], clean.mean[5, :kept])
        assert np.isnan(estimate.mean[5, kept:]).all()
        assert estimate.loglik is None or np.array_equal(np.isnan(estimate.loglik), ~others)


@pytest.mark.parametrize("kind", ["ekf", "ukf", "lms"])
def test_a_series_whose_model_blows_up_spoils_no_other(kind):
    problem, lengths = swinging(), np.array([1.0, 1, 0, 1, 1])
    for many, single in calls(problem.build(kind)):
        estimate = many([problem.y] * 5, params={"length": lengths})
        assert np.array_equal(estimate.failed, lengths == 0)
        assert_same(estimate, single(problem.y), 1e-11, series=3)


def test_an_ill_conditioned_series_is_smoothed_as_it_would_be_alone():
    problem, ys = linear(), gappy(10)
    P0 = np.where(np.arange(10) % 4 == 1, 1e8, 1)[:, None, None] * problem.P0
    kf = problem.build("kf")
    together = kf.smooth_many(ys, P0=P0)
    for i, y in enumerate(ys):
        assert_same(together, problem.build("kf-root").smooth(y, P0=P0[i]), series=i)


def test_models_too_large_for_vector_lanes_work_alike():
    kf, ys = linear(n=30, m=2).build("kf"), gappy(3)
    assert_same(kf.smooth_many(ys), kf.smooth(ys[2]), 1e-12, series=2)


@every_kalman_filter
@pytest.mark.parametrize("call", ["filter_many", "smooth_many"])
def test_without_covariances_memory_is_little_more_than_the_output(kind, call):
    ys = gappy(200, steps=100)
    run = getattr(linear(n=6).build(kind), call)
    tracemalloc.start()
    estimate = run(ys, cov=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    output = sum(value.nbytes for value in vars(estimate).values() if isinstance(value, np.ndarray))
    assert output <= peak < 1.2 * output


def test_a_time_varying_model_is_shared_even_when_there_are_as_many_series_as_samples():
    problem, ys = linear(steps=6, varying="FQ"), gappy(6, steps=6)
    kf = build("kf", problem.model, problem.x0, problem.P0)
    assert_same(kf.smooth_many(ys), kf.smooth(ys[4]), 1e-12, series=4)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_vector_functions_agree_with_numpy_at_zero_and_far_from_it(kind):
    def transition(x, u, p):
        a, b = u
        anywhere = (np.sin, np.cos, np.tan, np.arctan, np.tanh, scipy.special.erf)
        inside = (np.arcsin, np.arccos, np.exp, np.expm1, np.log1p)
        return [*(f(a) for f in anywhere), *(f(b) for f in inside), np.arctan2(a, b), np.arctan2(b, a)]

    far, near = [0, -0.0, 1e-200, -1e-9, 0.7, -30, 1e6, -1e200], [0, -0.0, 1e-200, -1e-9, 0.3, -0.99, 1]
    u = np.array([[(a, b)] for a in far for b in near])
    model = rv.Model(transition=transition, measure=lambda x, u, p: x[:1], Q=np.eye(13), R=1, inputs=2)
    found = build(kind, model, np.zeros(13), np.eye(13)).filter_many(np.full((len(u), 1, 1), np.nan), u=u)
    np.testing.assert_allclose(found.mean[:, 0].T, transition(None, u[:, 0].T, None), rtol=2e-15)
