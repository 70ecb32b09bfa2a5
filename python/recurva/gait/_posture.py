"""Finds where in a recording the person keeps still, and where they move."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ._signals import Recording, lengths

_WINDOW = 0.5  # s; the shortest stillness that counts
_LONGEST_STILL = 2  # s; of each, only the start is used, before the person shifts their weight
_STILL_RATE = 0.3  # rad/s; leaves room for the bias of an uncalibrated gyroscope
_STILL_SWAY = 0.08  # rad/s
_STILL_SHAKE = 0.35  # m/s^2
_MOVING_RATE = 0.5  # rad/s
_ENOUGH_MOVEMENT = 120  # s; more would only make calibration slower


def mean_of(readings: Array) -> Array:
    """The mean of (T, 3) readings, over those that are present; zero if none is."""
    present = readings[~np.isnan(readings).any(axis=1)]
    return np.asarray(present.sum(axis=0) / max(1, len(present)))


def still_periods(recording: Recording) -> list[slice]:
    """The start of each stretch in which no sensor moves, in order."""
    width = round(_WINDOW * recording.rate)
    still = np.ones(max(0, recording.acc.shape[1] - width + 1), bool)
    for acc, gyr in zip(recording.acc, recording.gyr, strict=True):
        (_, shake), (rate, sway) = _moving_moments(acc, width), _moving_moments(gyr, width)
        still &= (lengths(rate) < _STILL_RATE) & (sway < _STILL_SWAY**2) & (shake < _STILL_SHAKE**2)
    starts, ends = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2).T
    longest = round(_LONGEST_STILL * recording.rate)
    # The last window already holds the start of the movement, so half of it is left out.
    return [slice(a, min(b + width // 2, a + longest)) for a, b in zip(starts, ends, strict=True)]


def movement(recording: Recording) -> Array:
    """(T,) 1 where some segment turns, else 0, up to where there has been enough of it."""
    moving = (lengths(recording.gyr) > _MOVING_RATE).any(axis=0)
    end = np.searchsorted(np.cumsum(moving), _ENOUGH_MOVEMENT * recording.rate) + 1
    return np.asarray(moving[:end], float)


def _moving_moments(readings: Array, width: int) -> tuple[Array, Array]:
    """Mean and total variance in each whole window. The variance is infinite where most readings are absent."""
    present = ~np.isnan(readings).any(axis=1)
    values = np.where(present[:, None], readings, 0)
    totals = np.cumsum(np.column_stack([values, np.sum(values**2, axis=1), present]), axis=0)
    totals = np.vstack([np.zeros(5), totals])
    sums = totals[width:] - totals[:-width]
    means = sums[:, :4] / np.maximum(sums[:, 4:], 1)
    variance = means[:, 3] - np.sum(means[:, :3] ** 2, axis=1)
    return means[:, :3], np.where(sums[:, 4] > width / 5, variance, np.inf)
