"""State-space LMS against its defining equations, written out in numpy."""

import numpy as np
import pytest

import recurva as rv
from core.problems import assert_close, linear, recorded

VARIANTS = pytest.mark.parametrize(
    "options",
    [{}, {"normalized": True}, {"normalized": True, "gamma": 0.7}, {"rho": 0.01}],
    ids=["sslms", "ssnlms", "regularised", "ssza-lms"],
)


def by_definition(move, sense, jacobian, x, samples, G, normalized=False, gamma=0.0, rho=0.0):
    means, innovations = [], []
    for y, u in samples:
        x = move(x, u)
        innovations.append(y - sense(x, u))
        if (present := ~np.isnan(y)).any():
            H, error = jacobian(x)[present], innovations[-1][present]
            if normalized:
                error = np.linalg.solve(gamma * np.eye(len(H)) + H @ H.T, error)
            x = x + 0.05 * G @ H.T @ error - rho * np.sign(x)
        means.append(x)
    return means, innovations


@VARIANTS
@pytest.mark.parametrize("express", [lambda model: model, recorded], ids=["matrices", "functions"])
def test_follows_its_equations_on_a_linear_model(options, express):
    problem = linear(n=4, m=3, p=2, gaps=0.3)
    model, G = problem.model, np.random.default_rng(1).normal(size=(4, 4))
    means, innovations = by_definition(
        lambda x, u: model.F @ x + model.B @ u,
        lambda x, u: model.H @ x + model.D @ u,
        lambda x: model.H,
        problem.x0,
        problem.samples(),
        G,
        **options,
    )
    lms = rv.StateSpaceLMS(express(model), problem.x0, 0.05, G=G, **options)
    estimate = lms.filter(problem.y, problem.u)
    assert_close(estimate.mean, means)
    assert_close(estimate.innovation, innovations)
    plain = lms.replace(G=None)
    assert_close(plain.filter(problem.y, problem.u, G=G).mean, means)
    assert_close([plain.step(y, u, G=G) for y, u in problem.samples()], means)


@VARIANTS
def test_follows_its_equations_on_a_nonlinear_model(options):
    def move(x, u, p=None):
        return np.array([x[0] + 0.1 * x[1], x[1] - 0.3 * np.sin(x[0])])

    def sense(x, u, p=None):
        return np.array([x[0] + 0.2 * x[0] ** 3, np.tanh(x[1])])

    model = rv.Model(transition=move, measure=sense, Q=np.zeros((2, 2)), R=0.01 * np.eye(2))
    y = model.simulate(40, [1, 0], seed=0).measurements
    means, _ = by_definition(
        move,
        sense,
        lambda x: np.diag([1 + 0.6 * x[0] ** 2, np.cosh(x[1]) ** -2]),
        np.array([0.5, 0.2]),
        [(sample, None) for sample in y],
        np.eye(2),
        **options,
    )
    assert_close(rv.StateSpaceLMS(model, [0.5, 0.2], 0.05, **options).filter(y).mean, means)


def test_has_no_covariance_and_no_smoother():
    problem = linear()
    lms = problem.build("lms")
    estimate, forecast = lms.filter(problem.y), lms.forecast(1)
    assert estimate.cov is estimate.nis is estimate.loglik is forecast.cov is None
    assert_close(forecast.mean[0], problem.model.F @ problem.x0)
    assert not hasattr(lms, "smooth") and not hasattr(lms, "P")


def test_too_large_a_step_size_ends_in_an_error_not_in_nan():
    problem = linear(steps=400)
    with pytest.raises(rv.EstimationError, match=r"at step \d+, .* not finite"):
        rv.StateSpaceLMS(problem.model, problem.x0, 1e3).filter(problem.y)


@pytest.mark.parametrize(("n", "m"), [(1, 2), (2, 3), (4, 37), (18, 23)])
def test_the_normalised_step_with_surplus_channels_is_the_pseudo_inverse(n, m):
    rng = np.random.default_rng(n)
    H, ys = rng.normal(size=(m, n)), rng.normal(size=(12, 1, m))
    ys[rng.random(ys.shape) < np.linspace(0, 0.9, 12)[:, None, None]] = np.nan
    lms = rv.StateSpaceLMS(
        rv.LinearModel(np.eye(n), H, np.eye(n), np.eye(m)), np.zeros(n), 1, normalized=True
    )
    expected = [np.linalg.pinv(H[np.isfinite(y)]) @ y[np.isfinite(y)] for y in ys[:, 0]]
    np.testing.assert_allclose([lms.filter(y).mean[0] for y in ys], expected, atol=1e-8)
    np.testing.assert_allclose(lms.filter_many(ys).mean[:, 0], expected, atol=1e-8)
