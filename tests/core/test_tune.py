"""Maximum-likelihood tuning. Its published case, the Nile, is in test_published.py."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurva as rv
from core.problems import Problem, build, by_statsmodels, every_kalman_filter, linear, pendulum, swinging

TRACKER = rv.LinearModel([[0.9, 1], [0, 0.8]], np.eye(2), np.diag([0.5, 0.1]), np.diag([2, 0.3]), B=[0, 1])


def tracking(steps=150, seed=0):
    u = np.sin(np.arange(steps) / 5)[:, None]
    y = TRACKER.simulate(steps, [0, 0], u, seed=seed).measurements
    y[::3, 0] = y[20:30] = np.nan
    return Problem(TRACKER, np.zeros(2), np.eye(2), y, u)


def variances(kf):
    return np.concatenate([kf.model.Q.diagonal(), kf.model.R.diagonal()])


def with_variances(problem, values):
    return problem.changed(Q=np.diag(values[:2]), R=np.diag(values[2:]))


def assert_peak_of_statsmodels_likelihood(problems, values):
    """Changing any variance by 0.1% either way makes the data less likely."""
    peak, *around = (
        sum(by_statsmodels(with_variances(problem, values * (1 + change)))[0].loglik for problem in problems)
        for change in 1e-3 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    )
    assert peak > max(around)


@pytest.fixture(scope="module")
def optimum():
    problem = tracking()
    values = variances(rv.tune(problem.build("kf"), problem.y, problem.u))
    assert_peak_of_statsmodels_likelihood([problem], values)
    return values


@every_kalman_filter
def test_finds_the_peak_of_statsmodels_likelihood_with_gaps_and_inputs(kind, optimum):
    problem = with_variances(tracking(), np.ones(4))
    kf = problem.build(kind)
    tuned = rv.tune(kf, problem.y, problem.u, fit=("Q", "R"))
    assert_allclose(variances(tuned), optimum, rtol=1e-3)
    assert type(tuned) is type(kf) and np.array_equal(variances(kf), np.ones(4))


@pytest.mark.parametrize("seed", range(8))
def test_a_start_that_is_orders_of_magnitude_off_does_no_harm(seed, optimum):
    problem = with_variances(tracking(), 10 ** np.random.default_rng(seed).uniform(-12, 12, 4))
    assert_allclose(variances(rv.tune(problem.build("kf"), problem.y, problem.u)), optimum, rtol=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("start", ["rescaled", "ones"])
def test_the_fit_is_free_of_units(unit, start, optimum):
    problem = with_variances(tracking(), np.full(4, unit**2 if start == "rescaled" else 1))
    kf = replace(problem, P0=unit**2 * problem.P0).build("kf")
    assert_allclose(variances(rv.tune(kf, unit * problem.y, unit * problem.u)) / unit**2, optimum, rtol=1e-3)


@every_kalman_filter
def test_trials_of_any_length_pool_under_shared_values(kind):
    trials = [tracking(steps, seed) for seed, steps in enumerate([60, 90, 60])]
    for k, trial in enumerate(trials):
        trial.x0 = np.array([3.0 * k, 0])
    kf, starts = trials[0].build(kind), [trial.x0 for trial in trials]
    listed = rv.tune(kf, [trial.y for trial in trials], [trial.u for trial in trials], x0=starts)
    assert_peak_of_statsmodels_likelihood(trials, variances(listed))
    padded = [np.vstack([trial.y, np.full((90 - len(trial.y), 2), np.nan)]) for trial in trials]
    assert_allclose(variances(rv.tune(kf, padded, trials[1].u, x0=starts)), variances(listed), rtol=1e-4)


@pytest.mark.parametrize("form", ["variances", "scale", "full"])
def test_each_form_gives_its_closed_form_estimate(form):
    """With a known state, the measurements are plain Gaussian noise."""
    y = np.random.default_rng(0).normal(size=(300, 3)) @ [[1, 500, 0], [0, 1e3, -1e-3], [0, 0, 1e-3]]
    sample, given = y.T @ y / len(y), np.diag([4, 1e5, 1e-7])
    expected = {
        "variances": np.diag(sample.diagonal()),
        "scale": given * np.mean(sample.diagonal() / given.diagonal()),
        "full": sample,
    }[form]
    kf = rv.KalmanFilter(rv.LinearModel(F=1, H=np.ones(3), Q=0, R=given), 0, 0)
    sd = np.sqrt(expected.diagonal())
    found = rv.tune(kf, y, fit={"R": form}).model.R
    assert_allclose(found / np.outer(sd, sd), expected / np.outer(sd, sd), atol=1e-5)


def test_zeros_correlations_and_the_course_in_time_are_kept():
    problem = linear(steps=200)
    Q = np.linspace(1, 3, 200)[:, None, None] * np.outer([1, 2, 0], [1, 2, 0])
    y = problem.model.simulate(200, problem.x0, seed=0, Q=5 * Q).measurements
    model = rv.tune(problem.changed(Q=Q).build("kf"), y, fit="Q").model
    assert np.array_equal(model.R, problem.model.R) and not model.Q[:, 2].any()
    assert_allclose(model.Q[:, 0, 1] ** 2, model.Q[:, 0, 0] * model.Q[:, 1, 1])
    assert_allclose(model.Q[-1], 3 * model.Q[0])
    assert model.Q[0, 0, 0] == pytest.approx(5, rel=0.4)


def test_a_variance_that_is_truly_zero_comes_out_negligible():
    y = np.tile([1.0, -1], 100) + 5
    model = rv.tune(rv.KalmanFilter(rv.LinearModel(1, 1, 1, 1), 5, 1e4), y).model
    assert model.Q.item() < 1e-6 and model.R.item() == pytest.approx(200 / 199, rel=1e-3)


def test_a_variance_that_the_search_first_drives_to_nothing_comes_back():
    truth = rv.LinearModel([[1, 0.1], [0, 1]], [1, 0], np.diag([1e-4, 1e-2]), 0.25)
    y, kf = truth.simulate(500, [0, 1], seed=0).measurements, rv.KalmanFilter(truth, [0, 0], np.eye(2))
    tuned = rv.tune(kf.replace(model=truth.replace(R=1e-6)), y)
    assert tuned.filter(y).loglik > kf.filter(y).loglik


def test_two_sensors_of_one_state_get_their_own_variances():
    truth = rv.LinearModel(F=1, H=[1, 1], Q=1e8, R=np.diag([1e8, 4e8]))
    y = truth.simulate(2000, 0, seed=0).measurements
    tuned = rv.tune(rv.KalmanFilter(truth.replace(Q=1e12, R=1e-6 * np.eye(2)), 0, 1e8), y)
    assert_allclose(variances(tuned), [1e8, 1e8, 4e8], rtol=0.2)


@pytest.mark.parametrize(("kind", "bounds"), [("ekf", None), ("ukf", (0, np.inf)), ("ekf", (0.5, 2))])
def test_fits_a_parameter_with_the_noise_at_uneven_time_steps(kind, bounds):
    dt = np.random.default_rng(0).uniform(0.01, 0.05, 400)
    y = pendulum().simulate(400, [1, 0], dt=dt, seed=0).measurements
    kf = swinging(params={"length": 1.6}, R=30).build(kind)
    tuned = rv.tune(kf, y, dt=dt, fit={"Q": "scale", "R": None, "length": bounds})
    assert tuned.model.params["length"] == pytest.approx(1, abs=0.02)
    assert tuned.model.R.item() == pytest.approx(0.01, rel=0.2)
    assert tuned.filter(y, dt=dt).loglik > swinging().build(kind).filter(y, dt=dt).loglik


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0, 1, -1e4])
def test_an_array_parameter_gets_its_least_squares_value(unit, start):
    model = rv.Model(
        transition=lambda x, u, p: x,
        measure=lambda x, u, p: [p.line[0] + p.line[1] * u[0]],
        Q=0,
        R=1,
        params={"line": [start, start]},
    )
    u = np.linspace(0, 3, 50)
    y = 2 - 0.5 * u + 0.1 * np.random.default_rng(0).normal(size=50)
    tuned = rv.tune(build("ekf", model, 0, 0), unit * y, u, fit=["line", "R"]).model
    line = np.polynomial.polynomial.polyfit(u, y, 1)
    assert_allclose(tuned.params["line"] / unit, line, rtol=1e-4)
    assert_allclose(tuned.R / unit**2, np.mean((y - line[0] - line[1] * u) ** 2), rtol=1e-4)


def test_bounds_hold_when_the_peak_lies_beyond_them():
    problem = swinging(steps=200, params={"length": 1.2})
    tuned = rv.tune(problem.build("ekf"), problem.y, fit={"length": (1.1, 3)})
    assert 1.1 < tuned.model.params["length"] < 1.101


def test_noise_can_be_fitted_while_a_parameter_is_estimated_with_the_state():
    problem = swinging(steps=300, R=1, params={"length": 1.2})
    tuned = rv.tune(problem.build("ekf", estimate={"length": rv.Prior(0.3)}), problem.y, fit="R")
    assert tuned.model.R.item() == pytest.approx(0.01, rel=0.2)
    assert tuned.filter(problem.y).params["length"][-1] == pytest.approx(1, abs=0.03)


def test_a_gate_keeps_outliers_out_of_the_fit():
    truth = rv.LinearModel(F=1, H=1, Q=0.1, R=1)
    y = truth.simulate(500, 0, seed=0).measurements
    outliers = np.arange(500)[:, None] % 50 == 25
    kf = rv.KalmanFilter(truth.replace(Q=1e-6, R=1e-6), 0, 1)
    dirty = np.where(outliers, y + 80, y)
    gated = rv.tune(kf.replace(gate=4), dirty)
    assert_allclose(variances(gated), variances(rv.tune(kf, np.where(outliers, np.nan, y))), rtol=1e-3)
    assert np.array_equal(gated.filter(dirty).rejected, outliers)


def test_data_without_noise_give_a_warning():
    with pytest.warns(RuntimeWarning, match="free of noise"):
        rv.tune(rv.KalmanFilter(rv.LinearModel(1, 1, 1, 1), 0, 1), np.zeros(30))


def test_a_filter_that_always_fails_says_why():
    problem = swinging(params={"length": 0})
    with pytest.raises(rv.EstimationError, match="every setting tried; as given, at step 0, the predicted"):
        rv.tune(problem.build("ekf"), problem.y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kf": swinging().build("lms")}, "kf is a StateSpaceLMS"),
        ({"fit": ["P0"]}, "fit names 'P0', but it can name 'Q', 'R', 'length'"),
        ({"fit": []}, "fit is empty"),
        ({"fit": None}, "fit is None"),
        ({"fit": {"Q": "diagonal"}}, "one of 'variances', 'scale', 'full'"),
        ({"fit": {"length": (2, 3)}}, "'length' starts at 1"),
        ({"kf": swinging(R=0).build("ekf")}, "R is zero"),
        (
            {"kf": swinging().build("ekf", estimate={"length": rv.Prior(1)}), "fit": "length"},
            "already estimates",
        ),
        (
            {"kf": linear(n=30, m=1).build("kf"), "fit": {"Q": "full"}},
            "465 values, but tune takes at most 200",
        ),
        ({"y": np.full(50, np.nan)}, "y holds 0 measurements"),
        ({"y": [0, 1, np.inf]}, r"y\[2\] is inf"),
        ({"y": np.zeros((50, 2))}, r"y has shape \(50, 2\), but the model has 1 channel"),
        ({"y": [np.zeros(20), np.zeros(30)], "dt": np.ones(20)}, "dt must be a list of 2"),
        ({"x0": np.zeros((3, 2))}, r"x0 has shape \(3, 2\)"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rv.tune(**{"kf": swinging().build("ekf"), "y": np.zeros(50)} | change)
