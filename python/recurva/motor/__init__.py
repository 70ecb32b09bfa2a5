"""Sensorless speed and rotor angle of a permanent-magnet synchronous motor."""

from .._support.public import publish as _publish
from ._motor import Motor
from ._observer import Observation, Observer, Reading, observe
from ._simulate import Drive, simulate

__all__ = ["Drive", "Motor", "Observation", "Observer", "Reading", "observe", "simulate"]

_publish(__name__)
