"""Dual estimation of an ARMA process's state and coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _native
from .._support.checks import Array, Sealed, count, positive, real_array, require_finite, require_memory
from .._support.errors import EstimationError
from .._support.public import public
from .._support.saved import Saved
from .._support.shapes import short_repr
from .arma import ARMA, even_samples
from .rls import forgetting_range

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._native import adaptive

_LONGEST_FORECAST = 10_000


@public
@dataclass(frozen=True, eq=False, repr=False)
class DualEstimate(Saved):
    """What `DualEstimator.filter` returns.

    Attributes:
        signal: `(T,)`, the series without its measurement noise.
        innovation: `(T,)`, each sample less its prediction; NaN where it is absent.
        forecast: `(T,)`; entry t forecasts sample `t + horizon` from the samples up to t.
        ar: `(T, p)`, the autoregressive coefficients after each sample.
        ma: `(T, q)`, the moving-average coefficients.
    """

    signal: Array
    innovation: Array
    forecast: Array
    ar: Array
    ma: Array

    def __repr__(self) -> str:
        return short_repr(self)


@public
class DualEstimator(Saved, Sealed):
    """A Kalman filter on an ARMA model, whose coefficients RLS keeps current from the filter's states.

    NaN marks an absent sample: the signal is predicted. The coefficients are held then, and after the
    start or a gap until the innovation's variance changes less than twofold in a step.

    Args:
        model: Where the coefficients start; its `covariance` says how firmly. Its mean and variance stay
            fixed. A model with no autoregressive coefficient is given one.
        R: Variance of the measurement noise.
        forgetting: As for `RLS`.
        min_forgetting: As for `RLS`.
    """

    def __init__(
        self, model: ARMA, R: float = 0.0, forgetting: float = 1.0, *, min_forgetting: float | None = None
    ) -> None:
        if not isinstance(model, ARMA):
            raise TypeError(f"model is a {type(model).__name__}, but it must be a recurva.ARMA")
        self._model, self._R = model, positive(R, "R", allow_zero=True)
        self._forgetting = forgetting_range(forgetting, min_forgetting)
        F, _, _, P0 = model.state_space()
        self._p, added = len(F) - len(model.ma), len(F) - len(model.covariance)
        covariance = np.eye(len(F)) * 0.01
        covariance[added:, added:] = model.covariance
        self._start: adaptive.ArmaEstimator = _native.adaptive.ArmaEstimator(
            F[0], covariance, P0, self._p, model.variance, model.mean, self._R, *self._forgetting
        )
        self.reset()

    @property
    def ar(self) -> Array:
        """`(p,)`, the autoregressive coefficients after the steps so far."""
        return self._core.coefficients()[: self._p]

    @property
    def ma(self) -> Array:
        """`(q,)`, the moving-average coefficients after the steps so far."""
        return self._core.coefficients()[self._p :]

    def step(self, y: float) -> float:
        """Take one sample, and return the signal without its measurement noise."""
        if not isinstance(y, float) or math.isinf(y):
            value = require_finite(real_array(y, "y"), "y", allow_absent=True)
            if value.shape not in ((), (1,)):
                raise ValueError(f"y has shape {value.shape}, but step takes one number")
            y = value.item()
        if problem := self._core.step(y):
            raise EstimationError(problem)
        return self._core.forecast(0)

    def forecast(self, horizon: int = 1) -> float:
        """The signal this many samples after the last step, if the coefficients stay as they are."""
        value = self._core.forecast(count(horizon, "horizon", least=0, most=_LONGEST_FORECAST))
        if not math.isfinite(value):
            raise EstimationError("the forecast is not finite: the present coefficients are unstable")
        return value

    def filter(self, y: ArrayLike, horizon: int = 1) -> DualEstimate:
        """Run from the start over `(T,)` samples, forecasting `horizon` ahead. The object is unchanged."""
        horizon = count(horizon, "horizon", least=0, most=_LONGEST_FORECAST)
        values = even_samples(y)
        if values.ndim != 1:
            raise ValueError(f"y has shape {values.shape}, but it must be (T,)")
        shape = len(values), self._p + len(self._model.ma)
        require_memory(shape, cure="use step")
        coefficients, report = np.empty(shape), np.empty((3, len(values)))
        done, problem = self._start.filter(values, horizon, coefficients, report)
        if problem:
            raise EstimationError(f"at step {done}, {problem}", done)
        signal, innovation, forecast = report
        return DualEstimate(signal, innovation, forecast, *np.hsplit(coefficients, [self._p]))

    def reset(self) -> None:
        """Return to the start."""
        self._core = self._start.copy()

    def copy(self) -> DualEstimator:
        """An independent estimator in the same state."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _core=self._core.copy())
        return twin

    def __repr__(self) -> str:
        return f"DualEstimator({', '.join(f'{name}={value}' for name, value in self._settings().items())})"

    def _settings(self) -> dict[str, Any]:
        most, least = self._forgetting
        return {"model": self._model, "R": self._R, "forgetting": most, "min_forgetting": least}

    def _save(self) -> dict[str, Any]:
        return {"settings": self._settings(), "state": self._core.save()}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        DualEstimator.__init__(self, **saved["settings"])
        self._core.restore(real_array(saved["state"], "state"))
