"""Attitude from one gyroscope, and the acceleration that is left when gravity is taken away."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._native import gait as native
from .._support.checks import Array, positive
from ._rotations import one_quaternion
from ._signals import checked_rate, checked_sensor

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.spatial.transform import Rotation


@dataclass(frozen=True, eq=False)
class Strapdown:
    """What `strapdown` returns.

    Attributes:
        orientation: (T, 4) quaternions (w, x, y, z) that rotate sensor to world; see `to_rotation`.
        dynamic_acc: (T, 3) acceleration without gravity in m/s^2, in the world frame.
        variance: (T,) sample variance of that acceleration's length over the window, in (m/s^2)^2.
    """

    orientation: Array
    dynamic_acc: Array
    variance: Array


def strapdown(
    acc: ArrayLike,
    gyr: ArrayLike,
    rate: float,
    *,
    orientation: ArrayLike | Rotation | None = None,
    window: float = 0.1,
) -> Strapdown:
    """Integrate one sensor's gyroscope and take gravity out of its accelerometer.

    Nothing corrects the attitude, so it drifts with the gyroscope's bias; `estimate` does not.

    Args:
        acc: (T, 3) in m/s^2, gravity included. Where it is NaN, the dynamic acceleration keeps its last
            value.
        gyr: (T, 3) in rad/s. Gaps of NaN up to 0.3 s are bridged; in longer ones the attitude is held.
        rate: Sample rate in Hz.
        orientation: At the first sample, as (w, x, y, z) or SciPy's Rotation. If None, level with the first
            acceleration, with the sensor's y axis in the world's y-z plane.
        window: Span of the moving variance in s, at most 256 samples.
    """
    a, g = checked_sensor(acc, gyr)
    hertz, span = checked_rate(rate), positive(window, "window")
    if span > (longest := native.longest_window / hertz):
        raise ValueError(f"window is {span:g} s, but at {hertz:g} Hz it must be at most {longest:g} s")
    start = np.empty(0) if orientation is None else one_quaternion(orientation, "orientation")
    out = np.empty((len(a), 8))
    if failure := native.strapdown(a, g, hertz, span, start, out):
        raise ValueError(f"strapdown failed at sample {failure[0]}: {failure[1]}")
    return Strapdown(out[:, :4], out[:, 4:7], out[:, 7])
