"""Writes a configured filter as a C++ header, which a `Plan` describes, or as its generated step in C."""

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
    """Write a filter as one C++ header, or a Kalman filter as plain C.

    The C++ header defines `exported::NAME::Filter<double>` and `<float>`, and needs the headers in
    `get_include()` and Eigen. The C is the step that `compile()` runs, as `STEM.c` and `STEM.h`, and needs
    libm alone. Both hold the model, its noise, the settings and the start; steps already taken are not
    carried over.

    Args:
        filter: A Kalman filter, `IMM` or `StateSpaceLMS` on linear or recorded models, a `gait.Tracker` or a
            `motor.Observer`.
        path: Ending in `.hpp`, `.h`, `.hh` or `.hxx` for C++, or in `.c`. Existing files are replaced.
        name: The C++ namespace, or the prefix of the C names; by default the file's stem.
        check: Also write `STEM_check.cpp` or `.c`, a program that replays samples and compares with the
            results that Python gives here. True simulates the samples. A dictionary gives your own, named as
            in the batch call: `y`, `u`, and `dt` or `t`; `acc` and `gyr`; or `voltage` and `current`.

    Returns:
        The files written: all of them, or after an error none.
    """
    from .._support.writing import write_together
    from .files import render

    files = render(filter, path, name, check)
    write_together(files)
    return list(files)
