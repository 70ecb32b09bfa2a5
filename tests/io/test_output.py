import csv
import io
import itertools
import os

import numpy as np
import pytest

from recurva.io._output import csv_text, write_together


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_text_bytes_and_writers_are_all_written_in_a_new_folder(tmp_path):
    out = tmp_path / "a" / "b"
    write_together({out / "t": "µV", out / "b": b"\0", out / "w.nii.gz": lambda p: p.write_text(p.name)})
    assert contents(out) == {"t": "µV".encode(), "b": b"\0", "w.nii.gz": b"w.nii.gz"}


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failing_writer_leaves_every_file_as_it_was(tmp_path, failure):
    def half(path):
        path.write_text("half")
        raise failure

    (tmp_path / "first").write_text("before")
    with pytest.raises(type(failure)):
        write_together({tmp_path / "first": "after", tmp_path / "new" / "second": half})
    assert contents(tmp_path) == {"first": b"before"}


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("call", ["fsync", "link", "replace"])
@pytest.mark.parametrize("survived", [0, 1])
def test_a_stop_after_any_system_call_leaves_the_old_files(tmp_path, monkeypatch, failure, call, survived):
    real, calls = getattr(os, call), itertools.count()

    def stopping(*args):
        real(*args)
        if next(calls) == survived:
            raise failure

    for name in "ab":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, call, stopping)
    with pytest.raises(type(failure)):
        write_together({tmp_path / name: "new" for name in "abc"})
    assert contents(tmp_path) == {"a": b"old", "b": b"old"}


def test_a_failing_rename_undoes_the_earlier_ones(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if target.name == "last":
            raise OSError(5, "Input/output error")
        real(source, target)

    (tmp_path / "old").write_text("before")
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(OSError, match="Input/output"):
        write_together({tmp_path / name: "after" for name in ("old", "fresh", "last")})
    assert contents(tmp_path) == {"old": b"before"}


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_not_replaced_under_another_name(tmp_path, link):
    (tmp_path / "input").write_text("data")
    link(tmp_path / "input", tmp_path / "alias")
    with pytest.raises(ValueError, match="is an input"):
        write_together({tmp_path / "other": "x", tmp_path / "alias": "x"}, inputs=[tmp_path / "input"])
    assert contents(tmp_path) == {"input": b"data", "alias": b"data"}


def test_a_folder_or_a_path_through_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="not an ordinary file"):
        write_together({tmp_path: "x"})
    with pytest.raises(ValueError, match="is not a folder"):
        write_together({tmp_path / "file" / "out.csv": "x"})


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (tmp_path / "private").touch(mode=0o600)
    write_together({tmp_path / "private": "x"})
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600


def test_formulas_stay_text_and_negative_numbers_stay_numbers():
    names = ["=1+1", " @x", "-2+3", "a\r=b", "C3"]
    text = csv_text({"+name": names, "value": [-1.5, np.nan, 0, 1, 2]})
    assert list(csv.reader(io.StringIO(text))) == [
        ["'+name", "value"],
        ["'=1+1", "-1.5"],
        ["' @x", ""],
        ["'-2+3", "0"],
        ["a\n=b", "1"],
        ["C3", "2"],
    ]
