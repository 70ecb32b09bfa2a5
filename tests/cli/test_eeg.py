"""`recurva eeg` on files."""

import json

import numpy as np
import pandas as pd
import pytest

import recurva as rv
from recurva.cli import main
from recurva.cli._eeg_options import parse_band


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def eeg(data):
    pytest.importorskip("mne")
    pytest.importorskip("pyxdf")
    return data / "eeg"


@pytest.fixture
def text_file(tmp_path):
    """Simulated imagery as OpenBCI text; marker 1 is the left hand and 2 the right."""
    recording = rv.eeg.simulate(5, rate=100)
    table = pd.DataFrame(recording.signal * 1e6).add_prefix("EXG Channel ").assign(Marker=0)
    for code, onsets in enumerate(recording.events.values(), 1):
        table.loc[np.round(onsets * 100), "Marker"] = code
    (tmp_path / "run.csv").write_text("%Sample Rate = 100 Hz\n" + table.to_csv(index=False))
    return tmp_path / "run.csv"


def run(capsys, *args):
    assert main(["eeg", *map(str, args), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_graz_with_channels_and_events_named_by_flags(eeg, capsys, tmp_path):
    flags = ["-c", "C3=Channel 1,Cz=channel 2", "-c", "C4=Channel 3", "-e", "left=769,right=770"]
    report = run(capsys, eeg / "biosig_graz/sample.gdf", *flags)
    percent = {(row["class"], row["channel"]): row["erd_percent"] for row in report["results"]}
    assert [percent["left", "C4"], percent["right", "C3"]] == pytest.approx([-85, -85], abs=1.5)  # SOURCES.md

    curve = pd.read_csv("sample-erd.csv").query("`class` == 'right' and channel == 'C3'")
    assert curve.query("0.5 <= time_s < 3.5").erd_percent.mean() == pytest.approx(-85, abs=1.5)
    assert ((curve.low_percent < curve.erd_percent) & (curve.erd_percent < curve.high_percent)).all()
    assert (tmp_path / "sample-erd.png").read_bytes().startswith(b"\x89PNG")


def test_three_runs_with_the_laplacian_print_a_table_and_what_was_subtracted(eeg, capsys, tmp_path):
    runs = map(str, sorted(eeg.glob("eegmmidb/S007*")))
    assert main(["eeg", *runs, "--reference", "laplacian", "--out", "talk/s7.svg"]) == 0
    out, err = capsys.readouterr()
    (row,) = (line.split() for line in out.splitlines() if line.split()[:2] == ["T2", "C3"])
    assert float(row[3]) == pytest.approx(-57, abs=1) and not err
    assert "C3 = C3 - mean(Fc3, Cp3, C5, C1)" in out
    assert {path.name for path in (tmp_path / "talk").iterdir()} == {"s7.csv", "s7.svg"}


def test_a_label_with_commas_is_taken_whole(eeg, capsys):
    report = run(capsys, eeg / "xdf_bci_essentials/switch_example.xdf", "-e", "a=switch,3,0,2", "-c", "C3")
    assert report["events"] == {"a": ["switch,3,0,2"]} and report["results"][0]["trials"] == 15


def test_a_recording_without_cues_gets_its_running_erd(eeg, capsys):
    assert main(["eeg", str(eeg / "mne_brainvision/test.vhdr")]) == 0
    assert "'Stimulus/S255' (5)" in capsys.readouterr().err
    expected = rv.eeg.ongoing_erd(eeg / "mne_brainvision/test.vhdr").percent[:, 2]
    np.testing.assert_allclose(pd.read_csv("test-erd.csv")["C4 erd_percent"], expected, rtol=1e-6)


def test_every_option_reaches_the_analysis(text_file, capsys):
    flags = (
        "--band 9-12 --reference average --baseline -1.5 -0.5 --window 1 3 --smoothing 0.5 --method causal"
    )
    report = run(capsys, text_file, "-c", "EXG Channel 0", "-e", "+hand=2", *flags.split())
    options = {"band": (9, 12), "reference": "average", "baseline": (-1.5, -0.5), "window": (1, 3)}
    expected = rv.eeg.erd(
        text_file, channels="EXG Channel 0", events=2, smoothing=0.5, method="causal", **options
    )
    assert report["results"][0]["erd_percent"] == expected.percent[0, 0]
    table = pd.read_csv("run-erd.csv")
    np.testing.assert_allclose(table.erd_percent, expected.curve[:, 0, 0], rtol=1e-6)
    assert set(table["class"]) == {"'+hand"}


def test_the_map_of_a_plain_table_is_written_beside_the_curves(capsys, tmp_path):
    recording = rv.eeg.simulate(12, rate=100)
    table = pd.DataFrame(recording.signal * 1e6, columns=recording.channels).assign(label="")
    for label, onsets in recording.events.items():
        table.loc[np.round(onsets * 100), "label"] = label
    onset = recording.events["right hand"][3]
    table.loc[100 * onset + 100 : 100 * onset + 200, "C3"] *= 30
    table.to_csv("plain.csv", index=False)
    flags = ["plain.csv", "--rate", 100, "-c", "C3", "-e", "right hand"]

    report = run(capsys, *flags, "--frequencies", "6-20", "-o", "talk.svg")
    assert report["files"] == ["talk.csv", "talk.svg", "talk-map.csv", "talk-map.svg"]
    assert [row["onset_s"] for row in report["artefacts"] + report["map"]["artefacts"]] == [onset] * 2
    (low, high), (start, end) = (report["map"]["clusters"][0][key] for key in ("frequency_hz", "time_s"))
    assert 6 <= low <= 11 and 10 <= high <= 15 and 0 <= start < end < 5
    rhythm = pd.read_csv("talk-map.csv").query("1 < time_s < 3 and 10 <= frequency_hz <= 11")
    assert rhythm.erd_percent.mean() == pytest.approx(-70, abs=12)
    assert run(capsys, *flags, "--keep-artefacts")["results"][0]["erd_percent"] > 0


def test_known_cues_are_kept_whatever_the_window(eeg, capsys):
    path = eeg / "eegmmidb/S007R04.edf"
    assert list(run(capsys, path, "--window", 1, 20)["events"]) == ["T1", "T2"]
    assert main(["eeg", str(path), "--window", "500", "3500"]) == 1  # milliseconds
    assert "the recording lasts only 125 s" in capsys.readouterr().err


def test_list_writes_nothing(text_file, capsys, tmp_path):
    (found,) = run(capsys, text_file, "--list")["recordings"]
    assert found["events"] == {"1": 5, "2": 5} and len(found["channels"]) == 3
    assert list(tmp_path.iterdir()) == [text_file]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("run.csv -c C3", 1, "no channel 'C3'. Events: '1' (5), '2' (5). Channels: EXG Channel 0, EXG"),
        ("run.csv -e T1", 1, "no event 'T1'. Events: '1' (5), '2' (5). Channels: EXG Channel 0, EXG"),
        ("run.csv -e left=", 2, "must be LABEL or NAME=LABEL"),
        ("run.csv --band 8 13", 2, "a range such as 8-13"),
        ("run.csv -o run.csv", 1, "is an input"),
        ("run.csv ./run.csv", 1, "given twice"),
        ("absent.edf", 1, "absent.edf: No such file"),
        ("run.csv -e 1 2", 1, "no file 2; if it is part of a list, join that with commas"),
        ("run.csv --ongoing --method zero-phase", 2, "always causal"),
        ("", 2, "at least one RECORDING"),
        ("run.csv --ongoing -e 1", 2, "--ongoing takes"),
        ("run.csv --map --ongoing", 2, "--map averages trials"),
        ("run.csv --frequencies alpha", 2, "a range such as 4-40"),
        ("run.csv --duration 5", 2, "need --lsl"),
    ],
)
def test_a_mistake_ends_in_one_line_and_writes_nothing(text_file, capsys, tmp_path, flags, status, message):
    assert main(["eeg", *flags.split()]) == status
    out, err = capsys.readouterr()
    assert not out and message in err.splitlines()[-1] and err.count("error: ") == 1
    assert list(tmp_path.iterdir()) == [text_file]


@pytest.mark.parametrize("text", ["Alpha", "mu", "8-13", "8,13", "8 to 13 Hz", "8.0:13"])
def test_a_band_may_be_written_in_several_ways(text):
    assert parse_band(text) == (8, 13)


def test_the_demo_finds_the_simulated_drop(capsys):
    assert main(["demo", "eeg", "--json"]) == 0
    line = json.loads(capsys.readouterr().out)["results"]["eeg"]
    found = [int(word[:-1]) for word in line.split() if word.startswith("-")]
    assert "simulated" in line and found == pytest.approx([-70, -70], abs=10)
