"""Recursive estimation at C++ speed: Kalman filters, RLS and state-space LMS, and four applications."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from ._native import instruction_set

if TYPE_CHECKING:
    from ._adaptive.arma import ARMA
    from ._adaptive.dual_estimator import DualEstimate, DualEstimator
    from ._adaptive.rls import RLS, RLSEstimate
    from ._compiler.recording import RecordingError
    from ._export import export
    from ._export.include import get_include
    from ._filters.imm import IMM
    from ._filters.kalman import ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
    from ._filters.lms import StateSpaceLMS
    from ._filters.results import Estimate, Forecast
    from ._models.linear import LinearModel
    from ._models.nonlinear import Model
    from ._models.prior import Prior
    from ._models.sensor import Sensor
    from ._models.simulation import Simulation
    from ._support.errors import EstimationError, PrecisionWarning
    from ._tuning.consistency import Consistency, consistency
    from ._tuning.tune import tune

__version__ = "0.2.0"

__all__ = [
    "ARMA",
    "IMM",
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
    "Sensor",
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
    "._adaptive.arma": ("ARMA",),
    "._tuning.consistency": ("Consistency", "consistency"),
    "._adaptive.dual_estimator": ("DualEstimate", "DualEstimator"),
    "._support.errors": ("EstimationError", "PrecisionWarning"),
    "._export": ("export",),
    "._export.include": ("get_include",),
    "._filters.imm": ("IMM",),
    "._filters.kalman": ("ExtendedKalmanFilter", "KalmanFilter", "UnscentedKalmanFilter"),
    "._models.linear": ("LinearModel",),
    "._filters.lms": ("StateSpaceLMS",),
    "._models.nonlinear": ("Model",),
    "._models.sensor": ("Sensor",),
    "._models.simulation": ("Simulation",),
    "._models.prior": ("Prior",),
    "._compiler.recording": ("RecordingError",),
    "._filters.results": ("Estimate", "Forecast"),
    "._adaptive.rls": ("RLS", "RLSEstimate"),
    "._tuning.tune": ("tune",),
}
_SUBPACKAGES = ("eeg", "fmri", "gait", "io", "motor", "quaternion")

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
