"""MNE's objects and files, trigger channels and BIDS sidecars, against simulated truth and against MNE."""

import numpy as np
import pytest
from scipy.io import savemat

import recurva as rv
from eeg_files import CUES, LEFT, RATE, RIGHT, TIME, TRUTH, imagery, trigger, write_edf
from recurva.cli import main
from recurva.io import FileWarning, read_eeg

mne = pytest.importorskip("mne")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CODES = {"left": 1, "right": 2}
PLACES = np.array([("C3",), ("C4",)], [("labels", "O")])  # EEGLAB's chanlocs


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def as_raw(x=None, names=("C3", "C4"), types="eeg"):
    raw = mne.io.RawArray(1e-6 * (imagery() if x is None else x).T, mne.create_info(list(names), RATE, types))
    return raw.set_annotations(mne.Annotations([*LEFT, *RIGHT], 4, ["left"] * 5 + ["right"] * 5))


def as_epochs(tmin=-2, tmax=3.5, **options):
    raw = as_raw()
    return mne.Epochs(raw, *mne.events_from_annotations(raw), tmin, tmax, baseline=None, **options)


def assert_truth(source, within=1, **options):
    result = rv.eeg.erd(source, **{"events": list(CUES), **options})
    np.testing.assert_allclose(result.percent, TRUTH, atol=within)
    return result


def both(**others):
    return dict(zip(["C3", "C4"], imagery().T, strict=True)) | others


@pytest.mark.parametrize("date", [None, 1.6e9])
@pytest.mark.parametrize("saved", [False, True])
def test_a_cropped_raw_has_the_events_and_bad_spans_that_mne_gives_it(tmp_path, date, saved):
    raw = as_raw().set_meas_date(date).crop(10)
    raw.annotations.append(24, 1, "BAD_jaw")
    if saved:
        raw.save(source := tmp_path / "a_raw.fif.gz")
    recording = read_eeg(source if saved else raw)
    events, _ = mne.events_from_annotations(raw, {"right": 1})
    np.testing.assert_allclose(recording.events["right"], (events[:, 0] - raw.first_samp) / RATE, atol=1e-4)
    np.testing.assert_allclose(recording.events["right"], RIGHT - 10, atol=1e-4)
    np.testing.assert_allclose(recording.bad, [[14, 15]], atol=1e-4)
    np.testing.assert_allclose(recording.signal, raw.get_data().T, rtol=1e-6)


def test_types_and_bad_channels_decide_the_average_as_in_mne():
    x = imagery(7)
    x[:, 4:] *= 500
    raw = as_raw(x, ["C3", "C4", "F3", "P4", "P3", "F4", "Fz"], ["eeg"] * 5 + ["eog", "misc"])
    raw.info["bads"] = ["P3"]
    expected = rv.eeg.erd(raw.copy().set_eeg_reference("average")).percent
    recording = read_eeg(raw)
    assert recording.channels == ("C3", "C4", "F3", "P4", "P3") and recording.bad_channels == ("P3",)
    for source in (raw, recording):
        np.testing.assert_allclose(rv.eeg.erd(source, reference="average").percent, expected, atol=1e-6)
    assert rv.eeg.erd(raw, channels="F4").channels == ("F4",)


def test_a_bad_channel_gives_a_number_only_when_asked_for():
    raw = as_raw()
    raw.info["bads"] = ["C3"]
    with pytest.warns(UserWarning, match="bad channel, and left out.*: C3"):
        assert rv.eeg.erd(raw).trials.tolist() == [[0, 5], [0, 5]]
    with pytest.warns(UserWarning, match="bad channel, and analysed as asked: C3"):
        assert_truth(raw, channels=["C3", "C4"])


def test_joined_raws_have_a_break_and_no_event_at_the_join():
    recording = read_eeg(mne.concatenate_raws([as_raw(), as_raw()]))
    assert list(recording.events) == ["left", "right"] and set(recording.bad.ravel()) == {95}


@pytest.mark.parametrize("form", ["lazy", "loaded", "decimated", "file", "array", "read"])
def test_epochs_that_end_with_the_baseline_and_window_lose_no_trial_and_no_power(tmp_path, form):
    epochs = as_epochs(preload=form != "lazy", decim=2 if form == "decimated" else 1)
    if form == "file":
        epochs.save(epochs := tmp_path / "a-epo.fif")
    elif form == "array":
        events = np.c_[range(10), [0] * 10, epochs.events[:, 2]]
        epochs = mne.EpochsArray(epochs.get_data(), epochs.info, events, -2, epochs.event_id)
    result = assert_truth(read_eeg(epochs) if form == "read" else epochs, within=2.5)
    assert (result.trials == 5).all() and np.isnan(result.curve[result.times > 4]).all()


def test_epochs_name_their_classes_by_tag_or_code():
    epochs = as_epochs(-3, 5, preload=True)[:4]
    epochs.event_id = {"hand/left": 1, "hand/right": 2}
    assert assert_truth(epochs, events=None).classes == ("hand/left", "hand/right")
    assert_truth(epochs, events=CODES)
    assert (rv.eeg.erd(epochs, events="hand").trials == 4).all()


def test_a_baseline_is_never_taken_from_the_epoch_before():
    with pytest.raises(ValueError, match=r"baseline is -2 to 0 s .* run only from -1 to 4 s"):
        rv.eeg.erd(as_epochs(-1, 4))
    with pytest.raises(ValueError, match="no complete trial"):
        rv.eeg.erd(read_eeg(as_epochs(0, 4)), events="left")


def test_epochs_remember_that_their_baselines_lay_in_other_trials():
    with pytest.warns(UserWarning, match="baselines of .* overlap"):
        rv.eeg.erd(as_epochs(-8, 4), baseline=(-8, -6))


def test_every_analysis_takes_a_raw():
    raw, recording = as_raw(), rv.io.EEGRecording(1e-6 * imagery(), RATE, ["C3", "C4"], CUES)
    np.testing.assert_array_equal(rv.eeg.ongoing_erd(raw).percent, rv.eeg.ongoing_erd(recording).percent)
    np.testing.assert_array_equal(rv.eeg.erd_map([raw]).percent, rv.eeg.erd_map(recording).percent)
    assert rv.eeg.dual_estimation(raw, events="left")["left"].trials.tolist() == [5, 5]
    with pytest.raises(TypeError, match=r"raw\.get_data\(\)\.T"):
        rv.eeg.track(raw, RATE)
    with pytest.raises(TypeError, match="Raw or Epochs, not ndarray"):
        rv.eeg.erd(imagery())


def test_the_eeglab_tutorial_is_read_as_mne_reads_it(data, tmp_path):
    path = data / "eeg/eeglab/eeglab_data.set"
    recording, raw = read_eeg(path.with_suffix(".fdt")), mne.io.read_raw_eeglab(path)
    np.testing.assert_array_equal(recording.signal, raw.get_data().T)
    assert {label: len(onsets) for label, onsets in recording.events.items()} == {"rt": 74, "square": 80}
    assert recording.positions[recording.channels.index("C3"), 0] < -0.05
    (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / "eeglab_data.fdt").write_bytes(path.with_suffix(".fdt").read_bytes()[:-4000])
    with pytest.raises(ValueError, match=r"eeglab_data\.set is damaged, cut short"):
        read_eeg(tmp_path / path.name)


def test_an_eeglab_file_of_epochs_gives_their_erd(tmp_path):
    epochs, labels = as_epochs(-2.5, 4.49, preload=True), list(enumerate(["left", "right"] * 5))
    events = np.array(
        [(name, 251.0 + 700 * k, k + 1) for k, name in labels],
        [(key, "O") for key in ("type", "latency", "epoch")],
    )
    each = np.array(
        [(k + 1, name, 0.0) for k, name in labels],
        [(key, "O") for key in ("event", "eventtype", "eventlatency")],
    )
    sizes = {"nbchan": 2, "pnts": 700, "trials": 10, "srate": float(RATE), "xmin": -2.5, "xmax": 4.49}
    content = {
        "data": 1e6 * epochs.get_data().transpose(1, 2, 0),
        "event": events,
        "epoch": each,
        "chanlocs": PLACES,
    }
    savemat(tmp_path / "a.set", content | sizes)
    assert_truth(tmp_path / "a.set")


def test_an_eeglab_boundary_is_a_break_however_much_was_cut_there(tmp_path):
    events = np.array(
        [("boundary", 300.5, 2000.0), ("go", 501.0, 0.0)], [(k, "O") for k in ("type", "latency", "duration")]
    )
    sizes = {"nbchan": 2, "pnts": len(TIME), "trials": 1, "srate": float(RATE), "xmin": 0.0, "xmax": TIME[-1]}
    savemat(tmp_path / "a.set", {"data": imagery().T, "event": events, "chanlocs": PLACES, **sizes})
    recording = read_eeg(tmp_path / "a.set")
    assert recording.events == {"go": 5}
    np.testing.assert_allclose(recording.bad, [[3, 3]], atol=0.006)


@pytest.mark.parametrize("name", ["a_raw.fif", "a.set", "a.cnt", "a.dat", "a.eeg", "a.xyz", "a"])
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_noise_under_any_name_gets_one_line(tmp_path, name):
    (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(ValueError, match=f"{name} (is damaged|is not in a known|needs a file)") as error:
        read_eeg(tmp_path / name)
    assert "\n" not in str(error.value)


def test_a_fif_cut_short_is_reported(tmp_path):
    as_raw().save(path := tmp_path / "a_raw.fif")
    path.write_bytes(path.read_bytes()[:40_000])
    with pytest.raises((FileWarning, ValueError), match="cut short"):
        read_eeg(path)


@pytest.mark.parametrize(
    ("unit", "volts"), [("uV", 1e-6), ("UV", 1e-6), ("\xb5v", 1e-6), ("mv", 1e-3), ("", 1)]
)
def test_edf_is_scaled_by_the_unit_that_it_states(tmp_path, unit, volts):
    signal = read_eeg(write_edf(tmp_path / "a.edf", both(), unit)).signal
    np.testing.assert_allclose(signal / volts, imagery(), atol=0.0051)


@pytest.mark.parametrize("idle", [0, 0xFF00, 0x10FF00, 0xF000, 0x0300, 0x80])
@pytest.mark.parametrize("width", [3, 4 * RATE])
def test_inputs_that_rest_high_are_no_part_of_a_code(tmp_path, idle, width):
    path = write_edf(tmp_path / "a.bdf", both(Status=idle + trigger(width=width)))
    np.testing.assert_equal(read_eeg(path).events, {"1": LEFT, "2": RIGHT})
    assert_truth(path, events={"left": idle % 2**16 + 1, "right": 2})  # the code as stored still finds it


def test_a_code_that_is_held_as_a_condition_is_an_event(tmp_path):
    codes = trigger(width=4 * RATE)
    events = read_eeg(write_edf(tmp_path / "a.bdf", both(Status=np.where(codes, codes, 3)))).events
    np.testing.assert_equal(events, {"1": LEFT, "2": RIGHT, "3": np.sort([*LEFT, *RIGHT]) + 4})


@pytest.mark.parametrize(
    ("name", "rate"), [("Trigger", 1000), ("Status", 20), ("Marker", 800), ("TRIG", 100)]
)
@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_a_trigger_channel_is_read_at_its_own_rate(tmp_path, name, rate, suffix):
    path = write_edf(tmp_path / f"a{suffix}", both(**{name: np.roll(trigger(rate, 1), 1)}))
    recording = read_eeg(path)
    assert recording.channels == ("C3", "C4")
    np.testing.assert_allclose(
        [recording.events["1"], recording.events["2"]], np.array([LEFT, RIGHT]) + 1 / rate
    )
    assert_truth(path, events=CODES, within=2)


def test_a_slower_channel_does_not_depend_on_the_blocks(tmp_path, monkeypatch):
    path = write_edf(tmp_path / "a.edf", both(EMG=np.repeat(imagery()[:, 0], 4)))
    expected = mne.io.read_raw(path, preload=True).get_data().T
    monkeypatch.setattr("recurva.io._eeg.recording.BLOCK", 10_000)
    np.testing.assert_allclose(read_eeg(path).signal, expected, atol=1e-12)


def test_an_analogue_trigger_line_gives_its_edges(tmp_path):
    line = 5 * (trigger() == 1) + np.random.default_rng(0).normal(0, 0.1, len(TIME))
    np.testing.assert_equal(read_eeg(write_edf(tmp_path / "a.edf", both(Trigger=line))).events, {"1": LEFT})


def bids(folder, signals, channels=None, events=None, level="sub-7/eeg/sub-7_task-hands_run-1"):
    path = write_edf(folder / "sub-7/eeg/sub-7_task-hands_run-1_eeg.edf", signals)
    (folder / "dataset_description.json").write_text("{}")
    for suffix, rows in (("channels", channels), ("events", events)):
        if rows:
            text = "".join("\t".join(map(str, row)) + "\r\n" for row in rows)
            (folder / f"{level}_{suffix}.tsv").write_text(text, "utf-8-sig", newline="")
    return path


EVENTS = [("onset", "duration", "trial_type", "value")]
EVENTS += [(onset, "n/a", name, CODES[name]) for name, onsets in CUES.items() for onset in onsets]


@pytest.mark.parametrize(
    "level", ["sub-7/eeg/sub-7_task-hands_run-1", "sub-7/sub-7_task-hands", "task-hands"]
)
def test_bids_events_are_inherited_and_found_by_type_or_value(tmp_path, level):
    path = bids(tmp_path, both(), events=[*EVENTS, ("n/a", "n/a", "left", 1)], level=level)
    (path.parent / "sub-7_task-hands_run-2_events.tsv").write_text("onset\tduration\n1\t1\n")
    np.testing.assert_equal(read_eeg(path).events, CUES)
    assert_truth(path, events=CODES)


def test_bids_events_name_the_files_own_codes_and_mark_bad_spans(tmp_path):
    path = bids(tmp_path, both(Trigger=trigger()), events=[*EVENTS, (0.5, 1.5, "BAD_talk", "n/a")])
    assert assert_truth(path, events=None).classes == ("left", "right")
    recording = read_eeg(path)
    assert recording.bad.tolist() == [[0.5, 2]] and set(recording.events) == {"left", "right", "1", "2"}


def test_bids_values_tell_the_trials_of_one_type_apart(tmp_path):
    rows = [EVENTS[0], *((onset, 0, "stimulus", value) for onset, _, _, value in EVENTS[1:])]
    np.testing.assert_equal(read_eeg(bids(tmp_path, both(), events=rows)).events["2"], RIGHT)


def test_bids_channels_give_types_and_bad_channels(tmp_path, capsys):
    noise = 50 * imagery(3)[:, 2]
    rows = [("name", "type", "units", "status"), ("C3", "EEG", "uV", "good"), ("C4", "EEG", "uV", "n/a")]
    rows += [("Pz", "EEG", "uV", "bad"), ("Fp1", "VEOG", "uV", "good"), ("DIN", "TRIG", "n/a", "good")]
    recording = read_eeg(path := bids(tmp_path, both(Pz=noise, Fp1=noise, DIN=trigger()), rows))
    assert main(["eeg", str(path), "--list"]) == 0 and "Marked as bad: Pz" in capsys.readouterr().out
    assert recording.channels == ("C3", "C4", "Pz") and recording.bad_channels == ("Pz",)
    np.testing.assert_equal(recording.events, {"1": LEFT, "2": RIGHT})


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ({"events": [("start", "trial_type"), (1, "a")]}, "events.tsv has no column 'onset'"),
        ({"events": [*EVENTS[:2], ("soon", 1, "a", 1)]}, "events.tsv, line 3: 'soon' is not"),
        ({"events": [*EVENTS[:2], (9, 1)]}, "events.tsv, line 3: 2 cells, but 4 columns"),
        ({"channels": [("name", "status"), ("Oz", "bad")]}, r"the recording lacks \(Oz\)"),
    ],
)
def test_a_faulty_sidecar_is_named(tmp_path, sidecar, message):
    with pytest.raises((ValueError, FileWarning), match=message):
        read_eeg(bids(tmp_path, both(), **sidecar))
