"""Reads the runs of one subject, with their events, confounds and TR."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support.checks import Array, positive
from .._support.shapes import counted
from ..io._tables.columns import data_columns
from ..io._tables.lines import warn
from ..io._tables.table import Table, read_table
from . import _bids, _images
from ._events import Events, as_events
from ._units import is_raw, moments, to_percent

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")  # as fMRIPrep names them
_TIME, _CODES = ("time", "t", "seconds"), ("events", "event")
_JITTER = 0.25  # of a TR, by which a time column may stray from even steps


@dataclass
class Study:
    bold: list[Array]  # for each run, (scans, series) in percent change
    events: list[Events]
    confounds: list[Array] | None
    tr: float
    converted: bool  # from scanner units
    inputs: list[Path]
    names: list[str]  # of a table's series
    volume: _images.Volume | None


def read_study(
    runs: Sequence[Path],
    *,
    events: Sequence[Path] = (),
    confounds: Sequence[Path] = (),
    confound_columns: Sequence[str] = (),
    columns: Sequence[str] = (),
    mask: Path | None = None,
    tr: float | None = None,
    unit: str = "auto",
) -> Study:
    """The arguments are the options of `recurva fmri`."""
    imaged = _images.is_image(runs[0])
    if any(_images.is_image(run) != imaged for run in runs):
        raise ValueError("the runs must all be NIfTI images or all be tables")
    if len({run.resolve() for run in runs}) < len(runs):
        raise ValueError("a run is given twice, which would count its data twice")
    if columns if imaged else mask:
        raise ValueError("--columns is for tables, and --mask for images")
    if len(events) not in (0, 1, len(runs)) or len(confounds) not in (0, len(runs)):
        raise ValueError(
            f"there are {counted(len(runs), 'run')}, {len(events)} --events-file and {len(confounds)} "
            "--confounds; give each option once for each run (or --events-file once for all)"
        )
    if confound_columns and not confounds:
        raise ValueError("--confound-columns needs --confounds")

    images = _images.open_runs(runs) if imaged else {}
    tables = {} if imaged else {run: read_table(run) for run in runs}
    given = {} if tr is None else {"--tr": positive(tr, "--tr")}
    own = {run: _images.header_tr(images[run]) if imaged else _table_tr(tables[run]) for run in runs}
    tr = _bids.settle_tr({run: given | _bids.sidecar_tr(run) | own[run] for run in runs})

    paths: list[Path | None] = list(events)
    if len(paths) == 1:
        paths *= len(runs)
    if not paths:
        paths = [next(iter(_bids.companions(run, "events.tsv")), None) for run in runs]
    timings = [
        as_events(path) if path else _coded_events(run, tables.get(run), tr)
        for run, path in zip(runs, paths, strict=True)
    ]
    scans = {run: images[run].shape[3] if imaged else len(tables[run]) for run in runs}
    regressors = [
        _confounds(path, confound_columns, run, scans[run])
        for path, run in zip(confounds, runs, strict=False)
    ]
    inputs = [path for path in (*runs, *paths, *confounds, mask) if path]

    if imaged:
        bold, volume, converted = _images.read_voxels(images, mask, unit)
        return Study(bold, timings, regressors or None, tr, converted, inputs, [], volume)
    names, bold = _series(list(tables.values()), columns)
    raw = [is_raw(*moments(run), unit) for run in bold]
    bold = [to_percent(run) if convert else run for run, convert in zip(bold, raw, strict=True)]
    return Study(bold, timings, regressors or None, tr, any(raw), inputs, names, None)


def _table_tr(table: Table) -> dict[str, float]:
    if (column := table.find(*_TIME)) is None or len(table) < 2:
        return {}
    times = table.numbers(column, unit="s", required=True)
    tr, usual = (times[-1] - times[0]) / (len(times) - 1), np.median(np.diff(times))
    for row in np.flatnonzero(np.abs(np.diff(times) - usual) >= _JITTER * usual)[:1]:
        raise ValueError(
            f"{table.source}, line {table.lines[row + 1]}: the time goes from {times[row]:g} to "
            f"{times[row + 1]:g} s, but scans must be evenly spaced; give an absent scan a row of n/a"
        )
    if abs(times[0]) > _JITTER * tr:
        warn(f"{table.source}: the time starts at {times[0]:g} s, but onsets count from the first row")
    return {"the time column": float(tr)}


def _coded_events(run: Path, table: Table | None, tr: float) -> Events:
    """From a column that holds a trial type for each scan of stimulation, and 0 or nothing otherwise."""
    if table is None or (column := table.find(*_CODES)) is None:
        raise ValueError(f"found no events.tsv that belongs to {run}; give --events-file")
    try:
        codes = [f"{code:g}" for code in np.nan_to_num(table.numbers(column))]
    except ValueError:
        codes = table.text(column)
    rows = [row for row, code in enumerate(codes) if code not in ("", "0")]
    if not rows:
        raise ValueError(f"{run}: the column {table.names[column]!r} marks no event; give --events-file")
    return as_events(
        {"onset": np.array(rows) * tr, "duration": tr, "trial_type": [codes[row] for row in rows]}
    )


def _series(tables: list[Table], columns: Sequence[str]) -> tuple[list[str], list[Array]]:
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


def _confounds(path: Path, columns: Sequence[str], run: Path, scans: int) -> Array:
    """The columns asked for; by default the six of head motion if they are there, or else all."""
    table = read_table(path)
    if len(table) != scans:
        raise ValueError(f"{path} has {counted(len(table), 'row')}, but {run} has {scans} scans")
    if not columns and all(table.find(name) is not None for name in _MOTION):
        columns = _MOTION
    values = table.numbers(list(columns) or data_columns(table))
    for row in np.flatnonzero(np.isnan(values[1:]).any(axis=1))[:1]:
        raise ValueError(
            f"{path}, line {table.lines[row + 1]}: a confound may be absent only in the first row"
        )
    return values
