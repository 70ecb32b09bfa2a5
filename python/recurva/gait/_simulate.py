"""A simulated leg of rigid segments, and what sensors strapped to it would read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array, number, positive, real_array, require_memory
from .._support.geometry import GRAVITY
from ._calibration import Calibration, SensorCalibration
from ._rotations import FORWARD, LEFT, UP, about, inverse, multiply, rotate, unit
from ._signals import SEGMENTS, checked_rate

if TYPE_CHECKING:
    from numpy.typing import NDArray

# m, in each segment's frame: from the sensor to the joints above and below it.
_LEVERS = {
    "trunk": ((0.0, 0.0, 0.0), (0.1, -0.09, -0.14)),
    "thigh": ((-0.02, 0.07, 0.24), (-0.02, 0.07, -0.18)),
    "shank": ((-0.03, 0.04, 0.15), (-0.03, 0.04, -0.26)),
    "foot": ((-0.09, 0.0, 0.02), (0.0, 0.0, 0.0)),
}
_SPEED = 1.2  # m/s
_RAMP = 1.5  # s; to start or stop walking, or to sit down
_FLAT = (0.12, 0.38)  # the part of a stride, from heel strike, in which the foot lies on the ground
_STEP = 1e-4  # s; of the numerical derivatives


@dataclass(frozen=True, eq=False)
class Walk:
    """A simulated recording of T samples, with its truth. Dicts are keyed by segment.

    Attributes:
        acc: (T, 3) accelerometer readings in m/s^2.
        gyr: (T, 3) gyroscope readings in rad/s.
        rate: Sample rate in Hz.
        time: (T,) in s.
        hip: (T,) true flexion in radians.
        knee: The same.
        orientation: (T, 4) true quaternions of each sensor.
        resting: (T,) True where the foot lies still on the ground.
        calibration: The true mountings and lever arms, and the biases at the start.
        ankle: (T,) true dorsiflexion in radians.
    """

    acc: dict[str, Array]
    gyr: dict[str, Array]
    rate: float
    time: Array
    hip: Array
    knee: Array
    orientation: dict[str, Array]
    resting: NDArray[np.bool_]
    calibration: Calibration
    ankle: Array | None = None


class _Pose(NamedTuple):
    attitude: list[Array]  # of each segment
    position: list[Array]  # of each sensor, from the foot's
    hip: Array
    knee: Array
    lifted: Array  # 0 while the foot is on the ground, 1 in swing
    travel: Array  # m/s; the hip's velocity during swing


def simulate(
    duration: float = 30,
    rate: float = 50,
    *,
    standing: float = 2,
    stride: float = 1.1,
    turning: float = 0.4,
    sitting: tuple[float, float] | None = None,
    noise: float = 1,
    bias_drift: float = 1e-4,
    seed: int | None = 0,
) -> Walk:
    """Simulate someone who stands, then walks a winding path, with four sensors strapped on any way round.

    The segments are rigid and nothing hits the ground, so a real walk is harder than this.

    Args:
        duration: In s.
        rate: Sample rate in Hz.
        standing: Seconds of standing at the start.
        stride: Seconds from one heel strike to the next.
        turning: The fastest turn of the path, in rad/s; 0 walks straight.
        sitting: The times in s at which the person stops to sit down, and starts to get up.
        noise: Scales the sensors' noise and first biases; 1 is a consumer-grade sensor.
        bias_drift: Random walk of the gyroscopes' biases, in rad/s per root second.
        seed: Of the mountings, biases and noise.
    """
    hertz = checked_rate(rate)
    length = max(1, round(positive(duration, "duration") * hertz))
    require_memory((length, 200), cure="simulate a shorter walk")
    seated = np.full(2, np.inf) if sitting is None else real_array(sitting, "sitting")
    if sitting is not None and not (seated.shape == (2,) and 0 <= seated[0] < seated[1]):
        raise ValueError(f"sitting is {sitting!r}, but it must be a start and a later end, in s")
    plan = (
        positive(standing, "standing", allow_zero=True),
        positive(stride, "stride"),
        number(turning, "turning"),
    )
    noise = positive(noise, "noise", allow_zero=True)
    drift = positive(bias_drift, "bias_drift", allow_zero=True) / np.sqrt(hertz)

    time = np.arange(length) / hertz
    before, now, after = (_pose(time + shift, *plan, seated) for shift in (-_STEP, 0, _STEP))
    foot_acc = (_foot_velocity(now, after) - _foot_velocity(before, now)) / _STEP
    acc, gyr, orientation, sensors = {}, {}, {}, {}
    for i, (name, rng) in enumerate(zip(SEGMENTS, np.random.default_rng(seed).spawn(4), strict=True)):
        mounting = unit(rng.normal(size=4))
        gyr_bias, acc_bias = rng.normal(size=(2, 3)) * noise * np.array([[0.01], [0.03]])
        white = rng.normal(size=(length, 3, 3))
        orientation[name] = multiply(now.attitude[i], mounting)
        swing = (before.position[i] - 2 * now.position[i] + after.position[i]) / _STEP**2
        force = rotate(inverse(orientation[name]), foot_acc + swing + GRAVITY * UP)
        turn = multiply(inverse(before.attitude[i]), after.attitude[i])[:, 1:] / _STEP
        acc[name] = force + acc_bias + noise * 0.003 * np.sqrt(hertz) * white[:, 0]
        gyr[name] = rotate(inverse(mounting), turn) + gyr_bias + noise * 3e-4 * np.sqrt(hertz) * white[:, 1]
        gyr[name] += drift * np.cumsum(white[:, 2], axis=0)
        upper, lower = rotate(inverse(mounting), np.array(_LEVERS[name]))
        sensors[name] = SensorCalibration(mounting, upper, lower, gyr_bias, acc_bias)
    toes = rotate(multiply(inverse(now.attitude[2]), now.attitude[3]), FORWARD)
    truth = now.hip, now.knee, orientation, now.lifted == 0, Calibration(sensors)
    return Walk(acc, gyr, hertz, time, *truth, np.arctan2(toes[:, 2], toes[:, 0]))


def _ease(x: Array) -> Array:
    """From 0 to 1 as x does, with no jump in speed or acceleration."""
    x = np.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def _pose(time: Array, standing: float, stride: float, turning: float, seated: Array) -> _Pose:
    def between(start: float, end: float) -> Array:
        return _ease((time - start) / _RAMP) - _ease((time - end) / _RAMP)

    walking = between(standing, np.inf) * (1 - between(seated[0], seated[1] + _RAMP))
    sitting = between(seated[0] + _RAMP, max(seated[1], seated[0] + _RAMP))
    strides = (time - standing) / stride
    cycle = 2 * np.pi * strides

    def bump(centre: float, sharpness: float) -> Array:
        return np.asarray(walking * np.exp(sharpness * (np.cos(cycle - 2 * np.pi * centre) - 1)))

    def wave(degrees: float, harmonic: int, shift: float) -> Array:
        return np.asarray(walking * np.radians(degrees) * np.sin(harmonic * cycle + shift))

    def heading_at(when: Array) -> Array:
        return np.asarray(turning * 23 / (2 * np.pi) * np.sin(2 * np.pi * (when - standing) / 23))

    # Since the foot last lay flat: whole strides, and the part of one.
    whole, part = np.divmod(strides - _FLAT[1], 1)
    airborne = 1 - _FLAT[1] + _FLAT[0]
    lifted = _ease(part / 0.25) * _ease((airborne - part) / 0.15)
    # The path's heading holds while the person stands or sits; the foot's moves only in swing.
    heading = walking * heading_at(time)
    foot_time = standing + stride * (whole + 0.25 + _ease((part - 0.2) / 0.45))
    foot_heading = walking * heading_at(foot_time)

    hip = np.radians(10) * walking + wave(21, 1, 1.75) + wave(4, 2, -2.2) + np.radians(85) * sitting
    knee = np.radians(3 * walking + 15 * bump(0.14, 5) + 58 * bump(0.73, 3) + 88 * sitting)
    toes_down = np.radians(62 * bump(0.66, 5) - 24 * bump(0.98, 8)) * lifted
    trunk = _turned(about(UP, heading + wave(4, 1, 1.2)), (FORWARD, wave(2, 1, 0.3)), (LEFT, wave(1.5, 2, 0)))
    thigh = _turned(trunk, (LEFT, -hip), (FORWARD, wave(4, 1, 0.5)), (UP, wave(5, 1, -1)))
    attitude = [
        trunk,
        thigh,
        _turned(thigh, (LEFT, knee)),
        _turned(about(UP, foot_heading), (LEFT, toes_down)),
    ]

    position = [np.zeros((len(time), 3))]
    for i in (2, 1, 0):
        joint = position[0] + rotate(attitude[i + 1], np.array(_LEVERS[SEGMENTS[i + 1]][0]))
        position.insert(0, joint - rotate(attitude[i], np.array(_LEVERS[SEGMENTS[i]][1])))
    travel = _SPEED * walking[:, None] * rotate(about(UP, heading), FORWARD)
    starting = (walking > 0) & (walking < 1)  # the foot turns with the body then
    return _Pose(attitude, position, hip, knee, np.maximum(lifted * walking, 1e-12 * starting), travel)


def _turned(attitude: Array, *turns: tuple[Array, Array]) -> Array:
    for axis, angle in turns:
        attitude = multiply(attitude, about(axis, angle))
    return attitude


def _foot_velocity(earlier: _Pose, later: _Pose) -> Array:
    """Between two poses. On the ground the foot carries the body; in swing the body carries the foot."""
    carried = (earlier.travel + later.travel) / 2 - (later.position[0] - earlier.position[0]) / _STEP
    return np.asarray((earlier.lifted + later.lifted)[:, None] / 2 * carried)
