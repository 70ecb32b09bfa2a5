"""Reads pandas and polars tables, Series, named tuples and dictionaries by their labels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import clock
from .checks import real_array

_TIME_LABEL = re.compile(
    r"(t|time|times|timestamp|seconds|sec)([ _(\[]+(s|sec|seconds)[)\]]?)?", re.IGNORECASE
)


def is_table(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "dtypes")


def _labels(value: Any, one_sample: bool) -> list[Any] | None:
    if is_table(value):
        return list(value.columns)
    if isinstance(value, Mapping):
        return list(value)
    if one_sample and hasattr(value, "iloc"):
        return list(value.index)
    fields = getattr(value, "_fields", None) if isinstance(value, tuple) else None
    fields = fields or getattr(getattr(value, "dtype", None), "names", None)
    return list(fields) if fields else None


def by_name(value: Any, names: Sequence[str] | None, argument: str, *, one_sample: bool = False) -> Any:
    """With the entries or columns that `names` lists, in that order. Unlabelled values stay as they are."""
    if type(value) is np.ndarray and not value.dtype.names:
        return value
    labels = _labels(value, one_sample)
    if labels is None:
        if isinstance(value, list | tuple) and not one_sample:
            first = next((item for item in value if item is not None), None)
            if is_table(first) or (
                names and (isinstance(first, list | tuple) or _labels(first, len(names) > 1))
            ):
                return [
                    by_name(item, names, argument, one_sample=hasattr(item, "iloc") and item.ndim == 1)
                    for item in value
                ]
        return value
    if names and set(names) <= set(labels):
        if len(set(labels)) < len(labels) and (twice := [name for name in names if labels.count(name) > 1]):
            raise ValueError(f"{argument} has the label {twice[0]!r} twice")
        entries = [value[labels.index(name) if isinstance(value, tuple) else name] for name in names]
        parts = [real_array(np.nan if entry is None else entry, argument) for entry in entries]
        if len({part.shape for part in parts}) > 1:
            raise ValueError(f"the entries of {argument} differ in length")
        return (
            np.stack(parts, axis=-1).squeeze()
            if one_sample and parts[0].size == 1
            else np.stack(parts, axis=-1)
        )
    if is_table(value) and (dates := _date_column(value)) is not None:
        labels.remove(dates)
        value = value[labels]
    misplaced = names and any(a != b and a in names for a, b in zip(labels, names, strict=False))
    if misplaced or isinstance(value, Mapping):
        wanted = f"the model's names are {list(names)}" if names else "the model has no names to read it by"
        raise ValueError(f"{argument} is labelled {labels}, but {wanted}")
    return value


def matrix_by_name(
    value: Any, rows: Sequence[str] | None, columns: Sequence[str] | None, argument: str
) -> Any:
    if not is_table(value):
        return value
    ordered = by_name(value, columns, argument)
    if hasattr(value, "iloc") and rows:
        places = by_name(type(value.dtypes)(range(len(value)), value.index), rows, argument, one_sample=True)
        return real_array(ordered, argument)[np.atleast_1d(np.asarray(places, int))]
    if rows == columns and columns and len(value) == len(columns) and set(value.columns) == set(columns):
        return ordered[
            [list(value.columns).index(name) for name in columns]
        ]  # polars: rows go as the columns
    return ordered


def _date_column(table: Any) -> Any:
    kinds = zip(table.columns, map(str, table.dtypes), strict=True)
    found = [name for name, kind in kinds if re.match("date|timedelta|duration", kind, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


def time_index(value: Any, *, any_number: bool = False) -> Any:
    """The times that a table or Series carries, as from `clock.times`, or None.

    They stand in its index, or in its one column of dates. An index of numbers counts if it holds floats or
    is called time; with `any_number`, also unless it merely counts the rows.
    """
    if is_table(value) and (column := _date_column(value)) is not None:
        return clock.times(value[column], str(column))
    if not hasattr(value, "iloc"):
        return None
    index = value.index.to_timestamp() if hasattr(value.index, "to_timestamp") else value.index
    kind = getattr(index.dtype, "kind", "O")
    if kind in "iu" and (
        _TIME_LABEL.fullmatch(str(index.name)) or (any_number and not hasattr(index, "step"))
    ):
        kind = "f"
    is_dates = kind == "O" and index.inferred_type in ("date", "datetime")
    return clock.times(list(index) if is_dates else index, "the index") if kind in "Mmf" or is_dates else None


def plain_index(index: Any) -> dict[str, Any] | None:
    """A pandas index, or an array of times, as plain values. Labels of other kinds become text."""
    if index is None:
        return None
    values = clock.array_of(index)
    about = {"name": None if (name := getattr(index, "name", None)) is None else str(name)}
    if values.dtype.kind in "Mm":
        zone = getattr(index.dtype, "tz", None)
        return about | {
            "values": values.view(np.int64),
            "dtype": values.dtype.str,
            "zone": zone and str(zone),
        }
    return about | {"values": values if values.dtype.kind in "iuf" else [str(item) for item in index]}


def values_of(plain: Mapping[str, Any]) -> Any:
    if "dtype" in plain and not re.fullmatch(r"[<>][Mm]8\[\w+\]", plain["dtype"]):
        raise ValueError(f"{plain['dtype']!r} is no type of time")
    return plain["values"].view(plain["dtype"]) if "dtype" in plain else plain["values"]


def timed(value: Any, names: Sequence[str] | None, argument: str) -> tuple[Any, Any]:
    """The times and the values of a pair `(t, values)`, or of a table or Series that carries its times."""
    if isinstance(value, tuple | list) and len(value) == 2:
        stamps, value = clock.times(value[0], f"the times of {argument}"), value[1]
    elif is_table(value) and (column := next(filter(_TIME_LABEL.fullmatch, map(str, value.columns)), None)):
        stamps, value = (
            clock.times(value[column], column),
            value[[name for name in value.columns if name != column]],
        )
    elif (stamps := time_index(value, any_number=True)) is None:
        raise TypeError(
            f"{argument} needs its own clock: give a pair (t, values), or a table indexed by time"
        )
    if stamps.ndim != 1:
        raise ValueError(f"the times of {argument} have shape {stamps.shape}, but they must be a vector")
    return stamps, by_name(value, names, argument)
