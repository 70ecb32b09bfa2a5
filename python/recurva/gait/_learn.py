"""Learns lever arms and sensor errors by running the filter, with them as states, there and back."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._native import gait as native
from .._support.checks import Array
from .._support.errors import EstimationError
from ._calibration import SensorCalibration, row_fields, sensor_row
from ._rotations import LEFT, UP, about, inverse, multiply, rotate
from ._series import Mask
from ._signals import JOINT_BELOW, SEGMENTS, Recording

Sensors: TypeAlias = dict[str, SensorCalibration]

_TRIAL = 15  # s of movement over which each first guess is tried
_GOOD_FIT = 0.004  # m; a residual too small to come from a reversed accelerometer
_USUAL_RESIDUAL = 0.008  # m; at a knee or ankle, with the default settings
_CLEARLY_BETTER = 0.7  # of the residual with an accelerometer reversed, against that without
_MOST_RESIDUAL = 0.03  # m; sensors that belong together stay well below it
_ENOUGH_TILT = (0.15, 0.25)  # rad; standard deviation of the tilt across its main direction
_CHECKS = "check the rate, the units, and that the sensors are on one leg and one clock"


class Learned(NamedTuple):
    sensors: Sensors
    orientation: dict[str, Array]  # (T, 4) of each sensor
    notes: list[str]


class Learner:
    """The learning filter on some neighbouring sensors of a recording."""

    def __init__(self, recording: Recording, sensors: Sensors, settings: dict[str, float]) -> None:
        names = list(sensors)
        _, self._acc, self._gyr, _ = recording.part(names)
        rows = np.array([sensor_row(*item) for item in sensors.items()])
        self.filter = native.Learner(SEGMENTS.index(names[0]), rows, recording.rate, settings, False)

    def run(self, samples: slice) -> tuple[Array, Array]:
        """Orientations (T, sensors, 4), and residuals (T, joints) in m."""
        acc, gyr = self._acc[:, samples], self._gyr[:, samples]
        count, length = acc.shape[:2]
        out = np.empty((length, 5 + 5 * count))
        if failure := self.filter.run(acc, gyr, out):
            raise EstimationError(f"the calibration failed: {failure[1]}")
        return out[:, 5 : 5 + 4 * count].reshape(length, count, 4), out[:, 5 + 4 * count : -1]


def learn(
    recording: Recording, guess: Sensors, moving: Mask, settings: dict[str, float], upright: Collection[str]
) -> Learned:
    """Refine `guess` over the samples that `moving` covers. The sensors in `upright` are not reversed."""
    names, end = list(guess), len(moving)
    sensors, residuals = _align_headings(recording, guess, moving, settings)
    # Readings that cannot hold a joint as closely as the filter expects, as when they clip, would twist it.
    looser = float(np.clip(max(residuals[names[0] == "trunk" :], default=0) / _USUAL_RESIDUAL, 1, 4))
    settings = settings | {key: looser * settings[key] for key in ("chain.joint_play", "chain.tear")}
    # Reversing every accelerometer gives the mirror image of the same walk, so take the fewest to be
    # reversed.
    sensors = min(
        sensors,
        {name: _mirrored(sensor) for name, sensor in sensors.items()},
        key=lambda option: sum(s.acc_reversed * (10 if n in upright else 1) for n, s in option.items()),
    )
    learner = Learner(recording, sensors, settings)
    learner.run(slice(end))
    learner.filter.reverse()
    # Going back gives every sample a settled estimate, and ends with the biases as they were at the start.
    orientation, residual = (values[::-1] for values in learner.run(slice(end - 2, None, -1)))
    orientation = np.concatenate([orientation, orientation[-1:]])

    notes = [
        f"the {name} accelerometer has the opposite sign to its neighbour's, or left-handed axes; "
        "its readings are negated"
        for name in names
        if sensors[name].acc_reversed
    ]
    notes += [
        f"the two sensors at the {JOINT_BELOW[name]} disagree on its place by {apart * 100:.0f} cm; {_CHECKS}"
        for name, apart in zip(names, np.median(residual[moving[:-1]], axis=0), strict=False)
        if apart > _MOST_RESIDUAL * (2 if name == "trunk" else 1)
    ]
    trust = _trust_in_acc_bias(orientation[moving])
    for name, row in zip(names, learner.filter.learned().reshape(len(names), -1), strict=True):
        learned: dict[str, Any] = row_fields(row)
        learned["acc_bias"] *= trust
        if name == names[0]:
            del learned["upper_lever"]
        if name == names[-1]:
            del learned["lower_lever"]
        try:
            sensors[name] = replace(sensors[name], **learned)
        except ValueError as error:
            raise ValueError(f"the {name} sensor cannot be calibrated ({error}); {_CHECKS}") from None
    return Learned(sensors, {name: orientation[:, i] for i, name in enumerate(names)}, notes)


def trial_period(moving: Mask, rate: float) -> slice:
    """The first seconds of movement, from a little before they start."""
    start, end = np.searchsorted(np.cumsum(moving) / rate, [0.2, _TRIAL])
    return slice(max(0, start - round(2 * rate)), end)


def _trust_in_acc_bias(orientation: Array) -> float:
    """From 0 to 1 as the sensors have been tilted both ways. Until then, moving flesh passes for a bias."""
    verticals = rotate(inverse(orientation), UP)
    least = min(np.linalg.eigvalsh(np.cov(verticals[:, i].T))[1] for i in range(verticals.shape[1]))
    return float(np.interp(np.sqrt(abs(least)), _ENOUGH_TILT, (0, 1)))


def _align_headings(
    recording: Recording, guess: Sensors, moving: Mask, settings: dict[str, float]
) -> tuple[Sensors, list[float]]:
    """Try each sensor at four headings and with both signs. Keep the best, and its joint's residual."""
    trial = trial_period(moving, recording.rate)
    sensors, least = dict(guess), []

    def best_heading(upper: str, lower: str, sensor: SensorCalibration) -> tuple[float, SensorCalibration]:
        turned = [
            replace(sensor, mounting=multiply(about(UP, k * np.pi / 2), sensor.mounting)) for k in range(4)
        ]
        runs = (Learner(recording, {upper: sensors[upper], lower: s}, settings).run(trial) for s in turned)
        residuals = [float(residual[moving[trial]].mean()) for _, residual in runs]
        return min(residuals), turned[int(np.argmin(residuals))]

    for upper, lower in pairwise(guess):
        alike = _mirrored(guess[lower]) if sensors[upper].acc_reversed else guess[lower]
        residual, sensors[lower] = best_heading(upper, lower, alike)
        if residual > _GOOD_FIT:
            other, mirrored = best_heading(upper, lower, _mirrored(alike))
            if other < _CLEARLY_BETTER * residual:
                residual, sensors[lower] = other, mirrored
        least.append(residual)
    return sensors, least


def _mirrored(sensor: SensorCalibration) -> SensorCalibration:
    """With the accelerometer's sign changed, which turns the sensor upside down about its left axis."""
    return replace(
        sensor, mounting=multiply(about(LEFT, np.pi), sensor.mounting), acc_reversed=not sensor.acc_reversed
    )
