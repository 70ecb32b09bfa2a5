"""What becomes of the times that a table carries when the call names none: they are used, or named."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import clock, labels
from .checks import Array
from .errors import warn

_DAY = 86400
# That a model's dt may be in, and how much each one's length varies.
_LONG_UNITS = {3600: 0.01, _DAY: 0.01, 7 * _DAY: 0.01, 30.44 * _DAY: 0.1, 365.25 * _DAY: 0.02}
_FARTHEST = 1000  # between the rows' spacing and the model's dt, for both to be in seconds
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_TIME_LABEL = re.compile(
    r"(?:t|(?i:time|times|timestamp|seconds|sec))(?:[ _(\[]+(s|sec|seconds|ms|us|ns)[)\]]?)?"
)

Names = Sequence[str] | None


def times_of(value: Any, names: Names = None) -> Any:
    """The times that a table or Series carries, as from `clock.times`, or None.

    They stand in its one column of dates, in its index, or in a column called time beside those that `names`
    picks. An index of numbers counts if it holds floats or is called time or year.
    """
    columns = list(value.columns) if labels.is_table(value) else []
    if columns and (column := labels.date_column(value)) is not None:
        return clock.times(value[column], str(column))
    if hasattr(value, "iloc") and (stamps := _index_times(value.index)) is not None:
        return stamps
    if names and (keys := labels.keys_of(names, columns)) and (column := _time_column(value, keys)):
        return _in_seconds(value[column], column)
    return None


def timed(value: Any, names: Names, argument: str) -> tuple[Any, Any]:
    """The times and the values of a pair `(t, values)`, or of a table or Series that carries its times."""
    if isinstance(value, tuple | list) and len(value) == 2:
        stamps, value = clock.times(value[0], f"the times of {argument}"), value[1]
    elif labels.is_table(value) and (column := _time_column(value, names)):
        stamps, value = _in_seconds(value[column], column), value[[c for c in value.columns if c != column]]
    elif (stamps := times_of(value)) is None:
        index = value.index if hasattr(value, "iloc") else None
        if index is None or index.dtype.kind not in "iu" or hasattr(index, "step"):  # it merely counts rows
            raise TypeError(
                f"{argument} needs its own clock: give a pair (t, values), or a table indexed by time"
            )
        stamps = clock.times(index, "the index")
    if stamps.ndim != 1:
        raise ValueError(f"the times of {argument} have shape {stamps.shape}, but they must be a vector")
    return stamps, labels.by_name(value, names, argument)


def _time_column(table: Any, names: Names) -> str | None:
    others = (c for c in table.columns if isinstance(c, str) and c not in (names or ()))
    return next(filter(_TIME_LABEL.fullmatch, others), None)


def _in_seconds(values: Any, label: object) -> Any:
    """Numbers are in the unit that their label names."""
    stamps, match = clock.times(values, str(label)), _TIME_LABEL.fullmatch(str(label))
    in_unit = match and match[1] in _PER_SECOND and clock.array_of(values).dtype.kind in "iuf"
    return stamps / _PER_SECOND[match[1]] if match and in_unit else stamps


def _index_times(index: Any) -> Any:
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    kind, label = getattr(index.dtype, "kind", "O"), str(index.name)
    if kind in "Mmf" or (kind in "iu" and _TIME_LABEL.fullmatch(label)):
        return _in_seconds(index, label)
    if kind in "iu" and label.lower() == "year" and not index.hasnans:
        return (np.asarray(index, int) - 1970).astype("M8[Y]").astype("M8[D]")
    if index.inferred_type in ("date", "datetime"):
        return clock.times(list(index), "the index")
    return clock.parsed(np.asarray(index)) if index.inferred_type == "string" else None


def carried_times(y: Any, u: Any, names: Names = None) -> Any:
    """The times of y, or else of u, or None. Warns if their labels pair other rows than their positions."""
    stamps, others = times_of(y, names), times_of(u)
    if _differ(y, u, stamps, others):
        message = "y and u have different times in their index"
        cure = "align them, or to give u its own clock, pass t=y.index and u=(u.index, u)"
        if len(y) != len(u):
            raise ValueError(f"{message}; {cure}")
        warn(f"{message}, but their rows are paired by position; {cure}")
    return others if stamps is None else stamps


def inspect_regression(regressors: Any, target: Any) -> None:
    """Warns of times that fall or differ. The regressors' may lag by whole rows."""
    earlier, later = times_of(regressors), times_of(target)
    if _differ(regressors, target, earlier, later) and not _lags(earlier, later):
        warn(
            "regressors and target have different times in their index, but their rows are paired by position"
        )
    if (stamps := earlier if later is None else later) is not None:
        rising_steps(stamps)


def _lags(earlier: Any, later: Any) -> bool:
    if earlier is None or later is None or earlier.dtype.kind != later.dtype.kind or not len(later):
        return False
    lag = int(np.searchsorted(earlier, later[0]))
    return 0 < lag < len(earlier) and np.array_equal(earlier[lag:], later[:-lag])


def _differ(a: Any, b: Any, stamps: Any, others: Any) -> bool:
    """In their times, or else in the order of one and the same index."""
    if stamps is None or others is None:
        return hasattr(a, "iloc") and hasattr(b, "iloc") and _is_reordered(a.index, b.index)
    return clock.are_dates(stamps) != clock.are_dates(others) or not np.array_equal(stamps, others)


def _is_reordered(index: Any, other: Any) -> bool:
    return len(index) == len(other) and not index.equals(other) and bool(index.isin(other).all())


def rising_steps(stamps: Any) -> Array | None:
    """The seconds between the times, or None after a warning that they do not rise."""
    steps = clock.seconds_between(stamps[:-1], stamps[1:])
    if (steps >= 0).all():
        return steps
    warn("the time index is not in rising order, but rows are filtered as they stand; sort them by time")
    return None


def steps_from(stamps: Any, dt: float | None) -> Array | None:
    """The steps that the times call for in a model with this usual one, or None if all are usual. x0 stays
    one usual step before them."""
    if stamps is None or (steps := rising_steps(stamps)) is None or not steps.any():
        return None
    even, spacing = clock.is_even(steps), float(np.median(steps[steps > 0]))
    if dt is None:
        if not even and not _are_working_days(stamps):
            warn(
                "the time index is uneven, but the model is in discrete time and takes each row for one "
                "step; insert absent rows, use a continuous model, or pass the values without their index"
            )
        return None
    ratio, dates = spacing / dt, clock.are_dates(stamps)
    for unit, slack in _LONG_UNITS.items():
        if dates and spacing >= 60 and abs(ratio / unit - 1) < slack:
            return None if even else np.append(dt, steps / unit)
    if not 1 / _FARTHEST < ratio < 0.99 * _FARTHEST or (dates and abs(ratio - 60) < 0.5):
        warn(
            f"the time index has rows {spacing:g} s apart, but the model's dt is {dt:g}, and each row is "
            "taken for one such step; give t= or dt= to settle it"
        )
        return None
    return None if np.abs(steps / dt - 1).max() < 1e-4 else np.append(dt, steps)


def settled_dt(stamps: Any, dt: Any, usual: float | None) -> Any:
    """A call's dt: its own if it has one, else what the carried times call for."""
    if dt is None:
        return steps_from(stamps, usual)
    if stamps is not None:
        rising_steps(stamps)
    return dt


def _are_working_days(stamps: Any) -> bool:
    """Whether they skip weekends, and otherwise only a few short holidays."""
    if not clock.are_dates(stamps) or np.isnat(stamps).any():
        return False
    for shift in (0, 1):  # midnight in a zone east of Greenwich falls on the day before
        days = stamps.astype("M8[D]") + np.timedelta64(shift, "D")
        counts = np.busday_count(days[:-1], days[1:])
        holidays = counts.min() >= 1 and counts.max() <= 3 and np.mean(counts > 1) <= 0.1
        if holidays and np.is_busday(days).all():
            return True
    return False


def times_of_columns(table: Any) -> Any:
    """Of a table whose rows are taken for series, or None. Warns if its rows look like the samples."""
    rows, columns = table.shape
    stamps = _index_times(table.columns) if hasattr(table, "iloc") else None
    if stamps is not None and (clock.are_dates(stamps) or times_of(table) is None):
        return stamps
    stamps = times_of(table)
    labelled = stamps is not None or all(isinstance(name, str) for name in table.columns)
    if rows > 1 and ((labelled and rows > columns) or (stamps is not None and clock.are_dates(stamps))):
        warn(
            f"each of the table's {rows} rows is taken for a series of {columns} samples; if each column is "
            "a series, pass table.to_numpy().T, and otherwise table.to_numpy()"
        )
    return None
