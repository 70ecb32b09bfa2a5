"""Checks sensors' readings: which segments, their shapes, and whether the units can be right."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._native import gait as native
from .._support.checks import Array, number, real_array, require_finite
from .._support.geometry import GRAVITY
from ._series import Mask, absent, runs

#: The segments that can carry a sensor, from the top down.
SEGMENTS = ("trunk", "thigh", "shank", "foot")
SIDES = ("left", "right")
#: The same for both legs.
SIDED_SEGMENTS = ("trunk", *(f"{side}_{segment}" for side in SIDES for segment in SEGMENTS[1:]))
#: The joint below each segment.
JOINT_BELOW = {"trunk": "hip", "thigh": "knee", "shank": "ankle"}

CONVERT_DEGREES = "if it is in deg/s, convert it with np.radians"

_RATES = (10, 2500)  # Hz
_ACC_UNITS = ((1, "g", "9.80665"), (1000, "mg", "0.00980665"), (32.174, "ft/s^2", "0.3048"))
_FASTEST_LIMB = 35  # rad/s; a sensor's usual range of 2000 deg/s, which no limb keeps up
_TUMBLING = 5  # rad/s
_LEAST_RANGE = 4  # rad/s or m/s^2; no sensor is narrower
_SCATTER = np.sort(np.arange(500) * (5**0.5 - 1) / 2 % 1)


class Recording(NamedTuple):
    segments: tuple[str, ...]
    acc: Array  # (segments, T, 3)
    gyr: Array
    rate: float

    def part(self, segments: Iterable[str]) -> Recording:
        """Of some segments that are next to each other in it."""
        names = tuple(segments)
        rows = slice(start := self.segments.index(names[0]), start + len(names))
        return Recording(names, self.acc[rows], self.gyr[rows], self.rate)


def sided(side: str, segment: str) -> str:
    """A segment's key in a recording of both legs."""
    return segment if segment == "trunk" else f"{side}_{segment}"


def chains(segments: Iterable[str]) -> list[tuple[str, ...]]:
    """The runs of neighbours, from the top down. Only within one do joints hold the sensors together."""
    return [tuple(run) for present, run in groupby(SEGMENTS, set(segments).__contains__) if present]


def checked_rate(rate: object) -> float:
    hertz = number(rate, "rate")
    if not _RATES[0] <= hertz <= _RATES[1]:
        raise ValueError(
            f"rate is {hertz:g}, but it must be the sample rate in Hz, from {_RATES[0]} to {_RATES[1]}"
        )
    return hertz


def checked_segments(names: Iterable[object], what: str) -> tuple[str, ...]:
    """The names from the top down."""
    given = list(names)
    for name in given:
        if name not in SEGMENTS:
            both = "; estimate_bilateral takes both legs" * (name in SIDED_SEGMENTS)
            raise ValueError(f"{what} has the key {name!r}, but the segments are {', '.join(SEGMENTS)}{both}")
    if not given:
        raise ValueError(f"{what} is empty, but it needs at least one of {', '.join(SEGMENTS)}")
    return tuple(name for name in SEGMENTS if name in given)


def checked_recording(acc: object, gyr: object, rate: object) -> Recording:
    if not isinstance(acc, Mapping) or not isinstance(gyr, Mapping):
        name, value = ("gyr", gyr) if isinstance(acc, Mapping) else ("acc", acc)
        raise TypeError(
            f"{name} is a {type(value).__name__}, but it must be a dict of (T, 3) arrays keyed by segment: "
            + ", ".join(SEGMENTS)
        )
    segments = checked_segments(acc, "acc")
    if set(gyr) != set(segments):
        raise ValueError(f"gyr has the keys {list(gyr)}, but acc has {list(segments)}; they must be the same")
    hertz = checked_rate(rate)
    sensors = [checked_sensor(acc[name], gyr[name], f"[{name!r}]") for name in segments]
    for name, (readings, turning) in zip(segments, sensors, strict=True):
        _require_gravity_left_in(readings, turning, hertz, f"acc[{name!r}]")
        if len(readings) != len(sensors[0][0]):
            raise ValueError(
                f"acc[{name!r}] has {len(readings)} samples, but acc[{segments[0]!r}] has "
                f"{len(sensors[0][0])}; all sensors must be on one clock"
            )
    return Recording(segments, np.array([a for a, _ in sensors]), np.array([g for _, g in sensors]), hertz)


def checked_sensor(acc: object, gyr: object, key: str = "") -> tuple[Array, Array]:
    """One sensor's readings, each (T, 3). `key` follows "acc" and "gyr" in messages."""
    a, g = _series(acc, f"acc{key}"), _series(gyr, f"gyr{key}")
    if len(a) != len(g):
        raise ValueError(f"gyr{key} has {len(g)} samples, but acc{key} has {len(a)}")
    present_acc, present_gyr = _some_present(a), _some_present(g)
    if not (len(present_acc) and len(present_gyr)):
        raise ValueError(f"{'gyr' if len(present_acc) else 'acc'}{key} has no sample without a NaN")
    require_gravity(_quantile(lengths(present_acc), 0.5), f"acc{key}", most=3)
    _require_radians(present_acc, present_gyr, g, f"gyr{key}")
    require_within_range(a, "acc", key)
    require_within_range(g, "gyr", key)
    return a, g


def _some_present(readings: Array) -> Array:
    """Enough rows without a NaN to judge their unit, scattered so as not to fall in step with a gait."""
    few: Array = readings.take((_SCATTER * len(readings)).astype(int), axis=0)
    if np.abs(few).max() < 1e9:  # quick, but fails on NaN
        return few
    for rows in (few, readings):
        present = rows[~np.isnan(rows).any(axis=1)]
        if len(present) > len(few) / 4:
            break
    return np.clip(present, -1e9, 1e9)


def _quantile(values: Array, share: float) -> float:
    """The lower one, in a tenth of the time that numpy's takes on so few values."""
    return float(np.sort(values)[int(share * (len(values) - 1))])


def _require_radians(acc: Array, gyr: Array, whole: Array, name: str) -> None:
    """Refuse rates that no limb reaches, or that would tumble a sensor whose gravity hardly shifts."""
    fast = _quantile(lengths(gyr), 0.98)
    mean = acc.mean(axis=0)
    steady = mean @ mean > 0.9 * np.mean(lengths(acc) ** 2)
    if fast > _FASTEST_LIMB or (
        steady
        and fast > _TUMBLING
        and np.quantile(lengths(np.cross(gyr, mean)), 0.9) > _TUMBLING * lengths(mean)
    ):
        # Readings in deg/s clip in the hundreds, so one that clips this low has the right unit.
        if np.nanmax(np.abs(whole)) < native.largest_gyr and clipped(whole).any():
            cause = "it also clips, so it seems to read several times too much: check its scale and range"
        else:
            cause = f"{CONVERT_DEGREES}, and otherwise check its scale"
        raise ValueError(f"{name} often reaches {fast:.0f}, which is too fast to be in rad/s; {cause}")


def _require_gravity_left_in(acc: Array, gyr: Array, rate: float, name: str) -> None:
    """Refuse readings far below gravity, in the mean of most seconds or whenever the limb is slowest."""
    if lengths(_some_present(acc).mean(axis=0)) > 0.8 * GRAVITY:
        return
    second, whole = round(rate), ~absent(acc, gyr)
    means = lengths(acc[: len(acc) // second * second].reshape(-1, second, 3).mean(axis=1))
    if len(means := means[np.isfinite(means)]) < 2 or not whole.any():
        return
    speed = lengths(gyr[whole])
    level = min(np.quantile(means, 0.75), np.median(lengths(acc[whole])[speed <= np.quantile(speed, 0.15)]))
    if level < GRAVITY / 2:
        raise ValueError(
            f"{name} shows {level:.2g} m/s^2 where gravity alone gives 9.81, so gravity seems to have been "
            "removed; give the raw reading, with gravity left in"
        )


def lengths(vectors: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(np.sqrt(np.einsum("...k,...k", vectors, vectors)))


def require_gravity(size: float, name: str, most: float) -> None:
    """Refuse an accelerometer whose usual reading is below a third of gravity, or above `most` times it."""
    if GRAVITY / 3 < size < most * GRAVITY:
        return
    guesses = [
        f"if it is in {unit}, multiply it by {factor}"
        for one_g, unit, factor in _ACC_UNITS
        if 0.75 < size / one_g < 2
    ]
    cure = guesses[0] if guesses else "give the raw reading in m/s^2, with gravity left in"
    raise ValueError(f"{name} has a length of about {size:.3g}, but gravity alone gives 9.81 m/s^2; {cure}")


def require_within_range(readings: Array, kind: str, key: str) -> None:
    """Refuse a reading of shape (3,), or a row of (T, 3), that no sensor can have made."""
    limit, unit, other = (
        (native.largest_acc, "m/s^2", "mg") if kind == "acc" else (native.largest_gyr, "rad/s", "deg/s")
    )
    if -limit <= readings.min() and readings.max() <= limit:  # quick, but fails on NaN
        return
    if (np.abs(readings) > limit).any():
        require_finite(readings, kind + key, allow_absent=True)
        index = np.argwhere(np.abs(readings) > limit)[0].tolist()
        raise ValueError(
            f"{kind}{key}{index} is {readings[tuple(index)]:.4g}, but no sensor reads over {limit:g} {unit}; "
            f"convert it if it is in {other}, or mark it absent with NaN"
        )


def _series(value: object, name: str) -> Array:
    array = real_array(value, name)
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise ValueError(f"{name} has shape {array.shape}, but it must be (T, 3) with at least one sample")
    return array


def clipped(readings: Array) -> Mask:
    """(T,) True where an axis of (T, 3) readings is at the end of the sensor's range.

    There the readings pile up on one value and stay on it time after time, as they do at no true peak.
    """
    found = np.zeros(len(readings), bool)
    for axis in (*readings.T, *-readings.T):
        top = np.nanmax(axis)
        at_top, near = axis > 0.998 * top, axis > 0.97 * top
        count, held = np.count_nonzero(at_top), len(runs(at_top[1:] & at_top[:-1]))
        if held > 2 and top > _LEAST_RANGE and 0.6 * np.count_nonzero(near) < count < 0.4 * len(axis):
            found |= at_top
    return found


@contextmanager
def naming(side: str) -> Iterator[None]:
    """Say in each warning and error which leg it is about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            name_side(error, side)
            raise
    for warning in caught:
        warnings.warn(f"{side} leg: {warning.message}", warning.category, stacklevel=4)


def name_side(error: BaseException, side: str) -> None:
    if isinstance(error, ValueError) and error.args:
        error.args = (f"{side} leg: {error.args[0]}", *error.args[1:])
