"""Every stride of one leg, and which of them are steady walking."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._native import gait as native
from .._support.checks import Array
from .._support.geometry import wrap_angle
from ._kinematics import PHASES, Kinematics, inclination
from ._rotations import inverse, multiply
from ._series import Mask, absent, moving_quantile, runs
from ._swings import find_swings
from ._zero_velocity import foot_motion

if TYPE_CHECKING:
    from numpy.typing import NDArray

_DURATIONS = (0.45, 6.0)  # s; from a sprint to a very slow walk
_LONGEST_SWING = 4  # s; a foot that goes longer without a rest has taken several, and has drifted
_NEIGHBOURS = 21  # strides whose median is the usual one
_IRREGULAR_TIME = 1.6  # times the usual duration, or its inverse
_IRREGULAR_LENGTH = 2  # likewise
_TURN = np.radians(40)  # in one stride
_STAIRS = (0.2, 0.3)  # least rise in m, and as a share of the length
_MOST_ABSENT = 0.1  # of a stride's samples
_LEAST_CORRELATION = 0.8  # of a shank's or thigh's swing with the median one
_LEAST_SWING = np.radians(15)
_LEAST_REACH = np.radians(3)  # of the shank past the vertical, as in a step but not in a squat


class Strides(NamedTuple):
    """N strides in order. Times are in s, and NaN is what the sensors cannot give."""

    marked_by: str | None  # the segment that tells where a stride starts
    start: Array
    toe_off: Array
    end: Array
    length: Array  # m
    reason: NDArray[np.str_]  # why it is not steady walking; empty if it is

    @property
    def steady(self) -> Mask:
        return np.asarray(self.reason == "")

    def columns(self) -> dict[str, Any]:
        """Those of `Estimate.stride_table`."""
        timed = np.nan if self.marked_by == "thigh" else 1  # a thigh is foremost well before the heel strikes
        duration = self.end - self.start
        return {
            "heel_strike_s": timed * self.start,
            "toe_off_s": self.toe_off,
            "next_heel_strike_s": timed * self.end,
            "length_m": self.length,
            "speed_m_s": self.length / duration,
            "steady": self.steady,
            "duration_s": duration,
            "stance_share": (self.toe_off - self.start) / duration,
            "reason": self.reason,
        }


def find_strides(leg: Kinematics) -> Strides:
    """From the foot's readings, or else from the swing of the lowest segment that has a flexion axis."""
    sensors = leg.calibration.sensors
    measured = None if leg.foot_readings is None else _of_foot(leg, leg.foot_readings)
    if measured and measured.steady.any():
        return measured
    # A foot that never rests, as in running, gives no length; but its phases still time the strides.
    none = np.zeros(0)
    facing = [name for name in ("foot", "shank", "thigh") if name in sensors and sensors[name].faces_forward]
    timed = _of_segment(leg, facing[0]) if facing else _classified(leg, None, none, none, none, {})
    return measured if measured and len(measured.start) >= timed.steady.sum() else timed


def over_strides(values: Array, strides: Array) -> Array:
    """(N, 101) values from 0 to 100% of each stride, whose start and end are given in samples."""
    if not len(strides):
        return np.zeros((0, 101))
    return np.interp(np.linspace(strides[:, 0], strides[:, 1], 101, axis=1), np.arange(len(values)), values)


def _of_foot(leg: Kinematics, readings: Array) -> Strides:
    sensor = leg.calibration.sensors["foot"]
    motion = foot_motion(readings[:, :3], readings[:, 3:] - sensor.gyr_bias, leg.rate)
    swings = find_swings(motion) if motion else []
    strikes = np.array([swing.heel_strike for swing in swings])
    # From rest to rest, since a foot may pivot on the ground and swing back each stride.
    turn = np.diff(motion.heading[[swing.stop for swing in swings]]) if motion else np.zeros(0)
    toe_off, length, rise, gap, clipped = (
        np.array([getattr(swing, name) for swing in swings[1:]], float)
        for name in ("toe_off", "length", "rise", "gap", "clipped")
    )
    hidden = np.zeros(len(readings), bool)  # a whole swing may lie in a long gap
    for start, stop in runs(absent(readings)):
        hidden[start:stop] = stop - start > native.longest_gap * leg.rate
    interrupted = _share(hidden, strikes) > 0
    restless = np.array([swing.stop - swing.start for swing in swings[1:]]) > _LONGEST_SWING * leg.rate
    toe_off[interrupted | restless] = np.nan
    length[interrupted | restless | (gap > 0) | (clipped > 0)] = np.nan
    if clipped.any():
        warnings.warn(
            f"the foot's sensor clips in {clipped.sum():.0f} of {len(clipped)} strides, so their length and "
            "speed are left empty; record with a range of 8 g and 1000 deg/s or more",
            stacklevel=5,
        )
    found = {
        "gap": interrupted | (gap > 0),
        "turn": np.abs(turn) > _TURN,
        "stairs": np.abs(rise) > np.maximum(_STAIRS[0], _STAIRS[1] * length),
    }
    return _classified(leg, "foot", strikes, toe_off, length, found)


def _of_segment(leg: Kinematics, segment: str) -> Strides:
    from scipy.signal import find_peaks

    angle = inclination(leg.orientation, leg.calibration, segment)
    if segment == "foot":
        marks = runs(leg.phase[:-1] == PHASES.index("swing"))[:, 1]
    else:
        spacing: dict[str, Any] = {
            "distance": _DURATIONS[0] * leg.rate,
            "wlen": round(2 * _DURATIONS[1] * leg.rate),
        }
        marks = find_peaks(angle, height=_LEAST_REACH, prominence=_LEAST_SWING, **spacing)[0]
    orientation = leg.orientation[segment][marks]
    change = multiply(orientation[1:], inverse(orientation[:-1]))
    found = {"turn": np.abs(wrap_angle(2 * np.arctan2(change[:, 3], change[:, 0]))) > _TURN}
    if len(marks) > 1:
        shapes = over_strides(angle, np.column_stack([marks[:-1], marks[1:]]))
        found["irregular"] = _correlation(shapes, np.median(shapes, axis=0)) < _LEAST_CORRELATION
    toe_off, length = np.full((2, len(change)), np.nan)
    return _classified(leg, segment, marks.astype(float), toe_off, length, found)


def _classified(
    leg: Kinematics, segment: str | None, marks: Array, toe_off: Array, length: Array, found: dict[str, Any]
) -> Strides:
    """Give each stride between two `marks` the first reason that holds for it, those `found` included."""
    duration = np.diff(marks) / leg.rate
    pace, reach = _against_usual(duration), _against_usual(length)
    tests = {
        "gap": _share(leg.gap, marks) > _MOST_ABSENT,
        "pause": (pace > _IRREGULAR_TIME) | (duration > _DURATIONS[1]),
        "turn": False,
        "stairs": False,
        "short": reach < 1 / _IRREGULAR_LENGTH,
        "irregular": (pace < 1 / _IRREGULAR_TIME) | (duration < _DURATIONS[0]) | (reach > _IRREGULAR_LENGTH),
    }
    reason = np.full(len(duration), "", "U9")
    for name, holds in tests.items():
        reason[(reason == "") & (holds | found.get(name, False))] = name
    steady = np.r_[False, reason == "", False]
    reason[steady[1:-1] & ~steady[2:] & ~steady[:-2]] = "isolated"
    return Strides(segment, marks[:-1] / leg.rate, toe_off / leg.rate, marks[1:] / leg.rate, length, reason)


def _against_usual(values: Array) -> Array:
    ratios, known = np.full(len(values), np.nan), np.isfinite(values)
    ratios[known] = values[known] / moving_quantile(values[known], _NEIGHBOURS, 0.5)
    return ratios


def _share(holds: Mask, marks: Array) -> Array:
    """Of the samples from each mark to the next."""
    return np.asarray(np.diff(np.cumsum(holds)[marks.astype(int)]) / np.diff(marks))


def _correlation(curves: Array, usual: Array) -> Array:
    curves, usual = curves - curves.mean(axis=1, keepdims=True), usual - usual.mean()
    return np.asarray(curves @ usual / (np.linalg.norm(curves, axis=1) * np.linalg.norm(usual)).clip(1e-12))
