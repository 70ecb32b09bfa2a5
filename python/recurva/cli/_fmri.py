"""`recurva fmri`."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..fmri import _files
from ..fmri._bids import stem
from ..fmri._chunks import cluster
from ..fmri._experiment import STATUSES
from ..fmri._fit import DRIFT, fit
from ..fmri._images import Volume
from ..fmri._plots import brain_figure
from ..fmri._result import Fit
from ..fmri._study import read_study
from ..io._output import check_outputs, write_together
from ._common import Json, Out, choice, items
from ._console import print_json, print_table, print_written, printable, progress
from ._outputs import drawn, output_paths

_MOST_ROWS = 20  # of regions on the screen


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN", help="One subject's 4-D NIfTI images, or tables with a column for each region."
        ),
    ],
    events_file: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="BIDS events; once for each run, or once for all.  [default: the run's own events.tsv]",
        ),
    ] = None,
    mask: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The voxels to fit.  [default: all but the background]"),
    ] = None,
    tr: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Time between scans.  [default: from the sidecar, header or time column]"
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN,...", help="The regions of a table to fit.  [default: all]"),
    ] = None,
    confounds: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A table of regressors; once for each run.")
    ] = None,
    confound_columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN,...", help="Which of them.  [default: fMRIPrep's six of motion, or else all]"
        ),
    ] = None,
    pool: Annotated[bool, typer.Option("--pool", help="Count all trial types as one stimulus.")] = False,
    delay: Annotated[
        str,
        typer.Option(
            metavar="auto|free|SECONDS",
            help="Add to the onsets; auto estimates it where the data call for it.",
        ),
    ] = "auto",
    drift: Annotated[
        float, typer.Option(metavar="SECONDS", help="Longer periods count as drift; 0 removes only the mean.")
    ] = DRIFT,
    bold_unit: Annotated[
        str, choice("auto", "raw", "percent", help="Scanner units, or percent signal change.")
    ] = "auto",
    method: Annotated[str, choice("ekf", "ukf", help="The filter.")] = "ekf",
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="How many to fit on.  [default: one for each core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fit on the workers of this Dask scheduler.")
    ] = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """Fit the balloon model to regions or to every voxel.

    Writes CSV files for tables and NIfTI maps for images, with a figure of the fit and the hidden states.

    \b
    Examples:
      recurva fmri sub-1_task-faces_run-*_bold.nii.gz --mask mask.nii.gz --out maps
      recurva fmri regions.csv --events-file events.tsv --tr 2
    """
    if scheduler and threads is not None:
        raise typer.BadParameter("give either --threads or --scheduler")
    lateness = _parse_delay(delay)
    name = _common_name(runs)
    figure = output_paths(out, f"{name}-balloon", ".png", ".csv")[0]
    check_outputs([figure], runs)

    with progress("Reading"):
        study = read_study(
            runs,
            events=events_file or (),
            confounds=confounds or (),
            confound_columns=items(confound_columns),
            columns=items(columns),
            mask=mask,
            tr=tr,
            unit=bold_unit,
        )
    with (
        cluster(scheduler) if scheduler else nullcontext() as executor,
        progress("Fitting", study.bold[0].shape[1]) as advance,
    ):
        result = fit(
            study.bold,
            [run.pooled() for run in study.events] if pool else study.events,
            study.tr,
            method,
            confounds=study.confounds,
            delay=lateness,
            drift=drift or None,
            threads=threads,
            executor=executor,
            progress=advance,
        )
    if np.isnan(result.r2).all():
        raise ValueError(f"nothing could be fitted: every series is {' or '.join(np.unique(result.status))}")

    with progress("Writing"):
        if study.volume is None:
            contents = _files.region_files(result, study.names)
            drawing = result.plot(printable(f"{name}: {study.names[result._best()]}"))
        else:
            contents = _files.map_files(result, study.volume)
            drawing = brain_figure(result, study.volume, printable(name))
        files = {figure.with_name(figure.stem + ending): content for ending, content in contents.items()}
        write_together(files | {figure: drawn(drawing, figure)}, study.inputs)

    scans = [len(run) for run in study.bold]
    summary = {
        "tr_s": study.tr,
        "scans": scans,
        "conditions": result.conditions,
        "converted": study.converted,
    }
    if not as_json:
        source = "converted from scanner units" if study.converted else "taken as percent change"
        conditions = ", ".join(result.conditions)
        print(printable(f"{sum(scans)} scans at TR {study.tr:g} s, {source}; conditions: {conditions}"))
    found = (
        _regions(result, study.names, as_json)
        if study.volume is None
        else _voxels(result, study.volume, as_json)
    )
    if as_json:
        print_json(summary | found | {"files": [*files, figure]})
    else:
        print_written(
            [*files, figure] if study.volume is None else [figure.with_name(figure.stem + "_*"), figure]
        )


def _parse_delay(text: str) -> str | float:
    try:
        return text.lower() if text.lower() in ("auto", "free") else float(text)
    except ValueError:
        raise typer.BadParameter(
            f"--delay is {text!r}, but it must be auto, free or a number of seconds"
        ) from None


def _common_name(runs: list[Path]) -> str:
    """The parts that all the runs' names have."""
    first, *others = (stem(run).removesuffix("_bold").split("_") for run in runs)
    return "_".join(part for part in first if all(part in other for other in others)) or stem(runs[0])


def _regions(result: Fit, names: list[str], quiet: bool) -> dict[str, Any]:
    if not quiet and len(names) == 1:
        _print_one(result[0], names[0])
    elif not quiet:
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
    return {"regions": _files.region_table(result, names).to_dict("records")}


def _voxels(result: Fit, volume: Volume, quiet: bool) -> dict[str, Any]:
    tally = np.bincount(_files.voxel_status(result, volume).ravel(), minlength=1 + len(STATUSES))[1:]
    counts, best = dict(zip(STATUSES, tally, strict=True)), result._best()
    if not quiet:
        print("Voxels: " + ", ".join(f"{number} {status}" for status, number in counts.items() if number))
        _print_one(result[best], f"Best voxel {volume.voxel(best)}")
    return {
        "voxels": counts,
        "best": {"voxel": volume.voxel(best), **result[best].to_frame().iloc[0].to_dict()},
    }


def _print_one(result: Fit, name: str) -> None:
    rows = []
    for (key, value), (low, high) in zip(result.params.items(), result.intervals().values(), strict=True):
        verdict = "yes" if result.determined[key] else "no" if low < high else "held"
        rows.append([key, f"{value:.3f}", f"{low:.3f}", f"{high:.3f}", verdict])
    title = f"{name} ({result.status}): r2 {result.r2:.3f}, noise {result.noise:.2g}%"
    print_table(["parameter", "estimate", "2.5%", "97.5%", "determined"], rows, title)
