"""What `recurva fmri` prints: the inputs that it used, and what it found."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.shapes import counted
from ..fmri import _files
from ..fmri._images import Space
from ..fmri._resting import Resting
from ..fmri._result import Fit
from ..fmri._screening import STATUSES
from ..fmri._study import Run, Study
from ._console import print_table, printable

_MOST_ROWS = 20  # of regions on the screen
_MOST_NAMES = 12  # of confounds


def summary(study: Study, result: Fit | Resting) -> dict[str, Any]:
    """For --json."""
    found: dict[str, Any] = {
        "tr_s": study.tr,
        "scans": [len(run.bold) for run in study.runs],
        "conditions": result.conditions if isinstance(result, Fit) else [],
        "converted": study.converted,
        "masks": study.masks,
        "runs": [_used(run) for run in study.runs],
    }
    if study.space:
        found["voxels"] = _tally(result, study.space)
    if isinstance(result, Resting):
        table = result.regions()
        rows = [] if study.space else zip(*table.values(), strict=True)
        return found | ({"regions": [dict(zip(table, row, strict=True)) for row in rows]} if rows else {})
    found["held"] = _held(result)
    if study.space is None:
        return found | {"regions": _files.region_table(result, study.names).to_dict("records")}
    best = result._best()
    return found | {"best": {"voxel": study.space.place(best), **result[best].to_frame().iloc[0].to_dict()}}


def show(study: Study, result: Fit | Resting) -> None:
    scans = sum(len(run.bold) for run in study.runs)
    source = "converted from scanner units" if study.converted else "taken as percent change"
    task = (
        f"conditions: {', '.join(result.conditions)}"
        if isinstance(result, Fit)
        else "deconvolved, with no events"
    )
    print(printable(f"{scans} scans at TR {study.tr:g} s, {source}; {task}"))
    for run in study.runs:
        _show_run(run)
    if study.masks:
        print(printable(f"Mask: {' and '.join(mask.name for mask in study.masks)}"))
    if study.space:
        counts = ", ".join(
            f"{number} {status}" for status, number in _tally(result, study.space).items() if number
        )
        print(f"{study.space.image.element[1].capitalize()}: {counts}")

    if isinstance(result, Resting):
        if study.space is None:
            rows = [
                [name, status, f"{noise:.2g}"]
                for name, status, noise in zip(*result.regions().values(), strict=True)
            ]
            title = f"The first {_MOST_ROWS} of {len(rows)} regions" if len(rows) > _MOST_ROWS else None
            print_table(["region", "status", "white noise (%)"], rows[:_MOST_ROWS], title)
        return
    held = _held(result)
    states = (
        f"{name} {f'held at {held[name]:g}' if name in held else 'estimated'}" for name in ("V0", "delay")
    )
    print(f"In every series: {', '.join(states)}")
    if study.space:
        _show_one(result[result._best()], f"Best {study.space.label(result._best())}")
    elif len(study.names) == 1:
        _show_one(result[0], study.names[0])
    else:
        _show_regions(result, study.names)


def _used(run: Run) -> dict[str, Any]:
    return {
        "file": run.path,
        "timing": run.timing.source,
        "start_s": run.timing.times[0],
        "events": run.events_files,
        "confounds": run.confounds_file,
        "confound_columns": run.confounds.names,
        "non_steady_scans": np.flatnonzero(run.confounds.non_steady),
    }


def _held(result: Fit) -> dict[str, float]:
    values = {name: getattr(result._experiment, name) for name in ("V0", "delay")}
    return {name: value for name, value in values.items() if not isinstance(value, str)}


def _tally(result: Fit | Resting, space: Space) -> dict[str, int]:
    status = result._found["status"] if isinstance(result, Fit) else result.status
    tally = np.bincount(_files.status_map(status, space).ravel(), minlength=1 + len(STATUSES))[1:]
    return dict(zip(STATUSES, tally.tolist(), strict=True))


def _show_run(run: Run) -> None:
    lines = {"timing": f"from {run.timing.source}"}
    if run.events is not None:
        files = ", ".join(path.name for path in run.events_files) or "the run's own column"
        lines["events"] = f"{len(run.events.onset)} from {files}"
    if run.confounds_file:
        names = run.confounds.names
        more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
        lines["confounds"] = (
            f"{', '.join(names[:_MOST_NAMES]) or 'none'}{more} from {run.confounds_file.name}"
        )
    if dropped := int(run.confounds.non_steady.sum()):
        lines["left out"] = f"{counted(dropped, 'scan')} not yet in steady state"
    print(printable(run.path.name))
    for name, text in lines.items():
        print(f"  {name + ':':11}{printable(text)}")


def _show_regions(result: Fit, names: list[str]) -> None:
    params, determined, r2, status = result.params, result.determined, result.r2, result.status
    order = np.arange(len(names)) if len(names) <= _MOST_ROWS else np.argsort(-r2)[:_MOST_ROWS]
    rows = []
    for k in order:
        cells = [
            f"{r2[k]:.3f}",
            *(f"{params[key][k]:.3f}{' ' if determined[key][k] else '*'}" for key in params),
        ]
        rows.append([names[k], status[k], *(["-"] * len(cells) if np.isnan(r2[k]) else cells)])
    title = f"The best {len(order)} of {len(names)} regions" if len(order) < len(names) else None
    print_table(["region", "status", "r2", *params], rows, title)
    print("* not determined by the data")


def _show_one(result: Fit, name: str) -> None:
    rows = []
    for (key, value), (low, high) in zip(result.params.items(), result.intervals().values(), strict=True):
        verdict = "yes" if result.determined[key] else "no" if low < high else "held"
        rows.append([key, f"{value:.3f}", f"{low:.3f}", f"{high:.3f}", verdict])
    title = f"{name} ({result.status}): r2 {result.r2:.3f}, noise {result.noise:.2g}%"
    print_table(["parameter", "estimate", "2.5%", "97.5%", "determined"], rows, title)
