"""The package's own exceptions and warnings. Bad arguments raise plain ValueError or TypeError."""

from __future__ import annotations

from .public import public


@public
class EstimationError(ArithmeticError):
    """A recursion broke down on valid arguments. The estimator has kept its last good state.

    Attributes:
        step: Index of the sample at which it happened, where known.
    """

    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step


@public
class PrecisionWarning(RuntimeWarning):
    """The problem is too ill-conditioned for the plain covariance form; use `square_root=True`."""
