"""Moving statistics and runs of samples, with numpy alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._support.checks import Array

if TYPE_CHECKING:
    from numpy.typing import NDArray

Mask: TypeAlias = "NDArray[np.bool_]"


def runs(holds: Mask) -> NDArray[np.intp]:
    """(N, 2) start and stop of each run of True."""
    return np.flatnonzero(np.diff(np.r_[False, holds, False])).reshape(-1, 2)


def absent(*readings: Array) -> Mask:
    """(T,) True where a row of any of these (T, k) readings holds a NaN."""
    return np.asarray(np.isnan(np.hstack(readings)).any(axis=1))


def moving_mean(values: Array, width: float) -> Array:
    """Along the first axis, over a centred window of about `width` samples."""
    padded, span = _padded(values, width)
    totals = np.cumsum(padded, axis=0)
    return np.asarray((totals[span - 1 :] - totals[: len(values)] + padded[: len(values)]) / span)


def moving_max(values: Array, width: float) -> Array:
    """Over a centred window of about `width` samples."""
    largest, span = _padded(values, width)
    covered = 1
    while covered < span:
        shift = min(covered, span - covered)
        largest, covered = np.maximum(largest[shift:], largest[:-shift]), covered + shift
    return largest


def moving_quantile(values: Array, width: int, quantile: float) -> Array:
    """Of the `width` values nearest to each, so that the window is as full at the ends as in the middle."""
    if not len(values):
        return np.zeros(0)
    width = min(width, len(values))
    quantiles = np.quantile(np.lib.stride_tricks.sliding_window_view(values, width), quantile, axis=1)
    return np.pad(quantiles, (width // 2, (width - 1) // 2), "edge")


def filled(readings: Array) -> Array:
    """(T, 3) readings with straight lines across the rows that hold a NaN. One row must be whole."""
    known = np.flatnonzero(~absent(readings))
    return readings if len(known) == len(readings) else resampled(readings[known], known, len(readings))


def resampled(values: Array, places: NDArray[np.intp] | Array, count: int) -> Array:
    """Rows that stand at `places`, interpolated at 0 to `count` - 1."""
    return np.column_stack([np.interp(np.arange(count), places, column) for column in values.T])


def _padded(values: Array, width: float) -> tuple[Array, int]:
    half = int(width / 2)
    return np.pad(values, [(half, half)] + [(0, 0)] * (values.ndim - 1), "edge"), 2 * half + 1
