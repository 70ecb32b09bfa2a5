"""The Kalman filter and smoother against filterpy and statsmodels, and their options."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as PeerFilter

import recurva as rv
from core.problems import (
    assert_close,
    assert_same,
    both_forms,
    by_statsmodels,
    every_estimator,
    every_kalman_filter,
    linear,
)

SIZES = [(1, 1), (1, 4), (2, 1), (4, 2), (5, 5), (8, 3), (9, 12), (12, 1), (18, 9), (33, 17), (70, 5)]


@both_forms
@pytest.mark.parametrize(("n", "m"), SIZES)
def test_matches_filterpy(kind, n, m):
    problem = linear(n + m, n, m)
    peer = PeerFilter(n, m)
    peer.x, peer.P = problem.x0.copy(), problem.P0.copy()
    peer.F, peer.H, peer.Q, peer.R = (getattr(problem.model, name) for name in "FHQR")
    means, covariances, *_ = peer.batch_filter(problem.y)
    kf = problem.build(kind)
    for estimate, expected in (
        (kf.filter(problem.y), (means, covariances)),
        (kf.smooth(problem.y), peer.rts_smoother(means, covariances)),
    ):
        assert_close(estimate.mean, expected[0])
        assert_close(estimate.cov, expected[1])


@both_forms
@pytest.mark.parametrize("update_first", [False, True])
@pytest.mark.parametrize(("n", "m"), SIZES)
def test_matches_statsmodels_with_inputs_gaps_and_varying_matrices(kind, update_first, n, m):
    problem = linear(n * m, n, m, p=2, gaps=0.3, varying="FHQRBD")
    filtered, smoothed = by_statsmodels(problem, update_first)
    kf = problem.build(kind, update_first=update_first)
    assert_same(kf.filter(problem.y, problem.u), filtered)
    assert_same(kf.smooth(problem.y, problem.u), smoothed)


@pytest.mark.parametrize("name", "FHQRBD")
def test_an_override_acts_like_a_model_with_that_matrix(name):
    problem, other = linear(p=2), getattr(linear(1, p=2, varying=name).model, name)
    filtered, smoothed = by_statsmodels(problem.changed(**{name: other}))
    kf = problem.build("kf")
    assert_same(kf.smooth(problem.y, problem.u, **{name: other}), smoothed)
    stepped = [kf.step(y, u, **{name: other[t]}) for t, (y, u) in enumerate(problem.samples())]
    assert_close(stepped, filtered.mean)


@every_kalman_filter
def test_an_override_lasts_for_one_step(kind):
    problem = linear()
    R = np.tile(problem.model.R, (len(problem.y), 1, 1))
    R[3] *= 50
    kf = problem.build(kind)
    stepped = [kf.step(y, R=R[3]) if t == 3 else kf.step(y) for t, y in enumerate(problem.y)]
    assert_close(stepped, by_statsmodels(problem.changed(R=R))[0].mean)


@pytest.mark.parametrize("update_first", [False, True])
def test_stepping_follows_time_varying_matrices_to_their_end(update_first):
    problem = linear(p=1, varying="FHQRBD", steps=6)
    kf, stepped = problem.build("kf", update_first=update_first), []
    for y, u in problem.samples():
        kf.predict(u)
        stepped.append(kf.update(y))
    assert_close(stepped, by_statsmodels(problem, update_first)[0].mean)
    with pytest.raises(ValueError, match="varies over 6 steps, but this is step 6"):
        kf.step(y, u)


@every_kalman_filter
def test_the_start_can_be_given_per_call(kind):
    problem, other = linear(), linear(1)
    expected = by_statsmodels(replace(problem, x0=other.x0, P0=other.P0))[0]
    kf = problem.build(kind)
    assert_same(kf.filter(problem.y, x0=other.x0, P0=other.P0), expected)
    kf.reset(other.x0, other.P0)
    assert_close([kf.step(y) for y in problem.y], expected.mean)
    kf.x, kf.P = other.x0, other.P0
    assert_close([kf.step(y) for y in problem.y], expected.mean)


@every_kalman_filter
def test_two_updates_equal_one_with_both_sensors(kind):
    problem = linear().changed(R=np.diag([0.5, 2]))
    kf = problem.build(kind)
    for first, second in problem.y:
        kf.predict()
        kf.update([first, np.nan])
        kf.update([np.nan, second])
    expected = by_statsmodels(problem)[0]
    assert_close(kf.x, expected.mean[-1])
    assert_close(kf.loglik, expected.loglik)


@every_kalman_filter
def test_the_gate_reports_outliers_and_treats_them_as_absent(kind):
    problem = linear()
    y = problem.model.simulate(25, problem.x0, seed=1).measurements
    outliers = np.zeros(y.shape, bool)
    outliers[4, 0] = outliers[11] = True
    y[outliers] = 1e3
    filtered, smoothed = by_statsmodels(replace(problem, y=np.where(outliers, np.nan, y)))
    kf = problem.build(kind, gate=5)
    for estimate, expected in ((kf.filter(y), filtered), (kf.smooth(y), smoothed)):
        assert np.array_equal(estimate.rejected, outliers)
        assert_close(estimate.mean, expected.mean)
        assert_close(estimate.loglik, expected.loglik)
        assert (estimate.innovation[outliers] > 900).all()
    assert np.array_equal(kf.filter_many([y, y]).rejected, [outliers, outliers])
    for sample, expected in zip(y, outliers, strict=True):
        kf.step(sample)
        assert np.array_equal(kf.rejected, expected)


@every_kalman_filter
def test_a_forecast_is_filtering_without_measurements(kind):
    problem = linear(p=1)
    problem.y[20:] = np.nan
    model, expected = problem.model, by_statsmodels(problem)[0]
    kf = problem.build(kind)
    past = kf.filter(problem.y[:20], problem.u[:20])
    forecasts = [kf.forecast(5, problem.u[20:], after=past)]
    for y, u in problem.samples()[:20]:
        kf.step(y, u)
    for forecast in (*forecasts, kf.forecast(5, problem.u[20:])):
        assert_close(forecast.mean, expected.mean[20:])
        assert_close(forecast.cov, expected.cov[20:])
        assert_close(forecast.measurement, expected.mean[20:] @ model.H.T + problem.u[20:] @ model.D.T)
        assert_close(forecast.measurement_cov, model.H @ expected.cov[20:] @ model.H.T + model.R)
    assert_close(kf.x, expected.mean[19])


@every_kalman_filter
@pytest.mark.parametrize("call", ["filter", "smooth"])
def test_skipping_covariances_changes_nothing_else(kind, call):
    problem = linear(gaps=0.2)
    run = getattr(problem.build(kind), call)
    lean = run(problem.y, cov=False)
    assert lean.cov is None
    assert_same(run(problem.y), lean, 0)


@every_estimator
def test_batch_calls_copies_and_reset_leave_no_trace(kind):
    problem = linear()
    kf = problem.build(kind)
    expected = kf.filter(problem.y)
    kf.step(problem.y[0])
    twin = kf.copy()
    twin.step(problem.y[5])
    assert_same(kf.filter(problem.y), expected, 0)
    assert_close(kf.step(problem.y[1]), expected.mean[1], 1e-13)
    kf.reset()
    assert np.array_equal(kf.x, problem.x0)
    assert_close(kf.step(problem.y[0]), expected.mean[0], 1e-13)


@every_estimator
def test_no_samples_give_an_empty_estimate(kind):
    kf = linear().build(kind)
    assert kf.filter(np.empty((0, 2))).mean.shape == (0, 3)
    assert kf.filter_many(np.empty((0, 5, 2))).mean.shape == (0, 5, 3)
    assert kf.filter_many(np.empty((4, 0, 2))).mean.shape == (4, 0, 3)


def test_a_scalar_model_takes_plain_numbers():
    kf = rv.KalmanFilter(rv.LinearModel(F=1, H=1, Q=0, R=1), 0, 1)
    assert_close(kf.filter([3, 6, 3]).mean[:, 0], [3 / 2, 9 / 3, 12 / 4])  # running means, with the prior
    assert_close(kf.step(3), [1.5])


def test_a_model_keeps_its_own_copy_and_cannot_be_changed():
    F = np.eye(2)
    model = rv.LinearModel(F, [1, 0], np.eye(2), 1)
    F[0, 0] = 5
    assert model.F[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        model.F[0, 0] = 5
    with pytest.raises(AttributeError, match="replace"):
        model.Q = F


def test_replace_can_change_the_sizes_of_a_model_with_inputs():
    model = rv.LinearModel(np.eye(2), [1, 0], np.eye(2), 1, B=[0, 1])
    assert model.replace(H=np.eye(2), R=np.eye(2)).D.shape == (2, 1)
    assert model.replace(B=np.ones((2, 3))).inputs == 3
    assert model.replace(B=None).inputs == 0
    assert model.replace(B=[0, 0]).replace(R=2).inputs == 1
