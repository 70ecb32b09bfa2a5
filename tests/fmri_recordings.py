"""The public fMRI recordings, as runs of (percent signal change, events) with their TR."""

import numpy as np
import pandas as pd
import pytest
from scipy.fft import dct, idct


def high_passed(x, tr):
    """Without the mean and the cosines of 128 s or longer."""
    weights = dct(x, axis=0)
    weights[: int(2 * len(x) * tr / 128) + 1] = 0
    return idct(weights, axis=0)


def design(events, scans, tr, response="spm"):
    """nilearn's regressors."""
    glm = pytest.importorskip("nilearn.glm.first_level")
    stimulus = np.broadcast_arrays(events["onset"], events["duration"], 1.0)
    return high_passed(glm.compute_regressor(stimulus, response, np.arange(scans) * tr)[0], tr)


def mt_runs(data, parts=12):
    table = pd.read_csv(data / "fmri/nitime_mt/event_related_fmri.csv")
    bold, codes = (table[name].to_numpy().reshape(parts, -1) for name in ("bold", "events"))
    return [(bold[k], {"onset": 2.0 * np.flatnonzero(codes[k]), "duration": 1.0}) for k in range(parts)], 2.0


def haxby_runs(data):
    """The 20 voxels that respond best in the first four runs. The listed onsets are late, and are moved."""
    nibabel, folder, tr = pytest.importorskip("nibabel"), data / "fmri/haxby2001", 2.5
    mask = nibabel.load(folder / "mask.nii.gz").get_fdata() > 0
    voxels = [nibabel.load(path).get_fdata()[mask].T for path in sorted(folder.glob("*_bold.nii.gz"))]
    bold = [high_passed(100 * run / run.mean(axis=0), tr) for run in voxels]
    onsets = [pd.read_table(path).onset.to_numpy() - 5.5 for path in sorted(folder.glob("*_events.tsv"))]
    runs = [(run, {"onset": onset, "duration": 22.5}) for run, onset in zip(bold, onsets, strict=True)]
    first, events = end_to_end(runs[:4], tr)
    best = np.argsort(-design(events, len(first), tr)[:, 0] @ (first / first.std(axis=0)))[:20]
    return [(run[:, best], events) for run, events in runs], tr


def end_to_end(runs, tr):
    """Runs of one length as a single run."""
    onsets = [events["onset"] + k * len(bold) * tr for k, (bold, events) in enumerate(runs)]
    return np.concatenate([bold for bold, _ in runs]), runs[0][1] | {"onset": np.concatenate(onsets)}
