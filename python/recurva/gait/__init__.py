"""Hip and knee angles, orientations and gait phases from inertial sensors on trunk, thigh, shank and foot.

Units are m/s^2, rad/s and radians. Quaternions are (w, x, y, z) and rotate sensor to world, whose z points
up.
"""

from .._support.public import publish as _publish
from ._calibrate import calibrate
from ._calibration import Calibration, CalibrationWarning, SensorCalibration
from ._estimate import MODES, PHASES, Estimate, GapWarning, Step
from ._orientation import orientation
from ._rotations import from_rotation, to_rotation
from ._signals import SEGMENTS
from ._simulate import Walk, simulate
from ._strapdown import Strapdown, strapdown
from ._summary import Summary, summarize
from ._tracker import Tracker, default_settings, estimate

__all__ = [
    "MODES",
    "PHASES",
    "SEGMENTS",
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
    "default_settings",
    "estimate",
    "from_rotation",
    "orientation",
    "simulate",
    "strapdown",
    "summarize",
    "to_rotation",
]

_publish(__name__)
