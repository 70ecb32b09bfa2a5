"""Continuous time, uneven steps and gaps. All data are simulated."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

import recurva as rv
from core.problems import (
    NONLINEAR,
    Problem,
    assert_close,
    assert_same,
    both_forms,
    build,
    by_statsmodels,
    every_nonlinear_filter,
    pendulum,
)

pytestmark = pytest.mark.filterwarnings("error")

A, B, QC = np.array([[0, 1], [-2.0, -0.3]]), np.array([[0.0], [1.5]]), np.array([[0.01, 0.02], [0.02, 0.4]])


def exact(A, B, Qc, step):
    """F, B and Q by quadrature."""
    options = {"a": 0, "b": step, "epsrel": 1e-13, "epsabs": 1e-30}
    driven = quad_vec(lambda s: expm(A * s) @ B, **options)[0]
    return expm(A * step), driven, quad_vec(lambda s: expm(A * s) @ Qc @ expm(A * s).T, **options)[0]


def oscillator(**changes):
    return rv.LinearModel.continuous(
        **{"A": A, "H": [[1, 0]], "Qc": QC, "R": 0.05, "B": B, "dt": 0.1} | changes
    )


def coasting(**noise):
    return rv.Model(rates=lambda x, u, p: [x[1], 0], measure=lambda x, u, p: x[0], R=1, dt=0.1, **noise)


@pytest.mark.parametrize("dt", [1e-7, 0.1, 3.0, 40.0])
def test_a_continuous_model_has_the_exact_matrices_of_its_step(dt):
    model = oscillator(dt=dt)
    for found, expected in zip((model.F, model.B, model.Q), exact(A, B, QC, dt), strict=True):
        assert_close(found, expected, 1e-11)


def test_a_stiff_model_keeps_its_slow_mode():
    rates = np.array([-1e7, -1e-3])
    model = rv.LinearModel.continuous(np.diag(rates), np.eye(2), np.eye(2), np.eye(2), dt=100)
    np.testing.assert_allclose(model.Q.diagonal(), np.expm1(200 * rates) / (2 * rates), rtol=1e-12)
    np.testing.assert_allclose(model.F[1, 1], np.exp(-0.1), rtol=1e-13)


def test_the_kinematic_models_have_the_textbook_matrices():
    h, velocity = 0.5, rv.LinearModel.constant_velocity(2, Qc=[3, 5], R=0.1, dt=0.5)
    assert_close(velocity.F, np.kron([[1, h], [0, 1]], np.eye(2)))
    assert_close(velocity.Q, np.kron([[h**3 / 3, h**2 / 2], [h**2 / 2, h]], np.diag([3, 5])), 1e-14)
    assert_close(velocity.R, 0.1 * np.eye(2))
    h, jerk = 1e-4, rv.LinearModel.constant_acceleration(1, Qc=2, R=1, dt=1e-4)
    shares = [[h**5 / 20, h**4 / 8, h**3 / 6], [h**4 / 8, h**3 / 3, h**2 / 2], [h**3 / 6, h**2 / 2, h]]
    np.testing.assert_allclose(jerk.Q, 2 * np.array(shares), rtol=1e-13)


@both_forms
def test_uneven_times_give_the_time_varying_models_answer_by_every_call(kind):
    random = np.random.default_rng(0)
    t = 1000 + np.cumsum(random.choice([0, 0.1, 0.37, 4], 25))
    y, u = random.normal(size=(2, 25, 1))
    known = {step: exact(A, B, QC, step) for step in (0, 0.1, 0.37, 4)}
    F, drive, Q = map(np.array, zip(*(known[round(h, 2)] for h in np.diff(t, prepend=t[0])), strict=True))
    problem = Problem(rv.LinearModel(F, [[1, 0]], Q, 0.05, drive), np.ones(2), np.eye(2), y, u)
    filtered, smoothed = by_statsmodels(problem)
    kf = build(kind, oscillator(), problem.x0, problem.P0)
    assert_same(kf.filter(y, u, t=t), filtered)
    assert_same(kf.smooth(y, u, t=t), smoothed)
    assert_same(kf.smooth_many([y, y], u, t=[2 * t, t]), smoothed, series=1)
    stepped = [kf.step(*sample, t=time) for *sample, time in zip(y, u, t, strict=True)]
    assert np.array_equal(stepped, kf.filter(y, u, t=t).mean) and kf.t == t[-1]


def test_a_settled_gain_is_dropped_at_a_gap():
    dt, y = np.where(np.arange(900) == 600, 5.0, 0.1), np.random.default_rng(0).normal(size=(900, 1))
    short, long = (oscillator(B=None, dt=step) for step in (0.1, 5.0))
    F, Q = (np.where(dt[:, None, None] > 1, getattr(long, name), getattr(short, name)) for name in "FQ")
    expected = by_statsmodels(Problem(rv.LinearModel(F, [[1, 0]], Q, 0.05), np.zeros(2), np.eye(2), y))[1]
    assert_same(rv.KalmanFilter(short, [0, 0], np.eye(2)).smooth(y, dt=dt), expected)


@pytest.mark.parametrize("noise", [{}, {"Q": None, "Qc": np.diag([0, 0.01]), "substeps": 3}], ids=["Q", "Qc"])
@pytest.mark.parametrize("kind", [*NONLINEAR, "lms"])
def test_a_gap_gives_what_absent_rows_give(kind, noise):
    kept, model = np.r_[0:5, 6, 9, 46:50], pendulum(state_angles=[0], **noise)
    y = model.simulate(50, [1, 0], seed=0).measurements
    y[np.setdiff1d(np.arange(50), kept)] = np.nan
    kf, dt = build(kind, model, [0.9, 0], 0.05 * np.eye(2)), 0.02 * np.diff(kept, prepend=-1)
    for call in ["filter"] + ["smooth"] * (kind != "lms"):
        whole = getattr(kf, call)(y)
        together = getattr(kf, f"{call}_many")([y[kept]] * 2, dt=[dt, dt[::-1]])
        for name in ["mean"] + ["cov"] * (kind != "lms"):
            assert_close(getattr(getattr(kf, call)(y[kept], dt=dt), name), getattr(whole, name)[kept])
            assert_close(getattr(together, name)[0], getattr(whole, name)[kept])
    assert_close(
        [kf.step(sample, dt=step) for sample, step in zip(y[kept], dt, strict=True)], kf.filter(y).mean[kept]
    )


@every_nonlinear_filter
@pytest.mark.parametrize("seconds", [0.03, 10.0])
def test_white_acceleration_spreads_a_position_as_the_cube_of_time(kind, seconds):
    kf = build(kind, coasting(Qc=np.diag([0, 1])), [0, 1], np.zeros((2, 2)))
    expected = [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]]
    assert_close(kf.forecast(1, dt=seconds).cov[0], expected)


def test_a_spectral_density_settles_a_stiff_state_at_its_stationary_variance():
    model = rv.Model(
        rates=lambda x, u, p: -300 * x, measure=lambda x, u, p: x, Qc=6, R=1, dt=0.1, substeps=300
    )
    assert_close(rv.ExtendedKalmanFilter(model, [0], 1).forecast(1).cov, [[[6 / 600]]], 3e-3)


@pytest.mark.parametrize(
    "model", [coasting(Qc=np.diag([0, 1])), rv.LinearModel.constant_velocity(1, Qc=1, R=1, dt=0.1)], ids=repr
)
def test_a_simulated_gap_has_the_noise_of_its_whole_length(model):
    position, speed = model.simulate(4001, [0, 0], t=2.0 * np.arange(4001), seed=1).states.T
    added = np.cov(np.diff(position) - 2 * speed[:-1], np.diff(speed))
    assert position[0] == 0
    np.testing.assert_allclose(added, [[8 / 3, 2], [2, 2]], rtol=0.09)  # four standard errors


def test_a_simulation_with_gaps_is_the_whole_one_with_rows_left_out():
    kept, model = np.r_[0:3, 9, 30], pendulum()
    gaps = model.simulate(5, [1, 0], dt=0.02 * np.diff(kept, prepend=-1), seed=3)
    assert_close(gaps.states, model.simulate(31, [1, 0], seed=3).states[kept])


def test_tune_finds_a_spectral_density_from_uneven_times():
    t, model = (
        np.cumsum(np.random.default_rng(0).choice([0.1, 0.3, 1.5], 1500)),
        coasting(Qc=np.diag([0, 2.0])),
    )
    y = model.simulate(len(t), [0, 0], t=t, seed=0).measurements
    guess = rv.LinearModel.constant_velocity(1, Qc=100, R=0.01, dt=0.1)
    linear = rv.tune(rv.KalmanFilter(guess, [0, 0], np.eye(2)), y, t=t).model
    general = rv.tune(rv.ExtendedKalmanFilter(model.replace(R=9), [0, 0], np.eye(2)), y, t=t).model
    np.testing.assert_allclose([linear.Qc[1, 1], linear.R[0, 0]], [2, 1], rtol=0.2)
    assert_close(general.Qc, linear.Qc, 1e-3)


def test_a_gap_of_years_is_exact_in_a_linear_model_and_refused_in_another():
    linear = rv.KalmanFilter(rv.LinearModel.constant_velocity(1, Qc=1, R=1, dt=0.1), [0, 1], np.zeros((2, 2)))
    linear.predict(dt=1e8)
    assert_close(linear.P, [[1e24 / 3, 1e16 / 2], [1e16 / 2, 1e8]], 1e-12)
    ekf = rv.ExtendedKalmanFilter(coasting(Q=np.eye(2)), [0, 1], np.eye(2))
    ekf.update(0.0, t=0.0)
    before = pickle.dumps(ekf)
    for call in (
        lambda: ekf.step(0.0, dt=1e8),
        lambda: ekf.update(0.0, t=1e8),
        lambda: ekf.filter([0, 0], t=[0, 1e8]),
    ):
        with pytest.raises(ValueError, match=r"gap of 1e\+08 s"):
            call()
    assert pickle.dumps(ekf) == before


SECONDS = np.array([0, 1, 3, 3600, 7203])
DATES = pd.Timestamp("2024-03-31 00:30", tz="UTC") + pd.to_timedelta(SECONDS, "s")
CLOCKS = {
    "numpy": np.datetime64("1500-01-01T00:00:00") + SECONDS.astype("m8[s]"),
    "summer time begins": DATES.tz_convert("Europe/Berlin"),
    "series": pd.Series(DATES),
    "polars": pl.Series(DATES.to_numpy("M8[us]")),
    "datetime": list(DATES.tz_convert("Europe/Berlin").to_pydatetime()),
    "timedelta": [datetime.timedelta(seconds=int(s)) for s in SECONDS],
    "integers": SECONDS.tolist(),
}


@pytest.mark.parametrize("t", CLOCKS.values(), ids=CLOCKS)
def test_times_may_be_given_in_any_usual_way(t):
    kf, y = rv.KalmanFilter(rv.LinearModel.continuous(0, 1, 0.01, 1, dt=1), [0], 1), np.arange(5.0)
    expected = kf.filter(y, dt=np.diff(SECONDS, prepend=0)).mean
    assert_close(kf.filter(y, t=t).mean, expected)
    assert_close([kf.update(reading, t=time) for reading, time in zip(y, t, strict=True)], expected)
    ahead = kf.forecast(2, t=t[3:], after=kf.filter(y[:3], t=t[:3]))
    assert_close(ahead.cov, kf.filter([0, 1, 2, np.nan, np.nan], t=t).cov[3:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda kf: kf.filter([1, 2, 3], t=[0, 2, 1]), r"t\[2\] is 1.0, after 2.0: time goes back"),
        (lambda kf: kf.filter([1, 2, 3], t=[0, np.nan, 1]), r"t\[1\] is nan"),
        (lambda kf: kf.filter([1, 2], t=[0, 1, 2]), r"t has shape \(3,\)"),
        (lambda kf: kf.filter([1, 2], t=[0, 1], dt=1), "not both"),
        (lambda kf: kf.filter([1, 2], dt=DATES[:2]), "dates as t="),
        (lambda kf: kf.update(1.0, t=4.0), "1 s before the filter's time.*history="),
        (lambda kf: kf.update(1.0, t=DATES[0]), "earlier times were seconds"),
        (lambda kf: kf.step(1.0, t=np.inf), "one time"),
    ],
)
def test_bad_times_are_named_and_change_nothing(call, message):
    kf = rv.ExtendedKalmanFilter(coasting(Q=np.eye(2)), [0, 0], np.eye(2))
    kf.update(0.5, t=5.0)
    before = pickle.dumps(kf)
    with pytest.raises((ValueError, TypeError), match=message):
        call(kf)
    assert pickle.dumps(kf) == before


def test_a_discrete_model_takes_even_times_as_labels_and_refuses_uneven_ones():
    kf = rv.KalmanFilter(rv.LinearModel(1, 1, 1, 1), [0], 1)
    assert list(kf.filter([1, 2, 3], t=[0, 5, 10]).to_frame().index) == [0, 5, 10]
    with pytest.raises(ValueError, match=r"uneven.*LinearModel\.continuous"):
        kf.filter([1, 2, 3], t=[0, 5, 15])


def test_a_gap_of_years_costs_the_covariance_no_digits():
    kf = rv.KalmanFilter(rv.LinearModel.constant_velocity(1, Qc=1, R=4, dt=0.1), [0, 1], np.eye(2))
    found = kf.filter([1, 2], t=["2015-01-01", "2025-01-01"])
    assert found.cov[1, 0, 0] == pytest.approx(4, rel=1e-3)  # all is forgotten but the reading


def test_a_time_that_summed_steps_pass_by_rounding_is_not_late():
    kf = rv.KalmanFilter(rv.LinearModel.constant_velocity(1, Qc=1, R=4, dt=0.1), [0, 1], np.eye(2))
    kf.predict(t=0.0)
    for _ in range(3):
        kf.predict()
    assert kf.t > 0.3
    assert_close(kf.predict(t=0.3), [0.3, 1])
