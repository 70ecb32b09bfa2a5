"""Checks the arguments that `fit` and `deconvolve` share."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.checks import Array, positive, real_array, require_finite
from .._support.errors import EstimationError
from .._support.shapes import counted
from ._noise import Noise
from ._screening import FAILED, STATUSES

DRIFT = 128.0  # s

_TR_RANGE = (0.001, 30.0)  # s


def per_run(value: Any, name: str, runs: int | None) -> dict[str, Array]:
    """The arrays of one run (None) or of several, by the names that messages give them."""
    if runs is not None and (not isinstance(value, list | tuple) or len(value) != runs or not runs):
        raise ValueError(
            f"events lists {counted(runs, 'run')}, so {name} must be a list with an array for each"
        )
    named = {name: value} if runs is None else {f"{name}[{k}]": run for k, run in enumerate(value)}
    arrays = {label: real_array(run, label) for label, run in named.items()}
    for label, array in arrays.items():
        if array.ndim not in (1, 2) or not len(array):
            raise ValueError(f"{label} has shape {array.shape}, but it must be (scans,) or (scans, columns)")
    return arrays


def checked_tr(tr: float) -> float:
    tr = positive(tr, "tr")
    if not _TR_RANGE[0] <= tr <= _TR_RANGE[1]:
        raise ValueError(f"tr is {tr:g}, but it must be in seconds, from {_TR_RANGE[0]} to {_TR_RANGE[1]:g}")
    return tr


def checked_confounds(confounds: Any, runs: dict[str, Array], several: bool) -> list[Array]:
    if confounds is None:
        return [np.empty((len(run), 0)) for run in runs.values()]
    given, checked = per_run(confounds, "confounds", len(runs) if several else None), []
    for (label, table), (other, run) in zip(given.items(), runs.items(), strict=True):
        if len(table) != len(run):
            raise ValueError(f"{label} has {counted(len(table), 'row')}, but {other} has {len(run)} scans")
        table = (table if table.ndim == 2 else table[:, None]).copy()
        table[0, np.isnan(table[0])] = 0  # a derivative has no first value
        checked.append(require_finite(table, label))
    return checked


def checked_times(times: Any, runs: dict[str, Array], several: bool, tr: float) -> list[Array]:
    if times is None:
        return [np.arange(len(run), dtype=np.float64) * tr for run in runs.values()]
    given = per_run(times, "times", len(runs) if several else None)
    pairs = zip(given.items(), runs.values(), strict=True)
    return [scan_times(values, label, len(run), tr) for (label, values), run in pairs]


def scan_times(values: Any, name: str, scans: int, tr: float) -> Array:
    times = require_finite(real_array(values, name), name)
    if times.shape != (scans,):
        raise ValueError(f"{name} has shape {times.shape}, but there are {scans} scans")
    for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise ValueError(f"{name} must increase, but goes from {times[k]:g} to {times[k + 1]:g} at {k + 1}")
    if scans > 1 and not 0.5 < (spacing := np.ptp(times) / (scans - 1)) / tr < 2:
        raise ValueError(f"{name} are {spacing:g} apart on average, but tr is {tr:g}; both are in seconds")
    return times.copy()


def require_freedom(noise: Noise, scans: int, least: int) -> None:
    if noise.freedom < least:
        raise ValueError(
            f"bold has {counted(scans, 'scan')} along its first axis, of which drift and confounds leave "
            f"{noise.freedom}, but at least {least} must remain"
        )


def refuse_series(series: Array, status: int) -> None:
    """Raise what one of many series would get as its status."""
    if status == FAILED:
        raise EstimationError("the balloon model broke down on this series; is it in percent change?")
    require_finite(series, "bold", allow_absent=True)
    raise ValueError(f"bold is {STATUSES[status]} once drift, confounds and absent scans are taken out")
