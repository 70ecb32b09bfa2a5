"""Times and durations, as seconds or as the dates of numpy, pandas, polars and the standard library."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np

from .checks import Array, real_array

SECOND = np.timedelta64(1, "s")
_EPOCH = np.datetime64(0, "s")


def times(value: Any, name: str) -> Any:
    """An array of float64 seconds, or of datetime64. Dates with a time zone are taken to UTC."""
    if isinstance(value, float):
        return np.array(value)
    array = array_of(value)
    if (
        array.dtype.kind == "O"
        and array.size
        and isinstance(array.flat[0], datetime.date | datetime.timedelta)
    ):
        array = np.array([_numpy_time(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind in "OU" and (dates := parsed(array)) is not None:
        array = dates
    if array.dtype.kind not in "mM":
        return real_array(value, name)
    if array.dtype.kind == "m":
        return np.asarray(array / SECOND)
    return array.astype("M8[D]") if np.datetime_data(array.dtype)[0] in "YM" else array


def parsed(texts: Any) -> Any:
    """The dates that these spell as in ISO 8601, or None."""
    first = texts.flat[0] if texts.size else None
    if not isinstance(first, str) or not re.match(r"\d{4}-\d\d(-\d\d|$)", first):
        return None
    try:
        if not re.search(r":\d\d[.\d]*(Z|[+-][\d:]+)$", first):
            return texts.astype(str).astype("M8")
        zoned = (datetime.datetime.fromisoformat(str(text).replace("Z", "+00:00")) for text in texts.flat)
        return np.array([_numpy_time(item) for item in zoned]).reshape(texts.shape)
    except ValueError:
        return None


def array_of(value: Any) -> Any:
    """As `np.asarray`, which would make an object of each of pandas' dates that has a time zone."""
    kind: Any = getattr(value, "dtype", None)
    return value.to_numpy(f"datetime64[{kind.unit}]") if getattr(kind, "tz", None) else np.asarray(value)


def _numpy_time(item: Any) -> Any:
    if hasattr(item, "to_numpy"):
        return item.to_numpy()
    if getattr(item, "tzinfo", None):
        item = item.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else np.datetime64(item)


def are_dates(stamps: Any) -> bool:
    return bool(stamps.dtype.kind == "M")


def durations(value: object, name: str) -> Array:
    """In seconds."""
    seconds: Array = times(value, name)
    if are_dates(seconds):
        raise ValueError(
            f"{name} holds dates, but it must hold the steps between them; give the dates as t=, which "
            "takes their differences"
        )
    return seconds


def seconds_between(earlier: Any, later: Any) -> Array:
    difference = np.asarray(later - earlier)
    return np.asarray(difference / SECOND) if difference.dtype.kind == "m" else difference


def after(date: Any, seconds: float) -> Any:
    """To the nanosecond, in the years that such dates can hold."""
    unit, scale = ("ns", 1e9) if abs(seconds_between(_EPOCH, date)) + abs(seconds) < 9e9 else ("us", 1e6)
    return date + np.timedelta64(round(seconds * scale), unit)  # type: ignore[call-overload]


def steps_of(stamps: Any, name: str, padding: Any = False) -> Array:
    """The seconds into each sample along the last axis, with none into the first, nor into `padding`."""
    steps = np.zeros(stamps.shape)
    steps[..., 1:] = seconds_between(stamps[..., :-1], stamps[..., 1:])
    steps[..., :1] = seconds_between(stamps[..., :1], stamps[..., :1])
    if padding is not False:
        steps[padding] = 0
    if steps.size and not (steps.min() >= 0 and steps.max() < np.inf):
        *series, k = index = tuple(np.argwhere(~((steps >= 0) & (steps < np.inf)))[0].tolist())
        where = f"{name}[{', '.join(map(str, index))}] is {stamps[index]}"
        if not steps[index] < 0 or np.isinf(steps[index]):
            raise ValueError(f"{where}; every sample needs a time")
        raise ValueError(
            f"{where}, after {stamps[(*series, k - 1)]}: time goes back; sort the samples by time"
        )
    return steps


def is_even(steps: Array) -> bool:
    """Whether no sample is missing or repeated. Jitter passes, and so do the months of the calendar."""
    return not steps.size or 0 < steps.max() < 1.5 * steps.min()
