"""The frame that every command runs in."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import recurva
from recurva import cli
from recurva._plotting.figures import panels, render
from recurva.cli import _demo
from recurva.cli._console import print_json, print_table
from recurva.cli._outputs import output_paths


@pytest.fixture
def run_as_demo(monkeypatch):
    """Runs a function in place of a command's body."""

    def run(body):
        def command():
            """Stand in."""
            body()

        monkeypatch.setattr(_demo, "command", command)
        return cli.main(["demo"])

    return run


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], text=True, timeout=120, **options)


@pytest.mark.parametrize("name", ["", "reproduce", *cli._COMMANDS, *cli._PLAIN_COMMANDS])
def test_every_command_has_a_version_and_help_with_an_example(name, capsys):
    assert cli.main([*name.split(), "--version"]) == 0
    assert capsys.readouterr().out == f"recurva {recurva.__version__}\n"
    assert cli.main([*name.split(), "--help"]) == 0
    text = capsys.readouterr().out
    assert f"recurva {name}" in text.partition("Example")[2]
    assert name in ("", "reproduce") or "--json" in text


@pytest.mark.parametrize("args", [["nonsense"], ["demo", "--nonsense"], ["demo", "--out"]])
def test_a_usage_error_is_one_line_with_status_2(args, capsys):
    assert cli.main(args) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and args[-1] in err and "--help" in err


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("two\n  lines \x1b[2J"), 1, "error: two lines \\x1b[2J"),
        (FileNotFoundError(2, "No such file", "a.edf"), 1, "error: a.edf: No such file"),
        (ModuleNotFoundError(name="scipy.signal"), 1, "error: this command needs the package scipy: pip"),
        (KeyError("x"), 1, "error: KeyError: 'x'"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_is_one_line(run_as_demo, capsys, error, status, line):
    def fail():
        raise error

    assert run_as_demo(fail) == status
    err = capsys.readouterr().err
    assert err.startswith(line) and err.count("\n") == 1


def test_a_warning_is_a_plain_line(run_as_demo, capsys):
    assert run_as_demo(lambda: warnings.warn("C3 is flat", stacklevel=1)) == 0
    assert capsys.readouterr() == ("", "warning: C3 is flat\n")


def test_a_closed_pipe_is_silent():
    code = "import os; from recurva.cli import main; r, w = os.pipe(); os.close(r); os.dup2(w, 1)"
    done = python(f"{code}; raise SystemExit(main(['--version']))", capture_output=True)
    assert (done.returncode, done.stderr) == (141, "")


def test_a_full_standard_output_is_one_line():
    with open("/dev/full", "w") as full:
        code = "from recurva.cli import main; raise SystemExit(main(['--version']))"
        done = python(code, stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, "error: No space left on device\n")


def test_without_typer_one_line_names_it():
    code = "import sys; sys.modules['typer'] = None; from recurva.cli import main; sys.exit(main(['demo']))"
    done = python(code, capture_output=True)
    assert done.returncode == 1
    assert done.stderr == "error: the recurva command needs the package typer: pip install typer\n"


def test_help_imports_no_heavy_library():
    code = "import sys; from recurva.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    loaded = set(python(code, capture_output=True, check=True).stderr.split())
    assert "typer" in loaded and not loaded & {"scipy", "pandas", "matplotlib", "mne", "nibabel", "pylsl"}


def test_json_is_strict(capsys):
    print_json({"a": np.array([1.0, np.nan]), "b": (np.int64(2), Path("x"))})
    assert json.loads(capsys.readouterr().out) == {"a": [1.0, None], "b": [2, "x"]}


def test_tables_align_numbers_to_the_right(capsys):
    print_table(["name", "ERD"], [["C3", "-85.0"], ["Cz", "+4.0"]])
    assert capsys.readouterr().out == "name    ERD\n----  -----\nC3    -85.0\nCz     +4.0\n"


def test_out_is_a_folder_or_the_name_of_one_output():
    assert output_paths(Path("o"), "s", ".csv", ".png") == [Path("o/s.csv"), Path("o/s.png")]
    assert output_paths(Path("o/a.b.PNG"), "s", ".csv", ".png") == [Path("o/a.b.csv"), Path("o/a.b.PNG")]


def test_a_name_with_dollar_signs_is_drawn_as_it_is():
    with panels() as (figure, axes):
        axes[0, 0].set(title=r"$\nonsense$", yscale="log")
    assert render(figure).startswith(b"\x89PNG")
    assert all(label.get_parse_math() for label in axes[0, 0].get_yticklabels())
