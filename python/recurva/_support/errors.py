"""The package's own exceptions and warnings. Bad arguments raise plain ValueError or TypeError."""

from __future__ import annotations

import sys
import warnings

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


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("recurva."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
