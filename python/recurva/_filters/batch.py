"""The calls that run an estimator over whole series. They start from x0 and leave the estimator unchanged."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._models.base import FROM_TIMES, ModelBase
from .._models.engine import BAD_MEASUREMENT, DELICATE, IMPRECISE, IMPRECISION, Engine, failure, raise_failure
from .._support import shapes
from .._support.checks import Array, frozen, real_array, require_finite, thread_count
from .._support.errors import PrecisionWarning
from .._support.shapes import BatchShape
from .results import Estimate

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._models.prior import Augmentation


class Batch:
    _model: ModelBase
    _engine: Engine
    _settings: dict[str, Any]
    _augmentation: Augmentation | None
    _own: dict[str, Array]  # x0, and P0 or G

    def filter(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        cov: bool = True,
        **overrides: Any,
    ) -> Estimate:
        """Estimate the state at each sample from the measurements up to it, leaving the filter as it is.

        Args:
            y: `(T, m)`, or `(T,)` for one channel. NaN or a masked entry marks a channel as absent.
            u: `(T, p)`; `u[t]` drives the prediction into step t.
            dt: Seconds into each step, one number or `(T,)`; for continuous models.
            cov: False skips storing covariances.
            overrides: For this call alone: `x0`, `P0`, `params`, or a matrix of the model such as `R`, which
                may have a leading time axis.

        Raises:
            EstimationError: If the recursion breaks down; it names the step and the quantity.
        """
        return self._estimate(y, u, dt, overrides, cov=cov)

    def filter_many(
        self,
        ys: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        cov: bool = True,
        threads: int | None = None,
        **overrides: Any,
    ) -> Estimate:
        """`filter` for N independent series, side by side in vector lanes and across threads.

        A series that breaks down is flagged in `failed` and spoils no other.

        Args:
            ys: `(N, T, m)`, or `(N, T)` for one channel. Pad shorter series with NaN.
            u: `(T, p)` for all, or `(N, T, p)`.
            dt: One number, `(T,)` or `(N, T)`.
            cov: False skips storing covariances.
            threads: By default, one for each core. Results do not depend on it.
            overrides: As in `filter`. A leading axis of N gives each series its own `x0`, `P0`, matrix or
                entry of `params`; a matrix may have a time axis after that.
        """
        return self._estimate(ys, u, dt, overrides, cov=cov, threads=thread_count(threads))

    def _estimate(
        self,
        y: object,
        u: object,
        dt: object,
        overrides: Mapping[str, Any],
        *,
        cov: bool,
        smooth: bool = False,
        threads: int | None = None,  # given by the many-series calls alone
    ) -> Estimate:
        shapes.require_order(y, self._model.measurement_names)
        measured, batch = shapes.measurements(y, self._model.channels, many=threads is not None)
        data = self._model._drive(u, dt, batch) | {"y": measured}
        if self._model.dt and data["dt"].size:
            _warn_of_times(data["dt"][0], self._model.dt)
        fields = self._fields(overrides, batch)
        wanted = ["mean", "innovation"]
        if "P0" in self._own:
            wanted += ["innovation_variance", "nis"] + ["cov"] * bool(cov)
            wanted += ["variance"] * bool(self._augmentation) + ["rejected"] * ("gate" in self._settings)
        # Dividing by an ill-conditioned prediction costs the plain smoother its digits.
        results = self._run(
            batch, data, fields, wanted, DELICATE if smooth else None, smooth=smooth, threads=threads or 1
        )
        if batch.series is None:
            if results["status"][0] == BAD_MEASUREMENT:
                require_finite(
                    measured[0] if measured.shape[-1] > 1 else measured[0, :, 0], "y", allow_absent=True
                )
            raise_failure(results)
        if (results["conditioning"] == IMPRECISE).any():
            warnings.warn(IMPRECISION, PrecisionWarning, stacklevel=3)
        for channel in self._model.measurement_angles:
            _warn_of_degrees(measured[..., channel], results, channel)
        return self._package(results, wanted, batch, smooth=smooth)

    def _logliks(
        self, ys: object, u: object, dt: object, overrides: Mapping[str, Any], threads: int
    ) -> Array:
        """Each series' log-likelihood, with nothing else stored; minus infinity where one fails."""
        measured, batch = shapes.measurements(ys, self._model.channels, many=True)
        data = self._model._drive(u, dt, batch) | {"y": measured}
        results = self._run(batch, data, self._fields(overrides, batch), [], IMPRECISE, threads=threads)
        return np.where((results["status"] == 0) & np.isfinite(results["loglik"]), results["loglik"], -np.inf)

    def _run(
        self,
        batch: BatchShape,
        data: dict[str, Array],
        fields: dict[str, Array],
        wanted: list[str],
        redo_from: int | None,
        **options: Any,
    ) -> dict[str, Any]:
        """Series whose conditioning reaches `redo_from` run again in square-root form."""
        results = self._engine.run(batch, data, fields, wanted, **options)
        if redo_from is None or not self._has_root_form():
            return results
        again = np.flatnonzero(results["conditioning"] >= redo_from)
        if not len(again):
            return results
        if len(again) == len(results["conditioning"]):
            del results  # makes room for the new ones
            return self._engine.run(batch, data, fields, wanted, square_root=True, **options)
        data, fields = (
            {k: a if len(a) == 1 else a[again] for k, a in part.items()} for part in (data, fields)
        )
        subset = BatchShape(len(again), batch.samples)
        for name, better in self._engine.run(
            subset, data, fields, wanted, square_root=True, **options
        ).items():
            results[name][again] = better
        return results

    def _has_root_form(self) -> bool:
        return True

    def _fields(
        self, overrides: Mapping[str, Any], batch: BatchShape, first: int | None = None
    ) -> dict[str, Array]:
        """Every matrix that the engine needs, and the start."""
        model = self._model
        self._require_known(overrides, self._own)
        fields = model._fields({k: v for k, v in overrides.items() if k not in self._own}, batch, first)
        for name, own in self._own.items():
            given = overrides.get(name)
            fields[name] = own[None, None] if given is None else self._own_field(name, given, batch)
        return self._augmentation.extend(fields) if self._augmentation else fields

    def _require_known(self, overrides: Mapping[str, Any], also: Any) -> None:
        if overrides:
            self._model._require_known(overrides, [*["params"] * hasattr(self._model, "params"), *also])

    def _own_field(self, name: str, value: object, batch: BatchShape) -> Array:
        n = self._model.states
        if name == "G":
            return self._model._override(name, value, batch)
        if name == "P0":
            if batch.series is None:
                return self._model._matrix(name, value)[None, None]
            self._model._matrix(name, value, leading=1)
            return self._model._override(name, value, batch)
        if batch.series is not None and (starts := real_array(value, name)).ndim == 2:
            if starts.shape != (batch.series, n):
                raise ValueError(f"x0 has shape {starts.shape}, but it must be {(n,)} or {(batch.series, n)}")
            return require_finite(starts, name)[:, None]
        return shapes.vector(value, name, n, "state")[None, None]

    def _package(
        self, results: dict[str, Any], wanted: list[str], batch: BatchShape, *, smooth: bool
    ) -> Estimate:
        n = self._model.states
        estimate = {name: results[name] for name in wanted}
        if "P0" in self._own:
            estimate["loglik"] = results["loglik"]
            if "rejected" not in estimate:
                estimate["rejected"] = np.zeros(results["innovation"].shape, bool)

        if batch.series is None:
            estimate = {
                name: float(value[0]) if name == "loglik" else value[0] for name, value in estimate.items()
            }
            if batch.samples:
                estimate["_last"] = tuple(
                    frozen(estimate[name][-1]) for name in ("mean", "cov") if name in estimate
                )
        else:
            estimate["failed"], estimate["errors"] = results["status"] != 0, {}
            for index in np.flatnonzero(estimate["failed"]).tolist():
                step = int(results["stopped_at"][index])
                estimate["errors"][index] = str(failure(int(results["status"][index]), step))
                results["loglik"][index] = np.nan
                for name in wanted:
                    results[name][index, 0 if smooth else step :] = False if name == "rejected" else np.nan

        if self._augmentation:
            extra = estimate["mean"][..., n:], estimate.pop("variance")[..., n:]
            estimate["params"], estimate["params_sd"] = self._augmentation.report(*extra)
            estimate["mean"] = estimate["mean"][..., :n]
            if "cov" in estimate:
                estimate["cov"] = estimate["cov"][..., :n, :n]
        labels = ("state_names", "measurement_names", "state_angles")
        return Estimate(**estimate, **{name: getattr(self._model, name) for name in labels})


def _warn_of_times(steps: Array, usual: float) -> None:
    if len(steps) < 10:
        return
    rises = np.diff(steps[:1000])
    if rises.min() >= 0 and np.mean((rises > usual / 2) & (rises < 2 * usual)) > 0.5:
        warnings.warn(
            f"dt grows at every sample, as times do, but it must hold the steps between them; {FROM_TIMES}",
            stacklevel=4,
        )


def _warn_of_degrees(angles: Array, results: Mapping[str, Any], channel: int) -> None:
    """Unrolled radians also pass a full turn, but the filter can follow them."""
    glance = slice(8), slice(None, None, 1 + angles.shape[1] // 500)
    present = ~np.isnan(angles[glance]) & (results["status"][glance[0], None] == 0)
    if present.sum() < 10 or not 3 * np.pi < (largest := np.abs(angles[glance][present]).max()) <= 360:
        return
    if np.median(np.abs(results["innovation"][(*glance, channel)][present])) > 1:  # pi / 2 by chance
        warnings.warn(
            f"channel {channel} is an angle in radians, but it reaches {largest:.3g} and the filter cannot "
            "follow it; if it is in degrees, convert it with np.radians",
            stacklevel=4,
        )
