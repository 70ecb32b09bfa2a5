"""What the filters return for one leg and for both, and the summary of either."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np

from ._calibration import BilateralCalibration
from ._kinematics import Kinematics
from ._plot import draw
from ._rotations import UP, about, inverse, multiply
from ._signals import naming
from ._strides import Strides, find_strides
from ._summary import BilateralSummary, Summary, bilateral_summary, leg_summary
from ._tables import columns, sto_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class GapWarning(UserWarning):
    """A sensor was silent for too long to bridge, so the angles there are not measured."""


@dataclass(frozen=True, eq=False)
class Estimate(Kinematics):
    """One leg over T samples.

    Attributes:
        hip: (T,) flexion of the thigh against the trunk in radians, zero when standing. None without both
            sensors; NaN if the calibration has no flexion axis for one of them.
        knee: The same for the shank against the thigh.
        orientation: For each segment, (T, 4) quaternions (w, x, y, z) of its sensor, in a world frame with z
            up and x where the person first faced. Only neighbours are held to one heading.
        phase: (T,) indices into `PHASES`: 1 rest, 2 push-off, 3 swing, 4 heel strike; 0 without a foot
            sensor.
        mode: (T,) indices into `MODES`. The default method uses every accelerometer that is present.
        gap: (T,) True where a reading was absent, so that the estimate is partly extrapolated.
        calibration: The one that was given or found.
        rate: Sample rate in Hz.
        ankle: (T,) dorsiflexion of the foot against the shank, like `hip`. None with the method "markov",
            which does not correct the foot.
        foot_readings: (T, 6) acceleration and angular velocity of the foot's sensor, for the strides.
    """

    def stride_table(self) -> DataFrame:
        """One row for every stride, steady or not: from a heel strike, over toe-off, to the next.

        The columns are `heel_strike_s`, `toe_off_s`, `next_heel_strike_s`, `length_m` (level, over the ground
        or belt), `speed_m_s`, `steady`, `duration_s`, `stance_share`, and the `reason` why a stride is not
        steady: "gap", "pause", "turn", "stairs", "short", "irregular" or "isolated". What the sensors cannot
        give is NaN: toe-off, length and speed need a foot sensor. Unlike the angles, a row draws on later
        samples too.
        """
        import pandas as pd

        return pd.DataFrame(self._strides.columns())

    def to_frame(self) -> DataFrame:
        """One row per sample, with angles in degrees, and phases and modes by name.

        The columns are `time_s`, `hip_flexion_deg`, `knee_flexion_deg`, `phase`, `mode`, `gap` and
        `ankle_dorsiflexion_deg`. A joint that lacks a sensor has none.
        """
        import pandas as pd

        return pd.DataFrame(columns({"": self}, np.arange(len(self.phase)) / self.rate))

    def to_sto(self, side: str = "right") -> str:
        """The text of an OpenSim `.sto` file of the sensors' orientations, as OpenSense reads it.

        The columns are `pelvis_imu` for the trunk, and `femur_r_imu`, `tibia_r_imu` and `calcn_r_imu`, or
        `_l_` if `side` is "left". The world's z points up, so set `sensor_to_opensim_rotations` to
        (-pi/2, 0, 0).
        """
        return sto_text({side: self.orientation}, self.rate)

    def plot(self, title: str | None = None) -> Figure:
        """Each joint's angle in degrees beside its mean gait cycle, and each stride's length and duration.

        Where no joint's angle is known, each segment's tilt is drawn instead.
        """
        return draw({"": (self, self._strides)}, title or "Gait", {})

    @cached_property
    def _strides(self) -> Strides:
        return find_strides(self)


@dataclass(frozen=True, eq=False)
class BilateralEstimate:
    """Both legs over the same T samples.

    Attributes:
        left: That leg's `Estimate`, with the trunk if there is a sensor on it; so is `right`.
    """

    left: Estimate
    right: Estimate

    @property
    def calibration(self) -> BilateralCalibration:
        """The one that was given or found."""
        return BilateralCalibration(self.left.calibration, self.right.calibration)

    def stride_table(self) -> DataFrame:
        """The rows of both legs' `Estimate.stride_table` in order of time, with a first column `side`."""
        import pandas as pd

        left, right = self._strides
        tables = {"left": self.left.stride_table(), "right": self.right.stride_table()}
        table = pd.concat(tables, names=["side"]).reset_index(level="side")
        order = np.argsort(np.r_[left.start, right.start], kind="stable")
        return table.iloc[order].reset_index(drop=True)

    def to_frame(self) -> DataFrame:
        """`time_s`, and the other columns of `Estimate.to_frame` twice: after `left_` and after `right_`."""
        import pandas as pd

        time = np.arange(len(self.left.phase)) / self.left.rate
        return pd.DataFrame(columns({"left": self.left, "right": self.right}, time))

    def to_sto(self) -> str:
        """As `Estimate.to_sto`, for both legs. A trunk sensor holds them to one heading."""
        left, right = self.left.orientation, self.right.orientation
        if "trunk" in left and "trunk" in right:
            apart = multiply(right["trunk"], inverse(left["trunk"]))
            turn = about(UP, 2 * np.arctan2(apart[:, 3], apart[:, 0]))
            left = {name: multiply(turn, q) for name, q in left.items()} if "thigh" in left else left
        return sto_text({"left": left, "right": right}, self.left.rate)

    def plot(self, title: str | None = None) -> Figure:
        """As `Estimate.plot`, with left and right in the same panels."""
        left, right = self._strides
        return draw({"left": (self.left, left), "right": (self.right, right)}, title or "Gait", {})

    @property
    def _strides(self) -> tuple[Strides, Strides]:
        with naming("left"):
            left = self.left._strides
        with naming("right"):
            return left, self.right._strides


@overload
def summarize(estimate: Estimate) -> Summary: ...
@overload
def summarize(estimate: BilateralEstimate) -> BilateralSummary: ...
def summarize(estimate: Estimate | BilateralEstimate) -> Summary | BilateralSummary:
    """Cadence, speed, stance share, variability and ranges of motion; for both legs, their asymmetry too.

    They are taken over the steady strides of `Estimate.stride_table`, and `left_out` counts the others.
    """
    if isinstance(estimate, BilateralEstimate):
        return bilateral_summary((estimate.left, estimate.right), estimate._strides)
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimate is a {type(estimate).__name__}, but it must come from gait.estimate")
    return leg_summary(estimate, estimate._strides)
