"""`fit`: checks its arguments and shares the series out in chunks."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, number, positive, real_array, require_finite, thread_count
from .._support.errors import EstimationError
from .._support.shapes import counted
from ._chunks import completed
from ._events import Events, as_events
from ._experiment import FAILED, STATUSES, UNSETTLED, Experiment, blank, fit_chunk
from ._response import SHARED
from ._result import Fit
from ._units import warn_unless_percent

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

DRIFT = 128.0  # s

_MOST_CONDITIONS = 64
_TR_RANGE = (0.001, 30.0)  # s
_CHUNK_NUMBERS = 1_500_000  # in the simulations of one pass over a chunk


def fit(
    bold: ArrayLike | Sequence[ArrayLike],
    events: Any,
    tr: float,
    method: str = "ekf",
    *,
    confounds: ArrayLike | Sequence[ArrayLike] | None = None,
    delay: str | float = "auto",
    drift: float | None = DRIFT,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int], object] | None = None,
) -> Fit:
    """Fit the balloon model to BOLD series, each with its own parameters and noise.

    For several runs, give `bold`, `events` and `confounds` as lists with an entry for each. The runs share
    the parameters; each starts from rest and has its own drift and weights of the confounds.

    Args:
        bold: Percent signal change, `(T,)` or `(T, N)` for N regions or voxels. Scan k is at `k * tr`. NaN
            marks an absent scan.
        events: A DataFrame, a dictionary of columns, or the path of a BIDS `events.tsv`. `onset` and
            `duration` are in seconds; a duration of 0 is an impulse with the area of one second. Each
            `trial_type`, if there is that column, gets its own efficacy; `modulation` scales an event.
        tr: Seconds between scans.
        method: "ekf" linearises the model at the estimate, "ukf" over sigma points around it.
        confounds: `(T, k)` regressors of no interest, such as head motion.
        delay: Seconds by which the response is later than the onsets imply. "auto" estimates it, up to
            10 s either way, for a series whose data call for one; "free" always does.
        drift: Periods longer than this many seconds count as drift. None removes only the mean.
        threads: By default, one for each core.
        executor: Any `concurrent.futures` executor, to run the chunks in place of threads. Results depend
            on neither.
        progress: Called with the number of series in each chunk that finishes.

    Raises:
        ValueError: A single series is flat, empty or not finite. One of many is flagged in `status` instead.
    """
    several = isinstance(events, list | tuple) and not isinstance(events, Events)
    runs = _per_run(bold, "bold", len(events) if several else None)
    series = _joined(runs)
    experiment = _experiment(
        runs, events if several else [events], confounds, several, tr, method, delay, drift
    )
    if executor is not None and threads is not None:
        raise TypeError("give either threads or executor; an executor has its own number of workers")
    columns = series.reshape(len(series), -1)
    warn_unless_percent(columns)

    steps = sum(len(line.dt) for line in experiment.timelines(experiment.events, experiment.scans))
    size = int(np.clip(_CHUNK_NUMBERS // (steps * (len(experiment.conditions) + len(SHARED))), 8, 256))
    spans = [slice(first, first + size) for first in range(0, columns.shape[1], size)]
    results = blank(columns.shape[1], len(experiment.conditions))
    with ExitStack() as stack:
        executor = executor or stack.enter_context(ThreadPoolExecutor(thread_count(threads)))
        chunks = completed(executor, partial(fit_chunk, experiment), (columns[:, span] for span in spans))
        for index, found in stack.enter_context(closing(chunks)):
            for name, values in found.items():
                results[name][spans[index]] = values
            if progress:
                progress(len(found["status"]))

    if series.ndim == 1 and (status := results["status"][0]) > UNSETTLED:
        require_finite(series, "bold", allow_absent=True)
        if status == FAILED:
            raise EstimationError("the balloon model broke down on this series; is it in percent change?")
        raise ValueError(f"bold is {STATUSES[status]} once drift, confounds and absent scans are taken out")
    return Fit._of(experiment, series, results)


def _per_run(value: Any, name: str, runs: int | None) -> dict[str, Array]:
    """The arrays of one run or several, by the names that messages give them."""
    if runs is not None and (not isinstance(value, list | tuple) or len(value) != runs or not runs):
        raise ValueError(
            f"events lists {counted(runs, 'run')}, so {name} must be a list with an array for each"
        )
    named = {name: value} if runs is None else {f"{name}[{k}]": run for k, run in enumerate(value)}
    arrays = {label: real_array(run, label) for label, run in named.items()}
    for label, array in arrays.items():
        if array.ndim not in (1, 2) or not len(array):
            raise ValueError(f"{label} has shape {array.shape}, but it must be (scans,) or (scans, columns)")
    return arrays


def _joined(runs: dict[str, Array]) -> Array:
    (first, model), *others = runs.items()
    for label, run in others:
        if run.shape[1:] != model.shape[1:]:
            raise ValueError(
                f"{label} has shape {run.shape} and {first} {model.shape}; the columns must match"
            )
    return np.concatenate(list(runs.values()))


def _experiment(
    runs: dict[str, Array],
    tables: Sequence[Any],
    confounds: Any,
    several: bool,
    tr: float,
    method: str,
    delay: str | float,
    drift: float | None,
) -> Experiment:
    tr = positive(tr, "tr")
    if not _TR_RANGE[0] <= tr <= _TR_RANGE[1]:
        raise ValueError(f"tr is {tr:g}, but it must be in seconds, from {_TR_RANGE[0]} to {_TR_RANGE[1]:g}")
    if method not in ("ekf", "ukf"):
        raise ValueError(f"method is {method!r}, but it must be 'ekf' or 'ukf'")
    if isinstance(delay, str) and delay not in ("auto", "free"):
        raise ValueError(f"delay is {delay!r}, but it must be 'auto', 'free' or a number of seconds")
    events = [as_events(table, f"events[{k}]" if several else "events") for k, table in enumerate(tables)]
    conditions = sorted({kind for run in events for kind in run.trial_type})
    if not 1 <= len(conditions) <= _MOST_CONDITIONS:
        raise ValueError(
            f"events has {counted(len(conditions), 'trial type')}, but it must have from 1 to "
            f"{_MOST_CONDITIONS}" + "; pool some of them" * bool(conditions)
        )
    experiment = Experiment(
        events=events,
        confounds=_confounds(confounds, runs, several),
        conditions=conditions,
        tr=tr,
        drift=None if drift is None else positive(drift, "drift"),
        delay=delay if isinstance(delay, str) else number(delay, "delay"),
        method=method,
    )
    scans = sum(experiment.scans)
    if (freedom := experiment.noise(np.zeros(scans, bool)).freedom) < experiment.least_freedom:
        raise ValueError(
            f"bold has {counted(scans, 'scan')} along its first axis, of which drift and confounds leave "
            f"{freedom}, but at least {experiment.least_freedom} must remain"
        )
    _check_timing(experiment, several)
    return experiment


def _confounds(confounds: Any, runs: dict[str, Array], several: bool) -> list[Array]:
    if confounds is None:
        return [np.empty((len(run), 0)) for run in runs.values()]
    given, checked = _per_run(confounds, "confounds", len(runs) if several else None), []
    for (label, table), (other, run) in zip(given.items(), runs.items(), strict=True):
        if len(table) != len(run):
            raise ValueError(f"{label} has {counted(len(table), 'row')}, but {other} has {len(run)} scans")
        table = (table if table.ndim == 2 else table[:, None]).copy()
        table[0, np.isnan(table[0])] = 0  # a derivative has no first value
        checked.append(require_finite(table, label))
    return checked


def _check_timing(experiment: Experiment, several: bool) -> None:
    ends = [scans * experiment.tr for scans in experiment.scans]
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
                stacklevel=4,
            )
