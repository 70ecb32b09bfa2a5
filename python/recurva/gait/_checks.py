"""Checks of a finished estimate, which are too slow or too late for the filters themselves."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np

from .._native import gait as native
from .._support.checks import Array
from ._bilateral import by_leg
from ._calibration import CalibrationWarning
from ._estimate import BilateralEstimate, Estimate
from ._kinematics import known_angles
from ._posture import movement
from ._rate import notes_on_rate
from ._signals import chains, checked_recording, naming

_MOST_EXTENSION = np.radians(25)  # of the knee past standing


def warn_of_poor_fit(
    result: Estimate | BilateralEstimate, acc: Mapping[str, Array], gyr: Mapping[str, Array], check_rate: bool
) -> None:
    """Of a knee that bends backwards; and of a wrong rate, if calibrating has not looked for one."""
    if isinstance(result, BilateralEstimate):
        for side, readings in by_leg(acc, gyr, result.left.rate).items():
            with naming(side):
                warn_of_poor_fit(getattr(result, side), *readings, check_rate)
        return
    if check_rate:
        recording = checked_recording(acc, gyr, result.rate)
        for part in map(recording.part, chains(recording.segments)):
            for note in notes_on_rate(
                part, result.calibration.sensors, movement(part), native.default_settings()
            ):
                warnings.warn(note, CalibrationWarning, stacklevel=2)
    knee = known_angles(result).get("knee", np.zeros(1))
    if knee.min() < -_MOST_EXTENSION:
        warnings.warn(
            f"the knee bends backwards by up to {-np.degrees(knee.min()):.0f} degrees, first at "
            f"{np.argmax(knee < -_MOST_EXTENSION) / result.rate:.1f} s; a sensor may have slipped or "
            "failed, or the zero is not a straight leg",
            stacklevel=2,
        )
