"""What becomes of the times that a table carries when the call names none: they are used, or named."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._models.description import Description
from .._support import clock, labels
from .._support.checks import Array
from .._support.errors import warn

_DAY = 86400
_LONG_UNITS = np.array([3600, _DAY, 7 * _DAY, 30.44 * _DAY, 365.25 * _DAY])  # that a model's dt may be in
_FARTHEST = 1000  # between the rows' spacing and the model's dt, for both to be in seconds


def carried_times(y: Any, u: Any) -> Any:
    """The times of y, or else of u, or None. Warns if both have times, and they differ."""
    stamps, others = labels.time_index(y), labels.time_index(u)
    if stamps is None or others is None:
        return others if stamps is None else stamps
    if clock.are_dates(stamps) != clock.are_dates(others) or not np.array_equal(stamps, others):
        message = "y and u have different times in their index"
        cure = "to give u its own clock, pass t=y.index and u=(u.index, u)"
        if len(stamps) != len(others):
            raise ValueError(f"{message}; {cure}")
        warn(f"{message}, but their rows are paired by position; {cure}")
    return stamps


def steps_from(model: Description, stamps: Any, *, has_dt: bool) -> Array | None:
    """The dt that the times call for, or None for the usual step. x0 stays one usual step before them."""
    steps = clock.seconds_between(stamps[:-1], stamps[1:])
    if not (steps >= 0).all():
        warn("the time index is not in rising order, but rows are filtered as they stand; sort them by time")
        return None
    if has_dt or not steps.any():
        return None
    even, spacing = clock.is_even(steps), float(np.median(steps[steps > 0]))
    if model.dt is None:
        if not even and not _are_working_days(stamps):
            warn(
                "the time index is uneven, but the model is in discrete time and takes each row for one "
                "step; "
                "insert absent rows, use a continuous model, or pass the values without their index"
            )
        return None
    ratio, dates = spacing / model.dt, clock.are_dates(stamps)
    units = _LONG_UNITS[np.abs(ratio / _LONG_UNITS - 1) < 0.1]
    if dates and len(units):
        return None if even else np.append(model.dt, steps / units[0])
    if not 1 / _FARTHEST < ratio < 0.99 * _FARTHEST or (dates and abs(ratio - 60) < 0.5):
        warn(
            f"the time index has rows {spacing:g} s apart, but the model's dt is {model.dt:g}, and each row "
            "is "
            "taken for one such step; give t= or dt= to settle it"
        )
        return None
    return None if np.abs(steps / model.dt - 1).max() < 1e-4 else np.append(model.dt, steps)


def _are_working_days(stamps: Any) -> bool:
    days = stamps.astype("M8[D]") if clock.are_dates(stamps) else None
    # Midnight in a zone east of Greenwich falls on the day before.
    return days is not None and any(
        (np.busday_count(d[:-1], d[1:]) == 1).all() for d in (days, days + np.timedelta64(1, "D"))
    )


def warn_if_wide(table: Any) -> None:
    """`filter_many` takes each row of a table for a series."""
    rows, columns = table.shape
    named = all(isinstance(name, str) for name in table.columns)
    if rows > 1 and (named or labels.time_index(table) is not None) and rows > columns:
        warn(
            f"each of the table's {rows} rows is taken for a series of {columns} samples; if each column is "
            "a "
            "series, pass table.to_numpy().T, and otherwise table.to_numpy()"
        )
