"""Checks what the user states about a calibration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._support.checks import Array, number, real_array
from ._calibration import VECTORS, checked_vector
from ._rotations import one_quaternion, unit
from ._signals import Recording

# degrees; wider than any joint's range
_JOINT_LIMITS = {"hip": (-60, 160), "knee": (-45, 170), "ankle": (-80, 60)}


class Stated(NamedTuple):
    fields: Mapping[str, Mapping[str, Array]]  # by segment, then by field of SensorCalibration
    left: Mapping[str, Array]
    standing: slice | None
    pose: Mapping[str, float]  # by joint, in radians

    def part(self, segments: tuple[str, ...]) -> Stated:
        return self._replace(
            fields={name: self.fields[name] for name in segments},
            left={name: axis for name, axis in self.left.items() if name in segments},
        )

    def inclinations(self) -> dict[str, float]:
        """Of each segment in the pose. The trunk is upright; without it or a stated hip, the shank is."""
        knee = self.pose.get("knee", 0)
        thigh = self.pose.get("hip", 0 if "trunk" in self.fields else knee)
        foot = thigh - knee + self.pose.get("ankle", 0) if "shank" in self.fields else 0
        return {"trunk": 0, "thigh": thigh, "shank": thigh - knee, "foot": foot}


def checked_statements(
    recording: Recording, standing: object = None, pose: object = None, left: object = None, **given: object
) -> Stated:
    """`given` holds fields of `SensorCalibration`, each by segment."""
    fields: dict[str, dict[str, Array]] = {name: {} for name in recording.segments}
    for field, values in given.items():
        for name, value in _by_segment(values, field, recording).items():
            fields[name][field] = value
    return Stated(fields, _by_segment(left, "left", recording), _period(standing, recording), _pose(pose))


def _pose(pose: object) -> dict[str, float]:
    if not isinstance(pose, Mapping | None):
        raise TypeError(f"pose is a {type(pose).__name__}, but it must be a dict of radians keyed by joint")
    angles = {}
    for joint, value in (pose or {}).items():
        if joint not in _JOINT_LIMITS:
            raise ValueError(f"pose has the key {joint!r}, but the joints are {', '.join(_JOINT_LIMITS)}")
        angles[joint] = number(value, f"pose[{joint!r}]")
        least, most = _JOINT_LIMITS[joint]
        if not least <= np.degrees(angles[joint]) <= most:
            raise ValueError(
                f"pose[{joint!r}] is {angles[joint]:.3g} rad or {np.degrees(angles[joint]):.0f} degrees, but "
                f"that joint only goes from {least} to {most} degrees"
            )
    return angles


def _by_segment(values: object, field: str, recording: Recording) -> dict[str, Array]:
    if not isinstance(values, Mapping | None):
        raise TypeError(f"{field} is a {type(values).__name__}, but it must be a dict keyed by segment")
    checked = {}
    for segment, value in (values or {}).items():
        if segment not in recording.segments:
            raise ValueError(f"{field} has the key {segment!r}, but acc has {', '.join(recording.segments)}")
        name = f"{field}[{segment!r}]"
        if field == "mounting":
            checked[segment] = one_quaternion(value, name)
        elif field in VECTORS:
            checked[segment] = checked_vector(value, name, *VECTORS[field])
        elif (direction := checked_vector(value, name)).any():
            checked[segment] = unit(direction / np.abs(direction).max())
        else:
            raise ValueError(f"{name} is zero, but it must be a direction")
    return checked


def _period(standing: object, recording: Recording) -> slice | None:
    if standing is None:
        return None
    times, duration = real_array(standing, "standing"), recording.acc.shape[1] / recording.rate
    if times.shape != (2,) or not 0 <= times[0] < times[1] <= duration:
        raise ValueError(
            f"standing is {standing!r}, but it must be a start and an end within the {duration:g} s"
        )
    period = slice(int(times[0] * recording.rate), int(np.ceil(times[1] * recording.rate)))
    if any(np.isnan(acc[period].sum(axis=1)).all() for acc in recording.acc):
        raise ValueError(f"standing is {standing!r}, but an accelerometer has no reading in that time")
    return period
