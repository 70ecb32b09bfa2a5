"""Which trials count, and how much, on simulated recordings whose ERD is known."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest

import recurva as rv
from eeg_files import CUES, LEFT, RATE, RIGHT, TIME, TRUTH, imagery
from recurva.io import EEGRecording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def recording(x=None, events=CUES, **more):
    return EEGRecording(imagery() if x is None else x, RATE, ["C3", "C4"], events, **more)


def with_burst(start, size, x=None, hertz=9):
    burst = size * np.sin(2 * np.pi * hertz * TIME) * (abs(TIME - start - 0.4) < 0.4)
    return (imagery() if x is None else x) + np.outer(burst, [1, 0])


@pytest.mark.parametrize("lag", [-1.5, 1.5])
@pytest.mark.parametrize("size", [45, 300])
@pytest.mark.parametrize("method", ["zero-phase", "causal"])
def test_a_trial_that_an_artefact_dominates_is_left_out_where_it_does_and_named(lag, size, method):
    spoilt = recording(with_burst(RIGHT[2] + lag, size))
    with pytest.warns(UserWarning, match=r"artefact dominates 1 of 10 trials.*right at 50\.0 s \(C3;"):
        result = rv.eeg.erd(spoilt, method=method)
    (found,) = result.artefacts
    assert (found.label, found.recording, found.onset, found.channels) == ("right", 0, 50, ("C3",))
    assert result.trials.tolist() == [[5, 5], [4, 5]]
    np.testing.assert_allclose(result.percent, TRUTH, atol=1 if method == "zero-phase" else 5)
    kept = rv.eeg.erd(spoilt, method=method, reject=False)
    assert (kept.trials == 5).all() and abs(kept.percent[1, 0] + 75) > 10 and not kept.artefacts


def test_two_artefacts_do_not_hide_each_other():
    with pytest.warns(UserWarning, match="dominates 2 of 10"):
        result = rv.eeg.erd(recording(with_burst(RIGHT[0] + 1, 100, with_burst(RIGHT[3] + 2, 100))))
    np.testing.assert_allclose(result.percent, TRUTH, atol=1)


def test_a_trial_without_a_response_is_no_artefact():
    x = imagery()
    x[1400:1800, 0] *= 2.2
    assert (rv.eeg.erd(recording(x)).trials == 5).all()


def test_the_map_and_the_dual_estimation_leave_out_artefacts_too():
    with pytest.warns(UserWarning, match="dominates 1 of 10"):
        assert rv.eeg.erd_map(recording(with_burst(51, 20, hertz=25))).trials[1].tolist() == [4, 5]
    with pytest.warns(UserWarning, match="dominates 1 of 5"):
        result = rv.eeg.dual_estimation(recording(with_burst(51, 100)), events="right")
    assert result["right"].trials.tolist() == [4, 5]


def test_no_trial_of_the_public_imagery_is_taken_for_an_artefact(data):
    pytest.importorskip("mne")
    for subject in ("S001", "S004", "S007", "S010", "S015"):
        runs = [rv.io.read_eeg(path) for path in sorted(data.glob(f"eeg/eegmmidb/{subject}*"))]
        for reference in ("recorded", "laplacian", "average"):
            assert (rv.eeg.erd(runs, reference=reference).trials.sum(0) == 45).all()


@pytest.mark.parametrize("scale", [1e-6, 1e3, 44.7])
def test_runs_in_different_units_weigh_alike(scale):
    swapped = recording(scale * imagery(c3=1, c4=0))
    with pytest.warns(UserWarning, match="as if in another unit"):
        result = rv.eeg.erd([recording(), swapped])
    np.testing.assert_allclose(result.percent, -37.5, atol=1)


def test_a_somewhat_louder_run_is_neither_scaled_nor_rejected():
    result = rv.eeg.erd([recording(), recording(), recording(3 * imagery(c3=1, c4=0))])
    np.testing.assert_allclose(result.percent[1, 0], -75 * 2 / 11, atol=1)


@pytest.mark.parametrize("events", [["left", "right"], ["right"]])
def test_a_baseline_in_the_other_hands_response_is_told(events):
    with pytest.warns(UserWarning, match="baselines of .* overlap other trials") as caught:
        rv.eeg.erd(recording(events={"left": LEFT, "right": LEFT + 4}), events=events)
    assert [str(one.message)[:25] for one in caught] == ["5 of 5 baselines of right"]


def test_a_rest_cue_in_the_baseline_is_no_overlap():
    rv.eeg.erd(recording(events=CUES | {"rest": np.r_[LEFT, RIGHT] - 4}), events=list(CUES))


@pytest.mark.parametrize(("time", "trials"), [(12, 5), (12.01, 4), (14.2, 4), (17.49, 4), (17.5, 5)])
def test_a_break_costs_only_a_trial_that_spans_it_and_does_not_ring(time, trials):
    warnings.filterwarnings("ignore", "trials left out")
    x = imagery() + 5000 * (time - 0.001 < TIME)[:, None]
    result = rv.eeg.erd(recording(x, bad=[[time, time]]))
    assert result.trials[1, 0] == trials
    np.testing.assert_allclose(result.percent, TRUTH, atol=2)


def test_the_numbers_do_not_depend_on_the_size_of_the_blocks(monkeypatch):
    x = imagery()
    warnings.filterwarnings("ignore", "trials left out")
    x[2000:2030, 0], x[3290:3330, 1] = np.nan, 1
    source = recording(x, bad=[[47, 47], [64, 65]])

    def everything():
        curves = [rv.eeg.erd(source, method=method).curve_interval for method in ("zero-phase", "causal")]
        return *curves, rv.eeg.erd_map(source).percent, rv.eeg.ongoing_erd(source).percent

    whole = everything()
    monkeypatch.setattr("recurva.io._eeg.recording.BLOCK", 300)
    for one, other in zip(whole, everything(), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-5, rtol=1e-6)


def test_the_running_erd_settles_after_a_break():
    percent = rv.eeg.ongoing_erd(recording(bad=[[30, 30]])).percent[2900:3300, 0]
    assert np.flatnonzero(np.isnan(percent))[[0, -1]].tolist() == [100, 299]


def test_cues_beyond_the_recording_are_left_out():
    with pytest.warns(UserWarning, match="3 of 8 of left"):
        result = rv.eeg.erd(recording(events={"left": [-50, *LEFT, 94.5, 1e30]}), events="left")
    np.testing.assert_allclose(result.percent, TRUTH[:1], atol=1)


@pytest.mark.parametrize("length", [200, 2000])
def test_channels_by_time_is_questioned(length):
    with pytest.warns(UserWarning, match=r"more channels than samples.*needs \.T") as caught:
        rv.eeg.track(imagery()[:length].T, RATE)
    assert len(caught) == 1
    rv.eeg.Tracker(RATE).feed(np.ones((4, 64)))


def test_a_recording_may_have_no_events():
    resting = recording(events=None, bad=None)
    assert resting.events == {} and resting.bad.shape == (0, 2)
    with pytest.raises(TypeError, match="events is of type list"):
        recording(events=[1, 2])


def test_results_pickled_before_they_had_these_fields_still_work():
    source, result = recording(), rv.eeg.erd(recording())
    del vars(source)["bad_channels"], vars(source)["positions"], vars(result)["artefacts"]
    source, result = pickle.loads(pickle.dumps((source, result)))
    np.testing.assert_array_equal(rv.eeg.erd(source).percent, dataclasses.replace(result).percent)
