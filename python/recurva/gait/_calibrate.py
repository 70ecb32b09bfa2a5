"""Finds a calibration from a recording, around whatever the user has stated."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._native import gait as native
from .._support.checks import Array, real_array
from ._axes import Motion, find_axes, twist
from ._calibration import (
    VECTORS,
    Calibration,
    CalibrationWarning,
    SensorCalibration,
    checked_vector,
)
from ._learn import Sensors, learn
from ._posture import choose_standing, doubts_on_standing, mean_of, movement, still_periods, vertical
from ._rotations import (
    LEFT,
    UP,
    across,
    inverse,
    mounting_from,
    one_quaternion,
    rotate,
    unit,
)
from ._signals import Recording, checked_recording

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_LEAST_MOVEMENT = 1  # s; with less, nothing is learned
_IDLE = 0.2  # m/s^2; a sensor that is shaken less shows nothing of its heading
_SHAKEN = 1  # m/s^2; as in a slow walk
_CLEAR = 0.04  # m; well beyond the error of a lever arm


class _Stated(NamedTuple):
    """What the user has given."""

    fields: Mapping[str, Mapping[str, Array]]  # by segment, then by field of SensorCalibration
    left: Mapping[str, Array]
    standing: slice | None


def calibrate(
    acc: Mapping[str, ArrayLike],
    gyr: Mapping[str, ArrayLike],
    rate: float,
    *,
    standing: tuple[float, float] | None = None,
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
        left: By segment, a direction in the sensor's frame that points roughly to the person's left. It
            sets the sign of flexion, and stands in for the axis where the data do not show one.
        mounting: By segment; see `SensorCalibration`, also for `upper_lever`, `lower_lever` and `gyr_bias`.

    Warns:
        CalibrationWarning: For each thing that the recording did not determine. `notes` keeps them.
    """
    recording = checked_recording(acc, gyr, rate)
    given = {
        "mounting": mounting,
        "upper_lever": upper_lever,
        "lower_lever": lower_lever,
        "gyr_bias": gyr_bias,
    }
    fields: dict[str, dict[str, Array]] = {name: {} for name in recording.segments}
    for field, values in given.items():
        for name, value in _by_segment(values, field, recording).items():
            fields[name][field] = value
    stated = _Stated(fields, _by_segment(left, "left", recording), _standing_slice(standing, recording))
    return find_calibration(recording, native.default_settings(), stated)


def find_calibration(
    recording: Recording, settings: dict[str, float], stated: _Stated | None = None
) -> Calibration:
    stated = stated or _Stated({name: {} for name in recording.segments}, {}, None)
    moving = movement(recording)
    stills = [stated.standing] if stated.standing else still_periods(recording)
    sensors = _first_guess(recording, stills[0] if stills else None, len(moving), stated)
    if moving.sum() >= _LEAST_MOVEMENT * recording.rate:
        vouched = [name for name, fields in stated.fields.items() if fields.keys() - {"gyr_bias"}]
        sensors, orientation, notes = learn(recording, sensors, moving, settings, vouched)
    else:
        moving, orientation = np.zeros(1), {name: sensor.mounting[None] for name, sensor in sensors.items()}
        notes = _doubts_without_movement(recording, sensors)

    acc = [
        (-a if s.acc_reversed else a) - s.acc_bias
        for a, s in zip(recording.acc, sensors.values(), strict=True)
    ]
    recording = recording._replace(acc=np.array(acc))
    if stated.standing:
        standing, doubts = stated.standing, doubts_on_standing(recording, stated.standing)
    else:
        standing, doubts = choose_standing(recording, stills, sensors, moving)
    if any("mounting" not in fields for fields in stated.fields.values()):
        notes += doubts

    motion = _motion(recording, orientation, moving, standing, stated)
    notes += [] if doubts else _doubts_on_order(sensors, motion.up)
    exact = {n: rotate(inverse(f["mounting"]), LEFT) for n, f in stated.fields.items() if "mounting" in f}
    axes = find_axes(motion, exact, stated.left)
    notes += [f"{note}; record some walking, or state it with calibrate(left=...)" for note in axes.notes]
    for name, sensor in sensors.items():
        found: dict[str, Any] = {
            "mounting": mounting_from(axes.left[name], motion.up[name]),
            **stated.fields[name],
        }
        sensors[name] = replace(sensor, faces_forward=name in axes.known, **found)
    for upper, lower in pairwise(sensors) if moving.any() else ():
        sensors[lower] = replace(sensors[lower], twist=twist(motion, axes.left, upper, lower))
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=3)
    return Calibration(sensors, notes)


def _doubts_without_movement(recording: Recording, sensors: Sensors) -> list[str]:
    if all(_shake(acc) > _SHAKEN for acc in recording.acc):
        return [
            "the accelerometers show movement but the gyroscopes hardly any; were they converted to rad/s "
            "twice?"
        ]
    if any(a.lower_lever is None or b.upper_lever is None for a, b in pairwise(sensors.values())):
        return ["the leg hardly moves, so a typical adult's lever arms stand in"]
    return []


def _doubts_on_order(sensors: Sensors, up: Mapping[str, Array]) -> list[str]:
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


def _shake(acc: Array) -> float:
    return float(np.sqrt(mean_of((acc - mean_of(acc)) ** 2).sum()))


def _motion(
    recording: Recording, orientation: Mapping[str, Array], moving: Array, standing: slice, stated: _Stated
) -> Motion:
    picked = np.flatnonzero(moving)[:: max(1, round(recording.rate / 50))]
    motion = Motion({}, {}, {}, {}, set())
    for name, acc, gyr in zip(recording.segments, recording.acc, recording.gyr, strict=True):
        mounting = stated.fields[name].get("mounting")
        up = vertical(acc[standing]) if mounting is None else rotate(inverse(mounting), UP)
        if name in stated.left and np.linalg.norm(np.cross(stated.left[name], up)) < 0.5:
            raise ValueError(
                f"left[{name!r}] points up or down when the person stands, but it must be about level"
            )
        motion.first[name], motion.moving[name] = orientation[name][0], orientation[name][picked]
        motion.up[name], motion.main_axis[name] = up, _main_axis(gyr[: len(moving)], up)
        if _shake(acc[picked]) < _IDLE:
            motion.idle.add(name)
    return motion


def _by_segment(values: Mapping[str, Any] | None, field: str, recording: Recording) -> dict[str, Array]:
    if not isinstance(values, Mapping | None):
        raise TypeError(f"{field} is a {type(values).__name__}, but it must be a dict keyed by segment")
    checked = {}
    for segment, value in (values or {}).items():
        if segment not in recording.segments:
            raise ValueError(f"{field} has the key {segment!r}, but acc has {', '.join(recording.segments)}")
        name = f"{field}[{segment!r}]"
        if field == "mounting":
            checked[segment] = one_quaternion(value, name)
        elif field in VECTORS:
            checked[segment] = checked_vector(value, name, *VECTORS[field])
        elif (direction := checked_vector(value, name)).any():
            checked[segment] = unit(direction / np.abs(direction).max())
        else:
            raise ValueError(f"{name} is zero, but it must be a direction")
    return checked


def _standing_slice(standing: object, recording: Recording) -> slice | None:
    if standing is None:
        return None
    times, duration = real_array(standing, "standing"), recording.acc.shape[1] / recording.rate
    if times.shape != (2,) or not 0 <= times[0] < times[1] <= duration:
        raise ValueError(
            f"standing is {standing!r}, but it must be a start and an end within the {duration:g} s"
        )
    period = slice(int(times[0] * recording.rate), int(np.ceil(times[1] * recording.rate)))
    if any(np.isnan(acc[period].sum(axis=1)).all() for acc in recording.acc):
        raise ValueError(f"standing is {standing!r}, but an accelerometer has no reading in that time")
    return period


def _main_axis(gyr: Array, up: Array) -> Array:
    """The level axis that a sensor turns most about. Turning the sensor turns it too."""
    plane = across(up)
    rates = np.nan_to_num(gyr @ plane.T)
    axis = np.linalg.eigh(rates.T @ rates)[1][:, 1]
    return np.asarray(axis * np.copysign(1, np.sum((rates @ axis) ** 3)) @ plane)


def _first_guess(recording: Recording, still: slice | None, end: int, stated: _Stated) -> Sensors:
    sensors = {}
    for name, acc, gyr in zip(recording.segments, recording.acc, recording.gyr, strict=True):
        up = vertical(acc[still or slice(None)])
        bias = mean_of(gyr[still]) if still and not stated.standing else np.zeros(3)
        guess: dict[str, Any] = {"mounting": mounting_from(_main_axis(gyr[:end], up), up), "gyr_bias": bias}
        sensors[name] = SensorCalibration(**{**guess, **stated.fields[name]}, faces_forward=False)
    return sensors
