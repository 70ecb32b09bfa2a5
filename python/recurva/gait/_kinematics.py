"""What the filters give for one leg, as plain arrays, and the angles that follow from it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array
from ._calibration import Calibration
from ._rotations import FORWARD, UP, inverse, rotate

if TYPE_CHECKING:
    from numpy.typing import NDArray

#: The name of each value of `phase`.
PHASES = ("unknown", "rest", "push-off", "swing", "heel strike")
#: The name of each value of `mode`: whose accelerometers were used, of body (trunk), thigh and shank.
MODES = ("none", "B", "T", "S", "BT", "BS", "TS", "BTS")
#: What a positive angle of each joint is called.
MOVEMENTS = {"hip": "flexion", "knee": "flexion", "ankle": "dorsiflexion"}


@dataclass(frozen=True, eq=False)
class Kinematics:
    """The data of `Estimate`, which describes them. Strides, tables and figures are made from these."""

    hip: Array | None
    knee: Array | None
    orientation: dict[str, Array]
    phase: NDArray[np.int64]
    mode: NDArray[np.int64]
    gap: NDArray[np.bool_]
    calibration: Calibration
    rate: float
    ankle: Array | None = None
    foot_readings: Array | None = field(default=None, repr=False)


class _StepFields(NamedTuple):
    hip: float | None
    knee: float | None
    orientation: dict[str, Array]
    phase: int
    mode: int
    gap: bool


class Step(_StepFields):
    """One leg at one sample. The fields are those of `Estimate`, without the time axis.

    `ankle` is an attribute, but not one of the tuple's six entries.
    """

    ankle: float | None = None


class Ankle:
    """Dorsiflexion: the angle of the foot's forward axis in the shank's sagittal plane."""

    def __init__(self, calibration: Calibration) -> None:
        shank, foot = calibration.sensors["shank"], calibration.sensors["foot"]
        self._toes = rotate(inverse(foot.mounting), FORWARD).tolist()
        self._plane = rotate(inverse(shank.mounting), np.array([UP, FORWARD])).tolist()
        self._known = 1 if shank.faces_forward and foot.faces_forward else np.nan

    def __call__(self, shank: Iterable[Any], foot: Iterable[Any]) -> Any:
        """From the four components of each sensor's quaternion: floats, which are quick, or arrays."""
        w, x, y, z = shank
        a, b, c = _rotated(w, -x, -y, -z, *_rotated(*foot, *self._toes))
        return self._known * np.arctan2(*(a * i + b * j + c * k for i, j, k in self._plane))


def _rotated(*components: Any) -> tuple[Any, Any, Any]:
    w, x, y, z, a, b, c = components
    i, j, k = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i


def known_angles(leg: Kinematics) -> dict[str, Array]:
    """The joints that have both their sensors and a flexion axis."""
    angles = {joint: getattr(leg, joint) for joint in MOVEMENTS}
    return {joint: a for joint, a in angles.items() if a is not None and np.isfinite(a).all()}


def inclination(orientation: Mapping[str, Array], calibration: Calibration, segment: str) -> Array:
    """A segment's angle from the vertical in its sagittal plane, positive with its lower end forward."""
    up = rotate(calibration.sensors[segment].mounting, rotate(inverse(orientation[segment]), UP))
    return np.asarray(np.arctan2(up[:, 0], up[:, 2]))
