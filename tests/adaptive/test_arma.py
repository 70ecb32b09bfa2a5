"""ARMA identification against statsmodels, and the dual estimator against the textbook equations."""

import pickle

import numpy as np
import pytest
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf

import recurva as rv

AR, MA = [1.2, -0.6], [0.5]


def simulated(T, ar=AR, ma=MA, seed=0):
    noise = 2 * np.random.default_rng(seed).normal(size=T + 200)
    return 5 + signal.lfilter([1, *ma], [1, *np.negative(ar)], noise)[200:]


def test_the_fit_agrees_with_maximum_likelihood():
    y = simulated(3000)
    model, peer = rv.ARMA.fit(y, (2, 1)), ARIMA(y, order=(2, 0, 1)).fit()
    np.testing.assert_allclose([*model.ar, *model.ma], peer.params[1:4], atol=3e-3)
    np.testing.assert_allclose([model.mean, model.variance], peer.params[[0, 4]], rtol=5e-3)
    np.testing.assert_allclose(np.sqrt(np.diag(model.covariance)), peer.bse[1:4], rtol=0.1)
    assert model.aic / 2998 == pytest.approx(peer.aic / 3000, abs=5e-3)


@pytest.mark.parametrize(("ar", "ma"), [(AR, MA), ([0.8], []), ([], [0.7, 0.5])])
def test_aic_usually_finds_the_true_order(ar, ma):
    orders = [rv.ARMA.fit(simulated(1000, ar, ma, seed), max_order=(2, 2)).order for seed in range(7)]
    assert orders.count((len(ar), len(ma))) >= 4


def test_a_column_is_one_series():
    y = simulated(300)
    model = rv.ARMA.fit(y, (2, 1))
    assert np.array_equal(rv.ARMA.fit(y[:, None], (2, 1)).ar, model.ar)
    dual = rv.DualEstimator(model, R=0.1)
    assert np.array_equal([dual.step(row) for row in y[:, None]], dual.filter(y[:, None]).signal)


def test_trials_pool_and_a_gap_splits_a_series_into_trials():
    trials = np.array([simulated(60, seed=seed) for seed in range(80)])
    pooled = rv.ARMA.fit(trials, (2, 1))
    np.testing.assert_allclose([*pooled.ar, *pooled.ma], AR + MA, atol=0.05)
    joined = np.hstack([trials, np.full((80, 3), np.nan)]).ravel()
    np.testing.assert_array_equal(rv.ARMA.fit(joined, (2, 1)).ar, pooled.ar)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_only_scales_the_results(unit):
    y = simulated(300)

    def run(series):
        model = rv.ARMA.fit(series, max_order=(2, 1))
        return rv.DualEstimator(model, model.variance, 0.98).filter(series, 3).forecast

    np.testing.assert_allclose(run(y * unit) / unit, run(y), atol=1e-7)


def test_the_state_space_starts_from_the_stationary_covariance():
    _, _, _, P0 = rv.ARMA(AR, MA, variance=4).state_space()
    np.testing.assert_allclose(P0[0, :2], arma_acovf([1, -1.2, 0.6], [1, 0.5], 2, sigma2=4))


@pytest.mark.parametrize("y", [np.sin(np.arange(300)), np.arange(300), 1.03 ** np.arange(300), [0, 1] * 150])
def test_a_series_with_no_noise_is_still_modelled_and_followed(y):
    model = rv.ARMA.fit(y, (3, 2))
    np.testing.assert_allclose(
        rv.DualEstimator(model).filter(y).forecast[100:-1], y[101:], atol=1e-3 * np.ptp(y)
    )


def textbook(model, y, R, forgetting, horizon):
    """Equations 12 to 23 of the paper, in numpy, with the documented pause until the filter settles."""
    F, H, Q, P = model.state_space()
    x, C, rows = np.zeros(len(F)), model.covariance / model.variance, []
    spreads = [0]
    for sample in y:
        last, x, P = x, F @ x, F @ P @ F.T + Q
        innovation = sample - model.mean - x[0]
        spreads.append(0 if np.isnan(sample) else P[0, 0] + R)
        if not np.isnan(sample):
            K = P[:, 0] / (P[0, 0] + R)
            x, P = x + K * innovation, P - np.outer(K, H @ P)
        if max(spreads[-2:]) < 2 * min(spreads[-2:]):
            gain = C @ last / (last @ C @ last + forgetting)
            F[0] += gain * (x[0] - F[0] @ last)
            C = (C - np.outer(gain, last @ C)) / forgetting
        ahead = np.linalg.matrix_power(F, horizon)[0] @ x
        rows.append([model.mean + x[0], innovation, model.mean + ahead, *F[0]])
    return np.array(rows)


@pytest.mark.parametrize("order", [(1, 0), (2, 1), (3, 4), (6, 6), (10, 9)])
@pytest.mark.parametrize("R", [0, 1.5])
def test_the_dual_estimator_follows_the_papers_equations(order, R):
    model, y = rv.ARMA.fit(simulated(500), order), simulated(200, seed=1)
    y[[0, 50, 51, 120]] = np.nan
    fit = rv.DualEstimator(model, R, 0.99).filter(y, horizon=4)
    found = np.column_stack([fit.signal, fit.innovation, fit.forecast, fit.ar, fit.ma])
    np.testing.assert_allclose(found, textbook(model, y, R, 0.99, 4), atol=1e-7)


def test_the_coefficients_follow_a_change_and_survive_a_flat_stretch():
    model = rv.ARMA.fit(simulated(1000), (2, 1))
    y = np.concatenate([simulated(500, seed=1), np.full(50_000, 7.0), simulated(3000, [0.4, -0.8], seed=2)])
    fit = rv.DualEstimator(model, forgetting=0.995).filter(y)
    assert abs(fit.ar[:-3000]).max() < 3
    np.testing.assert_allclose([*fit.ar[-500:].mean(0), fit.ma[-500:].mean()], [0.4, -0.8, 0.5], atol=0.1)


@pytest.mark.parametrize("ar", [AR, []])
def test_steps_copies_and_pickles_give_the_batch_numbers(ar):
    y = simulated(60)
    dual = rv.DualEstimator(rv.ARMA(ar, MA, variance=4, mean=5), 0.5, 0.99, min_forgetting=0.9)
    first = [dual.step(value) for value in y[:30]]
    expected = dual.filter(y, horizon=2)
    with pytest.raises(ValueError, match="y is inf"):
        dual.step(np.inf)
    with pytest.raises(rv.EstimationError, match="not finite"):
        dual.copy().filter([1e200, 1e200, 1e200])
    for twin in (dual.copy(), pickle.loads(pickle.dumps(dual)), dual):
        assert first + [twin.step(value) for value in y[30:]] == expected.signal.tolist()
        assert twin.forecast(2) == expected.forecast[-1]
        assert [*twin.ar, *twin.ma] == [*expected.ar[-1], *expected.ma[-1]]
        twin.reset()
        assert twin.step(y[0]) == first[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rv.ARMA.fit(np.ones(100)), "constant"),
        (lambda: rv.ARMA.fit([1, 2, np.inf]), r"y\[2\] is inf"),
        (lambda: rv.ARMA.fit(simulated(20)), "lower max_order"),
        (lambda: rv.ARMA.fit(simulated(99).reshape(33, 3), (3, 1)), r"trials as \(N, T\)"),
        (lambda: rv.ARMA.fit(simulated(99), 2), r"order is 2"),
        (lambda: rv.ARMA.fit(simulated(99), (2, -1)), r"order\[1\] is -1"),
        (lambda: rv.ARMA([[1]], variance=1), r"ar has shape \(1, 1\)"),
        (lambda: rv.ARMA([1], variance=0), "variance is 0"),
        (lambda: rv.DualEstimator(rv.ARMA([1], variance=1), R=-1), "R is -1"),
        (lambda: rv.DualEstimator(rv.ARMA([1], variance=1)).filter(np.ones((3, 2))), r"must be \(T,\)"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_start_and_a_gap_do_not_upset_the_coefficients_of_a_smooth_series():
    ar = -np.poly([0.9] * 4)[1:]
    model, y = rv.ARMA.fit(simulated(500, ar, []), (4, 0)), simulated(200, ar, [], seed=1)
    y[100:120] = np.nan
    assert abs(rv.DualEstimator(model, forgetting=0.995).filter(y).ar - ar).max() < 0.25


def test_with_the_right_noise_level_the_coefficients_converge_from_a_poor_start():
    y = simulated(20_000)
    noisy = y + 0.6 * np.random.default_rng(1).normal(size=len(y))
    fit = rv.DualEstimator(rv.ARMA([0.5, 0], [0], variance=4, mean=5), 0.36, 0.999).filter(noisy)
    np.testing.assert_allclose([*fit.ar[-9000:].mean(0), fit.ma[-9000:].mean()], AR + MA, atol=0.05)
    assert np.std((fit.signal - y)[-9000:]) < np.std((noisy - y)[-9000:])
