"""Sensorless speed and rotor angle of a permanent-magnet synchronous motor."""

from .._support.public import publish as _publish
from ._identify import identify
from ._motor import IdentifiedMotor, Motor
from ._observer import Observer, observe
from ._results import Observation, Reading
from ._simulate import Drive, simulate

__all__ = [
    "Drive",
    "IdentifiedMotor",
    "Motor",
    "Observation",
    "Observer",
    "Reading",
    "identify",
    "observe",
    "simulate",
]

_publish(__name__)
