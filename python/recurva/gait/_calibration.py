"""What the filters must know about each sensor, and its file format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, frozen, number, positive, real_array, require_finite
from .._support.saved import Saved
from .._support.writing import write_together
from ._rotations import inverse, one_quaternion, rotate
from ._signals import JOINT_BELOW, checked_segments

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_KIND = "recurva gait calibration"
_LONGEST_DELAY = 0.1  # s

# Each vector of a sensor, with the length that it cannot exceed and its unit.
VECTORS = {
    "upper_lever": (2, "m"),
    "lower_lever": (2, "m"),
    "gyr_bias": (1, "rad/s"),
    "acc_bias": (3, "m/s^2"),
}

# m, in the segment's frame: from a sensor in the usual place on an adult to the joints above and below it.
_USUAL_LEVERS = {
    "trunk": ((0, 0, 0), (0, 0, -0.15)),
    "thigh": ((0, 0, 0.2), (0, 0, -0.2)),
    "shank": ((0, 0, 0.2), (0, 0, -0.2)),
    "foot": ((-0.08, 0, 0.02), (0, 0, 0)),
}


class CalibrationWarning(UserWarning):
    """The recording did not determine something, or does not look like a leg that first stands still."""


def checked_vector(value: object, name: str, most: float = np.inf, unit: str = "") -> Array:
    vector = require_finite(real_array(value, name), name)
    if vector.shape != (3,):
        raise ValueError(f"{name} has shape {vector.shape}, but it must be (3,)")
    if (length := np.hypot.reduce(vector)) > most:
        raise ValueError(f"{name} has length {length:.3g}, but it must be in {unit} and at most {most:g}")
    return frozen(vector)


@dataclass(frozen=True, eq=False, init=False)
class SensorCalibration:
    """How one sensor sits on its segment, whose x points forward, y left and z up when the person stands.

    Attributes:
        mounting: (4,) quaternion (w, x, y, z) that rotates sensor to segment. SciPy's Rotation is accepted.
        upper_lever: (3,) in m, in the sensor's frame, from the sensor to the centre of the joint above it.
            None stands for the usual place on an adult.
        lower_lever: The same, to the joint below.
        gyr_bias: (3,) in rad/s, subtracted from each reading.
        acc_bias: (3,) in m/s^2, subtracted from each reading.
        acc_delay: Seconds by which the accelerometer lags behind the gyroscope.
        twist: Radians by which the segment usually faces apart from the one above it.
        acc_reversed: True if the accelerometer points down at rest rather than up, as it does in some phones
            and in left-handed axes. Its readings are negated before anything else.
        faces_forward: False if the mounting's turn about the vertical is unknown, so that the joints next
            to this segment have no flexion angle.
    """

    mounting: Array
    upper_lever: Array | None
    lower_lever: Array | None
    gyr_bias: Array
    acc_bias: Array
    acc_delay: float
    twist: float
    acc_reversed: bool
    faces_forward: bool

    def __init__(
        self,
        mounting: Any = (1, 0, 0, 0),
        upper_lever: ArrayLike | None = None,
        lower_lever: ArrayLike | None = None,
        gyr_bias: ArrayLike = (0, 0, 0),
        acc_bias: ArrayLike = (0, 0, 0),
        acc_delay: float = 0,
        twist: float = 0.15,
        acc_reversed: bool = False,
        faces_forward: bool = True,
    ) -> None:
        values = vars(self)
        values["mounting"] = frozen(one_quaternion(mounting, "mounting"))
        for name, vector in zip(VECTORS, (upper_lever, lower_lever, gyr_bias, acc_bias), strict=True):
            usual = vector is None and name.endswith("lever")
            values[name] = None if usual else checked_vector(vector, name, *VECTORS[name])
        values["acc_delay"] = number(acc_delay, "acc_delay")
        if abs(values["acc_delay"]) > _LONGEST_DELAY:
            raise ValueError(
                f"acc_delay is {acc_delay:g}, but it must be in s and at most {_LONGEST_DELAY:g}"
            )
        values["twist"] = positive(twist, "twist", allow_zero=True)
        if values["twist"] > np.pi:
            raise ValueError(f"twist is {twist:g}, but it must be in radians and at most pi")
        for name, flag in (("acc_reversed", acc_reversed), ("faces_forward", faces_forward)):
            if not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{name} is {flag!r}, but it must be True or False")
            values[name] = bool(flag)


def sensor_row(segment: str, sensor: SensorCalibration) -> Array:
    """The members of the C++ struct, in order."""
    levers = (
        rotate(inverse(sensor.mounting), np.array(usual, float)) if lever is None else lever
        for lever, usual in zip((sensor.upper_lever, sensor.lower_lever), _USUAL_LEVERS[segment], strict=True)
    )
    errors = sensor.gyr_bias, sensor.acc_bias, [sensor.acc_delay, sensor.twist]
    return np.concatenate([sensor.mounting, *levers, *errors, [sensor.acc_reversed, sensor.faces_forward]])


def row_fields(row: Array) -> dict[str, Array]:
    """The inverse of `sensor_row`, for what the filter learns."""
    return {**dict(zip(VECTORS, row[4:16].reshape(4, 3), strict=True)), "acc_delay": row[16]}


class Calibration(Saved):
    """The sensors of one leg. `calibrate` finds it from a recording; it holds until a sensor is moved.

    Args:
        sensors: A `SensorCalibration` for each of a run of neighbouring segments.
        notes: What was doubtful when it was found.
    """

    def __init__(self, sensors: Mapping[str, SensorCalibration], notes: Iterable[str] = ()) -> None:
        if not isinstance(sensors, Mapping) or not all(
            isinstance(s, SensorCalibration) for s in sensors.values()
        ):
            raise TypeError("sensors must be a dict of SensorCalibration keyed by segment")
        self._sensors = {name: sensors[name] for name in checked_segments(sensors, "sensors")}
        self._notes = (notes,) if isinstance(notes, str) else tuple(map(str, notes))

    @property
    def sensors(self) -> Mapping[str, SensorCalibration]:
        """By segment, from the top down."""
        return MappingProxyType(self._sensors)

    @property
    def segments(self) -> tuple[str, ...]:
        """Those that have a sensor, from the top down."""
        return tuple(self._sensors)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that were given when it was found."""
        return self._notes

    @property
    def undetermined(self) -> tuple[str, ...]:
        """Of "hip" and "knee", those that have both sensors but no known flexion axis. Their angle is NaN."""
        known = {name: sensor.faces_forward for name, sensor in self._sensors.items()}
        pairs = (("trunk", "thigh"), ("thigh", "shank"))
        return tuple(
            JOINT_BELOW[a] for a, b in pairs if a in known and b in known and not (known[a] and known[b])
        )

    def to_json(self) -> str:
        """The text of a calibration file."""
        return json.dumps({"kind": _KIND, "version": self._format, **self._save()}, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Calibration:
        """The inverse of `to_json`."""
        from ..io._json import parse_object

        return cls._restore(parse_object(text, "this text"), "this text")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, whole or not at all."""
        write_together({Path(path): self.to_json()})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        """Read a file that `save` wrote."""
        from ..io._json import read_object

        return cls._restore(read_object(path), os.fspath(path))

    def __repr__(self) -> str:
        doubt = f"; undetermined: {', '.join(self.undetermined)}" if self.undetermined else ""
        return f"<Calibration of {', '.join(self.segments)}{doubt}>"

    @classmethod
    def _restore(cls, saved: dict[str, Any], source: str) -> Calibration:
        if saved.get("kind") != _KIND:
            raise ValueError(f'{source} is not a gait calibration: it lacks "kind": "{_KIND}"')
        if type(version := saved.get("version")) is not int or version < 1:
            raise ValueError(f"{source} is a damaged calibration: its version is {version!r}, not 1 or above")
        if version > cls._format:
            raise ValueError(
                f"{source} has format version {version}, but this release reads up to version {cls._format}; "
                "upgrade recurva"
            )
        calibration = cls.__new__(cls)
        try:
            calibration._load(saved, version)
        except KeyError as error:
            raise ValueError(f"{source} is a damaged calibration: it lacks {error}") from None
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ValueError(f"{source} is a damaged calibration: {error}") from None
        return calibration

    def _save(self) -> dict[str, Any]:
        sensors = {
            name: {key: np.asarray(value).tolist() for key, value in vars(sensor).items()}
            for name, sensor in self._sensors.items()
        }
        return {"sensors": sensors, "notes": list(self._notes)}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        names = [field.name for field in fields(SensorCalibration)]
        sensors = {
            segment: SensorCalibration(**{name: values[name] for name in names})
            for segment, values in saved["sensors"].items()
        }
        Calibration.__init__(self, sensors, saved["notes"])
