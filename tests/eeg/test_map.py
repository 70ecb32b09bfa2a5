"""The time-frequency map, against MNE on the Graz sample and against the truth on simulated signals."""

import numpy as np
import pytest

import recurva as rv
from eeg_files import CUES, RATE, TIME, imagery
from recurva.eeg._clusters import cluster_p
from recurva.io import EEGRecording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_graz_gives_the_map_and_the_clusters_of_mne(data):
    mne = pytest.importorskip("mne")
    path = data / "eeg/biosig_graz/sample.gdf"
    result = rv.eeg.erd_map(path, channels={"C3": "Channel 1", "C4": "Channel 3"})
    after = result.times >= 0
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_gdf(path)
        events, ids = mne.events_from_annotations(raw)
        for k, (code, channel, name) in enumerate([("769", 1, "Channel 3"), ("770", 0, "Channel 1")]):
            epochs = mne.Epochs(raw, events, ids[code], -2.9, 6, baseline=None, picks=name, preload=True)
            tfr = epochs.compute_tfr(
                "morlet", result.frequencies, n_cycles=result.frequencies, zero_mean=True
            )
            power = tfr.data[:, 0][..., epochs.time_as_index(result.times, use_rounding=True)]
            expected = 100 * mne.baseline.rescale(power.mean(0), result.times, (-2, -1e-3), "percent").T
            change = power**0.25 - (power**0.25)[..., result.times < 0].mean(-1, keepdims=True)
            _, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
                change[..., after], n_permutations=300, out_type="mask", seed=0
            )
            theirs = np.any([mask for mask, own in zip(clusters, p, strict=True) if own <= 0.01], 0).T
            ours, error = (
                result.p[after, :, k, channel] <= 0.01,
                abs(result.percent[..., k, channel] - expected),
            )
            shared = (ours & theirs).sum() / (ours | theirs).sum()
            print(f"{code}: mean error {error.mean():.2f}, largest {error.max():.1f}, shared {shared:.1%}")
            assert error.mean() < 0.2 and error.max() < 3 and shared > 0.97 and ours.sum() > 200


def test_half_the_amplitude_is_minus_75_percent_at_that_time_and_frequency_alone():
    x = imagery() + 3e4 + 40 * TIME[:, None]  # an electrode's offset and drift
    result = rv.eeg.erd_map([EEGRecording(x, RATE, ["C3", "C4"], CUES)] * 2, baseline=(-2, -0.5))
    rhythm = result.percent[:, result.frequencies == 10, 1, 0][:, 0]
    assert np.interp([-1, 1, 3, 4.9], result.times, rhythm) == pytest.approx([0, -75, -75, 0], abs=1.5)
    assert result.significant[(result.times > 0.5) & (result.times < 3.5), 6, 1, 0].all()
    assert not result.significant[result.times < -0.5].any()
    row = result.to_frame().query(
        "`class` == 'right' and channel == 'C3' and time_s == 2 and frequency_hz == 10"
    )
    assert row.erd_percent.item() == pytest.approx(-75, abs=1.5) and row.significant.item()


def test_noise_is_significant_about_as_often_as_the_level_says():
    noise = np.random.default_rng(0).normal(size=(5000, 150))
    source = EEGRecording(noise, 50, [f"n{k}" for k in range(150)], {"go": np.arange(3, 96, 6)})
    result = rv.eeg.erd_map(source, channels=source.channels, frequencies=(6, 16), window=(0, 1))
    assert 0.01 < result.significant.any((0, 1)).mean() < 0.105  # 0.05, with a standard error of 0.018


def test_p_counts_the_sign_flips_that_give_as_large_a_cluster():
    changes = np.zeros((4, 3, 3))
    changes[:, 1, 1] = [1, 1.1, 0.9, 1.05]
    p = cluster_p(changes)
    assert p[1, 1] == pytest.approx(2 / 2**4, abs=0.03) and (np.delete(p, 4) == 1).all()


def test_the_figure_has_a_map_for_each_class_and_channel():
    source = EEGRecording(imagery(6), RATE, list("abcdef"), CUES)
    result = rv.eeg.erd_map(source, channels=source.channels)
    figure = result.plot()
    maps = [axes.images[0].get_array() for axes in figure.axes if axes.images]
    assert len(maps) == 12
    np.testing.assert_array_equal(maps[6], result.percent[..., 1, 0].T)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": (4, 60)}, "must lie from 2 to 48 Hz"),
        ({"frequencies": (4, 8, 12)}, "two finite numbers"),
        ({"level": 5}, "level is 5"),
        ({"baseline": (-0.08, -0.02)}, "a point every 0.1 s"),
    ],
)
def test_a_wrong_choice_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        rv.eeg.erd_map(EEGRecording(imagery(), RATE, ["C3", "C4"], CUES), **options)
