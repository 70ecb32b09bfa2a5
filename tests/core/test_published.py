"""The published cases in reference/SOURCES.md, each within ten times the agreement stated there.

Where that page gives a figure and no agreement, the agreement is half a unit in the figure's last place.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurva as rv
from core.problems import build, every_kalman_filter


@pytest.fixture(scope="module")
def table(data):
    return lambda name, **options: pd.read_csv(data / "reference" / f"{name}.csv", **options)


@pytest.fixture(scope="module")
def nile(table):
    return table("nile").volume.to_numpy(float)


@pytest.fixture(scope="module")
def economy(table):
    return table("macrodata")[["realgdp", "realcons", "realinv"]].to_numpy()


def within(actual, expected, agreement):
    assert_allclose(actual, expected, rtol=0, atol=10 * agreement)


def local_level(Q=1469.1, R=15099):
    return rv.LinearModel(F=1, H=1, Q=Q, R=R)


@every_kalman_filter
def test_nile_local_level(kind, nile):
    kf = build(kind, local_level(), 0, 1e7, update_first=True)
    filtered, smoothed = kf.filter(nile), kf.smooth(nile)
    within(filtered.loglik, -641.5855785, 5e-8)
    within([filtered.mean[-1, 0], filtered.cov[-1, 0, 0]], [798.370293, 4032.157942], 5e-7)
    within([smoothed.mean[0, 0], smoothed.cov[0, 0, 0]], [1111.220258, 4030.532767], 5e-7)
    within(kf.filter(nile[1:], x0=nile[0], P0=15099 + 1469.1).loglik, -632.5456251, 5e-8)


@pytest.mark.parametrize("kind", ["kf", "kf-root", "ekf", "ukf"])
@pytest.mark.parametrize(("Q", "R"), [(1, 1), (1e-6, 1e9), (1e10, 1e-4)])
def test_tuning_finds_the_nile_variances(kind, Q, R, nile):
    diffuse = build(kind, local_level(Q, R), nile[0], 1e12, update_first=True)
    model = rv.tune(diffuse, nile).model
    found, published = [model.R.item(), model.Q.item()], [15098.52, 1469.18]
    if kind == "kf-root":
        within(found, published, 5e-3)
    assert_allclose(found, published, rtol=1e-4)  # in the plain form, so vague a start costs eight digits


def test_the_report_gives_the_nile_ljung_box_statistic(nile):
    from scipy.stats import chi2

    report = rv.consistency(rv.KalmanFilter(local_level(), nile[0], 15099).filter(nile[1:]), lags=9)
    assert chi2.isf(report.whiteness[0], 9) == pytest.approx(8.84, abs=0.005)
    assert report.consistent


@every_kalman_filter
def test_offsets_and_partly_missing_rows(kind, table, economy):
    y = economy / economy.std(axis=0, ddof=1)
    y[:50, 0] = y[119:130, 0] = y[19:70, 1] = y[39:90, 2] = y[119:130, 2] = np.nan
    eye, ones, push = np.eye(3), np.ones(len(y)), np.array([4, 5, 6])
    model = rv.LinearModel(eye, eye, eye, eye, B=push, D=[1, 2, 3])
    kf = build(kind, model, np.zeros(3), 1e6 * eye, update_first=True)
    filtered, smoothed, kfas = kf.filter(y, ones), kf.smooth(y, ones), table("results_intercepts_R")
    within(filtered.mean + push, kfas[["a1", "a2", "a3"]], 3e-11)
    within(filtered.innovation, kfas[["v1", "v2", "v3"]], 3e-11)
    within(smoothed.mean, kfas[["alphahat1", "alphahat2", "alphahat3"]], 3e-10)
    within(np.linalg.det(smoothed.cov) / kfas.detV, 1, 3e-10)
    within(filtered.loglik, -7924.03893566, 5e-9)
    within(np.linalg.det(filtered.cov + eye) / kfas.detP, 1, 3e-11)


@every_kalman_filter
def test_correlated_singular_measurement_noise(kind, table, economy):
    y, eye = np.diff(economy, axis=0), np.eye(3)
    R = [[0.14, 0.32, 0.50], [0.32, 0.77, 1.22], [0.50, 1.22, 1.94]]
    kf = build(kind, rv.LinearModel(eye, eye, eye, R), np.zeros(3), 1e6 * eye, update_first=True)
    filtered, kfas = kf.filter(y), table("results_smoothing_generalobscov_R")
    within(filtered.mean, kfas[["a1", "a2", "a3"]], 4e-9)
    within(kf.smooth(y).mean, kfas[["alphahat1", "alphahat2", "alphahat3"]], 4e-9)
    within(np.linalg.det(filtered.cov + eye) / kfas.detP, 1, 2e-10)


@every_kalman_filter
def test_clark_with_singular_noises(kind, table):
    raw = table("clark1989", header=None).to_numpy()[4:]
    y = np.column_stack([np.log(raw[:, 0]), raw[:, 1] / 100])
    F = np.zeros((6, 6))
    F[[0, 0, 2, 3, 4, 5], [0, 4, 1, 2, 4, 5]] = 1
    F[1, 1:3] = 1.43859, -0.517385
    H = np.array([[1, 1, 0, 0, 0, 0], [0, -0.336789, -0.163511, -0.072012, 0, 1]])
    Q, R = np.diag([0.004863, 0.00668, 0, 0, 0.000295, 0.001518]) ** 2, np.diag([0, 0.000306]) ** 2
    kf = build(kind, rv.LinearModel(F, H, Q, R), np.zeros(6), 100 * F @ F.T, update_first=True)
    published, complete = table("results_clark1989_R").to_numpy(), kf.filter(y)
    within(complete.loglik, 1485.419364, 5e-7)
    predicted = np.concatenate([[kf.P0], F @ complete.cov[:-1] @ F.T + Q])
    gains = F @ predicted @ H.T @ np.linalg.inv(H @ predicted @ H.T + R)
    within(gains.sum(axis=(1, 2)), published[:, 0], 5e-6)
    y[-51:, 1] = np.nan
    partial = kf.filter(y)
    within(partial.loglik, 1232.113456, 5e-7)
    within(partial.mean @ F.T, published[:, 1:], 8e-11)


@every_kalman_filter
def test_diffuse_start_with_a_gap(kind, table):
    y, vague = [10.2394, np.nan, 6.123123, *[1] * 7], 1e8
    model = rv.LinearModel([[1, 1], [0, 1]], [1, 0], np.diag([8.253, 2.334]), 1.993)
    kf = build(kind, model, [0, 0], vague * np.eye(2), update_first=True)
    filtered, smoothed = kf.filter(y), kf.smooth(y)
    kfas = table("results_exact_initial_local_linear_trend_missing_R")[:10]
    within(smoothed.mean, kfas[["alphahat_1", "alphahat_2"]], 3e-7)
    within(filtered.mean[2:], kfas[["att_1", "att_2"]][2:], 3e-7)
    within(smoothed.cov.sum(axis=(1, 2))[2:], kfas.sumV[2:], 3e-7)
    within(filtered.loglik + np.log(2 * np.pi * vague), -18.3036127, 6e-7)
