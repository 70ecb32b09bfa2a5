"""Finds each segment's left axis, about which it flexes, from how the sensors turn against each other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._rotations import UP, across, inverse, multiply, rotate, unit

_LEAST_SWING = np.radians(3)  # standard deviation of an angle whose axis can be told
_MOST_ROLL = 0.7  # of the sideways swing against the forward one; beyond it there is no one axis
# A knee seems to swing sideways as the flesh moves, but not by more than both of these.
_KNEE_ROLL = 0.36
_KNEE_PLAY = np.radians(8)
_STIFF_KNEE = np.radians(10)  # one that bends less may be lost in that, so the thigh's swing stands in
_MOST_WANDER = np.radians(32)  # of one segment's left axis as its neighbour sees it
_KNEE_WANDER = np.radians(24)
UNSURE_SIGN = (
    "the movement hardly shows which way is forward, so the sign of the angles may be reversed; "
    "state a sensor's axis with calibrate(left=...)"
)
_STILL = "hardly moves, so its flexion axis is unknown"
_CURE = "; record some walking, or state it with calibrate(left=...)"


class Motion(NamedTuple):
    """What is known of each sensor. Orientations are in one world frame, and vectors in the sensor's."""

    first: dict[str, Array]  # (4,) orientation at the start
    moving: dict[str, Array]  # (T, 4) orientations while the leg moves
    up: dict[str, Array]  # the vertical in standing, or the nearest posture to it
    main_axis: dict[str, Array]  # level, and as good as any where the left is unknown
    idle: set[str]  # the sensors that hardly move


class Axes(NamedTuple):
    left: dict[str, Array]  # in each sensor's frame
    known: set[str]  # the segments for which that is more than a convention
    notes: list[str]

    @property
    def known_left(self) -> dict[str, Array]:
        return {name: axis for name, axis in self.left.items() if name in self.known}


def find_axes(
    motion: Motion,
    exact: Mapping[str, Array],
    rough: Mapping[str, Array],
    travel: Array | None,
    weigh: Callable[[Axes], tuple[bool, bool]],
) -> Axes:
    """Find one segment's axis from its flexion, and pass it along the leg.

    Args:
        exact: Left axes that the user gave; those in `rough` only set the sign, or stand in.
        travel: The direction in which the foot steps, in its sensor's frame.
        weigh: Says whether some axes point left and not right, and whether it is sure.
    """
    anchor = next(name for name in ("thigh", "shank", "foot", "trunk") if name in motion.up)
    axis, lack = (exact[anchor], "") if anchor in exact else _flexion_axis(motion, anchor)
    stated = {**rough, **exact}
    if axis is None and anchor == "foot" and travel is not None and not stated:
        axis = unit(np.cross(motion.up[anchor], travel))
    if axis is None:
        axes = _pass_along(motion, stated or {anchor: motion.main_axis[anchor]}, set(stated), rough)
        return axes if anchor in axes.known else axes._replace(notes=[lack + _CURE, *axes.notes])
    axes, mirrored = (
        _pass_along(motion, {anchor: sign * axis, **exact}, {anchor, *exact}, rough) for sign in (1, -1)
    )
    if anchor in exact:
        return axes
    if stated:
        agreement = sum(np.cos(twist(motion, (anchor, axis), hint)) for hint in stated.items())
        return axes if agreement >= 0 else mirrored
    points_left, sure = weigh(axes)
    chosen = axes if points_left else mirrored
    if not sure:
        chosen.notes.append(UNSURE_SIGN)
    return chosen


def twist(motion: Motion, *pair: tuple[str, Array]) -> float:
    """The usual angle in radians between the left axes of two segments, each given after its name."""
    first, second = (rotate(motion.moving[name], axis) for name, axis in pair)
    return float(np.arccos(np.clip(np.mean(np.sum(first * second, axis=1)), -1, 1)))


def _pass_along(motion: Motion, left: dict[str, Array], known: set[str], rough: Mapping[str, Array]) -> Axes:
    notes = []
    for source, target in _outwards(list(motion.up), set(left)):
        axis = _shared_axis(motion, source, target, left[source]) if source in known else None
        axis = rough.get(target) if axis is None else axis
        if axis is not None:
            known.add(target)
        elif source in known:
            how = "hardly moves" if target in motion.idle else f"shares no axis with the {source}"
            notes.append(f"the {target} {how}, so its flexion axis is unknown{_CURE}")
        left[target] = _aligned_at_start(motion, source, target, left[source]) if axis is None else axis
    return Axes(left, known, notes)


def _aligned_at_start(motion: Motion, source: str, target: str, axis: Array) -> Array:
    """An axis that faces as the source's does at the first sample, where the filter takes them to."""
    ahead = np.cross(rotate(motion.first[source], axis), UP)
    ahead, above = rotate(inverse(motion.first[target]), np.array([ahead, UP]))
    left = np.cross(motion.up[target], ahead) * np.copysign(1, motion.up[target] @ above)
    return unit(left) if np.linalg.norm(left) > 0.05 else motion.main_axis[target]


def _outwards(segments: list[str], done: set[str]) -> list[tuple[str, str]]:
    """Pairs of neighbours, in an order that reaches every segment from those that are done."""
    pairs, done = [], set(done)
    for order in (segments, segments[::-1]):
        for source, target in pairwise(order):
            if source in done and target not in done:
                pairs.append((source, target))
                done.add(target)
    return pairs


def _flexion_axis(motion: Motion, segment: str) -> tuple[Array | None, str]:
    """The left axis or its opposite, from the knee or else from the swing; or why there is none."""
    up, orientation, what = motion.up[segment], motion.moving[segment], segment
    if len(orientation) < 10:
        return None, f"the {'knee' if segment == 'thigh' and 'shank' in motion.up else segment} {_STILL}"
    axis, forward, sideways = _principal_turn(up, rotate(inverse(orientation), UP))
    single = sideways <= _MOST_ROLL * forward
    if segment == "thigh" and "shank" in motion.up:
        shank = rotate(multiply(inverse(orientation), motion.moving["shank"]), motion.up["shank"])
        hinge, bend, play = _principal_turn(up, shank)
        is_hinge = play <= min(_MOST_ROLL * bend, max(_KNEE_PLAY, _KNEE_ROLL * bend))
        if (is_hinge and bend >= _LEAST_SWING) or bend > _STIFF_KNEE or forward < _LEAST_SWING:
            what, axis, forward, single = "knee", hinge, bend, is_hinge
    if forward < _LEAST_SWING:
        return None, f"the {what} {_STILL}"
    if not single:
        return None, f"the {what} turns about no single axis, so its flexion axis is unknown"
    return axis, ""


def _principal_turn(up: Array, directions: Array) -> tuple[Array, float, float]:
    """The level axis about which (T, 3) directions turn most from `up`, and their SD about it and across."""
    plane = across(up)
    angles = np.arccos(np.clip(directions @ up, -0.99, 1))
    turns = np.cross(up, directions) @ plane.T / np.sinc(angles / np.pi)[:, None]
    variances, axes = np.linalg.eigh(np.cov(turns.T))
    sideways, forward = np.sqrt(np.abs(variances))
    # Any rule for the sign will do that does not depend on how the sensor is turned.
    return axes[:, 1] @ plane * np.copysign(1, np.sum((turns @ axes[:, 1]) ** 3)), forward, sideways


def _shared_axis(motion: Motion, source: str, target: str, axis: Array) -> Array | None:
    """The source's left axis as the target sees it on average, if that stays put."""
    if target in motion.idle:
        return None
    mean = rotate(multiply(inverse(motion.moving[target]), motion.moving[source]), axis).mean(axis=0)
    level = np.linalg.norm(np.cross(mean, motion.up[target]))
    most = _KNEE_WANDER if {source, target} == {"thigh", "shank"} else _MOST_WANDER
    return unit(mean) if level > np.cos(most) else None
