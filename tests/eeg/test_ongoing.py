"""Running ERD%, against pandas on the tracker's power."""

import numpy as np
import pandas as pd
import pytest

import recurva as rv
from recurva.eeg._ongoing import RunningERD
from recurva.io import EEGRecording

RATE = 100


@pytest.fixture
def x():
    return rv.eeg.simulate(5, rate=RATE).signal


def ongoing(x, **options):
    return rv.eeg.ongoing_erd(EEGRecording(x, RATE, ["C3", "Cz", "C4"]), **options)


def test_by_default_zero_is_the_median_of_the_last_30_seconds(x):
    power = pd.DataFrame(rv.eeg.track(x, RATE, smoothing=1).power)
    power[: 4 * RATE] = np.nan
    level = power[:: RATE // 2].rolling(60, min_periods=1).median().reindex(power.index, method="ffill")
    np.testing.assert_allclose(ongoing(x).percent, 100 * (power / level - 1), atol=1e-9)


def test_a_fixed_baseline_is_the_mean_over_it(x):
    power = rv.eeg.track(x, RATE, smoothing=0.5).power
    result = ongoing(x, baseline=(20, 40), smoothing=0.5)
    np.testing.assert_allclose(
        result.percent[400:], 100 * (power[400:] / power[2000:4000].mean(0) - 1), atol=1e-9
    )


@pytest.mark.parametrize("baseline", [None, (3, 10)])
def test_chunks_of_any_size_give_the_same_numbers(x, baseline):
    x[3000:3100, 0], x[4000:4040, 1] = 0, np.nan
    meter = RunningERD(RATE, 3, "alpha", baseline, 1.0)
    cuts = np.unique(np.random.default_rng(0).integers(1, len(x), 900))
    percent = np.vstack([meter.feed(part, part)[1] for part in np.split(x, cuts)])
    np.testing.assert_allclose(percent[1000:], ongoing(x, baseline=baseline).percent[1000:], atol=1e-9)
    assert not baseline or np.isnan(percent[:1000]).all()


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_dead_electrode_is_not_mistaken_for_erd(x, value):
    x[4000:5000, 0] = value
    percent = ongoing(x).percent
    assert np.isnan(percent[4025:5000, 0]).all()
    assert np.isfinite(percent[5200:]).all() and np.isfinite(percent[400:, 1:]).all()


def test_the_trackers_start_on_a_signal_with_hum_is_not_mistaken_for_erd(data):
    pytest.importorskip("mne")
    percent = rv.eeg.ongoing_erd(data / "eeg/mne_brainvision/test.vhdr").percent
    assert abs(np.nanmedian(percent)) < 25  # it is below -50 if the first seconds enter the baseline


def test_an_artefact_does_not_carry_the_baseline_away(x):
    clean = ongoing(x).percent
    x[4000:4020] += 5e-3
    assert np.median(np.abs(ongoing(x).percent - clean)[4500:7000]) < 15


@pytest.mark.parametrize(
    ("seconds", "baseline", "message"),
    [
        (1, None, "lasts 1 s and gives no ERD"),
        (9, (5, 20), "lasts 9 s"),
        (9, (-2, 0), "from the first sample"),
    ],
)
def test_an_impossible_baseline_is_explained(x, seconds, baseline, message):
    with pytest.raises(ValueError, match=message):
        ongoing(x[: seconds * RATE], baseline=baseline)
