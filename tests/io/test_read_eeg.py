"""Expected values come from the formats' own libraries, from SOURCES.md, or from files written here."""

import shutil

import numpy as np
import pytest

from eeg_files import LEFT, RIGHT, TIME, imagery, trigger, write_xdf
from recurva.io import EEGRecording, FileWarning, read_eeg

mne = pytest.importorskip("mne")
pyxdf = pytest.importorskip("pyxdf")
pytestmark = pytest.mark.filterwarnings("error::recurva.io.FileWarning")

EDF = "eegmmidb/S007R04.edf"
GDF = "biosig_graz/sample.gdf"
BDF = "mne_bdf/test.bdf"
VHDR = "mne_brainvision/test.vhdr"
XDF = "xdf_bci_essentials/switch_example.xdf"


@pytest.mark.parametrize(
    ("name", "rate", "channel", "event", "count"),
    [
        (EDF, 160, "C3..", "T0", 15),
        (GDF, 256, "Channel 3", "769", 20),
        (BDF, 2048, "C4", "128", 1),
        (VHDR, 1000, "Cz", "Stimulus/S255", 5),
    ],
)
def test_formats_read_through_mne_give_its_samples(data, capsys, name, rate, channel, event, count):
    recording = read_eeg(data / "eeg" / name)
    assert capsys.readouterr() == ("", "")
    assert recording.rate == rate and len(recording.events[event]) == count
    assert "Status" not in recording.channels
    expected = mne.io.read_raw(data / "eeg" / name, verbose="error").get_data([channel])[0]
    if abs(expected).max() > 1:  # the Graz header states µV in a spelling that MNE leaves unscaled
        expected *= 1e-6
    np.testing.assert_array_equal(recording.signal[:, recording.channels.index(channel)], expected)


def test_xdf_markers_land_on_the_samples_that_share_their_time(data):
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(data / "eeg" / XDF)[0]}
    eeg, markers = streams["g.USBamp-1"], streams["UnityMarkerStream"]
    starts = markers["time_stamps"][[row == ["Trial Started"] for row in markers["time_series"]]]
    recording = read_eeg(data / "eeg" / XDF)
    assert recording.channels[7] == "C3" and recording.rate == 256
    nearest = np.abs(eeg["time_stamps"][:, None] - starts).argmin(0)
    np.testing.assert_allclose(recording.events["Trial Started"] * 256, nearest, atol=0.5)
    np.testing.assert_allclose(recording.signal, eeg["time_series"] * 1e-6, rtol=1e-6)


def test_the_real_openbci_export_is_read_in_volts(data):
    (path,) = (data / "eeg/openbci_gui").glob("*.txt")
    expected = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    recording = read_eeg(path)
    assert recording.rate == 250 and recording.channels[-1] == "EXG Channel 7"
    np.testing.assert_allclose(recording.signal * 1e6, expected, rtol=1e-14)


@pytest.mark.parametrize("name", [EDF, GDF, BDF, VHDR, XDF])
@pytest.mark.parametrize("kept", [0, 100, 1500, "noise"])
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_broken_header_gets_one_line_that_names_the_file(data, tmp_path, name, kept):
    source = data / "eeg" / name
    path = tmp_path / source.name
    path.write_bytes(np.random.default_rng(0).bytes(5000) if kept == "noise" else source.read_bytes()[:kept])
    with pytest.raises(ValueError, match=source.name) as error:
        read_eeg(path)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("name", [EDF, XDF, "mne_brainvision/test.eeg"])
def test_a_file_cut_short_gives_its_first_part_and_a_warning(data, tmp_path, name):
    source = data / "eeg" / name
    for part in (data / "eeg/mne_brainvision").iterdir():
        shutil.copyfile(part, tmp_path / part.name)
    (tmp_path / source.name).write_bytes(source.read_bytes()[: source.stat().st_size * 99 // 100 - 1])
    with pytest.warns(FileWarning, match="cut short"):
        cut = read_eeg(tmp_path / source.name).signal
    whole = read_eeg(source).signal
    assert 0.98 * len(whole) < len(cut) < len(whole)
    np.testing.assert_array_equal(cut, whole[: len(cut)])


@pytest.mark.parametrize("lost", [slice(400_000, None), slice(-3, None), slice(400_000, 400_777)])
def test_a_gdf_that_lacks_bytes_is_refused_since_its_events_come_last(data, tmp_path, lost):
    content = bytearray((data / "eeg" / GDF).read_bytes())
    del content[lost]
    (tmp_path / "a.gdf").write_bytes(content)
    with pytest.raises(ValueError, match="damaged or cut short: it has"):
        read_eeg(tmp_path / "a.gdf")


def test_bdf_under_the_name_of_edf_is_not_read_as_noise(data, tmp_path):
    shutil.copyfile(data / "eeg" / BDF, tmp_path / "a.edf")
    with pytest.raises(ValueError, match="holds BDF, not EDF"):
        read_eeg(tmp_path / "a.edf")


MARKERS = (
    "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nDataFile=a.eeg\n[Marker Infos]\n"
    "Mk1=Stimulus,S1,11,1,0\nMk2=Stimulus,S1,51,1,0\n"
)


def write_brainvision(folder, markers=MARKERS, order="MULTIPLEXED", kept=100):
    (folder / "a.vmrk").write_text(markers)
    (folder / "a.eeg").write_bytes(np.arange(2 * kept, dtype="<i2").tobytes())
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        f"MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation={order}\nNumberOfChannels=2\nDataPoints=100\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=C3,,1\nCh2=C4,,1\n"
    )
    return folder / "a.vhdr"


def test_a_brainvision_comment_may_mark_a_bad_span(tmp_path):
    recording = read_eeg(
        write_brainvision(tmp_path, MARKERS + "Mk3=Comment,BAD_blink,61,20,0\nMk4=Stimulus,bad,71,1,0\n")
    )
    assert list(recording.events) == ["Stimulus/S1", "Stimulus/bad"]
    np.testing.assert_allclose(recording.bad, [[0.6, 0.8]])


def test_brainvision_names_its_missing_samples(tmp_path):
    header = write_brainvision(tmp_path)
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(ValueError, match=r"missing.*a\.eeg"):
        read_eeg(header)


def test_a_missing_marker_file_is_reported(tmp_path):
    """By an error up to MNE 1.12; later releases read the samples without it."""
    header = write_brainvision(tmp_path)
    (tmp_path / "a.vmrk").unlink()
    with pytest.raises((FileWarning, ValueError), match=r"marker file is missing|missing.*a\.vmrk"):
        read_eeg(header)


def test_a_marker_file_cut_within_any_line_is_named(tmp_path):
    assert read_eeg(write_brainvision(tmp_path)).events["Stimulus/S1"].tolist() == [0.1, 0.5]
    for kept in [0, 30, MARKERS.index("[Marker"), *range(len(MARKERS) - 22, len(MARKERS))]:
        with pytest.raises((FileWarning, ValueError), match=r"a\.vmrk, line \d: .*cut short"):
            read_eeg(write_brainvision(tmp_path, MARKERS[:kept]))


def test_brainvision_cut_between_samples_is_refused_if_its_channels_would_shift(tmp_path):
    with pytest.warns(FileWarning, match=r"a\.eeg .* 360 bytes, but describes 400"):
        assert len(read_eeg(write_brainvision(tmp_path, kept=90)).signal) == 90
    with pytest.raises(ValueError, match=r"a\.eeg .* 360 bytes, but describes 400"):
        read_eeg(write_brainvision(tmp_path, order="VECTORIZED", kept=90))


def test_an_edf_that_was_copied_as_text_is_reported(data, tmp_path):
    (tmp_path / "a.edf").write_bytes((data / "eeg" / EDF).read_bytes().replace(b"\n", b"\r\n"))
    with pytest.warns(FileWarning, match="damaged"):
        read_eeg(tmp_path / "a.edf")


def test_a_bdf_with_no_whole_record_is_refused(data, tmp_path):
    (tmp_path / "a.bdf").write_bytes((data / "eeg" / BDF).read_bytes()[:-1])
    with pytest.raises(ValueError, match="467,455 bytes, but describes 467,456"):
        read_eeg(tmp_path / "a.bdf")


def test_xdf_gives_triggers_as_events_and_pauses_as_breaks(tmp_path):
    index = np.arange(600)
    samples = np.column_stack([index, 7 * (index // 10 == 45)])
    path = write_xdf(
        tmp_path / "a.xdf", ("amp", ["C3", "Trigger"], index / 100 + 5 * (index >= 300), samples)
    )
    recording = read_eeg(path)
    assert recording.channels == ("C3",) and recording.events == {"7": 4.5}
    np.testing.assert_allclose(recording.signal[:, 0], index * 1e-6)
    np.testing.assert_allclose(recording.bad, [[3, 3]], atol=0.011)


@pytest.mark.parametrize(
    ("name", "label", "kind"),
    [("box", "Trigger", "Aux"), ("box", "TRIG", "EEG"), ("box", "1", "Markers"), ("TriggerBox", "1", "")],
)
def test_xdf_takes_events_from_a_sampled_stream_of_triggers(tmp_path, name, label, kind):
    pulses = name, [label], np.arange(38_000) / 400 - 2, trigger(400), kind, 400
    events = read_eeg(write_xdf(tmp_path / "a.xdf", ("amp", ["C3", "C4"], TIME, imagery()), pulses)).events
    assert events == {"1": pytest.approx(LEFT - 2), "2": pytest.approx(RIGHT - 2)}


@pytest.mark.parametrize(("lost", "jitter"), [(2, 0), (15, 0.004), (40, 0.004)])
def test_xdf_markers_stay_on_their_samples_across_short_losses(tmp_path, lost, jitter):
    kept = np.flatnonzero((np.arange(len(TIME)) - 900) % 700 >= lost)
    stamps = TIME[kept] + np.random.default_rng(0).normal(0, jitter, len(kept))
    streams = ("amp", ["C3"], stamps, TIME[kept]), ("cues", ["cue"], LEFT + 0.5, np.ones(5), "Markers", 0)
    with pytest.warns(FileWarning, match=r"lost \d+ samples, first at 2.0 s"):
        recording = read_eeg(write_xdf(tmp_path / "a.xdf", *streams))
    rows = np.round(recording.events["1"] * 100).astype(int)
    np.testing.assert_allclose(1e6 * recording.signal[rows, 0], LEFT + 0.5, atol=1e-6)
    assert recording.rate == 100 and len(recording.bad) == 14 * (lost > 10)


def test_an_xdf_cut_between_chunks_is_reported(tmp_path):
    stamps = np.arange(300) / 100
    with pytest.warns(FileWarning, match="cut short"):
        read_eeg(write_xdf(tmp_path / "a.xdf", ("one", ["C3"], stamps, stamps), closed=False))


def test_of_two_eeg_streams_the_user_chooses(tmp_path):
    stamps = np.arange(300) / 100
    path = write_xdf(tmp_path / "a.xdf", ("one", ["C3"], stamps, stamps), ("two", ["C4"], stamps, stamps))
    with pytest.raises(ValueError, match=r"several streams.*one \(EEG\), two \(EEG\)"):
        read_eeg(path)
    assert read_eeg(path, stream="Two").channels == ("C4",)


VALUES = np.round(np.random.default_rng(0).normal(0, 5000, (300, 4)), 2)


def openbci(names="EXG Channel 0, EXG Channel 1, EXG Channel 2, EXG Channel 3", rows=range(300)):
    head = "%OpenBCI Raw EXG Data\n%Number of channels = 4\n%Sample Rate = 200 Hz\n"
    head += (
        f"Sample Index, {names}, Accel Channel 0, Marker Channel, Timestamp (Formatted)\n" if names else ""
    )
    cells = [", ".join(f"{value:.2f}" for value in row) for row in VALUES]
    return head + "".join(f"{k % 256}, {cells[k]}, 0.040, {2 * (k == 100)}, 12:00:53\n" for k in rows)


@pytest.mark.parametrize(
    "content",
    [
        openbci().encode(),
        openbci().replace("\n", "\r\n").encode("utf-16"),
        openbci().replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        openbci().upper().encode(),
        openbci(names="C3, Cz, C4, Pz").encode(),
    ],
    ids=["plain", "utf-16", "decimal commas", "capitals", "relabelled"],
)
def test_openbci_text_as_people_save_it(tmp_path, content):
    (tmp_path / "a.txt").write_bytes(content)
    recording = read_eeg(tmp_path / "a.txt")
    assert recording.rate == 200 and recording.events == {"2": 0.5}
    np.testing.assert_allclose(recording.signal, VALUES * 1e-6)


@pytest.mark.parametrize("dropped", ["", "%Number of channels = 4\n"])
def test_older_openbci_text_has_no_header(tmp_path, dropped):
    (tmp_path / "a.txt").write_text(openbci(names="").replace(dropped, ""))
    np.testing.assert_allclose(read_eeg(tmp_path / "a.txt").signal, VALUES * 1e-6)


def test_samples_that_the_radio_lost_are_reported(tmp_path):
    (tmp_path / "a.txt").write_text(openbci(rows=[*range(50), *range(90, 300)]))
    with pytest.warns(FileWarning, match="skips 40 samples, first at line 55"):
        np.testing.assert_allclose(read_eeg(tmp_path / "a.txt").bad, [[0.25, 0.25]])


def test_a_repeated_sample_is_reported(tmp_path):
    (tmp_path / "a.txt").write_text(openbci(rows=[*range(50), *range(49, 300)]))
    with pytest.warns(FileWarning, match="repeats 1 time, first at line 55"):
        read_eeg(tmp_path / "a.txt")


def test_a_unit_in_an_openbci_header_is_believed(tmp_path):
    (tmp_path / "a.txt").write_text(openbci().replace("EXG Channel 0", "EXG Channel 0 (mV)"))
    np.testing.assert_allclose(read_eeg(tmp_path / "a.txt").signal, VALUES * [1e-3, 1e-6, 1e-6, 1e-6])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", openbci(rows=[]), "no rows of numbers; line 4 reads 'Sample Index"),
        ("a.txt", openbci().replace("%Sample Rate = 200 Hz\n", ""), "needs a first line like %Sample Rate"),
        ("a.csv", "time,x\n0,1.5\n1,2.5\n", "no times that give its sample rate; give --rate"),
        ("a.mat", "x", "not in a known EEG format"),
    ],
    ids=["header only", "no rate", "other table", "other format"],
)
def test_what_cannot_be_read_is_explained(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        read_eeg(tmp_path / name)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signal": np.ones((2, 9))}, r"shape \(2, 9\).*must be \(T, 2\)"),
        ({"signal": [[1, np.inf]]}, r"signal\[0, 1\] is inf"),
        ({"rate": 0}, "rate is 0"),
        ({"events": {"a": [np.nan]}}, "events"),
        ({"bad_channels": ["Cz"]}, "bad_channels names 'Cz'"),
        ({"positions": np.ones((3, 2))}, r"must be \(2, 3\)"),
        ({"bad": [1, 2, 3]}, "bad has shape"),
    ],
)
def test_a_recording_made_from_arrays_is_checked(change, message):
    with pytest.raises(ValueError, match=message):
        EEGRecording(**{"signal": np.ones((9, 2)), "rate": 100, "channels": ["C3", "C4"], **change})
