"""What the filters must know about each sensor, and its file format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from .._support.checks import Array, frozen, number, positive, real_array, require_finite
from .._support.saved import Saved
from .._support.writing import write_together
from ._rotations import inverse, one_quaternion, rotate
from ._signals import JOINT_BELOW, SIDED_SEGMENTS, SIDES, checked_segments, sided

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_KINDS = {"recurva gait calibration": "one leg", "recurva bilateral gait calibration": "both legs"}
_Kind = TypeVar("_Kind", bound="_Filed")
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


class _Filed(Saved):
    """Saved as JSON too."""

    _kind: ClassVar[str]

    def to_json(self) -> str:
        """The text of a calibration file."""
        return json.dumps({"kind": self._kind, "version": self._format, **self._save()}, indent=2) + "\n"

    @classmethod
    def from_json(cls: type[_Kind], text: str | bytes) -> _Kind:
        """The inverse of `to_json`."""
        from ..io._json import parse_object

        return cls._restore(parse_object(text, "this text"), "this text")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, whole or not at all."""
        write_together({Path(path): self.to_json()})

    @classmethod
    def load(cls: type[_Kind], path: str | os.PathLike[str]) -> _Kind:
        """Read a file that `save` wrote."""
        from ..io._json import read_object

        return cls._restore(read_object(path), os.fspath(path))

    @classmethod
    def _restore(cls: type[_Kind], saved: dict[str, Any], source: str) -> _Kind:
        if (kind := str(saved.get("kind"))) != cls._kind:
            if kind in _KINDS:
                raise ValueError(f"{source} is a calibration of {_KINDS[kind]}, not of {_KINDS[cls._kind]}")
            raise ValueError(f'{source} is not a gait calibration: it lacks "kind": "{cls._kind}"')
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


class Calibration(_Filed):
    """The sensors of one leg. `calibrate` finds it from a recording; it holds until a sensor is moved.

    Args:
        sensors: A `SensorCalibration` for each segment that has a sensor.
        notes: What was doubtful when it was found.
    """

    _kind = "recurva gait calibration"
    _format = 2  # 1 held neighbouring segments only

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

    def __repr__(self) -> str:
        doubt = f"; undetermined: {', '.join(self.undetermined)}" if self.undetermined else ""
        return f"<Calibration of {', '.join(self.segments)}{doubt}>"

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


class BilateralCalibration(_Filed):
    """The sensors of both legs, as `calibrate_bilateral` finds them. It is saved like a `Calibration`.

    Args:
        left: That leg's, with the trunk if there is a sensor on it; so is `right`.
    """

    _kind = "recurva bilateral gait calibration"

    def __init__(self, left: Calibration, right: Calibration) -> None:
        if not (isinstance(left, Calibration) and isinstance(right, Calibration)):
            raise TypeError("left and right must each be a Calibration")
        self._legs = dict(zip(SIDES, (left, right), strict=True))

    @property
    def left(self) -> Calibration:
        """Of the left leg."""
        return self._legs["left"]

    @property
    def right(self) -> Calibration:
        """Of the right leg."""
        return self._legs["right"]

    @property
    def segments(self) -> tuple[str, ...]:
        """Those that have a sensor: "trunk", then from "left_thigh" down, then from "right_thigh" down."""
        present = {sided(side, name) for side, leg in self._legs.items() for name in leg.segments}
        return tuple(name for name in SIDED_SEGMENTS if name in present)

    @property
    def notes(self) -> tuple[str, ...]:
        """Those of both legs, each with its side."""
        return tuple(f"{side} leg: {note}" for side, leg in self._legs.items() for note in leg.notes)

    def __repr__(self) -> str:
        return f"<BilateralCalibration of {', '.join(self.segments)}>"

    def _save(self) -> dict[str, Any]:
        return {side: leg._save() for side, leg in self._legs.items()}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        legs = [Calibration.__new__(Calibration) for _ in SIDES]
        for side, leg in zip(SIDES, legs, strict=True):
            leg._load(saved[side], 2)
        BilateralCalibration.__init__(self, *legs)


def load_either(path: str | os.PathLike[str]) -> Calibration | BilateralCalibration:
    """Of one leg or of both, whichever the file holds."""
    from ..io._json import read_object

    saved = read_object(path)
    if saved.get("kind") == BilateralCalibration._kind:
        return BilateralCalibration._restore(saved, os.fspath(path))
    return Calibration._restore(saved, os.fspath(path))
