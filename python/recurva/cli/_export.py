"""`recurva export`."""

from __future__ import annotations

import contextlib
import runpy
import sys
import traceback
import zipfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._export.files import SUFFIXES, render
from .._export.syntax import identifier
from ..io._output import write_together
from ._common import Json
from ._console import print_json, print_written, progress


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE.py:NAME",
            help="A Python file, which is run, and a filter in it or a function that makes one.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            "--out", "-o", metavar="PATH", help="Folder for a C++ header, or its name; NAME.c gives plain C."
        ),
    ] = Path(),
    name: Annotated[
        str | None,
        typer.Option(
            "--name", metavar="NAME", help="The C++ namespace or C prefix; by default the file's stem."
        ),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Also write a program that compares the export with Python.")
    ] = False,
    samples: Annotated[
        Path | None,
        typer.Option(
            "--samples",
            metavar="FILE.npz",
            help="Check with these arrays (y, u, dt; or voltage, current), not simulated ones.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a configured filter as a C++ header, or as plain C.

    \b
    Example:
      recurva export design.py:ekf --out pendulum.hpp --check
      recurva export design.py:ekf --out pendulum.c --check
    """
    file, _, variable = source.rpartition(":")
    if not file or not variable.isidentifier():
        raise typer.BadParameter(f"{source!r} must be a file and a name in it, such as design.py:ekf")
    if out.is_dir() or not out.suffix:
        out = out / (identifier(name or variable, "the name").rstrip("_") + SUFFIXES[0])
    data = check if samples is None else _arrays(samples)
    estimator = _find(Path(file), variable)
    with progress("Exporting"):
        files = render(estimator, out, name, data)
    write_together(files, [file] if samples is None else [file, samples])
    if as_json:
        print_json({"files": list(files)})
    else:
        print_written(files)


def _find(file: Path, variable: str) -> object:
    """Run the file as an import would, so that its `if __name__ == "__main__"` part is left out."""
    if not file.is_file():
        raise FileNotFoundError(f"{file} is not a file")
    saved = sys.path, sys.argv
    sys.path, sys.argv = [str(file.resolve().parent), *sys.path], [str(file)]
    try:
        with contextlib.redirect_stdout(sys.stderr):
            names = runpy.run_path(str(file))
            found = names.get(variable)
            found = found() if callable(found) and not isinstance(found, type) else found
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from error
    finally:
        sys.path, sys.argv = saved
    if variable not in names:
        filters = [key for key, value in names.items() if hasattr(type(value), "step")]
        raise ValueError(f"{file} defines no {variable!r}; its filters are: {', '.join(filters) or 'none'}")
    return found


def _arrays(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            return dict(np.lib.npyio.NpzFile(file))
    except (ValueError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} must be an .npz file of number arrays, from np.savez ({error})") from None
