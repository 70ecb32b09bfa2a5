"""What the state estimators return."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support import clock, labels
from .._support.checks import Array, count, real_array
from .._support.optional import require
from .._support.public import public
from .._support.saved import Saved
from .._support.shapes import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike, NDArray
    from pandas import DataFrame


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Saved):
    """The result of `filter` or `smooth`. The many-series calls add a leading axis to everything.

    State-space LMS gives `mean` and `innovation` alone. A smoother's innovations are those of its forward
    pass.

    Attributes:
        mean: `(T, n)`, the state at each sample.
        cov: `(T, n, n)`, its covariance; None with `cov=False`.
        innovation: `(T, m)`, measured less predicted; NaN where a channel is absent.
        innovation_variance: `(T, m)`, the variance that the filter expected of each innovation.
        nis: `(T,)`, normalised innovation squared over the channels used; NaN where none was.
        rejected: `(T, m)`, true where the gate left a channel out.
        loglik: Log-likelihood of the measurements used.
        params: The course `(T, ...)` of each estimated parameter, by name.
        params_sd: Their standard deviations.
        failed: `(N,)`, true for a series that broke down. Its results are NaN from that step on (a
            smoother's, throughout). A single series raises `EstimationError` instead.
        errors: The reason for each failed series, by its index.
        t: `(T,)`, the time of each sample, if they have times; for sensors on their own clocks, all of theirs
            and the input's. Dates are in UTC.
        predicted_mean: With `details=True`, `(T, n)`, the state before each update.
        predicted_cov: `(T, n, n)`, its covariance.
        innovation_cov: `(T, m, m)`, the covariance that it gives the measurement.
        gain: `(T, n, m)`, with zeros for the channels left out.
        mode_probability: `(T, r)`, of each of an IMM's modes.
        state_names: The model's.
        measurement_names: Likewise.
        state_angles: Likewise.
        state_quaternions: Likewise. Each has three rows in a covariance, and three entries in `sd`.
    """

    _format = 2

    mean: Array
    innovation: Array
    cov: Array | None = None
    innovation_variance: Array | None = None
    nis: Array | None = None
    rejected: NDArray[np.bool_] | None = None
    loglik: float | Array | None = None
    params: dict[str, Array] = field(default_factory=dict)
    params_sd: dict[str, Array] = field(default_factory=dict)
    failed: NDArray[np.bool_] | None = None
    errors: dict[int, str] = field(default_factory=dict)
    state_names: tuple[str, ...] | None = None
    measurement_names: tuple[str, ...] | None = None
    state_angles: tuple[int, ...] = ()
    t: Any = None
    predicted_mean: Array | None = None
    predicted_cov: Array | None = None
    innovation_cov: Array | None = None
    gain: Array | None = None
    mode_probability: Array | None = None
    state_quaternions: tuple[int, ...] = ()
    _index: Any = None  # of the table that y was, or as from `plain_index`
    _last: tuple[Array, ...] = ()  # the final mean and covariance, estimated parameters included

    @property
    def sd(self) -> Array:
        """`(T, n)`, the standard deviation of each state."""
        if self.cov is None:
            raise ValueError("this estimate has no covariances: they come from a Kalman filter with cov=True")
        return np.sqrt(np.maximum(self.cov.diagonal(axis1=-2, axis2=-1), 0))

    def plot(
        self,
        time: ArrayLike | None = None,
        *,
        states: Iterable[int | str] | int | str | None = None,
        truth: ArrayLike | None = None,
        series: int | None = None,
        level: float = 0.95,
    ) -> Figure:
        """A panel for each state and estimated parameter, with its uncertainty band if there is one.

        A notebook displays the figure; in a script, call its `show` or `savefig`.

        Args:
            time: `(T,)` in seconds; by default `t`, and without that the axis counts samples.
            states: Indices or names of those to draw, twelve at most.
            truth: `(T, n)`, drawn for comparison; NaN where unknown.
            series: Which one, of a many-series result.
            level: The probability inside the band.
        """
        from .._plotting.estimate import Curve, Probabilities, plot_curves

        which = self._series(series)
        if time is None and self.t is not None:
            stamps = self.t if self.t.ndim == 1 else self.t[which]
            time = clock.seconds_between(stamps[0], stamps) if clock.are_dates(stamps) else stamps
        mean = self.mean[which]
        true = (
            None if truth is None else real_array(labels.by_name(truth, self.state_names, "truth"), "truth")
        )
        if true is not None and (true := true[:, None] if true.ndim == 1 else true).shape != mean.shape:
            raise ValueError(
                f"truth has shape {true.shape}, but it must be {mean.shape}, with NaN where unknown"
            )
        deviations = {} if self.cov is None else dict(zip(self._sd_names(), self.sd[which].T, strict=True))
        curves: dict[str, Curve | Probabilities] = {
            name: Curve(
                mean[:, i], deviations.get(name), None if true is None else true[:, i], i in self.state_angles
            )
            for i, name in enumerate(self._names())
        }
        curves |= {name: Curve(*pair) for name, pair in self._parameter_columns(which).items()}
        if self.mode_probability is not None:
            curves["mode_probability"] = Probabilities(self.mode_probability[which])
        return plot_curves(curves, mean.shape[1], time, states, level)

    def to_frame(self) -> DataFrame:
        """A pandas table of the states by name, then their standard deviations as `NAME_sd`.

        Estimated parameters follow the states in both halves. It is indexed as y was, or by `t`; many series
        get an outer level, `series`. An IMM's table ends with `mode_probability[k]`.
        """
        pandas = require("pandas", "to_frame")
        values = dict(zip(self._names(), np.moveaxis(self.mean, -1, 0), strict=True))
        deviations = (
            {} if self.cov is None else dict(zip(self._sd_names(), np.moveaxis(self.sd, -1, 0), strict=True))
        )
        for name, (value, deviation) in self._parameter_columns(...).items():
            values[name], deviations[name] = value, deviation
        columns = [*values.items(), *((f"{name}_sd", column) for name, column in deviations.items())]
        if self.mode_probability is not None:
            modes = np.moveaxis(self.mode_probability, -1, 0)
            columns += [(f"mode_probability[{k}]", column) for k, column in enumerate(modes)]
        index = self._index
        if isinstance(index, dict):
            index = pandas.Index(labels.values_of(self._index), name=self._index["name"])
            index = (
                index.tz_localize("UTC").tz_convert(self._index["zone"]) if self._index.get("zone") else index
            )
        elif index is not None:
            index = pandas.Index(index)
        elif self.t is not None:
            index = pandas.Index(self.t.ravel(), name="t")
        else:
            index = pandas.RangeIndex(self.mean.shape[-2])
        if self.mean.ndim == 3:
            series, samples = self.mean.shape[:2]
            inner = index if len(index) == series * samples else index[np.tile(np.arange(samples), series)]
            index = pandas.MultiIndex.from_arrays(
                [np.repeat(np.arange(series), samples), inner], names=["series", index.name]
            )
        table = np.column_stack([column.ravel() for _, column in columns])
        frame: DataFrame = pandas.DataFrame(table, index, [name for name, _ in columns])
        return frame

    def __repr__(self) -> str:
        shapes = (
            f"{name}={value.shape}"
            for name in ("mean", "cov", "t", "gain", "mode_probability")
            if (value := getattr(self, name)) is not None
        )
        loglik = [f"loglik={self.loglik:.6g}"] if isinstance(self.loglik, float) else []
        failed = [f"failed={len(self.errors)}"] * bool(self.errors)
        return f"Estimate({', '.join([*shapes, *loglik, *failed, *map('params[{!r}]'.format, self.params)])})"

    def _series(self, series: int | None) -> Any:
        if self.mean.ndim == 2:
            if series is not None:
                raise ValueError("series was given, but this estimate holds only one")
            return ...
        if series is None:
            raise ValueError(f"this estimate holds {len(self.mean)} series; choose one with series=")
        return count(series, "series", least=0, most=len(self.mean) - 1)

    def _names(self) -> list[str]:
        return list(self.state_names or (f"x[{i}]" for i in range(self.mean.shape[-1])))

    def _sd_names(self) -> list[str]:
        """A quaternion's three rows are turns about the body's axes, and take the name of its w."""
        names = self._names()
        for w in reversed(self.state_quaternions):
            names[w : w + 4] = [f"{names[w]}_rotation_{axis}" for axis in "xyz"]
        return names

    def _parameter_columns(self, which: Any) -> dict[str, tuple[Array, Array]]:
        """Each entry of the estimated parameters, with its standard deviation."""
        columns = {}
        for name, course in self.params.items():
            for entry in np.ndindex(course.shape[self.mean.ndim - 1 :]):
                label = "p." * (name in self._names()) + name + (str(list(entry)) if entry else "")
                columns[label] = course[which][(..., *entry)], self.params_sd[name][which][(..., *entry)]
        return columns

    def _save(self) -> dict[str, Any]:
        index = self._index if isinstance(self._index, dict) else labels.plain_index(self._index)
        return {part.name: getattr(self, part.name) for part in fields(self)} | {
            "t": labels.plain_index(self.t),
            "_index": index,
        }

    def _load(self, saved: dict[str, Any], version: int) -> None:
        super()._load(saved | {"t": labels.values_of(saved["t"]) if saved.get("t") else None}, version)


class _OnFirstUse:
    """A field that may be given as a function of no arguments, which is called when the field is first
    read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, owner: object, kind: object = None) -> Any:
        if owner is None:
            return None
        if callable(value := vars(owner)[self._name]):
            value = vars(owner)[self._name] = value()
        return value

    def __set__(self, owner: object, value: object) -> None:
        vars(owner)[self._name] = value


for _name in ("innovation", "innovation_variance", "nis", "rejected"):
    setattr(Estimate, _name, _OnFirstUse(_name))


@public
class Forecast(NamedTuple):
    """Predictions for the coming steps. State-space LMS gives no covariances.

    Attributes:
        mean: `(steps, n)`.
        cov: `(steps, n, n)`.
        measurement: `(steps, m)`, the expected measurement.
        measurement_cov: `(steps, m, m)`, with the measurement noise.
    """

    mean: Array
    cov: Array | None
    measurement: Array
    measurement_cov: Array | None

    def __repr__(self) -> str:
        return short_repr(self)
