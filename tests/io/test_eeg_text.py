"""EEG in tables and BCI2000 files, and what time stamps show. The real files' facts are from SOURCES.md."""

import numpy as np
import pandas as pd
import pytest

import recurva as rv
from eeg_files import CUES, LEFT, RATE, RIGHT, TIME, TRUTH, imagery, trigger
from recurva.io import FileWarning, read_eeg
from recurva.io._eeg.timing import fit_timing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = imagery().round(3)
CODES = {"1": LEFT, "2": RIGHT}


def table(folder, head="", rows=slice(None), index=False, **columns):
    frame = pd.DataFrame({"C3": X[:, 0], "C4": X[:, 1], **columns})
    (folder / "a.csv").write_text(head + frame.iloc[rows].to_csv(index=index))
    return folder / "a.csv"


@pytest.mark.parametrize(
    "clock",
    [
        {"time": TIME},
        {"seconds": np.where(TIME == 7, np.nan, TIME)},
        {"Time (ms)": 1000 * TIME},
        {"timestamp": 1.7e12 + 1000 * TIME},
        {"time_us": 1e6 * TIME},
        {"TimeStamp": pd.Timestamp("2024-01-01 23:59:30") + pd.to_timedelta(TIME, "s")},
        {"t": np.floor(TIME * 4) / 4},
        {"timestamps": 5e4 + TIME + np.random.default_rng(0).exponential(0.01, len(TIME))},
    ],
    ids=lambda clock: next(iter(clock)),
)
def test_a_time_column_gives_the_rate_in_any_unit_and_however_it_jitters(tmp_path, clock):
    recording = read_eeg(table(tmp_path, index=True, Marker0=trigger(), **clock))
    assert recording.rate == RATE and recording.channels == ("C3", "C4") and not recording.bad.size
    np.testing.assert_equal((recording.signal, recording.events), (X, CODES))


def test_a_table_without_times_needs_its_rate(tmp_path):
    path = table(tmp_path, label=np.array(["", "left", "right"])[trigger(width=400).astype(int)])
    with pytest.raises(ValueError, match=r"give --rate or read_eeg\(path, rate=\)"):
        read_eeg(path)
    recording = read_eeg(path, rate=RATE)
    np.testing.assert_equal(recording.events, CUES)
    np.testing.assert_allclose(rv.eeg.erd(recording).percent, TRUTH, atol=1)


def test_a_rate_that_the_times_contradict_is_questioned(tmp_path):
    with pytest.warns(FileWarning, match="read at 250 Hz, but its times show 100 Hz"):
        read_eeg(table(tmp_path, time=TIME), rate=250)


def test_units_in_a_header_scale_the_eeg_and_set_other_sensors_apart(tmp_path):
    recording = read_eeg(table(tmp_path, **{"Cz (mV)": X[:, 0], "Ax (g)": X[:, 1]}), rate=RATE)
    assert recording.channels == ("C3", "C4", "Cz")
    np.testing.assert_allclose(recording.signal[:, 2], 1e-3 * X[:, 0])


def test_bare_numbers_are_channels_unless_they_run_across(tmp_path):
    np.savetxt(path := tmp_path / "a.dat", np.c_[TIME, X])
    np.testing.assert_equal(read_eeg(path).signal, X)
    np.savetxt(path, X.T)
    with pytest.raises(ValueError, match="2 rows of 9500 channels, but EEG needs a column for each channel"):
        read_eeg(path, rate=RATE)


def test_rows_that_are_missing_by_the_clock_are_a_break(tmp_path):
    with pytest.warns(FileWarning, match="the clock skips 70 samples, first at line 3002"):
        recording = read_eeg(table(tmp_path, rows=np.r_[:3000, 3070:9500], time=TIME))
    assert recording.rate == RATE and recording.bad.tolist() == [[30, 30]]


@pytest.mark.parametrize("packet", [1, 12, 32])
@pytest.mark.parametrize("jitter", [0, 0.002, 0.01])
@pytest.mark.parametrize("rate", [256, None])
def test_losses_are_told_from_jitter_packets_and_a_backlog(packet, jitter, rate):
    sample = np.delete(np.arange(19_200), np.r_[3840:3936, 4032:4128, 9600:12_000])
    arrival = (sample // packet + 1) * packet / 256.2 + np.random.default_rng(0).exponential(jitter, 19_200)[
        sample // packet
    ]
    arrival[6000:6200] = np.maximum(arrival[6000:6200], arrival[6100])  # held up, and none lost
    timing = fit_timing(arrival, rate)
    assert 1 / timing.period == pytest.approx(256.2, rel=1e-12, abs=0.05)
    assert timing.lost[timing.lost != 0] == pytest.approx([96, 96, 2400], abs=1 + 1000 * jitter)
    assert np.flatnonzero(timing.lost) == pytest.approx([3840, 3936, 9408], abs=packet)


def test_openvibe_events_have_their_own_dates(tmp_path):
    lines = ["Time:100Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration"]
    lines += [f"{20 + t:.5f},{k // 16},{X[k, 0]},{X[k, 1]},,," for k, t in enumerate(TIME)]
    lines[6000] = lines[6000][:-2] + "769:33024,79.5:79.9925,0:0"
    lines[7000] = lines[7000][:-2] + "769,89.99,0"
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    recording = read_eeg(tmp_path / "a.csv")
    assert recording.rate == 100 and recording.channels == ("C3", "C4")
    assert recording.events == {"33024": pytest.approx([59.9925]), "769": pytest.approx([59.5, 69.99])}


@pytest.mark.parametrize(
    ("name", "rate", "shape", "counts"),
    [("openvibe_csv", 250, (15_360, 11), {}), ("muse_lsl", 256, (30_732, 5), {"1": 108, "2": 89})],
)
def test_real_tables_are_whole_and_unbroken(data, name, rate, shape, counts):
    (path,) = (data / "eeg" / name).iterdir()
    recording = read_eeg(path)
    assert (recording.rate, recording.signal.shape, recording.bad.size) == (rate, shape, 0)
    assert {label: len(onsets) for label, onsets in recording.events.items()} == counts
    np.testing.assert_array_equal(
        recording.signal[:, 0], np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    )


def test_the_clock_shows_a_ganglions_losses_beyond_a_turn_of_its_index(data):
    with pytest.warns(FileWarning, match=r"the clock skips 50[4-8] samples, first at line 1378"):
        recording = read_eeg(data / "eeg/openbci_ganglion/OpenBCI-RAW-A1.txt")
    assert (recording.bad[:, 0] * 200).round().tolist() == [1371, 2055]


@pytest.mark.parametrize(
    "turn",
    [
        np.r_[0, np.repeat(range(101, 201), 2)],
        np.r_[0, np.repeat(range(1, 101), 2)],
        np.repeat(range(100), 2),
        range(0, 256, 2),
    ],
    ids=["19 bits", "18 bits", "from zero", "daisy"],
)
def test_an_index_that_counts_packets_shows_only_true_losses(tmp_path, turn):
    columns = {"Sample Index": np.resize(turn, len(X)), "EXG Channel 0": X[:, 0]}
    assert not read_eeg(table(tmp_path, "%Sample Rate = 200 Hz\n", **columns)).bad.size
    cut = 4 * len(turn) + 10 + len(turn) % 2
    with pytest.warns(FileWarning, match="the sample index skips 40 samples"):
        read_eeg(table(tmp_path, "%Sample Rate = 200 Hz\n", np.r_[:cut, cut + 40 : 2000], **columns))


def test_the_bci2000_sample_is_scaled_by_its_header(data):
    recording = read_eeg(data / "eeg/bci2000/eeg1_1.dat")
    assert recording.rate == 160 and recording.signal.shape == (19_696, 64)
    assert recording.signal[0, :2] == pytest.approx(
        [(-960 - 43) * 0.01617e-6, (-768 - 55) * 0.01591e-6], rel=1e-12, abs=0
    )
    assert [len(recording.events[code]) for code in "12"] == [8, 7]
    assert min(onsets[0] for onsets in recording.events.values()) == 672 / 160


def test_the_counts_that_mne_reads_from_bci2000_are_scaled(data):
    mne, path = pytest.importorskip("mne", "1.13"), data / "eeg/bci2000/eeg1_1.dat"
    raw = mne.io.read_raw(path, preload=True, verbose="error").pick([1, 5])
    np.testing.assert_allclose(read_eeg(raw).signal, read_eeg(path).signal[:, [1, 5]], rtol=1e-12)


def write_bci2000(path, gains="2 0.5muV 2mV"):
    """Version 1.1, with a state of 5 bits that starts at bit 6 and so spans two bytes."""
    rest = (
        " SourceCh= 2 StatevectorLen= 2 DataFormat= float32\r\n[ State Vector Definition ]\r\n"
        "Running 6 0 0 0\r\nStimulusCode 5 0 0 6\r\nFeedback 5 0 1 3\r\n[ Parameter Definition ]\r\n"
        "Source:Signal%20Properties:DataIOFilter float SamplingRate= 0.1kHz 256Hz % % // rate\r\n"
        "Source floatlist SourceChOffset= { a b } 0 10 0 % %\r\n"
        f"Source floatlist SourceChGain= {gains} 1 % %\r\n"
        "Source list ChannelNames= 2 C3 EEG%20C4 // names\r\n\r\n"
    )
    frames = np.zeros(len(X), [("x", "<f4", 2), ("state", "<u2")])
    frames["x"], frames["state"] = X, 0xF83F + (9 * trigger().astype(int) << 6)
    path.write_bytes(f"BCI2000V= 1.1 HeaderLen= {len(rest) + 30:5}{rest}".encode() + frames.tobytes())
    return path


def test_bci2000_names_units_and_states_are_read(tmp_path):
    recording = read_eeg(write_bci2000(tmp_path / "a.dat"))
    assert recording.rate == RATE and recording.channels == ("C3", "EEG C4")
    np.testing.assert_allclose(recording.signal / [0.5e-6, 2e-3], X - [0, 10], atol=1e-5)
    np.testing.assert_equal(recording.events, {"9": LEFT, "18": RIGHT})


def test_a_damaged_bci2000_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"a\.dat is damaged.*gains are incomplete"):
        read_eeg(write_bci2000(path := tmp_path / "a.dat", gains="1 0.5"))
    content = write_bci2000(path).read_bytes()
    for kept in (20, 60, 300, -3):
        path.write_bytes(content[:kept])
        with pytest.raises((ValueError, FileWarning), match=r"a\.dat .*cut short"):
            read_eeg(path)
