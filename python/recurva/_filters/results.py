"""What the state estimators return."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.public import public
from .._support.saved import Saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike, NDArray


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
        state_names: The model's.
        measurement_names: Likewise.
        state_angles: Likewise.
    """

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
            time: `(T,)` in seconds; by default the axis counts samples.
            states: Indices or names of those to draw, twelve at most.
            truth: `(T, n)`, drawn for comparison; NaN where unknown.
            series: Which one, of a many-series result.
            level: The probability inside the band.
        """
        from .._plotting.estimate import plot_estimate

        return plot_estimate(self, time, states, truth, series, level)

    def __repr__(self) -> str:
        shapes = (
            f"{name}={value.shape}" for name, value in vars(self).items() if isinstance(value, np.ndarray)
        )
        loglik = [f"loglik={self.loglik:.6g}"] if isinstance(self.loglik, float) else []
        return f"Estimate({', '.join([*shapes, *loglik, *map('params[{!r}]'.format, self.params)])})"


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
