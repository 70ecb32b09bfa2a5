"""Recursive estimation at C++ speed: Kalman filters, RLS and state-space LMS, and four applications."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import EstimationError
from ._include import get_include
from ._native import instruction_set
from ._recording import RecordingError

__version__ = "0.1.0"

__all__ = [
    "EstimationError",
    "RecordingError",
    "get_include",
    "instruction_set",
]

_SUBPACKAGES = ("eeg", "fmri", "gait", "io", "motor")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module 'recurva' has no attribute {name!r}")
