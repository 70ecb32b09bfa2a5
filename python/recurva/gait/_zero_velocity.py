"""A foot's velocity over the ground, by zero-velocity updates and a smoother; see docs/strides.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._filters.kalman import KalmanFilter
from .._models.linear import LinearModel
from .._native import gait as native
from .._support.checks import Array
from .._support.geometry import GRAVITY
from ._rotations import rotate, unit
from ._series import Mask, absent, filled, moving_max, moving_mean, resampled, runs
from ._signals import clipped, lengths

_WINDOW = 0.1  # s; over which the activity is averaged
_ACC_AS_RATE = 0.3  # rad/s of activity for each m/s^2 by which the acceleration's length is not gravity's
_DYNAMIC_AS_RATE = 1  # the same for each m/s^2 of acceleration besides gravity
_QUIET = 0.5  # rad/s; a foot with less activity may be at rest
_BRIEF_REST = 0.15  # of the activity in the swings around it; a fast walker's foot is never quieter
_GLIDING = 0.15  # m/s; a quiet foot that is faster than this is in the air

_ACC_NOISE = 0.02  # m/s/sqrt(s)
_ACC_ROUGHNESS = 0.5  # share of a reading's second difference that counts as its error, as at an impact
_GYR_NOISE = 0.003  # rad/sqrt(s)
_GYR_SCALE_NOISE = 0.005  # sqrt(s); the same, for each rad/s of turning
_GYR_ROUGHNESS = 0.1
_UNMEASURED = (10, 3)  # m/s^2 and rad/s; the error of a reading that is absent or clipped
_REST_SPEED = 0.01  # m/s; of a foot that does not turn
_ROLLING_LEVER = 0.04  # m; from the sensor to the point that the foot rolls about
_SMOOTHER_RATE = 100  # Hz; faster samples are integrated between its steps


class FootMotion(NamedTuple):
    """T samples of one sensor. Vectors are in the strapdown frame, which slowly drifts against the world."""

    rate: float
    orientation: Array  # (T, 4); rotates sensor to strapdown frame
    angular_velocity: Array  # (T, 3) in rad/s
    velocity: Array  # (T, 3) in m/s, over the ground or belt
    up: Array  # (T, 3) unit vectors
    resting: Mask
    absent: Mask
    clipped: Mask

    @property
    def heading(self) -> Array:
        """(T,) radians turned to the left since the start."""
        return np.asarray(np.cumsum(np.sum(self.angular_velocity * self.up, axis=1)) / self.rate)


def foot_motion(acc: Array, gyr: Array, rate: float) -> FootMotion | None:
    """From (T, 3) readings in which NaN is absent. None if the foot is never seen to rest."""
    missing = absent(acc, gyr)
    if np.count_nonzero(~missing) < 3:
        return None
    clipped_acc, clipped_gyr = clipped(acc), clipped(gyr)
    acc, gyr = filled(acc), filled(gyr)
    gyr = np.subtract(gyr, _bias(gyr, missing, rate))
    activity = _activity(acc, gyr, rate)
    resting = _quiet(activity, rate) & ~missing
    if not resting.any():
        return None

    orientation = attitude(acc, gyr, rate)
    force = rotate(orientation, acc)
    integral = _integral(force, rate)
    noise = _process_noise(acc, gyr, rate, missing | clipped_acc, missing | clipped_gyr)
    drift, gravity = _smooth(integral, noise, np.where(resting, activity, np.nan), rate)
    # Now that gravity is known, level acceleration shows too, which hardly changes the reading's length.
    dynamic = lengths(force - GRAVITY * unit(gravity))
    activity = moving_mean(lengths(gyr) + _DYNAMIC_AS_RATE * dynamic, _WINDOW * rate)
    for again in (False, True):
        gliding = resting & (lengths(integral - drift) > _GLIDING + 2 * _ROLLING_LEVER * activity)
        if again and not gliding.any():
            break
        resting = resting if gliding[resting].all() else resting & ~gliding
        drift, gravity = _smooth(integral, noise, np.where(resting, activity, np.nan), rate)
    turning, limited = rotate(orientation, gyr), clipped_acc | clipped_gyr
    return FootMotion(rate, orientation, turning, integral - drift, unit(gravity), resting, missing, limited)


def velocity_residual(acc: Array, gyr: Array, rate: float) -> Callable[[float], float]:
    """The usual speed in m/s that integration leaves from one rest to the next, given the gyroscope's rate.

    The rests and the time between them are those at `rate`. It is zero if there are under three steps.
    """
    missing = absent(acc, gyr)
    acc, gyr = filled(acc), filled(gyr)
    gyr = np.subtract(gyr, _bias(gyr, missing, rate))
    activity = _activity(acc, gyr, rate)
    rests = runs(_quiet(activity, rate) & ~missing)
    reach = round(3 * _WINDOW * rate)
    before = [max(a, b - reach) + np.argmin(activity[max(a, b - reach) : b]) for a, b in rests[:-1]]
    after = [a + np.argmin(activity[a : min(b, a + reach)]) for a, b in rests[1:]]
    moves = [(a, b) for a, b in zip(before, after, strict=True) if activity[a:b].max() > 3 * _QUIET]
    start, stop = np.array(moves, int).reshape(-1, 2).T

    def residual(assumed: float) -> float:
        if len(moves) < 3:
            return 0
        force = rotate(attitude(acc, gyr, assumed), acc)
        integral, gravity = _integral(force, rate), moving_mean(force, _WINDOW * rate)
        expected = (gravity[start] + gravity[stop]) / 2 * (stop - start)[:, None] / rate
        return float(np.median(lengths(integral[stop] - integral[start] - expected)))

    return residual


def attitude(acc: Array, gyr: Array, rate: float) -> Array:
    """(T, 4) strapdown orientations, from readings that have been checked."""
    out = np.empty((len(acc), 8))
    if failure := native.strapdown(acc, gyr, rate, 2 / rate, np.empty(0), out):
        raise ValueError(f"strapdown failed at sample {failure[0]}: {failure[1]}")
    return out[:, :4]


def _integral(force: Array, rate: float) -> Array:
    return np.asarray((np.cumsum(force, axis=0) - force / 2) / rate)


def _bias(gyr: Array, missing: Mask, rate: float) -> Array:
    """What the gyroscope reads in the seconds in which it is still; zero if there are none."""
    mean = moving_mean(gyr, rate)
    variance = moving_mean(lengths(gyr) ** 2 + missing, rate) - lengths(mean) ** 2
    still = (variance < 0.04**2) & (lengths(mean) < 0.3)
    return np.asarray(np.median(mean[still], axis=0)) if still.any() else np.zeros(3)


def _activity(acc: Array, gyr: Array, rate: float) -> Array:
    return moving_mean(lengths(gyr) + _ACC_AS_RATE * np.abs(lengths(acc) - GRAVITY), _WINDOW * rate)


def _quiet(activity: Array, rate: float) -> Mask:
    lull = activity < 1.3 * -moving_max(-activity, 0.4 * rate)
    return np.asarray(
        (activity < _QUIET) | lull & (activity < _BRIEF_REST * moving_max(activity, 1.2 * rate))
    )


def _process_noise(acc: Array, gyr: Array, rate: float, acc_unknown: Mask, gyr_unknown: Mask) -> Array:
    """(T, 2) variances that each sample adds to the integrated force and to gravity."""

    def error(readings: Array, share: float, unknown: Mask, size: float) -> Array:
        variance = (share * np.pad(lengths(np.diff(readings, 2, axis=0)), 1) / rate) ** 2
        for start, stop in runs(unknown):  # the error is the same throughout a run
            variance[start:stop] += (size / rate) ** 2 * (stop - start)
        return variance

    speed = _ACC_NOISE**2 / rate + error(acc, _ACC_ROUGHNESS, acc_unknown, _UNMEASURED[0])
    tilt = (_GYR_NOISE**2 + (_GYR_SCALE_NOISE * lengths(gyr)) ** 2) / rate
    tilt += error(gyr, _GYR_ROUGHNESS, gyr_unknown, _UNMEASURED[1])
    return np.column_stack([speed, GRAVITY**2 * tilt])


def _smooth(integral: Array, noise: Array, activity: Array, rate: float) -> tuple[Array, Array]:
    """The part of the integrated force that is not velocity, and its slope, which is gravity.

    Each axis is a local linear trend. It is measured where the foot rests, and `activity` is not NaN.
    """
    step = max(1, int(rate / _SMOOTHER_RATE))
    nodes, dt = np.arange(0, len(integral), step), step / rate
    Q = np.add.reduceat(noise, nodes)[:, :, None] * np.eye(2)
    R = (_REST_SPEED**2 + (_ROLLING_LEVER * np.nan_to_num(activity[nodes])) ** 2) * _WINDOW / dt
    model = LinearModel(F=[[1.0, dt], [0.0, 1.0]], H=[[1, 0]], Q=Q, R=R[:, None, None])
    smoother = KalmanFilter(model, [0, 0], np.diag([5, 2 * GRAVITY]) ** 2)
    measured = np.where(np.isnan(activity[nodes, None]), np.nan, integral[nodes])
    drift, gravity = np.transpose([smoother.smooth(axis, cov=False).mean for axis in measured.T])
    # One more node, so that the samples after the last are on the line too.
    drift = np.vstack([drift, drift[-1] + dt * gravity[-1]])
    return resampled(drift, np.r_[nodes, nodes[-1] + step], len(integral)), resampled(
        gravity, nodes, len(integral)
    )
