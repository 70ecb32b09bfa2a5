"""Finds where in a recording the person keeps still, and where they move."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from ._calibration import SensorCalibration
from ._rotations import UP, unit
from ._signals import Recording, lengths

if TYPE_CHECKING:
    from numpy.typing import NDArray

_WINDOW = 0.5  # s; the shortest stillness that counts
_LONGEST_STILL = 2  # s; of each, only the start is used, before the person shifts their weight
_STILL_RATE = 0.3  # rad/s; leaves room for the bias of an uncalibrated gyroscope
_STILL_SWAY = 0.08  # rad/s
_STILL_SHAKE = 0.35  # m/s^2
_LAXER = 2
_MOST_LEAN = np.radians(45)  # of standing, against the mean posture in movement
_MOVING_RATE = 0.5  # rad/s
_ENOUGH_MOVEMENT = 120  # s; more would only make calibration slower


def mean_of(readings: Array) -> Array:
    """The mean of (T, 3) readings, over those that are present; zero if none is."""
    present = readings[~np.isnan(readings).any(axis=1)]
    return np.asarray(present.sum(axis=0) / max(1, len(present)))


def vertical(acc: Array) -> Array:
    """Where (T, 3) accelerometer readings put the vertical on average."""
    mean = mean_of(acc)
    return unit(mean) if mean.any() else UP


def still_periods(recording: Recording) -> list[slice]:
    """The start of each stretch in which no sensor moves, in order."""
    width = round(_WINDOW * recording.rate)
    unrest = np.zeros(max(0, recording.acc.shape[1] - width + 1))  # against the limits of stillness
    for acc, gyr in zip(recording.acc, recording.gyr, strict=True):
        (_, shake), (rate, sway) = _moving_moments(acc, width), _moving_moments(gyr, width)
        unrest = np.max(
            [unrest, lengths(rate) / _STILL_RATE, sway / _STILL_SWAY, shake / _STILL_SHAKE], axis=0
        )
    still = np.zeros(len(unrest), bool)
    # Someone unsteady on their feet may pass only the laxer test; where part of a stretch passes both, take
    # that.
    for lax in _stretches(unrest < _LAXER):
        quiet = unrest[lax] < 1
        still[lax] = quiet if quiet.any() else True
    longest = round(_LONGEST_STILL * recording.rate)
    # The last window already holds the start of the movement, so half of it is left out.
    return [slice(s.start, min(s.stop + width // 2, s.start + longest)) for s in _stretches(still)]


def _stretches(holds: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.r_[False, holds, False]))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def movement(recording: Recording) -> Array:
    """(T,) 1 where some segment turns, else 0, up to where there has been enough of it."""
    moving = np.sum(lengths(recording.gyr) > _MOVING_RATE, axis=0) > 0
    end = np.searchsorted(np.cumsum(moving), _ENOUGH_MOVEMENT * recording.rate) + 1
    return np.asarray(moving[:end], float)


def doubts_on_standing(recording: Recording, standing: slice) -> list[str]:
    """Whether the leg moves for most of the time that was given as standing."""
    if np.mean((lengths(recording.gyr[:, standing]) > _MOVING_RATE).any(axis=0)) < 0.5:
        return []
    return ["the leg moves in the time given as standing, so the angles' zero is not a standing posture"]


def choose_standing(
    recording: Recording, stills: list[slice], sensors: Mapping[str, SensorCalibration], moving: Array
) -> tuple[slice, list[str]]:
    """The first stillness in which the leg is upright, and any doubts."""
    cure = "state when they stand with calibrate(standing=...)"
    if not stills:
        note = f"the person never keeps still, so the angles are zero in their mean posture; {cure}"
        return slice(None), [note]
    if not moving.any():
        return stills[0], []

    def upright(still: slice) -> bool:
        """Either cue will do: the posture is about that of the movement, or the knee is on the vertical."""
        ups = {name: vertical(acc[still]) for name, acc in zip(sensors, recording.acc, strict=True)}
        usual = [vertical(acc[: len(moving)][moving > 0]) for acc in recording.acc]
        if all(up @ mean > np.cos(_MOST_LEAN) for up, mean in zip(ups.values(), usual, strict=True)):
            return True
        if not {"thigh", "shank"} <= set(sensors):
            return False
        down, up = sensors["thigh"].lower_lever, sensors["shank"].upper_lever
        return bool(
            down is not None
            and up is not None
            and min(-unit(down) @ ups["thigh"], unit(up) @ ups["shank"]) > 0.5
        )

    if (found := next(filter(upright, stills), None)) is not None:
        return found, []
    return stills[0], [
        f"the angles are zero in the posture at {stills[0].start / recording.rate:.1f} s, which does not "
        f"look like standing; {cure}"
    ]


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
