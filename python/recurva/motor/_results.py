"""What the observer answers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.saved import Saved

if TYPE_CHECKING:
    from numpy.typing import NDArray


class _Items(NamedTuple):
    speed: float
    angle: float
    load: float
    resistance: float
    flux: float
    locked: bool
    rejected: bool


class Reading(_Items):
    """What `Observer.step` returns: one row of an `Observation`, with the same names and units.

    It unpacks into seven items. `angle_sd` and `voltage_drop` are attributes only.
    """

    angle_sd: float = math.nan
    voltage_drop: float = math.nan

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, angle_sd={self.angle_sd!r}, voltage_drop={self.voltage_drop!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Observation(Saved):
    """The result of `observe`. Each attribute is `(T,)`.

    Attributes:
        speed: Electrical, in rad/s; divide by `pole_pairs` for the shaft's.
        angle: Electrical, in [-pi, pi): from phase a to the magnets' north pole.
        load: The torque that opposes the motor's own, friction included, in N m.
        resistance: In ohm, at rest; as estimated, or else the motor's.
        flux: The magnets' flux linkage in Wb, as the filter has adjusted it.
        locked: Whether the angle can be trusted. False at the start, at standstill, after a slip, and on
            samples that do not fit the motor.
        rejected: True where an absurd sample was left out. A bad voltage may show one row late, when the
            current fails to follow it.
        angle_sd: The standard deviation of the angle's error in rad; 1.81 where nothing is known of it.
        voltage_drop: What each phase of the inverter loses to dead time, in V, as estimated. This and
            `angle_sd` are NaN in an observation that was made or saved without them.
    """

    _format = 2

    speed: Array
    angle: Array
    load: Array
    resistance: Array
    flux: Array
    locked: NDArray[np.bool_]
    rejected: NDArray[np.bool_]
    angle_sd: Array = None  # type: ignore[assignment]
    voltage_drop: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        fields: dict[str, Any] = vars(self)
        for name in ("angle_sd", "voltage_drop"):
            if fields[name] is None:
                fields[name] = np.full(np.shape(self.angle), np.nan)

    def __repr__(self) -> str:
        return f"Observation({len(self.speed)} samples, {self.rejected.sum()} rejected)"
