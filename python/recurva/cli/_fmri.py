"""`recurva fmri`."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..fmri import _files, _resting
from ..fmri._arguments import DRIFT
from ..fmri._bids import common_name, entities
from ..fmri._chunks import cluster
from ..fmri._events import Events
from ..fmri._fit import fit
from ..fmri._result import Fit
from ..fmri._study import Study, read_study
from ..io._output import check_outputs, write_together
from . import _fmri_report as report
from ._common import Json, Out, choice, items
from ._console import print_json, print_written, printable, progress
from ._outputs import drawn, output_paths


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN",
            help="One subject's NIfTI, GIFTI or CIFTI series, or tables with a column for each region.",
        ),
    ],
    events_file: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="BIDS events, once for each run or once for all; or FSL's three columns, once for each "
            "condition of each run.  [default: the run's own events.tsv]",
        ),
    ] = None,
    mask: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The voxels to fit.  [default: fMRIPrep's, or all but the background]"
        ),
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
        list[Path] | None,
        typer.Option(metavar="FILE", help="A table of regressors; once for each run.  [default: fMRIPrep's]"),
    ] = None,
    confound_columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN,...",
            help="Which of them; * matches anything, and none takes none.  "
            "[default: the six of head motion, or else all]",
        ),
    ] = None,
    pool: Annotated[bool, typer.Option("--pool", help="Count all trial types as one stimulus.")] = False,
    delay: Annotated[
        str,
        typer.Option(
            metavar="auto|free|SECONDS",
            help="Add to the onsets; auto estimates it if the data call for it.",
        ),
    ] = "auto",
    v0: Annotated[
        str,
        typer.Option(
            metavar="auto|free|FRACTION",
            help="Resting blood volume; auto holds it at 0.02 unless the data call for estimating it.",
        ),
    ] = "auto",
    deconvolve: Annotated[
        bool,
        typer.Option("--deconvolve", help="Ignore any events, and estimate the neural input as at rest."),
    ] = False,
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

    Writes CSV files for tables and maps for images, with a figure of the fit and the hidden states. A run
    without events is deconvolved instead. What fMRIPrep left beside a run is found and used.

    \b
    Examples:
      recurva fmri sub-1_task-faces_run-*_bold.nii.gz --mask mask.nii.gz --out maps
      recurva fmri regions.csv --events-file events.tsv --tr 2
      recurva fmri sub-1_task-rest_space-fsLR_den-91k_bold.dtseries.nii
    """
    if scheduler and threads is not None:
        raise typer.BadParameter("give either --threads or --scheduler")
    if deconvolve and events_file:
        raise typer.BadParameter("give either --events-file or --deconvolve")
    held = {
        "delay": _held_or_free(delay, "--delay", "a number of seconds"),
        "V0": _held_or_free(v0, "--v0", "a fraction"),
    }
    name = common_name(runs)
    figure = output_paths(out, f"{name}-balloon", ".png", ".csv")[0]
    check_outputs([figure], runs)

    with progress("Reading"):
        study = read_study(
            runs,
            events=None if deconvolve else events_file or (),
            confounds=confounds or (),
            confound_columns=items(confound_columns),
            columns=items(columns),
            mask=mask,
            tr=tr,
            unit=bold_unit,
        )
    events = [run.events.pooled() if pool else run.events for run in study.runs if run.events is not None]
    if not events:
        _confirm_rest(runs[0], deconvolve, pool or held["delay"] != "auto" or held["V0"] == "free")

    rounds = study.runs[0].bold.shape[1] * (1 if events else len(runs))
    with (
        cluster(scheduler) if scheduler else nullcontext() as executor,
        progress("Fitting" if events else "Deconvolving", rounds) as advance,
    ):
        options = {"drift": drift or None, "threads": threads, "executor": executor, "progress": advance}
        result = (
            _fit(study, events, method=method, **held, **options)
            if events
            else _resting.deconvolve_study(study, held["V0"], **options)
        )

    with progress("Writing"):
        title = printable(name)
        if isinstance(result, _resting.Resting):
            contents, drawing = result.files(), result.figure(title)
        elif study.space is None:
            contents = _files.region_files(result, study.names)
            drawing = result.plot(printable(f"{name}: {study.names[result._best()]}"))
        else:
            contents, drawing = (
                _files.map_files(result, study.space),
                _files.map_figure(result, study.space, title),
            )
        files = {figure.with_name(figure.stem + ending): content for ending, content in contents.items()}
        write_together(files | {figure: drawn(drawing, figure)}, study.inputs)

    if as_json:
        return print_json(report.summary(study, result) | {"files": [*files, figure]})
    report.show(study, result)
    print_written([*files, figure] if study.space is None else [figure.with_name(figure.stem + "_*"), figure])


def _held_or_free(text: str, option: str, meaning: str) -> str | float:
    try:
        return text.lower() if text.lower() in ("auto", "free") else float(text)
    except ValueError:
        raise typer.BadParameter(f"{option} is {text!r}, but it must be auto, free or {meaning}") from None


def _confirm_rest(run: Path, asked: bool, fit_options: bool) -> None:
    """A task whose events were merely not found should not pass for rest unnoticed."""
    if fit_options:
        cause = "--deconvolve ignores them" if asked else f"found no events.tsv that belongs to {run}"
        raise ValueError(f"--pool, --delay and --v0 free need events, but {cause}")
    if not asked and "rest" not in (task := entities(run).get("task", "rest")).lower():
        warnings.warn(
            f"found no events.tsv for the task {task!r}, so {run} is deconvolved; give --events-file to fit "
            "it, or --deconvolve if this is meant",
            stacklevel=1,
        )


def _fit(study: Study, events: list[Events], **options: Any) -> Fit:
    result = fit(
        [run.bold for run in study.runs],
        events,
        study.tr,
        confounds=[run.confounds.values for run in study.runs],
        times=[run.timing.times for run in study.runs],
        **options,
    )
    if np.isnan(result.r2).all():
        raise ValueError(f"nothing could be fitted: every series is {' or '.join(np.unique(result.status))}")
    return result
