"""Runs that are tables, with a column for each region."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from ..io._tables.columns import data_columns
from ..io._tables.lines import warn
from ..io._tables.table import Table
from ._events import Events, as_events
from ._timing import Header, Timing

_TIME, _CODES = ("time", "t", "seconds"), ("events", "event")
_JITTER = 0.25  # of a TR, by which a time column may stray from even steps


def table_header(table: Table) -> Header:
    if (column := table.find(*_TIME)) is None or len(table) < 2:
        return Header(len(table), {})
    times = table.numbers(column, unit="s", required=True)
    tr, usual = (times[-1] - times[0]) / (len(times) - 1), np.median(np.diff(times))
    for row in np.flatnonzero(np.abs(np.diff(times) - usual) >= _JITTER * usual)[:1]:
        raise ValueError(
            f"{table.source}, line {table.lines[row + 1]}: the time goes from {times[row]:g} to "
            f"{times[row + 1]:g} s, but scans must be evenly spaced; give an absent scan a row of n/a"
        )
    if abs(times[0]) > _JITTER * tr:
        warn(f"{table.source}: the time starts at {times[0]:g} s, but onsets count from the first row")
    return Header(len(table), {"the time column": float(tr)})


def coded_events(table: Table, timing: Timing) -> Events | None:
    """From a column that holds a trial type for each scan of stimulation, and 0 or nothing otherwise."""
    if (column := table.find(*_CODES)) is None:
        return None
    try:
        codes = [f"{code:g}" for code in np.nan_to_num(table.numbers(column))]
    except ValueError:
        codes = table.text(column)
    rows = [row for row, code in enumerate(codes) if code not in ("", "0")]
    if not rows:
        raise ValueError(
            f"{table.source}: the column {table.names[column]!r} marks no event; give --events-file"
        )
    onsets = timing.times[rows] - timing.times[0]
    return as_events({"onset": onsets, "duration": timing.tr, "trial_type": [codes[row] for row in rows]})


def region_series(tables: list[Table], columns: Sequence[str]) -> tuple[list[str], list[Array]]:
    """The columns asked for, or all that are neither time, events nor labels; matched by name."""
    first = tables[0]
    indices = [first.index(name) for name in columns]
    indices = indices or data_columns(first, without={first.find(*_TIME), first.find(*_CODES)})
    if not indices:
        raise ValueError(f"{first.source} has no column of BOLD; {first._listing()}")
    names = [first.names[k] or f"column {k + 1}" for k in indices]
    if len(set(names)) < len(names):
        raise ValueError(f"{first.source} has two series named {max(names, key=names.count)!r}; rename one")
    for table in tables:
        if not all(first.names[k] for k in indices) and len(table.names) != len(first.names):
            raise ValueError(f"{table.source} and {first.source} have different numbers of columns")
    wanted = [first.names[k] or k for k in indices]
    return names, [first.numbers(indices), *(table.numbers(wanted) for table in tables[1:])]
