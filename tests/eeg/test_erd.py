"""Trial-averaged ERD, against MNE and SciPy on real recordings and against the truth on simulated ones."""

import dataclasses

import numpy as np
import pytest
from scipy import signal, stats

import recurva as rv
from recurva.eeg._power import band_pass
from recurva.eeg._session import load
from recurva.io import EEGRecording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HANDS = ["left hand", "right hand"]
GRAZ = {"C3": "Channel 1", "Cz": "Channel 2", "C4": "Channel 3"}


@pytest.fixture(scope="module")
def simulated():
    return rv.eeg.simulate(10, rate=100)


@pytest.fixture
def mne():
    return pytest.importorskip("mne")


def sine(channels, gains=1.0, seconds=60):
    """10 Hz whose amplitude halves from 0 to 4.5 s after each cue."""
    t = np.arange(seconds * 100) / 100
    wave = np.sin(2 * np.pi * 10 * t) * np.where((t - 5) % 10 < 4.5, 0.5, 1)
    return EEGRecording(wave[:, None] * np.ones(len(channels)) * gains, 100, channels, {"go": t[500::1000]})


def test_graz_shows_the_contralateral_drop_that_mne_finds(data, mne):
    path = data / "eeg/biosig_graz/sample.gdf"
    result = rv.eeg.erd(path, channels=GRAZ, events={"left": 769, "right": 770})

    raw = mne.io.read_raw_gdf(path, preload=True, verbose="error")
    raw.filter(8, 13, method="iir", verbose="error")
    events, ids = mne.events_from_annotations(raw, verbose="error")
    for k, code in enumerate(["769", "770"]):
        epochs = mne.Epochs(raw, events, ids[code], -2, 3.5, baseline=None, verbose="error")
        power, t = (epochs.get_data(verbose="error")[:, :3] ** 2).mean(0), epochs.times
        expected = 100 * (power[:, t >= 0.5].mean(1) / power[:, t < 0].mean(1) - 1)
        print(result.classes[k], "hand at C3, Cz, C4:", result.percent[k].round(1), "MNE:", expected.round(1))
        np.testing.assert_allclose(result.percent[k], expected, atol=0.3)
    assert (result.trials == 20).all()
    np.testing.assert_allclose([result.percent[0, 2], result.percent[1, 0]], -85, atol=1.5)  # SOURCES.md


def test_s007_needs_the_laplacian_as_scipy_finds(data, mne):
    paths = [data / f"eeg/eegmmidb/S007R{run}.edf" for run in ("04", "08", "12")]
    result = rv.eeg.erd(paths, reference="laplacian")

    trials = []
    for path in paths:
        raw = mne.io.read_raw_edf(path, verbose="error")
        x = raw.get_data(["C3.."])[0] - raw.get_data(["Fc3.", "Cp3.", "C5..", "C1.."]).mean(0)
        power = signal.sosfiltfilt(signal.butter(4, (8, 13), "band", fs=160, output="sos"), x) ** 2
        cues = np.round(160 * raw.annotations.onset[raw.annotations.description == "T2"]).astype(int)
        trials += [(power[k + 80 : k + 560].mean(), power[k - 320 : k].mean()) for k in cues]

    def change(task, rest, axis=0):
        return 100 * (np.mean(task, axis) / np.mean(rest, axis) - 1)

    task, rest = np.transpose(trials)
    assert result.classes == ("T1", "T2") and result.channels == ("C3", "Cz", "C4")
    assert result.percent[1, 0] == pytest.approx(change(task, rest), abs=0.3)
    assert result.percent[1, 0] == pytest.approx(-57, abs=1)  # SOURCES.md
    assert rv.eeg.erd(paths).percent[1, 0] == pytest.approx(2, abs=1)
    resampled = stats.bootstrap((task, rest), change, paired=True, random_state=0).confidence_interval
    np.testing.assert_allclose(result.interval[1, 0], resampled, atol=3)


def test_the_band_pass_is_scipys_on_each_unbroken_stretch():
    x = np.random.default_rng(0).normal(size=(2000, 11)) + 100
    x[700:720, 9] = np.nan
    (run,) = load(EEGRecording(x, 250, list("abcdefghijk")), list("abcdefghijk")).runs
    sections = signal.butter(4, (8, 13), "band", fs=250, output="sos")
    expected = signal.sosfiltfilt(sections, x, axis=0, padtype=None)
    for stretch in (slice(700), slice(720, None)):
        expected[stretch, 9] = signal.sosfiltfilt(sections, x[stretch, 9], padtype=None)
    np.testing.assert_allclose(band_pass(run, (8, 13))(0, 2000), expected, atol=1e-9)


def test_the_curve_is_the_classical_average_under_a_triangular_window(simulated):
    sections = signal.butter(4, (8, 13), "band", fs=100, output="sos")
    power = signal.sosfiltfilt(sections, simulated.signal[:, 2], padtype=None) ** 2
    cues = np.round(simulated.events["left hand"] * 100).astype(int)[:, None]
    smooth = np.convolve(power, signal.windows.triang(41) / 21, "same")
    ratio = smooth[cues + np.arange(-200, 500)].mean(0) / power[cues + np.arange(-200, 0)].mean()
    result = rv.eeg.erd(simulated, events="left hand", smoothing=0.21)
    np.testing.assert_allclose(result.curve[:, 0, 2], 100 * (ratio - 1), atol=1e-6)


def test_half_the_amplitude_is_minus_75_percent():
    result = rv.eeg.erd(sine(["C3"]), baseline=(-3, -1), window=(1, 3.5))
    assert result.percent == pytest.approx(-75, abs=0.05)
    assert result.curve[np.searchsorted(result.times, [-2, 2]), 0, 0] == pytest.approx([0, -75], abs=0.1)


def test_the_causal_method_averages_the_trackers_power(simulated):
    power = rv.eeg.track(simulated.signal, 100).power
    cues = np.round(simulated.events["left hand"] * 100).astype(int)[:, None]
    ratio = power[cues + np.arange(50, 350)].mean((0, 1)) / power[cues + np.arange(-200, 0)].mean((0, 1))
    result = rv.eeg.erd(simulated, events=HANDS, method="causal")
    np.testing.assert_allclose(result.percent[0], 100 * (ratio - 1), rtol=1e-9)


def test_the_95_percent_limits_cover_the_truth_that_often():
    noise = np.random.default_rng(0).normal(size=(12_500, 300))
    recording = EEGRecording(noise, 100, [f"E{k}" for k in range(300)], {"go": np.arange(3, 120, 6)})
    low, high = rv.eeg.erd(recording, channels=recording.channels).interval[0].T
    assert np.mean((low < 0) & (high > 0)) == pytest.approx(0.95, abs=0.03)  # 2.4 standard errors


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_unit_and_offset_do_not_matter(simulated, scale):
    moved = dataclasses.replace(simulated, signal=(simulated.signal + 0.06) * scale)
    np.testing.assert_allclose(rv.eeg.erd(moved).curve, rv.eeg.erd(simulated).curve, atol=1e-6)


@pytest.mark.parametrize("name", ["c3", "C3..", " C3 ", "EEG C3-REF", "EEG:C3", "C3-A2"])
def test_c3_is_found_however_it_is_written(name):
    assert rv.eeg.erd(sine(["FC3", name, "C3-P3"])).channels == ("C3",)


@pytest.mark.parametrize(
    ("reference", "others"),
    [
        ("laplacian", ["FC3", "CP3", "C5", "C1"]),
        ("laplacian", ["F3", "P3", "T3", "Cz"]),
        ("average", ["F3", "P3", "O1", "Oz"]),
    ],
)
def test_a_spatial_reference_cancels_a_far_source(reference, others):
    local = sine(["C3", *others], [1, 1e-3, 1e-3, 1e-3, 1e-3])
    far = 10 * np.sin(2 * np.pi * 11 * np.arange(6000) / 100)[:, None]
    mixed = dataclasses.replace(local, signal=local.signal + far)
    assert abs(rv.eeg.erd(mixed, channels="C3").percent) < 2
    assert rv.eeg.erd(mixed, channels="C3", reference=reference).percent == pytest.approx(-75, abs=1)


def test_a_dead_neighbour_is_reported():
    with pytest.warns(UserWarning, match="flat, yet part of the reference: C5"):
        rv.eeg.erd(sine(["C3", "C5", "C1"], [1, 0, 0.1]), reference="laplacian")


def test_the_band_decides_what_is_seen():
    recording = sine(["C3"])
    beta = np.sin(2 * np.pi * 20 * np.arange(6000) / 100)[:, None]
    recording = dataclasses.replace(recording, signal=recording.signal + beta)
    assert rv.eeg.erd(recording, band="beta").percent == pytest.approx(0, abs=1)
    assert rv.eeg.erd(recording, band=(7, 14)).percent == pytest.approx(-75, abs=1)


@pytest.mark.parametrize("fault", ["gap", "flat", "marked"])
def test_a_spoilt_trial_is_left_out_with_a_warning(fault):
    recording = sine(["C3"])
    recording.signal[1600:1700] = {"gap": np.nan, "flat": 0.0, "marked": 1e4}[fault]
    if fault == "marked":
        recording.signal[1600:1700:2] = 0
        recording = dataclasses.replace(recording, bad=[[16, 17]])
    with pytest.warns(UserWarning, match="1 of 6 of go"):
        result = rv.eeg.erd(recording)
    assert result.trials == 5 and result.percent == pytest.approx(-75, abs=1)


def test_a_flat_channel_gives_no_number_and_spares_the_others():
    with pytest.warns(UserWarning, match="flat or absent throughout: C4"):
        result = rv.eeg.erd(sine(["C3", "C4"], [1, 0]))
    assert result.trials.tolist() == [[6, 0]] and np.isnan(result.percent).tolist() == [[False, True]]


def test_labels_pool_into_one_class(simulated):
    assert (rv.eeg.erd(simulated, events={"either": ["LEFT HAND", "right hand"]}).trials == 20).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "Pz"}, r"no channel 'Pz'.*Channels: C3, Cz, C4"),
        ({"events": "feet"}, r"no event 'feet'. Events: 'left hand' \(10\), 'right hand' \(10\)"),
        ({"events": []}, "events is empty"),
        ({"reference": "laplacian", "channels": "C3"}, "as a Laplacian needs"),
        ({"reference": "mastoid"}, "reference is 'mastoid'"),
        ({"band": (30, 60)}, "below 50 Hz"),
        ({"band": "delta"}, "band is 'delta'"),
        ({"window": (3, 1)}, "the smaller first"),
        ({"window": (500, 3500), "events": HANDS}, "lasts only 180 s"),
        ({"smoothing": -1}, "smoothing is -1"),
        ({"smoothing": 250}, "spans only 5.5 s"),
        ({"method": "best"}, "method is 'best'"),
    ],
)
def test_a_wrong_choice_is_explained(simulated, options, message):
    with pytest.raises(ValueError, match=message):
        rv.eeg.erd(simulated, **options)


def test_runs_at_different_rates_are_not_pooled(simulated):
    with pytest.raises(ValueError, match="100 Hz but recording 2 at 200 Hz"):
        rv.eeg.erd([simulated, dataclasses.replace(simulated, rate=200)])


def test_the_simulation_has_the_drop_that_it_states():
    # In 8-13 Hz the pink noise holds ln(13/8) / (1 + ln 50) of its 16 µV², beside the rhythm's 100 µV².
    expected = -70 * 100 / (100 + 16 * np.log(13 / 8) / (1 + np.log(50)))
    result = rv.eeg.erd(rv.eeg.simulate(300, rate=100), events=HANDS)
    np.testing.assert_allclose([result.percent[0, 2], result.percent[1, 0]], expected, atol=3)
