"""Reads the runs of one subject, with their events, confounds, mask and timing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support.checks import Array, positive
from .._support.shapes import counted
from ..io._tables.lines import warn
from ..io._tables.table import Table, read_table
from . import _bids, _images, _regions
from ._confounds import NONE, Confounds, read_confounds
from ._events import UNNAMED, Events, as_events, joined
from ._nifti import Nifti
from ._timing import Timing, common_tr, read_timing
from ._units import is_raw, moments, to_percent

_HEADER_BYTES = 2**20


@dataclass
class Run:
    path: Path
    bold: Array  # (scans, series) in percent change
    timing: Timing
    events: Events | None
    events_files: list[Path]
    confounds: Confounds
    confounds_file: Path | None


@dataclass
class Study:
    runs: list[Run]  # all with events, or none
    tr: float
    converted: bool  # from scanner units
    masks: list[Path]
    names: list[str]  # of a table's series
    space: _images.Space | None  # of an image's

    @property
    def inputs(self) -> list[Path]:
        own = [path for run in self.runs for path in (run.path, *run.events_files, run.confounds_file)]
        return [path for path in (*own, *self.masks) if path]


def read_study(
    runs: Sequence[Path],
    *,
    events: Sequence[Path] | None = (),
    confounds: Sequence[Path] = (),
    confound_columns: Sequence[str] = (),
    columns: Sequence[str] = (),
    mask: Path | None = None,
    tr: float | None = None,
    unit: str = "auto",
) -> Study:
    """The arguments are the options of `recurva fmri`. With `events` None, none are looked for."""
    imaged = _images.is_image(runs[0])
    if any(_images.is_image(run) != imaged for run in runs):
        raise ValueError("the runs must all be images or all be tables")
    if len({run.resolve() for run in runs}) < len(runs):
        raise ValueError("a run is given twice, which would count its data twice")
    if columns if imaged else mask:
        raise ValueError("--columns is for tables, and --mask for images")
    if (events and events[1:] and len(events) % len(runs)) or len(confounds) not in (0, len(runs)):
        raise ValueError(
            f"there are {counted(len(runs), 'run')}, {len(events or ())} --events-file and {len(confounds)} "
            "--confounds; give each option once for each run (or --events-file once for all)"
        )

    images = _images.open_runs(runs) if imaged else {}
    tables = {} if imaged else {run: read_table(run) for run in runs}
    headers = {run: images[run].header if imaged else _regions.table_header(tables[run]) for run in runs}
    given = None if tr is None else positive(tr, "--tr")
    timings = {run: read_timing(run, headers[run], given) for run in runs}
    tr = common_tr(timings)
    stimuli = _events(timings, events, tables)
    nuisance = _confounds(timings, confounds, confound_columns)
    dropped = {run: found.non_steady for run, (found, _) in nuisance.items()}

    names: list[str] = []
    masks, space = [mask] if mask else [], None
    if imaged:
        if not masks and isinstance(images[runs[0]], Nifti):
            masks = list(dict.fromkeys(filter(None, map(_bids.mask_file, runs))))
        bold, space, converted = _images.read_series(images, masks, unit, dropped)
    else:
        names, bold = _regions.region_series(list(tables.values()), columns)
        for values, scans in zip(bold, dropped.values(), strict=True):
            values[scans] = np.nan
        raw = [is_raw(*moments(values), unit) for values in bold]
        bold = [to_percent(values) if convert else values for values, convert in zip(bold, raw, strict=True)]
        converted = any(raw)
    found = [
        Run(run, values, timings[run], *stimuli[run], *nuisance[run])
        for run, values in zip(runs, bold, strict=True)
    ]
    return Study(found, tr, converted, masks, names, space)


def _events(
    runs: dict[Path, Timing], given: Sequence[Path] | None, tables: dict[Path, Table]
) -> dict[Path, tuple[Events | None, list[Path]]]:
    """Each run's events, and the files that they come from."""
    if given is None:
        return {run: (None, []) for run in runs}
    if given:
        return dict(
            zip(
                runs,
                _given_events(list(given) if given[1:] else [*given] * len(runs), len(runs)),
                strict=True,
            )
        )
    found: dict[Path, tuple[Events | None, list[Path]]] = {}
    for run, timing in runs.items():
        if (path := _bids.events_file(run)) and _has_rows(path):
            found[run] = as_events(path), [path]
        else:
            found[run] = _regions.coded_events(tables[run], timing) if tables else None, []
    lacking = [run for run, (events, _) in found.items() if events is None]
    if 0 < len(lacking) < len(runs):
        raise ValueError(f"found no events.tsv that belongs to {lacking[0]}; give --events-file")
    return found


def _has_rows(path: Path) -> bool:
    """Converters leave a header alone as the events of a run that has none."""
    with path.open("rb") as file:
        return len(file.read(_HEADER_BYTES).replace(b"\0", b"").strip().splitlines()) > 1


def _given_events(paths: list[Path], runs: int) -> list[tuple[Events | None, list[Path]]]:
    """Each run has as many files as the others. FSL has one for each condition, which its name names."""
    each = len(paths) // runs
    read = {path: as_events(path) for path in paths}
    names = [_bids.common_name(paths[k::each]) for k in range(each)] if each > 1 else [UNNAMED]
    if len(set(names)) < each:
        names = [f"{name}{k}" for k, name in enumerate(names, 1)]
    found: list[tuple[Events | None, list[Path]]] = []
    for own in (paths[first : first + each] for first in range(0, len(paths), each)):
        if each > 1 and any(set(read[path].trial_type) - {UNNAMED} for path in own):
            raise ValueError(
                f"there are {counted(runs, 'run')} and {len(paths)} --events-file, but a run has several "
                "only if each is one condition, with no trial_type"
            )
        parts = [
            read[path].pooled(name) if each > 1 else read[path] for path, name in zip(own, names, strict=True)
        ]
        found.append((joined(parts), own))
    return found


def _confounds(
    runs: dict[Path, Timing], given: Sequence[Path], columns: Sequence[str]
) -> dict[Path, tuple[Confounds, Path | None]]:
    """Each run's confounds, and the file that they come from."""
    found = {}
    for run, path in zip(runs, given or map(_bids.confounds_file, runs), strict=True):
        if path is None and columns and list(columns) != [NONE]:
            raise ValueError(f"--confound-columns needs --confounds, since none lie beside {run}")
        # To regress motion out of a denoised run would put some of it back.
        about = _bids.entities(run)
        denoised = any(
            word in about.get(key, "").lower()
            for key in ("desc", "variant")
            for word in ("aroma", "denoised")
        )
        wanted = columns or [NONE] * (denoised and not given)
        scans, table = len(runs[run].times), read_table(path) if path else None
        if table is not None and len(table) != scans:
            mismatch = f"{path} has {counted(len(table), 'row')}, but {run} has {scans} scans"
            if given or (columns and list(columns) != [NONE]):
                raise ValueError(mismatch)
            warn(f"{mismatch}, so no confounds are used")
            path = table = None
        found[run] = read_confounds(table, wanted, scans), path
    return found
