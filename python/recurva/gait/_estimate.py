"""What the filters return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from ._calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray
    from pandas import DataFrame

#: The name of each value of `phase`.
PHASES = ("unknown", "rest", "push-off", "swing", "heel strike")
#: The name of each value of `mode`: whose accelerometers were used, of body (trunk), thigh and shank.
MODES = ("none", "B", "T", "S", "BT", "BS", "TS", "BTS")


class GapWarning(UserWarning):
    """A sensor was silent for too long to bridge, so the angles there are not measured."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """One leg over T samples.

    Attributes:
        hip: (T,) flexion of the thigh against the trunk in radians, zero when standing. None without both
            sensors; NaN if it is in `calibration.undetermined`.
        knee: The same for the shank against the thigh.
        orientation: For each segment, (T, 4) quaternions (w, x, y, z) of its sensor, all in one world frame
            with z up and x where the person first faced.
        phase: (T,) indices into `PHASES`: 1 rest, 2 push-off, 3 swing, 4 heel strike; 0 without a foot
            sensor.
        mode: (T,) indices into `MODES`. The default method uses every accelerometer that is present.
        gap: (T,) True where a reading was absent, so that the estimate is partly extrapolated.
        calibration: The one that was given or found.
        rate: Sample rate in Hz.
    """

    hip: Array | None
    knee: Array | None
    orientation: dict[str, Array]
    phase: NDArray[np.int64]
    mode: NDArray[np.int64]
    gap: NDArray[np.bool_]
    calibration: Calibration
    rate: float

    def to_frame(self) -> DataFrame:
        """One row per sample: `time_s`, `hip_flexion_deg`, `knee_flexion_deg`, `phase`, `mode` and `gap`.

        A joint that lacks a sensor has no column. Phases and modes are given by name.
        """
        import pandas as pd

        from ._tables import columns

        return pd.DataFrame(columns(self, np.arange(len(self.phase)) / self.rate))

    def to_sto(self, side: str = "right") -> str:
        """The text of an OpenSim `.sto` file of the sensors' orientations, as OpenSense reads it.

        The columns are `pelvis_imu` for the trunk, and `femur_r_imu`, `tibia_r_imu` and `calcn_r_imu`, or
        `_l_` if `side` is "left". The world's z points up, so set `sensor_to_opensim_rotations` to
        (-pi/2, 0, 0).
        """
        from ._tables import sto_text

        return sto_text(self, side)

    def plot(self, title: str | None = None) -> Figure:
        """Hip and knee flexion in degrees, and their mean and standard deviation over the strides.

        Where neither is known, each segment's tilt is drawn instead.
        """
        from ._plot import draw

        return draw(self, title or "Gait", {})


class Step(NamedTuple):
    """One leg at one sample. The fields are those of `Estimate`, without the time axis."""

    hip: float | None
    knee: float | None
    orientation: dict[str, Array]
    phase: int
    mode: int
    gap: bool
