"""Parameters estimated together with the state."""

import pickle

import numpy as np
import pytest

import recurva as rv
from core.problems import (
    Problem,
    assert_close,
    build,
    by_statsmodels,
    every_nonlinear_filter,
    pendulum,
    swinging,
)


@every_nonlinear_filter
def test_a_drifting_array_parameter_equals_extra_states_written_out(kind):
    model = rv.Model(
        transition=lambda x, u, p: [p.pole * x[0] + p.offset[0]],
        measure=lambda x, u, p: [x[0] + p.offset[1], x[0]],
        Q=0.3,
        R=np.eye(2),
        params={"pole": 0.8, "offset": [0.5, -1.0]},
    )
    y = np.random.default_rng(0).normal(size=(30, 2))
    written_out = rv.LinearModel(
        [[0.8, 1, 0], [0, 1, 0], [0, 0, 1]], [[1, 0, 1], [1, 0, 0]], np.diag([0.3, 0.01, 0.01]), np.eye(2)
    )
    references = by_statsmodels(Problem(written_out, np.array([0, 0.5, -1]), np.diag([1.0, 4, 9]), y))
    kf = build(kind, model, 0, 1, estimate={"offset": rv.Prior(sd=[2, 3], drift=0.1)})
    for estimate, expected in zip((kf.filter(y), kf.smooth(y)), references, strict=True):
        assert_close(estimate.mean, expected.mean[:, :1])
        assert_close(estimate.cov, expected.cov[:, :1, :1])
        assert_close(estimate.params["offset"], expected.mean[:, 1:])
        assert_close(estimate.params_sd["offset"] ** 2, expected.cov.diagonal(axis1=1, axis2=2)[:, 1:])
        assert_close(estimate.loglik, expected.loglik)


@every_nonlinear_filter
@pytest.mark.parametrize("limits", [{}, {"positive": True}, {"bounds": (0.5, 3)}, {"bounds": (-np.inf, 3)}])
def test_finds_a_pendulums_length_within_its_stated_uncertainty(kind, limits):
    problem = swinging(steps=500, params={"length": 1.3})
    kf = problem.build(kind, estimate={"length": rv.Prior(sd=0.3, **limits)})
    assert (kf.params["length"], kf.params_sd["length"]) == pytest.approx((1.3, 0.3))
    estimate = kf.filter(problem.y, cov=False)
    length, sd = estimate.params["length"][-1], estimate.params_sd["length"][-1]
    assert abs(length - 1) < 3 * sd < 0.06


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_intervals_cover_the_true_parameter(kind):
    random = np.random.default_rng(1)
    lengths = np.exp(random.normal(0, 0.1, 200))
    model = pendulum()
    ys = [model.simulate(150, [1, 0], seed=random, params={"length": v}).measurements for v in lengths]
    kf = build(kind, pendulum(), [1, 0], np.zeros((2, 2)), estimate={"length": rv.Prior(0.1, positive=True)})
    estimate = kf.filter_many(ys)
    covered = np.abs(estimate.params["length"][:, -1] - lengths) < 1.96 * estimate.params_sd["length"][:, -1]
    assert 0.9 <= covered.mean() < 1


@every_nonlinear_filter
def test_bounds_hold_when_the_data_pull_past_them(kind):
    model = rv.Model(
        transition=lambda x, u, p: x, measure=lambda x, u, p: [p.level], Q=0, R=1, params={"level": 1}
    )
    kf = build(kind, model, 0, 0, estimate={"level": rv.Prior(sd=0.3, bounds=(0, 2))})
    level = kf.filter(np.full(100, 5.0)).params["level"]
    assert 1.8 < level[-1] <= level.max() <= 2


def test_drift_is_per_second_whatever_the_step():
    kf = swinging().build("ekf", estimate={"length": rv.Prior(sd=0, drift=0.2)})
    for dt in (0.02, 0.5, 1.73):
        kf.predict(dt=dt)
    assert kf.params_sd["length"] == pytest.approx(0.2 * np.sqrt(2.25))


@every_nonlinear_filter
def test_stepping_pickling_and_forecasting_carry_the_estimated_parameter(kind):
    problem = swinging(params={"length": 1.3})
    kf = problem.build(kind, estimate={"length": rv.Prior(sd=0.3, positive=True)})
    expected = kf.filter(np.vstack([problem.y, np.full((5, 1), np.nan)]))
    for t, y in enumerate(problem.y):
        kf = pickle.loads(pickle.dumps(kf)) if t == 30 else kf
        assert_close(kf.step(y), expected.mean[t])
    assert_close(kf.params["length"], expected.params["length"][59])
    assert_close(kf.P, expected.cov[59])
    assert_close(kf.forecast(5).mean, expected.mean[60:])
    assert_close(kf.forecast(5, after=kf.filter(problem.y)).cov, expected.cov[60:])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"mass": rv.Prior(1)}, "estimate names 'mass', but the model's parameters are: 'length'"),
        ({"length": 0.3}, "must be a Prior"),
        (["length"], "must be a dictionary"),
        ({"length": rv.Prior([1, 2])}, r"has shape \(2,\)"),
        ({"length": rv.Prior(1, bounds=(1, 2))}, "'length' starts at 1, .* between 1 and 2"),
    ],
)
def test_a_bad_prior_is_named(priors, message):
    with pytest.raises((TypeError, ValueError), match=message):
        swinging().build("ekf", estimate=priors)
