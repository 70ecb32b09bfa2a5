"""Each swing of a foot, from toe-off to heel strike, and how far it went; see docs/strides.md."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._rotations import inverse, rotate
from ._series import moving_quantile, runs
from ._signals import lengths
from ._zero_velocity import FootMotion

_SHORTEST = 0.15  # s; of a movement that can be a step
_INTO_REST = 0.2  # s; at most, and never past a rest's middle
_LEAST_LENGTH = 0.05  # m; of a step that travels
_LEAST_TURN = np.radians(12)  # of a step on the spot
_LEAST_SPEED = 0.3  # m/s; of one that does not turn either
_PIVOT_LEVER = 0.12  # m; a sensor moves this far for each radian that its foot pivots on the ground
_NEIGHBOURS = 8  # swings on either side that show the usual rhythm
_SLOWEST = 4  # s; the longest period that counts as a rhythm
_SHOE = (0.25, 0.12, 0.05)  # m; generous bounds: a sensor from toe or heel, above the sole, and slack
# With more than these, a swing's length is unknown.
_LONGEST_GAP = 0.05  # s
_MOST_ABSENT = 0.12  # of its samples
_MOST_CLIPPED = 0.1  # s


class _Event(NamedTuple):
    least_speed: float  # share of the swing's top speed, below which the foot is on the ground
    pitch_rate: float  # share of the fastest rolling that is left at the event


_TOE_OFF = _Event(0.15, 0.6)
_HEEL_STRIKE = _Event(0.05, 0)


class Swing(NamedTuple):
    start: int  # the last sample of the rest before it
    stop: int  # the first of the rest after it
    toe_off: float  # in samples
    heel_strike: float
    fastest: int
    top_speed: float  # m/s
    length: float  # m; level
    rise: float  # m
    turn: float  # rad, to the left
    travel: Array  # (3,) level displacement in m, in the frame of the resting sensor
    gap: bool  # too many readings are absent for a length
    clipped: bool  # too many are at the end of the sensor's range


def find_swings(motion: FootMotion) -> list[Swing]:
    """In order. A movement that the start or the end of the recording cuts short is left out."""
    moves = [
        _swing(motion, start - 1, stop)
        for start, stop in runs(~motion.resting).tolist()
        if start > 0 and stop < len(motion.resting) and stop - start >= _SHORTEST * motion.rate
    ]
    travelling = _without_hesitations(motion, [move for move in moves if _travels(move)])
    times = np.array([swing.fastest for swing in travelling])
    periods = _usual(np.diff(times), 0.5, _SLOWEST * motion.rate)

    def steps_on_the_spot(move: Swing) -> bool:
        """A foot that turns between two swings at their usual interval only pivots on the ground."""
        k = int(np.searchsorted(times, move.fastest))
        between = 0 < k < len(times) and times[k] - times[k - 1] < 1.5 * periods[k - 1]
        inside = any(s.start <= move.fastest <= s.stop for s in travelling[max(0, k - 1) : k + 1])
        if abs(move.turn) > _LEAST_TURN:
            return not (inside or between) and move.top_speed > _LEAST_SPEED / 3
        return not inside and move.top_speed > _LEAST_SPEED and move.length > _LEAST_LENGTH / 2

    return sorted([*travelling, *filter(steps_on_the_spot, moves)], key=lambda swing: swing.start)


def _travels(move: Swing) -> bool:
    return move.length > max(_LEAST_LENGTH, _PIVOT_LEVER * abs(move.turn))


def _without_hesitations(motion: FootMotion, moves: list[Swing]) -> list[Swing]:
    """Two movements are one swing if they come much sooner than usual, with a much shorter halt between."""
    halts = np.array([b.start - a.stop for a, b in pairwise(moves)])
    periods = np.diff([move.fastest for move in moves])
    longest = _SLOWEST * motion.rate
    joined = (halts < 0.4 * _usual(halts, 0.7, longest / 4)) & (
        periods < 0.65 * _usual(periods, 0.7, longest)
    )
    swings = moves[:1]
    for move, join in zip(moves[1:], joined, strict=True):
        swings.append(_swing(motion, swings.pop().start, move.stop) if join else move)
    return swings


def _usual(values: Array, quantile: float, most: float) -> Array:
    return np.minimum(moving_quantile(values, 2 * _NEIGHBOURS + 1, quantile), most)


def _swing(motion: FootMotion, start: int, stop: int) -> Swing:
    span, rate = slice(start, stop + 1), motion.rate
    velocity, up, turning = motion.velocity[span], motion.up[span], motion.angular_velocity[span]
    # A slow foot creeps at either end of its rests, so the distance is taken from within them.
    reach = round(2 * _INTO_REST * rate)
    before, after = motion.resting[max(0, start - reach) : start][::-1], motion.resting[stop : stop + reach]
    early, late = (int(np.argmin(np.r_[rest, False])) // 2 for rest in (before, after))
    whole = slice(start - early, stop + late + 1)
    climb = np.sum(motion.velocity[whole] * motion.up[whole], axis=1)
    travel = (motion.velocity[whole].sum(axis=0) - climb @ motion.up[whole]) / rate
    length = float(lengths(travel))
    ahead = travel / max(length, 1e-9)
    speed, pitch_rate = velocity @ ahead, turning @ np.cross(up[0], ahead)
    fastest, absent = int(np.argmax(speed)), motion.absent[span]
    # Seen backwards, a heel strike is a toe-off.
    toe_off = _leaving(speed[: fastest + 1], pitch_rate[: fastest + 1], rate, _TOE_OFF)
    heel_strike = _leaving(speed[fastest:][::-1], pitch_rate[fastest:][::-1], rate, _HEEL_STRIKE)
    return Swing(
        start,
        stop,
        start + toe_off,
        stop - heel_strike,
        start + fastest,
        float(lengths(velocity).max()),
        length,
        float(climb.sum() / rate),
        float(np.sum(turning * up) / rate),
        rotate(inverse(motion.orientation[start]), travel),
        bool(
            absent.mean() > _MOST_ABSENT
            or (absent.any() and np.diff(runs(absent)).max() > _LONGEST_GAP * rate)
        ),
        bool(motion.clipped[span].sum() > _MOST_CLIPPED * rate),
    )


def _leaving(speed: Array, pitch_rate: Array, rate: float, event: _Event) -> float:
    """The sample at which a foot that goes from rest to its top speed stops rolling over the ground."""
    pitch, distance = ((np.cumsum(values) - values / 2) / rate for values in (pitch_rate, speed))
    # A foot that drags or drops is gone before it stops pitching: it is further than rolling takes it.
    rolled = np.clip(pitch, 0, np.pi / 2)
    gone = distance > _SHOE[0] * (1 - np.cos(rolled)) + _SHOE[1] * np.sin(rolled) + _SHOE[2]
    last = max(int(np.argmax(gone)) - 1, 0) if gone.any() else len(speed) - 1
    first = int(np.flatnonzero(speed[: last + 1] < event.least_speed * speed[-1]).max(initial=0))
    peak = first + int(np.argmax(pitch[first : last + 1]))
    excess = pitch_rate - event.pitch_rate * max(pitch_rate[: peak + 1].max(), 0)
    k = int(np.flatnonzero(excess[: peak + 1] > 0).max(initial=-1))
    if k < first or k == last or excess[k + 1] > 0:
        return float(max(k, first))
    return float(k + excess[k] / (excess[k] - excess[k + 1]))
