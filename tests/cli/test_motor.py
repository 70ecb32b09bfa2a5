"""`recurva motor`, `recurva reproduce motor` and the motor's demo, on simulated logs."""

import io
import json
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

import recurva as rv
from recurva import cli
from recurva.cli import _motor
from recurva.motor._encoder import compare
from recurva.motor._report import _zoom

RATE = 5000
MOTOR = rv.motor.Motor(resistance=1.9, inductance=(0.003, 0.004), flux=0.1, pole_pairs=4, inertia=1.8e-4)
OPTIONS = ["--resistance", "1.9", "--inductance", "0.003,0.004", "--flux", "0.1"]
OPTIONS += ["--pole-pairs", "4", "--inertia", "1.8e-4"]
SIGNALS = ["u_alpha", "u_beta", "i_alpha", "i_beta"]


@pytest.fixture(scope="module")
def log():
    drive = rv.motor.simulate(MOTOR, RATE, np.repeat([500, -400], 750), 1, max_current=8, noise=0.02, angle=2)
    frame = pd.DataFrame(np.hstack(drive[:2]), columns=SIGNALS)
    return frame.assign(t=np.arange(len(frame)) / RATE, theta_e=drive.angle + 0.5, omega_e=drive.speed)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Saves a frame as log.csv, runs the command on it, and gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(frame, *args, draw=False, **saving):
        frame.to_csv("log.csv", index=False, **saving)
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr(_motor, "plot", lambda *_: None)
                patch.setattr(_motor, "drawn", lambda *_: b"")
            return cli.main(["motor", "log.csv", *args]), *capsys.readouterr()

    return run


def written():
    return pd.read_csv("log-motor.csv")


def expected(frame, **options):
    return rv.motor.observe(frame[SIGNALS[:2]], frame[SIGNALS[2:]], RATE, MOTOR, **options)


def test_a_log_gives_the_python_estimates_a_summary_and_a_figure(log, run, tmp_path):
    spoilt = log.copy()
    spoilt.loc[[400, 1200], "i_beta"] = 900
    status, out, err = run(spoilt, *OPTIONS, draw=True)
    assert (status, err) == (0, "")
    np.testing.assert_allclose(written().speed_rad_s, expected(spoilt).speed, atol=1e-4)
    assert "2, on lines 402, 1202" in out
    assert "offset of +28.6" in out
    assert (tmp_path / "log-motor.png").read_bytes().startswith(b"\x89PNG")


def test_a_rotor_at_rest_without_an_encoder_is_said_not_to_be_found(log, run):
    status, out, _ = run(0 * log[SIGNALS], *OPTIONS, "--rate", "5000", draw=True)
    assert status == 0
    assert "never" in out


def test_constants_come_from_the_file_beside_the_log_and_options_go_first(log, run, tmp_path):
    constants = {"R": 50, "L_d": 0.003, "L_q": 0.004, "flux": 0.1, "pole_pairs": 4, "J": 1.8e-4, "Kv": "x"}
    (tmp_path / "log.json").write_text(json.dumps(constants))
    _, out, _ = run(log, "--resistance", "1.9", "--method", "sslms", "--fixed-resistance", "--json")
    summary = json.loads(out)
    assert summary["resistance_ohm"] == 1.9
    assert summary["encoder"]["rms_deg"] < 1
    result = expected(log, method="sslms", estimate_resistance=False)
    np.testing.assert_allclose(written().speed_rad_s, result.speed, atol=1e-4)


def test_phases_in_other_units_with_two_currents_and_decimal_commas(log, run):
    axes = np.exp(-2j * np.pi / 3 * np.arange(3))
    u, i = (np.outer(log[names].to_numpy() @ [1, 1j], axes).real for names in (SIGNALS[:2], SIGNALS[2:]))
    columns = {"Time (ms)": 1000 * log.t, "Va": u[:, 0], "Vb": u[:, 1], "Vc": u[:, 2]}
    columns |= {"Ia [mA]": 1000 * i[:, 0], "Ib [mA]": 1000 * i[:, 1]}
    columns["theta_m (deg)"] = np.degrees(np.unwrap(log.theta_e)) / 4
    _, out, _ = run(pd.DataFrame(columns), *OPTIONS, "--json", sep=";", decimal=",")
    np.testing.assert_allclose(written().speed_rad_s, expected(log).speed, atol=1e-3)
    assert json.loads(out)["encoder"]["offset_deg"] == pytest.approx(np.degrees(0.5), abs=0.2)


def test_columns_can_be_named(log, run):
    renamed = log.rename(columns=dict(zip([*SIGNALS, "theta_e"], "vwxyz", strict=True)))
    _, out, _ = run(renamed, *OPTIONS, "--voltage", "v,w", "--current", "x,y", "--encoder", "z", "--json")
    assert json.loads(out)["encoder"]["rms_deg"] < 1


def test_a_data_sheet_s_forms_go_before_the_file_s_and_the_inertia_may_be_left_out(log, run, tmp_path):
    (tmp_path / "log.json").write_text(json.dumps({"R": 50, "L": 1, "flux": 5, "pole_pairs": 4, "J": None}))
    sheet = ["--line-resistance", "3.8", "--line-inductance", "0.006,0.008", "--kv", "13.78"]
    summary = json.loads(run(log, *sheet, "--json")[1])
    assert summary["encoder"]["rms_deg"] < 1
    assert written().flux_Wb[0] == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("names", ["i_a,i_b", "i_c,i_a", "i_b,i_c"])
def test_two_currents_that_are_named_as_phases_are_phases(log, run, names):
    phases = np.outer(log[SIGNALS[2:]].to_numpy() @ [1, 1j], np.exp(-2j * np.pi / 3 * np.arange(3))).real
    frame = log.drop(columns=SIGNALS[2:]).assign(i_a=phases[:, 0], i_b=phases[:, 1], i_c=phases[:, 2])
    assert run(frame, *OPTIONS, "--current", names)[::2] == (0, "")
    np.testing.assert_allclose(written().speed_rad_s, expected(log).speed, atol=1e-3)


def test_a_and_b_are_alpha_and_beta_where_the_voltage_has_only_those(log, run):
    frame = log.rename(columns=dict(zip(SIGNALS, ["u_a", "u_b", "i_a", "i_b"], strict=True)))
    assert run(frame, *OPTIONS, "--voltage", "u_a,u_b", "--current", "i_a,i_b")[::2] == (0, "")
    np.testing.assert_allclose(written().speed_rad_s, expected(log).speed, atol=1e-3)


def test_the_summary_leaves_out_only_an_offset_that_the_constants_state(log, run, tmp_path):
    assert json.loads(run(log, *OPTIONS, "--json")[1])["encoder"]["total_rms_deg"] == pytest.approx(
        28.6, abs=0.5
    )
    (tmp_path / "motor.json").write_text(json.dumps({"encoder_offset_rad": 0.5}))
    figures = json.loads(run(log, *OPTIONS, "--motor", "motor.json", "--json")[1])["encoder"]
    assert figures["total_rms_deg"] < 1
    assert figures["offset_deg"] == pytest.approx(28.6, abs=0.5)


def test_an_encoder_that_counts_backwards_is_named_and_turned_round(log, run):
    _, out, err = run(log.assign(theta_e=-log.theta_e), *OPTIONS, "--json")
    assert "counts backwards" in err
    assert json.loads(out)["encoder"]["rms_deg"] < 1


@pytest.mark.parametrize(
    ("column", "per_radian", "pole_pairs", "cause"),
    [
        ("theta_m", 1 / 4, 8, "8 may be the number of poles"),
        ("theta_m", 1 / 4, 3, "pole pairs (3 given)"),
        ("theta_e", 1 / 4, 4, "the shaft's angle"),
        ("encoder", 1 / (8 * np.pi), 4, "turns of the shaft"),
        ("encoder", 0, 4, "stands still"),
    ],
)
def test_an_encoder_of_another_scale_is_explained_and_not_compared(
    log, run, column, per_radian, pole_pairs, cause
):
    frame = log.drop(columns="theta_e").assign(**{column: np.unwrap(log.theta_e) % (8 * np.pi) * per_radian})
    _, out, err = run(frame, *OPTIONS, "--pole-pairs", str(pole_pairs), "--json")
    assert cause in err
    assert json.loads(out)["encoder"] is None


def test_identify_writes_the_constants_that_motor_reads(log, run, capsys):
    log.drop(range(600, 607)).to_csv("bench.csv", index=False)
    assert cli.main(["identify", "bench.csv", "--pole-pairs", "4"]) == 0
    assert "resistance      1.9" in capsys.readouterr().out
    summary = json.loads(run(log, "--motor", "bench-motor.json", "--json")[1])
    assert summary["encoder"]["total_rms_deg"] < 1
    log.drop(columns="theta_e").to_csv("bench.csv", index=False)
    assert cli.main(["identify", "bench.csv", "--pole-pairs", "4"])
    assert "name it with --encoder" in capsys.readouterr().err


def test_lost_rows_are_bridged_alike_in_a_file_and_a_pipe(log, run, monkeypatch, capsys):
    gappy = log.drop(range(600, 607))
    summary = json.loads(run(gappy, *OPTIONS, "--json")[1])
    assert (summary["lost_samples"], summary["rejected_lines"]) == (7, [])
    assert summary["encoder"]["rms_deg"] < 1
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gappy.to_csv(index=False).encode())))
    assert cli.main(["motor", "-", *OPTIONS, "--rate", "5000"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), written(), atol=1e-5)


def test_a_load_held_at_standstill_is_reported(run):
    drive = rv.motor.simulate(MOTOR, RATE, np.repeat([500, 0], [750, 1750]), 1, max_current=8, noise=0.02)
    assert np.abs(drive.speed[1250:]).max() < 3 < np.abs(drive.speed[1100])  # at rest from about 0.24 s
    frame = pd.DataFrame(np.hstack(drive[:2]), columns=SIGNALS)
    status, _, err = run(frame, *OPTIONS, "--rate", "5000")
    assert status == 0 and "stood still under load for 0.2" in err
    with pytest.warns(UserWarning, match=r"under load for 0\.2\d s, from 0\.2"):
        expected(frame)


def test_each_estimate_is_written_before_the_next_row_comes(log, tmp_path):
    (tmp_path / "motor.json").write_text(json.dumps(asdict(MOTOR)))
    command = [
        sys.executable,
        "-m",
        "recurva",
        "motor",
        "-",
        "--motor",
        "motor.json",
        "--rate",
        "5000",
        "--json",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        print(*SIGNALS, sep=",", file=process.stdin)
        for row, speed in zip(log[SIGNALS][:5].to_numpy(), expected(log).speed, strict=False):
            print(*row, sep=",", file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline())["speed_rad_s"] == speed
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("spoil", "args", "message"),
    [
        (None, OPTIONS[:6], "give --pole-pairs, or --motor"),
        (None, OPTIONS[:4], "give --flux or --kv, --pole-pairs"),
        (None, [*OPTIONS, "--kv", "14"], "give --flux or --kv, not both"),
        (
            lambda log: log.rename(columns={"u_alpha": "u_d", "u_beta": "u_q"}),
            OPTIONS,
            "in the rotor's frame",
        ),
        (None, [*OPTIONS, "--inductance", "3mH"], "--inductance is '3mH'"),
        (None, [*OPTIONS, "--inductance", "0,003"], "write decimals with a point"),
        (None, ["--motor", "log.csv"], "log.csv is not JSON"),
        (None, [*OPTIONS, "--rate", "8000"], "gives 5000 Hz, not the 8000 Hz"),
        (None, [*OPTIONS, "--out", "log.csv"], "is an input"),
        (None, [*OPTIONS, "--encoder", "z"], "no column 'z'"),
        (None, [*OPTIONS, "--voltage", "u_alpha"], "two columns"),
        (lambda log: log.drop(columns="u_beta"), OPTIONS, "no voltage columns"),
        (lambda log: log.drop(columns="t"), OPTIONS, "give the rate with --rate"),
        (lambda log: log.assign(t=1000 * log.t), OPTIONS, "end its name in (ms) or (us)"),
        (lambda log: pd.concat([log, log]), OPTIONS, "line 1502: the time does not advance"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(log, run, tmp_path, spoil, args, message):
    status, out, err = run(spoil(log) if spoil else log, *args)
    assert status
    assert not out
    assert message in err
    assert err.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_the_paper_s_ranking_holds_but_comes_from_the_step_size(tmp_path, capsys):
    assert cli.main(["reproduce", "motor", "--draws", "8", "--json", "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    angle = {method: values[3] for method, values in result["results"]["rmse"].items()}
    assert angle["EKF"] < angle["SSZA-LMS"] < angle["SSLMS"] < angle["SSNLMS"]
    assert angle["SSLMS, equal step"] == pytest.approx(angle["SSZA-LMS"], rel=0.1)
    for method, published in result["published"]["rmse"].items():
        np.testing.assert_allclose(
            np.log(result["results"]["rmse"][method]), np.log(published), atol=np.log(5)
        )
    assert (tmp_path / "reproduce-motor.png").exists()


def test_the_demo_is_labelled_as_simulated_and_finds_its_three_bad_samples(tmp_path, capsys):
    assert cli.main(["demo", "motor", "--out", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert "simulated" in out
    assert "3 absurd samples" in out


def test_an_angle_that_is_lost_while_unlocked_does_not_move_the_encoder_offset(log):
    result = expected(log)
    stalled = np.isin(np.arange(len(log)), range(1000, 1400))
    lost = replace(result, angle=result.angle + 1.5 * stalled, locked=result.locked & ~stalled)
    agreement = compare(lost, log.theta_e.to_numpy(), 4, offset=0.5)
    assert agreement.offset == pytest.approx(np.degrees(0.5), abs=0.5)
    assert agreement.median < 1 and agreement.locked_rms < 1
    assert agreement.total_rms > 30


def test_the_close_up_has_the_reversal_in_its_middle(log):
    result = expected(log)
    shown, _ = _zoom(result)
    travel = np.abs(result.speed[shown])
    assert travel[result.speed[shown] > 0].sum() / travel.sum() == pytest.approx(0.5, abs=0.01)
