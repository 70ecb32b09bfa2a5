"""`recurva gait`, `recurva reproduce gait` and the demo, on a simulated walk."""

import io
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from imu_files import G, write, xyz
from recurva import cli, gait

STREAM = ["gait", "-", "--calibration", "leg.json", "--rate", "50", "--acc-unit", "g", "--gyr-unit", "deg/s"]


@pytest.fixture(scope="module")
def walk():
    return gait.simulate(14)


@pytest.fixture(autouse=True)
def files(walk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = ",".join(xyz(f"{name}_acc_{{}}", f"{name}_gyr_{{}}") for name in gait.SEGMENTS)
    readings = {name: np.hstack([walk.acc[name] / G, np.degrees(walk.gyr[name])]) for name in gait.SEGMENTS}
    write(tmp_path / "walk.csv", f"time (s),{header}", walk.time, *readings.values())
    for name, values in (("run_a", readings["thigh"]), ("run_b", readings["shank"])):
        write(tmp_path / f"{name}.csv", "t," + xyz("a{}", "g{}"), walk.time, values)
    walk.calibration.save("leg.json")


def feed(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))


def rms_error(degrees, truth):
    return np.sqrt(np.mean((degrees - np.degrees(truth)) ** 2))


def test_one_file_gives_angles_orientations_summary_and_figure(walk, tmp_path, capsys):
    assert cli.main(["gait", "walk.csv", "-o", "out", "--save-calibration", "found.json"]) == 0
    out = capsys.readouterr().out
    assert "'thigh_acc_x' in g" in out and "'thigh_gyr_x' in deg/s" in out and "cadence 109" in out
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        f"walk-gait{end}" for end in (".csv", ".sto", ".json", ".png", "-strides.csv")
    }
    table = pd.read_csv("out/walk-gait.csv")
    assert list(table)[:6] == ["time_s", "hip_flexion_deg", "knee_flexion_deg", "phase", "mode", "gap"]
    assert rms_error(table.ankle_dorsiflexion_deg, walk.ankle) < 1
    assert rms_error(table.hip_flexion_deg, walk.hip) < 1 and rms_error(table.knee_flexion_deg, walk.knee) < 1
    assert set(table.phase) == set(gait.PHASES[1:])

    assert cli.main(["gait", "walk.csv", "-o", "again.svg", "--calibration", "found.json", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "out/walk-gait.csv").read_text()
    assert printed.pop("files") == ["again.csv", "again.sto", "again.json", "again.svg", "again-strides.csv"]
    assert printed == json.loads((tmp_path / "again.json").read_text())
    assert printed["flexion"]["knee"]["range_deg"] == pytest.approx(
        np.degrees(np.ptp(walk.knee[250:])), abs=1.5
    )


def test_one_file_per_sensor(walk, tmp_path):
    args = "gait --thigh run_a.csv --shank run_b.csv --side left --method markov --jump-rule norm"
    assert cli.main([*args.split(), "--standing", "0", "1.5"]) == 0
    table = pd.read_csv("run-gait.csv")
    assert "hip_flexion_deg" not in table and set(table["mode"]) <= {"T", "S", "TS"}
    assert np.corrcoef(table.knee_flexion_deg, walk.knee)[0, 1] > 0.95
    assert "femur_l_imu\ttibia_l_imu" in (tmp_path / "run-gait.sto").read_text()


def test_the_strides_are_written_and_those_left_out_are_counted(tmp_path, capsys):
    walk = gait.simulate(24, sitting=(9, 13))
    write(
        tmp_path / "foot.csv",
        "time (s)," + xyz("acc_{}", "gyr_{}"),
        walk.time,
        walk.acc["foot"],
        walk.gyr["foot"],
    )
    assert cli.main(["gait", "foot.csv"]) == 0
    table, out = pd.read_csv("foot-gait-strides.csv"), capsys.readouterr().out
    assert f"{table.steady.sum()} strides of 1.1" in out and f"{(~table.steady).sum()} left out" in out
    summary = json.loads((tmp_path / "foot-gait.json").read_text())
    assert summary["strides_left_out"]["pause"] == 1 and f"{summary['speed_m_s']:.2f}" in out
    assert summary["stride_length_m"] == pytest.approx(table.length_m[table.steady].mean())


@pytest.fixture
def legs(walk, tmp_path):
    """A file for each foot, and one for both. The right is half a stride later, to the nearest sample."""
    left = np.hstack([walk.acc["foot"] / G, np.degrees(walk.gyr["foot"])])
    right = np.r_[left[:27], left[:-27]]
    for name, values in (("a", left), ("b", right)):
        write(tmp_path / f"{name}.csv", "time (s)," + xyz("acc_{}", "gyr_{}"), walk.time, values)
    header = ",".join(xyz(f"{side}_foot_acc_{{}}", f"{side}_foot_gyr_{{}}") for side in ("left", "right"))
    write(tmp_path / "legs.csv", f"time (s),{header}", walk.time, left, right)


def test_both_legs_from_one_file_from_two_and_from_a_pipe(legs, tmp_path, monkeypatch, capsys):
    assert cli.main(["gait", "legs.csv", "--save-calibration", "leg.json"]) == 0
    assert "Asymmetry" in capsys.readouterr().out
    summary = json.loads((tmp_path / "legs-gait.json").read_text())
    assert summary["asymmetry_percent"]["step_time"] == pytest.approx(100 * (28 - 27) / 27.5, abs=0.5)
    assert set(pd.read_csv("legs-gait-strides.csv").side) == {"left", "right"}

    assert (
        cli.main(["gait", "--left-foot", "a.csv", "--right-foot", "b.csv", "--calibration", "leg.json"]) == 0
    )
    assert (tmp_path / "gait-strides.csv").read_text() == (tmp_path / "legs-gait-strides.csv").read_text()
    capsys.readouterr()
    assert (
        cli.main(["gait", "legs.csv", "--side", "right", "--calibration", "leg.json", "-o", "r", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["speed_m_s"] == summary["right"]["speed_m_s"]

    feed(monkeypatch, (tmp_path / "legs.csv").read_bytes())
    assert cli.main(STREAM) == 0
    assert capsys.readouterr().out == (tmp_path / "legs-gait.csv").read_text()


def test_a_pose_is_given_in_degrees(walk):
    assert cli.main(["gait", "--thigh", "run_a.csv", "--shank", "run_b.csv", "--pose", "knee=15"]) == 0
    assert rms_error(pd.read_csv("run-gait.csv").knee_flexion_deg - 15, walk.knee) < 1


def test_a_wrong_rate_is_noticed_with_a_saved_calibration_too(walk, tmp_path, capsys):
    write(tmp_path / "foot.csv", xyz("acc_{}", "gyr_{}"), walk.acc["foot"], walk.gyr["foot"])
    assert cli.main(["gait", "foot.csv", "--rate", "80", "--calibration", "leg.json"]) == 0
    assert "fit a rate of about 50 Hz" in capsys.readouterr().err


def test_walking_given_as_standing_gives_a_warning(capsys):
    assert cli.main(["gait", "walk.csv", "--standing", "6", "8"]) == 0
    assert "warning: the leg moves in the time given as standing" in capsys.readouterr().err


def test_a_sensor_that_was_turned_round_since_its_calibration_gives_a_warning(capsys):
    assert cli.main(["gait", "walk.csv", "--calibration", "leg.json"]) == 0
    assert capsys.readouterr().err == ""
    gait.simulate(14, seed=1).calibration.save("other.json")
    assert cli.main(["gait", "walk.csv", "--calibration", "other.json"]) == 0
    assert "warning: the knee bends backwards" in capsys.readouterr().err


def test_an_undetermined_angle_is_empty_and_the_warning_names_the_option(tmp_path, capsys):
    lines = (tmp_path / "walk.csv").read_text().splitlines(keepends=True)
    (tmp_path / "still.csv").write_text("".join(lines[:90]))
    args = ["gait", "still.csv", "--gyr-unit", "deg/s", "--thigh", "thigh", "--shank", "shank"]
    assert cli.main(args) == 0
    assert "--left-axis" in capsys.readouterr().err
    assert pd.read_csv("still-gait.csv").knee_flexion_deg.isna().all()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("gait", "give a RECORDING"),
        ("gait absent.csv", "absent.csv: No such file"),
        ("gait run_a.csv run_b.csv", "--thigh"),
        ("gait walk.csv --thigh wrist", "no sensor 'wrist'"),
        ("gait walk.csv --side up", "left, right or both"),
        ("gait walk.csv --method best", "chain or markov"),
        ("gait walk.csv --left-axis thigh=w", "give x, y, z"),
        ("gait walk.csv --left-axis arm=x", "thigh=-z"),
        ("gait walk.csv --out walk.csv", "is an input"),
        ("gait walk.csv --calibration leg.json --out leg.png", "is an input"),
        ("gait walk.csv --calibration walk.csv", "walk.csv is not JSON"),
        ("gait walk.csv --calibration leg.json --standing 0 1", "not for a saved one"),
        ("gait walk.csv --pose knee=bent", "numbers of degrees"),
        ("gait walk.csv --pose knee=300", "only goes from"),
        ("gait walk.csv --side both", "same sensor was given"),
        ("gait walk.csv --side both --calibration leg.json", "of one leg, not of both"),
        ("gait --left-thigh run_a.csv --shank run_b.csv", "does not say which leg"),
        ("gait --left-thigh run_a.csv --side right", "given for the left leg"),
        ("gait --left-thigh run_a.csv --side both", "no sensor on the right leg"),
        ("gait -", "needs --calibration"),
        ("reproduce gait walk.csv", "--truth"),
        ("reproduce gait walk.csv --truth run_a.csv", "--truth-columns knee=-X"),
        ("reproduce gait --span 5 900", "runs from 0 to"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(tmp_path, capsys, args, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cli.main(args.split()) != 0
    err = capsys.readouterr().err
    assert message in err and err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_pipe_gives_the_numbers_of_the_batch_call(walk, tmp_path, monkeypatch, capsys):
    expected = gait.estimate(walk.acc, walk.gyr, walk.rate, walk.calibration)
    feed(monkeypatch, (tmp_path / "walk.csv").read_bytes())
    assert cli.main(STREAM) == 0
    out, err = capsys.readouterr()
    assert "warning" not in err
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected.to_frame(), atol=1e-6)
    feed(monkeypatch, (tmp_path / "walk.csv").read_bytes())
    assert cli.main([*STREAM, "--json"]) == 0
    last = json.loads(capsys.readouterr().out.splitlines()[-1])
    np.testing.assert_allclose(last["orientation"]["foot"], expected.orientation["foot"][-1], atol=1e-8)


def test_a_reading_that_no_sensor_makes_is_named_by_its_line(tmp_path, monkeypatch, capsys):
    lines = (tmp_path / "walk.csv").read_bytes().splitlines(keepends=True)
    feed(monkeypatch, b"".join(lines[:4]) + b"0.06" + b",1e9" * 24 + b"\n")
    assert cli.main(STREAM) == 1
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 4 and "error: standard input, line 5" in err


def test_each_estimate_is_written_before_the_next_row_is_sent(tmp_path):
    lines = (tmp_path / "walk.csv").read_bytes().splitlines(keepends=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with (
        ThreadPoolExecutor(1) as pool,
        subprocess.Popen([sys.executable, "-m", "recurva", *STREAM, "--json"], **pipes) as process,
    ):
        process.stdin.write(lines[0])
        try:
            for count, line in enumerate(lines[1:4]):
                process.stdin.write(line)
                assert json.loads(pool.submit(process.stdout.readline).result(120))["time_s"] == count / 50
        finally:
            process.stdin.close()
        assert process.wait(120) == 0


def test_reproduce_scores_a_known_error_and_says_which_rows_have_no_reference(walk, tmp_path, capsys):
    wobble = 10 * np.sin(2 * np.pi * walk.time)
    write(tmp_path / "truth.csv", "X", -np.degrees(walk.knee) + wobble - 11)
    args = ["reproduce", "gait", "--thigh", "run_a.csv", "--shank", "run_b.csv", "--truth", "truth.csv"]
    assert cli.main([*args, "--truth-columns", "knee=-X", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    chain = result["results"]["chain (default)"]["angles"]
    assert chain["knee"]["rmse"] == pytest.approx(10 / np.sqrt(2), abs=0.2)
    assert chain["knee"]["mean_error"] == pytest.approx(20 / np.pi, abs=0.2)
    assert (chain["thigh"], chain["hip"]) == ("no reference", "no sensor")
    assert result["results"]["markov, phase rule"]["angles"]["knee"] == "no foot sensor"
    assert sum(result["results"]["markov, norm rule"]["mode_percent"].values()) == pytest.approx(100)


def test_reproduce_and_the_demo_label_their_simulated_walk(tmp_path, capsys):
    assert cli.main(["reproduce", "gait"]) == 0
    out = capsys.readouterr().out
    assert out.startswith("Simulated walk") and out.count("markov, phase rule") == 6 and "0.9934" in out
    assert cli.main(["demo", "gait", "-o", "."]) == 0
    assert "simulated walk" in capsys.readouterr().out and (tmp_path / "gait.png").exists()


def test_reproduce_on_a_real_walk_has_no_trunk_reference(data, capsys):
    imu, truth = (str(data / f"gait/camargo/epic_{name}.csv") for name in ("imu", "ik"))
    assert cli.main(["reproduce", "gait", imu, "--truth", truth, "--span", "4", "15.8", "--json"]) == 0
    angles = json.loads(capsys.readouterr().out)["results"]["chain (default)"]["angles"]
    assert angles["trunk"] == "no reference" and angles["knee"]["correlation"] > 0.98
