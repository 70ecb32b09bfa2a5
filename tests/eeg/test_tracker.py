"""The causal band-power tracker, against SciPy's zero-phase envelope. Signals are simulated unless named."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

import recurva as rv

RATE = 250


def simulated(seconds, rate=RATE, channels=1, seed=0, peak=10.5):
    """A waxing and waning rhythm over a 1/f background, the same continuous signal at every rate."""
    rng = np.random.default_rng(seed)
    f = np.arange(45 * seconds)[:, None] / seconds
    size = 1 / np.sqrt(1 + f) + 3 / np.hypot(1, (f - peak) / 0.5)
    spectrum = size * (rng.normal(size=(len(f), channels, 2)) @ [1, 1j])
    return np.fft.irfft(spectrum, seconds * rate, axis=0) * rate / 10


def envelope(x, rate=RATE, band=(8, 13)):
    passed = signal.sosfiltfilt(signal.butter(4, band, "band", fs=rate, output="sos"), x, axis=0)
    return abs(signal.hilbert(passed, axis=0))


def agreement(power, truth, keep):
    return np.corrcoef(np.sqrt(power[keep, 0]), truth[keep, 0])[0, 1]


@pytest.mark.parametrize("rate", [100, 160, 250, 512, 1000, 2000])
@pytest.mark.parametrize(("band", "peak"), [((8, 13), 10.5), ((13, 30), 20)])
def test_follows_the_envelope_sooner_than_a_band_pass_at_any_rate(rate, band, peak):
    x, keep = simulated(90, rate, peak=peak), slice(20 * rate, -2 * rate)
    truth, width = envelope(x, rate, band), round(0.5 * rate / peak)
    passed = signal.sosfilt(signal.butter(1, band, "band", fs=rate, output="sos"), x, axis=0)
    plain = signal.lfilter(np.ones(width), 1, passed**2, axis=0)
    power = rv.eeg.track(x, rate, band).power
    assert agreement(power, truth, keep) > agreement(plain, truth, keep) + 0.02
    assert power[keep].mean() == pytest.approx((truth[keep] ** 2).mean() / 2, rel=0.15)


@pytest.mark.parametrize("smoothing", [0, 1])
def test_a_sine_has_half_its_squared_amplitude_inside_the_band_and_none_outside(smoothing):
    t = np.arange(60 * RATE)[:, None] / RATE
    power = rv.eeg.track(3 * np.sin(2 * np.pi * t * [9.5, 11, 3, 25]), RATE, smoothing=smoothing).power
    np.testing.assert_allclose(power[-RATE:].mean(0), [4.5, 4.5, 0, 0], atol=0.15)


@pytest.mark.parametrize("unit", [1e-15, 1e-6, 1e9])
def test_the_unit_only_scales_the_power(unit):
    x = simulated(20)
    scaled, plain = (rv.eeg.track(v, RATE, smoothing=0.5).power for v in (x * unit, x))
    np.testing.assert_allclose(scaled / unit**2, plain, rtol=1e-6)


@pytest.mark.parametrize("mains", [50, 60])
def test_offset_drift_and_hum_hardly_matter(mains):
    x, t = simulated(60), np.arange(60 * RATE)[:, None] / RATE
    dirty = x + x.std() * (1e5 + 5 * t + 30 * np.sin(2 * np.pi * mains * t))
    clean, found = (rv.eeg.track(v, RATE).power[30 * RATE :] for v in (x, dirty))
    assert np.median(abs(found / clean - 1)) < 0.1


FAULTS = {
    "zeros": lambda x: 0 * x,
    "railed": lambda x: 0 * x + 1e4,
    "gap": lambda x: np.nan * x,
    "artefact": lambda x: 1e4 * np.random.default_rng(1).normal(size=x.shape),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("samples", [1, RATE // 5, 5 * RATE])
@pytest.mark.parametrize("smoothing", [0, 1])
def test_recovers_within_seconds_and_spares_the_other_channels(fault, samples, smoothing):
    x, end = simulated(70, channels=2), 55 * RATE
    spoilt = x.copy()
    spoilt[end - samples : end, 0] = FAULTS[fault](x[end - samples : end, 0])
    clean, found = (rv.eeg.track(v, RATE, smoothing=smoothing).power for v in (x, spoilt))
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(found[:, 1], clean[:, 1])
    after = slice(end + 4 * RATE, end + 9 * RATE)
    assert np.median(abs(found[after, 0] / clean[after, 0] - 1)) < 0.1


def test_a_flat_channel_has_no_power_and_an_absent_one_holds_its_estimate():
    x = simulated(10, channels=3)
    x[:, 0], x[5 * RATE :, 1], x[5 * RATE :, 2] = 7, 7, np.nan
    power = rv.eeg.track(x, RATE).power
    assert not power[:, 0].any() and not power[6 * RATE :, 1].any()
    assert (power[5 * RATE :, 2] == power[5 * RATE - 1, 2]).all()


def test_scattered_absent_samples_are_bridged():
    x, keep = simulated(60), slice(20 * RATE, -RATE)
    holed = np.ma.masked_where(np.random.default_rng(0).random(x.shape) < 0.05, x)
    whole, found = (agreement(rv.eeg.track(v, RATE).power, envelope(x), keep) for v in (x, holed))
    assert found > whole - 0.03


def test_wild_signals_give_finite_power():
    rng = np.random.default_rng(0)
    loudness = np.repeat(10.0 ** rng.integers(-90, 90, (100, 16)), 100, axis=0)
    x = rng.standard_cauchy(loudness.shape) * loudness
    x[:, :4] = np.sign(np.sin(np.arange(len(x))[:, None] * [0.01, 0.26, 1, 3]))
    x[rng.random(x.shape) < np.linspace(0, 0.9, 16)[rng.permutation(16)]] = np.nan
    for rate in (100, 2000):
        power = rv.eeg.track(x, rate, smoothing=0.3).power
        assert np.isfinite(power).all() and (power >= 0).all()


@pytest.mark.parametrize("smoothing", [0.1, 0.5, 2])
def test_smoothing_delays_no_more_than_a_moving_average(smoothing):
    t = np.arange(200 * RATE) / RATE
    x = np.sin(2 * np.pi * 10.5 * t) * np.sqrt(1 + 0.5 * np.sin(2 * np.pi * 0.05 * t))
    quick, slow = (rv.eeg.track(x, RATE, smoothing=s).power[100 * RATE :] for s in (0, smoothing))
    wave = np.exp(-2j * np.pi * 0.05 * t[100 * RATE :])
    delay = np.angle((quick @ wave) / (slow @ wave)) / (2 * np.pi * 0.05)
    assert 0.3 * smoothing < delay <= smoothing / 2


def test_following_the_peak_discounts_the_rest_of_the_band():
    x, t = simulated(60, peak=12)[:, 0], np.arange(60 * RATE) / RATE
    intruded = x + 2 * x.std() * np.sin(2 * np.pi * 8.5 * t) * (t > 58)

    def rise(follow):
        powers = [rv.eeg.track(v, RATE, smoothing=1, follow_peak=follow).power[-1] for v in (x, intruded)]
        return powers[1] - powers[0]

    assert rise(True) < 0.6 * rise(False)


def test_steps_chunks_copies_and_pickles_give_the_batch_numbers():
    x = simulated(4, channels=11)
    x[300:420, 3] = np.nan
    expected = rv.eeg.track(x, RATE, smoothing=0.5).power
    tracker = rv.eeg.Tracker(RATE, smoothing=0.5)
    first = [tracker.step(row) for row in x[:333]]
    for twin in (tracker.copy(), copy.deepcopy(tracker), pickle.loads(pickle.dumps(tracker)), tracker):
        rest = [twin.feed(chunk) for chunk in np.split(x[333:], [0, 1, 50])]
        np.testing.assert_array_equal(np.vstack([first, *rest]), expected)
    tracker.reset()
    np.testing.assert_array_equal(tracker.feed(np.asfortranarray(x)), expected)


def test_one_channel_may_be_a_plain_number():
    x = simulated(1)[:, 0]
    tracker = rv.eeg.Tracker(RATE)
    assert [tracker.step(value) for value in x.tolist()] == rv.eeg.track(x, RATE).power.tolist()


@pytest.mark.parametrize(
    ("method", "bad", "message"),
    [
        ("step", [1, np.inf], r"sample\[1\] is inf"),
        ("step", [1, 2, 3], r"shape \(3,\), but this tracker has 2 channels"),
        ("step", [[1, 2]], "feed takes several"),
        ("feed", [[1, 2], [-np.inf, 0]], r"signal\[1, 0\] is -inf"),
        ("feed", [[1, 2], [1e200, 0]], r"reaches 1e\+200"),
        ("feed", np.zeros((2, 2, 2)), r"\(T, channels\)"),
    ],
)
def test_a_bad_sample_is_named_and_the_state_kept(method, bad, message):
    x = simulated(2, channels=2)
    tracker = rv.eeg.Tracker(RATE)
    tracker.feed(x[:RATE])
    with pytest.raises(ValueError, match=message):
        getattr(tracker, method)(bad)
    np.testing.assert_array_equal(tracker.feed(x[RATE:]), rv.eeg.track(x, RATE).power[RATE:])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rate": 0}, "rate is 0"),
        ({"rate": 20}, "below half the rate, 10 Hz"),
        ({"band": (13, 8)}, r"band is \(13, 8\)"),
        ({"band": 10}, r"band has shape \(\)"),
        ({"smoothing": -1}, "smoothing is -1"),
        ({"memory": 1e12}, "memory needs"),
        ({"channels": 0}, "channels is 0"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        rv.eeg.Tracker(**{"rate": RATE, **settings})


def test_two_threads_can_share_a_tracker():
    tracker, x = rv.eeg.Tracker(RATE, channels=4), simulated(4, channels=4)
    with ThreadPoolExecutor(2) as pool:
        assert np.isfinite(list(pool.map(tracker.feed, [x] * 20))).all()


def test_streaming_needs_numpy_alone():
    program = (
        "import sys, recurva; recurva.eeg.Tracker(250).step([1, 2]);"
        "sys.exit(any(name in sys.modules for name in ('scipy', 'pandas', 'matplotlib', 'mne')))"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_lasting_change_of_gain_is_not_taken_for_an_artefact_for_good():
    before, after = simulated(60, peak=9), 100 * simulated(180, peak=12, seed=1)
    found, fresh = (rv.eeg.track(x, RATE).power[-30 * RATE :] for x in (np.vstack([before, after]), after))
    assert np.median(abs(found / fresh - 1)) < 0.05


@pytest.mark.parametrize(
    "name",
    [
        "biosig_graz/sample.gdf",
        "xdf_bci_essentials/switch_example.xdf",
        "openbci_gui/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt",
    ],
)
@pytest.mark.parametrize("band", [(8, 13), (13, 30)])
def test_beats_a_band_pass_on_recordings_from_other_amplifiers(data, name, band):
    recording = rv.io.read_eeg(data / "eeg" / name)
    x, rate = recording.signal[:, :8], recording.rate
    keep, width = slice(round(30 * rate), -round(2 * rate)), round(rate / sum(band))
    passed = signal.sosfilt(signal.butter(1, band, "band", fs=rate, output="sos"), x - x[0], axis=0)
    truth = envelope(x, rate, band)
    ours, plain = (
        np.mean([agreement(power[:, k:], truth[:, k:], keep) for k in range(x.shape[1])])
        for power in (rv.eeg.track(x, rate, band).power, signal.lfilter(np.ones(width), 1, passed**2, axis=0))
    )
    print(f"{name} {band}: {ours:.2f} against {plain:.2f}")  # the manual quotes these
    assert ours > plain
