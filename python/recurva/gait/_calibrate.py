"""Finds a calibration from a recording, around whatever the user has stated."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .._native import gait as native
from .._support.checks import Array
from ._axes import Axes, Motion, find_axes, twist
from ._calibration import Calibration, CalibrationWarning, SensorCalibration
from ._learn import Sensors, learn
from ._posture import (
    choose_posture,
    inclinations,
    mean_of,
    movement,
    notes_on_standing,
    start_of,
    still_periods,
    vertical,
    verticals,
    walking,
    zero_from_movement,
)
from ._rate import notes_on_rate
from ._rotations import LEFT, UP, about, across, inverse, mounting_from, multiply, rotate
from ._series import Mask
from ._sign import Movement, weigh
from ._signals import SEGMENTS, Recording, chains, checked_recording
from ._stated import Stated, checked_statements
from ._swings import Swing, find_swings
from ._zero_velocity import foot_motion

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_LEAST_MOVEMENT = 1  # s; with less, nothing is learned
_IDLE = 0.2  # m/s^2; an accelerometer that varies less shows nothing of its heading
_ACTIVE = 1  # m/s^2; as in a slow walk
_CLEAR = 0.04  # m; well beyond the error of a lever arm


def calibrate(
    acc: Mapping[str, ArrayLike],
    gyr: Mapping[str, ArrayLike],
    rate: float,
    *,
    standing: tuple[float, float] | None = None,
    pose: Mapping[str, float] | None = None,
    left: Mapping[str, ArrayLike] | None = None,
    mounting: Mapping[str, Any] | None = None,
    upper_lever: Mapping[str, ArrayLike] | None = None,
    lower_lever: Mapping[str, ArrayLike] | None = None,
    gyr_bias: Mapping[str, ArrayLike] | None = None,
) -> Calibration:
    """Find how each sensor sits, from a recording in which the person stands still and then moves.

    A second of standing and ten strides are enough. Whatever is stated, for any of the segments, is kept.

    Args:
        acc: As for `estimate`; so are `gyr` and `rate`.
        standing: Start and end in s of the posture in which the angles are zero. If None, the first
            stillness in which the leg is upright.
        pose: The "hip", "knee" and "ankle" angles in radians, if the posture is not standing straight, as for
            someone seated or with a contracture. It is held in `standing`, or else in the first stillness.
        left: By segment, a direction in the sensor's frame that points roughly to the person's left. It
            sets the sign of flexion, and stands in for the axis where the data do not show one.
        mounting: By segment; see `SensorCalibration`, also for `upper_lever`, `lower_lever` and `gyr_bias`.

    Warns:
        CalibrationWarning: For each thing that the recording did not determine. `notes` keeps them.
    """
    recording = checked_recording(acc, gyr, rate)
    fields = {
        "mounting": mounting,
        "upper_lever": upper_lever,
        "lower_lever": lower_lever,
        "gyr_bias": gyr_bias,
    }
    stated = checked_statements(recording, standing, pose, left, **fields)
    calibration = find_calibration(recording, native.default_settings(), stated)
    warn_of(calibration.notes)
    return calibration


def warn_of(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=3)


def find_calibration(
    recording: Recording, settings: dict[str, float], stated: Stated | None = None
) -> Calibration:
    stated = stated or checked_statements(recording)
    if stated.pose and not stated.standing:
        if not (stills := still_periods(recording)):
            raise ValueError(
                "the person never keeps still in the pose; say when with calibrate(standing=...)"
            )
        stated = stated._replace(standing=start_of(stills[0], recording.rate))
    swings = _swings(recording)
    sensors: Sensors = {}
    notes: list[str] = []
    for names in chains(recording.segments):
        own, own_notes = _calibrate_chain(recording.part(names), settings, stated.part(names), swings)
        sensors |= own
        if names == ("trunk",) != recording.segments:  # apart from the leg, nothing shows which way it faces
            known = "mounting" in stated.fields["trunk"] or "trunk" in stated.left
            sensors["trunk"] = replace(own["trunk"], faces_forward=known)
        else:
            notes += own_notes
    return Calibration(sensors, dict.fromkeys(notes))


def _swings(recording: Recording) -> list[Swing]:
    if "foot" not in recording.segments:
        return []
    end = len(movement(recording))
    motion = foot_motion(recording.acc[-1, :end], recording.gyr[-1, :end], recording.rate)
    return find_swings(motion) if motion else []


def _calibrate_chain(
    recording: Recording, settings: dict[str, float], stated: Stated, swings: list[Swing]
) -> tuple[Sensors, list[str]]:
    """Of neighbouring sensors: their errors and lever arms, then their axes, then the zero of the angles."""
    moving, stills = movement(recording), still_periods(recording)
    first_still = stated.standing or (start_of(stills[0], recording.rate) if stills else None)
    sensors = _first_guess(recording, first_still, len(moving), stated)
    if moving.sum() >= _LEAST_MOVEMENT * recording.rate:
        trusted = [name for name, fields in stated.fields.items() if fields.keys() - {"gyr_bias"}]
        sensors, orientation, notes = learn(recording, sensors, moving, settings, trusted)
        notes = notes_on_rate(recording, sensors, moving, settings) + notes
    else:
        moving, orientation = np.zeros(1, bool), {name: s.mounting[None] for name, s in sensors.items()}
        notes = _notes_without_movement(recording, sensors)
    signs = np.array([-1 if sensor.acc_reversed else 1 for sensor in sensors.values()])[:, None, None]
    biases = np.array([sensor.acc_bias for sensor in sensors.values()])[:, None]
    recording = recording._replace(acc=signs * recording.acc - biases)

    ups = {name: rotate(inverse(q), UP) for name, q in orientation.items()}
    walks = walking(ups, recording.rate)
    posture = choose_posture(recording, [stated.standing] if stated.standing else stills, sensors, ups, walks)
    steps = [swing for swing in swings if "foot" in ups and swing.start < len(moving)]
    if steps and (not posture.held or len(sensors) == 1):  # a foot stands as it rests between steps
        posture.up["foot"] = vertical(recording.acc[-1, [swing.start for swing in steps]])
    zero = verticals(recording, stated.standing) if stated.standing else posture.up
    pose = stated.inclinations()
    motion = _motion(recording, orientation, moving, posture.up, stated)
    if posture.standing or not (posture.notes or stated.pose):
        notes += _notes_on_order(sensors, motion.up)

    def direction(axes: Axes) -> tuple[bool, bool]:
        start, known = (zero, pose) if stated.pose else (posture.up, dict.fromkeys(SEGMENTS, 0.0))
        angles = inclinations(ups, start, axes.known_left)
        sure = stated.pose or posture.standing
        return weigh(Movement(recording, axes.left, angles, known if sure else None, walks, stills, swings))

    exact = {n: rotate(inverse(f["mounting"]), LEFT) for n, f in stated.fields.items() if "mounting" in f}
    travel = sum(swing.travel for swing in steps) * signs[-1, 0] if len(steps) > 2 else None
    axes = find_axes(motion, exact, stated.left, travel, direction)

    if stated.standing:
        on_zero = notes_on_standing(recording, stated.standing)
    elif posture.held or (steps and len(sensors) == 1):
        on_zero = posture.notes
    else:
        zero, pose, on_zero = zero_from_movement(ups, posture, axes.known_left, walks, bool(stills))
    notes += (on_zero if len(exact) < len(sensors) else []) + axes.notes
    for name, sensor in sensors.items():
        mounting = multiply(about(LEFT, pose[name]), mounting_from(axes.left[name], zero[name]))
        found: dict[str, Any] = {"mounting": mounting, **stated.fields[name]}
        sensors[name] = replace(sensor, faces_forward=name in axes.known, **found)
    for upper, lower in pairwise(sensors) if moving.any() else ():
        apart = twist(motion, (upper, axes.left[upper]), (lower, axes.left[lower]))
        sensors[lower] = replace(sensors[lower], twist=apart)
    return sensors, notes


def _notes_without_movement(recording: Recording, sensors: Sensors) -> list[str]:
    if all(_deviation(acc) > _ACTIVE for acc in recording.acc):
        return [
            "the accelerometers show movement but the gyroscopes hardly any; were they converted to rad/s "
            "twice?"
        ]
    if any(a.lower_lever is None or b.upper_lever is None for a, b in pairwise(sensors.values())):
        return ["the leg hardly moves, so a typical adult's lever arms stand in"]
    return []


def _notes_on_order(sensors: Sensors, up: Mapping[str, Array]) -> list[str]:
    if not {"thigh", "shank"} <= set(sensors):
        return []
    from_thigh, from_shank = sensors["thigh"].lower_lever, sensors["shank"].upper_lever
    if (
        from_thigh is None
        or from_shank is None
        or min(from_thigh @ up["thigh"], -from_shank @ up["shank"]) < _CLEAR
    ):
        return []
    return ["the knee is above the thigh's sensor and below the shank's; the two seem to be swapped"]


def _deviation(acc: Array) -> float:
    return float(np.sqrt(mean_of((acc - mean_of(acc)) ** 2).sum()))


def _motion(
    recording: Recording,
    orientation: Mapping[str, Array],
    moving: Mask,
    ups: Mapping[str, Array],
    stated: Stated,
) -> Motion:
    picked = np.flatnonzero(moving)[:: max(1, round(recording.rate / 50))]
    motion = Motion({}, {}, {}, {}, set())
    for name, acc, gyr in zip(recording.segments, recording.acc, recording.gyr, strict=True):
        mounting = stated.fields[name].get("mounting")
        up = ups[name] if mounting is None else rotate(inverse(mounting), UP)
        if name in stated.left and np.linalg.norm(np.cross(stated.left[name], up)) < 0.5:
            raise ValueError(
                f"left[{name!r}] points up or down when the person stands, but it must be about level"
            )
        motion.first[name], motion.moving[name] = orientation[name][0], orientation[name][picked]
        motion.up[name], motion.main_axis[name] = up, _main_axis(gyr[: len(moving)], up)
        if _deviation(acc[picked]) < _IDLE:
            motion.idle.add(name)
    return motion


def _main_axis(gyr: Array, up: Array) -> Array:
    """The level axis that a sensor turns most about. Turning the sensor turns it too."""
    plane = across(up)
    rates = np.nan_to_num(gyr @ plane.T)
    axis = np.linalg.eigh(rates.T @ rates)[1][:, 1]
    return np.asarray(axis * np.copysign(1, np.sum((rates @ axis) ** 3)) @ plane)


def _first_guess(recording: Recording, still: slice | None, end: int, stated: Stated) -> Sensors:
    sensors = {}
    for name, acc, gyr in zip(recording.segments, recording.acc, recording.gyr, strict=True):
        up = vertical(acc[still or slice(None)])
        bias = mean_of(gyr[still]) if still and not stated.standing else np.zeros(3)
        guess: dict[str, Any] = {"mounting": mounting_from(_main_axis(gyr[:end], up), up), "gyr_bias": bias}
        sensors[name] = SensorCalibration(**{**guess, **stated.fields[name]}, faces_forward=False)
    return sensors
