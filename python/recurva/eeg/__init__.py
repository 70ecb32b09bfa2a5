"""Event-related desynchronisation in EEG."""

from .._support.public import publish as _publish
from ._artefacts import Artefact
from ._dual_estimation import DualEstimation, DualSettings, dual_estimation
from ._erd import ERD, erd
from ._live import live_erd
from ._map import ERDMap, erd_map
from ._ongoing import OngoingERD, ongoing_erd
from ._simulate import simulate
from ._tracker import TrackedPower, Tracker, track

__all__ = [
    "ERD",
    "Artefact",
    "DualEstimation",
    "DualSettings",
    "ERDMap",
    "OngoingERD",
    "TrackedPower",
    "Tracker",
    "dual_estimation",
    "erd",
    "erd_map",
    "live_erd",
    "ongoing_erd",
    "simulate",
    "track",
]

_publish(__name__)
