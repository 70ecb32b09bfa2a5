"""The tracker on PhysioNet's motor imagery, beside a causal band-pass. The manual quotes what this prints."""

import numpy as np
import pytest
from scipy import signal

import recurva as rv

RATE, BAND = 160, (8, 13)
LAPLACIANS = (["C3", "Fc3", "Cp3", "C5", "C1"], ["C4", "Fc4", "Cp4", "C2", "C6"])


def joined_runs(paths):
    """C3 and C4 of the runs end to end, and for each hand the samples from 1 to 4 s after its cues."""
    mne = pytest.importorskip("mne")
    x, trials = np.empty((0, 2)), {"T1": [], "T2": []}
    for path in paths:
        raw = mne.io.read_raw_edf(path, verbose="error").rename_channels(lambda name: name.strip("."))
        sites = np.array([raw.get_data(names) for names in LAPLACIANS])
        run = (sites[:, 0] - sites[:, 1:].mean(axis=1)).T
        run = run[: np.nonzero(run)[0].max() + 1]  # some files end in zeros
        for note in raw.annotations:
            rows = round(note["onset"] * RATE) + np.arange(RATE, 4 * RATE)
            if note["description"] in trials and rows[-1] < len(run):
                trials[note["description"]].append(len(x) + rows)
        x = np.vstack([x, run])
    return x, *map(np.array, trials.values())


def design(order):
    return signal.butter(order, BAND, "band", fs=RATE, output="sos")


def peer(x, order, seconds):
    width = round(seconds * RATE)
    return signal.lfilter(np.ones(width), width, signal.sosfilt(design(order), x - x[0], axis=0) ** 2, axis=0)


def envelope_correlation(power, x):
    truth = np.abs(signal.hilbert(signal.sosfiltfilt(design(4), x, axis=0), axis=0))
    rows = slice(60 * RATE, -2 * RATE)
    return np.diagonal(np.corrcoef(np.sqrt(power[rows]).T, truth[rows].T), 2).mean()


def roc_area(power, left, right):
    """The chance that C3 / C4 is higher in a left-hand trial than in a right-hand one at the same moment."""
    lefts, rights = (power[rows, 0] / power[rows, 1] for rows in (left, right))
    return np.mean(lefts[:, None] > rights)


def test_beats_a_band_pass_on_the_envelope_and_on_telling_the_hands_apart(data):
    table = []
    for subject in ("S001", "S004", "S007", "S010", "S015"):
        x, left, right = joined_runs(sorted((data / "eeg/eegmmidb").glob(f"{subject}R*.edf")))
        quick, smooth = (rv.eeg.track(x, RATE, BAND, smoothing).power for smoothing in (0, 1))
        table.append(
            [envelope_correlation(power, x) for power in (quick, peer(x, 1, 0.05))]
            + [roc_area(power, left, right) for power in (smooth, peer(x, 2, 1))]
        )
        print(subject, np.round(table[-1], 3))
    envelope, peer_envelope, decision, peer_decision = means = np.mean(table, axis=0)
    print("mean", means.round(3))
    assert envelope > peer_envelope + 0.05 and decision > peer_decision + 0.02
