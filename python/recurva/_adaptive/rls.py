"""Recursive least squares."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _native
from .._support import labels, table_time
from .._support.checks import (
    Array,
    Sealed,
    count,
    frozen,
    number,
    real_array,
    require_finite,
    require_memory,
    thread_count,
)
from .._support.errors import EstimationError
from .._support.public import public
from .._support.saved import Saved
from .._support.shapes import short_repr

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._native import adaptive

_OVERFLOW = "the weights or their sums of squares are not finite; rescale the data"


@public
@dataclass(frozen=True, eq=False, repr=False)
class RLSEstimate(Saved):
    """What `RLS.filter` returns. From `filter_many`, each field gains a leading axis.

    Attributes:
        weights: `(T, n)`, after each sample.
        prediction: `(T,)`, of each target from the weights before it.
        error: `(T,)`, target less prediction; NaN where the sample is absent.
        residual: `(T,)`, the error scaled to have the noise's variance (the recursive residual); zero for
            a sample that went to determine a new weight.
        forgetting: `(T,)`, the factor that each step applied.
        failed: From `filter_many`, `(N,)`: true for a series that held an infinite sample or overflowed.
            Its results are NaN from that step on.
        errors: The reason for each failed series, by its index.
    """

    weights: Array
    prediction: Array
    error: Array
    residual: Array
    forgetting: Array
    failed: NDArray[np.bool_] | None = None
    errors: dict[int, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return short_repr(self)


@public
class RLS(Saved, Sealed):
    """Fits `target = regressor @ weights + noise`, one sample at a time.

    Without a prior, the weights are the exact, forgetting-weighted least-squares fit to the samples so far,
    whatever the regressors' units; any that the samples leave undetermined are zero. A direction that the
    regressors stop exciting stops being forgotten, so a flat input does no harm. A sample with NaN in its
    regressor or target is absent: nothing is learnt from it, and nothing forgotten.

    Args:
        n: Number of weights.
        forgetting: In (0, 1]. The memory is about `1 / (1 - forgetting)` samples.
        min_forgetting: Makes the factor variable: it falls towards this while the errors stand clear of
            their usual size, and then returns.
        w0: `(n,)`, prior weights; zero by default. Needs `P0`.
        P0: `(n, n)`, positive definite: their covariance divided by the noise's variance.
    """

    def __init__(
        self,
        n: int,
        forgetting: float = 1.0,
        *,
        min_forgetting: float | None = None,
        w0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> None:
        self._n = count(n, "n", most=_native.adaptive.most_weights)
        self._forgetting = forgetting_range(forgetting, min_forgetting)
        self._prior: dict[str, Array] = {}
        self._prior, _ = self._priors({"w0": w0, "P0": P0})
        self._start = self._with_prior(self._prior)
        self.reset()

    @property
    def weights(self) -> Array:
        """`(n,)`, after the steps so far."""
        return self._core.weights()

    @property
    def error(self) -> float:
        """The last step's target less its prediction; NaN if that sample was absent."""
        return self._core.error()

    @property
    def rank(self) -> int:
        """How many weights the steps so far, or the prior, determine."""
        return self._core.rank()

    def step(self, regressor: ArrayLike, target: float) -> Array:
        """Take one sample, an `(n,)` regressor and one number, and return the new weights."""
        outcome = self._core.step(regressor, target)
        if outcome is None or type(outcome) is str:
            row, value = real_array(regressor, "regressor"), real_array(target, "target")
            if value.shape not in ((), (1,)):
                raise ValueError(f"target has shape {value.shape}, but step takes one number")
            if row.shape == (self._n, 1) or (self._n == 1 and not row.ndim):
                row = row.reshape(self._n)
            self._require_shape(row, "regressor", (self._n,))
            require_finite(row, "regressor", allow_absent=True)
            outcome = self._core.step(row, require_finite(value, "target", allow_absent=True).item())
            if not isinstance(outcome, np.ndarray):
                raise EstimationError(_OVERFLOW)
        return outcome  # type: ignore[return-value]

    def filter(self, regressors: ArrayLike, target: ArrayLike) -> RLSEstimate:
        """Run from the start over `(T, n)` regressors and `(T,)` targets. The object is left unchanged."""
        table_time.inspect_regression(regressors, target)
        regressors = labels.by_name(regressors, None, "regressors")
        rows, values, weights, report = self._prepare(regressors, target, ("T",))
        done, problem = self._start.filter(rows, values, weights, report)
        if problem:
            require_finite(rows, "regressors", allow_absent=True)
            require_finite(values, "target", allow_absent=True)
            raise EstimationError(f"at step {done}, {_OVERFLOW}", done)
        prediction, error, residual, forgetting = report
        return RLSEstimate(weights, prediction, error, residual, forgetting)

    def filter_many(
        self,
        regressors: ArrayLike,
        target: ArrayLike,
        *,
        w0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        threads: int | None = None,
    ) -> RLSEstimate:
        """`filter` on each of N series. One that fails is flagged in `failed` and spoils no other.

        Args:
            regressors: `(N, T, n)`.
            target: `(N, T)`.
            w0: For this call alone: `(n,)`, or `(N, n)` to give each series its own.
            P0: Likewise: `(n, n)` or `(N, n, n)`.
            threads: By default, one for each core. Results do not depend on it.
        """
        threads = thread_count(threads)
        rows, values, weights, report = self._prepare(regressors, target, ("N", "T"))
        shared, own = self._priors({"w0": w0, "P0": P0}, len(rows))
        if own:
            from concurrent.futures import ThreadPoolExecutor

            def run(k: int) -> int:
                index = f"[{k}]" * ("P0" in own)
                start = self._with_prior(shared | {name: value[k] for name, value in own.items()}, index)
                steps, _ = start.filter(rows[k], values[k], weights[k], part := np.empty(report[:, k].shape))
                report[:, k] = part
                return steps

            with ThreadPoolExecutor(threads) as pool:
                done = np.array(list(pool.map(run, range(len(rows)))))
        else:
            start = self._start if w0 is None and P0 is None else self._with_prior(shared)
            done = start.filter_many(*self._forgetting, rows, values, weights, report, threads)
        failed = done < values.shape[1]
        errors = {}
        for series in np.flatnonzero(failed).tolist():
            step = done[series]
            infinite = np.isinf(np.append(rows[series, step], values[series, step])).any()
            errors[series] = f"at step {step}, {'the sample is infinite' if infinite else _OVERFLOW}"
            weights[series, step:] = report[:, series, step:] = np.nan
        prediction, error, residual, forgetting = report
        return RLSEstimate(weights, prediction, error, residual, forgetting, failed, errors)

    def reset(self) -> None:
        """Return to the start."""
        self._core = self._start.copy()

    def copy(self) -> RLS:
        """An independent estimator in the same state."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _core=self._core.copy())
        return twin

    def __repr__(self) -> str:
        most, least = self._forgetting
        return f"RLS({self._n}, forgetting={most}{f', min_forgetting={least}' if least < most else ''})"

    def _require_shape(self, array: Array, name: str, shape: tuple[int, ...], because: str = "") -> None:
        if array.shape != shape:
            raise ValueError(
                f"{name} has shape {array.shape}, but {because}n is {self._n}, so it must be {shape}"
            )

    def _priors(
        self, given: dict[str, ArrayLike | None], series: int | None = None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The parts of the prior that all series share, and those with a leading axis of series."""
        shared, own = dict(self._prior), {}
        for name, shape in (("w0", (self._n,)), ("P0", (self._n, self._n))):
            if given[name] is None:
                continue
            array = require_finite(real_array(given[name], name), name)
            if array.shape == (series, *shape):
                own[name] = array
            elif array.shape == shape:
                shared[name] = frozen(array)
            else:
                other = "" if series is None else f" or {(series, *shape)}"
                cure = f", such as P0 * np.eye({self._n})" if name == "P0" and not array.ndim else ""
                raise ValueError(
                    f"{name} has shape {array.shape}, but n is {self._n}, so it must be {shape}{other}{cure}"
                )
        if (shared | own).keys() == {"w0"}:
            raise ValueError("w0 needs P0, which says how far to trust it")
        return shared, own

    def _with_prior(self, prior: dict[str, Array], index: str = "") -> adaptive.Rls:
        start = _native.adaptive.Rls(self._n, *self._forgetting)
        if prior:
            P0 = definite(prior["P0"], f"P0{index}", self._n)
            if not start.set_prior(prior.get("w0", np.zeros(self._n)), P0):
                raise ValueError(f"P0{index} is too nearly singular to invert")
        return start

    def _prepare(
        self, regressors: ArrayLike, target: ArrayLike, axes: tuple[str, ...]
    ) -> tuple[Array, Array, Array, Array]:
        """The checked data, and room for the weights and the other results."""
        rows, values = real_array(regressors, "regressors"), real_array(target, "target")
        if values.shape[len(axes) :] == (1,):  # a column
            values = values[..., 0]
        if values.ndim != len(axes):
            raise ValueError(f"target has shape {values.shape}, but its axes must be {', '.join(axes)}")
        rows = rows[..., None] if self._n == 1 and rows.shape == values.shape else rows
        because = f"target has shape {values.shape} and "
        self._require_shape(rows, "regressors", (*values.shape, self._n), because)
        require_memory((*values.shape, self._n + 4), cure="take the samples in parts")
        return rows, values, np.empty(rows.shape), np.empty((4, *values.shape))

    def _save(self) -> dict[str, Any]:
        most, least = self._forgetting
        settings = {"n": self._n, "forgetting": most, "min_forgetting": least, **self._prior}
        return {"settings": settings, "state": self._core.save()}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        RLS.__init__(self, **saved["settings"])
        self._core.restore(real_array(saved["state"], "state"))


def forgetting_range(forgetting: float, min_forgetting: float | None) -> tuple[float, float]:
    """The usual and the least forgetting factor."""
    most = number(forgetting, "forgetting")
    if not 0 < most <= 1:
        raise ValueError(f"forgetting is {most:g}, but it must be above 0 and at most 1")
    least = most if min_forgetting is None else number(min_forgetting, "min_forgetting")
    if not 0 < least <= most:
        raise ValueError(
            f"min_forgetting is {least:g}, but it must be above 0 and at most forgetting, {most:g}"
        )
    return most, least


def definite(value: ArrayLike, name: str, size: int) -> Array:
    """A read-only copy of a symmetric, positive definite matrix."""
    matrix = require_finite(real_array(value, name), name)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} has shape {matrix.shape}, but it must be {(size, size)}")
    scale = np.sqrt(abs(np.diag(matrix)))
    if (abs(matrix - matrix.T) > 1e-8 * np.outer(scale, scale)).any():
        raise ValueError(f"{name} is not symmetric")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} is not positive definite") from None
    return frozen((matrix + matrix.T) / 2)
