"""Finds a calibration by running the filter, with lever arms and sensor errors as states, there and back."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _native
from .._checks import Array, real_array
from .._errors import EstimationError
from ._axes import Motion, find_axes
from ._calibration import (
    VECTORS,
    Calibration,
    CalibrationWarning,
    SensorCalibration,
    checked_vector,
    row_fields,
    sensor_row,
)
from ._posture import mean_of, movement, still_periods
from ._rotations import (
    LEFT,
    UP,
    about,
    across,
    inverse,
    mounting_from,
    multiply,
    one_quaternion,
    rotate,
    unit,
)
from ._signals import JOINT_BELOW, SEGMENTS, Recording, checked_recording

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_CLEARLY_BETTER = 0.7  # of the misfit with an accelerometer reversed, against that without
_TRIAL = 15  # s of movement over which each first guess of a relative heading is tried
_LEAST_MOVEMENT = 1  # s; with less, nothing is learned
_MOST_MISFIT = 0.06  # m; typical of a joint whose sensors belong together
_MOST_LEAN = np.radians(45)  # of standing against the mean posture in movement

Sensors = dict[str, SensorCalibration]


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
    return find_calibration(recording, _native.gait.default_settings(), stated)


def find_calibration(
    recording: Recording, settings: dict[str, float], stated: _Stated | None = None
) -> Calibration:
    stated = stated or _Stated({name: {} for name in recording.segments}, {}, None)
    moving = movement(recording)
    stills = [stated.standing] if stated.standing else still_periods(recording)
    sensors = _first_guess(recording, stills[0] if stills else None, len(moving), stated)
    sensors, orientation, notes = _learn(recording, sensors, moving, settings, stated)
    signs = [-1.0 if sensor.acc_reversed else 1.0 for sensor in sensors.values()]
    recording = recording._replace(acc=recording.acc * np.array(signs)[:, None, None])

    standing, doubts = _choose_standing(recording, stills, sensors, moving, trusted=bool(stated.standing))
    up = {
        name: _up(acc[standing] - sensors[name].acc_bias)
        for name, acc in zip(sensors, recording.acc, strict=True)
    }
    exact = {}
    for name, fields in stated.fields.items():
        if "mounting" in fields:
            exact[name], up[name] = rotate(inverse(fields["mounting"]), np.array([LEFT, UP]))
    for name, hint in stated.left.items():
        if np.linalg.norm(np.cross(hint, up[name])) < 0.5:
            raise ValueError(
                f"left[{name!r}] points up or down when the person stands, but it must be about level"
            )
    picked = np.flatnonzero(moving)[:: max(1, round(recording.rate / 50))]
    motion = Motion(
        {n: q[0] for n, q in orientation.items()}, {n: q[picked] for n, q in orientation.items()}, up
    )
    fallback = {
        name: _main_axis(gyr[: len(moving)], up[name]) for name, gyr in zip(up, recording.gyr, strict=True)
    }
    axes = find_axes(motion, fallback, exact, stated.left)

    for name, sensor in sensors.items():
        found: dict[str, Any] = {"mounting": mounting_from(axes.left[name], up[name]), **stated.fields[name]}
        sensors[name] = replace(sensor, faces_forward=name in axes.known, **found)
    notes += doubts if len(exact) < len(sensors) else []
    notes += [f"{note}; state it with calibrate(left=...) or record some walking" for note in axes.notes]
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=3)
    return Calibration(sensors, notes)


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
    if np.isnan(recording.acc[:, period]).any(axis=2).all(axis=1).any():
        raise ValueError(f"standing is {standing!r}, but an accelerometer has no reading in that time")
    return period


def _up(acc: Array) -> Array:
    mean = mean_of(acc)
    return unit(mean) if mean.any() else UP


def _main_axis(gyr: Array, up: Array) -> Array:
    """The level axis that a sensor turns most about. It turns with the sensor, and so all that follows does."""
    plane = across(up)
    rates = np.nan_to_num(gyr @ plane.T)
    axis = np.linalg.eigh(rates.T @ rates)[1][:, 1]
    return np.asarray(axis * np.copysign(1, np.sum((rates @ axis) ** 3)) @ plane)


def _first_guess(recording: Recording, still: slice | None, end: int, stated: _Stated) -> Sensors:
    sensors = {}
    for name, acc, gyr in zip(recording.segments, recording.acc, recording.gyr, strict=True):
        up = _up(acc[still or slice(None)])
        bias = mean_of(gyr[still]) if still and not stated.standing else np.zeros(3)
        guess: dict[str, Any] = {"mounting": mounting_from(_main_axis(gyr[:end], up), up), "gyr_bias": bias}
        sensors[name] = SensorCalibration(**{**guess, **stated.fields[name]}, faces_forward=False)
    return sensors


class _Learner:
    """The learning filter on some neighbouring sensors of a recording."""

    def __init__(self, recording: Recording, sensors: Sensors, settings: dict[str, float]) -> None:
        names = list(sensors)
        start = recording.segments.index(names[0])
        self._acc, self._gyr = (
            readings[start : start + len(names)] for readings in (recording.acc, recording.gyr)
        )
        rows = np.array([sensor_row(*item) for item in sensors.items()])
        self.filter = _native.gait.Learner(SEGMENTS.index(names[0]), rows, recording.rate, settings, False)

    def run(self, samples: slice) -> tuple[Array, Array]:
        """Orientations (T, sensors, 4), and misfits (T, joints) in m."""
        acc, gyr = self._acc[:, samples], self._gyr[:, samples]
        count, length = acc.shape[:2]
        out = np.empty((length, 5 + 5 * count))
        if failure := self.filter.run(acc, gyr, out):
            raise EstimationError(f"the calibration failed: {failure[1]}")
        return out[:, 5 : 5 + 4 * count].reshape(length, count, 4), out[:, 5 + 4 * count : -1]


def _learn(
    recording: Recording, guess: Sensors, moving: Array, settings: dict[str, float], stated: _Stated
) -> tuple[Sensors, dict[str, Array], list[str]]:
    """Lever arms and sensor errors, each sensor's orientation at every sample of `moving`, and any doubts."""
    names, end = list(guess), len(moving)
    if moving.sum() < _LEAST_MOVEMENT * recording.rate:
        note = "the leg hardly moves, so the lever arms are unknown and those of a typical adult stand in"
        lacking = any(
            guess[a].lower_lever is None or guess[b].upper_lever is None for a, b in pairwise(names)
        )
        moving[:] = 0
        return guess, {name: guess[name].mounting[None] for name in names}, [note] * lacking

    sensors = _face_alike(recording, guess, moving, settings, stated)
    learner = _Learner(recording, sensors, settings)
    learner.run(slice(end))
    learner.filter.reverse()
    # Going back gives every sample a settled estimate, and ends with the biases as they were at the start.
    orientation, misfit = (values[::-1] for values in learner.run(slice(end - 2, None, -1)))
    orientation = np.concatenate([orientation, orientation[-1:]])

    notes = [
        f"the {name} accelerometer has the opposite sign to its neighbour's, or left-handed axes; it is "
        "reversed"
        for name in names
        if sensors[name].acc_reversed
    ]
    for name, apart in zip(names, np.median(misfit[moving[:-1] > 0], axis=0), strict=False):
        if apart > _MOST_MISFIT:
            notes.append(
                f"the sensors above and below the {JOINT_BELOW[name]} disagree on its place by "
                f"{apart * 100:.0f} cm; "
                "check the rate, the units, and that they are on one leg and one clock"
            )
    for name, row in zip(names, learner.filter.learned().reshape(len(names), -1), strict=True):
        learned: dict[str, Any] = row_fields(row)
        learned |= {"upper_lever": guess[name].upper_lever} if name == names[0] else {}
        learned |= {"lower_lever": guess[name].lower_lever} if name == names[-1] else {}
        try:
            sensors[name] = replace(sensors[name], **learned)
        except ValueError as error:
            raise ValueError(
                f"the {name} sensor cannot be calibrated, since it would need this: {error}. Check the rate, "
                "the units, and that the sensors are on one leg and one clock"
            ) from None
    return sensors, {name: orientation[:, i] for i, name in enumerate(names)}, notes


def _face_alike(
    recording: Recording, guess: Sensors, moving: Array, settings: dict[str, float], stated: _Stated
) -> Sensors:
    """Try each sensor at four headings and with both signs, and keep what holds the joint above it together."""
    elapsed = np.cumsum(moving) / recording.rate
    start, end = np.searchsorted(elapsed, [0.2, _TRIAL])
    trial = slice(max(0, start - round(2 * recording.rate)), end)
    names, sensors = list(guess), dict(guess)

    def best_heading(upper: str, lower: str, sensor: SensorCalibration) -> tuple[float, SensorCalibration]:
        turned = [
            replace(sensor, mounting=multiply(about(UP, k * np.pi / 2), sensor.mounting)) for k in range(4)
        ]
        runs = (_Learner(recording, {upper: sensors[upper], lower: s}, settings).run(trial) for s in turned)
        misfits = [float(misfit.mean()) for _, misfit in runs]
        return min(misfits), turned[int(np.argmin(misfits))]

    for upper, lower in pairwise(names):
        alike = _mirrored(guess[lower]) if sensors[upper].acc_reversed else guess[lower]
        (misfit, plain), (other, mirrored) = (
            best_heading(upper, lower, s) for s in (alike, _mirrored(alike))
        )
        sensors[lower] = mirrored if other < _CLEARLY_BETTER * misfit else plain

    # Reversing every accelerometer gives the mirror image of the same walk, so the fewest are taken to be
    # reversed.
    opposite = {name: _mirrored(sensor) for name, sensor in sensors.items()}
    weight = {name: 10 if stated.fields[name].keys() - {"gyr_bias"} else 1 for name in names}
    return min(
        sensors, opposite, key=lambda option: sum(weight[n] * s.acc_reversed for n, s in option.items())
    )


def _mirrored(sensor: SensorCalibration) -> SensorCalibration:
    """With the accelerometer's sign changed, which turns the sensor upside down about its left axis."""
    return replace(
        sensor, mounting=multiply(about(LEFT, np.pi), sensor.mounting), acc_reversed=not sensor.acc_reversed
    )


def _choose_standing(
    recording: Recording, stills: list[slice], sensors: Sensors, moving: Array, *, trusted: bool
) -> tuple[slice, list[str]]:
    """The first stillness in which the leg is upright, and any doubts."""
    cure = "state when they stand with calibrate(standing=...)"
    if not stills:
        note = f"the person never keeps still for half a second, so the angles are zero in their mean posture; {cure}"
        return slice(None), [note]
    if trusted or not moving.any():
        return stills[0], []

    def upright(still: slice) -> bool:
        """Either cue will do: the posture is about that of the movement, or the knee is on the vertical."""
        ups = {name: _up(acc[still]) for name, acc in zip(sensors, recording.acc, strict=True)}
        usual = [_up(acc[: len(moving)][moving > 0]) for acc in recording.acc]
        if all(up @ mean > np.cos(_MOST_LEAN) for up, mean in zip(ups.values(), usual, strict=True)):
            return True
        if not {"thigh", "shank"} <= set(sensors):
            return False
        down, up = sensors["thigh"].lower_lever, sensors["shank"].upper_lever
        return (
            down is not None
            and up is not None
            and min(-unit(down) @ ups["thigh"], unit(up) @ ups["shank"]) > 0.5
        )

    if (found := next(filter(upright, stills), None)) is not None:
        return found, []
    return stills[0], [
        f"the angles are zero in the posture at {stills[0].start / recording.rate:.1f} s, which does not "
        "look "
        f"like standing; {cure}"
    ]
