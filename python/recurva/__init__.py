"""Recursive estimation at C++ speed: Kalman filters, RLS and state-space LMS, and four applications."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from ._native import instruction_set

if TYPE_CHECKING:
    from ._arma import ARMA
    from ._consistency import Consistency, consistency
    from ._dual import DualEstimate, DualEstimator
    from ._errors import EstimationError, PrecisionWarning
    from ._export import export
    from ._include import get_include
    from ._kalman import ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
    from ._linear_model import LinearModel
    from ._lms import StateSpaceLMS
    from ._model import Model
    from ._model_base import Simulation
    from ._prior import Prior
    from ._recording import RecordingError
    from ._results import Estimate, Forecast
    from ._rls import RLS, RLSEstimate
    from ._tune import tune

__version__ = "0.1.0"

__all__ = [
    "ARMA",
    "RLS",
    "Consistency",
    "DualEstimate",
    "DualEstimator",
    "Estimate",
    "EstimationError",
    "ExtendedKalmanFilter",
    "Forecast",
    "KalmanFilter",
    "LinearModel",
    "Model",
    "PrecisionWarning",
    "Prior",
    "RLSEstimate",
    "RecordingError",
    "Simulation",
    "StateSpaceLMS",
    "UnscentedKalmanFilter",
    "consistency",
    "export",
    "get_include",
    "instruction_set",
    "tune",
]

# Each is imported on first use, so that a program waits only for what it needs.
_MODULES = {
    "._arma": ("ARMA",),
    "._consistency": ("Consistency", "consistency"),
    "._dual": ("DualEstimate", "DualEstimator"),
    "._errors": ("EstimationError", "PrecisionWarning"),
    "._export": ("export",),
    "._include": ("get_include",),
    "._kalman": ("ExtendedKalmanFilter", "KalmanFilter", "UnscentedKalmanFilter"),
    "._linear_model": ("LinearModel",),
    "._lms": ("StateSpaceLMS",),
    "._model": ("Model",),
    "._model_base": ("Simulation",),
    "._prior": ("Prior",),
    "._recording": ("RecordingError",),
    "._results": ("Estimate", "Forecast"),
    "._rls": ("RLS", "RLSEstimate"),
    "._tune": ("tune",),
}
_SUBPACKAGES = ("eeg", "fmri", "gait", "io", "motor")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        for module, names in _MODULES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(module, __name__), name))
        raise AttributeError(f"module 'recurva' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*(name for name in globals() if name.startswith("_")), *__all__, *_SUBPACKAGES})
