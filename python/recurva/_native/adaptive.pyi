import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from .._support.checks import Array

most_weights: int

class _Estimator:
    def copy(self) -> Self: ...
    def save(self) -> Array: ...
    def restore(self, state: Array, /) -> None: ...

class Rls(_Estimator):
    def __init__(self, size: int, forgetting: float, min_forgetting: float, /) -> None: ...
    def set_prior(self, w0: Array, P0: Array, /) -> bool: ...
    def step(self, regressor: object, target: object, /) -> Array | str | None: ...
    def filter(
        self, regressors: Array, target: Array, weights: Array, report: Array, /
    ) -> tuple[int, str | None]: ...
    def filter_many(
        self,
        forgetting: float,
        min_forgetting: float,
        regressors: Array,
        target: Array,
        weights: Array,
        report: Array,
        threads: int,
        /,
    ) -> NDArray[np.intp]: ...
    def weights(self) -> Array: ...
    def error(self) -> float: ...
    def rank(self) -> int: ...

class ArmaEstimator(_Estimator):
    def __init__(
        self,
        coefficients: Array,
        covariance: Array,
        P0: Array,
        ar_order: int,
        variance: float,
        mean: float,
        R: float,
        forgetting: float,
        min_forgetting: float,
        /,
    ) -> None: ...
    def step(self, y: float, /) -> str | None: ...
    def filter(
        self, y: Array, horizon: int, coefficients: Array, report: Array, /
    ) -> tuple[int, str | None]: ...
    def forecast(self, steps: int, /) -> float: ...
    def coefficients(self) -> Array: ...
