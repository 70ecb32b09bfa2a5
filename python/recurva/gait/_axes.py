"""Finds each segment's left axis, about which it flexes, from how the sensors turn against each other."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._rotations import UP, across, inverse, multiply, rotate, unit
from ._signals import JOINT_BELOW, SEGMENTS

_LEAST_SWING = np.radians(3)  # standard deviation of an angle whose axis can be told
_MOST_ROLL = 0.7  # of the sideways swing against the forward one; beyond it there is no one axis
# A knee seems to swing sideways as the flesh moves, but not by more than both of these.
_KNEE_ROLL = 0.36
_KNEE_PLAY = np.radians(8)
_MOST_WANDER = np.radians(32)  # of one segment's left axis as its neighbour sees it
_KNEE_WANDER = np.radians(24)


class Motion(NamedTuple):
    """What is known of each sensor. Orientations are in one world frame, and vectors in the sensor's."""

    first: dict[str, Array]  # (4,) orientation at the start
    moving: dict[str, Array]  # (T, 4) orientations while the leg moves
    up: dict[str, Array]  # the vertical in the zero posture
    main_axis: dict[str, Array]  # level, and as good as any where the left is unknown
    idle: set[str]  # the sensors that hardly move


class Axes(NamedTuple):
    left: dict[str, Array]  # in each sensor's frame
    known: set[str]  # the segments for which that is more than a convention
    notes: list[str]


def find_axes(motion: Motion, exact: Mapping[str, Array], rough: Mapping[str, Array]) -> Axes:
    """Find one segment's axis from its flexion, and pass it along the leg. The user gave the others."""
    anchor = next(name for name in ("thigh", "shank", "foot", "trunk") if name in motion.up)
    axis, doubt = (exact[anchor], "") if anchor in exact else _flexion_axis(motion, anchor)
    if axis is None:
        stated = {**rough, **exact}
        axes = _pass_along(motion, stated or {anchor: motion.main_axis[anchor]}, set(stated), rough)
        return axes if anchor in axes.known else axes._replace(notes=[doubt, *axes.notes])
    return max(
        (_pass_along(motion, {anchor: sign * axis, **exact}, {anchor, *exact}, rough) for sign in (1, -1)),
        key=lambda axes: sum(axes.left[name] @ hint for name, hint in rough.items()),
    )


def twist(motion: Motion, left: Mapping[str, Array], upper: str, lower: str) -> float:
    """The usual angle in radians between the left axes of two neighbours."""
    first, second = (rotate(motion.moving[name], left[name]) for name in (upper, lower))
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
            notes.append(f"the {target} {how}, so its flexion axis is unknown")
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
    """The left axis, from the knee if there is one and else from the swing; or why there is none."""
    up, orientation = motion.up[segment], motion.moving[segment]
    if segment == "thigh" and "shank" in motion.up:
        # The shank's long axis as the thigh sees it, which tips forward as the knee bends.
        tipped = rotate(multiply(inverse(orientation), motion.moving["shank"]), motion.up["shank"])
        what, sign = f"the {JOINT_BELOW[segment]}", 1
    else:
        # The vertical as the segment sees it. A thigh swings further forward than back, shank and foot the
        # reverse.
        tipped = rotate(inverse(orientation), UP)
        what, sign = f"the {segment}", 1 if segment == SEGMENTS[1] else -1
    if len(tipped) < 10:
        return None, f"{what} hardly moves, so its flexion axis is unknown"

    plane = across(up)
    normals = np.cross(up, tipped)
    turns = normals @ plane.T / np.sinc(np.arccos(np.clip(tipped @ up, -0.99, 1)) / np.pi)[:, None]
    variances, directions = np.linalg.eigh(np.cov(turns.T))
    if variances[1] < _LEAST_SWING**2:
        return None, f"{what} hardly moves, so its flexion axis is unknown"
    sideways, forward = np.sqrt(np.abs(variances))
    loose = what == "the knee" and sideways > max(_KNEE_PLAY, _KNEE_ROLL * forward)
    if loose or sideways > _MOST_ROLL * forward:
        return None, f"{what} turns about no single axis, so its flexion axis is unknown"
    axis = directions[:, 1] * np.copysign(1, sign * np.sum((turns @ directions[:, 1]) ** 3))
    return axis @ plane, ""


def _shared_axis(motion: Motion, source: str, target: str, axis: Array) -> Array | None:
    """The source's left axis as the target sees it on average, if that stays put."""
    if target in motion.idle:
        return None
    mean = rotate(multiply(inverse(motion.moving[target]), motion.moving[source]), axis).mean(axis=0)
    level = np.linalg.norm(np.cross(mean, motion.up[target]))
    most = _KNEE_WANDER if {source, target} == {"thigh", "shank"} else _MOST_WANDER
    return unit(mean) if level > np.cos(most) else None
