"""ARMA models, and their identification by least squares."""

from __future__ import annotations

import math
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import labels, table_time
from .._support.checks import Array, count, frozen, number, positive, real_array, require_finite
from .._support.public import public
from .._support.saved import Saved
from .rls import definite

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_MOST_ORDER = 100
_MOST_ITERATIONS = 100
_DAMPINGS = (0, *10.0 ** np.arange(-10, 3, 2))  # tried in turn, on derivatives of unit length


@public
class ARMA(Saved):
    """`r[t] = ar @ (r[t-1], ..., r[t-p]) + ma @ (e[t-1], ..., e[t-q]) + e[t]`, seen as `mean + r[t]`.

    `ARMA.fit` identifies one from data. A model never changes.

    Args:
        ar: `(p,)`.
        ma: `(q,)`.
        variance: Of the white noise e.
        mean: Of the series.
        covariance: `(p + q, p + q)`, of the coefficients, `ar` first. By default each is known to 0.1.
    """

    def __init__(
        self,
        ar: ArrayLike,
        ma: ArrayLike = (),
        *,
        variance: float,
        mean: float = 0.0,
        covariance: ArrayLike | None = None,
    ) -> None:
        self._ar, self._ma = _coefficients(ar, "ar"), _coefficients(ma, "ma")
        self._variance, self._mean = positive(variance, "variance"), number(mean, "mean")
        size = sum(self.order)
        self._covariance = definite(
            0.01 * np.eye(size) if covariance is None else covariance, "covariance", size
        )
        self._aic: float | None = None

    @classmethod
    def fit(
        cls, y: ArrayLike, order: tuple[int, int] | None = None, *, max_order: tuple[int, int] = (6, 6)
    ) -> ARMA:
        """The invertible model with the least sum of squared one-step errors.

        Args:
            y: `(T,)`, or `(N, T)` for trials that share one model. NaN marks an absent sample; each
                unbroken stretch then counts as a trial, whose first p samples are taken as given.
            order: `(p, q)`. By default the order with the least AIC.
            max_order: The largest p and q that AIC chooses among.
        """
        p, q = _order(max_order, "max_order") if order is None else _order(order, "order")
        stretches, mean, scale = _standardised(y)
        usable = sum(max(len(stretch) - p, 0) for stretch in stretches)
        if usable < (needed := 2 * (p + q + 1)):
            raise ValueError(
                f"y has {usable} samples that follow {p} others without a gap, but order ({p}, {q}) needs "
                f"{needed}; lower {'max_order' if order is None else 'order'}, or pass trials as (N, T)"
            )
        if order is None:  # every candidate is scored on the same samples
            candidates = product(range(p + 1), range(q + 1))
            best = min((_Fit(stretches, *candidate, given=p) for candidate in candidates), key=_Fit.aic)
            p, q = best.p, best.q
        fit = _Fit(stretches, p, q, given=p)
        ar, ma = np.split(fit.coefficients, [p])
        model = cls(ar, ma, variance=fit.variance() * scale**2, mean=mean, covariance=fit.covariance())
        model._aic = fit.aic() + 2 * fit.samples * math.log(scale)
        return model

    @property
    def ar(self) -> Array:
        """`(p,)`, the weights of the past values."""
        return self._ar

    @property
    def ma(self) -> Array:
        """`(q,)`, the weights of the past noise."""
        return self._ma

    @property
    def order(self) -> tuple[int, int]:
        """`(p, q)`."""
        return len(self._ar), len(self._ma)

    @property
    def variance(self) -> float:
        """Of the white noise."""
        return self._variance

    @property
    def mean(self) -> float:
        """Of the series."""
        return self._mean

    @property
    def covariance(self) -> Array:
        """`(p + q, p + q)`, of the coefficients, `ar` first."""
        return self._covariance

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, if the model came from `fit`."""
        return self._aic

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """`F, H, Q, P0` for a Kalman filter on the series less its mean.

        The state is `(r[t], ..., r[t-p+1], e[t], ..., e[t-q+1])`, with p at least 1. `P0` is its
        stationary covariance or, for an unstable model, what builds up from rest before it runs away.
        """
        p = max(len(self._ar), 1)
        size = p + len(self._ma)
        F, entry = np.eye(size, k=-1), np.isin(np.arange(size), (0, p))[:, None] * math.sqrt(self._variance)
        F[p : p + 1] = 0
        F[0, : len(self._ar)], F[0, p:] = self._ar, self._ma
        root, power, growth = entry, F, max(abs(np.linalg.eigvals(F)))
        for doubling in range(20):
            if 2**doubling > size and growth > 2 ** (0.5**doubling):
                break
            root = np.transpose(np.linalg.qr(np.hstack([root, power @ root]).T, mode="r"))
            power = power @ power
        return F, np.eye(1, size), entry @ entry.T, root @ root.T

    def __repr__(self) -> str:
        ar, ma = (", ".join(f"{value:.4g}" for value in part) for part in (self._ar, self._ma))
        return f"ARMA(ar=[{ar}], ma=[{ma}], variance={self._variance:.4g}, mean={self._mean:.4g})"

    def _save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("ar", "ma", "variance", "mean", "covariance", "aic")}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        ARMA.__init__(self, **{name: value for name, value in saved.items() if name != "aic"})
        self._aic = None if saved["aic"] is None else number(saved["aic"], "aic")


class _Fit:
    """Least squares for one order, by damped Gauss-Newton steps from the best pure autoregression."""

    def __init__(self, stretches: list[Array], p: int, q: int, given: int) -> None:
        self.p, self.q = p, q
        self._tables = [_lagged(stretch, p)[given:] for stretch in stretches if len(stretch) > given]
        table = np.vstack(self._tables)
        self.samples = len(table)
        self.coefficients = np.append(np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0], np.zeros(q))
        self._errors = self._errors_of(self.coefficients)
        for _ in range(_MOST_ITERATIONS if q else 0):
            before = self.variance()
            self._descend()
            if before - self.variance() < 1e-4 * before / self.samples:
                break

    def variance(self) -> float:
        return max(_sum_of_squares(self._errors) / self.samples, math.ulp(1) ** 2)

    def aic(self) -> float:
        return self.samples * (math.log(2 * math.pi * self.variance()) + 1) + 2 * (self.p + self.q + 2)

    def covariance(self) -> Array:
        """Singular values are floored, so that it stays definite where AR and MA roots cancel."""
        _, singular, right, scale = self._slopes()
        root = right.T / np.maximum(singular, 1e-6) / scale[:, None]
        return np.asarray(self.variance() * (root @ root.T))

    def _descend(self) -> None:
        left, singular, right, scale = self._slopes()
        reach, least = np.concatenate(self._errors) @ left, _sum_of_squares(self._errors)
        for damping in _DAMPINGS:
            trial = self.coefficients + reach * singular / (singular**2 + damping + 1e-24) @ right / scale
            if (abs(np.roots(np.append(1, trial[self.p :]))) < 1).all():
                errors = self._errors_of(trial)
                if _sum_of_squares(errors) < least:
                    self.coefficients, self._errors = trial, errors
                    return

    def _errors_of(self, coefficients: Array) -> list[Array]:
        ar, ma = np.split(coefficients, [self.p])
        return [_undo(ma, table[:, 0] - table[:, 1:] @ ar) for table in self._tables]

    def _slopes(self) -> tuple[Array, Array, Array, Array]:
        """The SVD of the predictions' derivatives, with columns of unit length, and the lengths they had."""
        slopes = np.vstack(
            [
                _undo(self.coefficients[self.p :], np.hstack([table[:, 1:], _lagged(errors, self.q)[:, 1:]]))
                for table, errors in zip(self._tables, self._errors, strict=True)
            ]
        )
        scale = np.maximum(np.linalg.norm(slopes, axis=0), math.ulp(1))
        left, singular, right = np.linalg.svd(slopes / scale, full_matrices=False)
        return left, singular, right, scale


def _undo(ma: Array, values: Array) -> Array:
    """Pass columns through the inverse of the moving average."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], np.append(1, ma), values, axis=0)) if len(ma) else values


def _sum_of_squares(parts: list[Array]) -> float:
    return float(sum(part @ part for part in parts))


def _lagged(series: Array, lags: int) -> Array:
    """Rows `(x[t], x[t-1], ..., x[t-lags])`, with zeros before the start."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(series, (lags, 0)), lags + 1)[:, ::-1]


def even_samples(y: Any) -> Array:
    """The values of y, where a column is one series. Warns if its times are uneven or reversed."""
    values = require_finite(real_array(labels.by_name(y, None, "y"), "y"), "y", allow_absent=True)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    in_rows = values.ndim == 2 and labels.is_table(y)
    table_time.steps_from(table_time.times_of_columns(y) if in_rows else table_time.times_of(y), None)
    return values


def _standardised(y: ArrayLike) -> tuple[list[Array], float, float]:
    """The unbroken stretches of y less its mean and divided by its range, and those two."""
    values = even_samples(y)
    if values.ndim not in (1, 2):
        raise ValueError(f"y has shape {values.shape}, but it must be (T,), or (N, T) for trials")
    present = values[~np.isnan(values)]
    if not present.size or present.min() == present.max():
        raise ValueError("y is empty or constant, so there is nothing to model")
    mean, scale = float(present.mean()), float(np.ptp(present))
    joined = np.pad(np.atleast_2d(values), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    edges = np.flatnonzero(np.diff(~np.isnan(joined), prepend=False)).reshape(-1, 2)
    return [(joined[start:end] - mean) / scale for start, end in edges], mean, scale


def _coefficients(value: ArrayLike, name: str) -> Array:
    array = require_finite(real_array(value, name), name)
    if array.ndim != 1 or len(array) > _MOST_ORDER:
        raise ValueError(f"{name} has shape {array.shape}, but it must list up to {_MOST_ORDER} coefficients")
    return frozen(array)


def _order(value: Any, name: str) -> tuple[int, int]:
    if np.shape(value) != (2,):
        raise ValueError(f"{name} is {value!r}, but it must be two whole numbers, (p, q)")
    p, q = (count(value[k], f"{name}[{k}]", least=0, most=_MOST_ORDER) for k in (0, 1))
    return p, q
