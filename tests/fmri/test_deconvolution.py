"""`rv.fmri.deconvolve`, on series simulated by SciPy and on task recordings whose events are withheld."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.stats import gamma

import recurva as rv
from fmri_oracle import mixed_events, solve
from fmri_recordings import haxby_runs, high_passed, mt_runs

EVENTS = mixed_events(400, np.random.default_rng(1))
TIMES = np.arange(400.0)
CLEAN, STATES = solve(EVENTS, TIMES, epsilon=0.1)
SHIFTS = np.arange(-10, 10.1, 0.5)  # s


def noisy(clean, sd=0.05):
    return clean + np.random.default_rng(0).normal(0, sd, clean.shape)


def stimulus(events, times, width):
    """The share of the `width` seconds around each time during which it is on."""
    since = times[..., None] - np.asarray(events["onset"])
    overlap = np.minimum(since + width / 2, np.asarray(events["duration"])) - np.maximum(since - width / 2, 0)
    return np.maximum(overlap, 0).sum(axis=-1) / width


def correlations(activity, events, times, tr):
    """With the stimulus, for each of SHIFTS added to its onsets."""
    columns = high_passed(np.c_[activity, stimulus(events, times[:, None] - SHIFTS, tr)], tr)
    return np.corrcoef(columns.T)[0, 1:]


@pytest.mark.parametrize(
    ("times", "tr", "least"),
    [
        (TIMES, 1, 0.88),
        (TIMES[::3], 3, 0.85),
        (TIMES[::2] / 5, 0.4, 0.85),
        (TIMES[TIMES % 6 < 3] + 0.5, 2, 0.8),
    ],
    ids=["TR 1", "TR 3", "TR 0.4", "sparse"],
)
def test_the_activity_is_the_stimulus_on_time(times, tr, least):
    result = rv.fmri.deconvolve(noisy(solve(EVENTS, times, epsilon=0.1)[0]), tr, times=times)
    found = correlations(result.activity, EVENTS, times, tr)
    assert found.max() > least and abs(SHIFTS[found.argmax()]) <= 0.5


def test_activity_states_and_noise_have_their_true_size():
    result = rv.fmri.deconvolve(noisy(CLEAN), 1.0)
    truth = np.c_[0.1 * stimulus(EVENTS, TIMES, 1), STATES[:, 0], np.log(STATES[:, 1:])]
    found = np.c_[result.activity, result.states[:, 0], np.log(result.states[:, 1:])]
    truth = high_passed(truth, 1)
    assert (np.std(found - truth, axis=0) < 0.5 * truth.std(axis=0)).all()
    assert np.mean(np.abs(found - truth)[:, 0] < 1.96 * result.activity_sd) > 0.9
    assert result.noise == pytest.approx(0.05, rel=0.4)


def test_a_slow_response_is_late_unless_its_parameters_are_given():
    slow = {"tau_s": 2.0, "tau_f": 5.0, "tau_0": 2.5}
    bold = noisy(solve(EVENTS, TIMES, epsilon=0.05, **slow)[0])
    late, timely = (
        SHIFTS[correlations(rv.fmri.deconvolve(bold, 1.0, params=params).activity, EVENTS, TIMES, 1).argmax()]
        for params in (None, slow)
    )
    assert late >= 1.5 and abs(timely) <= 0.5


def test_drift_confounds_and_gaps_leave_the_activity_alone():
    motion, bold = np.random.default_rng(2).normal(size=400), noisy(CLEAN)
    spoilt = bold + 3 * motion + TIMES / 50
    spoilt[[0, 1, 90, 91, 200]] = np.nan
    clean, found = rv.fmri.deconvolve(bold, 1.0), rv.fmri.deconvolve(spoilt, 1.0, confounds=motion)
    assert np.corrcoef(clean.activity, found.activity)[0, 1] > 0.98
    assert np.isnan(found.adjusted).sum() == 5 and found.activity_sd[88] > clean.activity_sd[88]


def test_noise_alone_gives_little_activity():
    result = rv.fmri.deconvolve(noisy(np.zeros((400, 50)), 1), 1.0)
    assert np.median(result.fitted.std(axis=0)) < 0.1 and np.median(result.noise) == pytest.approx(
        1, rel=0.05
    )


def test_each_of_many_series_is_its_own_and_survives_a_pickle():
    bold = np.c_[noisy(CLEAN), np.ones(400), np.full(400, np.nan), np.full(400, np.inf), 5 * noisy(CLEAN)]
    many, one = pickle.loads(pickle.dumps(rv.fmri.deconvolve(bold, 1.0))), rv.fmri.deconvolve(bold[:, 0], 1.0)
    assert many.status.tolist() == ["ok", "flat", "empty", "non-finite", "ok"] and one.status == "ok"
    assert many.states.shape == (400, 5, 4) and np.isnan(many.states[:, 1:4]).all()
    np.testing.assert_allclose(many.activity[:, [0, 4]], np.outer(one.activity, [1, 5]), atol=1e-9)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(many[0])).states_sd, one.states_sd)
    np.testing.assert_allclose(many.plot().axes[1].lines[0].get_ydata(), many[many._best()].activity)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tr": 2000}, "tr is 2000"),
        ({"bold": np.ones(400)}, "bold is flat"),
        ({"bold": CLEAN[:8]}, "8 scans along its first axis"),
        ({"params": {"delay": 1}}, "params has 'delay', but it takes only tau_s"),
        ({"params": {"E0": 34}}, "must lie between 0 and 1"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        rv.fmri.deconvolve(**{"bold": CLEAN, "tr": 1.0} | change)


def wiener(bold, tr, penalty):
    """With SPM's canonical response, averaged over each scan."""
    lags = tr * (np.arange(len(bold))[:, None] + np.linspace(-0.5, 0.5, 9))
    response = np.tril(toeplitz(tr * (gamma.pdf(lags, 6) - gamma.pdf(lags, 16) / 6).mean(axis=1)))
    return np.linalg.solve(response.T @ response + penalty * np.eye(len(bold)), response.T @ bold)


@pytest.mark.parametrize("recording", ["area MT", "Haxby region", "Haxby voxels"])
def test_withheld_events_are_found_about_as_well_as_by_wiener_deconvolution(data, recording):
    """Each method gets the shift of the onsets that suits it. The manual quotes what this prints."""
    runs, tr = mt_runs(data) if recording == "area MT" else haxby_runs(data)
    if recording != "area MT":
        whole = recording == "Haxby region"
        runs = [
            (series, events) for bold, events in runs[4:] for series in ([bold.mean(1)] if whole else bold.T)
        ]
    bold = high_passed(np.transpose([series for series, _ in runs]), tr)
    methods = {
        "deconvolve": rv.fmri.deconvolve(bold, tr).activity,
        "BOLD": bold,
        "Wiener": wiener(bold, tr, 3),
    }
    times, scores = tr * np.arange(len(bold)), {}
    for name, found in methods.items():
        mean = np.mean([correlations(found[:, k], run[1], times, tr) for k, run in enumerate(runs)], axis=0)
        scores[name] = {"correlation": mean.max(), "best shift (s)": SHIFTS[mean.argmax()]}
    print(f"\n{recording}\n{(table := pd.DataFrame(scores)).round(3)}")
    best, shift = table.to_numpy()
    assert best[0] > max(best[1], best[2] - 0.04) and 2 <= shift[1] - shift[0] <= 6
