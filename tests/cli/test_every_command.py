"""Holds each real command, on small simulated input, to the habits in docs/commands.md."""

import errno
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import recurva as rv
from fmri_oracle import mixed_events, solve
from imu_files import write, xyz
from recurva import cli
from recurva.cli import _outputs

# For each command: its arguments, and one of the files that it then writes.
RUNS = {
    "demo": ("motor", "motor.png"),
    "eeg": ("séance.csv -c C3=EXGChannel0 -e 1", "séance-erd.csv"),
    "gait": ("walk.csv", "walk-gait.sto"),
    "fmri": ("regions.csv --tr 2 --events-file events.tsv", "regions-balloon-states.csv"),
    "motor": ("drive.csv --rate 5000", "drive-motor.csv"),
    "identify": ("drive.csv --rate 5000", "drive-motor.json"),
    "export": ("design.py:level", "level.hpp"),
    "bench": ("motor --duration 0.01", "bench.json"),
    "reproduce eeg": ("séance.csv -c C3=EXGChannel0 -e 1", "reproduce-eeg.png"),
    "reproduce gait": ("walk.csv --truth knee.csv", "reproduce-gait.png"),
    "reproduce fmri": ("--draws 1", "reproduce-fmri.png"),
    "reproduce motor": ("--draws 1", "reproduce-motor.png"),
}
READERS = [name for name, (args, _) in RUNS.items() if "." in args.split()[0]]
DRAWERS = [name for name in RUNS if name not in ("export", "bench", "identify")]
OUT = Path("résultats de mai")

every_command = pytest.mark.parametrize("name", RUNS)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    imagery = rv.eeg.simulate(5, rate=100)
    table = pd.DataFrame(imagery.signal * 1e6).add_prefix("EXG Channel ").assign(Marker=0)
    table.loc[np.round(imagery.events["right hand"] * 100), "Marker"] = 1
    (folder / "séance.csv").write_text("%Sample Rate = 100 Hz\n" + table.to_csv(index=False))

    walk, leg = rv.gait.simulate(8), ("thigh", "shank")
    header = ",".join(xyz(f"{segment}_acc_{{}}", f"{segment}_gyr_{{}}") for segment in leg)
    readings = (np.hstack([walk.acc[segment], walk.gyr[segment]]) for segment in leg)
    write(folder / "walk.csv", f"time (s),{header}", walk.time, *readings)
    write(folder / "knee.csv", "knee", np.degrees(walk.knee))

    events = mixed_events(160, np.random.default_rng(0))
    events.to_csv(folder / "events.tsv", sep="\t", index=False)
    bold = solve(events, np.arange(80) * 2.0)[0] + np.random.default_rng(0).normal(0, 0.1, 80)
    write(folder / "regions.csv", "V1,flat", bold, np.zeros(80))  # the flat one has NaN for its parameters

    motor = rv.motor.Motor(resistance=1.9, inductance=0.003, flux=0.1, pole_pairs=4, inertia=2e-4)
    drive = rv.motor.simulate(motor, 5000, np.repeat([500, -400], 400), 1, max_current=8, noise=0.02)
    write(folder / "drive.csv", "u_alpha,u_beta,i_alpha,i_beta,theta_e", *drive[:2], drive.angle)
    (folder / "drive.json").write_text(json.dumps(asdict(motor)))

    design = (
        "import recurva as rv\nlevel = rv.KalmanFilter(rv.LinearModel(1, 1, 1, 2), [0], 1)\nprint('hello')"
    )
    (folder / "design.py").write_text(design)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy_of_the_inputs(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))
    monkeypatch.setattr(_outputs, "render", lambda figure, kind: kind.encode())  # drawing is slow


def arguments(name, out=OUT):
    return [*name.split(), *RUNS[name][0].split(), "--out", str(out)]


def succeeds(args):
    return cli.main(args) in ((0, 1) if args[0] == "bench" else (0,))  # a busy machine misses its deadline


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refusal(args, capsys):
    """The one line of a command that must fail and leave every file alone."""
    before = files()
    assert cli.main(args) in (1, 2)
    out, err = capsys.readouterr()
    (line,) = err.removeprefix("hello\n").splitlines()
    assert not out and line.startswith("error: ") and "TRACEBACK" not in line and files() == before
    return line


def test_no_command_is_left_out():
    assert set(RUNS) == {*cli._COMMANDS, *cli._PLAIN_COMMANDS}


def test_an_option_has_help_and_takes_the_same_kind_of_value_everywhere():
    root, kinds = typer.main.get_command(cli._app()), defaultdict(set)
    for name in cli._COMMANDS:
        group, _, leaf = name.rpartition(" ")
        for option in (root.commands[group] if group else root).commands[leaf].params:
            assert option.help.partition("[")[0].strip(), (name, option.name)
            for flag in (flag for flag in option.opts if flag.startswith("-")):
                value = "a choice" if (option.metavar or "").islower() else option.metavar
                kinds[flag].add((tuple(option.opts), value, option.multiple))
                assert option.multiple or not (value or "").endswith(",..."), flag
    assert {flag: found for flag, found in kinds.items() if len(found) > 1} == {}


def test_the_manual_and_the_examples_name_only_options_that_exist(capsys):
    root, helps = Path(__file__).parents[2], {}
    for name in RUNS:
        cli.main([*name.split(), "--help"])
        helps[name] = capsys.readouterr().out
    pages = (path.read_text() for path in (root / "README.md", *root.glob("docs/*.md")))
    calls = re.findall(rf"recurva ({'|'.join(RUNS)}) ([^`#|\n]*)", "\n".join([*pages, *helps.values()]))
    assert len(calls) > len(RUNS)
    for name, rest in calls:
        for flag in re.findall(r"--[a-z-]+", rest):
            assert re.search(rf"^  (-\w, )?{flag}[ ,]", helps[name], re.MULTILINE), (name, flag)


@every_command
def test_json_stands_alone_and_lists_the_files_which_replace_earlier_ones(name, capsys):
    OUT.mkdir()
    (OUT / RUNS[name][1]).write_text("earlier")
    assert succeeds([*arguments(name), "--json"])
    (line,) = capsys.readouterr().out.splitlines()
    result = json.loads(line, parse_constant=lambda literal: pytest.fail(f"{literal} is not JSON"))
    assert set(map(Path, result["files"])) == set(OUT.iterdir())
    assert (OUT / RUNS[name][1]).read_bytes() != b"earlier"


@every_command
def test_a_terminal_is_shown_progress_and_told_what_was_written(name, capsys, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    out = "figure.SVG" if name in DRAWERS else RUNS[name][1]
    monkeypatch.setenv("TERM", "xterm")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", screen := Terminal())
        assert succeeds(arguments(name, out))
    assert re.search(r"[A-Z][a-z]+ing ", screen.getvalue())
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.startswith("Wrote ") and out in last
    assert name not in DRAWERS or Path(out).read_text() == "svg"


@every_command
@pytest.mark.parametrize(("out", "cause"), [("walk.csv/below", "is not a folder"), ("a.jpg", "a.jpg")])
def test_an_out_that_cannot_be_written_is_refused(name, out, cause, capsys):
    assert cause in refusal(arguments(name, out), capsys)


@every_command
@pytest.mark.parametrize(
    ("error", "status", "line"),
    [(KeyboardInterrupt(), 130, "interrupted"), (OSError(errno.ENOSPC, "Disk full"), 1, "Disk full")],
)
def test_ctrl_c_or_a_full_disk_while_writing_keeps_earlier_files(
    name, error, status, line, capsys, monkeypatch
):
    def fail(_):
        raise error

    OUT.mkdir()
    (OUT / RUNS[name][1]).write_text("earlier")
    before = files()
    monkeypatch.setattr(os, "fsync", fail)
    assert cli.main(arguments(name)) == status
    out, err = capsys.readouterr()
    assert not out and err.splitlines()[-1].endswith(line) and files() == before


@every_command
def test_a_closed_pipe_is_silent(name, capsys, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert cli.main(arguments(name)) == 141
    assert "error" not in capsys.readouterr().err and (OUT / RUNS[name][1]).exists()


@pytest.mark.parametrize("name", READERS)
def test_an_output_never_replaces_an_input(name, capsys):
    OUT.mkdir()
    os.link(re.split("[ :]", RUNS[name][0])[0], OUT / RUNS[name][1])
    assert "is an input" in refusal(arguments(name), capsys)


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("stand_in", [None, Path.mkdir, Path.touch], ids=["absent", "folder", "empty"])
def test_an_input_that_is_not_one_is_named(name, stand_in, capsys):
    source = Path(re.split("[ :]", RUNS[name][0])[0])
    source.unlink()
    if stand_in:
        stand_in(source)
    assert source.name in refusal(arguments(name), capsys)


@pytest.mark.parametrize(
    ("name", "method"), [("eeg", "Causal"), ("gait", "Chain"), ("fmri", "UKF"), ("motor", "UKF")]
)
def test_a_choice_may_be_in_any_case_and_a_wrong_one_lists_the_others(name, method, capsys):
    assert method.lower() in refusal([*arguments(name), "--method", "best"], capsys)
    assert succeeds([*arguments(name), "--method", method])


@pytest.mark.parametrize("name", ["reproduce fmri", "reproduce motor"])
def test_the_seed_decides_a_simulation(name, capsys):
    def results(seed):
        assert succeeds([*arguments(name), "--json", "--seed", seed])
        return json.loads(capsys.readouterr().out)["results"]

    assert results("1") == results("1") != results("2")


def test_a_terminal_that_lacks_a_letter_gets_its_code(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "ascii"))
    assert succeeds(arguments("export")) and b"r\\xe9sultats" in shown.getvalue()


def test_a_real_ctrl_c_stops_a_command_that_waits_for_its_pipe():
    command = [sys.executable, "-m", "recurva", "motor", "-", "--motor", "drive.json", "--rate", "5000"]
    with subprocess.Popen(
        command,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        print("u_alpha,u_beta,i_alpha,i_beta\n0,0,0,0", file=process.stdin, flush=True)
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.wait(120), process.stderr.read()) == (130, "interrupted\n")
