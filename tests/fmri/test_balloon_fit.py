"""`rv.fmri` on simulated series. Every expected value comes from SciPy's integrator in fmri_oracle."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import recurva as rv
from fmri_oracle import FRISTON, draws, mixed_events, solve

TR, SCANS = 2.0, 200
TIMES = np.arange(SCANS) * TR
EVENTS = mixed_events(SCANS * TR, np.random.default_rng(1))
TRUTH = {"epsilon": 0.4, "tau_s": 1.8, "tau_f": 2.9, "tau_0": 1.1, "E0": 0.36}
CLEAN, STATES = solve(EVENTS, TIMES, **TRUTH)


def noisy(clean, sd=0.1, seed=0):
    return clean + np.random.default_rng(seed).normal(0, sd, clean.shape)


def assert_recovers(fit, truth):
    """Within a 99.9% interval that is narrow enough to mean something."""
    for name, value in truth.items():
        low, high = fit.intervals(0.999)[name]
        assert low < value < high, (name, fit)
        assert name in ("E0", "tau_0") or high - low < 0.8 * abs(value), (name, low, high)


def coverage(fit, truth):
    return {
        n: np.mean((low < truth[n]) & (truth[n] < high))
        for n, (low, high) in fit.intervals().items()
        if n in truth
    }


def test_the_model_follows_scipy():
    times = np.arange(1, 301) * 0.2
    bold, states = solve(pd.DataFrame({"onset": [2.0], "duration": [10.0]}), times)
    run = rv.fmri.balloon(0.2).simulate(300, [0, 1, 1, 1], (times > 2.1) & (times < 12.1), noise=False)
    np.testing.assert_allclose(run.states, states, atol=1e-4)
    np.testing.assert_allclose(run.measurements[:, 0], bold, atol=1e-3)


@pytest.mark.parametrize(
    ("seconds", "tr", "contrast", "limit", "judged"),
    [(240, 0.2, 10, 0.05, list(FRISTON)), (600, 2.0, 3, 0.08, ["epsilon", "tau_s", "tau_f"])],
)
def test_parameters_are_recovered_and_intervals_cover(seconds, tr, contrast, limit, judged):
    events, bold, truth = draws(100, seconds, tr, contrast)
    for method in ("ekf", "ukf"):
        fit = rv.fmri.fit(bold, events, tr, method)
        errors = {name: np.median(np.abs(fit.params[name] / truth[name] - 1)) for name in truth}
        covered = coverage(fit, truth)
        print(f"TR {tr} {method}:", *(f"{n} {errors[n]:.1%} ({covered[n]:.0%})" for n in truth))
        assert max(errors[name] for name in judged) < limit
        assert min(covered.values()) >= 0.9
        assert all(fit.determined[name].all() for name in judged)
        assert "E0" in judged or fit.determined["E0"].mean() < 0.3


def test_intervals_cover_under_coloured_noise():
    white = np.random.default_rng(0).normal(0, 0.35, (SCANS + 50, 150))
    fit = rv.fmri.fit(CLEAN[:, None] + lfilter([1], [1, -0.6], white, axis=0)[50:], EVENTS, TR)
    assert min(coverage(fit, TRUTH).values()) >= 0.9


def test_noise_alone_determines_no_time_constant_and_shows_no_response():
    fit = rv.fmri.fit(np.random.default_rng(0).normal(size=(SCANS, 200)), EVENTS, TR)
    assert coverage(fit, {"epsilon": 0})["epsilon"] >= 0.9
    assert fit.determined["tau_0"].mean() < 0.05 and fit.determined["tau_s"].mean() < 0.15
    assert np.median(fit.r2) < 0.01
    assert np.median(fit.noise) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_smoothed_states_match_the_truth_within_their_bands(method):
    fit = rv.fmri.fit(noisy(CLEAN), EVENTS, TR, method)
    assert (np.std(fit.states - STATES, axis=0) < 0.1 * STATES.std(axis=0)).all()
    assert np.mean(np.abs(fit.states - STATES) <= 3 * fit.states_sd + 1e-4) > 0.95
    assert fit.noise == pytest.approx(0.1, rel=0.15)


def test_the_smoother_sees_activity_that_the_events_omit():
    fit = rv.fmri.fit(noisy(CLEAN), EVENTS.drop(EVENTS.index[EVENTS.duration == 2][1]), TR, drift=None)
    peak = np.argmax(CLEAN - fit.fitted)
    assert fit.fitted[peak] < 0.5 and fit.states[peak - 2 : peak + 1, 1].max() > 1.25


def test_conditions_have_their_own_efficacy_of_either_sign():
    events = mixed_events(SCANS * TR, np.random.default_rng(2), kinds=("up", "down"))
    bold = solve(events, TIMES, epsilon={"up": 0.5, "down": -0.15})[0]
    assert_recovers(rv.fmri.fit(noisy(bold), events, TR), {"epsilon_up": 0.5, "epsilon_down": -0.15})


@pytest.mark.parametrize("delay", [-5.5, 2.3])
def test_an_onset_delay_is_found_or_given(delay):
    bold = noisy(solve(EVENTS, TIMES, delay=delay, **TRUTH)[0])
    assert_recovers(rv.fmri.fit(bold, EVENTS, TR), TRUTH | {"delay": delay})
    given = rv.fmri.fit(bold, EVENTS, TR, delay=delay)
    assert_recovers(given, TRUTH)
    assert given.intervals()["delay"] == (delay, delay)


def test_delay_and_resting_volume_are_held_unless_needed_or_asked_for():
    held, free = (rv.fmri.fit(noisy(CLEAN), EVENTS, TR, delay=delay) for delay in ("auto", "free"))
    assert held.params["delay"] == 0 and held.params["V0"] == pytest.approx(0.02)
    low, high = free.intervals(0.999)["delay"]
    assert low < 0 < high
    assert_recovers(rv.fmri.fit(noisy(4 * CLEAN), EVENTS, TR), {"V0": 0.08, "tau_f": TRUTH["tau_f"]})


@pytest.mark.parametrize(
    ("name", "value", "affected"), [("V0", 0.03, "epsilon"), ("delay", 0.8, "tau_0"), ("V0", 0.02, "epsilon")]
)
def test_a_parameter_means_the_same_in_every_series(name, value, affected):
    """At this noise, some series alone would call for freeing the parameter and others would not."""
    truth = TRUTH | {name: value}
    responding = noisy(np.tile(solve(EVENTS, TIMES, **truth)[0][:, None], 40), 0.6)
    fit = rv.fmri.fit(np.hstack([noisy(np.zeros((SCANS, 200)), 0.6, 1), responding]), EVENTS, TR)
    low, high = fit.intervals()[name]
    assert (low < high).tolist() == [value != 0.02] * 240
    assert coverage(fit[200:], truth)[affected] >= 0.9


def test_one_series_that_needs_another_resting_volume_frees_it_and_a_number_holds_it():
    bold = noisy(np.outer(CLEAN, [1] * 20 + [3]), 0.3)
    assert_recovers(rv.fmri.fit(bold, EVENTS, TR)[20], {"V0": 0.06})
    held = rv.fmri.fit(bold[:, 20], EVENTS, TR, V0=0.06)
    assert_recovers(held, TRUTH)
    assert held.intervals()["V0"] == pytest.approx((0.06, 0.06))


@pytest.mark.parametrize(
    "times",
    [TIMES + 0.96, (np.arange(0, 400, 8.0)[:, None] + [0.4, 1.7, 3, 4.3]).ravel()],
    ids=["late", "sparse"],
)
def test_scans_may_be_taken_at_any_times(times):
    clean, states = solve(EVENTS, times, **TRUTH)
    fit = pickle.loads(pickle.dumps(rv.fmri.fit(noisy(clean), EVENTS, TR, times=times, delay=0)))
    assert_recovers(fit, TRUTH)
    assert np.std(fit.fitted - clean) < 0.03 and np.std(fit.states[:, 1] - states[:, 1]) < 0.05
    np.testing.assert_allclose(fit.predict(EVENTS, SCANS, times=times), fit.fitted)
    even = solve(EVENTS, times[0] + TIMES, **fit.params)[0]
    np.testing.assert_allclose(fit.predict(EVENTS, SCANS), even, atol=0.02)


def test_runs_have_their_own_drift_confounds_and_gaps():
    other = mixed_events(300, np.random.default_rng(3))
    other["onset"] -= 8  # the first event precedes the first scan
    clean = [CLEAN, solve(other, TIMES[:150], **TRUTH)[0]]
    motion = [noisy(0.5 * run, 1, seed) for seed, run in enumerate(clean)]  # it goes with the task
    bold = [
        noisy(run, seed=5 + k) + (2 - 3 * k) * (motion[k] + 4 + TIMES[: len(run)] / 100)
        for k, run in enumerate(clean)
    ]
    bold[1][[0, 40, 41, 90]] = np.nan
    fit = rv.fmri.fit(bold, [EVENTS, other], TR, confounds=motion)
    assert_recovers(fit, TRUTH)
    assert np.nanstd(fit.adjusted - np.concatenate(clean)) < 0.12
    assert np.isnan(fit.adjusted).sum() == 4 and np.isfinite(fit.states).all()


def test_prediction_follows_scipy_for_new_events_and_impulses():
    fit = rv.fmri.fit(noisy(solve(EVENTS, TIMES, delay=1.6)[0]), EVENTS, TR)
    new = pd.DataFrame({"onset": [3.3, 4.1, 30.7], "duration": [0.4, 6.0, 2.0]})
    np.testing.assert_allclose(fit.predict(new, 30), solve(new, TIMES[:30], **fit.params)[0], atol=0.02)
    impulse = fit.predict({"onset": [5.3], "duration": 0, "modulation": 0.5}, 30)
    brief = pd.DataFrame({"onset": [5.3], "duration": [0.005]})
    strong = fit.params | {"epsilon": 100 * fit.params["epsilon"]}
    np.testing.assert_allclose(impulse, solve(brief, TIMES[:30], **strong)[0], atol=0.02)
    with pytest.raises(ValueError, match="trial type 'other'"):
        fit.predict(new.assign(trial_type="other"), 30)


def test_bad_series_are_flagged_and_spoil_no_other():
    bold = np.tile(noisy(CLEAN)[:, None], 6)
    bold[:, 1], bold[:, 2], bold[7, 3], bold[12:, 4], bold[:, 5] = 3, np.nan, np.inf, np.nan, TIMES
    fit = rv.fmri.fit(bold, EVENTS, TR)
    assert fit.status.tolist() == ["ok", "flat", "empty", "non-finite", "empty", "flat"]
    assert np.isnan(fit.params["tau_s"][1:]).all() and np.isnan(fit.states[:, 1:]).all()
    assert fit[0].params == pytest.approx(rv.fmri.fit(bold[:, 0], EVENTS, TR).params)


def test_results_do_not_depend_on_threads_or_executor_and_survive_a_pickle():
    bold, counts = noisy(np.outer(CLEAN, np.linspace(0, 0.1, 300)), 0.5), []
    one = rv.fmri.fit(bold, EVENTS, TR, threads=1, progress=counts.append)
    with ThreadPoolExecutor(3) as executor:
        other = pickle.loads(pickle.dumps(rv.fmri.fit(bold, EVENTS, TR, executor=executor)))
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame(), check_exact=True)
    assert np.array_equal(one[299].states, other[299].states)
    assert len(counts) > 1 and sum(counts) == 300


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tr": 2000}, "tr is 2000, but it must be in seconds"),
        ({"method": "pf"}, "method is 'pf'"),
        ({"delay": "late"}, "delay is 'late'"),
        ({"V0": 2}, "V0 is 2, but it must be .* a fraction"),
        ({"times": TIMES[1:]}, "times has shape .* 200 scans"),
        ({"times": TIMES * 1000}, "both are in seconds"),
        ({"times": TIMES % 100}, "times must increase"),
        ({"bold": np.ones(SCANS)}, "bold is flat"),
        ({"bold": np.where(TIMES == 6, np.inf, CLEAN)}, r"bold\[3\] is inf"),
        ({"bold": [CLEAN, CLEAN]}, "2 scans along its first axis"),
        ({"events": [EVENTS, EVENTS]}, "events lists 2 runs"),
        ({"events": EVENTS[["onset"]]}, "no column 'duration'"),
        ({"events": EVENTS[:0]}, "0 trial types"),
        ({"events": EVENTS.assign(duration=-1)}, "row 0: duration is -1"),
        ({"events": EVENTS.assign(onset=EVENTS.onset * 1000)}, "are the onsets in seconds"),
        ({"confounds": np.ones((5, 2))}, "confounds has 5 rows, but bold has 200"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        rv.fmri.fit(**{"bold": CLEAN, "events": EVENTS, "tr": TR} | change)


@pytest.mark.parametrize("bold", [CLEAN / 100, 1000 + 10 * CLEAN])
def test_other_units_than_percent_are_named(bold):
    with pytest.warns(UserWarning, match="percent signal change"):
        rv.fmri.fit(bold, EVENTS, TR)
