"""RLS against batch least squares in numpy and against R."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import recurva as rv

FIELDS = ("weights", "prediction", "error", "residual", "forgetting")


def problem(T, n, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    A, w = rng.normal(size=(T, n)), rng.normal(size=n)
    return A, A @ w + noise * rng.normal(size=T), w


def least_squares(A, y, factors):
    """Each sample is weighted by the product of the factors of the later steps."""
    root = np.sqrt(np.append(np.cumprod(np.broadcast_to(factors, len(y))[:0:-1])[::-1], 1))
    return np.linalg.lstsq(A * root[:, None], y * root, rcond=None)[0]


@pytest.mark.parametrize("n", [*range(1, 19), 24, 33, 64])
@pytest.mark.parametrize("forgetting", [1, 0.95])
def test_weights_are_the_weighted_least_squares_fit_from_the_nth_sample(n, forgetting):
    A, y, _ = problem(3 * n + 20, n)
    fit = rv.RLS(n, forgetting).filter(A, y)
    for t in (n, n + 1, len(y)):
        np.testing.assert_allclose(fit.weights[t - 1], least_squares(A[:t], y[:t], forgetting), atol=1e-9)
    np.testing.assert_allclose(fit.prediction[1:], (A[1:] * fit.weights[:-1]).sum(1), atol=1e-9)
    np.testing.assert_array_equal(fit.error, y - fit.prediction)


def test_matches_r_on_the_macro_data(data):
    macro, expected = (pd.read_csv(data / "reference" / f) for f in ("macrodata.csv", "results_rls_R.csv"))
    fit = rv.RLS(2).filter(np.column_stack([np.ones(len(macro)), macro.m1]), macro.cpi)
    np.testing.assert_allclose(fit.weights[2:], expected[["beta1", "beta2"]], rtol=2e-9)
    np.testing.assert_allclose(fit.residual[2:], expected.rec_resid, rtol=0, atol=5e-10)


def test_a_prior_gives_the_bayesian_fit():
    A, y, w0 = problem(30, 4)
    P0 = np.cov(A[:9].T)
    information = np.linalg.inv(P0)
    expected = np.linalg.solve(information + A.T @ A, information @ -w0 + A.T @ y)
    np.testing.assert_allclose(rv.RLS(4, w0=-w0, P0=P0).filter(A, y).weights[-1], expected, atol=1e-12)


@pytest.mark.parametrize("settings", [{}, {"forgetting": 0.98}, {"min_forgetting": 0.9}])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_each_regressor_and_the_target_may_have_any_unit(settings, unit):
    A, y, _ = problem(400, 3)
    y[200:] *= -1
    units, rls = np.array([1e-9, 1, 1e9]), rv.RLS(3, **settings)
    np.testing.assert_allclose(
        rls.filter(A * units, y * unit).weights * units / unit, rls.filter(A, y).weights, atol=1e-9
    )


def test_a_nearly_singular_start_leaves_no_trace():
    x = np.append(np.zeros(11), np.random.default_rng(0).normal(size=200))
    x[11] = 1e-3  # the first 12 rows then have a condition number beyond 1e30
    A = np.lib.stride_tricks.sliding_window_view(x, 12)[:, ::-1]
    y = np.random.default_rng(1).normal(size=200)
    np.testing.assert_allclose(rv.RLS(12).filter(A, y).weights[-1], least_squares(A, y, 1), atol=1e-10)


def test_a_redundant_regressor_keeps_zero_weight_until_it_differs():
    A, y, _ = problem(3000, 4)
    A[:2000, 2] = 0.3 * A[:2000, 0] - 7 * A[:2000, 1]
    rls = rv.RLS(4)
    for row, target in zip(A[:2000], y[:2000], strict=True):
        rls.step(row, target)
    assert rls.rank == 3 and rls.weights[2] == 0
    np.testing.assert_allclose(rls.weights[[0, 1, 3]], least_squares(A[:2000, [0, 1, 3]], y[:2000], 1))
    np.testing.assert_allclose(rls.filter(A, y).weights[-1], least_squares(A, y, 1))


@pytest.mark.parametrize("settings", [{"forgetting": 0.9}, {"forgetting": 0.99, "min_forgetting": 0.8}])
@pytest.mark.parametrize("flat", ["zeros", "constant", "residue", "sine", "one dead"])
def test_bounded_without_excitation_and_recovers_afterwards(flat, settings):
    A, _, w = problem(102_000, 4)
    idle = A[1000:-1000]
    idle[:] = {
        "zeros": 0,
        "constant": [1, 2, 3, 4],
        "residue": 1e-16 * idle,
        "sine": np.sin(0.3 * (np.arange(len(idle))[:, None] - np.arange(4))),
        "one dead": idle * [1, 0, 1, 1],
    }[flat]
    y = A @ w + 0.01 * np.random.default_rng(1).normal(size=len(A))
    y[-1000:] *= -1
    weights = rv.RLS(4, **settings).filter(A, y).weights
    assert abs(weights[500:-1000] - w).max() < 0.2
    assert abs(weights[-850:] + w).max() < 0.05


def test_a_huge_outlier_is_forgotten():
    A, y, w = problem(3000, 3, noise=0.01)
    A[500] *= 1e12
    y[2500:] *= -1
    np.testing.assert_allclose(rv.RLS(3, 0.95).filter(A, y).weights[-1], -w, atol=0.02)


def test_variable_forgetting_is_both_steady_and_quick():
    A, y, w = problem(4000, 4)
    y[2000:] *= -1
    fit, short, long = (
        rv.RLS(4, most, min_forgetting=least).filter(A, y)
        for most, least in ((0.999, 0.9), (0.9, None), (0.999, None))
    )

    def miss(estimate, part, truth):
        return np.sqrt(np.mean((estimate.weights[part] - truth) ** 2))

    assert miss(fit, slice(1000, 2000), w) < 0.3 * miss(short, slice(1000, 2000), w)
    assert miss(fit, slice(2100, 2300), -w) < 0.02 * miss(long, slice(2100, 2300), -w)
    assert fit.forgetting[2005:2020].max() < 0.91 and (fit.forgetting[2300:] == 0.999).mean() > 0.99
    np.testing.assert_allclose(fit.weights[2040], least_squares(A[:2041], y[:2041], fit.forgetting[:2041]))


def test_an_absent_sample_is_as_if_left_out():
    A, y, _ = problem(60, 3)
    A[[0, 20], 1] = np.nan
    masked = np.ma.masked_where(np.arange(60) % 7 == 3, y)
    keep = ~np.isnan(A).any(1) & ~masked.mask
    rls = rv.RLS(3, 0.9, min_forgetting=0.5)
    fit = rls.filter(A, masked)
    np.testing.assert_array_equal(fit.weights[keep], rls.filter(A[keep], y[keep]).weights)
    np.testing.assert_array_equal(np.isnan(fit.error), ~keep)
    assert fit.prediction[10] == pytest.approx(A[10] @ fit.weights[9])


@pytest.mark.parametrize("settings", [{"min_forgetting": 0.8}, {"forgetting": 0.9, "P0": np.eye(5)}])
def test_steps_copies_and_pickles_give_the_batch_numbers(settings):
    A, y, _ = problem(80, 5)
    y[35:] *= -1
    y[10] = np.nan
    rls = rv.RLS(5, **settings)
    first = [rls.step(row, target) for row, target in zip(A[:40], y[:40], strict=True)]
    expected = rls.filter(A, y)
    for twin in (rls.copy(), copy.copy(rls), pickle.loads(pickle.dumps(rls)), rls):
        rest = [twin.step(row.tolist(), target) for row, target in zip(A[40:], y[40:], strict=True)]
        np.testing.assert_array_equal(first + rest, expected.weights)
        assert twin.error == expected.error[-1]
        twin.reset()
        np.testing.assert_array_equal(twin.step(A[0], y[0]), expected.weights[0])


def test_a_column_is_taken_for_a_vector():
    regressors, rls = np.random.default_rng(0).normal(size=(9, 3)), rv.RLS(3)
    target = regressors @ [[1], [2], [3]]
    for row, value in zip(regressors, target, strict=True):
        rls.step(row[:, None], value)
    many = rls.filter_many([regressors], [target]).weights[0]
    np.testing.assert_allclose(
        [rls.weights, rls.filter(regressors, target).weights[-1], many[-1]], [[1, 2, 3]] * 3
    )


def test_any_layout_and_real_dtype_is_taken():
    A, y = np.random.default_rng(0).integers(-9, 9, (2, 6, 6))
    rls, expected = rv.RLS(6), np.linalg.solve(A, y[0])
    np.testing.assert_allclose(
        rls.filter(np.asfortranarray(A, np.float32), y[0].tolist()).weights[-1], expected
    )
    for row, target in zip(np.asfortranarray(A, float), y[0], strict=True):
        rls.step(row, target)
    np.testing.assert_allclose(rls.weights, expected)
    np.testing.assert_allclose(rls.step(np.ma.masked_all(6), 1.0), expected)
    assert rv.RLS(1).filter([1, 2], [3, 6]).weights[-1] == rv.RLS(1).step(2, 6) == 3
    assert rls.filter(np.empty((0, 6)), []).weights.shape == (0, 6)


@pytest.mark.parametrize("shape", [(19, 70, 4), (3, 3, 3), (9, 60, 20)])
@pytest.mark.parametrize("prior", [False, True])
def test_many_series_equal_each_alone_on_any_number_of_threads(shape, prior):
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=shape), rng.normal(size=shape[:2])
    y[rng.random(y.shape) < 0.1] = np.nan
    y[::2, 50:] *= 20
    rls = rv.RLS(shape[2], 0.99, min_forgetting=0.9, P0=np.eye(shape[2]) if prior else None)
    one, three = (rls.filter_many(A, y, threads=threads) for threads in (1, 3))
    assert not one.failed.any()
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))
        alone = [getattr(rls.filter(*series), name) for series in zip(A, y, strict=True)]
        np.testing.assert_allclose(getattr(one, name), alone, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("own", [(), ("w0",), ("P0",), ("w0", "P0")])
@pytest.mark.parametrize("shape", [(5, 30, 3), (3, 3, 3)])
def test_each_series_may_have_its_own_start(shape, own):
    rng, (series, _, n) = np.random.default_rng(0), shape
    A, y, roots = rng.normal(size=shape), rng.normal(size=shape[:2]), rng.normal(size=(series, n, n))
    drawn = {"w0": rng.normal(size=(series, n)), "P0": roots @ roots.swapaxes(1, 2) + np.eye(n)}
    start = {name: value if name in own else value[0] for name, value in drawn.items()}
    y[0, 2] = np.inf
    fit = rv.RLS(n, P0=9 * np.eye(n)).filter_many(A, y, threads=2, **start)
    assert fit.errors == {0: "at step 2, the sample is infinite"} and np.isnan(fit.weights[0, 2:]).all()
    for k in range(1, series):  # the posterior mean of Bayesian linear regression
        w0, P0 = (drawn[name][k * (name in own)] for name in ("w0", "P0"))
        expected = w0 + np.linalg.solve(np.linalg.inv(P0) + A[k].T @ A[k], A[k].T @ (y[k] - A[k] @ w0))
        np.testing.assert_allclose(fit.weights[k, -1], expected, rtol=1e-10)
        np.testing.assert_allclose(fit.prediction[k, 0], A[k, 0] @ w0, rtol=1e-10)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"w0": np.ones((3, 2))}, "w0 needs P0"),
        ({"w0": np.ones((1, 2)), "P0": np.eye(2)}, r"w0 has shape \(1, 2\).*\(2,\) or \(3, 2\)"),
        ({"P0": [np.eye(2), -np.eye(2), np.eye(2)]}, r"P0\[1\] is not positive definite"),
    ],
)
def test_a_bad_start_of_many_series_is_named(start, message):
    with pytest.raises(ValueError, match=message):
        rv.RLS(2).filter_many(np.ones((3, 5, 2)), np.ones((3, 5)), **start)


def test_a_failed_series_is_flagged_and_spoils_no_other():
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(10, 30, 3)), rng.normal(size=(10, 30))
    clean = rv.RLS(3).filter_many(A, y)
    A[2, 7, 1], y[9, 20] = 1e200, np.inf
    fit = rv.RLS(3).filter_many(A, y)
    assert np.flatnonzero(fit.failed).tolist() == [2, 9]
    assert "step 7" in fit.errors[2] and "infinite" in fit.errors[9]
    clean.weights[2, 7:] = clean.weights[9, 20:] = np.nan
    np.testing.assert_array_equal(fit.weights, clean.weights)


@pytest.mark.parametrize(
    ("method", "arguments", "kind", "message"),
    [
        ("step", (np.ones(3), 1.0), ValueError, r"regressor has shape \(3,\).*must be \(2,\)"),
        ("step", (np.ones(2), [1, 2]), ValueError, r"target has shape \(2,\)"),
        ("step", (np.array([np.nan, np.inf]), 1.0), ValueError, r"regressor\[1\] is inf"),
        ("step", (np.ones(2), -np.inf), ValueError, "target is -inf"),
        ("step", (np.ones(2), "1"), TypeError, "target must be"),
        ("step", (np.full(2, 1e200), 1.0), rv.EstimationError, "not finite"),
        ("filter", (np.ones((2, 5)), np.ones(5)), ValueError, r"\(2, 5\).*must be \(5, 2\)"),
        ("filter", (np.ones((5, 2)), np.ones((5, 2))), ValueError, r"target has shape \(5, 2\)"),
        ("filter", (np.eye(2), [1, np.inf]), ValueError, r"target\[1\] is inf"),
        ("filter", (np.diag([1, 1e200]), [1, 1]), rv.EstimationError, "at step 1"),
        ("filter_many", (np.ones((5, 2)), np.ones(5)), ValueError, "axes must be N, T"),
    ],
)
def test_bad_data_is_named_and_the_state_kept(method, arguments, kind, message):
    A, y, _ = problem(2, 2)
    rls = rv.RLS(2, 0.9)
    rls.step(A[0], y[0])
    with pytest.raises(kind, match=message):
        getattr(rls, method)(*arguments)
    np.testing.assert_array_equal(rls.step(A[1], y[1]), rls.filter(A, y).weights[1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n": 0}, "n is 0"),
        ({"n": 10**6}, "at most"),
        ({"forgetting": 1.1}, "forgetting is 1.1"),
        ({"forgetting": 0.9, "min_forgetting": 0.95}, "min_forgetting is 0.95"),
        ({"w0": [1, 2]}, "w0 needs P0"),
        ({"w0": [1], "P0": np.eye(2)}, r"w0 has shape \(1,\)"),
        ({"P0": 100}, r"P0 has shape \(\)"),
        ({"P0": [[1, 2], [2, 1]]}, "P0 is not positive definite"),
        ({"P0": [[1, 0], [0.5, 1]]}, "P0 is not symmetric"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        rv.RLS(**{"n": 2, **settings})


def test_a_damaged_pickle_is_refused():
    state = rv.RLS(3).__getstate__()
    state["content"]["settings"]["n"] = 4
    with pytest.raises(ValueError, match="damaged"):
        object.__new__(rv.RLS).__setstate__(state)


def test_two_threads_can_share_an_estimator():
    A, y, _ = problem(2000, 6)
    rls = rv.RLS(6)

    def work(k):
        rls.step(A[k], y[k])
        return rls.filter(A, y).weights[-1]

    with ThreadPoolExecutor(2) as pool:
        assert np.ptp(list(pool.map(work, range(40))), axis=0).max() == 0
