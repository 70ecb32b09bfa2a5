"""Finds where in a recording the person keeps still, moves and walks, and which stillness is standing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._calibration import SensorCalibration
from ._rotations import LEFT, UP, inverse, rotate, unit
from ._series import Mask, moving_mean, runs
from ._signals import Recording, lengths

_STATE_STANDING = (
    "state when they stand with calibrate(standing=...), or another pose with calibrate(pose=...)"
)

_WINDOW = 0.5  # s; the shortest stillness that counts
_LONGEST_STILL = 2  # s; of each, only the start is used, before the person shifts their weight
_STILL_RATE = 0.3  # rad/s; leaves room for the bias of an uncalibrated gyroscope
_STILL_GYR_SD = 0.08  # rad/s
_STILL_ACC_SD = 0.35  # m/s^2
_LAXER = 2
_MOVING_RATE = 0.5  # rad/s
_ENOUGH_MOVEMENT = 120  # s; more would only make calibration slower

_WALKING_WINDOW = 3  # s; holds a slow stride
_WALKING_SWING = np.radians(24)  # a walking thigh's standard deviation is below it, a rising one's above
_MOST_LEAN = np.radians(42)  # of a standing leg, as walking or the lever arms show the vertical
_AS_UPRIGHT = np.radians(15)  # within this, two postures cannot be told apart by their lean
_OTHER_POSTURE = np.radians(35)  # between the verticals of standing and sitting
_STRAIGHTEST = 0.02  # the share of the time in which a knee that is never seen standing counts as straight
_SHORTEST_LEVER = 0.08  # m; a shorter one does not show which way its segment runs


class Posture(NamedTuple):
    """The one from which the angles are first measured."""

    up: dict[str, Array]  # the vertical in each sensor's frame
    held: bool  # it is a stillness, and not a mean over movement
    standing: bool  # there is evidence that the leg is straight and upright in it
    notes: list[str]


def mean_of(readings: Array) -> Array:
    """The mean of (T, 3) readings, over those that are present; zero if none is."""
    present = readings[~np.isnan(readings).any(axis=1)]
    return np.asarray(present.sum(axis=0) / max(1, len(present)))


def vertical(acc: Array) -> Array:
    """Where (T, 3) accelerometer readings put the vertical on average."""
    mean = mean_of(acc)
    return unit(mean) if mean.any() else UP


def verticals(recording: Recording, period: slice) -> dict[str, Array]:
    return {name: vertical(acc[period]) for name, acc in zip(recording.segments, recording.acc, strict=True)}


def still_periods(recording: Recording) -> list[slice]:
    """Each stretch in which no sensor moves, in order."""
    width = round(_WINDOW * recording.rate)
    activity = np.zeros(max(0, recording.acc.shape[1] - width + 1))  # against the limits of stillness
    for acc, gyr in zip(recording.acc, recording.gyr, strict=True):
        (_, acc_sd), (rate, gyr_sd) = _moving_moments(acc, width), _moving_moments(gyr, width)
        activity = np.max(
            [activity, lengths(rate) / _STILL_RATE, gyr_sd / _STILL_GYR_SD, acc_sd / _STILL_ACC_SD], axis=0
        )
    still = np.zeros(len(activity), bool)
    # Someone unsteady on their feet may pass only the laxer test; where part of a stretch passes both, take
    # that.
    for start, stop in runs(activity < _LAXER):
        quiet = activity[start:stop] < 1
        still[start:stop] = quiet if quiet.any() else True
    # The last window already holds the start of the movement, so half of it is left out.
    return [slice(start, stop + width // 2) for start, stop in runs(still).tolist()]


def start_of(still: slice, rate: float) -> slice:
    return slice(still.start, min(still.stop, still.start + round(_LONGEST_STILL * rate)))


def movement(recording: Recording) -> Mask:
    """(T,) True where some segment turns, up to where there has been enough of it."""
    moving = np.asarray((lengths(recording.gyr) > _MOVING_RATE).any(axis=0))
    return np.asarray(moving[: np.searchsorted(np.cumsum(moving), _ENOUGH_MOVEMENT * recording.rate) + 1])


def walking(ups: Mapping[str, Array], rate: float) -> Mask:
    """Where the leg keeps swinging to and fro, from each sensor's (T, 3) vertical.

    In walking the shank swings about as much as the thigh or more. In rising from a chair or squatting it
    swings far less, and in a seated exercise the thigh keeps still.
    """
    width, count = _WALKING_WINDOW * rate, len(next(iter(ups.values())))
    leg = [ups[name] for name in ("thigh", "shank") if name in ups]
    if not leg or count < width:
        return np.zeros(count, bool)
    speeds = [lengths(np.gradient(moving_mean(up, 0.1 * rate), axis=0)) * rate for up in leg]
    upper, lower = (moving_mean(speed, width) for speed in (speeds[0], speeds[-1]))
    found = (moving_mean((speeds[-1] > 0.1).astype(float), width) > 0.6) & (lower > 0.2)
    found &= (0.7 * upper < lower) & (lower < 5 * upper)
    if "thigh" in ups:
        found &= 1 - lengths(moving_mean(ups["thigh"], width)) ** 2 < _WALKING_SWING**2
    return np.asarray(found & (found.sum() > width))


def notes_on_standing(recording: Recording, standing: slice) -> list[str]:
    """Whether the leg moves for most of the time that was given as standing."""
    if np.mean((lengths(recording.gyr[:, standing]) > _MOVING_RATE).any(axis=0)) < 0.5:
        return []
    return ["the leg moves in the time given as standing, so the angles' zero is not a standing posture"]


def choose_posture(
    recording: Recording,
    stills: list[slice],
    sensors: Mapping[str, SensorCalibration],
    ups: Mapping[str, Array],
    walks: Mask,
) -> Posture:
    """The first stillness in which the leg is upright; failing that, the nearest thing in the movement.

    Which way is upright in a sensor's frame is told by the mean posture of walking, or else by the lever
    arms, which run along their segments.
    """
    held = [verticals(recording, start_of(still, recording.rate)) for still in stills]
    if walks.any():
        upright = {name: unit(up[walks].mean(axis=0)) for name, up in ups.items() if name != "trunk"}
    else:
        upright = {n: axis for n in ("thigh", "shank") if (axis := _long_axis(sensors.get(n))) is not None}
    leans = np.array([_angle(posture, upright) for posture in held])

    if held and leans.min() < _MOST_LEAN:
        candidates = np.flatnonzero(leans < leans.min() + _AS_UPRIGHT)
        first = held[candidates[0]]
        legs = {name: up for name, up in first.items() if name in ("thigh", "shank")}
        # Another posture is a rival if it is far from the first, or clearly apart from it and more upright.
        apart = np.where(leans < leans[candidates[0]], _AS_UPRIGHT + np.radians(5), _OTHER_POSTURE)
        rival = next((k for k in candidates if _angle(held[k], legs) > apart[k]), None)
        if rival is None:
            return Posture(first, True, bool(upright), [])
        times = (stills[k].start / recording.rate for k in (candidates[0], rival))
        note = "the angles are zero in the posture at {:.1f} s, but that at {:.1f} s may as well be standing"
        return Posture(first, True, False, [f"{note.format(*times)}; {_STATE_STANDING}"])

    lean = _angle(ups, upright)
    # The lever arms find standing within a movement only if that is to and fro, about a level axis.
    planar = bool(upright) and all(
        np.quantile(np.abs(ups[n] @ _hinge(sensors[n])), 0.9) < 0.4 for n in upright
    )
    if held and not walks.any() and not (planar and leans.min() - lean.min() > _AS_UPRIGHT):
        where = f"the posture at {stills[0].start / recording.rate:.1f} s"
        note = f"the angles are zero in {where}, which does not look like standing; {_STATE_STANDING}"
        return Posture(held[0], True, False, [note])
    chosen = walks if walks.any() else lean <= np.quantile(lean, 0.05) if planar else slice(None)
    mean = {name: unit(up[chosen].mean(axis=0)) for name, up in ups.items()}
    return Posture(mean, False, planar and not walks.any(), [])


def inclinations(
    ups: Mapping[str, Array], start: Mapping[str, Array], left: Mapping[str, Array]
) -> dict[str, Array]:
    """Of each segment in `left`, lower end forward, from the posture whose verticals are `start`."""
    ahead = {name: unit(np.cross(axis, start[name])) for name, axis in left.items()}
    return {name: np.unwrap(np.arctan2(ups[name] @ x, ups[name] @ start[name])) for name, x in ahead.items()}


def zero_from_movement(
    ups: Mapping[str, Array], posture: Posture, left: Mapping[str, Array], walks: Mask, keeps_still: bool
) -> tuple[dict[str, Array], dict[str, float], list[str]]:
    """With no standing to go by: a posture's verticals, each segment's inclination in it, and a note."""
    zero, pose, how = posture.up, dict.fromkeys(ups, 0.0), "the angles are zero in their mean posture"
    angles = inclinations(ups, zero, left)
    if {"thigh", "shank"} <= angles.keys():
        knee, how = angles["thigh"] - angles["shank"], "the knee is zero at its straightest"
        if walks.any():  # on average the ankle is under the hip, so thigh and shank share the flexion
            flexion = -float(np.quantile(knee[walks], _STRAIGHTEST))
            pose |= {"thigh": flexion / 2, "shank": -flexion / 2}
        else:
            straight = knee <= np.quantile(knee, _STRAIGHTEST)
            zero = {name: unit(up[straight].mean(axis=0)) for name, up in ups.items()}
    when = " while upright" * keeps_still
    return zero, pose, [f"the person never keeps still{when}, so {how}; {_STATE_STANDING}"]


def _angle(ups: Mapping[str, Array], others: Mapping[str, Array]) -> Array:
    """The largest over the segments in `others`."""
    cosines = [ups[name] @ other for name, other in others.items()]
    return np.asarray(np.arccos(np.clip(np.min(cosines, axis=0) if cosines else 1, -1, 1)))


def _hinge(sensor: SensorCalibration) -> Array:
    return rotate(inverse(sensor.mounting), LEFT)


def _long_axis(sensor: SensorCalibration | None) -> Array | None:
    """From the joint below to the joint above, or as much of that as is known, without its sideways part."""
    if sensor is None:
        return None
    upper, lower = (
        np.zeros(3) if lever is None else lever for lever in (sensor.upper_lever, sensor.lower_lever)
    )
    hinge = _hinge(sensor)  # every point along it is the joint's centre
    axis = np.cross(hinge, np.cross(upper - lower, hinge))
    return unit(axis) if lengths(axis) > _SHORTEST_LEVER else None


def _moving_moments(readings: Array, width: int) -> tuple[Array, Array]:
    """Mean and RMS deviation in each whole window; the latter is infinite where few are present."""
    present = ~np.isnan(lengths(readings))
    values = np.where(present[:, None], readings, 0)
    totals = np.cumsum(np.column_stack([values, np.sum(values**2, axis=1), present]), axis=0)
    totals = np.vstack([np.zeros(5), totals])
    sums = totals[width:] - totals[:-width]
    means = sums[:, :4] / np.maximum(sums[:, 4:], 1)
    variance = means[:, 3] - np.sum(means[:, :3] ** 2, axis=1)
    return means[:, :3], np.where(sums[:, 4] > width / 5, np.sqrt(np.abs(variance)), np.inf)
