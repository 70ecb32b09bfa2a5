"""Prediction of left-out recordings, beside nilearn's linear models. The manual quotes what this prints."""

import numpy as np
import pytest

import recurva as rv
from fmri_recordings import design, end_to_end, haxby_runs, high_passed, mt_runs


def area_mt(data):
    return mt_runs(data, 2)


def area_mt_reversed(data):
    halves, tr = area_mt(data)
    return halves[::-1], tr


def haxby(data):
    runs, tr = haxby_runs(data)
    region = [(bold.mean(axis=1), events) for bold, events in runs]
    return [end_to_end(region[:4], tr), end_to_end(region[4:], tr)], tr


@pytest.mark.parametrize("recording", [area_mt, area_mt_reversed, haxby])
def test_predicts_the_other_half_better_than_the_canonical_response(data, recording):
    ((bold, events), (later, later_events)), tr = recording(data)
    predictions = {
        method: rv.fmri.fit(bold, events, tr, method).predict(later_events, len(later))
        for method in ("ekf", "ukf")
    }
    for response in ("spm", "spm + derivative + dispersion"):
        weights = np.linalg.lstsq(design(events, len(bold), tr, response), bold, rcond=None)[0]
        predictions[response] = design(later_events, len(later), tr, response) @ weights
    shares = {
        name: 1 - high_passed(later - predicted, tr).var() / high_passed(later, tr).var()
        for name, predicted in predictions.items()
    }
    print(recording.__name__, *(f"{name} {share:.3f};" for name, share in shares.items()))
    assert min(shares["ekf"], shares["ukf"]) > shares["spm"]
