"""Writes a configured filter as a C++ header. Each kind of filter describes itself with a `Plan`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path


def export(
    filter: object,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    check: bool | Mapping[str, Any] = False,
) -> list[Path]:
    """Write a filter as one C++ header, which defines `exported::NAME::Filter<double>` and `<float>`.

    The header holds the model, its noise, the settings and the start; steps already taken are not carried
    over. It needs the headers in `get_include()` and Eigen.

    Args:
        filter: A Kalman filter or `StateSpaceLMS` on a linear or recorded model, a `gait.Tracker` or a
            `motor.Observer`.
        path: The header, ending in `.hpp`, `.h`, `.hh` or `.hxx`. An existing file is replaced.
        name: The C++ namespace; by default the file's stem.
        check: Also write `STEM_check.cpp`, a program that replays samples and compares with the results that
            Python gives here. True simulates the samples. A dictionary gives your own, named as in the batch
            call: `y`, `u` and `dt`; `acc` and `gyr`; or `voltage` and `current`.

    Returns:
        The files written: all of them, or after an error none.
    """
    from .._support.writing import write_together
    from .files import render

    files = render(filter, path, name, check)
    write_together(files)
    return list(files)
