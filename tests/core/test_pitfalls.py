"""Faults that users have reported against other libraries, on every state estimator that each can touch."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import recurva as rv
from core.problems import (
    Problem,
    assert_close,
    assert_same,
    build,
    by_statsmodels,
    every_estimator,
    every_kalman_filter,
    every_nonlinear_filter,
    linear,
    pendulum,
    swinging,
    wrap,
)

every_estimator_of_functions = pytest.mark.parametrize("kind", ["ekf", "ekf-root", "ukf", "ukf-root", "lms"])


@pytest.mark.parametrize("kind", ["ukf", "ukf-root"])
@pytest.mark.parametrize("alpha", [1, 1e-3])
def test_the_ukf_survives_a_long_ill_conditioned_run(kind, alpha):
    model = pendulum(Q=np.diag([0, 1e-18]), R=[[1e-10]])
    states, y = model.simulate(50_000, [1, 0], seed=0)
    estimate = build(kind, model, [1.001, 0], 1e-4 * np.eye(2), alpha=alpha).smooth(y)
    assert np.abs(estimate.mean - states)[100:].max() < 1e-4
    assert estimate.nis[100:].mean() == pytest.approx(1, abs=0.05)


def test_a_true_failure_of_the_ukf_names_the_step_and_keeps_the_state():
    # With kappa = -0.9 and beta = 0, the sigma points give x^2 of N(0, 1) the variance -0.9.
    model = rv.Model(
        transition=lambda x, u, p: np.where(u[0] > 0, x**2, x), measure=lambda x, u, p: x, Q=0, R=1
    )
    ukf = build("ukf", model, 0, 1, beta=0, kappa=-0.9)
    with pytest.raises(rv.EstimationError, match="at step 2, the covariance is no longer") as raised:
        ukf.filter([np.nan, np.nan, 0], [0, 0, 1])
    assert raised.value.step == pickle.loads(pickle.dumps(raised.value)).step == 2
    with pytest.raises(rv.EstimationError, match="at step 0"):
        ukf.step(0, 1)
    assert (ukf.x.item(), ukf.P.item()) == (0, 1)


@every_kalman_filter
@pytest.mark.parametrize("singular", ["R = 0", "Q = 0", "P0 = 0", "Q and P0 of rank one", "R of rank one"])
def test_semi_definite_matrices_work_in_filters_and_smoothers(kind, singular):
    problem, line = linear(steps=12), np.outer([1, -2, 0.5], [1, -2, 0.5])
    problem = {
        "R = 0": problem.changed(R=np.zeros((2, 2))),
        "Q = 0": problem.changed(Q=np.zeros((3, 3))),
        "P0 = 0": replace(problem, P0=np.zeros((3, 3))),
        "Q and P0 of rank one": replace(problem.changed(Q=line), P0=line),
        "R of rank one": problem.changed(R=line[:2, :2]),
    }[singular]
    filtered, smoothed = by_statsmodels(problem)
    kf = problem.build(kind)
    assert_same(kf.filter(problem.y), filtered)
    assert_same(kf.smooth(problem.y), smoothed)
    assert_same(kf.smooth_many([problem.y] * 2), smoothed, series=1)


@every_kalman_filter
@pytest.mark.parametrize("seed", range(3))
def test_singular_covariances_computed_in_single_precision_work(kind, seed):
    problem, random = linear(n=5), np.random.default_rng(seed)
    G, C = random.normal(size=(5, 2)) * [[1e-4], [1], [0], [3], [1]], np.array([[2, 0.3], [0.3, 1]])
    rounded = np.float32(G) @ np.float32(C) @ np.float32(G).T
    with pytest.raises(ValueError, match="must be a covariance"):
        problem.changed(Q=rounded.astype(float))
    expected = by_statsmodels(problem.changed(Q=G @ C @ G.T))[1]
    assert_same(problem.changed(Q=rounded).build(kind).smooth(problem.y), expected, 1e-5)


@every_kalman_filter
def test_an_exact_sensor_read_twice_counts_once(kind):
    once = linear(m=1).changed(R=0)
    twice = once.changed(H=np.tile(once.model.H, (2, 1)), R=np.zeros((2, 2)))
    assert_close(twice.build(kind).smooth(np.tile(once.y, 2)).mean, by_statsmodels(once)[1].mean)


@every_kalman_filter
@pytest.mark.parametrize(("n", "m"), [(3, 2), (9, 4), (11, 17)])
def test_covariances_are_exactly_symmetric(kind, n, m):
    problem = linear(n=n, m=m, gaps=0.3)
    kf, y = problem.build(kind), problem.y
    kf.step(y[0])
    found = [kf.filter(y).cov, kf.smooth(y).cov, kf.filter_many([y]).cov, kf.smooth_many([y]).cov, kf.P]
    kf.predict()
    for P in (*found, kf.P, kf.forecast(3).cov, kf.forecast(3).measurement_cov):
        assert np.array_equal(P, P.swapaxes(-1, -2))


@every_estimator_of_functions
@pytest.mark.parametrize(
    ("u", "quantity"), [([-1, 1], "predicted state"), ([1, -1], "predicted measurement")]
)
def test_nan_from_a_model_raises_with_the_step_and_the_quantity(kind, u, quantity):
    model = rv.Model(
        transition=lambda x, u, p: x * np.sqrt(u[0]), measure=lambda x, u, p: x * np.sqrt(u[1]), Q=1, R=1
    )
    kf, inputs = build(kind, model, 1, 1), np.array([[1, 1], [1, 1], u], float)
    with pytest.raises(rv.EstimationError, match=f"at step 2, the {quantity}"):
        kf.filter(np.ones(3), inputs)
    kf.step(2.0, inputs[0])
    before = pickle.dumps(kf)
    with pytest.raises(rv.EstimationError, match=f"at step 1, the {quantity}"):
        kf.step(1.0, inputs[2])
    assert pickle.dumps(kf) == before


@every_estimator
def test_overflow_raises_instead_of_returning_infinity(kind):
    kf = build(kind, rv.LinearModel(F=1e30, H=1, Q=1, R=1), 1, 1)
    for call in (lambda: kf.filter(np.full(20, np.nan)), lambda: kf.forecast(20)):
        with pytest.raises(rv.EstimationError, match=r"at step \d+, the predicted"):
            call()


@every_kalman_filter
@pytest.mark.parametrize(("steps", "n", "m", "p"), [(3, 3, 3, 3), (7, 5, 3, 2), (2, 3, 5, 7), (25, 9, 2, 1)])
def test_all_filters_agree_on_a_linear_model_whether_sizes_coincide_or_differ(kind, steps, n, m, p):
    problem = linear(n=n, m=m, p=p, steps=steps)
    filtered, smoothed = by_statsmodels(problem)
    kf = problem.build(kind)
    assert_same(kf.filter(problem.y, problem.u), filtered)
    ys = np.stack([problem.y + k for k in range(steps)])
    assert_same(kf.smooth_many(ys, problem.u), smoothed, series=0)


@pytest.mark.parametrize("estimator", [rv.ExtendedKalmanFilter, rv.UnscentedKalmanFilter])
def test_nonlinear_filters_take_a_linear_model(estimator):
    problem = linear(p=1, varying="FH")
    estimate = estimator(problem.model, problem.x0, problem.P0).smooth(problem.y, problem.u)
    assert_same(estimate, by_statsmodels(problem)[1])


@every_estimator
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda kf, y, u: kf.filter(y[:, :1], u), r"y has shape \(25, 1\).*\(T, 2\)"),
        (lambda kf, y, u: kf.filter(y.T, u), r"y has shape \(2, 25\).*time comes before channels"),
        (lambda kf, y, u: kf.filter(y[None], u), "filter_many takes several series"),
        (lambda kf, y, u: kf.filter(y, u[:1]), r"u has shape \(1, 2\).*\(25, 2\)"),
        (lambda kf, y, u: kf.filter(y, u[:, 0]), r"u has shape \(25,\).*\(25, 2\)"),
        (lambda kf, y, u: kf.filter(y, u, x0=0), r"x0 has shape \(\).*\(3,\)"),
        (lambda kf, y, u: kf.filter(y, u, R=1), r"R has shape \(\).*\(2, 2\)"),
        (lambda kf, y, u: kf.filter(y, u, R=np.eye(2)[None]), r"R has shape \(1, 2, 2\).*\(25,\)"),
        (lambda kf, y, u: kf.filter_many(y, u), r"ys has shape \(25, 2\).*\(N, T, 2\)"),
        (lambda kf, y, u: kf.filter_many([y, y], u, x0=np.ones((1, 3))), r"x0 has shape \(1, 3\).*\(2, 3\)"),
        (lambda kf, y, u: kf.step(1.0, u[0]), r"y has shape \(\).*\(2,\)"),
        (lambda kf, y, u: kf.step(y[0], [1.0]), r"u has shape \(1,\).*\(2,\)"),
        (lambda kf, y, u: kf.update(y[0], u[0], R=[1, 1]), r"R has shape \(2,\).*\(2, 2\).*np.diag"),
    ],
)
def test_a_wrong_shape_names_the_argument_and_both_shapes(kind, call, message):
    problem = linear(p=2)
    with pytest.raises(ValueError, match=message):
        call(problem.build(kind), problem.y, problem.u)


@every_kalman_filter
def test_sensors_at_different_rates_are_all_used(kind):
    problem = linear(m=3)
    problem.y[np.arange(25) % 5 != 0, 0] = problem.y[::2, 1] = problem.y[10:14, 2] = np.nan
    assert_same(problem.build(kind).smooth(problem.y), by_statsmodels(problem)[1])


@every_estimator
def test_masks_none_and_nan_all_mean_absent(kind):
    problem = linear(gaps=0.4)
    problem.y[3] = np.nan
    kf, masked = problem.build(kind), np.ma.array(np.nan_to_num(problem.y, nan=99), mask=np.isnan(problem.y))
    expected = kf.filter(problem.y)
    rows = [None if t == 3 else y for t, y in enumerate(problem.y)]
    for y in (masked, list(masked), masked.tolist(), rows, pd.DataFrame(problem.y).astype("Float64")):
        assert_same(kf.filter(y), expected, 0)
    assert_close([kf.step(None if t == 3 else y) for t, y in enumerate(masked)], expected.mean, 1e-13)


@every_estimator
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_angles_hold_in_innovations_means_smoothers_and_forecasts(kind, gaps):
    plain = rv.LinearModel([[1, 1], [0, 1]], [1, 0], np.diag([1e-3, 1e-5]), 0.01)
    y = plain.simulate(80, [3, 0.4], seed=0).measurements
    y[np.random.default_rng(0).random(80) < gaps] = np.nan
    start = [3, 0.4], np.diag([0.1, 0.01])
    unrolled = build(kind, plain, *start)
    circular = build(kind, plain.replace(state_angles=[0], measurement_angles=[0]), *start)
    pairs = [(circular.forecast(20).mean, unrolled.forecast(20).mean)]
    for call in ("filter", "smooth")[: 1 + hasattr(circular, "smooth")]:
        found, expected = getattr(circular, call)(wrap(y)), getattr(unrolled, call)(y)
        pairs += [
            (found.mean, expected.mean),
            (getattr(circular, f"{call}_many")([wrap(y)]).mean[0], expected.mean),
        ]
        assert_same(found, replace(expected, mean=None))
    for found, expected in pairs:
        assert_close(found, np.column_stack([wrap(expected[:, 0]), expected[:, 1]]))


@every_nonlinear_filter
@pytest.mark.parametrize("callback", [False, True])
def test_a_bearing_on_the_cut_gives_the_mirror_image_of_one_far_from_it(kind, callback):
    model = rv.Model(
        transition=lambda x, u, p: x,
        measure=lambda x, u, p: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])],
        Q=0.01 * np.eye(2),
        R=np.diag([0.1, 0.01]),
        measurement_angles=[1],
        callback=callback,
    )
    y = model.simulate(15, [5, 0], seed=1).measurements
    opposite = np.column_stack([y[:, 0], wrap(y[:, 1] + np.pi)])
    assert np.ptp(opposite[:, 1]) > 6
    east, west = build(kind, model, [5, 0], np.eye(2)), build(kind, model, [-5, 0], np.eye(2))
    assert_close(west.smooth(opposite).mean, -east.smooth(y).mean, 1e-7 if callback else 1e-9)


@every_kalman_filter
@pytest.mark.parametrize("option", ["u", "Q", "R"])
def test_the_smoother_uses_inputs_and_per_step_noise(kind, option):
    problem, other = linear(p=2), linear(1, p=2, varying="QR")
    changed = (
        replace(problem, u=other.u)
        if option == "u"
        else problem.changed(**{option: getattr(other.model, option)})
    )
    estimate = changed.build(kind).smooth(changed.y, changed.u)
    assert_same(estimate, by_statsmodels(changed)[1])
    assert np.abs(estimate.mean - problem.build(kind).smooth(problem.y, problem.u).mean).max() > 0.05


@every_estimator_of_functions
def test_the_time_step_may_vary_and_q_scales_with_it(kind):
    A, Q, random = (
        np.array([[0, 1], [-4, -0.3]]),
        np.array([[0.02, 0.01], [0.01, 0.05]]),
        np.random.default_rng(0),
    )
    dt, y = random.uniform(0, 0.2, 30), random.normal(size=(30, 1))
    dt[7] = 0
    model = rv.Model(
        rates=lambda x, u, p: A @ x, measure=lambda x, u, p: x[:1], Q=Q, R=1, dt=0.1, substeps=60
    )
    step = dt[:, None, None]
    half, share = expm(step / 2 * A), step / 0.1 * Q  # a step longer than the model's is taken in two
    added = np.where(step > 0.1, (half @ share @ half.swapaxes(1, 2) + share) / 2, share)
    exact = rv.LinearModel(expm(step * A), [1, 0], added, 1)
    problem = Problem(exact, np.ones(2), np.eye(2), y)
    kf = build(kind, model, problem.x0, problem.P0)
    expected = problem.build("lms").filter(y) if kind == "lms" else by_statsmodels(problem)[0]
    assert_same(kf.filter(y, dt=dt), expected)
    assert_close([kf.step(sample, dt=step) for sample, step in zip(y, dt, strict=True)], expected.mean)
    if kind != "lms":
        assert_same(kf.smooth(y, dt=dt), by_statsmodels(problem)[1])


@every_estimator_of_functions
@pytest.mark.filterwarnings("error")
def test_times_given_for_time_steps_are_named(kind):
    problem, times = swinging(), 7 + np.cumsum(np.random.default_rng(0).uniform(0.015, 0.025, 60))
    kf = problem.build(kind)
    with pytest.raises(UserWarning, match="as times do"):
        kf.filter(problem.y, dt=times)
    with pytest.raises(ValueError, match="pass t=t"):
        kf.filter(problem.y, dt=np.diff(times))
    kf.filter(problem.y, dt=np.diff(times, prepend=times[0]))
    kf.filter(problem.y, dt=np.geomspace(0.002, 0.2, 60))  # steps that really grow


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "big-endian": lambda a: a.astype(">f8"),
    "float32": lambda a: a.astype(np.float32),
    "long double": lambda a: a.astype(np.longdouble),
    "int16": lambda a: a.astype(np.int16),
    "objects": lambda a: a.astype(object),
    "lists": np.ndarray.tolist,
    "unaligned": unaligned,
    "pandas": lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a),
}


@every_estimator
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_and_real_dtype_gives_the_same_result(kind, layout):
    random = np.random.default_rng(0)
    y, u = random.integers(-9, 9, (2, 6, 2)).astype(float)
    F, H, Q, B = np.array([[[1, 1], [0, 1]], [[1, 2], [3, 1]], [[2, 1], [1, 3]], [[1, 0], [2, 1]]], float)

    def run(convert):
        model = rv.LinearModel(*map(convert, (F, H, Q, Q, B)))
        kf = build(kind, model, convert(y[0]), convert(Q))
        return kf.filter(convert(y), convert(u)).mean, kf.step(convert(y[1]), convert(u[1]))

    for found, expected in zip(run(LAYOUTS[layout]), run(np.array), strict=True):
        assert np.array_equal(found, expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_fitting_and_the_dual_estimator_take_any_layout_too(layout):
    y = np.random.default_rng(0).integers(-9, 9, (40, 2)).astype(float)

    def run(convert):
        arma = rv.ARMA.fit(convert(y[:, 0].copy()), (2, 1))
        tuned = rv.tune(linear().build("kf"), convert(y), fit={"R": "scale"})
        return arma.ar, rv.DualEstimator(arma, R=1).filter(convert(y[:, 1].copy())).signal, tuned.model.R

    for found, expected in zip(run(LAYOUTS[layout]), run(np.array), strict=True):
        assert np.array_equal(found, expected)


@every_estimator
@pytest.mark.filterwarnings("error")
def test_degrees_given_for_radians_are_named(kind):
    model = rv.LinearModel(F=1, H=1, Q=1, R=1, state_angles=[0], measurement_angles=[0])
    kf, radians = build(kind, model, 0, 1), wrap(0.2 * np.arange(60))
    with pytest.warns(UserWarning, match="channel 0 .* radians.* degrees"):
        kf.filter(np.degrees(radians))
    kf.filter(radians % (2 * np.pi))
    kf.filter(0.05 * np.arange(600))  # unrolled radians are fine too


def test_there_is_no_default_time_step():
    with pytest.raises(TypeError, match="needs dt"):
        pendulum(dt=None)
    with pytest.raises(ValueError, match="discrete time"):
        linear().build("kf").step([0, 0], dt=0.1)
    with pytest.raises(ValueError, match="time cannot run backwards"):
        swinging().build("ekf").step(0.5, dt=-0.1)
