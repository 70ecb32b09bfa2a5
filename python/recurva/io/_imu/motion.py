"""Tests a sample rate against the physics of the signal.

Turned back by the integrated gyroscope, an accelerometer's readings average to gravity: one direction, and a
length of 1 g. At a wrong rate the gyroscope turns them too far or too little, and they do not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._native import gait as native
from ..._support.checks import Array
from ..._support.geometry import GRAVITY

_MOST_SAMPLES = 20_000  # of the liveliest part of a recording
_FEWEST_SAMPLES = 50
_CYCLES = 4  # of the motion, over which the readings are averaged
_LEAST_MOTION = 0.03  # g or rad/s, RMS; below it there is only noise
_FASTEST_TEMPO = 8.0  # Hz; no body's motion is mostly above it
_LESS_LIKELY = 0.08  # of misfit; too little to refute a rate by itself
_RIVALS = (1 / 100, 1 / 30, 1 / 10, 1 / 3, 3, 10, 30, 100)


class Motion:
    """The consecutive samples of one sensor.

    Args:
        acc: `(T, 3)` in m/s^2.
        gyr: `(T, 3)`, which one of `factors` turns into rad/s; the likeliest comes first.
    """

    def __init__(self, acc: Array, gyr: Array, factors: Sequence[float] = (1.0,)) -> None:
        both = np.hstack([acc, gyr])
        both = both[np.isfinite(both).all(axis=1)]
        if len(both) > _MOST_SAMPLES:
            energy = np.cumsum(np.linalg.norm(both[:, 3:], axis=1))
            first = int(np.argmax(energy[_MOST_SAMPLES:] - energy[:-_MOST_SAMPLES]))
            both = both[first : first + _MOST_SAMPLES]
        self._acc = both[:, :3].clip(-native.largest_acc, native.largest_acc)
        self._gyr, self._factors = both[:, 3:], factors
        self.moves = len(both) >= _FEWEST_SAMPLES and _rms(self._gyr) * max(factors) > _LEAST_MOTION
        self.moves = self.moves and _rms(self._acc) > _LEAST_MOTION * GRAVITY
        self._tempo = _tempo(self._gyr) if self.moves else 0.0

    def misfit(self, rate: float) -> float:
        """How far from gravity the averaged readings are, in g. Zero for a sensor that hardly moves."""
        if not self.moves:
            return 0.0
        # The bias is what it reads when quietest; or, if it never rests, perhaps its mean.
        blocks = self._gyr[: len(self._gyr) // 25 * 25].reshape(-1, 25, 3)
        quietest = blocks[blocks.var(axis=1).sum(axis=1).argmin()].mean(axis=0)
        biases = (np.zeros(3), quietest, self._gyr.mean(axis=0))
        return min(
            self._misfit((self._gyr - bias) * factor / rate) + _LESS_LIKELY * rank
            for rank, factor in enumerate(self._factors)
            for bias in biases
        )

    def too_quick(self, rate: float) -> bool:
        """Whether at this rate the sensor would be vibrating rather than moving with a body."""
        return self.moves and min(self._tempo, _tempo(self._acc)) * rate > _FASTEST_TEMPO

    def _misfit(self, turns: Array) -> float:
        """`turns` are in radians a sample."""
        out = np.empty((len(turns), 8))
        native.strapdown(self._acc, turns.clip(-10, 10), 1.0, 2.0, np.empty(0), out)
        force = out[:, 4:7] / GRAVITY + np.array([0, 0, 1])
        span = max(min(round(_CYCLES / 2 / self._tempo), len(force) // 6), 4)
        for _ in range(2):  # a triangular window
            total = np.cumsum(force, axis=0)
            force = (total[span:] - total[:-span]) / span
        length = abs(np.linalg.norm(force, axis=1).mean() - 1)
        bend = force[2 * span :] - 2 * force[span:-span] + force[: -2 * span]  # a steady drift leaves none
        return float(4 * length + math.sqrt(np.mean(np.sum(bend**2, axis=1))))


def refuted(misfit: float, best: float) -> bool:
    """Whether a rate with this misfit is wrong, given the best of its rivals."""
    return misfit > 2 * best + 0.1


def better_rate(motion: Motion, rate: float) -> float | None:
    """Roughly the rate that the signal shows, if that is at least three times above or below `rate`."""
    own = motion.misfit(rate)
    if not refuted(own, 0):
        return None
    best, found = min((motion.misfit(rate * factor), rate * factor) for factor in _RIVALS)
    return found if refuted(own / 1.5, best) else None


def _rms(values: Array) -> float:
    return math.sqrt(values.var(axis=0).sum())


def _tempo(values: Array) -> float:
    """Cycles a sample, below which a third of the variance lies."""
    power = np.cumsum(np.sum(np.abs(np.fft.rfft(values - values.mean(axis=0), axis=0)) ** 2, axis=1))
    return max(int(np.searchsorted(power, power[-1] / 3)), 1) / len(values)
