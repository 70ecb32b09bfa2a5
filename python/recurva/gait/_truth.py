"""Reads reference angles, from OpenSim's inverse kinematics or a plain table, to score an estimate by."""

from __future__ import annotations

import os
from collections.abc import Mapping

import numpy as np

from .._support.checks import Array
from ..io import Table, read_table
from ..io._tables.lines import warn
from ._rotations import about, inverse, multiply, rotate

ANGLES = ("trunk", "thigh", "shank", "hip", "knee")

_ENDINGS = ("", " flexion", " flexion deg", " angle")  # of a column's name
_FORWARD, _UP, _RIGHT = np.eye(3)  # OpenSim's axes


def read_truth(
    path: str | os.PathLike[str], time: Array, side: str, columns: Mapping[str, str]
) -> dict[str, Array]:
    """Those of `ANGLES` that a table gives, in radians at the evenly spaced `time`; NaN outside the table.

    Time counts from the table's first row; without a time column, it has a row for each sample. `columns`
    names an angle's column, with a minus sign in front if it runs the other way.
    """
    table = read_table(path)
    angles = _from_opensim(table, side[0])
    for name in ANGLES:
        column = columns.get(name, "")
        if column:
            sign = -1 if column.startswith("-") else 1
            angles[name] = sign * _angle(table, table.index(column.removeprefix("-")))
        elif (index := table.find(*(name + ending for ending in _ENDINGS))) is not None:
            angles[name] = _angle(table, index)
    if not angles:
        raise ValueError(
            f"{table.source} has no column named {', '.join(ANGLES)} or as in OpenSim; name one, as in "
            f"--truth-columns knee=-X; {table._listing()}"
        )
    period = time[1] - time[0]
    own = np.arange(len(table)) * period
    if (index := table.find("time", "time s", "t", "header")) is not None:
        own = table.numbers(index, unit="s", required=True)
        if (np.diff(own) <= 0).any():
            raise ValueError(
                f"{table.source}, line {table.lines[np.argmax(np.diff(own) <= 0) + 1]}: the time does not "
                "advance"
            )
        own = own - own[0]
    if abs(own[-1] - np.ptp(time)) > max(0.02 * np.ptp(time), 3 * period):
        warn(
            f"{table.source} lasts {own[-1]:.1f} s and the recording {np.ptp(time):.1f} s; they are taken to "
            "start together"
        )
    return {name: np.interp(time, own, angle, left=np.nan, right=np.nan) for name, angle in angles.items()}


def _angle(table: Table, index: int) -> Array:
    """A column in radians. It is in degrees unless the table says otherwise."""
    if table.units[index] or "indegrees=no" in (line.lower().replace(" ", "") for line in table.preamble):
        return table.numbers(index, unit="rad")
    return np.radians(table.numbers(index))


def _from_opensim(table: Table, side: str) -> dict[str, Array]:
    def find(*names: str) -> list[Array]:
        indices = [table.find(name) for name in names]
        return [] if None in indices else [_angle(table, index) for index in indices if index is not None]

    def turned(about_right: Array, about_forward: Array, about_up: Array) -> Array:
        return multiply(
            multiply(about(_RIGHT, about_right), about(_FORWARD, about_forward)), about(_UP, about_up)
        )

    def inclination(orientation: Array) -> Array:
        up = rotate(inverse(orientation), _UP)
        return np.asarray(np.arctan2(up @ _FORWARD, up @ _UP))

    angles = {}
    for angle in find(f"hip_flexion_{side}"):
        angles["hip"] = angle
    for angle in find(f"knee_angle_{side}"):  # OpenSim's models differ in its sign
        angles["knee"] = angle if np.nansum(angle) > 0 else -angle
    pelvis = find("pelvis_tilt", "pelvis_list", "pelvis_rotation")
    hip = find(f"hip_flexion_{side}", f"hip_adduction_{side}", f"hip_rotation_{side}")
    lumbar = find("lumbar_extension", "lumbar_bending", "lumbar_rotation")
    if pelvis and lumbar and np.nan_to_num(np.diff(lumbar)).any():  # a locked joint measures no trunk
        angles["trunk"] = inclination(multiply(turned(*pelvis), turned(*lumbar)))
    if pelvis and hip:
        mirror = 1 if side == "r" else -1
        thigh = multiply(turned(*pelvis), turned(hip[0], mirror * hip[1], mirror * hip[2]))
        angles["thigh"] = inclination(thigh)
        if "knee" in angles:
            angles["shank"] = inclination(multiply(thigh, about(_RIGHT, -angles["knee"])))
    return angles
