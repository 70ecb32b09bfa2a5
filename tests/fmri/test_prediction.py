"""Prediction of left-out recordings, beside nilearn's linear models. The manual quotes what this prints."""

import numpy as np
import pandas as pd
import pytest
from scipy.fft import dct, idct

import recurva as rv

nibabel = pytest.importorskip("nibabel")
glm = pytest.importorskip("nilearn.glm.first_level")


def high_passed(x, tr):
    """Without the mean and the cosines of 128 s or longer."""
    weights = dct(x, axis=0)
    weights[: int(2 * len(x) * tr / 128) + 1] = 0
    return idct(weights, axis=0)


def design(events, scans, tr, response="spm"):
    stimulus = np.broadcast_arrays(events["onset"], events["duration"], 1.0)
    return high_passed(glm.compute_regressor(stimulus, response, np.arange(scans) * tr)[0], tr)


def area_mt(data):
    table = pd.read_csv(data / "fmri/nitime_mt/event_related_fmri.csv")
    bold, codes = (table[name].to_numpy().reshape(2, -1) for name in ("bold", "events"))
    return [(bold[k], {"onset": 2.0 * np.flatnonzero(codes[k]), "duration": 1.0}) for k in (0, 1)], 2.0


def area_mt_reversed(data):
    halves, tr = area_mt(data)
    return halves[::-1], tr


def haxby(data):
    """The mean of the 20 voxels that respond best in the first four runs. The listed onsets are late."""
    folder, tr = data / "fmri/haxby2001", 2.5
    mask = nibabel.load(folder / "mask.nii.gz").get_fdata() > 0
    voxels = np.array([nibabel.load(path).get_fdata()[mask] for path in sorted(folder.glob("*_bold.nii.gz"))])
    scans = voxels.shape[-1]
    runs = high_passed((100 * voxels / voxels.mean(axis=-1, keepdims=True)).transpose(2, 0, 1), tr)
    halves = runs.swapaxes(0, 1).reshape(2, 4 * scans, -1)
    onsets = np.array([pd.read_table(path).onset for path in sorted(folder.glob("*_events.tsv"))])
    onsets = onsets.reshape(2, 4, -1) - 5.5 + scans * tr * np.arange(4)[:, None]
    events = [{"onset": half.ravel(), "duration": 22.5} for half in onsets]
    response = design(events[0], 4 * scans, tr)[:, 0] @ (halves[0] / halves[0].std(axis=0))
    return list(zip(halves[..., np.argsort(-response)[:20]].mean(axis=-1), events, strict=True)), tr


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
