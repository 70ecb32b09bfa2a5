"""`fit`: checks its arguments and shares the series out in chunks."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, number, positive
from .._support.shapes import counted
from ._arguments import (
    DRIFT,
    checked_confounds,
    checked_times,
    checked_tr,
    per_run,
    refuse_series,
    require_freedom,
)
from ._chunks import in_chunks
from ._events import Events, as_events
from ._experiment import Experiment, blank, fit_chunk
from ._response import SHARED
from ._result import Fit
from ._screening import UNSETTLED
from ._selection import select_model
from ._units import warn_unless_percent

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_MOST_CONDITIONS = 64
_CHUNK_NUMBERS = 1_500_000  # in the simulations of one pass over a chunk


def fit(
    bold: ArrayLike | Sequence[ArrayLike],
    events: Any,
    tr: float,
    method: str = "ekf",
    *,
    confounds: ArrayLike | Sequence[ArrayLike] | None = None,
    times: ArrayLike | Sequence[ArrayLike] | None = None,
    delay: str | float = "auto",
    V0: str | float = "auto",
    drift: float | None = DRIFT,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int], object] | None = None,
) -> Fit:
    """Fit the balloon model to BOLD series, each with its own parameters and noise.

    For several runs, give `bold`, `events`, `confounds` and `times` as lists with an entry for each. The runs
    share the parameters; each starts from rest and has its own drift and weights of the confounds.

    Args:
        bold: Percent signal change, `(T,)` or `(T, N)` for N regions or voxels. NaN marks an absent scan.
        events: A pandas or polars DataFrame, a dictionary of columns, or the path of a BIDS `events.tsv` or
            of FSL's three columns. `onset` and `duration` are in seconds; a duration of 0 is an impulse with
            the area of one second. Each `trial_type`, if there is that column, gets its own efficacy;
            `modulation` scales an event.
        tr: Seconds between scans.
        method: "ekf" linearises the model at the estimate, "ukf" over sigma points around it.
        confounds: `(T, k)` regressors of no interest, such as head motion.
        times: `(T,)`, when each scan was taken on the clock of the onsets; by default scan k is at `k * tr`.
            After slice-timing correction, add the sidecar's `StartTime`. If they are uneven, `tr` is their
            mean spacing.
        delay: Seconds by which the response is later than the onsets imply. "free" estimates it in each
            series, up to 10 s either way. "auto" is "free" if the data call for that and otherwise 0; the
            series that respond best decide for all, so that a parameter means the same in each.
        V0: The resting blood volume fraction: a number, "free", or "auto", which likewise holds it at 0.02
            unless the data call for more. Give both the same way to fits that are to be compared.
        drift: Periods longer than this many seconds count as drift. None removes only the mean.
        threads: By default, one for each core.
        executor: Any `concurrent.futures` executor, to run the chunks in place of threads. Results depend
            on neither.
        progress: Called with the number of series in each chunk that finishes.

    Raises:
        ValueError: A single series is flat, empty or not finite. One of many is flagged in `status` instead.
    """
    several = isinstance(events, list | tuple) and not isinstance(events, Events)
    runs = per_run(bold, "bold", len(events) if several else None)
    series, tr = _joined(runs), checked_tr(tr)
    if method not in ("ekf", "ukf"):
        raise ValueError(f"method is {method!r}, but it must be 'ekf' or 'ukf'")
    tables = (
        [as_events(table, f"events[{k}]") for k, table in enumerate(events)]
        if several
        else [as_events(events)]
    )
    experiment = Experiment(
        events=tables,
        conditions=_conditions(tables),
        confounds=checked_confounds(confounds, runs, several),
        times=checked_times(times, runs, several, tr),
        tr=tr,
        drift=None if drift is None else positive(drift, "drift"),
        delay=_held_or_free(delay, "delay", "a number of seconds"),
        V0=_held_or_free(V0, "V0", "a fraction between 0 and 1, such as 0.02", (0, 1)),
        method=method,
    )
    require_freedom(experiment.noise(), len(series), experiment.least_freedom)
    _check_timing(experiment, several)
    columns = series.reshape(len(series), -1)
    warn_unless_percent(columns)

    experiment = select_model(experiment, columns)
    steps = sum(len(line.dt) for line in map(experiment.timeline, tables, experiment.times))
    size = int(np.clip(_CHUNK_NUMBERS // (steps * (len(experiment.conditions) + len(SHARED))), 8, 256))
    results = blank(columns.shape[1], len(experiment.conditions))
    in_chunks(partial(fit_chunk, experiment), columns, size, results, threads, executor, progress)

    if series.ndim == 1 and (status := results["status"][0]) > UNSETTLED:
        refuse_series(series, status)
    return Fit._of(experiment, series, results)


def _joined(runs: dict[str, Array]) -> Array:
    (first, model), *others = runs.items()
    for label, run in others:
        if run.shape[1:] != model.shape[1:]:
            raise ValueError(
                f"{label} has shape {run.shape} and {first} {model.shape}; the columns must match"
            )
    return np.concatenate(list(runs.values()))


def _conditions(events: list[Events]) -> list[str]:
    conditions = sorted({kind for run in events for kind in run.trial_type})
    if not 1 <= len(conditions) <= _MOST_CONDITIONS:
        raise ValueError(
            f"events has {counted(len(conditions), 'trial type')}, but it must have from 1 to "
            f"{_MOST_CONDITIONS}" + "; pool some of them" * bool(conditions)
        )
    return conditions


def _held_or_free(
    value: str | float, name: str, meaning: str, limits: tuple[float, float] = (-np.inf, np.inf)
) -> str | float:
    if isinstance(value, str) and value in ("auto", "free"):
        return value
    if isinstance(value, str) or not limits[0] < number(value, name) < limits[1]:
        raise ValueError(f"{name} is {value!r}, but it must be 'auto', 'free' or {meaning}")
    return number(value, name)


def _check_timing(experiment: Experiment, several: bool) -> None:
    ends = [times[-1] + experiment.tr for times in experiment.times]
    onsets = [run.onset + experiment.known_delay for run in experiment.events]
    if not any((onset < end).any() for onset, end in zip(onsets, ends, strict=True)):
        raise ValueError(
            f"every event starts after the last scan ({max(ends):g} s); are the onsets in seconds?"
        )
    for run, (onset, end) in enumerate(zip(onsets, ends, strict=True), 1):
        if late := int((onset >= end).sum()):
            warnings.warn(
                f"{late} of {len(onset)} events start after the last scan{f' of run {run}' * several} "
                f"({end:g} s); check the onsets and the TR",
                stacklevel=3,
            )
