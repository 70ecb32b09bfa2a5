"""Event-related desynchronisation in EEG."""

from .._support.public import publish as _publish
from ._dual_estimation import DualEstimation, DualSettings, dual_estimation
from ._erd import ERD, erd
from ._live import live_erd
from ._ongoing import OngoingERD, ongoing_erd
from ._simulate import simulate
from ._tracker import TrackedPower, Tracker, track

__all__ = [
    "ERD",
    "DualEstimation",
    "DualSettings",
    "OngoingERD",
    "TrackedPower",
    "Tracker",
    "dual_estimation",
    "erd",
    "live_erd",
    "ongoing_erd",
    "simulate",
    "track",
]

_publish(__name__)
