"""What the applications make of people's tables and settings, beyond what the table reader sees."""

import io

import numpy as np
import pandas as pd
import pytest

from recurva.fmri._events import as_events
from recurva.fmri._study import read_study
from recurva.fmri._timing import Sidecars
from recurva.gait import Calibration, SensorCalibration
from recurva.io import FileWarning, _json, read_rows
from recurva.motor._log import read_constants, read_log
from recurva.motor._timing import Pace

pytestmark = pytest.mark.filterwarnings("error")

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)).round(4), columns=["V1", "V2"])
SAVED = {
    "an index": FRAME.to_csv(),
    "a filtered index": FRAME.set_axis(np.arange(12) % 5 * 3).to_csv(),
    "an index of names": FRAME.set_axis(list("abcdefghijkl")).to_csv(),
    "an index saved twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "a reset index": FRAME.reset_index().to_csv(index=False),
    "an index and no header": FRAME.to_csv(header=False),
    "an empty column": FRAME.to_csv(index=False).replace(",", ",,"),
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def study(write):
    events = write("onset,duration\n2,4\n", "events.csv")
    return lambda text: read_study([write(text)], events=[events], confounds=[write(text, "c.csv")], tr=2)


@pytest.mark.parametrize("form", SAVED)
def test_row_labels_and_spacers_are_neither_series_nor_confounds(study, form):
    found = study(SAVED[form])
    np.testing.assert_array_equal([found.runs[0].bold, found.runs[0].confounds.values], [FRAME, FRAME])


def test_a_column_of_text_is_left_out_with_a_warning_but_an_absent_region_stays(study, write):
    with pytest.warns(FileWarning, match="column 'subject' holds text"):
        assert study(FRAME.assign(subject="s1").to_csv()).names == ["V1", "V2"]
    events = write("onset,duration\n2,4\n", "events.csv")
    assert read_study([write(FRAME.assign(V3="n/a").to_csv())], events=[events], tr=2).names[-1] == "V3"


def test_an_events_column_that_marks_nothing_is_named(write):
    with pytest.raises(ValueError, match=r"a\.csv: the column 'events' marks no event"):
        read_study([write(FRAME.assign(events=0).to_csv())], tr=2)


@pytest.mark.parametrize(
    ("row", "doubt"), [("2,4,face", "comes twice"), ("9,4,Face", "'Face' and 'face' count as different")]
)
def test_slips_in_events_are_reported(write, row, doubt):
    with pytest.warns(FileWarning, match=f"line 5: .*{doubt}"):
        as_events(write(f"onset,duration,trial_type\n2,4,face\n5,1,CS+\n5,1,CS-\n{row}\n"))


def log(times, name="time"):
    return f"T,{name},u_alpha,u_beta,i_alpha,i_beta\n" + "".join(f"25,{t:.4f},1,2,3,4\n" for t in times)


def periods(times, rate=1000):
    rows = read_rows(io.BytesIO(log(times).encode()))
    pace = Pace(rows, rate)
    return [pace.periods(time) for (time,) in rows.numbers(["time"])]


TIMES = np.arange(100) / 1000


def test_a_column_called_time_goes_before_one_called_t(write):
    assert read_log(write(log(TIMES)), None, None, None).rate == pytest.approx(1000)


def test_a_jump_or_a_repeat_in_a_motor_log_is_named_by_its_line(write):
    jumping = TIMES + 5 * (np.arange(100) >= 50)
    with pytest.warns(FileWarning, match=r"line 52: the time jumps by 5\.001 s"):
        places = read_log(write(log(jumping)), None, None, None).places
    with pytest.warns(FileWarning, match=r"line 52: the time jumps by 5\.001 s"):
        assert periods(jumping)[1:] == pytest.approx(np.diff(places), abs=1)
    with pytest.warns(FileWarning, match="line 52: the time repeats"):
        read_log(write(log(np.insert(TIMES, 50, TIMES[49]))), None, None, None)
    with pytest.warns(FileWarning, match=r"line 102: the time jumps by -0\.099 s"):
        assert set(periods([*TIMES, *TIMES])) == {1}


def test_a_coarse_clock_in_a_pipe_loses_no_samples():
    assert set(periods(np.arange(300) // 10 / 100)) == {1}


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_pipe_whose_time_belies_the_rate_is_refused(factor):
    with pytest.raises(ValueError, match=f"gives {1000 / factor:g} Hz, not 1000 Hz"):
        periods(np.arange(300) / 1000 * factor)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_sidecar_in_any_encoding_gives_its_tr(write, tmp_path, encoding):
    write('{"Site": "Z\xfcrich", "RepetitionTime": 2.5}'.encode(encoding), "a.json")
    assert Sidecars(tmp_path / "a.csv").tr() == {"a.json": 2.5}


def test_a_motor_s_constants_may_be_spelt_freely(write):
    found = read_constants(write('{"Resistance": 2, "Ld": 0.1, "L_q": 0.2, "Pole Pairs": 4.0, "note": "x"}'))
    assert found == {"resistance": 2, "inductance": (0.1, 0.2), "pole_pairs": 4}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"R": 1,\n"flux" 2}', "is not JSON: line 2"),
        ("[1]", "one JSON object"),
        ('{"R": 1, "R": 2}', "'R' is given twice"),
        ('{"R": 1, "resistance": 2}', "two values of resistance"),
        ('{"R": "0,1"}', "R is '0,1', but it must be a number"),
        pytest.param("[" * 10**5, "cannot be read", id="deep"),
    ],
)
def test_faulty_json_is_named(write, text, cause):
    with pytest.raises(ValueError, match=rf"a\.json.*{cause}"):
        read_constants(write(text, "a.json"))


def test_json_has_a_limit(write, monkeypatch):
    monkeypatch.setattr(_json, "MAX_JSON", 5)
    with pytest.raises(ValueError, match="over the limit"):
        read_constants(write('{"R": 1}'))


@pytest.mark.parametrize("version", ['"1"', "true", "0", "null"])
def test_a_spoilt_version_is_damage_and_no_call_to_upgrade(version):
    text = Calibration({"foot": SensorCalibration()}).to_json()
    with pytest.raises(ValueError, match="damaged calibration: its version"):
        Calibration.from_json(text.replace(f'"version": {Calibration._format}', f'"version": {version}'))
