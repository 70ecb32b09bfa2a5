"""Runs an estimator over whole series. Each call starts from x0 and leaves the estimator unchanged."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .. import _native
from .._models import arguments
from .._models.engine import IMPRECISION, Rows, Status
from .._support.checks import Array, frozen, require_finite
from .._support.errors import PrecisionWarning, warn
from .._support.shapes import BatchShape
from . import diagnostics
from .results import Estimate
from .samples import Samples
from .setup import Setup

_DETAILS = ["predicted_mean", "predicted_cov", "innovation_cov", "gain"]
_ROWS_AT_ONCE = 1024
_BY_CHANNEL = {"innovation": np.nan, "innovation_variance": np.nan, "rejected": False}


def estimate(
    setup: Setup,
    samples: Samples,
    overrides: Mapping[str, Any],
    *,
    cov: bool,
    details: bool = False,
    smooth: bool = False,
    threads: int = 1,
) -> Estimate:
    model = setup.model
    if model.dt and samples.times is None and samples.rows.dt.size > 1:
        diagnostics.warn_of_times(samples.rows.dt[0], model.dt)
    whole, fields = fields_of(setup, samples, overrides)
    wanted = ["mean", "innovation"]
    if setup.is_gaussian:
        wanted += ["innovation_variance", "nis"] + ["cov"] * bool(cov) + _DETAILS * bool(details)
        wanted += ["variance"] * bool(setup.augmentation) + ["rejected"] * (setup.settings.gate < np.inf)
    elif details:
        raise ValueError("state-space LMS keeps no covariance, so it has no details to give")
    # Dividing by an ill-conditioned prediction costs the plain smoother its digits.
    # A long gap can do the same to a filter, whatever its P0.
    redo_from = _native.engine.DELICATE if smooth else _native.engine.IMPRECISE if model.density else None
    results = _run(
        setup, samples.row_batch, samples.rows, fields, wanted, redo_from, smooth=smooth, threads=threads
    )
    judge(setup, samples, results)
    inspect(setup, samples, whole, results, overrides)
    return package(setup, samples, results, wanted, smooth=smooth)


def judge(setup: Setup, samples: Samples, results: Mapping[str, Any]) -> None:
    """Raises a single series' failure, and warns of what is doubtful."""
    if samples.batch.series is None and (status := int(results["status"][0])):
        if status == Status.bad_measurement.value:
            require_finite(
                samples.y[0] if samples.y.shape[-1] > 1 else samples.y[0, :, 0], "y", allow_absent=True
            )
        raise setup.engine.failure(status, samples.sample_at(int(results["stopped_at"][0])))
    if _native.engine.IMPRECISE in results["conditioning"].tolist():
        warn(IMPRECISION, PrecisionWarning)
    diagnostics.inspect_readings(setup, samples, results)


def logliks(setup: Setup, samples: Samples, overrides: Mapping[str, Any], threads: int) -> Array:
    """Each series' log-likelihood, with nothing else stored; minus infinity where one fails."""
    results = run(setup, samples, overrides, [], _native.engine.IMPRECISE, threads=threads)
    return np.where((results["status"] == 0) & np.isfinite(results["loglik"]), results["loglik"], -np.inf)


def run(
    setup: Setup,
    samples: Samples,
    overrides: Mapping[str, Any],
    wanted: list[str],
    redo_from: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The engine's results, row by row."""
    return _run(
        setup,
        samples.row_batch,
        samples.rows,
        fields_of(setup, samples, overrides)[1],
        wanted,
        redo_from,
        **options,
    )


def fields_of(
    setup: Setup, samples: Samples, overrides: Mapping[str, Any]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The fields of the samples, and those of the rows."""
    if not (overrides or setup.varying) and samples.sample_of_row is None:
        return setup.usual, setup.usual
    model, of_readings = setup.model, {}
    if samples.own_clocks and isinstance(overrides.get("R"), Mapping):
        blocks = {
            (k := arguments.sensor_index(model, name)): arguments.sensor_noise(model, k, R, 1)
            for name, R in overrides["R"].items()
        }
        of_readings = {k: R for k, R in blocks.items() if R.ndim == 3}
        overrides = {**overrides, "R": {model.sensors[k].name: R for k, R in blocks.items() if R.ndim == 2}}
    fields = setup.fields(overrides, samples.batch) if overrides or setup.varying else setup.usual
    return fields, samples.for_rows(model, dict(fields), of_readings)


def _run(
    setup: Setup,
    batch: BatchShape,
    rows: Rows,
    fields: dict[str, Array],
    wanted: list[str],
    redo_from: int | None,
    **options: Any,
) -> dict[str, Any]:
    """Series whose conditioning reaches `redo_from` run again in square-root form."""
    results = setup.engine.run(batch, rows, fields, wanted, **options)
    if redo_from is None or not setup.has_root_form:
        return results
    again = np.flatnonzero(results["conditioning"] >= redo_from)
    if not len(again):
        return results
    if len(again) == len(results["conditioning"]):
        del results  # makes room for the new ones
        return setup.engine.run(batch, rows, fields, wanted, square_root=True, **options)

    def subset(array: Any) -> Any:
        return array if len(array) == 1 else array[again]

    rows = rows._replace(y=subset(rows.y), u=subset(rows.u), dt=subset(rows.dt))
    fields = {name: subset(array) for name, array in fields.items()}
    better = setup.engine.run(
        BatchShape(len(again), batch.samples), rows, fields, wanted, square_root=True, **options
    )
    for name, values in better.items():
        results[name][again] = values
    return results


def inspect(
    setup: Setup,
    samples: Samples,
    fields: dict[str, Array],
    results: Mapping[str, Any],
    overrides: Mapping[str, Any],
) -> None:
    """Looks for faults in the model itself, until a call of this kind has shown none, and again for a new x0
    where a state ends as it began. Of many series it takes the first such one."""
    if setup.model.is_linear or not samples.y.size:
        return
    kind = ("x0" in overrides, "params" in overrides)
    if kind in setup.cleared and "x0" not in overrides:
        return
    mean, last = results["mean"], samples.y.shape[1] - 1
    unmoved = (mean[:, 0] == mean[:, last]).any(axis=1)
    k = int(unmoved.argmax())
    if kind in setup.cleared and not unmoved[k]:
        return
    if results["status"][k]:
        return
    u = samples.rows.u[k % len(samples.rows.u)]
    path = [(mean[k, row], u[row % len(u)]) for row in sorted({0, last // 2, last})]
    parts = zip(samples.sensor_rows, setup.model.sensors, strict=True)
    used = np.concatenate(
        [~np.isnan(samples.y[k, rows, : sensor.channels]).all(axis=0) for rows, sensor in parts]
    )
    own = {name: a[k % len(a)][None] for name, a in fields.items()}
    if not diagnostics.inspect_model(setup, own, path, samples.rows.dt.max(), used):
        setup.cleared.add(kind)


def warn_of_mistakes(setup: Setup, samples: Samples, overrides: Mapping[str, Any], threads: int) -> None:
    """Gives the warnings about the model and the readings that `estimate` would."""
    whole, fields = fields_of(setup, samples, overrides)
    wanted = ["mean", "innovation"] + ["rejected"] * (setup.settings.gate < np.inf)
    results = _run(setup, samples.row_batch, samples.rows, fields, wanted, None, threads=threads)
    diagnostics.inspect_readings(setup, samples, results)
    inspect(setup, samples, whole, results, overrides)


def package(
    setup: Setup, samples: Samples, results: dict[str, Any], wanted: list[str], *, smooth: bool
) -> Estimate:
    model, many = setup.model, samples.batch.series is not None
    found = {name: results[name] for name in wanted}
    extras: dict[str, Any] = {}
    if many:
        extras = {"failed": results["status"].astype(bool), "errors": {}}
        for index in extras["failed"].nonzero()[0].tolist():
            step = samples.sample_at(row := int(results["stopped_at"][index]))
            extras["errors"][index] = str(setup.engine.failure(int(results["status"][index]), step))
            results["loglik"][index] = np.nan
            for name, values in found.items():
                values[index, 0 if smooth else row :] = _BY_CHANNEL.get(name, np.nan)
    if samples.sample_of_row is not None:
        found = _by_sample(setup, samples, found)
    if "gain" in found:
        found["gain"] = found["gain"].swapaxes(-1, -2)
    if samples.padding is not None:
        for name in found.keys() - {*_BY_CHANNEL, "nis"}:
            found[name][samples.padding] = np.nan
    if setup.is_gaussian:
        extras["loglik"] = results["loglik"] if many else float(results["loglik"][0])
        if "rejected" not in found:
            found["rejected"] = np.zeros(
                (len(results["status"]), samples.batch.samples, model.channels), bool
            )
    if not many:
        found = {
            name: partial(_first, values) if callable(values) else values[0] for name, values in found.items()
        }
        if samples.batch.samples:
            extras["_last"] = tuple(frozen(found[name][-1]) for name in ("mean", "cov") if name in found)

    if setup.augmentation:
        n, d = model.space.size, model.space.dimension
        extras["params"], extras["params_sd"] = setup.augmentation.report(
            found["mean"][..., n:], found.pop("variance")[..., d:]
        )
        own = {"mean": np.s_[..., :n], "cov": np.s_[..., :d, :d], "gain": np.s_[..., :d, :]}
        for name in found.keys() & {*own, "predicted_mean", "predicted_cov"}:
            found[name] = found[name][own[name.removeprefix("predicted_")]]
    return Estimate(
        **found,
        **extras,
        t=None if samples.times is None else samples.times if samples.own_clocks else frozen(samples.times),
        state_names=model.state_names,
        measurement_names=arguments.channel_names(model),
        state_angles=model.space.angles,
        state_quaternions=model.space.quaternions,
        _index=samples.index,
    )


def _first(make: Any) -> Any:
    return make()[0]


def _by_sample(setup: Setup, samples: Samples, found: dict[str, Any]) -> dict[str, Any]:
    """The state after a sample's last row, and the prediction before its first. What has a column for every
    channel is large and mostly absent, so it is laid out when first read."""
    starts = np.ones(len(samples.sample_of_row) + 1, bool)
    starts[1:-1] = samples.sample_of_row[1:] != samples.sample_of_row[:-1]
    edges = np.flatnonzero(starts)
    first, last = edges[:-1], edges[1:] - 1
    whole = {}
    for name, values in found.items():
        if name in _BY_CHANNEL:
            whole[name] = partial(samples.by_channel, setup.model, values, _BY_CHANNEL[name])
        elif name in ("gain", "innovation_cov"):
            whole[name] = samples.by_channel(
                setup.model, values, 0 if name == "gain" else np.nan, square=name != "gain"
            )
        elif name == "nis":
            whole[name] = partial(_total, values, first)
        else:
            whole[name] = _keep(values, first if name.startswith("predicted") else last)
    return whole


def _keep(values: Any, rows: Any) -> Any:
    """These rising rows of each series. One series' are moved forward in place, as fresh memory is slow."""
    if len(values) != 1 or 2 * len(rows) < values.shape[1]:
        return values.take(rows, axis=1)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[first : first + _ROWS_AT_ONCE]
        values[0, first : first + len(part)] = values[0].take(part, axis=0)
    return values[:, : len(rows)]


def _total(terms: Array, first: Any) -> Array:
    """The sum over each sample's rows; NaN where all are."""
    if not len(first):
        return terms
    present = np.logical_or.reduceat(~np.isnan(terms), first, axis=1)
    return np.where(present, np.add.reduceat(np.nan_to_num(terms), first, axis=1), np.nan)
