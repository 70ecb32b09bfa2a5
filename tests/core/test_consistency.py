"""The consistency report, and the figures of it and of an estimate."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

import recurva as rv
from core.problems import by_statsmodels, linear, swinging, wrap

TRUTH = rv.LinearModel(
    0.9 * np.eye(2), np.eye(2), 0.2 * np.eye(2), np.eye(2), measurement_names=["left", "right"]
)


def measurements(steps=1000, seed=0):
    return TRUTH.simulate(steps, [0, 0], seed=seed).measurements


def report(y, gate=None, **changes):
    return rv.consistency(rv.KalmanFilter(TRUTH.replace(**changes), [0, 0], TRUTH.Q, gate=gate).filter(y))


def test_its_statistics_match_statsmodels_with_gaps():
    problem = linear(steps=300, gaps=0.3)
    expected = by_statsmodels(problem)[0]
    found = rv.consistency(problem.build("kf").smooth(problem.y), skip=5, lags=7)
    for j, z in enumerate((expected.innovation / np.sqrt(expected.innovation_variance))[5:].T):
        z = z[~np.isnan(z)]
        assert_allclose([found.variance_ratio[j], found.bias[j]], [np.mean(z**2), z.mean()])
        assert_allclose(found.autocorrelation[:, j], acf(z, nlags=7)[1:])
        assert_allclose(found.whiteness[j], acorr_ljungbox(z, [7]).lb_pvalue.item())
    assert_allclose(found.nis, np.nansum(expected.nis[5:]) / np.isfinite(problem.y[5:]).sum())


@pytest.mark.parametrize("steps", [20, 300])
def test_a_tuned_filter_rarely_raises_a_false_alarm(steps):
    kf = rv.KalmanFilter(TRUTH, [0, 0], np.zeros((2, 2)))
    reports = [rv.consistency(kf.filter(measurements(steps, seed))) for seed in range(300)]
    assert sum(not item.consistent for item in reports) <= 8  # 3 are expected at the 99% level
    assert sum(not item.nis_bounds[0] < item.nis < item.nis_bounds[1] for item in reports) <= 8
    assert reports[0] and str(reports[0]).startswith("The filter is tuned")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Q": TRUTH.Q / 4, "R": TRUTH.R / 4}, ["overconfident: errors in left, right are"]),
        ({"Q": TRUTH.Q * [1, 4], "R": TRUTH.R * [1, 4]}, ["too cautious: errors in right are"]),
        ({"Q": TRUTH.Q / 20, "R": TRUTH.R * 1.8}, ["too slowly"]),
        ({"Q": TRUTH.Q * 7, "R": TRUTH.R / 4}, ["chases the noise"]),
        ({"R": [[1, 0.9], [0.9, 1]]}, ["Check the correlations"]),
    ],
)
def test_each_mistuning_is_told_in_plain_words(changes, words):
    found = report(measurements(), **changes)
    assert not found and not found.consistent and found.verdict.startswith("The filter is not tuned")
    assert all(part in found.findings[0] for part in words)


def test_offsets_outliers_and_a_narrow_gate_are_told():
    y = measurements()
    assert "Errors in right do not average to zero" in report(y + np.array([0, 2])).verdict
    assert "The gate rejected" in report(y, gate=1).verdict
    y[::100, 0] += 12
    assert "lie far outside the rest" in report(y).verdict
    assert report(y, gate=4).consistent


def test_many_series_are_pooled_without_the_failed_ones():
    ys = np.array([measurements(30, seed) for seed in range(40)])
    ys[3, 10] = np.inf
    pooled = rv.consistency(rv.KalmanFilter(TRUTH, [0, 0], TRUTH.Q).filter_many(ys))
    assert pooled.consistent and pooled.measurements.tolist() == [39 * 30] * 2


def test_a_channel_that_is_nearly_always_absent_is_not_judged():
    y = measurements()
    y[3:, 1] = np.nan
    found = pickle.loads(pickle.dumps(report(y)))
    assert found.consistent and np.isnan(found.whiteness).tolist() == [False, True]
    assert found.plot().axes[1].get_legend_handles_labels()[1] == ["left", "99% bounds"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: rv.consistency(p.build("kf")), r"such as kf.filter\(y\)"),
        (lambda p: rv.consistency(p.build("lms").filter(p.y)), "come from a Kalman filter"),
        (lambda p: rv.consistency(p.build("kf").filter(p.y), skip=20), "has 5 usable measurements"),
        (lambda p: rv.consistency(p.build("kf").filter(p.y), level=95), "between 0 and 1"),
        (lambda p: p.build("kf").filter(p.y).plot(np.arange(3)), r"time has shape \(3,\)"),
        (lambda p: p.build("kf").filter(p.y).plot(truth=p.y), r"truth has shape \(25, 2\)"),
        (lambda p: p.build("kf").filter(p.y).plot(states="speed"), "states names 'speed'"),
        (lambda p: p.build("kf").filter_many([p.y]).plot(), "choose one with series="),
        (lambda p: linear(n=13).build("kf").filter(p.y).plot(), "choose with states="),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(linear())


def test_the_reports_figure_shows_the_verdict_and_the_nis():
    found = report(measurements(), R=TRUTH.R / 4)
    figure = found.plot()
    assert figure.get_suptitle() == "The filter is not tuned" and "overconfident" in figure.get_supxlabel()
    assert figure.axes[0].lines[-1].get_ydata().mean() == pytest.approx(found.nis)
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)


def test_an_estimate_is_drawn_with_its_band_and_its_parameters():
    problem = swinging(state_names=["angle", "rate"], state_angles=[0])
    estimate = problem.build("ekf", estimate={"length": rv.Prior(0.2)}).filter(problem.y)
    time = 0.02 * np.arange(60)
    figure = estimate.plot(time, level=0.9)
    assert [axes.get_ylabel() for axes in figure.axes] == ["angle (rad)", "rate", "length"]
    assert_allclose(figure.axes[2].lines[0].get_xydata().T, [time, estimate.params["length"]])
    outline = figure.axes[1].collections[0].get_paths()[0].vertices
    band = outline[outline[:, 0] == time[30], 1]
    assert_allclose([band.min(), band.max()], norm.interval(0.9, estimate.mean[30, 1], estimate.sd[30, 1]))
    assert [axes.get_ylabel() for axes in estimate.plot(states=["length", -1]).axes] == ["length", "rate"]


def test_a_wrapping_angle_is_drawn_with_gaps_and_lms_without_a_band():
    lms = rv.StateSpaceLMS(rv.LinearModel(1, 1, 1, 1, state_angles=[0], measurement_angles=[0]), 0, mu=1)
    (axes,) = lms.filter_many([np.zeros(100), wrap(0.1 * np.arange(100))]).plot(series=1).axes
    assert np.isnan(axes.lines[0].get_ydata()).sum() == 2 and not axes.collections


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_a_figure_shows_in_a_notebook_or_a_window_and_otherwise_stays_out_of_pyplot():
    problem, before = linear(n=1), pyplot.get_fignums()
    figure = problem.build("kf").filter(problem.y).plot()
    assert figure._repr_png_().startswith(b"\x89PNG") and pyplot.get_fignums() == before
    figure.show()
    assert pyplot.gcf() is figure
    pyplot.close(figure)
