"""The orientation of one free sensor."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from .._native import gait as native
from .._support.checks import Array, number
from .._support.errors import EstimationError
from ._estimate import GapWarning
from ._signals import checked_rate, checked_sensor

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def orientation(acc: ArrayLike, gyr: ArrayLike, rate: float, *, delay: float | None = None) -> Array:
    """One sensor's `(T, 4)` quaternions (w, x, y, z), sensor to world, each from the samples so far.

    The sensor may move freely and needs no calibration. Gravity holds the tilt. The heading starts with the
    sensor's y axis in the world's y-z plane, and drifts; least after a second or two of lying still.

    Args:
        acc: (T, 3) in m/s^2, gravity included. NaN marks an absent reading.
        gyr: (T, 3) in rad/s, likewise.
        rate: Sample rate in Hz.
        delay: Seconds by which the readings lag behind the motion, which the result makes up for. If None,
            half a sample period and 2 ms, as in a sensor that filters and averages. Give 0 for simulated
            readings, or to stay in step with the readings themselves.

    Warns:
        GapWarning: The sensor was silent for over 0.3 s, or at the start.
    """
    a, g = checked_sensor(acc, gyr)
    hertz, lag = checked_rate(rate), math.nan if delay is None else number(delay, "delay")
    if delay is not None and not 0 <= lag <= native.longest_delay:
        raise ValueError(f"delay is {lag:g}, but it must be in seconds, from 0 to {native.longest_delay:g}")
    out, tracked = np.empty((len(a), 4)), np.empty(len(a))
    if failure := native.orientation(a, g, hertz, lag, out, tracked):
        raise EstimationError(
            f"the orientation filter failed at sample {failure[0]}: {failure[1]}", failure[0]
        )
    if not tracked.all():
        lost = np.flatnonzero(tracked == 0)
        warnings.warn(
            f"the orientation is unknown in {len(lost)} of {len(a)} samples, the first at "
            f"{lost[0] / hertz:.2f} s, because readings are absent at the start or for over "
            f"{native.longest_gap:g} s; after a gap the tilt needs a few seconds to recover, and the heading "
            "does not",
            GapWarning,
            stacklevel=2,
        )
    return out
