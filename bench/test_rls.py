"""RLS and the dual estimator on simulated data."""

import numpy as np
import pytest

import recurva as rv

T = 10_000


def regression(*shape):
    rng = np.random.default_rng(0)
    regressors = rng.normal(size=shape)
    return regressors, regressors.sum(-1) + 0.1 * rng.normal(size=shape[:-1])


@pytest.mark.parametrize("n", [4, 12, 32])
def test_one_series(benchmark, n):
    fit = benchmark(rv.RLS(n, 0.99).filter, *regression(T, n))
    np.testing.assert_allclose(fit.weights[-1], 1, atol=0.05)


def test_many_series(benchmark):
    fit = benchmark(rv.RLS(12, 0.99).filter_many, *regression(40, T // 40, 12), threads=1)
    np.testing.assert_allclose(fit.weights[:, -1], 1, atol=0.05)


def test_dual_estimator(benchmark):
    dual = rv.DualEstimator(rv.ARMA(np.zeros(6), np.zeros(6), variance=1), R=1e-6, forgetting=0.999)
    y = np.random.default_rng(0).normal(size=T)
    np.testing.assert_allclose(benchmark(dual.filter, y).signal, y, atol=1e-4)
