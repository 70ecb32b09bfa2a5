"""Checks the sample rate against the physics of the readings.

A gyroscope's readings are integrated over time and gravity is not, so at a wrong rate the two disagree on
how far a segment has tilted. A wrong scale of the gyroscope has the same effect.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._support.checks import Array
from .._support.errors import EstimationError
from .._support.geometry import GRAVITY
from ._calibration import SensorCalibration
from ._learn import Learner, trial_period
from ._rotations import rotate
from ._series import Mask, filled, moving_mean
from ._signals import Recording, clipped, lengths
from ._zero_velocity import attitude, velocity_residual

_LADDER = 2 ** (np.arange(-7, 8) / 3)  # the rates to try, as multiples of the given one
# A rate within these factors of the given one is no fault: as a joint shows it, and as one sensor does.
_TOLERANCES = (1.12, 1.2)
_CLEARLY_BETTER = 0.5  # of the residual at the given rate
# Below these the given rate needs no rival: at a joint in m, of a foot in m/s, and of gravity as a share.
_JOINT_FITS, _FOOT_FITS, _GRAVITY_FITS = 0.003, 0.1, 0.07

Residual = Callable[[float], float]


def notes_on_rate(
    recording: Recording, sensors: Mapping[str, SensorCalibration], moving: Mask, settings: dict[str, float]
) -> list[str]:
    """Of neighbouring sensors. A note if another rate fits their first movements far better."""
    trial, names = trial_period(moving, recording.rate), recording.segments
    recording = recording._replace(acc=recording.acc[:, trial], gyr=recording.gyr[:, trial])
    moving, given = moving[trial], recording.rate
    if (
        moving.sum() < 3 * given
        or np.isnan(recording.acc + recording.gyr).any(axis=2).mean(axis=1).max() > 0.2
    ):
        return []
    if len(names) > 1:
        pair = ("thigh", "shank") if {"thigh", "shank"} <= set(names) else names[-2:]
        residual, fits = _at_joint(recording, {n: sensors[n] for n in pair}, moving, settings), _JOINT_FITS
    elif clipped(recording.acc[0]).mean() + clipped(recording.gyr[0]).mean() > 0.02:
        return []
    elif names == ("foot",):
        residual, fits = velocity_residual(recording.acc[0], recording.gyr[0], given), _FOOT_FITS
    else:
        residual, fits = _of_gravity(filled(recording.acc[0]), filled(recording.gyr[0]), given), _GRAVITY_FITS
    if not (own := residual(given)) > fits:
        return []
    # Only a minimum counts: at a high enough rate nothing has time to drift, and any residual shrinks.
    ladder = [own if k == 1 else residual(given * k) for k in _LADDER]
    minima = [k for k in range(1, len(ladder) - 1) if ladder[k] <= min(ladder[k - 1], ladder[k + 1])]
    least, best = min(((ladder[k], given * _LADDER[k]) for k in minima), default=(own, given))
    for step in (2 ** (1 / 6), 2 ** (1 / 12)):
        least, best = min((least, best), *((residual(rate), rate) for rate in (best * step, best / step)))
    if least > _CLEARLY_BETTER * own or max(best / given, given / best) < _TOLERANCES[len(names) == 1]:
        return []
    return [
        f"the readings fit a rate of about {float(f'{best:.2g}'):g} Hz far better than {given:g} Hz, so "
        "times, angles and lengths may be wrong; check the rate, and the gyroscopes' scale"
    ]


def _at_joint(
    recording: Recording, pair: dict[str, SensorCalibration], moving: Mask, settings: dict[str, float]
) -> Residual:
    """How far apart two sensors put their joint."""
    # What was learned at a wrong rate is wrong too.
    fresh = {name: replace(s, upper_lever=None, lower_lever=None, acc_delay=0) for name, s in pair.items()}

    def residual(rate: float) -> float:
        try:
            apart = Learner(recording._replace(rate=rate), fresh, settings).run(slice(None))[1]
        except (EstimationError, ValueError):  # a rate that the filter does not take, or fails at
            return np.inf
        return float(np.median(apart[moving]))

    return residual


def _of_gravity(acc: Array, gyr: Array, given: float) -> Residual:
    """How far the mean force is from gravity, in a frame that the gyroscope holds still."""
    width = 1.5 * given

    def residual(rate: float) -> float:
        mean = moving_mean(moving_mean(rotate(attitude(acc, gyr, rate), acc), width), width)
        return float(abs(np.median(lengths(mean)) / GRAVITY - 1))

    return residual
