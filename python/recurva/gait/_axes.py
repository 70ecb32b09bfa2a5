"""Finds each segment's left axis, about which it flexes, from how the sensors turn against each other."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._rotations import UP, across, inverse, multiply, rotate, unit
from ._signals import JOINT_BELOW, SEGMENTS

_LEAST_SWING = np.radians(3)  # standard deviation of an angle whose axis can be told
_MOST_ROLL = 0.7  # of the sideways swing against the forward one; beyond it there is no one axis
# A knee seems to swing sideways as the flesh moves, but not by more than both of these.
_KNEE_ROLL = 0.36
_KNEE_PLAY = np.radians(8)
_MOST_WANDER = np.radians(32)  # of one segment's left axis as its neighbour sees it


class Motion(NamedTuple):
    """Each sensor's orientation in one world frame, and its vertical in the zero posture."""

    first: dict[str, Array]  # (4,) at the start
    moving: dict[str, Array]  # (T, 4) while the leg moves
    up: dict[str, Array]


class Axes(NamedTuple):
    left: dict[str, Array]  # in each sensor's frame
    known: set[str]  # the segments for which that is more than a convention
    notes: list[str]


def find_axes(
    motion: Motion, fallback: Mapping[str, Array], exact: Mapping[str, Array], rough: Mapping[str, Array]
) -> Axes:
    """Find one segment's axis from its flexion, and pass it along the leg.

    `exact` and `rough` are left axes that the user gave; `fallback` has an arbitrary one for each segment.
    """
    segments = list(motion.up)
    anchor = next(name for name in ("thigh", "shank", "foot", "trunk") if name in segments)
    axis, doubt = _flexion_axis(motion, anchor)
    left, known = dict(exact), set(exact)
    if axis is not None and anchor not in left:
        left[anchor] = axis
        known.add(anchor)
    elif axis is None:
        left = {**rough, **left}
        known = set(left)
    if not left:
        left[anchor] = fallback[anchor]
    notes = [doubt] if axis is None and anchor not in known else []

    for source, target in _outwards(segments, set(left)):
        passed = _shared_axis(motion, source, target, left[source]) if source in known else None
        if passed is not None:
            left[target] = passed
            known.add(target)
        elif target in rough:
            left[target] = rough[target]
            known.add(target)
        else:
            seen = rotate(multiply(inverse(motion.first[target]), motion.first[source]), left[source])
            left[target] = (
                seen if np.linalg.norm(np.cross(seen, motion.up[target])) > 0.1 else fallback[target]
            )
            if source in known:
                notes.append(
                    f"the {target} does not move with the {source} about one axis, so its flexion axis is "
                    "unknown"
                )

    if not exact and axis is not None and sum(left[name] @ hint for name, hint in rough.items()) < 0:
        left = {name: -vector for name, vector in left.items()}
    return Axes(left, known, notes)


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
    """The segment's left axis, from the knee if there is one and else from its swing; or why there is none."""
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
    if len(motion.moving[source]) < 10:
        return None
    mean = rotate(multiply(inverse(motion.moving[target]), motion.moving[source]), axis).mean(axis=0)
    level = np.linalg.norm(np.cross(mean, motion.up[target]))
    return unit(mean) if level > np.cos(_MOST_WANDER) else None
