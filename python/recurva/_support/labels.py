"""Reads pandas and polars tables, Series, named tuples and dictionaries by their labels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import clock
from .checks import real_array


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
    if (
        one_sample
        and len(names or ()) > 1
        and hasattr(value, "iloc")
        and value.shape == (len(names or ()), 1)
    ):
        value = value.iloc[:, 0]  # a column vector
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
    if names and (keys := keys_of(names, labels)):
        if twice := [key for key in keys if labels.count(key) > 1]:
            raise ValueError(f"{argument} has the label {twice[0]!r} twice")
        entries = [value[labels.index(key) if isinstance(value, tuple) else key] for key in keys]
        parts = [real_array(np.nan if entry is None else entry, argument) for entry in entries]
        if len({part.shape for part in parts}) > 1:
            raise ValueError(f"the entries of {argument} differ in length")
        picked = np.stack(parts, axis=-1)
        return picked.squeeze() if one_sample and parts[0].size == 1 else picked
    if is_table(value) and (dates := date_column(value)) is not None:
        labels.remove(dates)
        value = value[labels]
    misplaced = names and any(a != b and a in names for a, b in zip(labels, names, strict=False))
    if misplaced or isinstance(value, Mapping):
        wanted = f"the model's names are {list(names)}" if names else "the model has no names to read it by"
        raise ValueError(f"{argument} is labelled {labels}, but {wanted}")
    return value


def keys_of(names: Sequence[str], labels: list[Any]) -> list[Any] | None:
    """The label of each name, if all have one. Case counts only where it tells two apart."""
    if set(names) <= set(labels):
        return list(names)
    folded = {str(label).strip().casefold(): label for label in labels}
    wanted = [name.casefold() for name in names]
    distinct = len(folded) == len(labels) and len(set(wanted)) == len(wanted)
    return [folded[name] for name in wanted] if distinct and set(wanted) <= set(folded) else None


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
        # In polars, which has no index, the rows go as the columns.
        return ordered[[list(value.columns).index(name) for name in columns]]
    return ordered


def date_column(table: Any) -> Any:
    kinds = zip(table.columns, map(str, table.dtypes), strict=True)
    found = [name for name, kind in kinds if re.match("date|timedelta|duration", kind, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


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
