"""Joint angles, orientations, gait phases and strides from inertial sensors on trunk, thigh, shank and foot.

Units are m/s^2, rad/s and radians. Quaternions are (w, x, y, z) and rotate sensor to world, whose z points
up.
"""

from .._support.public import publish as _publish
from ._bilateral import BilateralStep, BilateralTracker, calibrate_bilateral, estimate_bilateral
from ._calibrate import calibrate
from ._calibration import BilateralCalibration, Calibration, CalibrationWarning, SensorCalibration
from ._estimate import BilateralEstimate, Estimate, GapWarning, summarize
from ._kinematics import MODES, PHASES, Step
from ._orientation import orientation
from ._rotations import from_rotation, to_rotation
from ._signals import SEGMENTS
from ._simulate import Walk, simulate
from ._strapdown import Strapdown, strapdown
from ._summary import BilateralSummary, Summary
from ._tracker import Tracker, default_settings, estimate

__all__ = [
    "MODES",
    "PHASES",
    "SEGMENTS",
    "BilateralCalibration",
    "BilateralEstimate",
    "BilateralStep",
    "BilateralSummary",
    "BilateralTracker",
    "Calibration",
    "CalibrationWarning",
    "Estimate",
    "GapWarning",
    "SensorCalibration",
    "Step",
    "Strapdown",
    "Summary",
    "Tracker",
    "Walk",
    "calibrate",
    "calibrate_bilateral",
    "default_settings",
    "estimate",
    "estimate_bilateral",
    "from_rotation",
    "orientation",
    "simulate",
    "strapdown",
    "summarize",
    "to_rotation",
]

_publish(__name__)
