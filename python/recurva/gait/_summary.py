"""Strides, cadence, ranges of motion and the mean gait cycle of an estimate."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from .._support.checks import Array
from ._estimate import PHASES, Estimate
from ._rotations import UP, inverse, rotate
from ._simulate import Walk

_STRIDE = (0.45, 4.0)  # s; from a sprint to a very slow walk
_IRREGULAR = 1.6  # a stride this many times longer or shorter than the median holds a halt or a shuffle
_LEAST_LIKENESS = 0.8  # correlation with the median stride
_LEAST_SWING = np.radians(15)
_MOST_EXTENSION = np.radians(25)  # of the knee past standing
_LEAST_REACH = np.radians(3)  # of the shank past the vertical, as in a step but not in a squat


@dataclass(frozen=True, eq=False)
class Summary:
    """What a recording shows of the gait. Dicts are keyed "hip" and "knee", for the angles that are known.

    Attributes:
        strides: (N, 2) start and end in s of each whole stride, from heel strike to heel strike.
        marked_by: The segment that told when the heel struck; None if none could.
        cadence: Steps of either foot per minute, over those strides; None without strides.
        cycles: (N, 101) flexion in radians from 0 to 100% of each stride.
        range_of_motion: In radians: the mean over the strides, or without any, that of the whole recording.
    """

    strides: Array
    marked_by: str | None
    cadence: float | None
    cycles: dict[str, Array]
    range_of_motion: dict[str, float]


def summarize(estimate: Estimate) -> Summary:
    """Find the strides of steady walking: alike, at least two in a row, and with few samples absent.

    Heel strikes come from the foot's phase. Without a foot sensor, the foremost point of the shank's swing
    stands in for them, or failing that the thigh's.
    """
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimate is a {type(estimate).__name__}, but it must come from gait.estimate")
    marked_by, strikes = _heel_strikes(estimate)
    strides = np.column_stack([strikes[:-1], strikes[1:]])
    seconds = np.diff(strikes) / estimate.rate
    keep = (seconds >= _STRIDE[0]) & (seconds <= _STRIDE[1])
    if keep.any():
        keep &= np.abs(np.log(seconds / np.median(seconds[keep]))) < np.log(_IRREGULAR)
    keep &= np.diff(np.cumsum(estimate.gap)[strikes.astype(int)]) <= 0.1 * np.diff(strikes)
    if marked_by and keep.any():
        shapes = over_strides(inclination(estimate, marked_by), strides)
        keep &= _likeness(shapes, np.median(shapes[keep], axis=0)) > _LEAST_LIKENESS
    keep &= np.r_[keep, False][1:] | np.r_[False, keep][:-1]
    strides = strides[keep]

    angles = known_angles(estimate)
    cycles = {joint: over_strides(angle, strides) for joint, angle in angles.items()}
    ranges = {
        joint: float(np.ptp(cycles[joint], axis=1).mean() if len(strides) else np.ptp(angle))
        for joint, angle in angles.items()
    }
    cadence = float(120 / seconds[keep].mean()) if len(strides) else None
    return Summary(strides / estimate.rate, marked_by, cadence, cycles, ranges)


def known_angles(estimate: Estimate) -> dict[str, Array]:
    """The joints that have both their sensors and a flexion axis."""
    angles = {"hip": estimate.hip, "knee": estimate.knee}
    return {joint: a for joint, a in angles.items() if a is not None and np.isfinite(a).all()}


def warn_of_backward_knee(estimate: Estimate) -> None:
    knee = known_angles(estimate).get("knee", np.zeros(1))
    if knee.min() < -_MOST_EXTENSION:
        warnings.warn(
            f"the knee bends backwards by up to {-np.degrees(knee.min()):.0f} degrees, first at "
            f"{np.argmax(knee < -_MOST_EXTENSION) / estimate.rate:.1f} s; a sensor may have slipped or "
            "failed, or the zero is not a straight leg",
            stacklevel=2,
        )


def inclination(estimate: Estimate | Walk, segment: str) -> Array:
    """A segment's angle from the vertical in its sagittal plane, positive with its lower end forward."""
    up = rotate(
        estimate.calibration.sensors[segment].mounting, rotate(inverse(estimate.orientation[segment]), UP)
    )
    return np.asarray(np.arctan2(up[:, 0], up[:, 2]))


def over_strides(values: Array, strides: Array) -> Array:
    """(N, 101) values from 0 to 100% of each stride, whose start and end are given in samples."""
    return np.interp(np.linspace(strides[:, 0], strides[:, 1], 101, axis=1), np.arange(len(values)), values)


def _likeness(curves: Array, usual: Array) -> Array:
    curves, usual = curves - curves.mean(axis=1, keepdims=True), usual - usual.mean()
    return np.asarray(curves @ usual / (np.linalg.norm(curves, axis=1) * np.linalg.norm(usual)).clip(1e-12))


def _heel_strikes(estimate: Estimate) -> tuple[str | None, Array]:
    from scipy.signal import find_peaks

    sensors = estimate.calibration.sensors
    facing = [name for name in ("foot", "shank", "thigh") if name in sensors and sensors[name].faces_forward]
    if not facing:
        return None, np.zeros(0)
    if facing[0] == "foot":
        swinging = estimate.phase == PHASES.index("swing")
        return "foot", np.flatnonzero(swinging[:-1] & ~swinging[1:]).astype(float) + 1
    peaks = find_peaks(
        inclination(estimate, facing[0]),
        height=_LEAST_REACH,
        prominence=_LEAST_SWING,
        distance=max(_STRIDE[0] * estimate.rate, 1),
        wlen=round(2 * _STRIDE[1] * estimate.rate),
    )[0]
    return facing[0], peaks.astype(float)
