"""Weighs the evidence on which way is forward; see docs/gait-calibration.md.

A walk and its mirror image from front to back hold a hinge together equally well, so only the habits of legs
tell them apart. No one habit holds for every patient. Each gives rough log odds that the axes point left and
not right, and those are added.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._posture import mean_of
from ._rotations import rotate, unit
from ._series import Mask, filled, moving_mean
from ._signals import Recording
from ._swings import Swing
from ._zero_velocity import attitude

_CONVINCING = 2.5  # log odds

_OVEREXTENSION = np.radians(15)  # standard deviation of how far a patient's knee goes past standing
_FULL_FLEXION = np.radians(150)
_THIGH_RANGE = np.radians([45, 95])  # the middle of its inclinations, and how far they go from it
_SETTING_OFF = (1.5, 3)  # s after standing, in which the person is under way and little has drifted


class Movement(NamedTuple):
    """The leg as it is if the axes point left."""

    recording: Recording
    left: Mapping[str, Array]  # in each sensor's frame
    inclinations: Mapping[str, Array]  # (T,) from a posture, of the segments with an axis; lower end forward
    pose: Mapping[str, float] | None  # their true inclinations in that posture, if those are known
    walking: Mask
    stills: list[slice]
    swings: list[Swing]  # of the foot, if there is a sensor on it


def weigh(movement: Movement) -> tuple[bool, bool]:
    """Whether the axes point left, and whether that is sure. Against being sure, a dissent counts double."""
    odds = np.array(list(evidence(movement).values()))
    total = odds.sum()
    return bool(total >= 0), bool(abs(total) - np.abs(odds[odds * total < 0]).sum() >= _CONVINCING)


def evidence(movement: Movement) -> dict[str, float]:
    """The log odds of each cue that applies."""
    cues = {
        "range of the knee": _knee_range,
        "thigh ahead of standing": _thigh_ahead,
        "swing of the foot": _forward_in_swing,
        "swing quicker than stance": _quick_swing,
        "setting off": _setting_off,
    }
    return {name: float(cue(movement)) for name, cue in cues.items()}


def _knee_range(movement: Movement) -> float:
    """A knee bends far, but overextends little. With no zero to go by, it lingers near its straight end."""
    angles = movement.inclinations
    if not {"thigh", "shank"} <= angles.keys():
        return 0
    knee = angles["thigh"] - angles["shank"]
    if movement.pose is None:
        return _limited(2 * _skewness(knee[movement.walking] if movement.walking.any() else knee), 1)
    start = movement.pose["thigh"] - movement.pose["shank"]

    def cost(flexion: Array) -> float:
        least, most = np.quantile(flexion, [0.005, 0.995])
        return float((max(-least, most - _FULL_FLEXION, 0) / _OVEREXTENSION) ** 2 / 2)

    return _limited(cost(start - knee) - cost(start + knee), 9)


def _thigh_ahead(movement: Movement) -> float:
    """A thigh goes further forward than back: a little in walking, and in sitting more than a hip extends."""
    if movement.pose is None or "thigh" not in movement.inclinations:
        return 0
    start = movement.pose["thigh"]
    ends = np.quantile(movement.inclinations["thigh"], [0.005, 0.995])
    possible = [np.all(np.abs(start + sign * ends - _THIGH_RANGE[0]) < _THIGH_RANGE[1]) for sign in (1, -1)]
    habit = 0 if start else _limited(ends.sum() / np.radians(8), 1.5)
    return habit + 3 * (int(possible[0]) - int(possible[1]))


def _forward_in_swing(movement: Movement) -> float:
    """While the foot is in the air and travels, the leg swings the same way."""
    name = next((name for name in ("shank", "thigh", "foot") if name in movement.inclinations), None)
    if name is None:
        return 0
    angle = movement.inclinations[name]
    events = [(s.toe_off, s.heel_strike) for s in movement.swings if s.length > 0.1 and s.stop < len(angle)]
    changes = np.diff(angle[np.array(events, int).reshape(-1, 2)])
    return float(5 * np.clip(changes / np.radians(5), -1, 1).sum() / max(len(events), 3))


def _quick_swing(movement: Movement) -> float:
    """A leg swings forward in less time than it takes to roll back, and so faster."""
    if not movement.walking.any():
        return 0
    rate, total = movement.recording.rate, 0.0
    for name, weight in (("shank", 3), ("thigh", 2)):
        if name in movement.inclinations:
            speed = np.gradient(moving_mean(movement.inclinations[name], 0.1 * rate))
            total += weight * _limited(_skewness(speed[movement.walking]) / 0.6, 1)
    return _limited(total, 4)


def _setting_off(movement: Movement) -> float:
    """People start to walk forwards. The velocity is integrated from the stillness before they do."""
    recording, rate = movement.recording, movement.recording.rate
    name = next((name for name in ("thigh", "shank") if name in movement.inclinations), None)
    first, last = (round(time * rate) for time in _SETTING_OFF)
    walks = movement.walking
    still = next((s for s in movement.stills if s.stop + last < len(walks) and walks[s.stop + last]), None)
    if name is None or still is None:
        return 0
    start = max(still.start, still.stop - round(1.5 * rate))
    before, held = still.stop - start, max((still.stop - start) * 2 // 3, 1)
    acc, gyr = (
        v[recording.segments.index(name), start : still.stop + last] for v in (recording.acc, recording.gyr)
    )
    if np.isnan(acc + gyr).any(axis=1).mean() > 0.1:
        return 0
    acc, gyr = filled(acc), filled(gyr)
    orientation = attitude(acc, gyr - mean_of(gyr[:held]), rate)
    force = rotate(orientation, acc)
    gravity = mean_of(force[:held])
    velocity = np.cumsum(force - gravity, axis=0)[before + first :] / rate
    ahead = np.cross(rotate(orientation[before + first :], movement.left[name]), unit(gravity))
    speed = float(np.mean(np.sum(velocity * ahead, axis=1)))
    return float(np.sign(speed) * np.interp(abs(speed), [0.15, 0.5], [0, 4]))


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / max(centred.std() ** 3, 1e-30))


def _limited(value: float, most: float) -> float:
    return float(np.clip(value, -most, most))
